"""DE's crossovers. A child takes at least one value from its mutant. `CR` is a column."""

import numpy as np
from numpy.random import Generator

from distevo.support.arrays import Array


def binomial(parents: Array, mutants: Array, CR: Array, rng: Generator) -> Array:
    """Each value comes from the mutant with probability CR: Fan and Lampinen, equation 2."""
    count, dimension = parents.shape
    taken = rng.random((count, dimension)) < CR
    taken[np.arange(count), rng.integers(dimension, size=count)] = True
    return np.where(taken, mutants, parents)


def exponential(parents: Array, mutants: Array, CR: Array, rng: Generator) -> Array:
    """One run of values, wrapping round, comes from the mutant. It goes on with probability CR."""
    count, dimension = parents.shape
    length = 1 + (rng.random((count, dimension - 1)) < CR).cumprod(axis=1).sum(axis=1, keepdims=True)
    position = (np.arange(dimension) - rng.integers(dimension, size=(count, 1))) % dimension
    return np.where(position < length, mutants, parents)


CROSSOVERS = {"binomial": binomial, "exponential": exponential}
