"""Outputs, derived values and constraints are given here in the user's own terms, for one trial or as columns."""

from collections.abc import Sequence
from itertools import zip_longest

import numpy as np

from distevo.problem.batch import Batch
from distevo.problem.goal import Goal
from distevo.problem.outputs import VALUE, Outputs
from distevo.problem.record import Record
from distevo.problem.response import State
from distevo.problem.scope import Scope
from distevo.problem.trial import Trial, named_outputs, vector_of, vectors_of, verdict_of
from distevo.report.parts import governing_cases, part_outputs
from distevo.support.arrays import Array
from distevo.support.text import shortened

MOST_QUANTITIES = 1000


def quantities(record: Record, trials: Sequence[Trial]) -> dict[str, Array]:
    """Return a column for each numeric output and derived value, then each objective and constrained quantity.

    A trial that lacks one has NaN.
    """
    goal = record.goal
    outputs = [named_outputs(trial) or {} for trial in trials]
    shown = [part_outputs(record, trial) for trial in trials] if goal.conditions else outputs
    names = {name: None for given in shown for name, value in given.items() if isinstance(value, float)}
    found = {
        name: np.array([value if isinstance(value := given.get(name), float) else np.nan for given in shown])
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


def scope_of(goal: Goal, trial: Trial) -> Scope:
    """Return the scope in which the goal's formulas see a trial's variables and outputs."""
    assert goal.names
    return Scope.at(goal.names, vector_of(trial), trial.outputs)


def values_text(trial: Trial) -> str:
    """Return a trial's objectives as text, such as "mass = 12.5, cost = 3"."""
    return ", ".join(f"{shortened(' '.join(name.split()), 60)} = {value:.8g}" for name, value in trial.values.items())


def readings(record: Record, trial: Trial) -> list[str]:
    """Return each constraint and then each rule as text, with its numbers and its case at a trial that has a value."""
    goal, (cases,) = record.goal, governing_cases(record, [trial])
    limits = zip_longest((*goal.constraints, *goal.rules), cases[len(goal.objectives) :])
    return [limit.reading(scope_of(goal, trial)) + f" ({case})" * bool(case) for limit, case in limits]


def unnamed_constraints(goal: Goal, trial: Trial) -> tuple[float, ...]:
    """Return the constraints that came from the trial's `Outcome`, and not from the goal's formulas."""
    return trial.constraints[len(goal.constraints) :]


def derived_values(goal: Goal, trial: Trial) -> Outputs:
    """Return the derived values at a trial, leaving out any whose formula has no finite answer there."""
    return scope_of(goal, trial).derived_values() if goal.names and goal.names.derived else {}


def own_info(trial: Trial) -> dict[str, object]:
    """Return a trial's info without its outputs, which a study's info repeats."""
    outputs = named_outputs(trial) or {}
    return {key: value for key, value in trial.info.items() if key not in outputs}
