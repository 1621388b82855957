"""Points spread evenly over the allowed region, however small a part of the cube it is."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from distevo import tuning
from distevo.algorithms.allowed import finding
from distevo.algorithms.allowed.region import Region
from distevo.problem.rules import Rules
from distevo.support.arrays import Array


class SampledRegion(Region):
    """A region of which some points are known. Rules that allow none are refused."""

    def __init__(self, rules: Rules, starts: Sequence[Array] = ()) -> None:
        """`starts` are vectors that are known to be allowed."""
        super().__init__(rules)
        space, size = self.space, tuning.WALKERS
        rng = np.random.default_rng(0)  # the verdict must not depend on a run's seed
        known = finding.drawn(self, size, rng)
        self._is_roomy = len(known) >= size / tuning.DRAWS_PER_SAMPLE
        tries = 2 * size * tuning.DRAWS_PER_SAMPLE // (1 + space.dimension // 10)
        known = np.vstack([known, finding.drawn(self, size if self._is_roomy else tries, rng)])
        if len(known) <= space.dimension and not self._is_roomy:
            nearest = finding.sought(self, rng)
            known = np.vstack([known, nearest, *map(space.encode, starts)])
            known = known[self.contains(known)]
            if not len(known):
                raise finding.impossible(self, nearest[0])
        self._box = np.maximum(1, np.abs(known).max(axis=0))  # an unbounded variable may have had to leave the cube
        self._walkers = known[:size] if self._is_roomy or len(known) >= size else self._spread(known, rng)
        rounded = [space.rounded(vector) for vector in space.decode(self._walkers)]
        if not rules.allow(np.array([*rounded, *starts])).any():
            raise finding.impossible(self, self._walkers[0])

    def sample(self, count: int, rng: Generator) -> Array:
        found = finding.drawn(self, count * tuning.DRAWS_PER_SAMPLE * self._is_roomy + 1, rng)[:count]
        if len(found) == count:
            return found
        rows = np.resize(rng.permutation(len(self._walkers)), count - len(found))
        return np.vstack([found, self._walked(self._walkers[rows], self._walkers, tuning.SAMPLE_STEPS, rng)])

    def filled(self, points: Array, rng: Generator) -> Array:
        """A design whose forbidden points are replaced."""
        points, is_forbidden = points.copy(), ~self.contains(points)
        points[is_forbidden] = self.sample(int(is_forbidden.sum()), rng)
        return points

    def _spread(self, known: Array, rng: Generator) -> Array:
        """Projected points lie on edges, where nearly every direction leads out. So they first move inwards."""
        walkers = np.resize(known, (tuning.WALKERS, known.shape[1]))
        inwards = walkers + rng.random((len(walkers), 1)) * (known.mean(axis=0) - walkers)
        walkers = self.retreated(inwards, walkers, rng)
        for _ in range(min(tuning.MOST_SPREADING_STEPS, tuning.SPREADING_STEPS * self.space.dimension)):
            walkers = self._walked(walkers, walkers, 1, rng)
        return walkers

    def _walked(self, points: Array, guides: Array, steps: int, rng: Generator) -> Array:
        """Slice sampling along lines: a difference of two guides, which follows a thin region, or else an axis.

        Karamanis and Beutler, "Ensemble Slice Sampling".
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
