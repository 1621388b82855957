"""One evaluation: what the objective returns, and what is remembered of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np

from distevo.problem.space import Point, Space
from distevo.support.arrays import Array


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

    Examples:
        >>> def beam(x):
        ...     return Outcome(mass(x), constraints=[stress(x) - 200e6], info={"cells": 4096})
    """

    value: float
    constraints: Sequence[float] | Array = ()
    info: Mapping[str, Any] | None = None


class Trial:
    """One point and what came of it.

    Attributes:
        number: From 0, in the order of asking.
        state: "running", "done", "failed", "timeout" or "cancelled".
        value: What the objective gave, or None.
        constraints: Its constraints, each of which holds at <= 0.
        error: Why it failed. The first line is the cause.
        started: Seconds on the run's clock.
        finished: Likewise.
        cpu: Its CPU time, in seconds.
        worker: The name of the worker that evaluated it.
    """

    # A run can hold millions of these: slots, and the point as bytes, keep each one small.
    __slots__ = (
        "_info", "_space", "_vector", "constraints", "cpu", "error",
        "finished", "number", "started", "state", "value", "worker",
    )  # fmt: skip

    def __init__(self, number: int, vector: bytes, space: Space) -> None:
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
        self._vector = vector
        self._space = space

    @property
    def x(self) -> Point:
        """The point, as a new array or dict each time: writing to it changes nothing."""
        return self._space.present(np.frombuffer(self._vector))

    @property
    def info(self) -> dict[str, Any]:
        """The notes of its `Outcome`, or a study's outputs."""
        return self._info or {}

    @property
    def feasible(self) -> bool:
        """Whether it is done, and meets every constraint."""
        return self.state is State.DONE and all(constraint <= 0 for constraint in self.constraints)

    def __repr__(self) -> str:
        return f"Trial(number={self.number}, state={self.state!r}, value={self.value}, x={self.x!r})"


# What follows is for the rest of distevo, and is kept out of the public class.


def packed_vector(trial: Trial) -> bytes:
    return trial._vector  # noqa: SLF001


def vectors_of(trials: Sequence[Trial], space: Space) -> Array:
    """One row for each trial."""
    return np.frombuffer(b"".join(map(packed_vector, trials))).reshape(-1, len(space.names))


def set_info(trial: Trial, info: dict[str, Any] | None) -> None:
    trial._info = info  # noqa: SLF001
