"""The trial to recommend. Where luck has a say, that is seldom the one with the best measured value."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distevo import tuning
from distevo.problem.record import Record
from distevo.problem.stop import Reason
from distevo.problem.trial import Trial, vectors_of
from distevo.support.arrays import Array


class Estimate(NamedTuple):
    """A trial as it would be without its luck."""

    trial: Trial
    value: float
    margin: float = math.inf  # the standard errors by which it meets its closest limit. NaN if that cannot be told

    @property
    def is_feasible(self) -> bool:
        """Whether it met the constraints, and is not expected to break them."""
        return self.trial.feasible and not self.margin < 0

    @property
    def is_sure(self) -> bool:
        return self.margin >= tuning.SURE_MARGIN


def recommendation(record: Record, best: Trial) -> Estimate:
    """Choose the trial to report, given the `best` by measured values.

    Of a study's trials, one whose folder is kept goes first, unless another is surer to meet the constraints.
    """
    assert best.value is not None
    has_hit_target = record.stop and record.stop.reason is Reason.TARGET
    roughness = None if has_hit_target or record.noisy else record.roughness
    if not ((record.noisy or roughness) and best.feasible):
        return Estimate(best, best.value)
    ranked = estimates(record)
    if roughness:
        most_behind = 0 if roughness.is_stepped else tuning.MOST_LUCK * roughness.level
        measured = (Estimate(trial, trial.value) for trial, *_ in ranked if trial.value is not None)
        close = [each for each in measured if abs(each.value - best.value) <= most_behind]
        ranked = close or [Estimate(best, best.value)]
    first, kept = ranked[0], {*record.shortlist, best.number}
    rivals = (each for each in ranked if (each.is_sure, each.is_feasible) == (first.is_sure, first.is_feasible))
    return next((each for each in rivals if each.trial.number in kept), first) if record.shortlist else first


def estimates(record: Record) -> list[Estimate]:
    """Rank the promising trials that met the constraints, by a model of them all. At least one must have met them.

    Those that are sure to meet them again come first, by their value plus its standard error. The rest follow by
    their margins, and penalties come last.
    """
    from distevo.surrogate.smoothing import neighbourhood, smoothed  # SciPy, which is slow to import

    space, goal = record.space, record.goal
    trials = sorted((t for t in record.trials if t.value is not None and not t.outside), key=goal.rank)
    values = goal.sign * np.array([trial.value for trial in trials], dtype=float)
    if len(trials) < tuning.FEWEST_SMOOTHED:
        margin = math.nan if record.noisy and any(trial.constraints for trial in trials) else math.inf
        measured = zip(trials, values.tolist(), strict=True)
        return [Estimate(t, goal.sign * value, margin) for t, value in measured if t.feasible]

    by_number = np.argsort([trial.number for trial in trials])  # so that ties in place do not go to the luckiest
    points = space.encode(vectors_of(trials, space))
    is_contested = record.noisy and not trials[-1].feasible  # then the safe designs may lie further out
    share = tuning.CONTESTED_SHARE if is_contested else tuning.SMOOTHED_SHARE
    rows, X = neighbourhood(space, points[by_number], by_number.argsort(), share)
    rows = by_number[rows]
    near = [trials[row] for row in rows]
    means, errors, _, is_penalty = smoothed(X, values[rows], values)
    margins = _margins(X, near, points[rows][:, space.discrete]) if record.noisy else np.full(len(near), np.inf)
    order = np.lexsort((means / 2 + errors / 2, -np.minimum(margins, tuning.SURE_MARGIN), is_penalty))
    means = goal.sign * means.clip(values.min(), None)  # no estimate is better than the luckiest value
    found = [Estimate(near[row], float(means[row]), float(margins[row])) for row in order if near[row].feasible]
    return found or [Estimate(trials[0], goal.sign * float(values[0]), math.nan if record.noisy else math.inf)]


def _margins(X: Array, trials: Sequence[Trial], settings: Array) -> Array:
    """Return the standard errors by which each trial is expected to meet its closest limit.

    A limit has no noise if the model fits it exactly, or if the `settings` of the discrete variables decide it.
    """
    from distevo.surrogate.smoothing import smoothed

    excesses = np.full((len(trials), max(len(trial.constraints) for trial in trials)), np.nan)
    for row, trial in zip(excesses, trials, strict=True):
        row[: len(trial.constraints)] = trial.constraints
    margins, breaches = np.full(len(trials), np.inf), (excesses > 0).sum(axis=0)
    for column in np.argsort(-breaches, kind="stable")[: min(tuning.MOST_CONSTRAINTS, np.count_nonzero(breaches))]:
        rows = np.flatnonzero(np.isfinite(excesses[:, column]))
        excess = excesses[rows, column]
        if _is_decided_by(settings[rows], excess):
            continue
        if excess.min() == 0:  # it says only whether it is broken, so no mean of it could be below zero
            excess = np.where(excess > 0, 1.0, -1.0)
        means, errors, noise, _ = smoothed(X[rows], excess, excess)
        if noise > tuning.EXACT_LIMIT * np.abs(excess).mean():
            with np.errstate(all="ignore"):
                margins[rows] = np.fmin(margins[rows], -means / errors)
    return margins


def _is_decided_by(settings: Array, excess: Array) -> bool:
    """Whether equal settings have always given an equal excess, and have been tried often enough to show that."""
    distinct = len(np.unique(np.column_stack([settings, np.zeros(len(excess))]), axis=0))
    is_repeated = len(excess) - distinct >= tuning.FEWEST_SMOOTHED / 2
    return is_repeated and distinct == len(np.unique(np.column_stack([settings, excess]), axis=0))
