"""Plain designs."""

import numpy as np
import pytest
from scipy.stats import qmc

import distevo
from distevo import Choice, Integer, JournalError, Optimizer, Real
from tests.helpers import BOX, Counted, bowl, here, points, simulated
from tests.journal.test_goals import STUDY
from tests.report.test_report import cli

DESIGNS = ["grid", "lhs", "sobol"]
MIXED = {"a": Real(0.01, 100, log=True), "n": Integer(1, 3), "kind": Choice(["x", "y", "z"]), "fixed": 0.5}


def outputs(x):
    return {"loss": bowl(x), "sum": x.sum()}


def levels(result):
    return {name: sorted({trial.x[name] for trial in result.trials}) for name in result.trials[0].x}


@pytest.mark.parametrize(
    ("space", "budget", "expected"),
    [
        (MIXED, 45, {"a": [0.01, 0.1, 1, 10, 100], "n": [1, 2, 3], "kind": ["x", "y", "z"], "fixed": [0.5]}),
        ({"a": (0.1, 0.9), "b": (0, 0.3)}, 24, {"a": [0.1, 0.3, 0.5, 0.7, 0.9], "b": [0, 0.1, 0.2, 0.3]}),
        ({"a": Real(0, 1, step=0.4), "b": Choice([5, 1])}, None, {"a": [0, 0.4, 0.8], "b": [1, 5]}),
        ({"a": Integer(0, 1000), "b": Choice([9, 1, 5, 7, 3])}, 9, {"a": [0, 500, 1000], "b": [1, 5, 9]}),
        ({"a": Choice([0.5, 0.1, 0.9, 0.3, 0.7]), "b": Choice(["xy"])}, 3, {"a": [0.1, 0.5, 0.9], "b": ["xy"]}),
        ({"a": Choice(range(6)), "b": (0, 3)}, 24, {"a": [0, 1, 2, 3, 4, 5], "b": [0, 1, 2, 3]}),
        ({"a": Integer(1, 6, log=True)}, 100, {"a": [1, 2, 3, 4, 5, 6]}),
    ],
)
def test_a_grid_is_the_finest_that_fits(space, budget, expected):
    result = here(lambda x: {"y": 1}, space, "grid", max_evals=budget)
    assert levels(result) == expected and result.nfev == np.prod(list(map(len, expected.values()))) and result.success


def test_a_finer_grid_pays_only_for_its_new_points(tmp_path):
    objective = Counted()
    for budget in (27, 125):
        result = here(objective, algorithm="grid", max_evals=budget, run_dir=tmp_path)
    assert len(set(objective.calls)) == len(objective.calls) == 125 and len({t.x[0] for t in result.trials}) == 5


def test_a_hypercube_has_a_point_in_each_stratum_and_so_has_its_extension(tmp_path):
    for first, budget in ((0, 20), (20, 50)):
        result = simulated(space=[(0, 1)] * 3, algorithm="lhs", evals=budget, run_dir=tmp_path)
        strata = np.floor((budget - first) * np.array([trial.x for trial in result.trials[first:]]))
        assert (np.sort(strata, axis=0) == np.arange(budget - first)[:, None]).all()


def test_sobols_sequence_is_even_and_needs_no_count():
    trials = simulated(space=[(0, 1)] * 3, algorithm="sobol", time=50).trials
    at_random = np.random.default_rng(0).random((256, 3))
    assert qmc.discrepancy(np.array([trial.x for trial in trials[:256]])) < qmc.discrepancy(at_random) / 10


@pytest.mark.slow
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("rules", [[], ["x[0] + x[1] <= 1"], ["sum(x) == 1"]], ids=str)
def test_an_interrupted_sweep_is_the_same_sweep(tmp_path, design, rules):
    sweep = {"algorithm": design, "evals": 64, "constraints": rules}
    simulated(outputs, **sweep, run_dir=tmp_path, master={"callback": lambda trial: trial.number == 15})
    resumed = simulated(outputs, **sweep, run_dir=tmp_path, seed=None)
    assert points(resumed) == points(simulated(outputs, **sweep)) and all(trial.feasible for trial in resumed.trials)
    assert not rules or all(t.x[0] + t.x[1] <= 1 or t.x.sum() == pytest.approx(1) for t in resumed.trials)


@pytest.mark.parametrize("design", DESIGNS)
def test_a_small_space_is_exhausted_without_repeats(design):
    objective = Counted(lambda x: x["a"])
    result = here(objective, {"a": Integer(0, 4), "b": Integer(0, 4)}, design, max_evals=99, constraints=["a < b"])
    assert (result.nfev, objective.repeats, result.fun) == (10, 0, 0)


@pytest.mark.slow
@pytest.mark.parametrize("design", DESIGNS)
def test_a_search_starts_from_a_sweep_that_had_no_objective(tmp_path, design):
    objective = Counted(outputs)
    sweep = here(objective, algorithm=design, max_evals=512, run_dir=tmp_path)
    assert (sweep.success, sweep.x, sweep.front) == (True, None, []) and "No result" not in repr(distevo.load(tmp_path))
    with pytest.raises(JournalError, match="say which is the objective"):
        here(objective, algorithm="auto", max_evals=520, run_dir=tmp_path)
    result = here(objective, algorithm="auto", objectives={"loss": "min"}, max_evals=520, run_dir=tmp_path)
    assert result.fun < 1e-6 and (len(objective.calls), objective.repeats) == (520, 0)


def test_a_search_starts_from_a_sweep_of_plain_numbers(tmp_path):
    here(algorithm="lhs", max_evals=500, run_dir=tmp_path)
    assert here(algorithm="auto", max_evals=508, run_dir=tmp_path).fun < 1e-6


def test_a_sweep_takes_starts_known_results_and_failures():
    result = here(lambda x: {"y": 1 / int(x[0])}, [(0, 4)], "grid", max_evals=5, x0=[0.5], known=[([4], {"y": 0.25})])
    assert [(t.x[0], t.state) for t in result.trials] == list(
        zip([4, 0.5, 0, 1, 2, 3], ["done", "failed", "failed", "done", "done", "done"], strict=True)
    )


def test_a_study_sweeps_with_no_objective(tmp_path):
    study = STUDY | {"run": {"algorithm": {"name": "grid"}, "workers": 0, "constraints": ["heat <= 12"]}}
    result = distevo.run_study(study, max_evals=9, run_dir=tmp_path)
    assert sum(trial.feasible for trial in result.trials) == 6 and not (tmp_path / "trials").exists()
    assert "9 done" in cli("status", tmp_path) and "loss,heat" in cli("export", tmp_path)
    assert distevo.run_study(STUDY, max_evals=9, run_dir=tmp_path).fun == 0.04


def test_an_optimizer_hands_out_a_grid():
    optimizer = Optimizer([(0, 1)], "grid", max_evals=3)
    assert [optimizer.ask().x[0] for _ in range(3)] == [0, 0.5, 1]
    with pytest.raises(distevo.Exhausted):
        optimizer.ask()


@pytest.mark.parametrize(
    ("design", "options", "words"),
    [
        ("grid", {"time_limit": 9}, "needs max_evals"),
        ("grid", {"max_evals": 7}, "coarsest grid has 8 points"),
        ("grid", {"space": [Integer(0, 999)] * 3}, "beyond the limit"),
        ("lhs", {"time_limit": 9}, 'use "sobol"'),
        ("lhs", {"max_evals": 10**9}, "at most"),
    ],
)
def test_a_design_that_cannot_be_is_refused(design, options, words):
    with pytest.raises(ValueError, match=words):
        here(**{"space": BOX, "algorithm": design} | options)


def test_a_wider_grid_has_the_old_ones_levels_exactly(tmp_path):
    here(space=[(0, 5)], algorithm="grid", max_evals=4, run_dir=tmp_path)
    result = here(space=[(0, 10)], algorithm="grid", max_evals=7, run_dir=tmp_path, amend=True)
    assert [trial.x[0] for trial in result.trials] == [10 * step / 6 for step in range(7)]


@pytest.mark.parametrize("budget", [{"patience": 5}, {"target": 0}])
def test_a_sweep_does_not_wait_for_a_value_that_never_comes(budget):
    assert "need an objective" in here(outputs, algorithm="sobol", **budget).message
