"""All that is known of a run, as plain data. The engine fills it, the journal stores it, and reports read it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self, TypeAlias

from distevo.problem.budget import Budget
from distevo.problem.goal import Goal
from distevo.problem.space import Space
from distevo.problem.stop import Stop
from distevo.problem.trial import Trial

Checkpoint: TypeAlias = dict[str, Any]  # JSON that only the search that made it understands


class Generation(NamedTuple):
    """van Deventer's four measures of a population. Lengths count each variable's range as 1."""

    evals: int  # results so far
    best: float | None  # the best feasible value so far
    diversity: float  # mean distance of a member from the centroid
    difference: float  # mean length of a difference vector
    violations: int  # children bred outside the bounds


class Roughness(NamedTuple):
    """Of an objective that is not noisy: differences in its value below this level say little."""

    level: float  # the standard deviation of its jitter, or else the height of its steps, such as a last digit
    is_stepped: bool


@dataclass
class Record:
    space: Space
    goal: Goal
    algorithm: str
    seed: int
    noisy: bool = False
    workers: int = 1
    budget: Budget = field(default_factory=Budget)

    trials: list[Trial] = field(default_factory=list)
    generations: list[Generation] = field(default_factory=list)
    inherited: int = 0  # so many first trials came before the latest change of question. No search replays them
    history: list[str] = field(default_factory=list)  # a sentence for each amendment and import
    elapsed: float = 0.0
    stop: Stop | None = None  # None while it runs, and if it was killed
    checkpoint: Checkpoint | None = None  # saves thinking when it resumes, and may be missing
    roughness: Roughness | None = None  # if the search has run into any
    shortlist: list[int] = field(default_factory=list)  # of a noisy or rough study: the trials whose folders are kept
    retries_since: float | None = None  # until its run stops, when a round of `retry_failed` began
    reference: list[float] | None = None  # of a front's hypervolume, as losses, once it is fixed
    digests: dict[str, str] = field(default_factory=dict)  # of the parts of the problem, where they are known
    scratch: Mapping[str, str] = field(default_factory=dict)  # the folder of each worker, on its own node

    def snapshot(self) -> Self:
        """One that does not grow as the run goes on."""
        growing = ("trials", "generations", "history", "shortlist")
        copies: dict[str, Any] = {name: list(getattr(self, name)) for name in growing}
        return replace(self, **copies)


def attempt_folder(scratch: str, number: int) -> str:
    """Where a study's solver runs a trial, given its worker's folder."""
    return f"{scratch}/attempt-{number:06}"
