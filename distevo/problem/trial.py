"""A trial is a design, and an evaluation is one call of the objective for it.

Neither can be changed. The functions below the classes make a new trial from an old one, and are not for users.
"""
# ruff: noqa: SLF001

import json
from collections.abc import Sequence
from typing import Any, NamedTuple, NoReturn, Self

import numpy as np

from distevo.problem.conditions import WHOLE, Part
from distevo.problem.layout import Point
from distevo.problem.outputs import VALUE, Outputs
from distevo.problem.response import CANCELLED, ENDED, EVALUATED, FAILURES, RUNNING, SET_ASIDE, Response, State
from distevo.problem.space import Space
from distevo.support.arrays import Array

SAMPLE = "it is a sample of how the inputs vary, and no design"  # why such a trial is `outside`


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

    __slots__ = ("_part", "_response", "_steps", "cpu", "finished", "source", "started", "started_from", "worker")
    _part: Part
    _response: Response
    _steps: tuple[Step, ...]
    started: float | None
    finished: float | None
    cpu: float
    worker: str | None
    source: str | None
    started_from: int | None


class Evaluation(_EvaluationDraft, _ReadOnly):
    """An evaluation is one call of the objective. It holds what that call gave, before any formula judged it.

    Attributes:
        started: When it began, in seconds on the run's clock.
        finished: When it ended, on the same clock.
        cpu: Its CPU time, in seconds.
        worker: The name of the worker that made the call.
        source: Where its result came from, if that was `known`. Otherwise None.
        started_from: The number of the trial whose files it had as a warm start, or None.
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
        part: Part = WHOLE,
        started_from: int | None = None,
    ) -> Self:
        draft: Any = _EvaluationDraft()
        draft._response, draft._steps, draft._part, draft.source = response, steps, part, source
        draft.started, draft.finished, draft.cpu, draft.worker = started, finished, cpu, worker
        draft.started_from, draft.__class__ = started_from, cls
        return draft  # type: ignore[no-any-return]

    @property
    def case(self) -> str | None:
        """This is the name of its case, or None if the problem has no `cases`."""
        return self._part.case

    @property
    def fidelity(self) -> str | None:
        """This is the name of its fidelity, or None if the problem has no `fidelities`."""
        return self._part.fidelity

    @property
    def state(self) -> State:
        """The state is "running", "done", "failed", "timeout", "cancelled", "pruned" or "abandoned"."""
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
        """The progress has the numbers that a generator yielded or a solver wrote, by step. Steps count from 1."""
        return {step.number: dict(step.outputs) for step in self._steps}

    def __repr__(self) -> str:
        part = "".join(f"{key}={name!r}, " for key, name in self._part._asdict().items() if name)
        return f"Evaluation({part}state={self.state!r}, started={self.started}, finished={self.finished})"

    def __reduce__(self) -> tuple[Any, ...]:
        return Evaluation, (self._response, *circumstances(self), self._steps, self._part, self.started_from)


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
        state: "running", "done", "failed", "timeout", "cancelled", "pruned", "rejected" or "abandoned". A pruned
            trial was stopped early, lacks some of its cases, or has only coarse results. It cannot win, unless the
            search takes it up again. The last two have been set aside by the user.
        value: The value of the objective, or of the first of several. None if the trial has none.
        constraints: Each holds at <= 0. The formulas that need an output come first, and then its `Outcome`'s.
        error: Why the trial failed or was rejected, or None. The first line is the cause.
        outside: Why the trial cannot win, if it lies outside the space, breaks a rule, or is only a sample of what
            may be built. Otherwise None.
        started: When its latest evaluation began, in seconds on the run's clock. With cases or fidelities, its first.
        finished: When its latest evaluation ended, on the same clock.
        cpu: The CPU time of that evaluation, in seconds. With cases or fidelities, the sum over them.
        worker: The name of the worker that made its latest evaluation.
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
        if latest._part != WHOLE:
            _sum_up(draft, list({each._part: each for each in evaluations}.values()))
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
        """These are the calls of the objective for this design: one for each case and fidelity, and for each retry."""
        return list(self._evaluations)

    @property
    def case(self) -> str | None:
        """This is the case of its latest evaluation. For what `Optimizer.ask` returns, it is the case to evaluate."""
        return self._evaluations[-1].case

    @property
    def fidelity(self) -> str | None:
        """This is the fidelity of its latest evaluation, as `case` is its case."""
        return self._evaluations[-1].fidelity

    def __repr__(self) -> str:
        return f"Trial(number={self.number}, state={self.state!r}, value={self.value}, x={self.x!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        design = self.number, self._vector, self._space, self._objectives
        return Trial, (*design, self._verdict, self._evaluations, self.outside)


def _sum_up(draft: _TrialDraft, parts: list[Evaluation]) -> None:
    draft.started = min((each.started for each in parts if each.started is not None), default=None)
    ends = [each.finished for each in parts if each.finished is not None]
    draft.finished = None if draft.state is State.RUNNING else max(ends, default=None)
    draft.cpu = sum(each.cpu for each in parts)
    draft.source = draft.source if all(each.source for each in parts) else None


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


def part_of(evaluation: Evaluation) -> Part:
    """Return the evaluation's case and fidelity."""
    return evaluation._part


def by_part(trial: Trial) -> dict[Part, Evaluation]:
    """Return the latest evaluation of each part that the trial has."""
    return {evaluation._part: evaluation for evaluation in trial._evaluations}


def earlier_result(trial: Trial, part: Part) -> Evaluation | None:
    """Return a part's last successful evaluation, if it has been followed by one that has failed or is pending."""
    *earlier, latest = (each for each in trial._evaluations if each._part == part)
    succeeded = (each for each in reversed(earlier) if each.state is State.DONE)
    return None if latest.state is State.DONE else next(succeeded, None)


def open_parts(trial: Trial) -> list[Part]:
    """Return the parts that were asked for, and have yet to end."""
    return [part for part, evaluation in by_part(trial).items() if evaluation.state not in ENDED]


def paid_evaluations(trial: Trial) -> list[Evaluation]:
    """Return the evaluations that count in `nfev`: of each part the latest, if this run has made it."""
    if trial._evaluations[-1]._part == WHOLE:
        return [trial._evaluations[-1]] * is_paid_for(trial)
    return [each for each in by_part(trial).values() if each._response.state in EVALUATED and each.source is None]


def relabelled(evaluation: Evaluation, part: Part) -> Evaluation:
    """Return the evaluation as one of another part."""
    return _amended(evaluation, evaluation._response, evaluation._steps, part)


def circumstances(of: Evaluation | Trial) -> tuple[float | None, float | None, float, str | None, str | None]:
    """Return the times, the worker and the source, in the order in which an `Evaluation` takes them."""
    return of.started, of.finished, of.cpu, of.worker, of.source


def has_details(trial: Trial) -> bool:
    """Return whether there is more to a trial than one evaluation of the whole, which reported no progress."""
    return is_itemised(trial) or bool(trial._evaluations[0]._steps)


def is_itemised(trial: Trial) -> bool:
    """Return whether a trial has several evaluations, or one with a part, a warm start or a result set aside."""
    first, has_several = trial._evaluations[0], len(trial._evaluations) > 1
    return has_several or first._part != WHOLE or first.started_from is not None or trial.state in SET_ASIDE


def cause(trial: Trial) -> str:
    """Return the first line of the trial's error."""
    return (trial.error or "").partition("\n")[0]


def is_paid_for(trial: Trial) -> bool:
    """Return whether this run has evaluated the trial."""
    return trial.state in EVALUATED and trial.source is None


def is_sample(trial: Trial) -> bool:
    """Return whether the trial's inputs were drawn from their scatter, for a model to learn from."""
    return trial.outside == SAMPLE


def is_disallowed(trial: Trial) -> bool:
    """Return whether the run may not evaluate the trial, as after an amendment."""
    return trial.outside not in (None, SAMPLE)


def is_charged(trial: Trial) -> bool:
    """Return whether this run has paid for the trial, or will have."""
    return is_paid_for(trial) or not (trial.state in ENDED or trial.source or is_disallowed(trial))


def failed_outright(trial: Trial) -> bool:
    """Return whether the trial failed without showing a constraint to be broken, which would be an answer."""
    return trial.state in FAILURES and not any(c > 0 for c in trial.constraints)


def keeps_its_outputs(trial: Trial, verdict: Response) -> bool:
    """Return whether the trial's outputs outlast a new verdict. Those that only this goal fails may serve another."""
    return trial._verdict.outputs is not None and verdict.outputs is None and verdict.state is not State.DONE


def with_evaluation(trial: Trial, evaluation: Evaluation, verdict: Response) -> Trial:
    """Return the trial with a new evaluation. It replaces one of its part that has not ended, or else comes last."""
    earlier, former = trial._evaluations, trial._verdict
    place = _place(trial, evaluation._part)
    if place is None or earlier[place]._response.state in ENDED:
        place = len(earlier)
    if former.outputs is not None and keeps_its_outputs(trial, verdict):
        verdict = verdict._replace(outputs=former.outputs, constraints=former.constraints, info=former.info)
    return _remade(trial, verdict, (*earlier[:place], evaluation, *earlier[place + 1 :]))


def with_verdict(trial: Trial, verdict: Response) -> Trial:
    """Return the trial as it is judged anew."""
    return _remade(trial, verdict, trial._evaluations)


def with_response(trial: Trial, part: Part, response: Response) -> Trial:
    """Return the trial as if its latest evaluation of a part had given this. It is then to be judged anew."""
    old = by_part(trial)[part]
    return _replacing(trial, old, _amended(old, response, old._steps, part))


def with_steps(trial: Trial, steps: Sequence[Step], old: Evaluation) -> Trial:
    """Return the trial with more progress in one of its evaluations."""
    return _replacing(trial, old, _amended(old, old._response, (*old._steps, *steps), old._part))


def unsent(parts: Sequence[Part]) -> tuple[Evaluation, ...]:
    """Return the evaluations of a new trial, which are yet to be handed out."""
    return UNSENT if parts[0] == WHOLE else tuple(Evaluation(RUNNING, part=part) for part in parts)


def running(
    trial: Trial, part: Part, started: float | None = None, worker: str | None = None, started_from: int | None = None
) -> Trial:
    """Return the trial with an evaluation that has just been handed out, or that is yet to be."""
    verdict = trial._verdict if trial.state is State.DONE else RUNNING  # a coarse part changes no complete design
    return with_evaluation(
        trial, Evaluation(RUNNING, started, None, 0.0, worker, None, (), part, started_from), verdict
    )


def cancelled(trial: Trial) -> Trial:
    """Return the trial with every evaluation that has not ended cancelled."""
    verdict = trial._verdict if trial.state is State.DONE else CANCELLED
    for part, old in by_part(trial).items():
        if old.state not in ENDED:
            trial = with_evaluation(trial, _amended(old, CANCELLED, old._steps, part), verdict)
    return trial


def with_evaluations(trial: Trial, evaluations: Sequence[Evaluation]) -> Trial:
    """Return the trial with other evaluations. It is then to be judged anew."""
    return _remade(trial, trial._verdict, tuple(evaluations))


def as_one_part(trial: Trial, part: Part, constants: dict[str, Any]) -> Trial:
    """Return one evaluation of a trial as if it were a whole trial, whose `x` has these constants."""
    evaluation, space = by_part(trial)[part], trial._space.with_constants(constants)
    return Trial(trial.number, trial._vector, space, (VALUE,), evaluation._response, (evaluation,), trial.outside)


def overwrite(held: Trial, newer: Trial) -> None:
    """Give a trial the result of a newer one. This is only for the copy that `ask` has lent to a user."""
    for name in _TrialDraft.__slots__:
        object.__setattr__(held, name, getattr(newer, name))


def _place(trial: Trial, part: Part) -> int | None:
    for place in reversed(range(len(trial._evaluations))):
        if trial._evaluations[place]._part == part:
            return place
    return None


def _amended(old: Evaluation, response: Response, steps: tuple[Step, ...], part: Part) -> Evaluation:
    return Evaluation(response, *circumstances(old), steps, part, old.started_from)


def _replacing(trial: Trial, old: Evaluation, new: Evaluation) -> Trial:
    return with_evaluations(trial, [new if each is old else each for each in trial._evaluations])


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
