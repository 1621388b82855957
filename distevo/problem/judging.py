"""From an evaluation's outputs to its value and constraints. It costs nothing, so it can be done again."""

import math
from collections.abc import Sequence

import numpy as np

from distevo.problem.batch import Batch
from distevo.problem.evaluation import Evaluation, storable
from distevo.problem.formulas.scope import MissingOutput, NotOneNumber, Scope
from distevo.problem.goal import Goal
from distevo.problem.outputs import VALUE, Outputs
from distevo.problem.trial import State
from distevo.support import checks
from distevo.support.arrays import Array
from distevo.support.text import shortened

NO_VALUE = "no value, at a point that breaks a constraint"


def judged(goal: Goal, packed_vector: bytes, evaluation: Evaluation) -> Evaluation:
    """The goal's constraints come before the objective's own. A formula that fails, fails the evaluation."""
    if evaluation.state is not State.DONE:
        return _failure_with_constraints(goal, evaluation) if evaluation.constraints else evaluation
    if evaluation.outputs is None and evaluation.value is not None:
        if not (goal.objective or goal.constraints):
            return evaluation
        evaluation = evaluation._replace(outputs=_outputs(evaluation))

    verdict = _Verdict(goal, np.frombuffer(packed_vector), evaluation.outputs or {})
    evaluation = evaluation._replace(constraints=verdict.constraints + evaluation.constraints)
    if not verdict.errors:
        return evaluation._replace(value=verdict.value, further_values=verdict.further_values)
    mistake = next(filter(verdict.is_the_goals_fault, verdict.errors), None)
    error = mistake or verdict.errors[0]
    text = storable("\n".join([str(error), *evaluation.losses, *_set_aside(error, evaluation)]))
    is_nan = not isinstance(error, MissingOutput)  # which is as often deliberate as a plain NaN
    return evaluation._replace(state=State.FAILED, value=None, error=text, declined=is_nan, misfits=bool(mistake))


def judged_together(goal: Goal, vectors: Array, evaluations: Sequence[Evaluation]) -> list[Evaluation]:
    """As `judged` gives them, but for rounding. Only those that go wrong take the slow way, which explains why."""
    outputs = [_outputs(e) if e.state is State.DONE else {} for e in evaluations]
    count = len(goal.objectives)
    numbers = np.full((count + len(goal.constraints), len(outputs)), np.nan)  # the values, then the constraints
    if goal.names and goal.formulas:
        batch = Batch(goal.names, vectors, outputs)
        plain = (value if isinstance(value := each.get(VALUE), float) else math.nan for each in outputs)
        for row, (formula, _) in enumerate(goal.objectives):
            numbers[row] = batch.numbers(formula) if formula else list(plain)
        for row, constraint in enumerate(goal.constraints, start=count):
            numbers[row] = constraint.excess(*batch.sides(constraint))
    is_sound = np.isfinite(numbers).all(axis=0).tolist()
    return [
        evaluation._replace(
            value=found[0],
            further_values=tuple(found[1:count]),
            constraints=(*found[count:], *evaluation.constraints),
            outputs=outputs[row],
        )
        if is_sound[row] and evaluation.state is State.DONE
        else judged(goal, vectors[row].tobytes(), evaluation)
        for row, (evaluation, found) in enumerate(zip(evaluations, numbers.T.tolist(), strict=True))
    ]


def _outputs(evaluation: Evaluation) -> Outputs:
    is_plain = evaluation.outputs is None and evaluation.value is not None
    return {VALUE: evaluation.value or 0.0} if is_plain else evaluation.outputs or {}


class _Verdict:
    """As much of the goal as can be worked out."""

    def __init__(self, goal: Goal, vector: Array, outputs: Outputs) -> None:
        self._goal, self._outputs = goal, outputs
        self.errors: list[ValueError] = []
        self.value: float | None = None
        self.further_values: tuple[float, ...] = ()
        scope = goal.names and Scope.at(goal.names, vector, outputs)
        try:
            self.value = scope.number(goal.objective) if scope and goal.objective else self._plain_value()
            self.further_values = tuple(
                scope.number(formula) for formula, _ in goal.objectives[1:] if scope and formula
            )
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
        """An output may also be missing because the objective gives less where it fails."""
        goal = self._goal
        if not isinstance(error, MissingOutput):
            return isinstance(error, NotOneNumber)
        if not goal.objective and error.name == VALUE:
            return bool(self._outputs) and not any(constraint > 0 for constraint in self.constraints)
        assert goal.names
        if goal.is_of_a_study:  # its names have been checked
            return False
        used = {name for formula in goal.formulas for name in formula.names}
        others = (name for name in (*self._outputs, *goal.names.listed) if name not in used)
        return checks.has_slip_among(error.name, others)

    def _plain_value(self) -> float | None:
        if VALUE not in self._outputs and self._outputs and self._goal.is_sweep:
            return None
        if VALUE not in self._outputs:
            listed, first = shortened(", ".join(self._outputs), 200), next(iter(self._outputs), "mass")
            cure = f'say which is the objective, as in objectives={{"{first}": "min"}}'
            raise MissingOutput(f"the objective returned the outputs {listed or '{}'}, not a number: {cure}", VALUE)
        value = self._outputs[VALUE]
        if not (isinstance(value, float) and math.isfinite(value)):
            raise ValueError(f"the output {VALUE} is {shortened(str(value), 80)}, not a finite number")
        return value


def _set_aside(error: ValueError, evaluation: Evaluation) -> list[str]:
    if isinstance(error, MissingOutput) and error.name in (evaluation.info or ()):
        return [f"{error.name} is in the trial's info. An output is a number, or a flat list of numbers."]
    return []


def _failure_with_constraints(goal: Goal, failed: Evaluation) -> Evaluation:
    is_deliberate = failed.declined and any(constraint > 0 for constraint in failed.constraints)
    unknown = (math.nan,) * len(goal.constraints)
    return failed._replace(constraints=unknown + failed.constraints, error=NO_VALUE if is_deliberate else failed.error)
