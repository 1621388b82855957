import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from distevo.operators import bounds, breeder, control, crossover, mutation, sampling, selection

seeds = st.integers(0, 2**32).map(np.random.default_rng)
TRIANGLE = np.array([[0.0, 0], [2, 2], [6, 4], [3, 6]])  # a target, and the three points of the paper's figure 1
ONLY_TARGET = np.zeros(1, dtype=np.intp)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def in_order(monkeypatch):
    monkeypatch.setattr(mutation, "partners", lambda size, targets, count, rng: np.arange(1, count + 1)[None])


@given(seeds, st.integers(4, 9))
def test_partners_are_distinct(rng, size):
    targets = rng.integers(size, size=50)
    rows = np.column_stack([targets, mutation.partners(size, targets, 3, rng)])
    assert all(len(set(row)) == 4 for row in rows.tolist())
    assert rows.max() < size


def test_every_ordered_triple_of_partners_is_as_likely(rng):
    counts = np.unique(mutation.partners(5, np.full(24_000, 2), 3, rng), axis=0, return_counts=True)[1]
    assert len(counts) == 24
    assert np.abs(counts - 1000).max() < 120


@pytest.mark.parametrize(("donor", "expected"), [("vertex", [1, 5]), ("mean", [11 / 3 - 2, 3])])
def test_rand_by_hand(in_order, rng, donor, expected):
    mutant = mutation.rand(TRIANGLE, np.zeros(4), ONLY_TARGET, np.array([[0.5]]), rng, donor)
    assert mutant[0] == pytest.approx(expected)


@pytest.mark.parametrize("donor", mutation.DONORS)
def test_donor_weights_sum_to_one_and_stay_moderate(rng, donor):
    weights = mutation.donor_weights(donor, 200_000, rng)
    assert weights.sum(axis=1) == pytest.approx(1)
    assert np.abs(weights).max() < 100


def test_trigonometric_is_equation_4(in_order, rng):
    (x1, x2, x3), (p1, p2, p3) = TRIANGLE[1:], np.array([1, 2, 5]) / 8
    expected = (x1 + x2 + x3) / 3 + (p2 - p1) * (x1 - x2) + (p3 - p2) * (x2 - x3) + (p1 - p3) * (x3 - x1)
    assert mutation.trigonometric(TRIANGLE, np.array([9.0, 1, 2, 5]), ONLY_TARGET, None, rng)[0] == pytest.approx(
        expected
    )


@given(seeds, st.lists(st.floats(allow_nan=False).filter(lambda v: v != -math.inf), min_size=3, max_size=3))
def test_a_trigonometric_mutant_stays_in_the_papers_triangle_and_leads_downhill(rng, values):
    values, points = np.array(values), TRIANGLE[1:]
    corners = points.mean(axis=0) + points.sum(axis=0) - 3 * points
    mutant = mutation.trigonometric(TRIANGLE, np.array([0, *values]), ONLY_TARGET, None, rng)[0]
    shares = np.linalg.solve(np.vstack([corners.T, np.ones(3)]), [*mutant, 1])
    assert shares.min() >= -1e-9
    # Each corner lies opposite its point, so a worse point must push at least as hard.
    assert all(shares[i] >= shares[j] - 1e-9 for i in range(3) for j in range(3) if values[i] > values[j])


def test_trigonometric_weights_of_negative_zero_and_failed_values():
    weights = mutation.trigonometric_weights(np.array([[-3, -2, 0], [0, 0, 0], [1, np.inf, 2]]))
    assert weights == pytest.approx(np.array([[0, 0.25, 0.75], [1 / 3] * 3, [0, 1, 0]]))


def test_laplace_draws_one_step_for_each_mutant(in_order, rng):
    steps = np.array([(mutation.laplace(TRIANGLE, None, ONLY_TARGET, None, rng)[0] - 2) / [4, 2] for _ in range(4000)])
    assert steps[:, 0] == pytest.approx(steps[:, 1])
    assert (np.abs(steps).mean(), steps.mean()) == pytest.approx((0.5, 0), abs=0.03)


def test_best_and_current_to_pbest_by_hand(in_order, rng):
    values, F = np.array([4.0, 3, 2, 1]), np.array([[0.5]])
    assert mutation.best(TRIANGLE, values, ONLY_TARGET, F, rng).tolist() == [[1, 5]]
    mutants = {tuple(mutation.current_to_pbest(TRIANGLE, values, ONLY_TARGET, F, rng)[0]) for _ in range(30)}
    assert mutants == {(-0.5, 2), (1, 1)}


@pytest.mark.parametrize(
    ("cross", "CR", "taken"),
    [
        (crossover.binomial, 0, 1), (crossover.binomial, 0.5, 5.5), (crossover.binomial, 1, 10),
        (crossover.exponential, 0, 1), (crossover.exponential, 0.5, 2 - 0.5**9), (crossover.exponential, 1, 10),
    ],
)  # fmt: skip
def test_crossovers_take_the_expected_number(rng, cross, CR, taken):
    counts = cross(np.zeros((5000, 10)), np.ones((5000, 10)), np.array([[CR]]), rng).sum(axis=1)
    assert counts.min() >= 1
    assert counts.mean() == pytest.approx(taken, abs=0.06)


@given(seeds)
def test_exponential_crossover_takes_one_run(rng):
    children = crossover.exponential(np.zeros((20, 8)), np.ones((20, 8)), np.array([[0.7]]), rng)
    assert (children != np.roll(children, 1, axis=1)).sum(axis=1).max() <= 2


def test_boltzmann_prefers_the_better_and_cannot_overflow(rng):
    assert selection.survival_chance(1, 3, 2) == pytest.approx(1 / (1 + math.exp(-1)))
    assert [selection.survival_chance(child, 0, 1e-300) for child in (-1e300, 1e300)] == [1, 0]
    assert [selection.survival_chance(child, 0, 0) for child in (0, 1)] == [1, 0]
    assert np.mean([selection.boltzmann(3, 1, 2, rng) for _ in range(5000)]) == pytest.approx(0.269, abs=0.02)


def test_controls_by_hand(rng):
    assert [control.decayed(1.9, t) for t in (0, 1000)] == pytest.approx([2, 1.9 / math.e + 0.1])
    assert [control.moved_centre(0.5, [0.6, 1.0], divisor) for divisor in (2, 100)] == pytest.approx([0.53, 0.4516])
    assert control.moved_centre(0.5, [], 100) == 0.5
    F, CR = control.draw_around(0.6, 0.4, 5000, rng)
    assert (F.mean(), F.std(), *np.quantile(CR, [0.25, 0.75])) == pytest.approx((0.6, 0.1, 0.3, 0.5), abs=0.015)


def test_repairs_by_hand(rng):
    arguments = np.array([[1.5, -3, 0.2]]), np.array([[0.5, 0, 0]]), -np.ones(3), np.ones(3), rng
    assert bounds.clip(*arguments).tolist() == [[1, -1, 0.2]]
    assert bounds.midpoint(*arguments).tolist() == [[0.75, -0.5, 0.2]]
    redrawn = bounds.redraw(*arguments)[0]
    assert np.abs(redrawn).max() < 1 and redrawn[2] == 0.2


@pytest.mark.parametrize("sample", [sampling.latin, sampling.sobol])
def test_stratified_samples_fill_every_stratum(rng, sample):
    assert (np.arange(16) == np.sort(((sample(16, 3, rng) + 1) * 8).astype(int), axis=0).T).all()


@given(seeds)
def test_the_range_rule_never_leaves_the_bounds(rng):
    x, y = np.clip(rng.uniform(-1.3, 1.3, (2, 200, 5)), -1, 1)
    assert np.abs(breeder.ranged(x, y, rng)).max() <= 1


@pytest.mark.parametrize(
    ("recombine", "low", "high"),
    [
        (breeder.discrete, 0, 0.5), (breeder.line, 0.25, 0.25), (breeder.intermediate, -0.125, 0.625),
        (breeder.ranged, -0.25, 0.625), (breeder.fuzzy, -0.25, 0.75),
    ],
)  # fmt: skip
def test_recombinations_reach_as_far_as_their_equations(rng, recombine, low, high):
    children = recombine(np.full((20_000, 1), 0.5), np.zeros((20_000, 1)), rng)
    assert (children.min(), children.max()) == pytest.approx((low, high), abs=0.01)


def test_breeder_mutations_move_one_gene_in_n_by_their_steps(rng):
    steps = breeder.continuous_mutation(np.zeros((20_000, 5)), rng, rho=0.5, k=10)
    assert (steps != 0).mean() == pytest.approx(1 / 5, abs=0.01)
    assert np.quantile(np.log2(np.abs(steps[steps != 0])), [0, 0.5, 1]) == pytest.approx([-10, -5, 0], abs=0.15)
    steps = breeder.discrete_mutation(np.zeros((20_000, 1)), rng, rho=0.5, k=2)
    assert np.unique(steps).tolist() == [-1.5, -1, -0.5, 0, 0.5, 1, 1.5]


def test_truncation_takes_the_best_share():
    assert breeder.truncate(np.arange(20.0)[::-1], 0.15).tolist() == [19, 18, 17]
