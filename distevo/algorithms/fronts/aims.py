"""Which part of the front to work on."""

from typing import NamedTuple, Self

import numpy as np
from numpy.random import Generator

from distevo import tuning
from distevo.algorithms.archive import Archive
from distevo.problem import pareto
from distevo.support.arrays import Array


class Aim(NamedTuple):
    """A direction from the ideal, in scaled losses."""

    weights: Array
    is_an_end: bool

    @classmethod
    def drawn(cls, objectives: int, rng: Generator) -> Self:
        if rng.random() < tuning.END_SHARE:
            return cls(np.where(np.arange(objectives) == rng.integers(objectives), 1, tuning.END_WEIGHT), True)
        return cls(rng.dirichlet(np.ones(objectives)) + 1e-3, False)

    def distances(self, scaled: Array) -> Array:
        if self.is_an_end:
            return scaled @ self.weights
        return np.asarray((scaled / self.weights).max(axis=1) + 0.05 * scaled.sum(axis=1))


def front_scale(archive: Archive) -> pareto.Scale:
    front = archive.losses[archive.front()]
    if len(front) < tuning.SMALLEST_FRONT:
        best = archive.losses[archive.ranking()[: tuning.SMALLEST_FRONT]]
        return pareto.Scale.of(
            np.nan_to_num(best[np.isfinite(best[:, 0])] if np.isfinite(best).any() else best, posinf=0)
        )
    for _ in range(tuning.TRIMS):
        scaled = pareto.Scale.of(front)(front)
        kept = pareto.front_rows(scaled + tuning.LEAST_TRADE * scaled.sum(axis=1, keepdims=True))
        if len(kept) > 1:
            front = front[kept]
    return pareto.Scale.of(front)
