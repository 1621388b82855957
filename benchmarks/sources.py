"""The papers' operators as further sources of candidates for "auto", each with credit for its successes."""

from contextlib import contextmanager
from unittest import mock

import numpy as np

from distevo import tuning
from distevo.algorithms import candidates
from distevo.algorithms.start import Start
from distevo.operators import breeder, mutation

MEMORY, LEAST_CHANCE = 20, 0.05  # results of a source, and its chance however it does


def from_de(mutate, **options):
    def source(elite, merits, size, count, rng):
        targets, F = rng.integers(size, size=count), rng.uniform(*tuning.F_RANGE, (count, 1))
        return mutate(elite[:size], merits[:size], targets, F, rng, **options)

    return source


def bga(elite, merits, size, count, rng):
    x, y = elite[rng.integers(candidates.best_count(size), size=(2, count))]
    return breeder.continuous_mutation(breeder.intermediate(x, y, rng), rng, rho=0.5, k=10)


SOURCES = [
    candidates.mutate,
    from_de(mutation.trigonometric),
    from_de(mutation.rand, donor="uniform"),
    from_de(mutation.laplace),
    bga,
]


@contextmanager
def with_credit():
    """One source breeds for each evaluation. Its chance follows how often its children have joined the best fifth."""
    rates, drawn, source_of = np.full(len(SOURCES), 0.5), [], {}
    plain_point, plain_select = Start.point, Start.select

    def mutate(elite, merits, size, count, rng):
        chances = LEAST_CHANCE + (1 - LEAST_CHANCE * len(rates)) * rates / rates.sum()
        drawn.append(rng.choice(len(rates), p=chances))
        return SOURCES[drawn[-1]](elite, merits, size, count, rng)

    def point(start, *arguments):
        chosen = plain_point(start, *arguments)
        if drawn:
            source_of[chosen.round(12).tobytes()] = drawn[-1]
            drawn.clear()
        return chosen

    def select(start, chosen, score):
        if (source := source_of.pop(chosen.round(12).tobytes(), None)) is not None:
            members = start.members
            bar = start.archive.values[members[: candidates.best_count(len(members))][-1]]
            rates[source] += ((score.value < bar) - rates[source]) / MEMORY
        plain_select(start, chosen, score)

    with mock.patch.object(candidates, "mutate", mutate), mock.patch.multiple(Start, point=point, select=select):
        yield
