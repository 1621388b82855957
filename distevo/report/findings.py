"""A trial in the user's own words: its outputs, its derived values, and each constraint with its limit."""

from contextlib import suppress

from distevo.problem.formulas.scope import Scope
from distevo.problem.goal import Goal
from distevo.problem.outputs import Outputs
from distevo.problem.trial import Trial, named_outputs, vector_of
from distevo.support.text import shortened


def scope_of(goal: Goal, trial: Trial) -> Scope:
    """Return the scope in which the goal's formulas see a trial's variables and outputs."""
    assert goal.names
    return Scope.at(goal.names, vector_of(trial), trial.outputs)


def values_text(trial: Trial) -> str:
    """Return a trial's objectives as text, such as "mass = 12.5, cost = 3"."""
    return ", ".join(f"{shortened(' '.join(name.split()), 60)} = {value:.8g}" for name, value in trial.values.items())


def readings(goal: Goal, trial: Trial) -> list[str]:
    """Return each constraint and then each rule as text, with its numbers at a trial. That must have a value."""
    return [constraint.reading(scope_of(goal, trial)) for constraint in (*goal.constraints, *goal.rules)]


def unnamed_constraints(goal: Goal, trial: Trial) -> tuple[float, ...]:
    """Return the constraints that came from the trial's `Outcome`, and not from the goal's formulas."""
    return trial.constraints[len(goal.constraints) :]


def derived_values(goal: Goal, trial: Trial) -> Outputs:
    """Return the derived values at a trial, leaving out any whose formula has no finite answer there."""
    values: Outputs = {}
    if goal.names and goal.names.derived:
        scope = scope_of(goal, trial)
        for name, formula in goal.names.derived.items():
            with suppress(ValueError):
                values[name] = scope.finite(formula)
    return values


def own_info(trial: Trial) -> dict[str, object]:
    """Return a trial's info without its outputs, which a study's info repeats."""
    outputs = named_outputs(trial) or {}
    return {key: value for key, value in trial.info.items() if key not in outputs}
