import inspect

import numpy as np
import pytest
from scipy import optimize
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, rosen

import distevo
from distevo.compat import differential_evolution
from distevo.compat.scipy_strategies import CROSSOVERS, FORMULAS

BOX = [(-2, 2)] * 2


def lifted(x):
    return 1 + float(((np.asarray(x) - 0.5) ** 2).sum())


def recording(function):
    def recorder(x, *args):
        recorder.calls.append(np.array(x))
        return function(x, *args)

    recorder.calls = []
    return recorder


def visiting(x):
    """A polisher that tries one point."""
    return lambda func, x0, **_: optimize.OptimizeResult(x=np.array(x), fun=func(np.array(x)))


def test_the_signature_starts_with_scipys():
    theirs, ours = (
        inspect.signature(f).parameters.values() for f in (optimize.differential_evolution, differential_evolution)
    )
    assert [(p.name, p.default, p.kind) for p in ours][: len(theirs)] == [(p.name, p.default, p.kind) for p in theirs]


@pytest.mark.slow
@pytest.mark.parametrize("strategy", [name + suffix for name in FORMULAS for suffix in CROSSOVERS])
def test_every_strategy_converges_at_about_scipys_cost(strategy):
    options = {"strategy": strategy, "rng": 1, "tol": 1e-6, "polish": False}
    ours, theirs = (
        solve(lifted, BOX, **options) for solve in (differential_evolution, optimize.differential_evolution)
    )
    assert ours.success and ours.x == pytest.approx([0.5, 0.5], abs=1e-2) and ours.message == theirs.message
    assert 0.6 < ours.nfev / theirs.nfev < 1.6 and ours.nfev == 30 * (ours.nit + 1)
    assert ours.population_energies.std() <= 1e-6 * ours.population_energies.mean()
    assert ours.keys() == theirs.keys()
    assert ours.population[0] == pytest.approx(ours.x) and ours.population.shape == (30, 2)


def test_args_bounds_x0_and_a_count_that_includes_polishing():
    func = recording(lambda x, a, b: a * rosen(x) + b)
    result = differential_evolution(func, Bounds([-2, -2], 2), args=(2, 3), x0=[0.1, 0.2], maxiter=3, seed=1)
    assert isinstance(result, optimize.OptimizeResult) and func.calls[0].tolist() == [0.1, 0.2]
    assert result.nfev == len(func.calls) > 120 and result.fun == pytest.approx(3) and "jac" in result
    assert (result.nit, result.success, result.message) == (3, False, "Maximum number of iterations has been exceeded.")


@pytest.mark.slow
@pytest.mark.parametrize(
    "constraint",
    [
        LinearConstraint([[1, 1]], -np.inf, 0),
        [NonlinearConstraint(lambda x: x[0] + x[1], -9, 0)],
        Bounds([-2, -2], [0, 0]),
    ],
)
def test_constraints_hold_and_func_is_not_called_where_they_do_not(constraint):
    func = recording(lifted)
    rough = differential_evolution(func, BOX, constraints=constraint, rng=1, polish=False)
    assert max(x.sum() for x in func.calls) <= 0 and rough.nfev == len(func.calls)
    result = differential_evolution(lifted, BOX, constraints=constraint, rng=1)
    assert result.success and result.maxcv == 0 and result.fun == pytest.approx(1.5, abs=2e-3)


@pytest.mark.slow
def test_constraints_that_cannot_hold_are_no_success():
    result = differential_evolution(lifted, BOX, constraints=LinearConstraint([[1, 0]], 5, 6), maxiter=20, rng=1)
    assert not result.success and result.maxcv == pytest.approx(3, abs=0.01) and "MAXCV" in result.message


def test_integers_stay_whole_and_inside_their_bounds_through_polishing():
    func = recording(lambda x: (x[0] - 9) ** 2 + (x[1] - 0.3) ** 2)
    result = differential_evolution(func, [(0.5, 3.7), (-1, 1)], integrality=[True, False], rng=1)
    assert {x[0] for x in func.calls} == {1, 2, 3} and result.x == pytest.approx([3, 0.3], abs=1e-5)


@pytest.mark.parametrize(("init", "size"), [("sobol", 32), ("halton", 30), ("random", 30), (np.full((7, 3), 9.0), 7)])
def test_first_populations(init, size):
    result = differential_evolution(lifted, [*BOX, (1, 1)], init=init, maxiter=0, polish=False, rng=1)
    assert result.nfev == len(result.population) == size and np.abs(result.population).max() <= 2


def test_both_forms_of_callback_and_disp(capsys):
    seen = []

    def modern(intermediate_result):
        seen.append(intermediate_result.fun)
        if len(seen) == 3:
            raise StopIteration

    result = differential_evolution(rosen, BOX, callback=modern, rng=1, disp=True)
    assert (result.nit, result.success) == (3, False) and result.fun < seen[-1] <= seen[0]
    assert capsys.readouterr().out.count("differential_evolution step") == 3
    shares = []
    differential_evolution(lifted, BOX, callback=lambda x, convergence: shares.append(convergence), rng=1)
    assert max(shares[:-1]) < 1 <= shares[-1]


def test_a_strategy_a_polish_and_a_vectorized_func_of_ones_own():
    def strategy(candidate, population, rng=None):
        return (population[candidate] + 0.5) / 2

    assert differential_evolution(lifted, BOX, strategy=strategy, maxiter=20, tol=0, polish=False).fun < 1 + 1e-9
    func = recording(rosen)
    result = differential_evolution(func, BOX, vectorized=True, maxiter=1, polish=visiting([1.0, 1.0]))
    assert {x.shape for x in func.calls} == {(2, 1)} and result.fun == 0


def test_infinity_loses_and_an_exception_is_shown():
    assert differential_evolution(lambda x: lifted(x) if min(x) > 0.4 else np.inf, BOX, rng=1).fun == pytest.approx(1)
    with pytest.raises(RuntimeError, match="ZeroDivisionError"):
        differential_evolution(lambda x: 1 / 0, BOX)


@pytest.mark.slow
def test_seeded_workers_repeat_themselves():
    first, second = (
        differential_evolution(lambda x: rosen(x), BOX, workers=2, maxiter=4, rng=3, polish=False) for _ in "12"
    )
    assert first.x.tolist() == second.x.tolist() and first.nfev == 150


def test_run_dir_repeats_nothing_and_time_limit_stops(tmp_path):
    func = recording(lifted)
    first, second = (differential_evolution(func, BOX, rng=1, run_dir=tmp_path) for _ in "12")
    assert first.nfev == second.nfev == len(func.calls) == distevo.load(tmp_path).nfev and second.success
    assert "time limit" in differential_evolution(rosen, BOX * 20, time_limit=0.1).message


@pytest.mark.parametrize(
    "options",
    [{"workers": map}, {"workers": 0}, {"strategy": "best3bin"}, {"mutation": 2.5}, {"updating": "lazy"},
     {"x0": [5, 5]}, {"constraints": {"type": "ineq"}}, {"init": np.zeros((2, 2))}, {"rng": 1, "seed": 1},
     {"speed": "fast"}, {"x0": np.zeros((2, 2))}, {"callback": 3}],
    ids=str,
)  # fmt: skip
def test_what_cannot_be_honoured_is_an_error(options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))[:8]):
        differential_evolution(lifted, BOX, **options)


def test_a_strategy_of_ones_own_finds_the_best_member_first_and_competes_with_its_candidate():
    def strategy(candidate, population, rng=None):
        assert lifted(population[0]) == min(map(lifted, population))
        return (population[candidate] + 0.5) / 2

    before, after = (
        differential_evolution(lifted, BOX, strategy=strategy, maxiter=n, polish=False, rng=1) for n in (0, 1)
    )
    assert np.sort(after.population_energies - 1) == pytest.approx(np.sort(before.population_energies - 1) / 4)


def test_numpys_global_seed_repeats_a_run():
    def solve(seed):
        np.random.seed(seed)
        return differential_evolution(lifted, BOX, maxiter=1, polish=False).fun

    assert solve(1) == solve(1) != solve(2)


def test_x0_is_rounded_to_an_integer_inside_the_bounds():
    func = recording(lifted)
    differential_evolution(func, [(0.5, 3.7)] * 3, integrality=True, x0=[0.5, 2.2, 3.7], maxiter=0)
    assert func.calls[0].tolist() == [1, 2, 3]


def test_the_point_that_polishing_returns_counts_however_it_was_found():
    def exact(func, x0, **_):
        return optimize.OptimizeResult(x=np.ones(2), fun=0.0, success=True)

    result = differential_evolution(rosen, BOX, maxiter=0, polish=exact)
    assert (result.x.tolist(), result.fun, result.nfev) == ([1, 1], 0, 31)


def test_polishing_never_evaluates_nan(tmp_path):
    func = recording(lifted)
    differential_evolution(func, BOX, maxiter=0, polish=visiting([np.nan, np.nan]), run_dir=tmp_path)
    assert len(func.calls) == distevo.load(tmp_path).nfev == 30


def test_a_broken_func_is_an_error_under_constraints_too():
    func = recording(lambda x: 1 / 0)
    with pytest.raises(RuntimeError, match="ZeroDivisionError"):
        differential_evolution(func, BOX, constraints=LinearConstraint([[1, 1]], -np.inf, 0), rng=1)
    assert len(func.calls) == 20


def test_a_problem_without_constraints_journals_none(tmp_path):
    differential_evolution(lifted, BOX, maxiter=0, run_dir=tmp_path)
    assert {trial.constraints for trial in distevo.load(tmp_path).trials} == {()}


@pytest.mark.slow
@pytest.mark.parametrize("updating", ["immediate", "deferred"])
def test_a_polished_run_resumes_from_its_population_and_not_from_the_polishing(tmp_path, updating):
    first, again, longer = (
        differential_evolution(lambda x: 1 + rosen(x), BOX, maxiter=n, updating=updating, rng=1, run_dir=tmp_path)
        for n in (2, 2, 5)
    )
    assert again.population == pytest.approx(first.population) and again.nfev == first.nfev
    assert (longer.nit, longer.success) == (5, False) and longer.fun <= first.fun


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"workers": 2}, {"updating": "deferred"}], ids=str)
def test_the_callbacks_population_holds_the_latest_results(options):
    states = []
    differential_evolution(
        lambda x: rosen(x), BOX, maxiter=12, rng=1, polish=False, **options,
        callback=lambda intermediate_result: states.append(intermediate_result),
    )  # fmt: skip
    for state in states:
        assert state.population_energies.tolist() == [rosen(member) for member in state.population]
        assert state.population[0].tolist() == state.x.tolist() and state.population_energies.min() == state.fun
    if not options:
        after = differential_evolution(rosen, BOX, maxiter=12, rng=1, polish=False)
        assert states[-1].population.tolist() == after.population.tolist()


@pytest.mark.parametrize("answer", [np.ones(2), None, optimize.OptimizeResult(fun=0), optimize.OptimizeResult(x=[1])])
def test_a_polishers_wrong_return_is_an_error(answer):
    with pytest.raises(ValueError, match="should be an OptimizeResult with an x"):
        differential_evolution(rosen, BOX, maxiter=0, polish=lambda *_, **__: answer)


def test_a_run_does_not_resume_with_other_args_or_constraints(tmp_path):
    def solve(data, most=1):
        options = {"constraints": LinearConstraint([[1, 1]], -9, most), "polish": False, "run_dir": tmp_path}
        return differential_evolution(
            lambda x, data, calls: calls.append(x) or data @ x, BOX, (data, calls), maxiter=0, **options
        )

    calls = []
    assert solve(np.ones(2)).fun == solve(np.ones(2)).fun
    with pytest.raises(distevo.JournalError, match=r"args\[0\] has changed"):
        solve(np.array([1.0, 2.0]))
    with pytest.raises(distevo.JournalError, match="a constraint has changed"):
        solve(np.ones(2), most=0)
