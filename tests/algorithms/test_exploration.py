import statistics

import numpy as np
import pytest

from distevo import Choice, Integer, Optimizer, Real, tuning
from distevo.algorithms.auto.exploration import Exploration
from tests.helpers import BOX, bowl, points, simulated

pytestmark = pytest.mark.filterwarnings("error")

SQUARE = {"a": Real(-5, 5), "b": Real(-5, 5)}


def trap(x):
    """A broad basin of depth 1, and a small one of depth 2 that lies on no axis through it."""
    a, b = x["a"], x["b"]
    return float(-np.exp(-((a - 2) ** 2 + (b - 1.5) ** 2) / 12) - 2 * np.exp(-((a + 3) ** 2 + (b + 3.2) ** 2) / 0.8))


@pytest.fixture
def explored(monkeypatch):
    """The asks that went to exploration, other than hill tests."""
    asks, propose = [], Exploration.propose

    def noted(self, plan, rng):
        if plan is None:
            asks.append(self.state.told + len(self.state.pending))
        return propose(self, plan, rng)

    monkeypatch.setattr(Exploration, "propose", noted)
    return asks


@pytest.mark.slow
def test_it_finds_a_small_deep_basin_sooner_than_restarts_do(monkeypatch):
    def finds():
        return sum(simulated(trap, SQUARE, "auto", evals=130, target=-1.9, seed=seed).fun < -1.9 for seed in range(12))

    exploring = finds()
    monkeypatch.setattr(tuning, "MOST_EXPLORED_VARIABLES", 0)
    assert exploring >= 10 and finds() <= exploring - 3


@pytest.mark.slow
def test_a_find_is_polished_by_the_end_and_fewer_evaluations_crowd_each_other(monkeypatch):
    def crowded(result):
        places = np.array([list(trial.x.values()) for trial in result.trials])
        return np.mean([np.abs(places[:row] - places[row]).max(axis=1).min() < 1e-3 for row in range(1, len(places))])

    results = [simulated(trap, SQUARE, "auto", evals=200, seed=seed) for seed in (1, 2)]
    monkeypatch.setattr(tuning, "MOST_EXPLORED_VARIABLES", 0)
    assert max(result.fun for result in results) < -2.019
    assert np.mean(list(map(crowded, results))) < crowded(simulated(trap, SQUARE, "auto", evals=200)) / 1.5


@pytest.mark.slow
def test_one_basin_is_polished_before_it_begins(explored):
    result = simulated(bowl, BOX, "auto", evals=200)
    assert next(trial.number for trial in result.trials if trial.value < 1e-8) < explored[0]


@pytest.mark.slow
def test_it_keeps_to_rules_and_a_deeper_basin_that_breaks_a_limit_does_not_win(explored):
    def limited(x):
        return {"depth": trap(x), "south": -x["b"]}

    goal = {"objectives": {"depth": "min"}, "constraints": ["south <= 1", "a + b <= 6"]}
    result = simulated(limited, SQUARE, "auto", evals=150, **goal)
    assert explored and result.x == pytest.approx({"a": 2, "b": 1.5}, abs=1e-2)
    assert max(trial.x["a"] + trial.x["b"] for trial in result.trials) <= 6


@pytest.mark.slow
def test_it_learns_to_keep_out_of_a_region_that_fails(explored):
    failed = []
    for seed in range(1, 5):
        result = simulated(lambda x: None if max(x.values()) > 2.5 else trap(x), SQUARE, "auto", evals=200, seed=seed)
        failed += [result.trials[number].state == "failed" for number in explored]
        explored.clear()
        assert result.fun < -2
    assert len(failed) > 200 and np.mean(failed) < 0.2  # of points at random, 0.44 would


@pytest.mark.slow
def test_it_works_on_integers_and_choices(explored):
    space = {"a": Real(-5, 5), "b": Integer(-5, 5), "kind": Choice(["flat", "deep", "tall"])}
    runs = [
        simulated(lambda x: trap(x) + 0.2 * (x["kind"] != "deep"), space, "auto", evals=250, seed=s) for s in range(5)
    ]
    assert explored and statistics.mode((run.x["b"], run.x["kind"]) for run in runs) == (-3, "deep")
    assert all(len(set(points(run))) == len(run.trials) for run in runs)


@pytest.mark.slow
def test_a_resumed_run_explores_where_it_would_have(tmp_path, explored):
    def run(folder, counts):
        for count in counts:
            with Optimizer(SQUARE, seed=2, run_dir=folder) as optimizer:
                for _ in range(count):
                    optimizer.tell(trial := optimizer.ask(), trap(trial.x))
        return trial.x

    assert run(tmp_path / "whole", [140]) == run(tmp_path / "broken", [47, 31, 29, 33])
    assert len(explored) > 30


@pytest.mark.slow
def test_a_polished_basin_that_is_known_does_not_hold_the_search(tmp_path):
    north = {"a": Real(0, 5), "b": Real(0, 5)}
    assert simulated(trap, north, "auto", evals=50, run_dir=tmp_path).fun > -1.1
    assert simulated(trap, SQUARE, "auto", evals=220, run_dir=tmp_path, amend=True).fun < -2


@pytest.mark.slow
def test_a_front_leaves_a_basin_that_it_has_exhausted():
    def pair(x):
        height = 3 + trap(x)
        return {"first": height + x["c"], "second": height + (1 - x["c"]) ** 2}

    options = {"objectives": {"first": "min", "second": "min"}, "evals": 300}
    runs = (simulated(pair, SQUARE | {"c": Real(0, 1)}, "auto", seed=seed, **options) for seed in range(3))
    assert sum(min(trap(trial.x) for trial in run.trials) < -1.9 for run in runs) >= 2
