"""These functions keep a search from wasting evaluations on a minimum in a corner of the box.

The model's favourite is then a point that is known, and its next favourites differ from that in their last digits.
Distances here are the largest difference on any axis of the cube.
"""

import numpy as np
from scipy.spatial.distance import cdist

from distevo import tuning
from distevo.problem.space import Space
from distevo.support.arrays import Array, Mask


def onto_bounds(point: Array, space: Space) -> Array:
    """Return the point with each coordinate that is very near a bound moved exactly onto it."""
    point = np.where(point > space.upper - tuning.ON_BOUND, space.upper, point)
    return np.where(point < space.lower + tuning.ON_BOUND, space.lower, point)


def in_corner(points: Array, space: Space, reach: float) -> Mask:
    """Mark the points whose real variables are all within `reach` of a bound."""
    gaps = (space.upper - np.abs(points))[..., ~space.discrete]
    return np.asarray((gaps < reach).all(axis=-1) & bool(gaps.size))


def crowded(candidates: Array, taken: Array, space: Space) -> Mask:
    """Mark the candidates that are in a corner, and almost the same as a point that is taken."""
    chosen = in_corner(candidates, space, tuning.CORNER_ZONE)
    if chosen.any():
        chosen[chosen] = cdist(candidates[chosen], taken, "chebyshev").min(axis=1) < tuning.CORNER_SPACING
    return chosen
