"""A hill test tells whether there is a hill between two results. In one bowl or straight valley there never is.

This is the test of Ursem, "Multinational Evolutionary Algorithms".
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from distevo.algorithms.archive import Archive
from distevo.algorithms.search import Context
from distevo.problem.goal import Score
from distevo.support.arrays import Array

MOST_AWAITED, TOLERANCE = 20, 0.01  # tests remembered, and the share of the way by which a study may round a point


class _Test(NamedTuple):
    """A `_Test` is a midpoint that was proposed, with the score that it must beat to show no hill."""

    middle: Array
    tolerance: float
    higher: Score  # of the two ends


class HillTests:
    """`HillTests` proposes the midpoints of pairs of results, and recognises their results when they come."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._awaited: deque[_Test] = deque(maxlen=MOST_AWAITED)

    def between(self, archive: Archive, best_row: int, other_row: int) -> Array | None:
        """Begin a test and return the point half-way between two rows, or None if it may not be evaluated."""
        best, other = archive.points[[best_row, other_row]]
        middle = self._context.space.snap((best + other)[None] / 2)[0]
        if not self._context.is_new(middle):
            return None
        self._awaited.append(_Test(middle, TOLERANCE * np.abs(other - best).max(), archive.score(other_row)))
        return np.asarray(middle)

    def shows_hill(self, point: Array, score: Score) -> bool:
        """Return whether a result is that of a test, and is no better than the worse of the test's two ends.

        Any result may be passed. A test is known by its position, since a replay may put other points in its place.
        """
        return any(
            np.abs(point - test.middle).max() <= test.tolerance and score.rank >= test.higher.rank
            for test in self._awaited
        )
