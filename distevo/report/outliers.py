"""A result that is far better than its neighbours may be a solver's nonsense, or a slip of the pen."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distevo.problem.record import Record
from distevo.problem.trial import Trial, vectors_of, verdict_of
from distevo.report.summary import Summary
from distevo.support.arrays import Array
from distevo.support.text import shortened
from distevo.surrogate.features import Features

FEWEST_NEIGHBOURS, NEIGHBOURS_PER_VARIABLE, MOST_NEIGHBOURS = 5, 2, 100
# The lead over the best neighbour must be this multiple of their own spread, and this share of the spread of all.
LEAD, LEAST_LEAD = 1.0, 0.01
MOST_LIMITS = 20


class Outlier(NamedTuple):
    """An outlier is a leading trial with a quantity that its neighbours cannot explain."""

    trial: Trial
    finding: str

    def __str__(self) -> str:
        return f"Check trial {self.trial.number}: {self.finding}."


def unexplained(summary: Summary) -> Iterator[Outlier]:
    """Yield at most one finding: an objective or a limit that is too good at the best trial, or at a front's end."""
    record, goal, best = summary.record, summary.record.goal, summary.best
    trials = [trial for trial in record.trials if trial.value is not None and not trial.outside]
    if not best or len(trials) <= FEWEST_NEIGHBOURS or goal.statistics:
        return
    losses, points = goal.losses(trials), _features(record, trials)
    members = summary.front.members if summary.front else [best]
    for column, objective in enumerate(goal.objectives):
        row = trials.index(leader := members[goal.losses(members)[:, column].argmin()])
        if (near := _outdone(points, losses[:, column], row)) is not None:
            value, others = verdict_of(leader).values[column], objective.sign * near
            name = shortened(str(objective), 80)
            yield Outlier(leader, f"its {name} is {value:.6g}, where the nearest designs have {_span(others)}")
            return
    for column, limit in enumerate(goal.constraints[:MOST_LIMITS] if best.feasible else ()):
        excesses = np.array([trial.constraints[column] for trial in trials])
        if (near := _outdone(points, excesses, trials.index(best))) is not None and near.min() > 0:
            yield Outlier(best, f"it meets {shortened(str(limit), 80)}, which the nearest designs all break by far")
            return


def _features(record: Record, trials: list[Trial]) -> Array:
    return np.asarray(Features(record.space)(record.space.encode(vectors_of(trials, record.space))))


def _outdone(points: Array, losses: Array, row: int) -> Array | None:
    """Return the losses of a row's neighbours, if neither their spread nor their slope accounts for its lead."""
    count = np.clip(NEIGHBOURS_PER_VARIABLE * points.shape[1] + 2, FEWEST_NEIGHBOURS, MOST_NEIGHBOURS)
    steps, losses = points - points[row], losses.clip(-1e150, 1e150)
    rows = np.linalg.norm(steps, axis=1).argsort(kind="stable")
    near = rows[rows != row][:count]
    lead, usual = losses[near].min() - losses[row], np.median(losses) - np.delete(losses, row).min()
    if not lead > max(LEAD * np.ptp(losses[near]), LEAST_LEAD * usual):
        return None
    centre = steps[near].mean(axis=0)
    slopes = np.linalg.lstsq(steps[near] - centre, losses[near] - losses[near].mean(), rcond=1e-3)[0]
    return losses[near] if losses[near].mean() - slopes @ centre - losses[row] > lead / 2 else None


def _span(values: Array) -> str:
    low, high = (f"{value:.4g}" for value in (values.min(), values.max()))
    return low if low == high else f"{low} to {high}"
