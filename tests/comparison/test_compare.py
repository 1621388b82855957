import numpy as np
import pytest

import distevo
from distevo import DE, Outcome
from distevo.comparison.comparison import Comparison
from distevo.comparison.runs import Run
from distevo.comparison.statistics import holm
from tests.helpers import BOX, bowl, here


def compare(algorithms, objective=bowl, **options):
    return distevo.compare(objective, BOX, algorithms, **{"workers": 0, "progress": False} | options)


@pytest.mark.slow
def test_runs_on_ray_are_the_runs_that_minimize_gives(tmp_path):
    result = compare(["de", "bga"], lambda x: bowl(x), seeds=[4, 9], max_evals=300, workers=2)
    assert result.values["bga"].tolist() == [here(algorithm="bga", seed=seed, max_evals=300).fun for seed in (4, 9)]


@pytest.mark.slow
def test_a_clear_winner_is_named_and_a_tie_is_not():
    clear = compare({"<b>random</b>": DE(population=400), "$evolved$": DE(population=10)}, max_evals=400)
    assert clear.best == "$evolved$" and "is better than each" in str(clear)
    tie = compare({"one": "de", "same": "de"}, max_evals=50)
    assert tie.pvalues == {("one", "same"): 1} and "do not show" in tie.verdict


def test_intervals_and_corrections_by_hand():
    runs = {"a": [Run(value, 1, False, 1, [], []) for value in range(10)]}
    result = Comparison(runs, "evaluations", maximize=False)
    assert (result.medians["a"], result.intervals["a"]) == (4.5, (1, 8))
    assert holm(np.array([0.04, 0.01, 0.03, 0.9])) == pytest.approx([0.09, 0.04, 0.09, 0.9])


@pytest.mark.slow
def test_runs_that_reach_a_target_rank_by_what_they_spent():
    result = compare({"slow": DE(population=60), "quick": DE(population=12)}, seeds=5, max_evals=9999, target=0.01)
    assert result.best == "quick" and result.pvalues["slow", "quick"] < 0.05 and "5 of 5" in str(result)


def test_a_run_with_no_result_costs_the_others_nothing(capsys):
    values = iter([None] * 5 + [1.0] * 5)
    result = compare(["de"], lambda x: next(values), seeds=2, max_evals=5, progress=True)
    assert np.array_equal(result.values["de"], [np.nan, 1], equal_nan=True)
    assert "0 of 2 runs" in capsys.readouterr().err


@pytest.mark.parametrize("seeds", [[], [1, 1]])
def test_bad_seeds_are_named(seeds):
    with pytest.raises(ValueError, match="different seeds"):
        compare(["de"], seeds=seeds, max_evals=5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "budget", [{"cpu_limit": 0.005}, {"time_limit": 0.05}, {"max_evals": 60, "simulated_workers": 8}]
)
def test_every_budget_gives_a_report(tmp_path, budget):
    result = compare({"<i>": "de", "$x_{$": "tde"}, lambda x: -bowl(x), seeds=2, maximize=True, **budget)
    result.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert page.count("<img") == 2 and "&lt;i&gt;" in page and "<i>" not in page


def test_no_feasible_point_and_a_broken_objective_are_said(tmp_path):
    result = compare(["de", "tde"], lambda x: Outcome(1, [1]), seeds=2, max_evals=5)
    result.report(tmp_path / "page.html")
    assert result.verdict == "No run found a feasible point."
    with pytest.raises(RuntimeError, match="ZeroDivisionError"):
        compare(["de"], lambda x: 1 / 0, seeds=1, max_evals=5)
