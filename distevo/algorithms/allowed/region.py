"""The rules, as a search sees them. Points are rows in the cube, and k counts the rules' inequalities."""

import numpy as np
from numpy.random import Generator

from distevo import tuning
from distevo.problem.rules import Rules
from distevo.support.arrays import Array, Indices, Mask

DIFFERENCE_STEP = 1e-7  # in the cube


class Region:
    def __init__(self, rules: Rules) -> None:
        self.rules, self.space = rules, rules.space

    def contains(self, points: Array) -> Mask:
        return self.rules.allow(self.space.decode(points))

    def linearised(self, point: Array, axes: Indices) -> tuple[Array, Array]:
        """(k,) excesses, and (k, axes) slopes. Differences are taken towards the middle, to stay within the bounds."""
        point = np.clip(point, self.space.lower, self.space.upper)
        steps = np.maximum(self.space.steps, DIFFERENCE_STEP)[axes] * np.where(point[axes] > 0, -1, 1)
        probes = np.tile(point, (1 + len(axes), 1))
        probes[1 + np.arange(len(axes)), axes] += steps
        excesses = self.rules.inequalities(self.space.decode(probes))
        return excesses[0], (excesses[1:] - excesses[0]).T / steps

    def retreated(self, points: Array, anchors: Array, rng: Generator) -> Array:
        """Each forbidden point is drawn towards its anchor, which is allowed, and at worst ends there."""
        points, rows = points.copy(), np.arange(len(points))
        for _ in range(tuning.RETREATS):
            rows = rows[~self.contains(points[rows])]
            if not len(rows):
                return points
            points[rows] += rng.random((len(rows), 1)) * (anchors[rows] - points[rows])
        rows = rows[~self.contains(points[rows])]
        points[rows] = anchors[rows]
        return points
