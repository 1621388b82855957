"""A record is all that is known of a run. The history writes it, the journal stores it, and reports read it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum, auto
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from distevo.problem.budget import Budget, Stop
from distevo.problem.goal import Goal
from distevo.problem.problem import Problem
from distevo.problem.space import Space
from distevo.problem.trial import Trial
from distevo.support.arrays import Array

Checkpoint: TypeAlias = dict[str, Any]  # JSON that only the search that made it understands


class Generation(NamedTuple):
    """A generation is described by van Deventer's four measures. Lengths count each variable's range as 1."""

    evals: int  # results so far
    best: float | None  # the best feasible value so far
    diversity: float  # mean distance of a member from the centroid
    difference: float  # mean length of a difference vector
    violations: int  # children bred outside the bounds


class Roughness(NamedTuple):
    """An objective that is not noisy can still be rough: differences in its value below this level say little."""

    level: float  # the standard deviation of its jitter, or else the height of its steps, such as a last digit
    is_stepped: bool


class Settings(NamedTuple):
    """The settings are those with which the run was last started."""

    algorithm: str
    seed: int
    workers: int = 1
    budget: Budget = Budget()


class Findings(NamedTuple):
    """The findings are what has been worked out from the trials. They hold for one space and goal only."""

    checkpoint: Checkpoint | None = None  # saves thinking when the run resumes, and may be missing
    roughness: Roughness | None = None  # if the search has run into any
    reference: list[float] | None = None  # of a front's hypervolume, as losses, once it is fixed


class Kind(StrEnum):
    """These are the things, other than evaluations, that can happen to a run."""

    START = auto()
    STOP = auto()
    AMEND = auto()
    KNOWN = auto()
    INCOMPLETE = auto()  # trials of a fit were found to lack residuals
    SET = auto()  # a budget, or the workers
    SUGGEST = auto()
    HALT = auto()  # the run was told to stop
    REJECT = auto()
    RESTORE = auto()  # a rejection was undone
    RERUN = auto()
    TELL = auto()  # results were told at other settings or in place of others, or trials were abandoned
    OUTAGE = auto()
    CHECK = auto()  # of a design's robustness
    NOTE = auto()  # from a journal of format 4 or earlier


class Event(NamedTuple):
    """An event is a change to a run. Its place among the trials is stored, so a replay needs no timing."""

    kind: str
    trials: int  # that there were once it had happened
    elapsed: float | None
    text: str = ""  # for users, who are shown only the events that have one
    restarts: bool = False  # the search began again, from all those trials at once
    details: Mapping[str, Any] | None = None


class Change(NamedTuple):
    """A change is made to a run that has begun. It is stored as an event, in one transaction with what it changes."""

    kind: Kind
    text: str
    trials: Sequence[Trial] = ()  # that are new, or that replace those of their numbers
    restarts: bool = False
    settings: Settings | None = None


@dataclass(frozen=True)
class Record:
    """A record is a run as it stood at one moment."""

    problem: Problem
    settings: Settings
    trials: Sequence[Trial] = ()
    events: Sequence[Event] = ()
    generations: Sequence[Generation] = ()
    findings: Findings = field(default_factory=Findings)
    elapsed: float = 0.0
    stop: Stop | None = None  # None while it runs, and if it was killed
    retries_since: float | None = None  # until its run stops, when a round of `retry_failed` began
    shortlist: Sequence[int] = ()  # of a noisy or rough study: the trials whose folders are kept
    scratch: Mapping[str, str] = field(default_factory=dict)  # the folder of each worker, on its own node
    waiting: str | None = None  # why evaluations are waiting to be sent again, if any are

    @property
    def space(self) -> Space:
        return self.problem.space

    @property
    def goal(self) -> Goal:
        return self.problem.goal

    @property
    def inherited(self) -> int:
        """Count the trials that came before the latest restart. No search replays them."""
        return next((event.trials for event in reversed(self.events) if event.restarts), 0)

    @property
    def requested(self) -> set[int]:
        """Return the numbers of the trials that the user has suggested, or has had run again."""
        return self.changed_by(Kind.SUGGEST) | self.changed_by(Kind.RERUN)

    def changed_by(self, kind: Kind) -> set[int]:
        return {n for event in self.events if event.kind == kind for n in (event.details or {}).get("trials", ())}

    @property
    def moved_from(self) -> Array:
        """Return the vectors that were asked for, of the trials that were then told at other settings.

        Those from before an amendment are left out, since they may be of another space.
        """
        vectors: list[list[float]] = []
        for event in self.events:
            is_void = event.kind == Kind.AMEND and event.restarts
            vectors = [] if is_void else vectors + (event.details or {}).get("moved_from", [])
        return np.reshape(vectors, (-1, len(self.space.names)))

    @property
    def history(self) -> list[str]:
        """List what users are told of its events."""
        return [event.text for event in self.events if event.text]


def attempt_folder(scratch: str, number: int) -> str:
    """Return where a study's solver runs a trial, given its worker's folder."""
    return f"{scratch}/attempt-{number:06}"
