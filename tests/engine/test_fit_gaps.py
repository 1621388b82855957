"""Fits that lack residuals: gaps in the data are left out, and a solver that stops early cannot win."""

import numpy as np
import pytest
from scipy.optimize import curve_fit

import distevo
from distevo import Optimizer, Outcome
from tests.engine.test_fits import EXACT, GUESS, SCATTERED, SPACE, TIMES, TRUTH, analysis, wave
from tests.helpers import here, simulated
from tests.simulation.test_study import cli

IS_GAP = np.isin(np.arange(len(TIMES)), [0, 7, 8])
WITH_NAN = np.where(IS_GAP, np.nan, SCATTERED)
BEST = curve_fit(wave, TIMES[~IS_GAP], SCATTERED[~IS_GAP], list(TRUTH.values()))[0]
STOPS = {
    "short": lambda residuals: residuals[:1],
    "nan": lambda residuals: np.where(TIMES > 1.5, np.nan, residuals),
    "masked": lambda residuals: np.ma.array(residuals, mask=TIMES > 3),
}
FORMS = {
    "outcome": (lambda residuals: Outcome(residuals=residuals), None),
    "sum": (lambda residuals: {"r": residuals}, "sum(r ** 2)"),
    "rms": (lambda residuals: {"r": residuals}, "rms(r)"),
}


def stopping(stop="short", form="outcome", measured=SCATTERED):
    def objective(x):
        residuals = wave(TIMES, **x) - measured
        return FORMS[form][0](STOPS[stop](residuals) if x["rate"] > 3 else residuals)

    return objective


def assert_only_whole_trials_count(result):
    ended = [trial for trial in result.trials if trial.state != "cancelled"]
    assert {(trial.x["rate"] > 3, trial.state) for trial in ended} == {(True, "failed"), (False, "done")}


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("stop", STOPS)
@pytest.mark.parametrize("first", [GUESS, GUESS | {"rate": 3.5}], ids=["whole first", "short first"])
def test_a_solver_that_stops_early_fails_even_if_it_comes_first(stop, form, first, tmp_path):
    options = {"objectives": FORMS[form][1], "x0": [first, GUESS | {"rate": 3.9}, GUESS], "run_dir": tmp_path}
    result = simulated(stopping(stop, form, WITH_NAN), SPACE, "auto", evals=150, workers=3, **options)
    assert_only_whole_trials_count(result)
    assert_only_whole_trials_count(distevo.load(tmp_path))
    assert list(result.x.values()) == pytest.approx(BEST, abs=1e-2) and result.nfev == 150


def test_nor_does_it_reach_a_target():
    result = here(
        stopping(measured=EXACT), SPACE, "auto", x0=[TRUTH | {"rate": 3.5}, GUESS], target=1e-6, max_evals=200
    )
    assert "target" in result.message and result.x == pytest.approx(TRUTH, abs=1e-2)


def test_it_stays_failed_through_amending_and_as_known_and_can_be_retried(tmp_path):
    options = {"max_evals": 20, "run_dir": tmp_path}
    first = here(stopping(), SPACE, "lhs", **options)
    assert_only_whole_trials_count(here(stopping(), SPACE | {"size": (0, 6)}, amend=True, **options))
    assert_only_whole_trials_count(here(stopping(), SPACE, known=first, max_evals=1))
    mended = here(lambda x: Outcome(residuals=wave(TIMES, **x)), SPACE, amend=True, retry_failed=True, **options)
    assert {trial.state for trial in mended.trials} == {"done"}


def test_in_ask_and_tell_a_whole_result_fails_a_short_one(caplog):
    optimizer = Optimizer([(0, 1)])
    short, pending = optimizer.ask(), optimizer.ask()
    optimizer.tell(short, Outcome(residuals=[0.0]))
    optimizer.add([0.5], Outcome(residuals=np.ones(30)))
    optimizer.tell(pending, Outcome(residuals=np.ones(30) / 2))
    result = optimizer.result()
    assert result.best is pending and "1, where another trial has 30" in result.trials[0].error
    assert "Failed 1 earlier trial" in caplog.text and optimizer.ask().number == 3


@pytest.mark.slow
@pytest.mark.parametrize("measured", [WITH_NAN, np.ma.array(SCATTERED, mask=IS_GAP)], ids=["nan", "mask"])
@pytest.mark.parametrize("formula", [None, "rms(p - measured)"])
def test_gaps_in_the_data_are_left_out_with_a_word(measured, formula, tmp_path, caplog):
    def objective(x):
        outputs = {"t": TIMES, "p": wave(TIMES, **x), "measured": measured}
        return outputs if formula else Outcome(outputs, residuals=outputs["p"] - measured)

    here(objective, SPACE, "auto", max_evals=60, x0=GUESS, objectives=formula, run_dir=tmp_path)
    result = distevo.load(tmp_path)
    squares = np.square(wave(TIMES, *BEST) - SCATTERED)[~IS_GAP]
    assert result.fun == pytest.approx(np.sqrt(squares.mean()) if formula else squares.sum())
    assert "leaves out 3 of the 40 points" in result.message and caplog.text.count("leaves out 3") == 1
    np.testing.assert_allclose(analysis(result).curves[0].measured, WITH_NAN)
    assert "pin down every variable" in analysis(result).verdict()
    assert cli("report", tmp_path, "--out", tmp_path / "page.html").exit_code == 0


def test_nan_is_no_gap_where_there_is_no_fit():
    assert not here(lambda x: {"stress": [1, np.nan]}, objectives="max(stress)", max_evals=3).success


def line_study(measured, **run):
    program = 'BEGIN { for (i = 0; i < 5; i++) printf "y %.17g\\n", ({{slope}}) * i }'
    return {
        "variables": {"slope": [0, 9]},
        "data": {"measured": measured, "at": [0, 1, 2, 3, 4]},
        "simulation": {"command": ["awk", program]},
        "outputs": {"y": {"pattern": r"y (\S+)", "all": True}},
        "run": {"minimize": "rms(y - measured)", "max_evals": 12, "workers": 0, "progress": False} | run,
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("rig.csv", "s,p,q\n0,0,1\n1,,1\n2,6,1\n3,9,1\n4,12,1\n"),
        ("rig.csv", "s,p\n0,0\n1,3\n2,6\n3,9\n4,\n"),
        ("rig.csv", "s,p\n0,\n1,3\n2,6\n3,9\n4,12\n"),
        ("rig.csv", "p,s\n0,0\n,1\n6,2\n9,3\n12,4\n"),
        ("rig.csv", "p,s\n,0\n3,1\n6,2\n9,3\n12,4\n"),
        ("rig.csv", "s;p\n0;0\n1;#N/A\n2;6,0\n3;9\n4;12\n"),
        ("rig.dat", "s p\n0 0\n1 3\n2 NaN\n3 9\n4 12\n"),
        ("rig.json", '{"p": [0, null, 6, 9, 12]}'),
    ],
)
def test_a_study_leaves_out_the_gaps_in_its_data(name, text, tmp_path, caplog):
    (tmp_path / name).write_text(text)
    source = {"file": str(tmp_path / name), "key" if name.endswith("json") else "column": "p"}
    for _ in range(2):
        result = distevo.run_study(line_study(source, run_dir=str(tmp_path / "run")))
    assert result.x["slope"] == pytest.approx(3) == distevo.load(tmp_path / "run").x["slope"]
    assert set(caplog.messages) == {"distevo: measured has gaps at 1 of its 5 points, which are left out."}


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("max(abs(y - measured))", 4),
        ("mean(measured) + len(measured)", 6.75 + 4),
        ("sum(max(y, measured))", 27),
        ("sum(diff(measured))", 6),
        ("trapezoid(measured, at)", 24),
        ("interp(1, at, measured)", 3),
        ("sum(interp(measured / 3, at, y))", 18),
        ("sum(measured[1:3])", 6),
        ("sum(measured ** 2 * y)", 36 * 4 + 81 * 6 + 144 * 8),
        ("measured[1]", None),
        ("sum(y / measured)", None),
    ],
)
def test_every_formula_passes_over_a_gap_and_over_nothing_else(formula, value):
    run = {"minimize": f"{formula} + 0 * y[0]", "x0": {"slope": 2}, "max_evals": 1, "constraints": ["y <= measured"]}
    result = distevo.run_study(line_study([0, np.nan, 6, 9, 12], **run))
    assert result.trials[0].value == value and result.success == (value is not None)


def test_complex_residuals_are_fitted():
    frequencies = np.geomspace(0.1, 10, 20)

    def impedance(resistance, capacity):
        return resistance / (1 + 1j * frequencies * resistance * capacity)

    measured = np.where(np.arange(20) == 4, np.nan, impedance(2, 0.5))
    result = here(lambda x: Outcome(residuals=impedance(*x) - measured), [(0.5, 5), (0.1, 2)], "auto", max_evals=40)
    assert result.x == pytest.approx([2, 0.5], abs=1e-5)
    first = result.trials[0]
    assert first.value == pytest.approx(np.nansum(np.abs(impedance(*first.x) - measured) ** 2))


@pytest.mark.slow
@pytest.mark.parametrize("length", [len(TIMES), 100])
def test_a_penalty_shows_up_no_other_trial(length):
    def objective(x):
        return Outcome(residuals=np.full(length, 1e3) if x["rate"] > 3 else wave(TIMES, **x) - WITH_NAN)

    result = here(objective, SPACE, "auto", max_evals=80, x0=[GUESS, GUESS | {"rate": 3.5}])
    assert list(result.x.values()) == pytest.approx(BEST, abs=1e-2) and not any(t.error for t in result.trials)


def test_residuals_that_are_complex_only_in_places_fail_no_trial():
    result = here(
        lambda x: Outcome(residuals=np.emath.sqrt(x[0] - TIMES) - np.sqrt(6 - TIMES)), [(0, 7)], "auto", max_evals=40
    )
    assert result.x == pytest.approx([6]) and not any(trial.error for trial in result.trials)


@pytest.mark.parametrize(("lengths", "failed"), [([30, 36, 30, 30, 30], []), ([20, 30, 30, 26, 30, 28], [0, 3])])
def test_a_few_less_fail_only_against_the_usual_number(lengths, failed, caplog):
    result = here(lambda x: Outcome(residuals=np.ones(lengths[distevo.trial_number()])), max_evals=len(lengths))
    assert [trial.number for trial in result.trials if trial.error] == failed
    assert "different numbers of residuals" in caplog.text


def test_a_long_tail_of_nan_fails_even_where_every_trial_has_it():
    result = here(stopping("nan"), SPACE | {"rate": (3.1, 4)}, max_evals=5)
    assert not result.success and "last half of residuals is nan" in result.message


def test_a_sweep_keeps_its_plan_when_it_fails_an_earlier_trial():
    def objective(x):
        return Outcome(residuals=np.ones(30 if distevo.trial_number() > 4 else 1))

    trials = here(objective, [(0, 1)], "lhs", max_evals=20).trials
    assert sorted(int(20 * trial.x[0]) for trial in trials) == list(range(20)) and trials[4].error


def test_a_short_trial_is_failed_in_the_journal_although_the_disk_was_full_at_first(tmp_path, monkeypatch):
    def full(*_):
        raise OSError("No space left on device")

    with Optimizer([(0, 1)], run_dir=tmp_path) as optimizer:
        optimizer.tell(optimizer.ask(), Outcome(residuals=[0.0]))
        optimizer.ask()
    with Optimizer([(0, 1)], run_dir=tmp_path) as optimizer:
        with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
            patch.setattr("distevo.journal.writer.Journal.write", full)
            optimizer.tell(1, Outcome(residuals=np.ones(30)))
        optimizer.tell(1, Outcome(residuals=np.ones(30)))
        assert distevo.load(tmp_path).fun == 30 == optimizer._history.standings.best.value
        assert optimizer.ask().number == 2


def test_a_study_keeps_the_folder_of_the_best_whole_trial(tmp_path):
    program = 'BEGIN { for (i = 0; i < ({{slope}} > 4 ? 1 : 30); i++) print "y", ({{slope}} - 3) * i + 1 }'
    study = line_study([0], minimize="sum(y ** 2)", algorithm="lhs", max_evals=40, seed=1, run_dir=str(tmp_path))
    result = distevo.run_study(study | {"simulation": {"command": ["awk", program]}})
    assert result.x["slope"] < 4 and (tmp_path / "best" / ".distevo-trial").read_text() == f"{result.best.number}\n"
