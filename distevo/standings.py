"""The best trial and the Pareto front are decided here, for results, progress lines and kept folders alike.

`Standings` goes by measured values. Where luck has a say, `recommendation` corrects its choice by a model.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distevo import tuning
from distevo.problem import pareto
from distevo.problem.budget import Reason
from distevo.problem.goal import NO_SCORE, Goal
from distevo.problem.record import Record
from distevo.problem.trial import Trial, vectors_of
from distevo.support.arrays import Array

# So many first results set the reference point. It only moves outwards, so the hypervolume never falls.
FIRST_RESULTS = 20
MARGIN = 0.1  # the share of their range by which that point lies beyond their worst


class Standings:
    """The standings follow a run's results as they come in. Of equal trials, the one with the lowest number wins."""

    def __init__(self, record: Record) -> None:
        self._goal = goal = record.goal
        entrants = list(filter(_can_win, record.trials))
        self.leader = min(entrants, key=goal.rank, default=None)  # by feasibility, and then the first objective
        self._place_to_beat = (goal.rank(self.leader), self.leader.number) if self.leader else (NO_SCORE.rank, 0)
        self.front: Front | None = None
        if goal.is_a_trade_off:
            self.front = Front(goal, [trial for trial in entrants if trial.feasible], record.findings.reference)

    def add(self, trial: Trial) -> None:
        """Take account of a trial that has just ended."""
        if not _can_win(trial):
            return
        if (place := (self._goal.rank(trial), trial.number)) < self._place_to_beat:
            self.leader, self._place_to_beat = trial, place
        if self.front is not None and trial.feasible:
            self.front.add(trial)

    @property
    def best(self) -> Trial | None:
        """Return the balanced member of the front, or the leader if there is no front."""
        return self.front.balanced if self.front else self.leader

    @property
    def members(self) -> list[Trial]:
        """Return the trials on the front. A run with one objective has none."""
        return self.front.members if self.front else []


def _can_win(trial: Trial) -> bool:
    return trial.value is not None and not trial.outside


class Front:
    """A front holds the feasible trials that no other dominates, and measures its progress by hypervolume."""

    def __init__(self, goal: Goal, feasible: Sequence[Trial], fixed_reference: list[float] | None) -> None:
        """Start from the feasible trials. The `fixed_reference` is stored, since they do not show their order."""
        members = [feasible[row] for row in pareto.front_rows(goal.losses(feasible))]
        self._goal, self._losses = goal, pareto.GrowingFront(len(goal.objectives))
        self._losses.begin_with(goal.losses(members), [trial.number for trial in members])
        self._trials = {trial.number: trial for trial in members}  # that have ever been members
        self._hypervolume: float | None = None
        self._first: list[Trial] = []
        self.fixed_reference = fixed_reference
        for trial in feasible[:FIRST_RESULTS]:
            self._move_reference(trial)

    def __len__(self) -> int:
        return len(self._losses)

    def add(self, trial: Trial) -> None:
        """Take account of a trial that is feasible."""
        self._move_reference(trial)
        if self._losses.add(self._goal.losses([trial])[0], trial.number):
            self._trials[trial.number], self._hypervolume = trial, None

    @property
    def members(self) -> list[Trial]:
        """Return the members, from the best in the first objective to the worst."""
        order = np.lexsort(self._losses.losses.T[::-1])
        return [self._trials[number] for number in self._losses.numbers[order].tolist()]

    @property
    def balanced(self) -> Trial:
        members = self.members
        return members[pareto.balanced_row(self._goal.losses(members))]

    @property
    def reference(self) -> Array:
        """Return the reference point, as losses. It is the corner from which the hypervolume is measured."""
        if self.fixed_reference is not None:
            return np.array(self.fixed_reference)
        first = self._goal.losses(self._first)
        with np.errstate(over="ignore"):
            margin = MARGIN * 2 * pareto.Scale.of(first).half_span if len(first) > 1 else 0
            return np.asarray(np.nan_to_num(first.max(axis=0) + margin))

    @property
    def hypervolume(self) -> float:
        """Return the volume that the front dominates, in the objectives' own units."""
        if self._hypervolume is None:
            self._hypervolume = pareto.hypervolume(self._losses.losses, self.reference) if self else 0.0
        return self._hypervolume

    def __str__(self) -> str:
        return f"front of {len(self):,}, hypervolume {self.hypervolume:.6g}"

    def _move_reference(self, trial: Trial) -> None:
        if self.fixed_reference is None:
            self._first.append(trial)
            self._hypervolume = None
            if len(self._first) == FIRST_RESULTS:
                self.fixed_reference = self.reference.tolist()


class Estimate(NamedTuple):
    """An estimate says how a trial would have done without its luck."""

    trial: Trial
    value: float
    margin: float = math.inf  # the standard errors by which it meets its closest limit. NaN if that cannot be told

    @property
    def is_feasible(self) -> bool:
        """Return whether the trial met the constraints, and is not expected to break them."""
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
    roughness = None if has_hit_target or record.problem.noisy else record.findings.roughness
    if not ((record.problem.noisy or roughness) and best.feasible):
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
        margin = math.nan if record.problem.noisy and any(trial.constraints for trial in trials) else math.inf
        measured = zip(trials, values.tolist(), strict=True)
        return [Estimate(t, goal.sign * value, margin) for t, value in measured if t.feasible]

    by_number = np.argsort([trial.number for trial in trials])  # so that ties in place do not go to the luckiest
    points = space.encode(vectors_of(trials, space))
    is_contested = record.problem.noisy and not trials[-1].feasible  # then the safe designs may lie further out
    share = tuning.CONTESTED_SHARE if is_contested else tuning.SMOOTHED_SHARE
    rows, X = neighbourhood(space, points[by_number], by_number.argsort(), share)
    rows = by_number[rows]
    near = [trials[row] for row in rows]
    means, errors, _, is_penalty = smoothed(X, values[rows], values)
    margins = _margins(X, near, points[rows][:, space.discrete]) if record.problem.noisy else np.full(len(near), np.inf)
    order = np.lexsort((means / 2 + errors / 2, -np.minimum(margins, tuning.SURE_MARGIN), is_penalty))
    means = goal.sign * means.clip(values.min(), None)  # no estimate is better than the luckiest value
    found = [Estimate(near[row], float(means[row]), float(margins[row])) for row in order if near[row].feasible]
    return found or [Estimate(trials[0], goal.sign * float(values[0]), math.nan if record.problem.noisy else math.inf)]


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
