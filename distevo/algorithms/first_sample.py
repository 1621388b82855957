"""The points of a default search before it has a model."""

import numpy as np

from distevo import tuning
from distevo.algorithms.search import Context
from distevo.operators.sampling import latin
from distevo.support.arrays import Array


class FirstSample:
    """A Latin hypercube, and then random points if more are asked for before enough results are in."""

    def __init__(self, context: Context, start: int = 0) -> None:
        self._context = context
        self._position = [start] if start else []  # the first is the same as DE's and BGA's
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
    """Whether breeding can begin, when `sampled` points of `count` have been asked for and `known` results are in."""
    return sampled >= count and known >= min(count // 2 + tuning.BEYOND_HALF, dimension + tuning.SPARE_RESULTS)
