"""One evaluation: what the objective returns, and what is remembered of it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np

from distevo._types import Array, Point
from distevo.space import Space


class State(StrEnum):
    RUNNING = "running"
    DONE = "done"
    FAILED = "failed"
    TIMEOUT = "timeout"
    CANCELLED = "cancelled"

    def __repr__(self) -> str:
        return repr(self.value)


ENDED = frozenset({State.DONE, State.FAILED, State.TIMEOUT})


@dataclass(frozen=True)
class Outcome:
    """A value with its constraints, each of which holds at <= 0, and with notes to keep as JSON.

    >>> def beam(x):
    ...     return Outcome(mass(x), constraints=[stress(x) - 200e6], info={"cells": 4096})
    """

    value: float
    constraints: Sequence[float] | Array = ()
    info: Mapping[str, Any] | None = None


class Score(NamedTuple):
    """How a result ranks: feasibility first, then value. The lower tuple is the better."""

    violation: float
    value: float
    constraints: tuple[float, ...] = ()


NO_SCORE = Score(math.inf, math.inf)


class Generation(NamedTuple):
    """van Deventer's four measures of a population. Lengths count each variable's range as 1."""

    evals: int  # results so far
    best: float | None  # the best feasible value so far
    diversity: float  # mean distance of a member from the centroid
    difference: float  # mean length of a difference vector
    violations: int  # children bred outside the bounds


class Trial:
    """One point and what came of it. `started` and `finished` are seconds on the run's clock."""

    # A run can hold millions of these: slots, and the point as bytes, keep each one small.
    __slots__ = (
        "_info", "_space", "_values", "constraints", "cpu", "error",
        "finished", "number", "started", "state", "value", "worker",
    )  # fmt: skip

    def __init__(self, number: int, values: bytes, space: Space) -> None:
        self.number = number
        self.state = State.RUNNING
        self.value: float | None = None
        self.constraints: tuple[float, ...] = ()
        self.error: str | None = None
        self.started: float | None = None
        self.finished: float | None = None
        self.cpu = 0.0
        self.worker: str | None = None
        self._info: dict[str, Any] | None = None
        self._values = values
        self._space = space

    @property
    def x(self) -> Point:
        """The point, as a new array or dict each time: writing to it changes nothing."""
        return self._space.present(np.frombuffer(self._values))

    @property
    def info(self) -> dict[str, Any]:
        return self._info or {}

    @property
    def feasible(self) -> bool:
        return self.state is State.DONE and all(constraint <= 0 for constraint in self.constraints)

    def __repr__(self) -> str:
        return f"Trial(number={self.number}, state={self.state!r}, value={self.value}, x={self.x!r})"


def score(trial: Trial, maximize: bool) -> Score:
    if trial.value is None:
        return NO_SCORE
    violation = min(sum(c for c in trial.constraints if c > 0), 1e300) if trial.constraints else 0.0
    return Score(violation, -trial.value if maximize else trial.value, trial.constraints)


def values_of(trials: Sequence[Trial], space: Space) -> Array:
    """One row of values for each trial."""
    return np.frombuffer(b"".join(trial._values for trial in trials)).reshape(-1, len(space.names))
