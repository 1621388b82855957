import numpy as np
import pytest

from distevo import Choice, Optimizer, Outcome, tuning
from distevo.algorithms.auto import portfolio
from distevo.algorithms.auto.exploration import Exploration
from distevo.algorithms.auto.state import SearchState
from distevo.surrogate import local_model
from objectives import functions
from tests.helpers import BOX, bowl, here, points, simulated

pytestmark = pytest.mark.filterwarnings("error")


def auto(objective=bowl, space=BOX, **options):
    return simulated(objective, space, "auto", **options)


@pytest.mark.slow
def test_it_solves_a_tilted_narrow_valley_from_a_deadline_alone():
    problem = functions.elliptic(5).shifted(3).rotated(3)
    assert auto(problem, problem.space, time=50).fun < 1e-6 < 100 < simulated(problem, problem.space, time=50).fun


def test_it_does_not_care_where_the_box_is_or_how_large_the_values_are():
    result = auto(lambda x: 1e12 * bowl((x - 7e3) / 1e-2) - 5e3, [(7e3 - 0.01, 7e3 + 0.2)] * 3, evals=200)
    assert result.x == pytest.approx(7e3 + 0.01, abs=1e-6)


def test_it_finds_an_optimum_on_a_curved_constraint():
    result = auto(lambda x: Outcome(x.sum(), [x @ x - 3]), evals=200)
    assert result.success and result.fun == pytest.approx(-3, abs=1e-4)


@pytest.mark.slow
def test_it_keeps_out_of_regions_that_fail(monkeypatch):
    def run():  # the bowl's bottom is out of reach, so the best point is on the edge of failure
        result = auto(lambda x: bowl(x) if x.sum() < 2 else None, evals=300)
        return result.fun - 1 / 3, np.mean([trial.state == "failed" for trial in result.trials])

    gap, failed = run()
    monkeypatch.setattr(tuning, "FAILURE_REACH", 0)
    careless_gap, careless_failed = run()
    assert gap < 0.02 < careless_gap and failed < 0.7 * careless_failed, (gap, failed, careless_gap, careless_failed)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("objective", "enough"),
    [
        (lambda x: 1.0, 1),
        (lambda x: float(np.floor(bowl(x))), 0),
        (lambda x: bowl(x) if x[0] > 0 else 1e30, 1e-8),
        (lambda x: bowl(x) if x[0] > 0 else 1.7e308, 1e-8),
        (lambda x: 1.7e308 * np.tanh(x[0]), -1.69e308),
        (lambda x: 1e-300 * bowl(x), 1e-305),
        (lambda x: (x[0] - 1) ** 2, 1e-12),
        (lambda x: Outcome(bowl(x), [1e300 * (x[0] - 2)] * (1 + (x[1] > 0))), 1e-3),
    ],
    ids=["flat", "steps", "penalty", "largest penalty", "huge", "tiny", "idle variables", "wild constraints"],
)
def test_it_never_dies_of_linear_algebra(objective, enough):
    result = auto(objective, evals=300)
    assert result.nfev == 300 and result.fun <= enough


@pytest.mark.slow
def test_it_falls_back_to_plain_de_when_no_fit_succeeds(monkeypatch):
    attempts = []

    def singular(*_):
        attempts.append(1)
        raise np.linalg.LinAlgError

    monkeypatch.setattr(local_model, "LocalModel", singular)
    assert auto(evals=600).fun < 1e-2 and len(attempts) > 100


@pytest.mark.slow
def test_it_restarts_when_it_has_converged(monkeypatch):
    def far_after_converging():
        values = np.array([trial.value for trial in auto(bowl, BOX[:2], evals=700).trials])
        return (values[(values < 1e-20).argmax() :] > 10).sum()

    monkeypatch.setattr(Exploration, "share", lambda _: 0.0)  # which goes far too
    assert far_after_converging() >= 5
    monkeypatch.setattr(SearchState, "restart_if_due", lambda _: None)
    assert far_after_converging() < 5


@pytest.mark.slow
def test_under_noise_the_value_reported_is_an_estimate_and_not_the_luckiest():
    rng = np.random.default_rng(0)
    results = [auto(lambda x: bowl(x) + rng.normal(), evals=300, noisy=True, seed=seed) for seed in range(3)]
    luckiest = [min(result.trials, key=lambda trial: trial.value) for result in results]
    assert np.median([bowl(r.x) for r in results]) < 0.15
    assert any(not np.array_equal(r.x, trial.x) for r, trial in zip(results, luckiest, strict=True))
    assert max(trial.value for trial in luckiest) < -1.5 < -0.4 < np.median([r.fun for r in results]) < 0.4


@pytest.mark.slow
def test_it_copes_with_600_variables():
    result = auto(bowl, [(-5, 4)] * 600, evals=500)
    assert result.fun < 0.7 * simulated(bowl, [(-5, 4)] * 600, evals=500).fun


@pytest.mark.slow
def test_what_it_remembers_is_bounded():
    optimizer = Optimizer(BOX, seed=1, noisy=True)
    optimizer._run.outlook.effort = 0.001
    for _ in range(5000):
        optimizer.tell(trial := optimizer.ask(), bowl(trial.x))
    assert len(optimizer._run._proposer._search._state.archive.everything) <= 750 + 2 * tuning.LATEST_KEPT


def test_ask_and_tell_is_the_same_search_as_minimize():
    optimizer = Optimizer(BOX, seed=1, max_evals=60)
    for _ in range(60):
        optimizer.tell(trial := optimizer.ask(), bowl(trial.x))
    assert points(optimizer.result()) == points(here(algorithm="auto", max_evals=60))


def test_thinking_ahead_leaves_nothing_to_think_at_the_next_ask(monkeypatch):
    optimizer = Optimizer(BOX, seed=1)
    for _ in range(40):
        optimizer.tell(trial := optimizer.ask(), bowl(trial.x))
    search = optimizer._run._proposer._search
    search.think_ahead()
    monkeypatch.setattr(portfolio, "Turn", None)
    assert optimizer.ask().number == 40


def test_standard_values_in_any_order_are_searched_like_their_ranks():
    series = np.round(10 ** (np.arange(48) / 12), 1)
    shuffled = np.random.default_rng(0).permutation(series)

    def misfit(values):
        return float(((np.log(values) - np.log(series[[5, 20, 33, 40]])) ** 2).sum())

    space = dict.fromkeys("abcd", Choice(shuffled))
    assert here(lambda x: misfit(list(x.values())), space, "auto", max_evals=100).fun == 0
