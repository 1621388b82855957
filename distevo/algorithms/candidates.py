""" "auto" breeds its candidates by DE/rand-to-pbest/1/bin, with a range of F and CR for the model to choose from.

Notation, for d variables:

    elite   (up to 2 size, d)  the best results, sorted. The first `size` are the population
    merits  (len(elite),)      their values, with the infeasible ranked last
    count                      the candidates to breed
"""

import numpy as np
from numpy.random import Generator

from distevo import tuning
from distevo.operators import bounds, crossover
from distevo.problem.space import Space
from distevo.support.arrays import Array


def breed(
    elite: Array,
    merits: Array,
    size: int,
    count: int,
    space: Space,
    principal_axes: Array | None,
    rng: Generator,
    clipped: float = 0.0,
) -> Array:
    """Return `count` candidates, bred from the elite by mutation and crossover.

    A child that leaves the box goes half-way to its edge, except for a `clipped` share, which go all the way.
    """
    mutants = rng.permutation(mutate(elite, merits, size, count, rng))  # so `mutate` may give them in any order
    from_the_best = rng.random(count) < tuning.BEST_PARENT_SHARE
    parents = elite[rng.integers(np.where(from_the_best, best_count(size), size))]

    CR = np.array(tuning.CR_CHOICES)[rng.integers(len(tuning.CR_CHOICES), size=(count, 1))]
    children = crossover.binomial(parents, mutants, CR, rng)
    if (axes := principal_axes) is not None:  # every other crossover follows the population's own axes
        rotated = crossover.binomial(parents[::2] @ axes, mutants[::2] @ axes, CR[::2], rng)
        children[::2] = rotated @ axes.T
    if not space.continuous:
        children = _vary_discrete(children, parents, space, rng)
    if first := round(clipped * count):
        children[:first] = children[:first].clip(space.lower, space.upper)
    return bounds.midpoint(children, parents, space.lower, space.upper, rng)


def mutate(elite: Array, merits: Array, size: int, count: int, rng: Generator) -> Array:
    """Return `count` mutants, each x_r0 + F (x_pbest - x_r0 + x_r1 - x_r2).

    As in JADE, x_r2 may have been displaced from the population.
    """
    drawn_from = np.array([[size], [best_count(size)], [size], [len(elite)]])
    rows = (rng.random((4, count)) * drawn_from).astype(np.intp)
    r0, pbest, r1, r2 = elite[rows]
    F = rng.uniform(*tuning.F_RANGE, (count, 1))
    return np.asarray(r0 + F * (pbest - r0 + r1 - r2))


def best_count(size: int) -> int:
    """Return how many of the best members x_pbest is drawn from, in a population of this size."""
    return max(2, size // tuning.P_BEST_DIVISOR)


def _vary_discrete(children: Array, parents: Array, space: Space, rng: Generator) -> Array:
    """Return the children with some discrete variables changed at random, and options taken whole from parents.

    DE's differences vanish once the population agrees on an integer, and mean nothing between options.
    """
    is_kicked = rng.random(children.shape) < tuning.DISCRETE_KICKS * space.discrete / space.discrete.sum()
    stepped = children + space.steps * rng.choice([-1, 1], children.shape)
    numbers = np.where(is_kicked, stepped, children)
    inherited = np.where(children == parents, parents, rng.permutation(parents))
    options = np.where(is_kicked, rng.uniform(-1, 1, children.shape), inherited)
    return np.where(space.options > 0, options, numbers)
