"""The numbers of a run in the user's own words, as a column for each."""

from collections.abc import Sequence

import numpy as np

from distevo.problem.batch import Batch
from distevo.problem.outputs import VALUE
from distevo.problem.record import Record
from distevo.problem.response import State
from distevo.problem.trial import Trial, named_outputs, vectors_of, verdict_of
from distevo.support.arrays import Array

MOST_QUANTITIES = 1000


def quantities(record: Record, trials: Sequence[Trial]) -> dict[str, Array]:
    """Return a column for each numeric output and derived value, then each objective and constrained quantity.

    A trial that lacks one has NaN.
    """
    goal = record.goal
    outputs = [named_outputs(trial) or {} for trial in trials]
    names = {name: None for given in outputs for name, value in given.items() if isinstance(value, float)}
    found = {
        name: np.array([value if isinstance(value := given.get(name), float) else np.nan for given in outputs])
        for name in list(names)[:MOST_QUANTITIES]
    }
    if goal.names:
        batch = Batch(goal.names, vectors_of(trials, record.space), outputs)
        is_done = np.array([trial.state is State.DONE for trial in trials], dtype=bool)
        formulas = {name: batch.numbers(formula) for name, formula in goal.names.derived.items()}
        for index, (formula, _) in enumerate(goal.objectives):
            if formula and str(formula) not in (*found, *formulas, *goal.names.columns):
                formulas[str(formula)] = _values(trials, index)
        for constraint in goal.constraints:
            if (name := str(constraint.quantity)) not in (*found, *formulas, *goal.names.columns):
                formulas[name] = np.where(is_done, batch.sides(constraint)[0], np.nan)
        found |= {name: column for name, column in formulas.items() if not np.isnan(column).all()}
    if not goal.objective and not np.isnan(values := _values(trials, 0)).all():
        found[VALUE] = values
    return dict(list(found.items())[:MOST_QUANTITIES])


def _values(trials: Sequence[Trial], objective: int) -> Array:
    return np.array([values[objective] if (values := verdict_of(trial).values) else np.nan for trial in trials])
