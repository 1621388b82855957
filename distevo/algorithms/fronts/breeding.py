"""Candidates for a front. They are bred for a few generations on the models, which costs no evaluation."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from distevo import tuning
from distevo.algorithms import candidates
from distevo.algorithms.search import Context
from distevo.support.arrays import Array
from distevo.surrogate.numerics import squared_norms

Judge = Callable[[Array], Array]  # from candidates to keys for `np.lexsort`


class Breeder:
    """Lives for one ask. Points are rows in the cube, and those that are given are sorted, the best first."""

    def __init__(self, context: Context, rng: Generator) -> None:
        self._context, self._space, self._rng = context, context.space, rng

    def children(self, elite: Array, size: int, count: int) -> Array:
        """Of DE. The first `size` of the elite are its population."""
        size, ranks = min(size, len(elite)), np.arange(len(elite), dtype=float)
        bred = candidates.breed(elite, ranks, size, count, self._space, None, self._rng, tuning.CLIPPED_SHARE)
        return self._allowed(bred, elite[:size])

    def wide(self, aimed: Array, spread: Array, size: int, judge: Judge) -> Array:
        """The best first. Their ancestors are the points that are best for the aim, and some from all the front."""
        strangers = int(tuning.BROOD * tuning.SPREAD_SHARE)
        of_the_aim = self.children(aimed, size, tuning.BROOD - strangers)
        pool = np.vstack([of_the_aim, self.children(self._rng.permutation(spread), len(spread), strangers)])
        demerits = judge(pool)
        for _ in range(1, round(tuning.BROODS[self._context.objectives] * self._context.outlook.effort)):
            kept = np.lexsort(demerits)[: 2 * tuning.BROOD_PARENTS]
            brood = self.children(pool[kept], tuning.BROOD_PARENTS, tuning.BROOD)
            pool, demerits = np.vstack([pool[kept], brood]), np.hstack([demerits[:, kept], judge(brood)])
        return np.asarray(pool[np.lexsort(demerits)])

    def local(self, anchor: Array, known: Array, judge: Judge) -> Array:
        """The best first. They are nearer than the anchor's neighbours, so each miss makes the next step shorter."""
        rng, is_real = self._rng, ~self._space.discrete
        distances = np.sqrt(np.sort(squared_norms(known - anchor))[: tuning.LOCAL_NEIGHBOUR + 1])
        radius = distances[-1] * np.exp(rng.uniform(*np.log(tuning.LOCAL_RADII)))

        def ranked(directions: Array) -> Array:
            lengths = radius * rng.uniform(0.5, 1, len(directions))
            steps = directions * (lengths / np.sqrt(squared_norms(directions)))[:, None]
            pool = self._allowed((anchor + steps).clip(self._space.lower, self._space.upper), anchor[None])
            return np.asarray(pool[np.lexsort(judge(pool))])

        first = ranked(rng.normal(size=(2 * tuning.BROOD, len(anchor))) * is_real)
        scatter = rng.normal(0, tuning.LOCAL_SCATTER / np.sqrt(is_real.sum()), (tuning.BROOD, len(anchor))) * is_real
        downhill = (first[: tuning.LOCAL_PARENTS] - anchor).mean(axis=0) / (radius or 1)
        return ranked(downhill + scatter)

    def _allowed(self, points: Array, parents: Array) -> Array:
        if region := self._context.region:
            points = region.retreated(points, parents[self._rng.integers(len(parents), size=len(points))], self._rng)
        return self._space.snap(points)
