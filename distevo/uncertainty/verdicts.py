"""A goal with statistics gives its trials no values. The leading nominal designs get them here, from a model.

Each statistic and its error become outputs of such a trial, and the goal judges those as it would measurements.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from distevo import tuning
from distevo.problem import pareto
from distevo.problem.joining import outputs_of
from distevo.problem.outputs import VALUE, Outputs, Value
from distevo.problem.record import Record
from distevo.problem.response import Response, State
from distevo.problem.scope import Scope
from distevo.problem.trial import Trial, vector_of, vectors_of, verdict_of, with_verdict
from distevo.surrogate.numerics import NUMERICAL_ERRORS, one_thread
from distevo.uncertainty.estimators import Estimator, Figure
from distevo.uncertainty.measurements import Measurements
from distevo.uncertainty.model import Column, Model
from distevo.uncertainty.modelled_goal import Figures, ModelledGoal

ERROR = "{}.error"  # the name of the output that has a statistic's standard error


def estimated_trials(record: Record) -> list[tuple[Trial, float, float]]:
    """Return the leading designs as the model judges them. There are none if there can be no model yet.

    Each comes with the error of its first objective, and the errors by which it is inside its closest limit.
    """
    designs = [trial for trial in record.trials if trial.state is State.DONE and not trial.outside]
    if designs:
        with suppress(ValueError, *NUMERICAL_ERRORS), one_thread(strict=False):
            measured = Measurements(record.problem, record.trials, vector_of(designs[-1]))
            return list(_estimates(record, ModelledGoal(record.goal, Model(measured)), designs))
    return []


def shown_figure(estimator: Estimator, figure: Figure) -> Figure:
    """Return a figure as formulas see it. The error of a chance is that of its score, in proportion."""
    below, value, above = estimator.shown(figure.value + figure.error * np.array([-1, 0, 1])).tolist()
    return Figure(value, (above - below) / 2)


def _estimates(record: Record, goal: ModelledGoal, designs: Sequence[Trial]) -> Iterator[tuple[Trial, float, float]]:
    for trial in _leading(record, goal, designs[-tuning.MOST_SCREENED :]):
        figures, is_noisy = goal.figures(vector_of(trial)), record.problem.noisy
        measured = {key: each._replace(error=0) for key, each in figures.items() if isinstance(key, Column)}
        verdict = goal.verdict(vector_of(trial), figures if is_noisy else figures | measured)
        excesses, errors = verdict.values[goal.objectives :], verdict.errors[goal.objectives :]
        margin = np.min(-excesses[errors > 0] / errors[errors > 0], initial=np.inf)
        with suppress(ValueError):  # a formula has no value at this design
            judged = _judged(record, trial, dict(_outputs(record, goal, figures)))
            if is_noisy:  # and so are the nominal outputs that the trial has measured
                judged = judged._replace(values=tuple((verdict.values[: goal.objectives] * record.goal.signs).tolist()))
            yield with_verdict(trial, judged), float(verdict.errors[0]), float(margin)


def _leading(record: Record, goal: ModelledGoal, designs: Sequence[Trial]) -> list[Trial]:
    """Return the latest designs, and the most promising by a rough estimate."""
    count = tuning.CHECKED_MEMBERS if record.goal.is_a_trade_off else tuning.CHECKED_DESIGNS
    rows = goal.screened(vectors_of(designs, record.space), vector_of(designs[-1]))
    losses, violations = rows[: goal.objectives].T, np.maximum(rows[goal.objectives :], 0).sum(axis=0)
    is_behind = ~np.isin(
        np.arange(len(designs)), np.flatnonzero(violations == 0)[pareto.front_rows(losses[violations == 0])]
    )
    promising = np.lexsort((losses[:, 0], violations, is_behind))[: max(tuning.CHECKED_DESIGNS, count // 4)]
    return [designs[row] for row in np.union1d(promising, np.arange(len(designs))[-count:]).tolist()]


def _outputs(record: Record, goal: ModelledGoal, figures: Figures) -> Iterator[tuple[str, Value]]:
    model = goal.model
    for name in record.goal.statistics:
        length = model.measured.length(model.names.statistics[name].quantity)
        keys = [(name, entry) for entry in range(length or 1)]
        values, errors = np.array([shown_figure(goal.estimators[key], figures[key]) for key in keys]).T
        yield name, values if length else float(values[0])
        yield ERROR.format(name), errors if length else float(errors[0])


def _judged(record: Record, trial: Trial, statistics: Outputs) -> Response:
    goal, verdict = record.goal, verdict_of(trial)
    assert goal.names
    outputs = outputs_of(verdict) | statistics
    scope = Scope.at(goal.names, vector_of(trial), outputs)
    values = tuple(scope.number(formula) if formula else float(outputs[VALUE]) for formula, _ in goal.objectives)
    excesses = tuple(float(constraint.excess(*constraint.sides(scope))) for constraint in goal.constraints)
    constraints = excesses + verdict.constraints[len(excesses) :]
    return verdict._replace(values=values, constraints=constraints, outputs=outputs)
