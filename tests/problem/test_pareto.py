"""Dominance and hypervolume, against their definitions."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from distevo.algorithms.gain import Gain
from distevo.problem import pareto

LOSSES = (
    st.integers(2, 4)
    .flatmap(lambda m: st.lists(st.lists(st.integers(0, 4), min_size=m, max_size=m), min_size=1, max_size=25))
    .map(lambda rows: np.array(rows, dtype=float))
)


def dominates(one, other):
    return (one <= other).all() and (one < other).any()


@given(LOSSES)
def test_the_front_is_the_first_of_each_that_none_dominates(losses):
    rows = [row for row, each in enumerate(losses) if not any(dominates(other, each) for other in losses)]
    expected = {next(first for first in rows if (losses[first] == losses[row]).all()) for row in rows}
    assert set(pareto.front_rows(losses)) == expected
    growing = pareto.GrowingFront(losses.shape[1])
    for row in np.random.default_rng(0).permutation(len(losses)):
        growing.add(losses[row], row)
    assert set(growing.numbers) == expected


@given(LOSSES)
def test_hypervolume_counts_the_dominated_cells(losses):
    cells = itertools.product(range(4), repeat=losses.shape[1])
    expected = sum((losses <= cell).all(axis=1).any() for cell in cells)
    assert pareto.hypervolume(losses, np.full(losses.shape[1], 4.0)) == expected


@given(LOSSES)
def test_none_ranks_behind_one_that_it_dominates_or_that_is_infeasible(losses):
    violations = (np.arange(len(losses)) % 3 == 2).astype(float)
    order = pareto.ranking(violations, losses)
    assert list(violations[order]) == sorted(violations)
    feasible = losses[order[violations[order] == 0]]
    assert not any(dominates(later, earlier) for earlier, later in itertools.combinations(feasible, 2))


def test_the_ends_rank_first_and_the_most_crowded_last():
    first = np.array([0, 0.5, 0.52, 0.54, 1])
    order = pareto.ranking(np.zeros(5), np.column_stack([first, 1 - first]))
    assert (set(order[:2]), order[-1]) == ({0, 4}, 2)


@pytest.mark.parametrize("units", [(1, 1), (1e-200, 1e300)])
def test_the_balanced_member_is_nearest_the_ideal_in_any_units(units):
    assert pareto.balanced_row(np.array([[0, 10], [1, 6], [4, 4], [9, 1], [10, 0]]) * np.array(units)) == 2


@pytest.mark.parametrize("objectives", [2, 3, 4])
def test_the_gain_along_rays_follows_the_hypervolume_that_is_added(objectives):
    rng, reference = np.random.default_rng(1), np.full(objectives, 1.2)
    front, candidates = rng.dirichlet(np.ones(objectives), 12), rng.uniform(0, 0.7, (100, objectives))
    exact = [pareto.hypervolume(np.vstack([front, each]), reference) for each in candidates]
    gains = np.array([Gain(front, reference, rng)(candidates) for _ in range(5)])
    assert np.corrcoef(exact, gains.clip(0).mean(axis=0))[0, 1] > 0.95
    is_dominated = [(front <= each).all(axis=1).any() for each in candidates]
    assert (gains[:, is_dominated] <= 0).all()


@given(LOSSES)
def test_a_contribution_is_the_hypervolume_that_is_added(losses):
    reference = np.full(losses.shape[1], 3.5)
    added = pareto.hypervolume(losses, reference) - pareto.hypervolume(losses[1:], reference)
    assert pareto.contribution(losses[0], losses[1:], reference) == pytest.approx(added)
