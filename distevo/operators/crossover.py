"""In each of DE's crossovers, a child takes at least one value from its mutant. `CR` is a column."""

import numpy as np
from numpy.random import Generator

from distevo.support.arrays import Array


def binomial(parents: Array, mutants: Array, CR: Array, rng: Generator) -> Array:
    """Take each value from the mutant with probability CR, as in Fan and Lampinen, equation 2."""
    count, dimension = parents.shape
    taken = rng.random((count, dimension)) < CR
    taken[np.arange(count), rng.integers(dimension, size=count)] = True
    return np.where(taken, mutants, parents)


def exponential(parents: Array, mutants: Array, CR: Array, rng: Generator) -> Array:
    """Take one run of values from the mutant. It goes on with probability CR, and may wrap round."""
    count, dimension = parents.shape
    length = 1 + (rng.random((count, dimension - 1)) < CR).cumprod(axis=1).sum(axis=1, keepdims=True)
    position = (np.arange(dimension) - rng.integers(dimension, size=(count, 1))) % dimension
    return np.where(position < length, mutants, parents)


CROSSOVERS = {"binomial": binomial, "exponential": exponential}
