"""A search starts from a first sample of its own, or from the best of the results that it inherits."""

from collections.abc import Sequence

import numpy as np

from distevo import tuning
from distevo.algorithms.search import Context, score_columns
from distevo.operators.sampling import latin
from distevo.problem import pareto
from distevo.problem.goal import NO_SCORE, Score
from distevo.support.arrays import Array


class FirstSample:
    """A `FirstSample` gives a Latin hypercube, and then random points until there are enough results to breed."""

    def __init__(self, context: Context, restarts: int = 0) -> None:
        self._context = context
        self._position = [restarts] if restarts else []  # the first is the same as DE's and BGA's
        self._design: Array | None = None

    def point(self, index: int, count: int, asked: int) -> Array:
        context, dimension = self._context, self._context.space.dimension
        if self._design is None:
            design = latin(count, dimension, context.rng("first population", *self._position))
            self._design = context.allowed_design(design, *self._position)
        if index < len(self._design):
            return np.asarray(self._design[index])
        rng = context.rng("sample", asked)
        return np.asarray(context.region.sample(1, rng)[0]) if context.region else rng.uniform(-1, 1, dimension)


def is_enough(sampled: int, known: int, count: int, dimension: int) -> bool:
    """Return whether breeding can begin, when `sampled` of `count` points are asked for and `known` results are in."""
    return sampled >= count and known >= min(count // 2 + tuning.BEYOND_HALF, dimension + tuning.SPARE_RESULTS)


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
