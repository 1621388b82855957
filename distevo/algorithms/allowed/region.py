"""A search sees the rules as a region of the cube, into which it can move a forbidden point.

Points are rows in the cube, and k counts the rules' inequalities.
"""

import numpy as np
from numpy.random import Generator

from distevo import tuning
from distevo.problem.rules import Rules
from distevo.support.arrays import Array, Indices, Mask

DIFFERENCE_STEP = 1e-7  # in the cube
LEAST_MARGIN = 1e-14  # in the cube. A point exactly on the edge would be outside as often as not


class Region:
    """A `Region` is the part of the cube that the rules allow."""

    def __init__(self, rules: Rules) -> None:
        self.rules, self.space = rules, rules.space

    def contains(self, points: Array) -> Mask:
        return self.rules.allow(self.space.decode(points))

    def linearised(self, point: Array, axes: Indices) -> tuple[Array, Array]:
        """Return the rules' excesses (k,) at a point, and their slopes (k, axes).

        Differences are taken towards the middle, to stay within the bounds.
        """
        point = np.clip(point, self.space.lower, self.space.upper)
        steps = np.maximum(self.space.steps, DIFFERENCE_STEP)[axes] * np.where(point[axes] > 0, -1, 1)
        probes = np.tile(point, (1 + len(axes), 1))
        probes[1 + np.arange(len(axes)), axes] += steps
        excesses = self.rules.inequalities(self.space.decode(probes))
        return excesses[0], (excesses[1:] - excesses[0]).T / steps

    def retreated(self, points: Array, anchors: Array, rng: Generator) -> Array:
        """Return the points with each forbidden one drawn towards its allowed anchor, where at worst it ends."""
        points, rows = points.copy(), np.arange(len(points))
        for _ in range(tuning.RETREATS):
            rows = rows[~self.contains(points[rows])]
            if not len(rows):
                return points
            points[rows] += rng.random((len(rows), 1)) * (anchors[rows] - points[rows])
        rows = rows[~self.contains(points[rows])]
        points[rows] = anchors[rows]
        return points

    def exchanged(self, points: Array, rng: Generator) -> Array:
        """Return the points with two variables' places in their ranges exchanged, where that is allowed.

        This crosses between the pieces of a region such as "at most three ingredients", which no short step does.
        """
        full, rows = self.rules.full_space, np.arange(len(points))
        places, (one, other) = (
            full.encode(self.space.decode(points)),
            rng.integers(full.dimension, size=(2, len(points))),
        )
        places[rows, one], places[rows, other] = places[rows, other], places[rows, one]
        exchanged = self.space.encode(full.decode(places.clip(full.lower, full.upper)))
        return np.where(self.contains(exchanged)[:, None], exchanged, points)


def projected(region: Region, point: Array, axes: Indices) -> Array | None:
    """Return the nearest allowed point that differs only along `axes`, or None if none was reached.

    This is Newton's method: each step is the shortest that meets the linearised rules.
    """
    space, point = region.space, point.copy()
    lower, upper = space.lower[axes], space.upper[axes]
    for attempt in range(tuning.PROJECTION_STEPS):
        if region.contains(point[None])[0]:
            return point
        point = space.snap(point)
        excesses, slopes = region.linearised(point, axes)
        lengths = np.linalg.norm(slopes, axis=1)
        normals = slopes[lengths > 0] / lengths[lengths > 0, None]
        # Steps round the point off, and may need a margin as wide as they are.
        rounding = np.abs(normals) @ space.steps[axes] * attempt / (2 * tuning.PROJECTION_STEPS)
        room = -excesses[lengths > 0] / lengths[lengths > 0] - rounding - LEAST_MARGIN * 2**attempt
        box = np.eye(len(axes))
        room = np.concatenate([room, upper - point[axes], point[axes] - lower])
        if (step := _least_distance(np.vstack([normals, box, -box]), room)) is None:
            return None
        point[axes] = np.clip(point[axes] + step, lower, upper)
    return None


def _least_distance(normals: Array, room: Array) -> Array | None:
    """Return the shortest s with normals @ s <= room, or None if none is found.

    The method is in Lawson and Hanson, "Solving Least Squares Problems", chapter 23.
    """
    from scipy.optimize import nnls  # slow to import

    scale = -room.min(initial=0)
    if not scale > 0:
        return None
    is_near = room < tuning.PROJECTION_REACH * scale
    E = -np.vstack([normals[is_near].T, room[is_near] / scale])
    f = np.eye(len(E))[-1]
    try:
        residual = E @ nnls(E, f)[0] - f
    except (RuntimeError, np.linalg.LinAlgError):
        return None
    return None if residual[-1] > -1e-10 else np.asarray(-scale * residual[:-1] / residual[-1])
