"""A trial in the user's own words: its outputs, its derived values, and each constraint with its limit."""

from contextlib import suppress

from distevo.problem.formulas.scope import Scope
from distevo.problem.goal import Goal
from distevo.problem.outputs import Outputs
from distevo.problem.trial import Trial, named_outputs, vector_of
from distevo.support.text import shortened


def scope_of(goal: Goal, trial: Trial) -> Scope:
    assert goal.names
    return Scope.at(goal.names, vector_of(trial), trial.outputs)


def values_text(trial: Trial) -> str:
    return ", ".join(f"{shortened(' '.join(name.split()), 60)} = {value:.8g}" for name, value in trial.values.items())


def readings(goal: Goal, trial: Trial) -> list[str]:
    """Of a trial that has a value. The rules come last."""
    return [constraint.reading(scope_of(goal, trial)) for constraint in (*goal.constraints, *goal.rules)]


def unnamed_constraints(goal: Goal, trial: Trial) -> tuple[float, ...]:
    """Those of its `Outcome`."""
    return trial.constraints[len(goal.constraints) :]


def derived_values(goal: Goal, trial: Trial) -> Outputs:
    """Those that have one."""
    values: Outputs = {}
    if goal.names and goal.names.derived:
        scope = scope_of(goal, trial)
        for name, formula in goal.names.derived.items():
            with suppress(ValueError):
                values[name] = scope.finite(formula)
    return values


def own_info(trial: Trial) -> dict[str, object]:
    """A study's info repeats its outputs."""
    outputs = named_outputs(trial) or {}
    return {key: value for key, value in trial.info.items() if key not in outputs}
