"""A repair brings back a child that has left the bounds."""

import numpy as np
from numpy.random import Generator

from distevo.support.arrays import Array, Mask


def outside(children: Array, lower: Array, upper: Array) -> Mask:
    """Mark each value that is beyond its bounds, or is NaN."""
    return ~((children >= lower) & (children <= upper))


def redraw(children: Array, parents: Array, lower: Array, upper: Array, rng: Generator) -> Array:
    """Draw each stray value anew from the cube."""
    return np.where(outside(children, lower, upper), rng.uniform(-1, 1, children.shape), children)


def midpoint(children: Array, parents: Array, lower: Array, upper: Array, rng: Generator) -> Array:
    """Go half way from the parent to the bound that was crossed."""
    nearest = np.clip(children, lower, upper)
    return np.where(nearest == children, children, (parents + nearest) / 2)


def clip(children: Array, parents: Array, lower: Array, upper: Array, rng: Generator) -> Array:
    """Put each stray value on the bound that it crossed."""
    return np.clip(children, lower, upper)


# "reject" drops a stray child unevaluated. Its entry is the repair of last resort, for when all are stray.
REPAIRS = {"redraw": redraw, "midpoint": midpoint, "clip": clip, "reject": redraw}
