"""Each of DE's mutations gives one mutant for each index in `targets`.

`values` ranks the population: lower is better, and a failed member is infinite. `F` is a column.
"""

import numpy as np
from numpy.random import Generator

from distevo.support.arrays import Array, Indices

DONORS = ("vertex", "mean", "gaussian", "uniform")


def partners(size: int, targets: Indices, count: int, rng: Generator) -> Indices:
    """Draw, for each target, the indices of `count` members that differ from it and from each other."""
    draws = (rng.random((len(targets), count)) * (size - 1 - np.arange(count))).astype(np.intp)
    # Column j counts among those left after the earlier columns: step over them, last first.
    for column in range(count - 2, -1, -1):
        draws[:, column + 1 :] += draws[:, column + 1 :] >= draws[:, column, None]
    return draws + (draws >= targets[:, None])


def donor_weights(donor: str, count: int, rng: Generator) -> Array:
    """Return rows of three weights that place a donor in its triangle: Fan, Lampinen and Dulikravich, eq. 5 to 8."""
    if donor == "vertex":
        return np.tile([0.0, 0.0, 1.0], (count, 1))
    if donor == "mean":
        return np.full((count, 3), 1 / 3)
    weights = rng.normal(0.5, 0.2, (count, 3)) if donor == "gaussian" else rng.random((count, 3))
    weights[weights.sum(axis=1) < 0.01] = 1.0  # a sum near zero would throw the donor far away
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def rand(population: Array, values: Array, targets: Indices, F: Array, rng: Generator, donor: str = "vertex") -> Array:
    """Mutate by rand/1, from a donor in the triangle of its three members: Fan, Lampinen and Dulikravich, eq. 1, 4."""
    triples = population[partners(len(population), targets, 3, rng)]
    base = triples[:, 2] if donor == "vertex" else _mix(donor_weights(donor, len(targets), rng), triples)
    return base + F * (triples[:, 0] - triples[:, 1])


def trigonometric_weights(values: Array) -> Array:
    """Return p1, p2 and p3 of Fan and Lampinen's equation 4, for rows of three values.

    Their |f| / sum |f| leads uphill for negative values. A row that is not all positive is first
    shifted so that its least is zero, and failed members share all the weight.
    """
    failed = ~np.isfinite(values)
    heights = np.where(failed.any(axis=1, keepdims=True), failed, values) / 8  # so that sums stay finite
    heights = heights - np.minimum(heights.min(axis=1, keepdims=True), 0)
    heights[heights.sum(axis=1) == 0] = 1.0
    return np.asarray(heights / heights.sum(axis=1, keepdims=True))


def trigonometric(population: Array, values: Array, targets: Indices, F: Array, rng: Generator) -> Array:
    """Mutate from the centre of three members towards the better of them, by Fan and Lampinen's equation 4.

    As the p sum to one, the equation collects to sum((4/3 - 3 p_i) x_i).
    """
    chosen = partners(len(population), targets, 3, rng)
    return _mix(4 / 3 - 3 * trigonometric_weights(values[chosen]), population[chosen])


def laplace(population: Array, values: Array, targets: Indices, F: Array, rng: Generator, scale: float = 0.5) -> Array:
    """Return x_r1 + L |x_r1 - x_r2|, with one Laplace draw L for each mutant: Pant, Thangaraj, Abraham and Grosan."""
    first, second = population[partners(len(population), targets, 2, rng).T]
    return np.asarray(first + rng.laplace(0, scale, (len(targets), 1)) * np.abs(first - second))


def best(population: Array, values: Array, targets: Indices, F: Array, rng: Generator) -> Array:
    """Mutate by best/1: add F times the difference of two members to the best member."""
    first, second = population[partners(len(population), targets, 2, rng).T]
    return np.asarray(population[values.argmin()] + F * (first - second))


def current_to_pbest(population: Array, values: Array, targets: Indices, F: Array, rng: Generator) -> Array:
    """Mutate by current-to-pbest/1, which moves each target towards one of the best tenth."""
    leaders = values.argsort(kind="stable")[: max(2, len(population) // 10)]
    leader = population[leaders[rng.integers(len(leaders), size=len(targets))]]
    first, second = population[partners(len(population), targets, 2, rng).T]
    return np.asarray(population[targets] + F * (leader - population[targets] + first - second))


def _mix(weights: Array, triples: Array) -> Array:
    return np.asarray((weights[:, None, :] @ triples)[:, 0])


MUTATIONS = {
    "rand": rand,
    "trigonometric": trigonometric,
    "laplace": laplace,
    "best": best,
    "current-to-pbest": current_to_pbest,
}
