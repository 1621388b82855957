"""This module spreads points evenly over the allowed region, however small a part of the cube that is."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from distevo import tuning
from distevo.algorithms.allowed import finding
from distevo.algorithms.allowed.region import Region
from distevo.problem.rules import Rules
from distevo.support.arrays import Array


class SampledRegion(Region):
    """A `SampledRegion` knows some allowed points, from which it can draw more. It refuses rules that allow none."""

    def __init__(self, rules: Rules, starts: Sequence[Array] = ()) -> None:
        """`starts` are vectors that are known to be allowed."""
        super().__init__(rules)
        rng = np.random.default_rng(0)  # the verdict must not depend on a run's seed
        drawn = finding.drawn(self, tuning.WALKERS, rng)
        self._is_roomy = len(drawn) >= tuning.WALKERS / tuning.DRAWS_PER_SAMPLE
        known = drawn if self._is_roomy else self._hard_to_find(starts, rng)
        reach = np.abs(known).max(axis=0)
        self._box = np.where(reach > 1, reach + 1, 1)  # an unbounded variable may have had to leave the cube
        self._walkers = known if self._is_roomy else self._spread(known, rng)
        rounded = [self.space.rounded(vector) for vector in self.space.decode(self._walkers)]
        if not rules.allow(np.array([*rounded, *starts])).any():
            raise finding.impossible(self, self._walkers[0])

    def sample(self, count: int, rng: Generator) -> Array:
        tries = count * tuning.DRAWS_PER_SAMPLE if self._is_roomy else 1
        found = finding.drawn(self, max(1, tries), rng)[:count]
        if len(found) == count:
            return found
        rows = np.resize(rng.permutation(len(self._walkers)), count - len(found))
        return np.vstack([found, self._walked(self._walkers[rows], self._walkers, tuning.SAMPLE_STEPS, rng)])

    def filled(self, points: Array, rng: Generator) -> Array:
        """Return a design with each forbidden point replaced by a random allowed one."""
        points, is_forbidden = points.copy(), ~self.contains(points)
        points[is_forbidden] = self.sample(int(is_forbidden.sum()), rng)
        return points

    def _hard_to_find(self, starts: Sequence[Array], rng: Generator) -> Array:
        dimension = self.space.dimension
        drawn = finding.drawn(self, tuning.PATIENT_DRAWS // (1 + dimension // 10), rng)
        if len(drawn) > dimension:
            return drawn
        nearest = finding.sought(self, rng)
        candidates = np.vstack([drawn, nearest, *map(self.space.encode, starts)])
        if not (is_in := self.contains(candidates)).any():
            raise finding.impossible(self, nearest[0])
        return np.asarray(candidates[is_in])

    def _spread(self, known: Array, rng: Generator) -> Array:
        """Return walkers that are spread over the region from the known points.

        Projected points lie on edges, where nearly every direction leads out, so they first move inwards.
        """
        walkers = np.resize(known, (tuning.WALKERS, known.shape[1]))
        inwards = walkers + rng.random((len(walkers), 1)) * (rng.permutation(walkers) - walkers)
        walkers = self.retreated(inwards, walkers, rng)
        for _ in range(min(tuning.MOST_SPREADING_STEPS, tuning.SPREADING_STEPS * self.space.dimension)):
            walkers = self._walked(walkers, walkers, 1, rng)
            walkers[::2] = self.exchanged(walkers[::2], rng)
            walkers = np.roll(walkers, 1, axis=0)
        return walkers

    def _walked(self, points: Array, guides: Array, steps: int, rng: Generator) -> Array:
        """Move the points by slice sampling, as in Karamanis and Beutler, "Ensemble Slice Sampling".

        Each step is along an axis, or along the difference of two guides, which follows a thin region.
        """
        points, count, dimension = points.copy(), len(points), self.space.dimension
        for _ in range(steps):
            differences = np.subtract(*guides[rng.integers(len(guides), size=(2, count))])
            along_axes = self._box * (rng.integers(dimension, size=(count, 1)) == np.arange(dimension))
            directions = 2 * np.where(rng.random((count, 1)) < 0.5, differences, along_axes)
            back = -rng.random(count)
            ahead, rows = back + 1, np.arange(count)
            for _ in range(tuning.RETREATS):
                lengths = rng.uniform(back[rows], ahead[rows])
                moved = points[rows] + lengths[:, None] * directions[rows]
                is_in = (np.abs(moved) <= self._box).all(axis=1) & self.contains(moved)
                points[rows[is_in]] = moved[is_in]
                rows, lengths = rows[~is_in], lengths[~is_in]
                if not len(rows):
                    break
                back[rows], ahead[rows] = np.where(lengths < 0, (lengths, ahead[rows]), (back[rows], lengths))
        return points
