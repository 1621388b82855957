"""Whether there is a hill between two results. If the objective is one bowl or one straight valley, there never is.

This is the test of Ursem, "Multinational Evolutionary Algorithms".
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from distevo.algorithms.archive import Archive
from distevo.algorithms.search import Context
from distevo.problem.goal import Score
from distevo.support.arrays import Array

MOST_AWAITED, TOLERANCE = 20, 0.01  # tests, and a share of the way. A study may round the point that it writes


class _Test(NamedTuple):
    middle: Array
    tolerance: float
    higher: Score  # of the two ends


class HillTests:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._awaited: deque[_Test] = deque(maxlen=MOST_AWAITED)

    def between(self, archive: Archive, best_row: int, other_row: int) -> Array | None:
        """The point half-way, if it may be evaluated."""
        best, other = archive.points[[best_row, other_row]]
        middle = self._context.space.snap((best + other)[None] / 2)[0]
        if not self._context.is_new(middle):
            return None
        self._awaited.append(_Test(middle, TOLERANCE * np.abs(other - best).max(), archive.score(other_row)))
        return np.asarray(middle)

    def shows_hill(self, point: Array, score: Score) -> bool:
        """Any result may be shown. A test is known by its place, since a replay may put other points in its stead."""
        return any(
            np.abs(point - test.middle).max() <= test.tolerance and score.rank >= test.higher.rank
            for test in self._awaited
        )
