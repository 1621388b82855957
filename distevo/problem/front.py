"""A run's front so far, and the hypervolume by which its progress is told."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from distevo.problem import pareto
from distevo.problem.goal import Goal
from distevo.problem.trial import Trial
from distevo.support.arrays import Array

FIRST_RESULTS = 20  # to come in, which set the reference point. It only moves out, so the hypervolume never falls
MARGIN = 0.1  # of their range, by which it lies beyond their worst


class Front:
    def __init__(self, goal: Goal, fixed_reference: list[float] | None = None) -> None:
        """A run stores its `fixed_reference`, since its trials do not show the order in which they came in."""
        self.fixed_reference = fixed_reference
        self._goal, self._losses = goal, pareto.GrowingFront(len(goal.objectives))
        self._trials: dict[int, Trial] = {}  # that have ever been members
        self._first: list[Trial] = []
        self._hypervolume: float | None = None

    @classmethod
    def of(cls, goal: Goal, trials: Sequence[Trial], fixed_reference: list[float] | None = None) -> Self:
        """As if all were added, and far sooner."""
        front = cls(goal, fixed_reference)
        feasible = [trial for trial in trials if trial.value is not None and trial.feasible]
        members = goal.front(feasible)
        front._first, front._trials = feasible[:FIRST_RESULTS], {trial.number: trial for trial in members}
        front._losses.begin_with(goal.losses(members), [trial.number for trial in members])
        return front

    def __len__(self) -> int:
        return len(self._losses)

    def add(self, trial: Trial) -> None:
        """One that is feasible."""
        if self.fixed_reference is None:
            self._first.append(trial)
            self._hypervolume = None
            if len(self._first) == FIRST_RESULTS:
                self.fixed_reference = self.reference.tolist()
        if self._losses.add(self._goal.losses([trial])[0], trial.number):
            self._trials[trial.number], self._hypervolume = trial, None

    @property
    def members(self) -> list[Trial]:
        """From the best in the first objective to the worst."""
        order = np.lexsort(self._losses.losses.T[::-1])
        return [self._trials[number] for number in self._losses.numbers[order].tolist()]

    @property
    def balanced(self) -> Trial:
        members = self.members
        return members[pareto.balanced_row(self._goal.losses(members))]

    @property
    def reference(self) -> Array:
        """As losses: the corner from which the hypervolume is measured."""
        if self.fixed_reference is not None:
            return np.array(self.fixed_reference)
        first = self._goal.losses(self._first)
        with np.errstate(over="ignore"):
            margin = MARGIN * 2 * pareto.Scale.of(first).half_span if len(first) > 1 else 0
            return np.asarray(np.nan_to_num(first.max(axis=0) + margin))

    @property
    def hypervolume(self) -> float:
        """In the objectives' own units."""
        if self._hypervolume is None:
            self._hypervolume = pareto.hypervolume(self._losses.losses, self.reference) if self else 0.0
        return self._hypervolume

    def __str__(self) -> str:
        return f"front of {len(self):,}, hypervolume {self.hypervolume:.6g}"
