"""One evaluation: what the objective returns, and what is remembered of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np

from distevo.problem.outputs import VALUE, Outputs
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

    The value may be a dict of outputs. It may be None where a constraint is broken, which then guides the search.

    A fit gives `residuals`, so that the search can model each. The value is then the sum of their squares, and they
    are kept as the output "residuals". They may be complex, and NaN or masked where the data have a gap. A dict of
    further outputs can stand beside them.

    Examples:
        >>> def beam(x):
        ...     return Outcome(mass(x), constraints=[stress(x) - 200e6], info={"cells": 4096})
        >>> def misfit(x):
        ...     return Outcome(residuals=model(x) - measured)
    """

    value: float | Mapping[str, Any] | None = None
    constraints: Sequence[float] | Array = ()
    info: Mapping[str, Any] | None = None
    residuals: Sequence[float] | Array | None = field(default=None, kw_only=True)


class Trial:
    """One point and what came of it.

    Attributes:
        number: From 0, in the order of asking.
        state: "running", "done", "failed", "timeout" or "cancelled".
        value: Of the objective, or None. Of several objectives, the first.
        constraints: Each holds at <= 0. Those of formulas that need an output come first, then its `Outcome`'s.
        error: Why it failed. The first line is the cause.
        started: Seconds on the run's clock.
        finished: Likewise.
        cpu: Its CPU time, in seconds.
        worker: The name of the worker that evaluated it.
        source: Where its result came from, if that was `known` and not evaluated by this run. Otherwise None.
        outside: Why it cannot win, if it lies outside the space or breaks a rule. Otherwise None.
    """

    # A run can hold millions of these: slots, and the point as bytes, keep each one small.
    __slots__ = (
        "_further_values", "_info", "_objectives", "_outputs", "_space", "_vector", "constraints", "cpu", "error",
        "finished", "number", "outside", "source", "started", "state", "value", "worker",
    )  # fmt: skip

    def __init__(self, number: int, vector: bytes, space: Space, objectives: tuple[str, ...] = (VALUE,)) -> None:
        self.number = number
        self.state = State.RUNNING
        self.value: float | None = None
        self.constraints: tuple[float, ...] = ()
        self.error: str | None = None
        self.started: float | None = None
        self.finished: float | None = None
        self.cpu = 0.0
        self.worker: str | None = None
        self.source: str | None = None
        self.outside: str | None = None
        self._info: dict[str, Any] | None = None
        self._outputs: Outputs | None = None  # None for a plain number
        self._further_values: tuple[float, ...] = ()  # of the objectives after the first
        self._objectives = objectives
        self._vector = vector
        self._space = space

    @property
    def x(self) -> Point:
        """The point, as a new array or dict each time: writing to it changes nothing."""
        return self._space.present(np.frombuffer(self._vector))

    @property
    def outputs(self) -> dict[str, Any]:
        """Numbers and read-only arrays, by name. A plain number is the output "value"."""
        if self._outputs is None:
            return {} if self.value is None else {VALUE: self.value}
        return {name: value if isinstance(value, float) else _read_only(value) for name, value in self._outputs.items()}

    @property
    def values(self) -> dict[str, float]:
        """The value of each objective, by its formula. Empty if there are none."""
        if self.value is None:
            return {}
        return dict(zip(self._objectives, (self.value, *self._further_values), strict=True))

    @property
    def info(self) -> dict[str, Any]:
        """The notes of its `Outcome`, or those outputs of a study that are numbers."""
        return self._info or {}

    @property
    def feasible(self) -> bool:
        """Whether it is done, is not `outside`, and meets every constraint."""
        return self.state is State.DONE and not self.outside and all(c <= 0 for c in self.constraints)

    def __repr__(self) -> str:
        return f"Trial(number={self.number}, state={self.state!r}, value={self.value}, x={self.x!r})"


# What follows is for the rest of distevo, and is kept out of the public class.


def packed_vector(trial: Trial) -> bytes:
    return trial._vector  # noqa: SLF001


def vectors_of(trials: Sequence[Trial], space: Space) -> Array:
    """One row for each trial."""
    return np.frombuffer(b"".join(map(packed_vector, trials))).reshape(-1, len(space.names))


def vector_of(trial: Trial) -> Array:
    return np.frombuffer(packed_vector(trial))


def named_outputs(trial: Trial) -> Outputs | None:
    return trial._outputs  # noqa: SLF001


def further_values(trial: Trial) -> tuple[float, ...]:
    return trial._further_values  # noqa: SLF001


def set_findings(
    trial: Trial, further: tuple[float, ...], outputs: Outputs | None, info: dict[str, Any] | None
) -> None:
    trial._further_values, trial._outputs, trial._info = further, outputs, info  # noqa: SLF001


def restate(trial: Trial, vector: bytes, space: Space, objectives: tuple[str, ...]) -> None:
    """The same design, in another problem's terms."""
    trial._vector, trial._space, trial._objectives = vector, space, objectives  # noqa: SLF001


def cause(trial: Trial) -> str:
    return (trial.error or "").partition("\n")[0]


def is_evaluation(trial: Trial) -> bool:
    """Whether this run has paid for it."""
    return trial.state in ENDED and trial.source is None


def is_charged(trial: Trial) -> bool:
    """Whether this run has paid for it, or will have."""
    return trial.source is None and (trial.state in ENDED or not trial.outside)


def is_mishap(trial: Trial) -> bool:
    """Whether it failed, and not by showing a constraint to be broken, which is an answer."""
    return trial.state in (State.FAILED, State.TIMEOUT) and not any(c > 0 for c in trial.constraints)


def _read_only(curve: Array) -> Array:
    view = curve.view()
    view.flags.writeable = False
    return view
