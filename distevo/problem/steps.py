"""Which steps of an evaluation are reported, what each holds, and what the goal makes of them."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np

from distevo.problem.batch import Batch
from distevo.problem.goal import Goal
from distevo.problem.outputs import VALUE, Outputs, as_value, scalars
from distevo.problem.response import Outcome, returned
from distevo.problem.trial import Step
from distevo.support.arrays import Array

# Progress is bounded by a rule that needs no clock, so that the same evaluation always reports the same steps.
FIRST_STEPS = 64  # that are all reported. After them come every second step, from twice as many every fourth, and so on
MOST_STEP_OUTPUTS = 20


def is_reported(number: int) -> bool:
    """Return whether the step of this number, counted from 1, is one of those that are kept."""
    return not number % _stride(number)


def reported_between(after: int, last: int) -> Iterator[int]:
    """Yield the numbers of the steps that are kept, from beyond `after` up to `last`."""
    while (after := after + (stride := _stride(after + 1)) - after % stride) <= last:
        yield after


def _stride(number: int) -> int:
    return 1 << ((number - 1) // FIRST_STEPS).bit_length()


def numbers_in(yielded: Any, goal: Goal, vector: bytes) -> dict[str, float]:
    """Return what a step keeps of the outputs so far: the numbers, with those that the goal needs first.

    Curves are kept only in the result. So a formula that needs one is worked out now, and is kept under its text.
    """
    result, own = yielded, dict[str, float]()
    if isinstance(yielded, Outcome):  # whose value may be the sum of its residuals' squares
        response = returned(Outcome(yielded.value, yielded.constraints, residuals=yielded.residuals))
        result, own = response.outputs or yielded.value, dict(zip(_own_labels(), response.constraints, strict=False))
    named = result if isinstance(result, Mapping) else {} if result is None else {VALUE: result}
    outputs = {str(name)[:100]: value for name, item in named.items() if (value := as_value(item)) is not None}
    needed = {name: outputs[name] for name in sorted(goal.needed_outputs & outputs.keys())}
    numbers = scalars(needed) | own | scalars(outputs)
    if len(scalars(needed)) < len(needed) and not goal.conditions.cases:
        found = zip(labels(goal), _quantities(goal, np.frombuffer(vector), [needed])[0].tolist(), strict=True)
        numbers = {label: value for label, value in found if not np.isnan(value)} | numbers
    return dict(islice(numbers.items(), MOST_STEP_OUTPUTS))


def labels(goal: Goal) -> list[str]:
    """Return the names under which a step may hold each objective, and each constraint's excess."""
    return [*goal.objective_names, *map(str, goal.constraints)]


def interim(goal: Goal, vector: Array, steps: Sequence[Step], own_constraints: int = 0) -> Array:
    """Return a row for each step, with the objectives and constraints as they stood then. NaN marks what it lacks."""
    names = [*labels(goal), *islice(_own_labels(), own_constraints)]
    found = np.array([[step.outputs.get(name, np.nan) for name in names] for step in steps]).reshape(-1, len(names))
    judged = found[:, : len(names) - own_constraints]
    if np.isnan(judged).any():
        np.copyto(judged, _quantities(goal, vector, [dict(step.outputs) for step in steps]), where=np.isnan(judged))
    return np.where(np.isfinite(found), found, np.nan)


def _own_labels() -> Iterator[str]:
    return (f"constraint[{index}]" for index in range(MOST_STEP_OUTPUTS))


def _quantities(goal: Goal, vector: Array, outputs: Sequence[Outputs]) -> Array:
    """Work out each formula of the goal, for those sets of outputs that have all that it needs."""
    count = len(goal.objectives)
    found = np.full((len(outputs), count + len(goal.constraints)), np.nan)
    formulas = [[each.formula] for each in goal.objectives] + [[each.quantity, each.limit] for each in goal.constraints]
    for column, sides in enumerate(formulas):
        if not (goal.names and (first := sides[0])):
            continue
        needed = {name for side in sides if side for name in goal.names.outputs_in(side)}
        if rows := [row for row, each in enumerate(outputs) if needed <= each.keys()]:
            batch = Batch(goal.names, np.tile(vector, (len(rows), 1)), [outputs[row] for row in rows])
            limit = goal.constraints[column - count] if column >= count else None
            found[rows, column] = limit.excess(*batch.sides(limit)) if limit else batch.numbers(first)
    return found
