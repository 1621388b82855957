import itertools
import math
import sys
import time

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from distevo import BGA, DE, Choice, Integer, Outcome, Real
from distevo.pools.simulated import SimulatedPool, lognormal
from distevo.report.status import status_text
from distevo.results.result import summary_of
from tests.helpers import bowl, here, points, simulated


def test_the_budget_of_evaluations_is_exact(algorithm):
    calls = []
    result = simulated(lambda x: calls.append(x) or bowl(x), algorithm=algorithm, evals=37)
    assert len(calls) == result.nfev == len(result.trials) == 37


def test_the_summary_counts_workers_that_joined_after_the_start(monkeypatch):
    def expecting_two(pool, *arguments, real=SimulatedPool.__init__):
        real(pool, *arguments)
        pool.capacity = 2

    monkeypatch.setattr(SimulatedPool, "__init__", expecting_two)
    assert "workers: 6" in status_text(summary_of(simulated(workers=6, evals=20)))


@pytest.mark.slow
def test_no_worker_waits_even_when_workers_outnumber_members(algorithm):
    result = simulated(algorithm=algorithm, workers=150, time=3)
    assert sum(trial.finished - trial.started for trial in result.trials) == pytest.approx(150 * 3)


def test_the_time_limit_cancels_what_is_running():
    result = simulated(time=10)
    assert result.elapsed == pytest.approx(10)
    assert [trial.state for trial in result.trials].count("cancelled") == 8 == len(result.trials) - result.nfev


def test_running_evaluations_can_be_left_to_finish():
    result = simulated(time=10, master={"finish_running": True})
    assert result.elapsed > 10 > max(trial.started for trial in result.trials)
    assert {trial.state for trial in result.trials} == {"done"}


def test_the_cpu_limit_sums_over_evaluations():
    assert simulated(cpu=20, clock=lambda: 2.0, workers=5).nfev == 10


def test_a_target_is_met_only_by_a_feasible_point():
    result = simulated(lambda x: Outcome(x[0], [-x[0]]), target=0.1, evals=5000)
    assert 0 <= result.fun <= 0.1 and result.nfev < 5000 and "target" in result.message


def test_maximize_keeps_the_sign_of_values(algorithm):
    result = here(lambda x: 3 - bowl(x), algorithm=algorithm, maximize=True, target=2.9, max_evals=3000)
    assert 2.9 <= result.fun == max(trial.value for trial in result.trials)
    assert all(generation.best <= result.fun for generation in result.generations)


def test_a_timeout_ends_one_evaluation_and_its_place_is_refilled():
    result = simulated(evals=100, timeout=1.5)
    late = [trial for trial in result.trials if trial.state == "timeout"]
    assert result.nfev == 100 and 5 < len(late) < 40
    assert all(trial.value is None and trial.finished - trial.started == pytest.approx(1.5) for trial in late)


def test_the_callback_sees_each_trial_and_can_stop_the_run():
    seen = []
    result = here(max_evals=100, callback=lambda trial: seen.append(trial.number) or np.bool_(len(seen) == 7))
    assert seen == list(range(7)) and result.nfev == 7


@pytest.mark.parametrize(
    "bad",
    [
        lambda: 1 / 0, sys.exit, lambda: math.nan, lambda: math.inf, lambda: -math.inf, lambda: None, lambda: "1.5",
        lambda: [1, 2], lambda: 1j, lambda: 10**400, lambda: Outcome(-1, [math.nan]), lambda: Outcome(None),
    ],
)  # fmt: skip
def test_a_bad_evaluation_fails_alone_and_never_wins(bad):
    result = here(lambda x: bad() if x[0] > 0 else bowl(x), max_evals=60)
    assert all((trial.state == "failed") == (trial.x[0] > 0) == bool(trial.error) for trial in result.trials)
    assert result.success and result.nfev == 60 and result.x[0] <= 0


@pytest.mark.parametrize("kind", [int, np.float32, np.int64, np.array, lambda v: np.array([v])])
def test_any_kind_of_number_is_a_value(kind):
    assert here(lambda x: kind(3), max_evals=1).fun == 3


def test_a_broken_objective_stops_early_with_its_own_traceback(algorithm, caplog):
    def mesh_the_duct(x):
        raise KeyError("no such patch")

    result = here(mesh_the_duct, algorithm=algorithm, max_evals=1000)
    assert (result.success, result.x, result.nfev) == (False, None, 20) and math.isnan(result.fun)
    assert "in mesh_the_duct" in result.message and "no such patch" in caplog.text and "pools" not in result.message


def test_quick_failures_do_not_end_a_run_whose_successes_are_slow():
    calls, durations = itertools.count(), itertools.chain([50.0], itertools.repeat(1.0))
    result = simulated(lambda x: None if next(calls) else 1.0, clock=durations.__next__, workers=2, time=60)
    assert result.fun == 1


def test_an_objective_that_declines_points_is_given_longer():
    assert here(lambda x: None, max_evals=999).nfev == 60
    values = iter([None] * 59 + [1.0] * 11)
    assert here(lambda x: next(values), max_evals=70).success


def test_a_bare_except_cannot_turn_the_deadline_into_a_value():
    def objective(x):
        try:
            time.sleep(600)
        except BaseException:
            return 0.0

    assert [trial.state for trial in here(objective, time_limit=0.05).trials] == ["cancelled"]


def test_an_objective_may_write_to_its_options():
    options = [{"rates": [1]}, {"rates": [2]}, np.ones(2)]
    result = here(lambda x: 9 if len(x["c"]) == 2 else x["c"]["rates"].pop(), {"c": Choice(options)}, max_evals=3)
    assert result.x == {"c": {"rates": [1]}}
    again = here(len, {"c": Choice(options)}, x0=[trial.x for trial in result.trials], max_evals=3)
    assert points(again) == points(result)


def test_a_run_in_which_nothing_finishes_is_no_success():
    result = simulated(time=1, clock=lambda: 5.0)
    assert not result.success and "no evaluation finished" in result.message


def test_feasibility_ranks_first():
    assert here(lambda x: Outcome(x[0], [3 - x[0]]), max_evals=300).x[0] >= 3
    result = here(lambda x: Outcome(x[0], [9 - x[0]]), max_evals=300)
    assert not result.success and result.x[0] > 3.9 and "No point met the constraints" in result.message


@pytest.mark.slow
def test_points_are_inside_the_bounds_and_the_objective_may_write_to_them(algorithm):
    def vandal(x):
        value = -x.sum()
        x[:] = 99
        return value

    low, high = np.array(space := [(0.1, 0.7), (0.3, 0.3), (-1e-9, 1e12)]).T
    result = simulated(vandal, space, algorithm, evals=300)
    assert all((low <= t.x).all() and (t.x <= high).all() and t.value == -t.x.sum() for t in result.trials)


@pytest.mark.slow
def test_a_small_space_is_paid_for_once_and_then_ends(algorithm):
    space = {"n": Integer(1, 20, log=True), "c": Choice(["a", "b", "c"]), "fixed": (2.5, 2.5)}
    result = simulated(lambda x: x["n"], space, algorithm, evals=1000)
    assert result.nfev == len(set(points(result))) == 60 and result.success and "exhausted" in result.message


@pytest.mark.parametrize(("space", "size"), [([(1, 1), (2, 2)], 1), ([(1, np.nextafter(1, 2))], 2)])
def test_a_continuous_space_can_be_exhausted_too(algorithm, space, size):
    assert here(sum, space, algorithm, max_evals=50).nfev == size


def test_a_noisy_objective_may_repeat_points(algorithm):
    assert here(lambda x: x["n"], {"n": Integer(1, 3)}, algorithm, max_evals=50, noisy=True).nfev == 50


def test_x0_is_evaluated_first_and_exactly(algorithm):
    starts = [{"a": 0.1 + 0.2, "c": "y"}, {"a": 1e-3, "c": "x"}]
    space = {"a": Real(1e-3, 7, log=True), "c": Choice(["x", "y"])}
    assert [t.x for t in here(lambda x: 1, space, algorithm, x0=starts, max_evals=5).trials[:2]] == starts


@pytest.mark.slow
@pytest.mark.parametrize("settings", ["auto", "de", "bga", DE(generational=True), BGA(screening=5)], ids=str)
def test_a_reproducible_run_ignores_the_order_of_results(settings):
    def trials(clock, reproducible):
        return points(simulated(algorithm=settings, evals=120, clock=lognormal(seed=clock), reproducible=reproducible))

    assert trials(1, True) == trials(2, True)
    assert getattr(settings, "generational", False) or trials(1, False) != trials(2, False)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"max_evals": None}, "no budget.*time_limit"),
        ({"algorithm": "tdee"}, "'tdee': did you mean 'tde'"),
        ({"max_evals": 0}, "max_evals must be a whole number of at least 1, not 0"),
        ({"workers": -1}, "workers.*not -1: None uses every CPU"),
        ({"x0": [0, 0, 9]}, r"x0: x\[2\] must be a number from -5.0 to 4.0, not 9"),
        ({"x0": [0, 0]}, "list of 3 numbers"),
        ({"eval_timeout": "later"}, "eval_timeout.*'later'"),
        ({"resources": {"cpus": -1}}, "cpus"),
        ({"files": ["absent.csv"]}, "absent.csv"),
        ({"objective": 3}, "objective must be a function"),
    ],
)
def test_bad_arguments_are_explained(options, words):
    with pytest.raises(ValueError, match=words):
        here(**{"max_evals": 5} | options)


@pytest.mark.slow
def test_importing_loads_nothing_slow(script):
    code = "import sys, distevo.cli; print(*{'ray', 'scipy', 'sklearn', 'matplotlib', 'pandas'} & set(sys.modules))"
    assert script(code).communicate() == ("\n", "")


def test_a_timeout_reaches_through_an_optimisation_inside_an_objective():
    result = here(lambda x: here(lambda y: time.sleep(600), max_evals=1).fun, max_evals=1, eval_timeout=0.05)
    assert result.trials[0].state == "timeout"


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 8])
@pytest.mark.parametrize("space", [[(10, 30), (0.1, 0.7), (1, 3)], [(0, 10), Real(1e-3, 7, log=True), Integer(1, 3)]])
def test_a_corner_is_paid_for_once(space, workers):
    for seed in range(3):
        result = simulated(lambda x: x[0] - x[1] - x[2], space, "auto", evals=60, workers=workers, seed=seed)
        assert pdist([trial.x for trial in result.trials], "chebyshev").min() > 1e-9
        assert result.x.tolist() == ([10, 0.7, 3] if space[0][0] else [0, 7, 3])


def test_points_that_differ_by_rounding_are_one_point():
    starts = [[10, 0.3], [10.000000000000002, 0.1 + 0.2], [20, 0], [19.999999999999996, 1e-17], [20, 1e-9]]
    result = here(sum, [(10, 30), (-1, 3)], x0=starts, max_evals=3)
    assert [trial.x.tolist() for trial in result.trials] == [[10, 0.3], [20, 0], [20, 1e-9]]


def test_timeouts_from_the_start_point_to_the_set_up():
    assert "__enter__" in simulated(evals=99, timeout=0.5, clock=lambda: 1.0).message
