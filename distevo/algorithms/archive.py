"""The archive holds the results that a search remembers. It is bounded, so an ask costs no more as a run grows."""

import copy
from collections import deque
from typing import Self

import numpy as np

from distevo import tuning
from distevo.problem import pareto
from distevo.problem.goal import NO_SCORE, Score
from distevo.support.arrays import Array, Indices, Mask


class Archive:
    """An `Archive` stores the best and the latest results as rows, and keeps the points that failed apart from them."""

    def __init__(self, dimension: int, objectives: int = 1) -> None:
        self.failures: deque[Array] = deque(maxlen=tuning.FAILURES_KEPT)
        self.added = 0
        self._rows = np.empty((64, 1 + objectives + dimension))  # violation, losses, point
        self._objectives = objectives
        self._constraints: list[tuple[float, ...]] = []
        self._ranking: Indices | None = None
        self._front: Indices | None = None

    def __len__(self) -> int:
        return len(self._constraints)

    @property
    def violations(self) -> Array:
        return self._rows[: len(self), 0]

    @property
    def values(self) -> Array:
        return self._rows[: len(self), 1]

    @property
    def losses(self) -> Array:
        """Return a column for each objective. The first column is `values`."""
        return self._rows[: len(self), 1 : 1 + self._objectives]

    @property
    def points(self) -> Array:
        return self._rows[: len(self), 1 + self._objectives :]

    def constraints(self, rows: Indices) -> Array:
        """Return the constraint values of these rows, with a column for each constraint.

        An objective that stops at a broken constraint may give fewer, and the rest are NaN. If it varies their number
        in any other way, only the total violation can be modelled, and that is the one column.
        """
        chosen = [self._constraints[row] for row in rows.tolist()]
        counts = set(map(len, chosen))
        if len(counts) == 1:
            return np.array(chosen)
        if np.isfinite(self.values[rows]).all():
            return self.violations[rows, None]
        return np.array([given + (np.nan,) * (max(counts) - len(given)) for given in chosen])

    def ranking(self) -> Indices:
        """Return the rows from best to worst. Among equals the newer goes first, so a search can cross a plateau."""
        if self._ranking is None and self._objectives > 1:
            self._ranking = len(self) - 1 - pareto.ranking(self.violations[::-1], self.losses[::-1])
        elif self._ranking is None:
            self._ranking = len(self) - 1 - np.lexsort((self.values[::-1], self.violations[::-1]))
        return self._ranking

    def front(self) -> Indices:
        """Return the rows of the Pareto front: those that are feasible, and that no other dominates."""
        if self._front is None:
            feasible = np.flatnonzero(self.violations == 0)
            self._front = feasible[pareto.front_rows(self.losses[feasible])]
        return self._front

    def penalties(self) -> Mask:
        """Mark the values that lie beyond a huge gap above the others, as when an objective returns 1e30 to fail."""
        front = self.front() if self._objectives > 1 else np.empty(0, dtype=np.intp)
        return np.asarray(np.any([_penalties(values, values[front]) for values in self.losses.T], axis=0))

    def joined(self, other: Self) -> Self:
        """Return an archive with the rows of both. It is for reading only."""
        both = copy.copy(self)
        both._rows = np.concatenate([self._rows[: len(self)], other._rows[: len(other)]])  # noqa: SLF001
        both._constraints = self._constraints + other._constraints  # noqa: SLF001
        both._ranking = both._front = None  # noqa: SLF001
        return both

    def add(self, point: Array, score: Score, keep: int) -> None:
        """Store a result. When old ones are dropped, at least the best `keep` stay, and as many of the latest."""
        self.added += 1
        if score is NO_SCORE:
            self.failures.append(point)
            return
        if len(self) >= 3 * keep:
            self.retain(np.union1d(self.ranking()[:keep], np.arange(len(self) - keep, len(self))))
        if len(self) == len(self._rows):
            self._rows = np.concatenate([self._rows, np.empty_like(self._rows)])
        row = self._rows[len(self)]
        row[0], row[1 : 1 + self._objectives], row[1 + self._objectives :] = score.violation, score.values, point
        self._constraints.append(score.constraints)
        self._ranking = self._front = None

    def retain(self, rows: Indices) -> None:
        self._rows[: len(rows)] = self._rows[rows]
        self._constraints = [self._constraints[row] for row in rows.tolist()]
        self._ranking = self._front = None

    def score(self, row: int) -> Score:
        """Return a row's score, with the first objective's value alone."""
        return Score(float(self.violations[row]), float(self.values[row]), self._constraints[row])


def _penalties(values: Array, on_front: Array) -> Mask:
    """Mark the penalties among one objective's values.

    The gap must be in the front's upper half, since an end that has converged is as far below all the rest.
    """
    has_value = np.isfinite(values)
    heights = np.zeros(len(values))
    heights[has_value] = values[has_value] / 2 - values.min() / 2  # halved, or it could overflow
    steps = np.sort(heights[has_value])[tuning.FEWEST_RESULTS - 1 :]  # enough for a fit always remain
    if len(levels := np.unique(on_front)):
        steps = steps[steps >= levels[(len(levels) - 1) // 2] / 2 - values.min() / 2]
    below, above = steps[:-1], steps[1:]
    below_gaps = below[(above / tuning.PENALTY_GAP > below) & (below > 0)]
    return np.asarray(heights > (below_gaps[-1] if len(below_gaps) else np.inf))
