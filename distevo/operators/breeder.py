"""The breeder genetic algorithm's operators follow Belanche, section 3."""

import numpy as np
from numpy.random import Generator

from distevo.support.arrays import Array, Indices


def truncate(values: Array, share: float) -> Indices:
    """Return the indices of the gene pool: the best `share` of the population, and at least two."""
    return values.argsort(kind="stable")[: max(2, round(share * len(values)))]


def discrete(x: Array, y: Array, rng: Generator) -> Array:
    """Take each gene from either parent with equal chance."""
    return np.where(rng.random(x.shape) < 0.5, x, y)


def line(x: Array, y: Array, rng: Generator, alpha: float = 0.5) -> Array:
    """Return the point that is `alpha` of the way from x to y."""
    return x + alpha * (y - x)


def intermediate(x: Array, y: Array, rng: Generator, delta: float = 0.25) -> Array:
    """Draw each gene between the parents, or up to `delta` of their distance beyond: the extended intermediate rule."""
    return x + rng.uniform(-delta, 1 + delta, x.shape) * (y - x)


def ranged(x: Array, y: Array, rng: Generator) -> Array:
    """Recombine like `intermediate`, with delta on each side the share of the range that is left on that side."""
    low, high = np.minimum(x, y), np.maximum(x, y)
    below, above = np.clip((low + 1) / 2, 0, 1), np.clip((1 - high) / 2, 0, 1)
    return np.asarray(low + rng.uniform(-below, 1 + above) * (high - low))


def fuzzy(x: Array, y: Array, rng: Generator) -> Array:
    """Draw each gene from one of two triangular distributions, which peak at the parents and meet half-way."""
    return discrete(x, y, rng) + np.abs(y - x) * rng.triangular(-0.5, 0, 0.5, x.shape)


def discrete_mutation(x: Array, rng: Generator, rho: float = 0.1, k: int = 16) -> Array:
    """Mutate genes by `rho` of the range times a sum of the powers 2^-i for i < k, each taken with probability 1/k."""
    return _step(x, (rng.random((*x.shape, k)) < 1 / k) @ 0.5 ** np.arange(k), rho, rng)


def continuous_mutation(x: Array, rng: Generator, rho: float = 0.1, k: int = 16) -> Array:
    """Mutate genes by `rho` of the range times 2^(-k beta), with beta uniform in [0, 1]."""
    return _step(x, 2.0 ** (-k * rng.random(x.shape)), rho, rng)


def _step(x: Array, sizes: Array, rho: float, rng: Generator) -> Array:
    """Move one gene in n, on average, either way. The cube's range is 2."""
    draws = rng.uniform(-1, 1, x.shape)
    return np.asarray(x + np.where(np.abs(draws) < 1 / x.shape[1], np.sign(draws) * 2 * rho * sizes, 0))


RECOMBINATIONS = {"discrete": discrete, "line": line, "intermediate": intermediate, "range": ranged, "fuzzy": fuzzy}
MUTATIONS = {"discrete": discrete_mutation, "continuous": continuous_mutation}
