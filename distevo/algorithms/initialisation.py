"""These functions choose, among the results that a search inherits, those that it starts from."""

from collections.abc import Sequence

import numpy as np

from distevo import tuning
from distevo.algorithms.search import score_columns
from distevo.problem import pareto
from distevo.problem.goal import NO_SCORE, Score
from distevo.support.arrays import Array


def spread_best(points: Array, scores: Sequence[Score], count: int, noisy: bool) -> list[int]:
    """Return the rows of up to `count` of the best results, from best to worst, of which no two are close.

    An earlier search has left a crowd at its optimum. A population of those would have converged before it began.
    """
    violations, losses = score_columns(scores, objectives=1 + max(len(score.further_values) for score in scores))
    rows = pareto.ranking(violations, losses) if losses.shape[1] > 1 else np.lexsort((losses[:, 0], violations))
    rows = rows[np.isfinite(violations[rows])]
    if noisy:  # repeats are worth having, and the model sorts out the luck
        return list(rows[:count])
    cells = np.floor(points[rows] / tuning.INHERITED_SPACING)
    rows = rows[np.sort(np.unique(cells, axis=0, return_index=True)[1])][: 4 * count]  # quickly, and nearly right
    chosen: list[int] = []
    while len(rows) and len(chosen) < count:
        chosen.append(rows[0])
        rows = rows[np.abs(points[rows] - points[rows[0]]).max(axis=1) >= tuning.INHERITED_SPACING]
    return chosen


def failures(scores: Sequence[Score]) -> list[int]:
    """Return the rows of the latest failures, as many as an archive keeps."""
    return [row for row, score in enumerate(scores) if score is NO_SCORE][-tuning.FAILURES_KEPT :]
