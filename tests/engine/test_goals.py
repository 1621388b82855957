"""Named outputs, and the formulas that judge them."""

import numpy as np
import pytest

import distevo
from distevo import Optimizer, Outcome, Real
from tests.helpers import BOX, bowl, here, simulated

SECTION = {"width": (1, 4), "height": (1, 9)}
LIGHTEST = {"objectives": {"mass": "min"}, "constraints": ["stress <= 12"]}


def beam(x):
    width, height = x["width"], x["height"]
    return {"mass": width * height, "stress": 300 / (width * height**2), "sag": np.arange(4) / height, "note": "ok"}


@pytest.mark.slow
def test_outputs_are_judged_by_formulas(algorithm):
    result = simulated(beam, SECTION, algorithm, evals=150 if algorithm == "auto" else 2000, **LIGHTEST)
    best = result.best
    assert result.fun == pytest.approx(5, rel=0.03) and result.front == [best] and best.values == {"mass": best.value}
    assert best.constraints == ((best.outputs["stress"] - 12) / 12,) and best.info == {"note": "ok"}
    assert best.outputs["sag"].tolist() == beam(best.x)["sag"].tolist()


def test_a_maximised_formula_meets_its_target_under_both_kinds_of_constraint():
    def objective(x):
        return Outcome(beam(x), [x["height"] - 6])

    result = here(objective, SECTION, "auto", **LIGHTEST | {"objectives": {"1 / max(sag)": "max"}}, target=1.99)
    assert 1.99 <= result.fun <= 2 and len(result.best.constraints) == 2 and "target" in result.message


def test_a_plain_number_is_the_output_called_value():
    result = here(max_evals=300, constraints="value >= 2")
    assert 2 <= result.fun < 2.5 and result.best.outputs == result.best.values == {"value": result.fun}


def test_nothing_infeasible_is_on_the_front():
    assert here(max_evals=5, constraints=["value <= -1"]).front == []


def test_only_a_formula_that_gives_nan_fails_its_trial_and_the_outputs_stay():
    result = here(lambda x: {"y": x[0], "unused": np.nan}, objectives={"sqrt(y)": "min"}, max_evals=30)
    assert {(trial.x[0] < 0, trial.state) for trial in result.trials} == {(True, "failed"), (False, "done")}
    failed = next(trial for trial in result.trials if trial.error)
    assert failed.error.startswith("sqrt(y) is nan, where y = -") and failed.outputs["y"] == failed.x[0]


@pytest.mark.parametrize(
    ("goal", "words"),
    [
        ({"objectives": {"mas": "min"}}, "did you mean 'mass'"),
        ({"objectives": {"mass": "min"}, "constraints": ["sag <= -1", "stres <= 1"]}, "did you mean 'stress'"),
        ({"objectives": {"sag": "min"}, "constraints": ["stress <= 0"]}, "a curve of 4 numbers"),
        ({}, 'as in objectives={"mass": "min"}'),
    ],
)
def test_a_misnamed_output_stops_the_run_at_once_and_is_not_lost(goal, words, tmp_path):
    result = here(beam, SECTION, max_evals=50, run_dir=tmp_path, **goal)
    assert result.nfev == 1 and words in result.message
    mended = here(lambda x: 1 / 0, SECTION, max_evals=1, run_dir=tmp_path, **LIGHTEST)
    assert mended.fun == beam(mended.x)["mass"] == distevo.load(tmp_path).fun


@pytest.mark.parametrize(
    ("goal", "words"),
    [
        ({"objectives": {"mass": "least"}}, "unknown direction"),
        ({"objectives": {"mass": "min"}, "maximize": True}, "contradicts"),
        ({"objectives": dict.fromkeys("abcde", "min")}, "4 objectives at most"),
        ({"objectives": {"mass +": "min"}}, "the objective: .*column 7"),
        ({"constraints": ["stress"]}, "must read like"),
        ({"constraints": ["stress == 3"]}, "give a band"),
        ({"constraints": ["widht <= height"]}, "did you mean 'width'"),
    ],
)
def test_a_mistake_in_a_goal_costs_no_evaluation(goal, words):
    with pytest.raises(ValueError, match=words):
        here(pytest.fail, SECTION, max_evals=1, **goal)


def test_tell_takes_outputs_and_keeps_a_misnamed_trial_pending():
    optimizer = Optimizer(SECTION, **LIGHTEST)
    trial = optimizer.ask()
    with pytest.raises(ValueError, match=r"still pending.*did you mean 'Mass'"):
        optimizer.tell(trial, {"Mass": 1, "stress": 2})
    optimizer.tell(trial, {"mass": 1, "stress": 2})
    assert trial.feasible and optimizer.result().fun == 1


def test_a_curve_is_the_trials_own_and_has_a_limit(caplog):
    curve = np.zeros(3)

    def objective(x):
        curve[:] = x
        return {"value": 1, "kept": curve, "huge": np.zeros(1_000_001)}

    trials = here(objective, max_evals=2).trials
    assert [trial.outputs["kept"].tolist() for trial in trials] == [trial.x.tolist() for trial in trials]
    assert "huge" not in trials[0].outputs and "limit of 1,000,000" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize(("algorithm", "evals", "error"), [("auto", 200, 1e-4), ("de", 3000, 0.02), ("bga", 3000, 0.1)])
def test_broken_constraints_with_no_value_guide_the_search(algorithm, evals, error):
    def objective(x):  # it has a value in 1 / 3,000 of the box
        excess = ((x - 0.7) ** 2).sum() - 0.04
        return Outcome(None if excess > 0 else x.sum(), [excess])

    result = simulated(objective, [(0, 1)] * 6, algorithm, evals=evals)
    assert result.success and result.fun == pytest.approx(4.2 - 0.2 * 6**0.5, abs=error)
    first = result.trials[0]
    assert first.state == "failed" and first.value is None and first.constraints[0] > 0


def test_an_objective_may_stop_at_a_broken_constraint_with_fewer_outputs(tmp_path):
    def objective(x):
        return {"gap": x[0] - 3} if x[0] < 3 else {"gap": x[0] - 3, "loss": bowl(x)}

    goal = {"objectives": {"loss": "min"}, "constraints": ["gap >= 0", "loss <= 50"], "run_dir": tmp_path}
    simulated(objective, BOX, "auto", evals=40, **goal)
    assert simulated(objective, BOX, "auto", evals=120, **goal).fun == pytest.approx(4, abs=1e-3)


@pytest.mark.slow
def test_a_target_is_seen_inside_a_batch_of_outputs():
    result = distevo.minimize(
        lambda x: {"y": x["a"]}, {"a": Real(0, 1)}, "de", objectives={"y + 1": "min"}, target=1.0001, workers=2, seed=1
    )
    assert 1 <= result.fun <= 1.0001 and result.best.outputs == {"y": result.x["a"]}


def test_an_output_that_never_comes_gets_a_warning_and_ends_the_run(caplog):
    result = here(beam, SECTION, objectives={"weight": "min"}, constraints="stress <= 12", max_evals=200)
    assert "trial 0 has outputs but no value" in caplog.text and "unknown name 'weight'" in result.message
    assert result.nfev < 60


def test_an_objective_that_gives_less_where_it_fails_is_not_taken_for_a_mistake():
    answers = iter([{"weight": 1, "stress_ok": 0}, {"stress": 1}, {"weight": 2, "stress": 1}])
    goal = {"objectives": {"weight": "min"}, "constraints": "stress <= 2"}
    assert here(lambda x: next(answers), SECTION, max_evals=3, **goal).fun == 2


def test_compare_takes_a_goal():
    goal = {"objectives": {"-mass": "max"}, "constraints": ["stress <= 12", "height <= 4 * width"]}
    comparison = distevo.compare(beam, SECTION, ["de", "auto"], seeds=2, max_evals=50, workers=0, **goal)
    assert "-5.38" in str(comparison)  # 4 width^2, where 16 width^3 is 25


def test_a_dict_with_no_numbers_fails_only_its_trial():
    answers = iter([{"error": "diverged"}, 2.0])
    assert here(lambda x: next(answers), max_evals=2).fun == 2
