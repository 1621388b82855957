"""Where "auto" gets its candidates. `elite` is sorted, best first, and its first `size` are the population."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.random import Generator

from distevo._types import Array
from distevo.operators import bounds, breeder, crossover, mutation
from distevo.space import Space

Source: TypeAlias = Callable[[Array, Array, int, int, Generator], Array]  # elite, values, size, count, rng


def rand_to_pbest(elite: Array, values: Array, size: int, count: int, rng: Generator) -> Array:
    """rand-to-pbest/1, whose difference ends on a member that may have been displaced."""
    pools = np.array([[size], [max(2, size // 5)], [size], [len(elite)]])
    base, leader, head, tail = elite[(rng.random((4, count)) * pools).astype(np.intp)]
    return np.asarray(base + _scales(count, rng) * (leader - base + head - tail))


def _from_de(mutate: Callable[..., Array], **options: str) -> Source:
    def source(elite: Array, values: Array, size: int, count: int, rng: Generator) -> Array:
        targets = rng.integers(size, size=count)
        return mutate(elite[:size], values[:size], targets, _scales(count, rng), rng, **options)

    return source


def bred(elite: Array, values: Array, size: int, count: int, rng: Generator) -> Array:
    x, y = elite[rng.integers(max(2, size // 5), size=(2, count))]
    return breeder.continuous_mutation(breeder.intermediate(x, y, rng), rng, rho=0.5, k=10)


SOURCES: dict[str, Source] = {
    "rand-to-pbest": rand_to_pbest,
    "trigonometric": _from_de(mutation.trigonometric),
    "donors": _from_de(mutation.rand, donor="uniform"),
    "laplace": _from_de(mutation.laplace),
    "bga": bred,
}
# In proportion to these. benchmarks/search.py has the ablation.
SHARES = {"rand-to-pbest": 1}


def breed(
    elite: Array, values: Array, size: int, count: int, space: Space, axes: Array | None, rng: Generator
) -> Array:
    counts = rng.multinomial(count, np.array(list(SHARES.values())) / sum(SHARES.values()))
    batches = [SOURCES[name](elite, values, size, n, rng) for name, n in zip(SHARES, counts, strict=True) if n]
    mutants = rng.permutation(np.concatenate(batches))
    parents = elite[rng.integers(np.where(rng.random(count) < 0.5, max(2, size // 5), size))]

    rates = np.array([0.2, 0.9, 1.0])[rng.integers(3, size=(count, 1))]
    children = crossover.binomial(parents, mutants, rates, rng)
    if axes is not None:  # half of the crossovers follow the population's own axes
        children[::2] = crossover.binomial(parents[::2] @ axes, mutants[::2] @ axes, rates[::2], rng) @ axes.T
    if not space.continuous:
        children = _shake_discrete(children, parents, space, rng)
    return bounds.midpoint(children, parents, space.lower, space.upper, rng)


def _shake_discrete(children: Array, parents: Array, space: Space, rng: Generator) -> Array:
    """Differences vanish once the population agrees on an integer, and mean nothing between options."""
    shaken = rng.random(children.shape) < 0.5 * space.discrete / space.discrete.sum()
    stepped = children + space.steps * rng.choice([-1, 1], children.shape)
    options = np.where(children == parents, parents, rng.permutation(parents))
    return np.where(
        space.options > 0,
        np.where(shaken, rng.uniform(-1, 1, children.shape), options),
        np.where(shaken, stepped, children),
    )


def _scales(count: int, rng: Generator) -> Array:
    return rng.uniform(0.3, 0.9, (count, 1))
