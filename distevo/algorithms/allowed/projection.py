"""The nearest allowed point, by Newton's method: each step is the shortest that meets the linearised rules."""

import numpy as np

from distevo import tuning
from distevo.algorithms.allowed.region import Region
from distevo.support.arrays import Array, Indices

LEAST_MARGIN = 1e-14  # in the cube. A point exactly on the edge would be outside as often as not


def projected(region: Region, point: Array, axes: Indices) -> Array | None:
    """Only the `axes` move. None if no allowed point was reached."""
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
    """The shortest s with normals @ s <= room. Lawson and Hanson, "Solving Least Squares Problems", chapter 23."""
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
