"""A run's answer is that of its standings, unless luck or statistics have a say. A model then decides it.

The models are imported late, since SciPy is slow to import and most runs need none.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distevo import tuning
from distevo.problem import pareto
from distevo.problem.budget import Reason
from distevo.problem.record import Record
from distevo.problem.seeds import seed_of
from distevo.problem.trial import Trial, packed_vector, vectors_of, verdict_of, with_verdict
from distevo.standings import Front, Standings, can_win
from distevo.support.arrays import Array


class Estimate(NamedTuple):
    """An estimate says how a trial would have done without its luck."""

    trial: Trial
    value: float
    error: float = 0.0  # the standard error of that. NaN if it cannot be told
    margin: float = math.inf  # the standard errors by which it meets its closest limit. NaN if that cannot be told

    @property
    def is_feasible(self) -> bool:
        """Return whether the trial met the constraints, and is not expected to break them."""
        return self.trial.feasible and not self.margin < 0

    @property
    def is_sure(self) -> bool:
        return self.margin >= tuning.SURE_MARGIN


class Conclusion(NamedTuple):
    """A conclusion has the winner and the front. In its record, a trial that a model has judged has those values."""

    record: Record
    winner: Estimate | None
    front: Front | None


def concluded(record: Record) -> Conclusion:
    """Return what a run comes to."""
    goal, standings = record.goal, Standings(record)
    if goal.statistics:
        from distevo.uncertainty.verdicts import estimated_trials

        judged = [Estimate(trial, trial.value or 0.0, *rest) for trial, *rest in estimated_trials(record)]
        return _among(record, judged, tuning.SURE_OF_STATISTICS)
    if record.problem.noisy and standings.front and (members := estimated_front(record)):
        return _among(record, members, tuning.SURE_MARGIN)
    return Conclusion(record, _recommendation(record, standings.best) if standings.best else None, standings.front)


def _among(record: Record, judged: Sequence[Estimate], sure_margin: float) -> Conclusion:
    """Conclude from trials that a model has judged. Those that are surely inside their limits go first."""
    goal, trials = record.goal, list(record.trials)
    for each in judged:
        trials[each.trial.number] = each.trial
    feasible = [each for each in judged if each.trial.feasible]
    pool = [each for each in feasible if each.margin >= sure_margin] or feasible
    front = Front(goal, [each.trial for each in pool], record.findings.reference) if goal.is_a_trade_off else None
    if front:
        winner: Estimate | None = {each.trial: each for each in pool}[front.balanced]
    elif pool:
        winner = min(pool, key=lambda each: goal.sign * each.value + each.error)
    else:
        winner = min(judged, key=lambda each: goal.rank(each.trial), default=None)
    return Conclusion(replace(record, trials=trials), winner, front)


def estimated_front(record: Record) -> list[Estimate]:
    """Return the front of a noisy run by a model of each objective, with the estimates as its trials' values."""
    from distevo.surrogate.features import Features
    from distevo.surrogate.smoothing import smoothed_everywhere

    space, goal = record.space, record.goal
    trials = _informative(record)
    if len(trials) < tuning.FEWEST_SMOOTHED:
        return []
    earlier, latest = trials[: -tuning.MOST_SMOOTHED], trials[-tuning.MOST_SMOOTHED :]
    trials = earlier[:: 1 + 2 * len(earlier) // tuning.MOST_SMOOTHED] + latest
    points = space.encode(vectors_of(trials, space))
    X = Features(space)(points)
    means, errors = np.transpose([smoothed_everywhere(X, each) for each in goal.losses(trials).T], (1, 2, 0))
    margins = np.where([trial.feasible for trial in trials], _margins(X, trials, points[:, space.discrete]), -np.inf)
    rows = np.flatnonzero(margins >= tuning.SURE_MARGIN if margins.max() >= tuning.SURE_MARGIN else margins >= 0)
    rows = rows[np.unique(points[rows], axis=0, return_index=True)[1]]
    found = []
    for row in rows[pareto.front_rows(means[rows] + errors[rows])].tolist():
        values = tuple((means[row] * goal.signs).tolist())
        trial = with_verdict(trials[row], verdict_of(trials[row])._replace(values=values))
        found.append(Estimate(trial, values[0], float(errors[row, 0]), float(margins[row])))
    return found


def _recommendation(record: Record, best: Trial) -> Estimate:
    """Choose the trial to report, given the `best` by measured values.

    Of a study's trials, one whose folder is kept goes first, unless another is surer to meet the constraints.
    """
    assert best.value is not None
    has_hit_target = record.stop and record.stop.reason is Reason.TARGET
    roughness = None if has_hit_target or record.problem.noisy else record.findings.roughness
    if not ((record.problem.noisy or roughness) and best.feasible) or record.goal.is_a_trade_off:
        return Estimate(best, best.value, math.nan if record.problem.noisy else 0.0)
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
    from distevo.surrogate.smoothing import neighbourhood, smoothed

    space, goal = record.space, record.goal
    trials = sorted(_informative(record), key=goal.rank)
    values = goal.sign * np.array([trial.value for trial in trials], dtype=float)
    if len(trials) < tuning.FEWEST_SMOOTHED:
        margin = math.nan if record.problem.noisy and any(trial.constraints for trial in trials) else math.inf
        measured = zip(trials, values.tolist(), strict=True)
        return [Estimate(t, goal.sign * value, math.nan, margin) for t, value in measured if t.feasible]

    by_number = np.argsort([trial.number for trial in trials])  # so that ties in place do not go to the luckiest
    points = space.encode(vectors_of(trials, space))
    is_contested = record.problem.noisy and not trials[-1].feasible  # then the safe designs may lie further out
    share = tuning.CONTESTED_SHARE if is_contested else tuning.SMOOTHED_SHARE
    rows, X = neighbourhood(space, points[by_number], by_number.argsort(), share)
    rows = by_number[rows]
    near = [trials[row] for row in rows]
    seeds = np.array([seed_of(record.trials, trial.number, record.settings.seed) for trial in near])
    means, errors, _, is_penalty = smoothed(X, values[rows], values, seeds if record.problem.noisy else None)
    margins = _margins(X, near, points[rows][:, space.discrete]) if record.problem.noisy else np.full(len(near), np.inf)
    order = np.lexsort((means / 2 + errors / 2, -np.minimum(margins, tuning.SURE_MARGIN), is_penalty))
    means = goal.sign * means.clip(values.min(), None)  # no estimate is better than the luckiest value
    found = [
        Estimate(near[row], *np.array([means, tuning.ERROR_OF_FUN * errors, margins])[:, row].tolist()) for row in order
    ]
    margin = math.nan if record.problem.noisy else math.inf
    found = [each for each in found if each.trial.feasible]
    return found or [Estimate(trials[0], goal.sign * float(values[0]), math.nan, margin)]


def _repeats_exactly(record: Record) -> bool:
    """Return whether designs have been evaluated again, and have always given the same, as a rough objective does."""
    results = [(packed_vector(t), t.value, t.constraints) for t in record.trials if t.value is not None]
    return len({vector for vector, *_ in results}) == len(set(results)) < len(results)


def _informative(record: Record) -> list[Trial]:
    """Return the trials that can win. Exact repeats are left out, or a model would conclude that there is no noise."""
    trials = list(filter(can_win, record.trials))
    if not _repeats_exactly(record):
        return trials
    return sorted({packed_vector(trial): trial for trial in reversed(trials)}.values(), key=lambda trial: trial.number)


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
    """Return whether equal settings have always given an equal excess, and were tried often enough to show that."""
    distinct = len(np.unique(np.column_stack([settings, np.zeros(len(excess))]), axis=0))
    is_repeated = len(excess) - distinct >= tuning.FEWEST_SMOOTHED / 2
    return is_repeated and distinct == len(np.unique(np.column_stack([settings, excess]), axis=0))
