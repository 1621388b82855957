"""Ordinary problems on which a search can fail outright."""

import numpy as np
import pytest

from distevo import Choice, Integer, Optimizer, Real, tuning
from tests.helpers import bowl, simulated

pytestmark = pytest.mark.filterwarnings("error")


def only_near_zero(x):
    return bowl(x * 20) if np.abs(x).max() < 0.1 else None


def test_where_most_of_the_box_fails_it_searches_round_x0():
    result = simulated(only_near_zero, [(-1, 3)] * 6, "auto", evals=130, x0=np.zeros(6))
    assert result.fun < 1e-3 and np.mean([trial.state == "failed" for trial in result.trials]) < 0.5


@pytest.mark.slow
def test_in_a_huge_box_it_finds_the_scale_at_which_x0_can_be_beaten():
    box, x0 = [(-1e4, 3e4)] * 3, np.zeros(3)
    runs = (simulated(lambda x: np.tanh(bowl(x) / 9), box, "auto", evals=120, x0=x0, seed=seed) for seed in range(15))
    assert np.median([run.fun for run in runs]) < 0.01


def test_steps_that_only_go_up_a_slope_do_not_shrink_the_first_sample_to_nothing():
    for seed in range(5):
        options = {"evals": 1000, "workers": 1, "x0": np.zeros(6), "seed": seed, "master": {"callback": stop_at(30)}}
        trials = simulated(np.linalg.norm, [(-1, 1)] * 6, "auto", **options).trials
        assert min(trial.value for trial in trials[1:]) > 1e-3


def test_a_poor_x0_does_not_hold_the_first_sample():
    result = simulated(bowl, [(-5, 4)] * 4, "auto", evals=200, x0=np.full(4, -5), master={"callback": stop_at(20)})
    assert np.ptp([trial.x for trial in result.trials[8:20]], axis=0).min() > 3


def stop_at(number):
    return lambda trial: trial.number >= number


def test_a_run_that_samples_round_x0_resumes_as_it_would_have(tmp_path):
    def run(folder, counts):
        for count in counts:
            with Optimizer([(-1, 3)] * 3, x0=np.zeros(3), seed=1, run_dir=folder) as optimizer:
                for _ in range(count):
                    optimizer.tell(trial := optimizer.ask(), only_near_zero(trial.x))
        return trial.x.tolist()

    assert run(tmp_path / "whole", [30]) == run(tmp_path / "broken", [4, 7, 19])


@pytest.mark.slow
def test_it_learns_which_few_variables_matter(monkeypatch):
    def hollow(x):
        return 1 - np.exp(-8 * ((x[:4] - [0.1, 0.85, 0.2, 0.9]) ** 2).sum())

    def median():
        return np.median([simulated(hollow, [(0, 1)] * 100, "auto", evals=80, seed=seed).fun for seed in range(5)])

    learning = median()
    monkeypatch.setattr(tuning, "MOST_WIDE_RESULTS", 1)
    assert learning < median() / 3


def test_it_finds_the_few_options_that_work():
    def error(x):
        return 1.0 if x["solver"] != "c" else 0.1 * (x["kernel"] != "b") + (np.log10(x["rate"]) + 3) ** 2 / 100

    space = {"rate": Real(1e-6, 1, log=True)} | dict.fromkeys(["solver", "kernel", "idle"], Choice(list("abcd")))
    assert np.median([simulated(error, space, "auto", evals=30, workers=2, seed=s).fun for s in range(5)]) < 0.01


@pytest.mark.slow
def test_it_crosses_between_the_pieces_that_a_rule_leaves():
    space, properties = dict.fromkeys("abcde", Real(0, 1)), np.random.default_rng(0).normal(size=(5, 6))
    rules = ["a + b + c + d + e == 1", " + ".join(f"sign({name})" for name in space) + " <= 2"]
    for wanted in np.array([[0.3, 0.7, 0, 0, 0], [0, 0, 0.6, 0, 0.4]]):

        def mismatch(x, wanted=wanted):
            return float((((np.array(list(x.values())) - wanted) @ properties) ** 2).sum())

        result = simulated(mismatch, space, "auto", evals=60, constraints=rules)
        assert list(result.x.values()) == pytest.approx(wanted, abs=0.02)
        assert all(np.count_nonzero(list(trial.x.values())) <= 2 for trial in result.trials)


@pytest.mark.slow
def test_a_very_wide_integer_does_not_collapse_to_its_bound():
    def gap(x):
        return abs(x["count"] / 1_234_567 - 1) + abs(x["share"] - 0.3)

    space = {"count": Integer(0, 10**9), "share": Real(0, 1)}
    assert all(simulated(gap, space, "auto", evals=200, workers=4, target=0.1, seed=s).fun <= 0.1 for s in range(4))
