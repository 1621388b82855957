"""Constraints on the variables alone."""

import itertools

import numpy as np
import pytest

import distevo
from distevo import DE, Choice, Integer, Optimizer, Outcome, Real
from tests.helpers import here, points, simulated

SIX = dict.fromkeys("abcdef", (0, 1))
ORDERED = ["a <= b <= c <= d <= e <= f"]


def numbers(x):
    return np.array(list(x.values()) if isinstance(x, dict) else x, dtype=float)


def bowl_at(*centre):
    return lambda x: float(((numbers(x) - centre) ** 2).sum())


def evaluated(result):
    return np.array([numbers(trial.x) for trial in result.trials])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("workers", [1, 8])
@pytest.mark.parametrize(
    ("centre", "least"), [((0.1, 0.25, 0.4, 0.6, 0.7, 0.9), 0), ((0.3, 0.1, 0.5, 0.8, 0.6, 0.9), 0.04)]
)
def test_the_ordered_six_reach_a_bowls_minimum_in_150_allowed_evaluations(centre, least, workers, seed):
    result = simulated(bowl_at(*centre), SIX, "auto", constraints=ORDERED, evals=150, workers=workers, seed=seed)
    assert result.fun - least < 1e-6 and result.nfev == 150 and (np.diff(evaluated(result)) >= 0).all()


@pytest.mark.slow
def test_fractions_sum_to_one_with_every_algorithm(algorithm):
    rules, evals = ["a + b + c + d + e + f == 1", "b <= c"], 150 if algorithm == "auto" else 1500
    result = simulated(bowl_at(0.5, 0.3, 0.2, 0, 0, 0), SIX, algorithm, constraints=rules, evals=evals)
    x = evaluated(result)
    assert np.abs(x.sum(axis=1) - 1).max() < 1e-11 and x.min() >= 0 and (x[:, 1] <= x[:, 2]).all()
    assert result.fun == pytest.approx(0.005, abs=1e-8 if algorithm == "auto" else 0.01)


def test_several_equalities_of_which_one_follows_from_the_others():
    rules = ["x[0] + x[1] == 1", "x[2] == 2 * x[1]", "x[0] + x[2] / 2 == 1", "x[3] == x[4]"]
    result = here(bowl_at(1, 1, 1, 0, 1), [(0, 1)] * 5, "auto", constraints=rules, max_evals=60)
    assert result.x == pytest.approx([0.5, 0.5, 1, 0.5, 0.5], abs=1e-5)


@pytest.mark.slow
def test_a_minimum_on_the_curved_edge_of_a_function():
    result = here(sum, [(-2, 2)] * 4, "auto", constraints=[lambda x: x @ x - 1], max_evals=150)
    assert result.fun == pytest.approx(-2, abs=1e-6) and all(t.x @ t.x <= 1 for t in result.trials)


@pytest.mark.parametrize("count", [6, 12])
def test_first_points_are_spread_evenly(count):
    optimizer = Optimizer([(0, 1)] * count, DE(population=200), constraints="diff(x) >= 0", seed=1)
    x = np.array([optimizer.ask().x for _ in range(200)])
    means = np.arange(1, count + 1) / (count + 1)  # of the order statistics
    assert x.mean(axis=0) == pytest.approx(means, abs=0.05)
    assert x.std(axis=0) == pytest.approx(np.sqrt(means * (1 - means) / (count + 2)), rel=0.3)


@pytest.mark.parametrize(
    ("rule", "holds"),
    [
        ("a + b + c == 10", lambda a, b, c: a + b + c == 10),
        ("a * b == 24", lambda a, b, c: a * b == 24),
        ("a < b < c", lambda a, b, c: a < b < c),
    ],
)
@pytest.mark.parametrize("algorithm", ["auto", "de"])
def test_a_discrete_space_ends_with_its_last_allowed_point(rule, holds, algorithm):
    space = {"a": Integer(0, 8), "b": Real(0, 8, step=2), "c": Choice([8, 1, 2])}
    allowed = [point for point in itertools.product(range(9), range(0, 9, 2), (1, 2, 8)) if holds(*point)]
    result = here(bowl_at(1, 1, 1), space, algorithm, constraints=rule, max_evals=500)
    assert sorted(map(tuple, evaluated(result).tolist())) == allowed and "exhausted" in result.message


@pytest.mark.slow
@pytest.mark.parametrize("noisy", [False, True])
def test_rules_hold_among_mixed_variables_failures_and_constraints(algorithm, noisy):
    space = {"rate": Real(1e-3, 1, log=True), "n": Integer(1, 9), "free": Real(0, 1, bounded=False), "k": 3}
    space["scheme"] = Choice(["a", "b", "c"])

    def objective(x):
        return None if x["n"] == 4 else Outcome((x["free"] - 4) ** 2 + x["rate"], [2 - x["n"]])

    rules = ["rate * n >= 0.5", "free >= k", lambda x: x["n"] - 3 if x["scheme"] == "a" else 0]
    result = simulated(objective, space, algorithm, constraints=rules, evals=150, noisy=noisy)
    assert result.success and result.nfev == 150
    for x in (trial.x for trial in result.trials):
        assert x["rate"] * x["n"] >= 0.5 and x["free"] >= 3 and (x["scheme"] != "a" or x["n"] <= 3)


@pytest.mark.slow
def test_a_run_with_rules_resumes_as_if_it_had_not_stopped(algorithm, tmp_path):
    def run(**options):
        rules = [*ORDERED, "a + f == 1"]
        return here(bowl_at(*[0.4] * 6), SIX, algorithm, constraints=rules, max_evals=100, **options)

    run(run_dir=tmp_path, callback=lambda trial: trial.number == 60)
    assert points(run(run_dir=tmp_path)) == points(run())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rules", "words"),
    [
        (["a + b >= 3"], r"no point.*a=1, b=1.*breaks a \+ b >= 3"),
        (["a < b", "b < a"], "no point"),
        (["a + b == 1", "a + b == 0.5"], "no point"),
        (["sqrt(-1 - a) <= 1"], "no point"),
        (["a * b == 0.3"], "must be linear"),
        ([lambda x: x["a"] < x["b"]], "numbers that hold at <= 0.*not (True|False)"),
    ],
)
def test_rules_that_cannot_be_kept_are_refused_before_a_run_begins(rules, words, tmp_path):
    with pytest.raises(ValueError, match=words):
        here(pytest.fail, SIX, constraints=rules, max_evals=1, run_dir=tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
def test_x0_must_be_allowed_and_can_show_the_way():
    needle = [lambda x: 0 if np.abs(x - 0.3).max() < 0.01 else 1]
    for x0, words in ((None, "no point"), ([0.5] * 6, "x0: .* breaks the constraint function")):
        with pytest.raises(ValueError, match=words):
            here(sum, [(0, 1)] * 6, constraints=needle, x0=x0, max_evals=1)
    assert here(sum, [(0, 1)] * 6, "auto", constraints=needle, x0=[0.3] * 6, max_evals=60).fun < 1.78


@pytest.mark.parametrize(
    ("space", "rule", "holds"),
    [
        ([Integer(0, 60), Integer(1, 1000)], "2**x[0] == x[1]", lambda x: 2 ** x[0] == x[1]),
        ([Integer(0, 10**13)] * 2, "x[0] == 2 * x[1] + 1", lambda x: x[0] == 2 * x[1] + 1),
        ([Real(1e-15, 1e6, log=True)] * 3, "sum(x) == 1e-6", lambda x: abs(x.sum() - 1e-6) < 1e-17),
        ([(0, 1)] * 2, ["sum(x) <= 1", "1 <= sum(x)"], lambda x: abs(x.sum() - 1) < 1e-15),
        ([Real(1, 10, log=True, bounded=False)] * 2, "x[0] >= 1e4", lambda x: 1e4 <= x[0] < 1e6),
    ],
)
def test_rules_hold_at_any_scale(space, rule, holds):
    result = here(sum, space, constraints=rule, max_evals=8)
    assert result.nfev == 8 and all(holds(trial.x) for trial in result.trials)


def test_steps_and_constants_meet_a_limit_as_their_decimals_do():
    space = {"a": Real(0, 1, step=0.1), "b": Real(0, 1, step=0.1), "c": 0.1, "d": 0.2}
    for sign, count in (("<=", 10), ("<", 6)):
        result = here(lambda x: 0, space, constraints=[f"a + b {sign} 0.3", "c + d == 0.3"], max_evals=50)
        assert result.nfev == count


@pytest.mark.slow
def test_a_space_too_large_to_list_is_not_said_to_be_exhausted():
    result = here(sum, [Integer(1, 2000)] * 2, constraints="x[0] * x[1] == 1600", max_evals=50)
    assert result.nfev <= 21 and "no other that the rules allow could be found" in result.message


def test_an_equality_that_a_constant_makes_impossible_is_refused_beside_a_choice():
    with pytest.raises(ValueError, match="meets the rules"):
        distevo.Optimizer({"a": (0.1, 2), "b": 1, "c": distevo.Choice(["x", "y"])}, constraints=["a + b == 1"])
