"""What the whole search has seen of the box. Of results that lie close together, only the best is kept."""

import numpy as np
from scipy.spatial.distance import cdist

from distevo import tuning
from distevo.algorithms.archive import Archive
from distevo.problem.goal import NO_SCORE, Score
from distevo.support.arrays import Array, Indices


class Atlas(Archive):
    def __init__(self, dimension: int) -> None:
        super().__init__(dimension)
        self.spacing = tuning.ATLAS_SPACING  # it widens when the atlas is full

    def enter(self, point: Array, score: Score) -> None:
        is_near = cdist(point[None], self.points)[0] < self.spacing
        if score is not NO_SCORE and is_near.any():
            if any(self.score(row).rank <= score.rank for row in np.flatnonzero(is_near).tolist()):
                return
            self.retain(np.flatnonzero(~is_near))
        self.add(point, score, keep=tuning.ATLAS_POINTS)
        while len(self) > tuning.ATLAS_POINTS:
            self.spacing *= tuning.ATLAS_WIDENING
            self.retain(spaced(cdist(self.points, self.points), self.ranking(), self.spacing))


def spaced(distances: Array, ranking: Indices, spacing: float) -> Indices:
    """Rows from best to worst, without those that are too near to a better one."""
    is_free, chosen = np.ones(len(distances), dtype=bool), []
    for row in ranking.tolist():
        if is_free[row]:
            chosen.append(row)
            is_free &= distances[row] >= spacing
    return np.array(chosen)
