"""A minimum in a corner of the box.

The model's favourite is then a point that is known, and its next favourites differ from that in their last digits.
Distances here are the largest difference on any axis of the cube.
"""

import numpy as np

from distevo._types import Array, Mask
from distevo.space import Space

ON_BOUND = 2e-8  # the model's minimum is found no more exactly than this
NEAR = 1e-4  # to a corner. A minimum that is nearer still, and not on it, is placed to SPACING or by the model
SPACING = 1e-6  # between the points that are tried there


def onto_bounds(point: Array, space: Space) -> Array:
    return np.where(
        point > space.upper - ON_BOUND, space.upper, np.where(point < space.lower + ON_BOUND, space.lower, point)
    )


def in_corner(points: Array, space: Space, reach: float = NEAR) -> Mask:
    """Whether every real variable is about on a bound."""
    gaps = (space.upper - np.abs(points))[..., ~space.discrete]
    return np.asarray((gaps < reach).all(axis=-1) & bool(gaps.size))
