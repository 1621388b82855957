"""The papers' operators as sources of candidates for "auto". Each can stand for `candidates.mutate`."""

import numpy as np

from distevo import tuning
from distevo.algorithms.candidates import best_count
from distevo.algorithms.candidates import mutate as rand_to_pbest
from distevo.operators import breeder, mutation


def from_de(mutate, **options):
    def source(elite, merits, size, count, rng):
        targets, F = rng.integers(size, size=count), rng.uniform(*tuning.F_RANGE, (count, 1))
        return mutate(elite[:size], merits[:size], targets, F, rng, **options)

    return source


def bga(elite, merits, size, count, rng):
    x, y = elite[rng.integers(best_count(size), size=(2, count))]
    return breeder.continuous_mutation(breeder.intermediate(x, y, rng), rng, rho=0.5, k=10)


SOURCES = {
    "trigonometric": from_de(mutation.trigonometric),
    "donors": from_de(mutation.rand, donor="uniform"),
    "laplace": from_de(mutation.laplace),
    "bga": bga,
}


def mixed_with(name):
    """A quarter of the mutants come from the source of that name."""

    def mutate(elite, merits, size, count, rng):
        shares = zip((rand_to_pbest, SOURCES[name]), rng.multinomial(count, [0.75, 0.25]), strict=True)
        return np.concatenate([source(elite, merits, size, share, rng) for source, share in shares if share])

    return mutate
