"""The robust search, judged by Monte Carlo on each problem's formulas."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.robust_problems import bracket, cantilever, youn_choi
from distevo import Real, Uncertain
from tests.helpers import simulated

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("make", "least", "workers"), [(cantilever, 9.52, 1), (youn_choi, 7.27, 8), (bracket, 5.645, 4)]
)
def test_sixty_evaluations_give_the_cheapest_reliable_design(make, least, workers):
    stated = make()
    result = simulated(stated.outputs, stated.space, "auto", workers=workers, evals=60, **stated.goal)
    assert result.fun == pytest.approx(least, rel=0.01) and stated.chances(result.x).max() <= 1.15 * stated.chance


def test_a_wide_basin_beats_a_deeper_one_that_is_narrow():
    def wells(x):
        return -np.exp(-np.sum((x - 1) ** 2, axis=-1) / 0.08) - 0.7 * np.exp(-np.sum((x + 0.7) ** 2, axis=-1))

    goal = {"objectives": {"expected(value) + 2 * stdev(value)": "min"}, "x0": [1, 1]}
    result = simulated(wells, [Real(-2, 2, scatter=0.2)] * 2, "auto", workers=2, evals=45, **goal)
    built = wells(np.random.default_rng(0).normal(result.x, 0.2, (1_000_000, 2)))
    assert result.x == pytest.approx([-0.7, -0.7], abs=0.05)
    assert abs(result.fun - built.mean() - 2 * built.std()) < 3 * result.fun_error < 0.02


def test_it_finds_a_second_way_to_fail_that_the_solver_hides_in_a_maximum():
    def stress(x):
        return max(x["load"], 1 + 0.5 * x["gust"]) / x["size"]

    space = {"size": (1, 4), "load": Uncertain(stats.norm(2, 0.1)), "gust": Uncertain(stats.norm())}
    goal = {"objectives": {"size": "min"}, "constraints": ["prob(value > 1) <= 0.001"]}
    sizes = np.array([simulated(stress, space, "auto", workers=1, evals=40, seed=s, **goal).fun for s in range(4)])
    chances = 1 - stats.norm.cdf(sizes, 2, 0.1) * stats.norm.cdf(sizes, 1, 0.5)
    assert (chances < 0.0015).all() and (sizes < 2.7).all()
