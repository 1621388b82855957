"""A trial is a design, and an evaluation is one call of the objective for it.

Neither can be changed. The functions below the classes make a new trial from an old one, and are not for users.
"""
# ruff: noqa: SLF001

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from distevo.problem.outputs import VALUE, Outputs
from distevo.problem.response import CANCELLED, ENDED, RUNNING, Response, State
from distevo.problem.space import Point, Space
from distevo.support.arrays import Array


class Step(NamedTuple):
    """A step is what an evaluation had to show on its way, such as the loss after an epoch."""

    number: int  # from 1
    seconds: float  # since the evaluation began
    outputs: dict[str, float]


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Evaluation:
    """An evaluation is one call of the objective. It holds what that call gave, before any formula judged it.

    Attributes:
        started: When it began, in seconds on the run's clock.
        finished: When it ended, on the same clock.
        cpu: Its CPU time, in seconds.
        worker: The name of the worker that made the call.
        source: Where its result came from, if that was `known`. Otherwise None.
    """

    _response: Response = RUNNING
    started: float | None = None
    finished: float | None = None
    cpu: float = 0.0
    worker: str | None = None
    source: str | None = None
    _steps: tuple[Step, ...] = ()

    @property
    def state(self) -> State:
        """Return "running", "done", "failed", "timeout" or "cancelled"."""
        return self._response.state

    @property
    def outputs(self) -> dict[str, Any]:
        """Return what the call gave, as numbers and read-only arrays by name. A plain number is called "value"."""
        return _shown_outputs(self._response)

    @property
    def error(self) -> str | None:
        """Return why the call failed, or None. The first line is the cause."""
        return self._response.error

    @property
    def progress(self) -> dict[int, dict[str, float]]:
        """Return the numbers that an objective which is a generator yielded, by step. Steps count from 1."""
        return {step.number: dict(step.outputs) for step in self._steps}

    def __repr__(self) -> str:
        return f"Evaluation(state={self.state!r}, started={self.started}, finished={self.finished})"


UNSENT = (Evaluation(),)


class Trial:
    """A trial is one design, with its evaluations and what the goal makes of them. It is read-only."""

    # A run can hold millions of these: slots, and the point as bytes, keep each one small.
    __slots__ = ("_evaluations", "_number", "_objectives", "_outside", "_space", "_vector", "_verdict")

    def __init__(
        self,
        number: int,
        vector: bytes,
        space: Space,
        objectives: tuple[str, ...],
        verdict: Response = RUNNING,
        evaluations: tuple[Evaluation, ...] = UNSENT,
        outside: str | None = None,
    ) -> None:
        self._number, self._vector, self._space, self._objectives = number, vector, space, objectives
        self._verdict, self._evaluations, self._outside = verdict, evaluations, outside

    @property
    def number(self) -> int:
        """Return the trial's number. Trials are numbered from 0, in the order of asking."""
        return self._number

    @property
    def x(self) -> Point:
        """Return the point as the objective got it. It is a new array or dict, so writing to it changes nothing."""
        return self._space.present(np.frombuffer(self._vector))

    @property
    def state(self) -> State:
        """Return "running", "done", "failed", "timeout" or "cancelled"."""
        return self._verdict.state

    @property
    def value(self) -> float | None:
        """Return the value of the objective, or of the first of several, or None if the trial has none."""
        return values[0] if (values := self._verdict.values) else None

    @property
    def values(self) -> dict[str, float]:
        """Return the value of each objective, keyed by its formula. The dict is empty if the trial has none."""
        return dict(zip(self._objectives, self._verdict.values, strict=False))

    @property
    def outputs(self) -> dict[str, Any]:
        """Return the outputs, as numbers and read-only arrays by name. A plain number is called "value"."""
        return _shown_outputs(self._verdict)

    @property
    def constraints(self) -> tuple[float, ...]:
        """Return a number for each constraint, which is met at <= 0.

        The formulas that need an output come first, and then the constraints of the `Outcome`.
        """
        return self._verdict.constraints

    @property
    def feasible(self) -> bool:
        """Return whether the trial is done, is not `outside`, and meets every constraint."""
        verdict = self._verdict
        return verdict.state is State.DONE and not self._outside and all(c <= 0 for c in verdict.constraints)

    @property
    def outside(self) -> str | None:
        """Return why the trial cannot win, if it lies outside the space or breaks a rule, and otherwise None."""
        return self._outside

    @property
    def info(self) -> dict[str, Any]:
        """Return a copy of the notes in its `Outcome`, or of those outputs of a study that are numbers."""
        return json.loads(json.dumps(info)) if (info := self._verdict.info) else {}

    @property
    def error(self) -> str | None:
        """Return why the trial failed, or None. The first line is the cause."""
        return self._verdict.error

    @property
    def evaluations(self) -> list[Evaluation]:
        """Return the calls of the objective for this design, in order. `retry_failed` adds one."""
        return list(self._evaluations)

    @property
    def started(self) -> float | None:
        """Return when its latest evaluation began, in seconds on the run's clock."""
        return self._evaluations[-1].started

    @property
    def finished(self) -> float | None:
        """Return when its latest evaluation ended, in seconds on the run's clock."""
        return self._evaluations[-1].finished

    @property
    def cpu(self) -> float:
        """Return the CPU time of its latest evaluation, in seconds."""
        return self._evaluations[-1].cpu

    @property
    def worker(self) -> str | None:
        """Return the name of the worker that made its latest evaluation."""
        return self._evaluations[-1].worker

    @property
    def source(self) -> str | None:
        """Return where its result came from, if that was given as `known`, and otherwise None."""
        return self._evaluations[-1].source

    def __repr__(self) -> str:
        return f"Trial(number={self.number}, state={self.state!r}, value={self.value}, x={self.x!r})"


def packed_vector(trial: Trial) -> bytes:
    """Return the trial's vector as bytes, which is how it is stored and sent."""
    return trial._vector


def vector_of(trial: Trial) -> Array:
    """Return the trial's vector, which is read-only."""
    return np.frombuffer(trial._vector)


def vectors_of(trials: Sequence[Trial], space: Space) -> Array:
    """Return the trials' vectors as rows."""
    return np.frombuffer(b"".join(map(packed_vector, trials))).reshape(-1, len(space.names))


def verdict_of(trial: Trial) -> Response:
    """Return the trial's result as the goal judged it. Nothing in it is a copy."""
    return trial._verdict


def named_outputs(trial: Trial) -> Outputs | None:
    """Return the trial's outputs without copying them, or None if the objective gave a plain number."""
    return trial._verdict.outputs


def response_of(evaluation: Evaluation) -> Response:
    """Return what the objective gave in this evaluation."""
    return evaluation._response


def steps_of(evaluation: Evaluation) -> tuple[Step, ...]:
    """Return the progress that the evaluation has reported."""
    return evaluation._steps


def cause(trial: Trial) -> str:
    """Return the first line of the trial's error."""
    return (trial.error or "").partition("\n")[0]


def is_paid_for(trial: Trial) -> bool:
    """Return whether this run has evaluated the trial, so that it counts in `nfev`."""
    return trial.state in ENDED and trial.source is None


def is_charged(trial: Trial) -> bool:
    """Return whether this run has paid for the trial, or will have."""
    return trial.source is None and (trial.state in ENDED or not trial.outside)


def failed_outright(trial: Trial) -> bool:
    """Return whether the trial failed without showing a constraint to be broken, which would be an answer."""
    return trial.state in (State.FAILED, State.TIMEOUT) and not any(c > 0 for c in trial.constraints)


def keeps_its_outputs(trial: Trial, verdict: Response) -> bool:
    """Return whether the trial's outputs outlast a new verdict. Those that only this goal fails may serve another."""
    return trial._verdict.outputs is not None and verdict.outputs is None and verdict.state is not State.DONE


def with_evaluation(trial: Trial, evaluation: Evaluation, verdict: Response) -> Trial:
    """Return the trial with a new latest evaluation. It replaces one that has not ended, and follows one that has."""
    earlier, former = trial._evaluations, trial._verdict
    if earlier[-1]._response.state not in ENDED:
        earlier = earlier[:-1]
    if keeps_its_outputs(trial, verdict):
        verdict = verdict._replace(outputs=former.outputs, constraints=former.constraints, info=former.info)
    return _remade(trial, verdict, (*earlier, evaluation))


def with_verdict(trial: Trial, verdict: Response) -> Trial:
    """Return the trial as it is judged anew."""
    return _remade(trial, verdict, trial._evaluations)


def with_steps(trial: Trial, steps: Sequence[Step]) -> Trial:
    """Return the trial with more progress in its latest evaluation."""
    *earlier, latest = trial._evaluations
    return _remade(trial, trial._verdict, (*earlier, replace(latest, _steps=(*latest._steps, *steps))))


def running(trial: Trial, started: float | None = None, worker: str | None = None) -> Trial:
    """Return the trial with an evaluation that has just been handed out, or that is yet to be."""
    return with_evaluation(trial, Evaluation(RUNNING, started, None, 0.0, worker), RUNNING)


def cancelled(trial: Trial) -> Trial:
    """Return a trial whose latest evaluation has not ended, with that evaluation cancelled."""
    latest = replace(trial._evaluations[-1], _response=CANCELLED)
    return with_evaluation(trial, latest, CANCELLED)


def overwrite(held: Trial, newer: Trial) -> None:
    """Give a trial the result of a newer one. This is only for the copy that `ask` has lent to a user."""
    held._verdict, held._evaluations = newer._verdict, newer._evaluations


def _remade(trial: Trial, verdict: Response, evaluations: tuple[Evaluation, ...]) -> Trial:
    return Trial(trial._number, trial._vector, trial._space, trial._objectives, verdict, evaluations, trial._outside)


def _shown_outputs(response: Response) -> dict[str, Any]:
    if response.outputs is None:
        return {VALUE: response.values[0]} if response.values else {}
    return {name: value if isinstance(value, float) else _read_only(value) for name, value in response.outputs.items()}


def _read_only(curve: Array) -> Array:
    view = curve.view()
    view.flags.writeable = False
    return view
