"""A trial is a design, and an evaluation is one call of the objective for it.

Neither can be changed. The functions below the classes make a new trial from an old one, and are not for users.
"""
# ruff: noqa: SLF001

import json
from collections.abc import Sequence
from typing import Any, NamedTuple, NoReturn, Self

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


class _ReadOnly:
    """An object of this kind refuses to be changed.

    A run can hold millions, and a frozen dataclass takes five times as long to make. So each is filled in as a draft,
    which has the same slots, and then takes on its own class.
    """

    __slots__ = ()

    def __setattr__(self, name: str, *_: object) -> NoReturn:
        raise AttributeError(f"{name} cannot be changed: a trial and its evaluations are read-only")

    __delattr__ = __setattr__


class _EvaluationDraft:
    """This is an evaluation while it is being filled in."""

    __slots__ = ("_response", "_steps", "cpu", "finished", "source", "started", "worker")
    _response: Response
    _steps: tuple[Step, ...]
    started: float | None
    finished: float | None
    cpu: float
    worker: str | None
    source: str | None


class Evaluation(_EvaluationDraft, _ReadOnly):
    """An evaluation is one call of the objective. It holds what that call gave, before any formula judged it.

    Attributes:
        started: When it began, in seconds on the run's clock.
        finished: When it ended, on the same clock.
        cpu: Its CPU time, in seconds.
        worker: The name of the worker that made the call.
        source: Where its result came from, if that was `known`. Otherwise None.
    """

    __slots__ = ()

    def __new__(
        cls,
        response: Response,
        started: float | None = None,
        finished: float | None = None,
        cpu: float = 0.0,
        worker: str | None = None,
        source: str | None = None,
        steps: tuple[Step, ...] = (),
    ) -> Self:
        draft: Any = _EvaluationDraft()
        draft._response, draft._steps, draft.source = response, steps, source
        draft.started, draft.finished, draft.cpu, draft.worker = started, finished, cpu, worker
        draft.__class__ = cls
        return draft  # type: ignore[no-any-return]

    @property
    def state(self) -> State:
        """The state is "running", "done", "failed", "timeout" or "cancelled"."""
        return self._response.state

    @property
    def outputs(self) -> dict[str, Any]:
        """The outputs are numbers and read-only arrays, by name. A plain number is the output "value"."""
        return _shown_outputs(self._response)

    @property
    def error(self) -> str | None:
        """The error says why the call failed, or is None. Its first line is the cause."""
        return self._response.error

    @property
    def progress(self) -> dict[int, dict[str, float]]:
        """The progress has the numbers that a generator yielded, by step. Steps count from 1."""
        return {step.number: dict(step.outputs) for step in self._steps}

    def __repr__(self) -> str:
        return f"Evaluation(state={self.state!r}, started={self.started}, finished={self.finished})"

    def __reduce__(self) -> tuple[Any, ...]:
        return Evaluation, (self._response, *circumstances(self), self._steps)


UNSENT = (Evaluation(RUNNING),)


class _TrialDraft:
    """This is a trial while it is being filled in. Its point is kept as bytes, which are small."""

    __slots__ = (
        "_evaluations", "_objectives", "_space", "_vector", "_verdict", "constraints", "cpu", "error", "finished",
        "number", "outside", "source", "started", "state", "value", "worker",
    )  # fmt: skip
    _evaluations: tuple[Evaluation, ...]
    _objectives: tuple[str, ...]
    _space: Space
    _vector: bytes
    _verdict: Response
    number: int
    state: State
    value: float | None
    constraints: tuple[float, ...]
    error: str | None
    outside: str | None
    started: float | None
    finished: float | None
    cpu: float
    worker: str | None
    source: str | None


class Trial(_TrialDraft, _ReadOnly):
    """A trial is one design, with its evaluations and what the goal makes of them. It is read-only.

    Attributes:
        number: Trials are numbered from 0, in the order of asking.
        state: "running", "done", "failed", "timeout" or "cancelled".
        value: The value of the objective, or of the first of several. None if the trial has none.
        constraints: Each holds at <= 0. The formulas that need an output come first, and then its `Outcome`'s.
        error: Why the trial failed, or None. The first line is the cause.
        outside: Why the trial cannot win, if it lies outside the space or breaks a rule. Otherwise None.
        started: When its latest evaluation began, in seconds on the run's clock.
        finished: When that evaluation ended, on the same clock.
        cpu: The CPU time of that evaluation, in seconds.
        worker: The name of the worker that made that evaluation.
        source: Where its result came from, if that was `known` and not evaluated by this run. Otherwise None.
    """

    __slots__ = ()

    def __new__(
        cls,
        number: int,
        vector: bytes,
        space: Space,
        objectives: tuple[str, ...],
        verdict: Response = RUNNING,
        evaluations: tuple[Evaluation, ...] = UNSENT,
        outside: str | None = None,
    ) -> Self:
        draft: Any = _TrialDraft()
        draft.number, draft._vector, draft._space, draft._objectives = number, vector, space, objectives
        draft._verdict, draft._evaluations, draft.outside = verdict, evaluations, outside
        draft.state, draft.constraints, draft.error = verdict.state, verdict.constraints, verdict.error
        draft.value, latest = verdict.values[0] if verdict.values else None, evaluations[-1]
        draft.started, draft.finished, draft.cpu = latest.started, latest.finished, latest.cpu
        draft.worker, draft.source = latest.worker, latest.source
        draft.__class__ = cls
        return draft  # type: ignore[no-any-return]

    @property
    def x(self) -> Point:
        """The point is a new array or dict each time, so writing to it changes nothing."""
        return self._space.present(np.frombuffer(self._vector))

    @property
    def values(self) -> dict[str, float]:
        """Each objective has its value here, under its formula. The dict is empty if the trial has none."""
        return dict(zip(self._objectives, self._verdict.values, strict=False))

    @property
    def outputs(self) -> dict[str, Any]:
        """The outputs are numbers and read-only arrays, by name. A plain number is the output "value"."""
        return _shown_outputs(self._verdict)

    @property
    def info(self) -> dict[str, Any]:
        """The info is a copy of the notes of its `Outcome`, or of those outputs of a study that are numbers."""
        return json.loads(json.dumps(info)) if (info := self._verdict.info) else {}

    @property
    def feasible(self) -> bool:
        """A trial is feasible if it is done, is not `outside`, and meets every constraint."""
        return self.state is State.DONE and not self.outside and all(c <= 0 for c in self.constraints)

    @property
    def evaluations(self) -> list[Evaluation]:
        """These are the calls of the objective for this design, in order. `retry_failed` adds one."""
        return list(self._evaluations)

    def __repr__(self) -> str:
        return f"Trial(number={self.number}, state={self.state!r}, value={self.value}, x={self.x!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        design = self.number, self._vector, self._space, self._objectives
        return Trial, (*design, self._verdict, self._evaluations, self.outside)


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


def circumstances(of: Evaluation | Trial) -> tuple[float | None, float | None, float, str | None, str | None]:
    """Return the times, the worker and the source, in the order in which an `Evaluation` takes them."""
    return of.started, of.finished, of.cpu, of.worker, of.source


def has_details(trial: Trial) -> bool:
    """Return whether there is more to a trial than one evaluation that reported no progress."""
    return len(trial._evaluations) > 1 or bool(trial._evaluations[0]._steps)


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
    if former.outputs is not None and keeps_its_outputs(trial, verdict):
        verdict = verdict._replace(outputs=former.outputs, constraints=former.constraints, info=former.info)
    return _remade(trial, verdict, (*earlier, evaluation))


def with_verdict(trial: Trial, verdict: Response) -> Trial:
    """Return the trial as it is judged anew."""
    return _remade(trial, verdict, trial._evaluations)


def with_steps(trial: Trial, steps: Sequence[Step], number: int = -1) -> Trial:
    """Return the trial with more progress in one of its evaluations, by default the latest."""
    evaluations = trial.evaluations
    old = evaluations[number]
    evaluations[number] = Evaluation(old._response, *circumstances(old), (*old._steps, *steps))
    return _remade(trial, trial._verdict, tuple(evaluations))


def running(trial: Trial, started: float | None = None, worker: str | None = None) -> Trial:
    """Return the trial with an evaluation that has just been handed out, or that is yet to be."""
    return with_evaluation(trial, Evaluation(RUNNING, started, None, 0.0, worker), RUNNING)


def cancelled(trial: Trial) -> Trial:
    """Return a trial whose latest evaluation has not ended, with that evaluation cancelled."""
    latest = trial._evaluations[-1]
    return with_evaluation(trial, Evaluation(CANCELLED, *circumstances(latest), latest._steps), CANCELLED)


def answered(
    trial: Trial,
    response: Response,
    verdict: Response,
    started: float | None,
    finished: float | None,
    cpu: float,
    worker: str | None,
) -> Trial:
    """Return a pending trial as it is once its evaluation has given this response."""
    evaluation = Evaluation(response, started, finished, cpu, worker, None, trial._evaluations[-1]._steps)
    return with_evaluation(trial, evaluation, verdict)


def overwrite(held: Trial, newer: Trial) -> None:
    """Give a trial the result of a newer one. This is only for the copy that `ask` has lent to a user."""
    for name in _TrialDraft.__slots__:
        object.__setattr__(held, name, getattr(newer, name))


def _remade(trial: Trial, verdict: Response, evaluations: tuple[Evaluation, ...]) -> Trial:
    return Trial(trial.number, trial._vector, trial._space, trial._objectives, verdict, evaluations, trial.outside)


def _shown_outputs(response: Response) -> dict[str, Any]:
    if response.outputs is None:
        return {VALUE: response.values[0]} if response.values else {}
    return {name: value if isinstance(value, float) else _read_only(value) for name, value in response.outputs.items()}


def _read_only(curve: Array) -> Array:
    view = curve.view()
    view.flags.writeable = False
    return view
