import numpy as np
import pytest
from scipy.optimize import approx_fprime

from objectives import functions as f
from objectives.network import Network, NetworkError, _normal_equations, backpropagate, levenberg_marquardt, xor

SCALABLE = [
    f.sphere, f.step, f.absolute, f.elliptic, f.ackley, f.griewank, f.rastrigin, f.rosenbrock, f.schwefel,
    f.michalewicz, f.vincent, f.fletcher_powell,
]  # fmt: skip
PROBLEMS = [make(5) for make in SCALABLE] + [f.himmelblau(), f.shubert()]


@pytest.mark.parametrize("plain", PROBLEMS, ids=lambda problem: problem.name)
def test_the_known_minimum_is_the_minimum_also_when_shifted_and_rotated(plain):
    rng = np.random.default_rng(0)
    for problem in (plain, plain.shifted(1), plain.rotated(1), plain.shifted(2).rotated(2)):
        assert problem(problem.optimum) == pytest.approx(problem.minimum, abs=1e-9)
        assert problem.low <= problem.optimum.min() and problem.optimum.max() <= problem.high
        anywhere = rng.uniform(problem.low, problem.high, (300, problem.dimension))
        nearby = problem.optimum + rng.normal(0, 1e-3, (100, problem.dimension))
        assert min(map(problem, [*anywhere, *nearby])) >= problem.minimum - 1e-9
    assert np.abs(plain.shifted(1).optimum - plain.optimum).max() > 0.1


@pytest.mark.parametrize(
    ("problem", "published"),
    [(f.schwefel(20), -8379.658), (f.himmelblau(), -3.78396), (f.shubert(), -186.7309), (f.michalewicz(10), -9.66015)],
)
def test_minima_agree_with_the_published_ones(problem, published):
    assert problem.minimum == pytest.approx(published, rel=1e-6)


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (f.sphere, 5), (f.step, 5), (f.absolute, 3), (f.elliptic, 4_000_001), (f.rosenbrock, 100), (f.rastrigin, 5),
        (f.ackley, 20 - 20 * np.exp(-0.2 * 2.5**0.5)), (f.griewank, 1 + 5 / 4000 - np.cos(1) * np.cos(2**0.5)),
    ],
)  # fmt: skip
def test_values_by_hand(make, expected):
    assert make(2)([1, 2]) == pytest.approx(expected)


def test_the_noisy_quartic_adds_uniform_noise():
    problem = f.noisy_quartic(2, seed=0)
    assert np.quantile([problem([1, 1]) for _ in range(2000)], [0, 0.5, 1]) == pytest.approx([3, 3.5, 4], abs=0.03)


def test_the_network_error_is_equation_7():
    error = NetworkError(Network((1, 1, 2)), np.array([[0.0], [1]]), np.zeros((2, 2)))
    hidden = np.tanh([0.5, 2.5])
    assert error(np.array([2, 0.5, 1, 3, 0, 1])) == pytest.approx(np.mean(hidden**2 + (3 * hidden + 1) ** 2))
    assert [Network(layers).size for layers in ((2, 2, 2, 1), (4, 20, 20, 4))] == [15, 604]


def test_both_trainers_have_the_true_gradient():
    rng = np.random.default_rng(0)
    error = NetworkError(Network((3, 4, 5, 2)), rng.normal(size=(7, 3)), rng.normal(size=(7, 2)))
    weights = rng.normal(size=error.network.size)
    assert error.gradient(weights) == pytest.approx(approx_fprime(weights, error), abs=1e-5)
    assert 2 * _normal_equations(error, weights, chunk=3)[1] == pytest.approx(error.gradient(weights))


def test_both_trainers_descend():
    error = xor()
    assert error(backpropagate(error, cpu_limit=0.1)) < error(np.random.default_rng(0).uniform(-1, 1, 15))
    wide = NetworkError(Network((2, 6, 1)), error.inputs, error.targets)
    assert wide(levenberg_marquardt(wide, penalty=1e-10, steps=100)) < 1e-8
