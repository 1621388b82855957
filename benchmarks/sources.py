"""The papers' operators as further sources of candidates for "auto", each with credit for its successes."""

from contextlib import contextmanager
from unittest import mock

import numpy as np

from distevo import tuning
from distevo.algorithms.auto import evolution
from distevo.algorithms.auto.state import SearchState
from distevo.operators import breeder, mutation

MEMORY, LEAST_CHANCE = 20, 0.05  # results of a source, and its chance however it does


def from_de(mutate, **options):
    def source(elite, size, count, rng):
        targets, F = rng.integers(size, size=count), rng.uniform(*tuning.F_RANGE, (count, 1))
        return mutate(elite[:size], np.arange(size, dtype=float), targets, F, rng, **options)

    return source


def bga(elite, size, count, rng):
    x, y = elite[rng.integers(evolution.best_count(size), size=(2, count))]
    return breeder.continuous_mutation(breeder.intermediate(x, y, rng), rng, rho=0.5, k=10)


SOURCES = [
    evolution.mutate,
    from_de(mutation.trigonometric),
    from_de(mutation.rand, donor="uniform"),
    from_de(mutation.laplace),
    bga,
]


@contextmanager
def with_credit():
    """One source breeds for each evaluation. Its chance follows how often its children have joined the best fifth."""
    rates, drawn, source_of = np.full(len(SOURCES), 0.5), [], {}
    plain_point, plain_select = evolution.next_child, SearchState.select

    def mutate(elite, size, count, rng):
        chances = LEAST_CHANCE + (1 - LEAST_CHANCE * len(rates)) * rates / rates.sum()
        drawn.append(rng.choice(len(rates), p=chances))
        return SOURCES[drawn[-1]](elite, size, count, rng)

    def point(*arguments):
        chosen = plain_point(*arguments)
        if drawn:
            source_of[chosen.round(12).tobytes()] = drawn[-1]
            drawn.clear()
        return chosen

    def select(state, result):
        if (source := source_of.pop(result.point.round(12).tobytes(), None)) is not None and len(state.population):
            bar = state.population[: evolution.best_count(len(state.population))].at(-1).score.value
            rates[source] += ((result.score.value < bar) - rates[source]) / MEMORY
        plain_select(state, result)

    patches = {"mutate": mutate, "next_child": point}
    with mock.patch.multiple(evolution, **patches), mock.patch.object(SearchState, "select", select):
        yield
