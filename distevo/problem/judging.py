"""Judging turns a response's outputs into a trial's values and constraints. It is free, so it can be done again."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from distevo.problem.batch import Batch
from distevo.problem.conditions import WHOLE, Part
from distevo.problem.goal import Goal
from distevo.problem.joining import outputs_of, whole_response
from distevo.problem.outputs import VALUE, Outputs, split_outputs
from distevo.problem.response import SET_ASIDE, Response, State, storable
from distevo.problem.scope import REDUCE_IT, MissingOutput, NotOneNumber, Scope
from distevo.problem.trial import (
    Evaluation,
    Trial,
    by_part,
    packed_vector,
    steps_of,
    vector_of,
    verdict_of,
    with_evaluation,
    with_verdict,
)
from distevo.support import checks
from distevo.support.arrays import Array
from distevo.support.text import shortened

NO_VALUE = "no value, at a point that breaks a constraint"
MOST_ENTRIES = 100  # of a curve, each of which gets a statistic of its own
ROUNDING = 1e-12  # by which a formula may differ, when it is worked out for many trials at once


class Arrival(NamedTuple):
    """An arrival is what the evaluation of one part sent home, and its trial once that is taken into account."""

    trial: Trial
    response: Response
    part: Part = WHOLE


def judged(goal: Goal, packed_vector: bytes, response: Response) -> Response:
    """Return the goal's verdict. Its constraints come before the objective's own, and a formula that fails fails it."""
    if response.state is not State.DONE:
        return _failure_with_constraints(goal, response) if response.constraints else response
    if response.outputs is None and response.values:
        if not (goal.objective or goal.constraints):
            return response
        response = response._replace(outputs=outputs_of(response))

    found = _Judgement(goal, np.frombuffer(packed_vector), response.outputs or {})
    constraints = found.constraints + response.constraints
    if not found.errors:
        return response._replace(values=found.values, constraints=constraints)
    mistake = next(filter(found.is_the_goals_fault, found.errors), None)
    error = mistake or found.errors[0]
    text = storable("\n".join([str(error), *response.dropped, *_set_aside(error, response)]))
    is_nan = not isinstance(error, MissingOutput)  # which is as often deliberate as a plain NaN
    return response._replace(
        state=State.FAILED, values=(), constraints=constraints, error=text, declined=is_nan, misfits=bool(mistake)
    )


def judged_together(goal: Goal, vectors: Array, responses: Sequence[Response]) -> list[Response]:
    """Return what `judged` would for each, but for rounding. Only those that go wrong take its slow way."""
    outputs = [outputs_of(each) if each.state is State.DONE else {} for each in responses]
    count = len(goal.objectives)
    numbers = np.full((count + len(goal.constraints), len(outputs)), np.nan)  # the values, then the constraints
    if goal.names and goal.formulas and not goal.statistics:
        batch = Batch(goal.names, vectors, outputs)
        plain = (value if isinstance(value := each.get(VALUE), float) else math.nan for each in outputs)
        for row, (formula, _) in enumerate(goal.objectives):
            numbers[row] = batch.numbers(formula) if formula else list(plain)
        for row, constraint in enumerate(goal.constraints, start=count):
            numbers[row] = constraint.excess(*batch.sides(constraint))
    is_sound = np.isfinite(numbers).all(axis=0).tolist()
    return [
        response._replace(
            values=tuple(found[:count]), constraints=(*found[count:], *response.constraints), outputs=outputs[row]
        )
        if is_sound[row] and response.state is State.DONE
        else judged(goal, vectors[row].tobytes(), response)
        for row, (response, found) in enumerate(zip(responses, numbers.T.tolist(), strict=True))
    ]


def evaluated(
    goal: Goal,
    trial: Trial,
    response: Response,
    started: float | None,
    finished: float | None,
    cpu: float = 0.0,
    worker: str | None = None,
    part: Part = WHOLE,
) -> Trial:
    """Return a pending trial as it is once this part has given this response. It keeps no files or log."""
    if response.files or response.printed:
        response = response._replace(files=None, printed=b"")
    pending = by_part(trial)[part]
    evaluation = Evaluation(
        response, started, finished, cpu, worker, None, steps_of(pending), part, pending.started_from
    )
    if part == WHOLE:
        return with_evaluation(trial, evaluation, judged(goal, packed_vector(trial), response))
    was_complete, trial = trial.state is State.DONE, with_evaluation(trial, evaluation, verdict_of(trial))
    return trial if was_complete else judged_by_parts(goal, trial)


def judged_by_parts(goal: Goal, trial: Trial) -> Trial:
    """Return a trial that has cases or fidelities, with the verdict that follows from its evaluations."""
    return with_verdict(trial, judged(goal, packed_vector(trial), paid_for(trial, goal, goal)))


class _Judgement:
    """A judgement works out as much of the goal as it can, and collects the errors of the rest."""

    def __init__(self, goal: Goal, vector: Array, outputs: Outputs) -> None:
        self._goal, self._outputs = goal, outputs
        self.errors: list[ValueError] = []
        self.values: tuple[float, ...] = ()
        scope = goal.names and Scope.at(goal.names, vector, outputs)
        if scope and goal.statistics:
            self.constraints = (math.nan,) * len(goal.constraints)
            try:
                self._check_for_a_model(scope, vector)
            except ValueError as error:
                self.errors.append(error)
            return
        try:
            found = tuple(scope.number(formula) for formula, _ in goal.objectives if scope and formula)
            self.values = found or self._plain_value()
        except ValueError as error:
            self.errors.append(error)
        excesses = []
        for constraint in goal.constraints:
            assert scope
            try:
                excesses.append(float(np.nan_to_num(constraint.excess(*constraint.sides(scope)))))
            except ValueError as error:
                self.errors.append(error)
                excesses.append(math.nan)
        self.constraints = tuple(excesses)

    def is_the_goals_fault(self, error: ValueError) -> bool:
        """Return whether an error is a mistake in the goal, and not an objective giving fewer outputs as it fails."""
        goal = self._goal
        if not isinstance(error, MissingOutput):
            return isinstance(error, NotOneNumber)
        if not goal.objective and error.name == VALUE:
            return bool(self._outputs) and not any(constraint > 0 for constraint in self.constraints)
        assert goal.names
        if goal.is_of_a_study:  # its names have been checked
            return False
        used = {name for formula in goal.formulas for name in formula.plain_names}
        others = (name for name in (*self._outputs, *goal.names.listed) if name not in used)
        return checks.has_slip_among(error.name, others)

    def _check_for_a_model(self, scope: Scope, vector: Array) -> None:
        """Refuse a result that lacks what the statistics are taken of, or whose shapes the goal does not fit."""
        goal, names = self._goal, self._goal.names
        assert names
        stand_ins = {name: scope.finite(names.statistics[name].quantity) for name in goal.statistics}
        for name in (name for name, value in stand_ins.items() if np.size(value) > MOST_ENTRIES):
            raise NotOneNumber(f"{name} is of a curve of over {MOST_ENTRIES} numbers: {REDUCE_IT}")
        scope = Scope.at(names, vector, self._outputs | stand_ins)
        for formula in goal.formulas:
            values = scope.values(formula) if names.statistics_in(formula) else scope.finite(formula)
            if np.size(values) > 1 and any(formula is each.formula for each in goal.objectives):
                raise NotOneNumber(formula.source.mistake(f"this is a curve: {REDUCE_IT}"))
        if not goal.objective:
            self._plain_value()

    def _plain_value(self) -> tuple[float, ...]:
        if self._outputs and self._goal.is_sweep and (VALUE not in self._outputs or self._goal.conditions.cases):
            return ()
        if VALUE not in self._outputs:
            listed, first = shortened(", ".join(self._outputs), 200), next(iter(self._outputs), "mass")
            cure = f'say which is the objective, as in objectives={{"{first}": "min"}}'
            raise MissingOutput(f"the objective returned the outputs {listed or '{}'}, not a number: {cure}", VALUE)
        value = self._outputs[VALUE]
        if not (isinstance(value, float) and math.isfinite(value)):
            raise ValueError(f"the output {VALUE} is {shortened(str(value), 80)}, not a finite number")
        return (value,)


def _set_aside(error: ValueError, response: Response) -> list[str]:
    if isinstance(error, MissingOutput) and error.name in (response.info or ()):
        return [f"{error.name} is in the trial's info. An output is a number, or a flat list of numbers."]
    return []


def _failure_with_constraints(goal: Goal, failed: Response) -> Response:
    is_deliberate = failed.declined and any(constraint > 0 for constraint in failed.constraints)
    unknown = (math.nan,) * len(goal.constraints)
    return failed._replace(constraints=unknown + failed.constraints, error=NO_VALUE if is_deliberate else failed.error)


def unjudged(goal: Goal, verdict: Response) -> Response:
    """Return the response on which the goal gave this verdict."""
    if verdict.outputs is None and not goal.constraints:
        return verdict
    outputs, own = verdict.outputs, verdict.constraints[len(goal.constraints) :]
    if outputs is not None and (verdict.state is State.DONE or not any(map(math.isnan, own))):
        return Response(State.DONE, (), own, outputs, verdict.info)
    return verdict._replace(constraints=own)


def paid_for(trial: Trial, earlier: Goal, goal: Goal) -> Response:
    """Return what `goal` is to judge, of a trial that `earlier` has judged."""
    if trial.state in SET_ASIDE:
        return verdict_of(trial)
    if conditions := goal.conditions:
        parts = {part: evaluation for part, evaluation in by_part(trial).items() if part in conditions.parts}
        return whole_response(parts, conditions.true_parts)
    paid = unjudged(earlier, verdict_of(trial))
    if paid.values and goal.is_of_a_study and not earlier.is_of_a_study:  # format 1 has a study's outputs as its info
        return Response(State.DONE, outputs=split_outputs(paid.info or {})[0], info=paid.info)
    return paid


def is_unchanged(trial: Trial, verdict: Response) -> bool:
    """Return whether a new verdict is the trial's own, but for rounding and the order of the constraints."""
    values = verdict_of(trial).values
    if not (values and verdict.values):
        return (trial.state, values) == (verdict.state, verdict.values)
    return (
        len(values) == len(verdict.values)
        and all(map(partial(math.isclose, rel_tol=ROUNDING), values, verdict.values))
        and len(trial.constraints) == len(verdict.constraints)
        and all(map(_agree, sorted(trial.constraints), sorted(verdict.constraints)))
    )


def misfit(paid: Sequence[Response], verdicts: Sequence[Response]) -> str | None:
    """Return why the goal can judge none of these responses, if that is so."""
    judged = [verdict for before, verdict in zip(paid, verdicts, strict=True) if before.state is State.DONE]
    if judged and all(verdict.state is not State.DONE for verdict in judged):
        return next((verdict for verdict in judged if not verdict.declined), judged[0]).error
    return None


def mistaken_for_statistics(goal: Goal, trial: Trial) -> Iterator[str]:
    """Yield a warning for each mean or std of one number in the goal, where inputs vary."""
    formulas = goal.formulas
    while formulas and goal.names:
        function, operands = formulas.pop().split()
        formulas += operands
        if meant := operands and {"mean": "expected", "std": "stdev"}.get(function):
            with suppress(ValueError):
                if Scope.at(goal.names, vector_of(trial), trial.outputs).values(operands[0]).ndim == 1:
                    yield f"{function}(...) needs a curve, and has one number. Over what is built, use {meant}(...)."


def _agree(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=ROUNDING) or (abs(one - other) <= ROUNDING and (one > 0) == (other > 0))
