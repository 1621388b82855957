"""`Result.robustness`, and studies under uncertainty."""

import json
import math
import pickle
import re

import numpy as np
import pytest
from scipy import stats

import distevo
from distevo import Real, Retry
from tests.helpers import Counted, points
from tests.report.test_report import cli
from tests.simulation.test_study import cli as invoked
from tests.uncertainty.helpers import LEAST_MASS, LIGHTEST, LOAD, NOMINAL, SPACE, bar, chance, run

SAFER = {"width": 1.5, "height": 2}
STUDY = """
[variables]
width = { low = 1, high = 3, scatter = 0.002 }
height = [1, 2]
load = { distribution = "norm", loc = 100, scale = 10 }
[simulation]
command = ["awk", "BEGIN { print \\"stress =\\", {{load:.1f}} / {{width}} / {{height}}^2, {{trial_seed}}, {{width}} }"]
[outputs]
stress = { pattern = 'stress = (\\S+)' }
seed = { pattern = 'stress = \\S+ (\\S+)' }
[derived]
mass = "width * height"
risk = "prob(stress > 20)"
[run]
minimize = "mass"
constraints = ["stress <= 20"]
max_evals = 20
workers = 0
seed = 1
progress = false
"""


@pytest.fixture
def study(tmp_path):
    def write(*changes):
        text = STUDY
        for old, new in changes:
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "study.toml").write_text(text)
        return tmp_path / "study.toml"

    return write


def test_a_check_joins_the_run_and_changes_nothing_else(tmp_path):
    result = run(counted := Counted(bar), run_dir=tmp_path, max_evals=25, **NOMINAL)
    found = result.robustness()
    risk, spread = found.limits["stress <= 20"], found.outputs["stress"]
    assert risk.low <= risk.chance == pytest.approx(chance(result.x), abs=0.01) and risk.causes == {"load": 1}
    assert spread[:2] == pytest.approx(bar(result.x)["stress"] * np.array([1, 0.1]), rel=0.01)
    assert (
        found.outputs["mass"].stdev < 1e-3 and found.message == "" and re.search(r"stress <= 20 +0\.[45]", str(found))
    )

    after = distevo.load(tmp_path)
    assert 0 < found.nfev == after.nfev - 25 == len(counted.calls) - 25 < 12
    assert (after.x, after.message) == (result.x, result.message)
    assert json.loads(cli("status", tmp_path, "--json"))["budget"]["max_evals"] == 25
    assert result.robustness().nfev == 0 and after.robustness().limits == found.limits


def test_a_sample_that_is_better_does_not_win_and_the_search_goes_on_as_it_would(tmp_path):
    space, options = SPACE | {"width": Real(1, 3, scatter=0.2)}, {"algorithm": "de", "reproducible": True} | LIGHTEST
    first = run(space=space, run_dir=tmp_path, max_evals=10, **options)
    spent = first.robustness().nfev
    assert min(trial.value for trial in distevo.load(tmp_path).trials) < first.fun == distevo.load(tmp_path).fun
    resumed = run(space=space, run_dir=tmp_path, max_evals=12 + spent, **options)
    assert all("sample" in trial.outside for trial in resumed.trials[10 : 10 + spent])
    assert resumed.best.outside is None and resumed.nfev == 12 + spent and points(resumed)[:10] == points(first)


def test_without_a_folder_nothing_is_paid_for_twice_and_the_budget_holds():
    result = run(counted := Counted(bar), **NOMINAL)
    with pytest.raises(ValueError, match="too few trials vary load"):
        result.robustness(SAFER, max_evals=1)
    found = result.robustness(SAFER)
    assert len(counted.calls) == 17 + found.nfev and result.robustness(SAFER).nfev == 0
    assert found.any_limit.chance == pytest.approx(LOAD.sf(120), rel=0.05)


def test_it_says_when_it_is_unsure_and_when_samples_failed():
    def rough(x):
        return None if x["load"] > 115 else {"mass": 1, "stress": bar(x)["stress"] + np.sin(40 * x["load"])}

    found = run(rough, **NOMINAL).robustness(SAFER, max_evals=12)
    assert found.nfev == 12 and "still unsure" in found.message and "do not count failure" in found.message


def test_a_sample_waits_for_a_licence():
    refused = []

    def licensed(x):
        if x["load"] != 100 and not refused:
            refused.append(x)
            raise Retry("no licence", after=0)
        return bar(x)

    run(counted := Counted(licensed), **NOMINAL).robustness()
    assert counted.calls.count(repr(refused[0])) == 2


def test_limits_in_cases_rules_and_outcomes_each_have_a_chance():
    def objective(x):
        return distevo.Outcome(bar(x), [x["load"] - 125])

    space, cases = SPACE | {"width": Real(1, 3, scatter=0.01)}, {"light": {"share": 0.5}, "heavy": {"share": 1}}
    limits = ["stress <= 20", "width >= 1.48"]
    result = run(objective, space, "lhs", 24, cases=cases, constraints=limits)
    found = result.robustness(SAFER)
    chances = [risk.chance for risk in found.limits.values()]
    assert chances == pytest.approx([0.0232, 0.0228, LOAD.sf(125), LOAD.sf(125)], rel=0.1)
    assert found.any_limit.chance == pytest.approx(0.0232 + 0.0228, rel=0.1) and "heavy.stress" in found.outputs


def test_what_is_built_may_pass_a_bound():
    result = run(counted := Counted(lambda x: np.cos(3 * x[0])), [Real(0, 1, scatter=0.3)], max_evals=8)
    spread = result.robustness().outputs["value"]
    assert max(float(call[1:-1]) for call in counted.calls) > 1
    assert spread.mean == pytest.approx(np.cos(3 * result.x[0]) * np.exp(-(0.9**2) / 2), abs=0.02)


def test_what_cannot_be_checked():
    with pytest.raises(ValueError, match="no input varies"):
        run(space=SPACE | {"load": 100}, max_evals=3, **NOMINAL).robustness()
    with pytest.raises(ValueError, match="say which one"):
        run(algorithm="lhs", max_evals=5).robustness()


@pytest.mark.slow
def test_the_command_finds_the_study_and_takes_its_new_scatter(study, tmp_path):
    folder, plain = tmp_path / "elsewhere", ('{ distribution = "norm", loc = 100, scale = 10 }', "100.0")
    result = distevo.run_study(study(plain), run_dir=folder)
    study()
    found = json.loads(cli("robustness", folder, "width=1.5", "height=2", "--json"))
    assert found["limits"]["stress <= 20"]["chance"] == pytest.approx(LOAD.sf(120), rel=0.1) and found["nfev"] > 0
    after = distevo.load(folder)
    assert (folder / "best" / ".distevo-trial").read_text().strip() == str(after.best.number) == str(result.best.number)
    assert all(trial.x["load"] == round(trial.x["load"], 1) for trial in after.trials)

    study(("stress <= 20", "stress <= 30"))
    assert "amend" in invoked("robustness", str(folder)).output and distevo.load(folder).nfev == after.nfev


@pytest.mark.slow
def test_a_study_with_statistics_keeps_the_folder_of_its_answer(study, tmp_path):
    distevo.run_study(study(), max_evals=10)
    path = study(('"stress <= 20"', '"risk <= 0.01"'))
    assert "works out prob(stress > 20) on a model" in cli("check", path)
    result = distevo.run_study(path, amend=True, max_evals=24)
    assert result.fun == pytest.approx(LEAST_MASS, rel=0.01) and "risk 0.00" in cli("status", tmp_path / "study-run")
    printed = (tmp_path / "study-run" / "best" / "distevo-stdout.log").read_text()
    assert float(printed.split()[-1]) == pytest.approx(result.x["width"], rel=1e-5)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (('"norm"', '"normal"'), "Did you mean 'norm'"),
        (("loc = 100", "mean = 100"), "unknown parameter 'mean'"),
        (('"norm"', '"lognorm"'), "parameter 's' is missing"),
        (("scatter = 0.002", 'scatter = 1, type = "integer"'), "takes no scatter"),
        (("{{load:.1f}}", "100"), "would do nothing"),
        (("{{height}}", "{{expected(height)}}"), "of many evaluations"),
        (("[outputs]", 'fail_if = "stdev(stress) > 3"\n[outputs]'), "of many evaluations"),
        (("prob(stress", "prob(stres"), "Did you mean 'stress'"),
    ],
)
def test_mistakes_in_a_study(study, change, words):
    with pytest.raises(ValueError, match=f"(?i){words}"):
        distevo.run_study(study(change))


def test_a_studys_simulation_is_a_plain_function(study):
    simulate = distevo.simulator(study())
    outputs = simulate({"width": 5, "height": 2})
    assert (outputs["stress"], outputs["mass"]) == (5, 10) and simulate({"width": 1, "height": 1, "load": 7})[
        "stress"
    ] == 7
    with pytest.raises(Exception, match="output stress"):
        distevo.simulator(study(('stress =\\"', 'strain =\\"')))(SAFER)


def test_a_solver_gets_the_trials_seed(study):
    seeds = [
        {
            trial.outputs["seed"]
            for trial in distevo.run_study(study(), algorithm="lhs", max_evals=8, run_dir=None, noisy=noisy).trials
        }
        for noisy in (False, True)
    ]
    assert list(map(len, seeds)) == [1, 2]


@pytest.mark.slow
def test_a_check_tries_the_extremes_where_another_way_to_fail_may_lie():
    def with_a_gust(x):
        return bar(x | {"load": max(x["load"], 50 + 30 * x["gust"])})

    space = SPACE | {"gust": distevo.Uncertain(stats.norm())}
    results = (run(with_a_gust, space, seed=seed, **NOMINAL) for seed in range(3))
    chances = [result.robustness({"width": 1.7, "height": 2}).any_limit.chance for result in results]
    exact = 1 - LOAD.cdf(136) * stats.norm.cdf(86 / 30)
    assert np.median(chances) == pytest.approx(exact, rel=0.3) and exact > 10 * LOAD.sf(136)


def test_the_samples_of_a_check_stay_with_the_result_and_can_be_run_again(tmp_path):
    result = run(run_dir=tmp_path, **NOMINAL)
    found = result.robustness()
    assert (
        pickle.loads(pickle.dumps(result)).robustness().limits == result.robustness(max_evals=0).limits == found.limits
    )
    cli("rerun", tmp_path, 16)
    sample = run(run_dir=tmp_path, max_evals=40, **NOMINAL).trials[16]
    assert (sample.state, len(sample.evaluations)) == ("done", 2)
    with pytest.raises(ValueError, match="no part of a design"):
        result.robustness({"load": 140})


def test_a_rule_that_is_a_function_is_not_called_beyond_the_bounds():
    rule = [lambda x: math.sqrt(x[0]) - 2]
    result = run(counted := Counted(lambda x: x[0]), [Real(0, 5, scatter=0.1)], constraints=rule, max_evals=8)
    assert result.robustness().nfev and min(float(call[1:-1]) for call in counted.calls) < 0


@pytest.mark.slow
def test_a_check_goes_on_while_its_samples_still_move_the_figures():
    def kinked(x):
        return {"mass": x["size"], "stress": max(x["load"], 1 + 0.5 * x["gust"]) / x["size"]}

    varying = {"load": distevo.Uncertain(stats.norm(2, 0.1)), "gust": distevo.Uncertain(stats.norm())}
    options = {"constraints": ["stress <= 1"], "max_evals": 30} | LIGHTEST
    results = (run(kinked, {"size": Real(1, 4)} | varying, seed=seed, **options) for seed in range(4))
    chances = [result.robustness({"size": 2}).any_limit.chance for result in results]
    assert chances == pytest.approx([1 - 0.5 * stats.norm.cdf(2)] * 4, abs=0.03)
