"""A goal with statistics, together with the other abilities. tests/algorithms/test_robust.py has harder problems."""

import json
import pickle

import numpy as np
import pytest

import distevo
from distevo import Choice, Optimizer, Outcome, Real
from distevo.pools.simulated import lognormal
from tests.helpers import Counted, points, simulated
from tests.report.test_report import cli
from tests.uncertainty.helpers import LEAST_MASS, LIGHTEST, LOAD, NOMINAL, RELIABLE, SPACE, bar, chance, run

pytestmark = pytest.mark.slow
CHANCE = "prob(stress > 20)"


def assert_is_the_optimum(result, within=0.01):
    assert result.success and chance(result.x) <= 0.0105
    assert result.x["width"] * result.x["height"] == pytest.approx(LEAST_MASS, rel=within)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reliable")
    return folder, run(run_dir=folder, **RELIABLE)


def test_the_answer_is_a_nominal_design_that_was_evaluated(stored):
    result = stored[1]
    assert_is_the_optimum(result)
    assert result.x["load"] == 100 and result.best in result.trials and result.fun == bar(result.x)["mass"]
    outputs = result.best.outputs
    assert outputs["stress"] == bar(result.x)["stress"] and 0 < outputs[f"{CHANCE}.error"] < 1e-3
    assert outputs[CHANCE] == pytest.approx(chance(result.x), rel=0.03)
    samples = [trial for trial in result.trials if trial.x["load"] != 100]
    assert len(samples) > 8 and all(trial.value is None and "sample" in trial.outside for trial in samples)


def test_it_is_the_same_when_loaded_pickled_or_shown(stored, tmp_path):
    folder, result = stored
    for again in (distevo.load(folder), pickle.loads(pickle.dumps(result))):
        assert (again.x, again.best.outputs) == (result.x, result.best.outputs)
    assert json.loads(cli("status", folder, "--json"))["x"] == result.x
    assert result.to_frame()[CHANCE][result.best.number] == result.best.outputs[CHANCE]
    cli("report", folder, "--out", tmp_path / "page.html")
    assert "When it is built" in (page := (tmp_path / "page.html").read_text()) and "load 100%" in page


@pytest.mark.parametrize("form", ["folder", "csv", "json"])
def test_its_results_serve_another_run(stored, form, tmp_path):
    if form != "folder":
        cli("export", stored[0], "--out", tmp_path / f"trials.{form}")
    result = run(max_evals=1, known=stored[0] if form == "folder" else tmp_path / f"trials.{form}", **RELIABLE)
    assert_is_the_optimum(result)
    assert len(result.trials) == 17


@pytest.mark.parametrize("limit", ["quantile(stress, 0.99) <= 20", "prob(stress < 20) >= 0.99", f"1 - {CHANCE} > 0.99"])
def test_other_ways_to_state_the_limit(limit):
    result = run(objectives={"expected(mass)": "min"}, constraints=[limit])
    assert_is_the_optimum(result)
    assert result.robustness(max_evals=0).any_limit.chance == pytest.approx(chance(result.x), rel=0.1)


def test_a_finished_run_is_amended_and_keeps_what_it_knows(tmp_path):
    before = run(run_dir=tmp_path, max_evals=25, **NOMINAL)
    after = run(counted := Counted(bar), run_dir=tmp_path, max_evals=31, amend=True, **RELIABLE)
    assert_is_the_optimum(after)
    assert points(after)[:25] == points(before) and len(counted.calls) == 6
    assert run(run_dir=tmp_path, max_evals=31, amend=True, **NOMINAL).x == before.x


def test_a_run_that_is_stopped_has_an_answer_and_resumes(tmp_path):
    counted = Counted(bar)
    stopped = run(counted, run_dir=tmp_path, max_evals=100, callback=lambda trial: trial.number == 17, **RELIABLE)
    assert_is_the_optimum(stopped)
    assert_is_the_optimum(run(counted, run_dir=tmp_path, max_evals=22, **RELIABLE))
    assert (len(counted.calls), counted.repeats) == (22, 0)


def test_by_a_deadline_with_every_worker_busy():
    result = simulated(bar, SPACE, "auto", workers=4, time=7, **RELIABLE)
    assert_is_the_optimum(result)
    assert sum(trial.finished - trial.started for trial in result.trials) > 0.95 * 4 * 7


def test_a_reproducible_run_does_not_depend_on_timing():
    options = {"workers": 3, "evals": 18, "reproducible": True} | RELIABLE
    one, other = (simulated(bar, SPACE, "auto", clock=lognormal(seed=seed), **options) for seed in (1, 2))
    assert points(one) == points(other)


def test_only_the_case_that_governs_is_sampled():
    cases = {"light": {"share": 0.5}, "heavy": {"share": 1.0}}
    limits = ["prob(stress > 20) <= 0.01", "mean(expected(stress)) <= 100"]
    result = run(cases=cases, objectives={"heavy.mass": "min"}, constraints=limits, max_evals=26)
    assert_is_the_optimum(result)
    assert result.best.outputs[CHANCE] == pytest.approx([0, chance(result.x)], abs=5e-4)
    lone = [trial.case for trial in result.trials if trial.state == "pruned"]
    assert lone.count("heavy") > 2 * lone.count("light") and result.nfev == 26


def test_coarse_fidelities_are_not_used():
    result = run(fidelities={"coarse": {"share": 3}, "fine": {"share": 1}}, **RELIABLE)
    assert_is_the_optimum(result)
    assert {each.fidelity for trial in result.trials for each in trial.evaluations} == {"fine"}


def test_a_front_has_the_statistics_as_its_values():
    result = run(objectives={"mass": "min", "stdev(stress)": "min"}, max_evals=26)
    masses, spreads = np.transpose([list(trial.values.values()) for trial in result.front])
    assert spreads == pytest.approx([bar(trial.x)["stress"] / 10 for trial in result.front], rel=0.02)
    assert len(masses) >= 6 and (masses.min(), masses.max()) == pytest.approx((1, 6), rel=0.02)
    assert all(trial.x["width"] < 1.05 or trial.x["height"] > 1.95 for trial in result.front)


def test_steps_and_choices():
    def made_of(x):
        return bar(x | {"share": {"oak": 1, "ash": 1.3, "elm": 1.6}[x["wood"]]})

    space = SPACE | {"width": Real(1, 3, step=0.25), "height": Real(1, 2, step=0.25)}
    result = run(made_of, space | {"wood": Choice(["ash", "oak", "elm"])}, max_evals=26, **RELIABLE)
    assert result.x == {"width": 1.75, "height": 2, "load": 100, "wood": "oak"}


def test_no_sample_breaks_a_rule():
    space = SPACE | {"width": Real(1, 3, scatter=0.05), "height": Real(1, 2, scatter=0.05)}
    result = run(space=space, max_evals=24, constraints=[f"{CHANCE} <= 0.01", "width >= 1.7"], **LIGHTEST)
    assert min(trial.x["width"] for trial in result.trials) >= 1.7 and result.x["width"] < 1.701


def test_it_keeps_away_from_failures_and_says_that_samples_failed():
    result = run(lambda x: None if x["height"] > 1.8 or x["load"] < 80 else bar(x), max_evals=30, **RELIABLE)
    assert result.success and 1.6 < result.x["height"] <= 1.8 and chance(result.x) <= 0.0105
    assert "do not count failure" in result.message


def test_the_constraints_of_an_outcome_are_those_of_the_nominal_design():
    def objective(x):
        return Outcome(bar(x)["mass"], [bar(x)["stress"] - 20])

    result = run(objective, objectives={"expected(value)": "min"}, max_evals=20)
    assert result.success and result.fun == pytest.approx(2.5, rel=0.01)


def test_under_noise_the_nominal_outputs_are_estimates_too():
    rng = np.random.default_rng(0)

    def measured(x):
        return {name: value * rng.normal(1, 0.03) for name, value in bar(x).items()}

    result = run(measured, noisy=True, max_evals=40, **RELIABLE)
    assert result.fun != result.best.outputs["mass"] and abs(result.fun - bar(result.x)["mass"]) < 3 * result.fun_error
    assert chance(result.x) < 0.02 and bar(result.x)["mass"] < 1.1 * LEAST_MASS


def test_a_limit_that_cannot_be_met_is_said_to_be_broken():
    result = run(constraints=["prob(stress > 8) <= 0.01"], **LIGHTEST)
    assert not result.success and "No point met" in result.message and (result.x["width"], result.x["height"]) == (3, 2)
    assert result.best.outputs["prob(stress > 8)"] == pytest.approx(LOAD.sf(96), rel=0.01)
    assert "No result yet" in (early := run(max_evals=2, **RELIABLE)).message and not early.success


def test_ask_and_tell_in_batches():
    optimizer = Optimizer(SPACE, max_evals=21, workers=3, seed=1, **RELIABLE)
    for _ in range(7):
        for trial in [optimizer.ask() for _ in range(3)]:
            optimizer.tell(trial, bar(trial.x))
        optimizer = pickle.loads(pickle.dumps(optimizer))
    assert_is_the_optimum(optimizer.result())


def test_a_wrong_sample_can_be_rejected_or_run_again(tmp_path):
    def wrong_once(x):
        return bar(x) | ({"stress": 500.0} if distevo.trial_number() == 9 else {})

    run(wrong_once, run_dir=tmp_path, max_evals=12, **RELIABLE)
    cli("rerun", tmp_path, 9)
    cli("reject", tmp_path, 3)
    result = run(run_dir=tmp_path, max_evals=16, **RELIABLE)
    assert_is_the_optimum(result)
    assert len(result.trials[9].evaluations) == 2 and "sample" in result.trials[9].outside
