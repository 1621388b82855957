import numpy as np
import pytest

from distevo import Choice, Integer, Optimizer
from distevo.algorithms import auto
from distevo.surrogate.effects import GRID, Effects
from distevo.surrogate.survey import KEPT, Survey
from tests.helpers import simulated

pytestmark = pytest.mark.filterwarnings("error")

BOX = [(-4, 5)] * 6


def wells(x):
    """Each variable has a broad well at 2, and a deeper, narrower one at -3."""
    return float((1.5 - np.exp(-((x - 2) ** 2) / 4) - 1.5 * np.exp(-2 * (x + 3) ** 2)).sum())


def test_the_curves_are_those_of_a_sum():
    rng = np.random.default_rng(0)
    points = rng.uniform(-1, 1, (150, 2))
    effects = Effects(points, np.sin(9 * points[:, 0]) + points[:, 0] + np.abs(points[:, 1] - 0.4))
    lowest = GRID[effects.curves(1, rng)[0].argmin(axis=1)]
    assert effects.trusted
    assert lowest == pytest.approx([-(2 * np.pi + np.arccos(-1 / 9)) / 9, 0.4], abs=0.03)


def test_it_is_not_trusted_where_variables_only_act_together():
    points = np.random.default_rng(0).uniform(-1, 1, (150, 2))
    assert not Effects(points, np.sin(9 * points).prod(axis=1)).trusted


def test_leaps_find_the_deeper_wells(monkeypatch):
    leaping = simulated(wells, BOX, "auto", evals=350).fun
    monkeypatch.setattr(auto, "MOST_VARIABLES", 0)
    assert leaping < 0.01 and simulated(wells, BOX, "auto", evals=350).fun > 0.4


def test_leaps_land_on_the_best_integers_and_choices():
    costs = np.random.default_rng(0).permuted(np.tile(np.arange(12), (5, 1)), axis=1)
    space = {name: Integer(0, 11) for name in "abc"} | {name: Choice(list(range(12))) for name in "de"}
    assert simulated(lambda x: costs[range(5), list(x.values())].sum(), space, "auto", evals=120).fun == 0


def test_a_leap_that_failed_is_not_repeated():
    result = simulated(lambda x: None if (x < -2).sum() > 3 else wells(x), BOX, "auto", evals=400)
    assert sum(trial.state == "failed" for trial in result.trials) < 20


def test_a_resumed_run_leaps_where_it_would_have(tmp_path, monkeypatch):
    found, leaps = [], auto.leaps
    monkeypatch.setattr(auto, "leaps", lambda *arguments: found.append(leaps(*arguments)) or found[-1])

    def run(folder, counts):
        for count in counts:
            with Optimizer(BOX, seed=1, run_dir=folder) as optimizer:
                for _ in range(count):
                    optimizer.tell(trial := optimizer.ask(), wells(trial.x))
        return trial.x.tolist()

    assert run(tmp_path / "whole", [200]) == run(tmp_path / "broken", [61, 40, 33, 66])
    assert any(map(len, found))


def test_the_survey_is_bounded_and_keeps_to_the_box():
    survey, rng = Survey(40), np.random.default_rng(0)
    survey.add(np.full(40, 1.5), -1.0)
    for value in rng.random(3000):
        survey.add(rng.uniform(-1, 1, 40), value)
    points, values = survey.results()
    assert len(points) == KEPT and values.min() >= 0 and len(survey._results) < 2 * KEPT


def test_a_search_that_dwells_brings_no_news():
    survey, news = Survey(1), []
    for _ in range(100):
        survey.add(np.array([0.3]), 1.0)
        news.append(survey.take_news(effort=1))
    assert sum(news) == 1
