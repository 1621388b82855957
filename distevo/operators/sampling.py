"""A sampling draws the first population."""

import math

import numpy as np
from numpy.random import Generator

from distevo.support.arrays import Array


def uniform(count: int, dimension: int, rng: Generator) -> Array:
    """Return `count` independent points, drawn uniformly from the cube."""
    return rng.uniform(-1, 1, (count, dimension))


def latin(count: int, dimension: int, rng: Generator) -> Array:
    """Return a Latin hypercube, in which each variable has one point in each of `count` equal strata."""
    strata = rng.random((count, dimension)).argsort(axis=0)
    return np.asarray(2 * (strata + rng.random((count, dimension))) / count - 1)


def sobol(count: int, dimension: int, rng: Generator) -> Array:
    """Return the first `count` points of a scrambled Sobol sequence."""
    from scipy.stats import qmc  # takes a second to import

    points = qmc.Sobol(dimension, rng=rng).random_base2(math.ceil(math.log2(count)))
    return np.asarray(2 * points[:count] - 1)


SAMPLINGS = {"uniform": uniform, "latin": latin, "sobol": sobol}
