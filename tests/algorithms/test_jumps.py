import numpy as np
import pytest

from distevo import Choice, Integer, Optimizer, tuning
from distevo.algorithms.auto.jumps import Jumps
from tests.helpers import simulated

pytestmark = pytest.mark.filterwarnings("error")

BOX = [(-4, 5)] * 6


def wells(x):
    """Each variable has a broad well at 2, and a deeper, narrower one at -3."""
    return float((1.5 - np.exp(-((x - 2) ** 2) / 4) - 1.5 * np.exp(-2 * (x + 3) ** 2)).sum())


@pytest.mark.slow
def test_jumps_find_the_deeper_wells(monkeypatch):
    jumping = simulated(wells, BOX, "auto", evals=350).fun
    monkeypatch.setattr(tuning, "MOST_JUMP_VARIABLES", 0)
    assert jumping < 0.01 and simulated(wells, BOX, "auto", evals=350).fun > 0.4


@pytest.mark.slow
def test_jumps_land_on_the_best_integers_and_choices():
    costs = np.random.default_rng(0).permuted(np.tile(np.arange(12), (5, 1)), axis=1)
    space = {name: Integer(0, 11) for name in "abc"} | {name: Choice(list(range(12))) for name in "de"}

    def cost(x):
        return costs[range(5), list(x.values())].sum()

    assert np.median([simulated(cost, space, "auto", evals=120, target=0, seed=seed).fun for seed in range(12)]) == 0


@pytest.mark.slow
def test_a_jump_that_failed_is_not_repeated():
    result = simulated(lambda x: None if (x < -2).sum() > 3 else wells(x), BOX, "auto", evals=400)
    assert sum(trial.state == "failed" for trial in result.trials) < 20


@pytest.mark.slow
def test_a_resumed_run_jumps_where_it_would_have(tmp_path, monkeypatch):
    found, jumps = [], Jumps._jump
    monkeypatch.setattr(Jumps, "_jump", lambda *arguments: found.append(jumps(*arguments)) or found[-1])

    def run(folder, counts):
        for count in counts:
            with Optimizer(BOX, seed=1, run_dir=folder) as optimizer:
                for _ in range(count):
                    optimizer.tell(trial := optimizer.ask(), wells(trial.x))
        return trial.x.tolist()

    assert run(tmp_path / "whole", [200]) == run(tmp_path / "broken", [61, 40, 33, 66])
    assert any(jump is not None for jump in found)
