"""A DE whose children are bred for a few generations on the surrogates, before the best of them is evaluated."""

from collections import deque
from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from distevo import tuning
from distevo.algorithms import candidates, inheritance, restarts
from distevo.algorithms.first_sample import FirstSample, is_enough
from distevo.algorithms.fronts.screening import FrontScreen
from distevo.algorithms.search import UNBRED, Child, Context, Search
from distevo.problem.goal import NO_SCORE, Score, better
from distevo.problem.record import Checkpoint
from distevo.support.arrays import Array


class FrontSearch(Search):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._screen, self._first_sample = FrontScreen(context), FirstSample(context)
        self._offspring: deque[Array] = deque()  # bred, and not yet asked for
        self._best = NO_SCORE  # by the first objective
        self._told = self._head_start = 0

    def checkpoint(self) -> Checkpoint | None:
        return self._screen.checkpoint

    def think_ahead(self) -> None:
        if self._offspring:
            return
        first, size = self._sizes()
        sampled, known = self.asked + self._head_start, len(self._screen.archive)
        if is_enough(sampled, known, first, self.context.space.dimension):
            self._offspring.extend(self._breed(min(size, known)))
        else:
            self._offspring.append(self._first_sample.point(sampled, first, self.asked) * tuning.X_SHRINK)

    def inherit(self, points: Array, scores: Sequence[Score]) -> None:
        first, size = self._sizes()
        rows = inheritance.spread_best(points, scores, self._screen.capacity(first), noisy=False)
        for row in inheritance.failures(scores) + rows[::-1]:
            self._screen.add(points[row], scores[row], size)
            self._best = better(self._best, scores[row])
        self._head_start += len(rows)
        self._offspring.clear()

    def observe(self, points: Array, scores: Sequence[Score]) -> None:
        self._screen.observe(points, scores)

    def _restore(self, checkpoint: Checkpoint) -> None:
        self._screen.restore(checkpoint)

    def _propose(self) -> Child:
        if not self._thinking:
            return Child(UNBRED)
        self.think_ahead()
        return Child(self._offspring.popleft())

    def _absorb(self, child: Child, score: Score) -> None:
        self._told += 1
        self._best = better(self._best, score)
        size, archive = self._sizes().now, self._screen.archive
        self._screen.add(child.point, score, size)
        if self._told % tuning.SHORTEST_GENERATION == 0 and len(archive):
            self._measure(archive.points[archive.ranking()[:size]], self._best, violations=0)

    def _sizes(self) -> restarts.Sizes:
        first, now = restarts.population_sizes(self.context, 0, 0, self._told)
        return restarts.Sizes(max(5, int(first * tuning.X_FIRST)), tuning.X_SIZE or max(8, int(now * tuning.X_NOW)))

    def _breed(self, size: int) -> Array:
        screen, archive, rng = self._screen, self._screen.archive, self.context.rng("front", self.asked)
        spread = archive.points[archive.ranking()[: max(2 * size, len(archive.front()))]]
        if not screen.refit_if_due(self.asked):
            return self._children(spread, max(size, len(spread) // 2), tuning.MOST_BRED_AT_ONCE, rng)
        if screen.focus:
            t = (archive.added - tuning.X_FROM) % tuning.X_HOLD / tuning.X_HOLD
            size = int(25 - 18 * t)
        judge = screen.judge(self.pending)
        n = tuning.BROOD
        aimed = archive.points[screen.aimed_rows()[: 2 * size]]
        wide = 1 if screen.focus else int(n * tuning.X_WIDE)
        brood = np.vstack(
            [
                self._children(aimed, size, n - wide, rng),
                self._children(rng.permutation(spread), len(spread), wide, rng),
            ]
        )
        pool, demerits = brood, judge(brood)
        for _ in range(1, tuning.X_BR if screen.focus and tuning.X_BR else tuning.BROODS):
            kept = np.lexsort(demerits)[: 2 * tuning.X_TOP]
            brood = self._children(pool[kept], tuning.X_TOP, n, rng)
            pool, demerits = np.vstack([pool[kept], brood]), np.hstack([demerits[:, kept], judge(brood)])
        ranked = pool[np.lexsort(demerits)]
        return next((point for point in ranked if self.context.is_new(point)), ranked[0])[None]

    def _children(self, elite: Array, size: int, count: int, rng: Generator) -> Array:
        space, size = self.context.space, min(size, len(elite))
        bred = candidates.breed(
            elite, np.arange(len(elite), dtype=float), size, count, space, None, rng, tuning.CLIPPED_SHARE
        )
        if k := int(tuning.X_GAUSS * count):
            sig = np.exp(rng.uniform(*np.log(tuning.X_SIG), (k, 1)))
            bred[-k:] = (
                elite[rng.integers(max(1, size // 3), size=k)] + sig * rng.normal(size=(k, space.dimension))
            ).clip(space.lower, space.upper)
        if region := self.context.region:
            bred = region.retreated(bred, elite[rng.integers(size, size=count)], rng)
        return space.snap(bred)
