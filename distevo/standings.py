"""The best trial and the Pareto front by measured values, for results, progress lines and kept folders alike."""

from collections.abc import Sequence

import numpy as np

from distevo.problem import pareto
from distevo.problem.goal import NO_SCORE, Goal
from distevo.problem.record import Record
from distevo.problem.trial import Trial
from distevo.support.arrays import Array

# So many first results set the reference point. It only moves outwards, so the hypervolume never falls.
FIRST_RESULTS = 20
MARGIN = 0.1  # the share of their range by which that point lies beyond their worst


class Standings:
    """The standings follow a run's results as they come in. Of equal trials, the one with the lowest number wins."""

    def __init__(self, record: Record) -> None:
        self._goal = goal = record.goal
        entrants = list(filter(can_win, record.trials))
        self.leader = min(entrants, key=goal.rank, default=None)  # by feasibility, and then the first objective
        self._place_to_beat = (goal.rank(self.leader), self.leader.number) if self.leader else (NO_SCORE.rank, 0)
        self.front: Front | None = None
        if goal.is_a_trade_off:
            self.front = Front(goal, [trial for trial in entrants if trial.feasible], record.findings.reference)

    def add(self, trial: Trial) -> None:
        """Take account of a trial that has just ended."""
        if not can_win(trial):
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


def can_win(trial: Trial) -> bool:
    """Return whether a trial has a value, and lies inside the space and its rules."""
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
