"""Sending failed trials again, and stopping for want of a gain."""

import json
from datetime import timedelta

import numpy as np
import pytest

import distevo
from distevo import Optimizer, Outcome
from distevo.problem.budget import Patience
from tests.helpers import BOX, Counted, bowl, here, simulated
from tests.report.test_report import cli


def outage(x):
    if 10 <= distevo.trial_number() < 20:
        raise OSError("no licence")
    return bowl(x)


@pytest.mark.parametrize("algorithm", ["auto", "de", "lhs"])
def test_failed_trials_are_sent_again_in_their_own_places(tmp_path, algorithm):
    before, objective = here(outage, algorithm=algorithm, max_evals=30, run_dir=tmp_path), Counted()
    for _ in range(2):
        here(objective, algorithm=algorithm, max_evals=30, run_dir=tmp_path, retry_failed=True, patience=1)
    assert objective.calls == [repr(trial.x.tolist()) for trial in before.trials[10:20]]
    assert [(t.value, t.error) for t in distevo.load(tmp_path).trials] == [(bowl(t.x), None) for t in before.trials]


def test_timeouts_go_again_and_answers_do_not(tmp_path):
    def objective(x):
        return Outcome(None, [1]) if x[0] > 2 else bowl(x)

    before, counted = simulated(objective, evals=40, timeout=1, run_dir=tmp_path), Counted(objective)
    simulated(counted, evals=40, run_dir=tmp_path, retry_failed=True)
    assert sorted(counted.calls) == sorted(repr(t.x.tolist()) for t in before.trials if t.state == "timeout") != []


def test_a_failure_stands_until_it_has_been_tried_again(tmp_path):
    here(outage, max_evals=30, run_dir=tmp_path)
    here(max_evals=30, run_dir=tmp_path, retry_failed=True, callback=lambda trial: True)
    result = here(max_evals=30, run_dir=tmp_path)
    assert result.nfev == 30 and sum("no licence" in (trial.error or "") for trial in result.trials) == 9


def test_a_known_failure_that_is_retried_becomes_an_evaluation(tmp_path):
    for _ in range(2):
        result = here(max_evals=1, known=[([1, 1, 1], None)], retry_failed=True, run_dir=tmp_path)
    assert [(trial.value, trial.source) for trial in result.trials] == [(0, None)]


def test_an_optimizer_hands_failures_out_first(tmp_path):
    with Optimizer(BOX, run_dir=tmp_path) as optimizer:
        optimizer.tell(optimizer.ask(), None)
    with Optimizer(BOX, run_dir=tmp_path, retry_failed=True) as optimizer:
        optimizer.tell(trial := optimizer.ask(), 2.0)
        assert (trial.number, optimizer.result().nfev) == (0, 1)


def test_a_start_that_has_failed_is_not_passed_over_in_silence(tmp_path, caplog):
    failed = here(outage, max_evals=30, run_dir=tmp_path).trials[12]
    here(max_evals=31, run_dir=tmp_path, x0=failed.x)
    assert "failed as trial 12 (OSError: no licence)" in caplog.text and "retry_failed=True" in caplog.text


def stepped(x):
    return -float(min(distevo.trial_number(), 7))


def test_patience_counts_evaluations_over_resumptions(tmp_path):
    here(stepped, max_evals=12, run_dir=tmp_path)
    for patience, nfev in ((10, 18), (10, 18), ("15", 23)):
        result = here(stepped, patience=patience, run_dir=tmp_path)
        assert (result.nfev, result.message) == (nfev, f"There was no gain in {patience} evaluations.")
    assert here(stepped, [(-9, 9)] * 3, patience=4, run_dir=tmp_path, amend=True).nfev == 27


def test_small_gains_add_up():
    def creeping(x):
        return -0.3 * distevo.trial_number()

    assert [here(creeping, patience=patience, min_gain=1, max_evals=50).nfev for patience in (3, 4)] == [4, 50]


def test_patience_can_be_a_time():
    result = simulated(stepped, patience=Patience.read(timedelta(seconds=30), 0))
    assert result.elapsed - result.best.finished == pytest.approx(30, abs=0.3) and "no gain in 30s" in result.message


def test_coming_closer_to_the_constraints_is_a_gain():
    assert here(lambda x: Outcome(0, [1 / (1 + distevo.trial_number())]), patience=2, max_evals=20).nfev == 20


@pytest.mark.parametrize(
    "options",
    [
        {"patience": 0},
        {"patience": 2.5},
        {"patience": True},
        {"patience": "soon"},
        {"min_gain": 1},
        {"patience": 1, "min_gain": np.nan},
    ],
)
def test_bad_patience_is_refused(options):
    with pytest.raises(ValueError, match=r"patience|min_gain"):
        here(max_evals=5, **options)


def test_the_command_has_the_flags(tmp_path):
    cli("init", tmp_path)
    study = tmp_path / "study.toml"
    assert "no gain of more than 0.5 in 3 evaluations" in cli(
        "run", study, "--workers", 0, "--patience", 3, "--min-gain", 0.5
    )
    study.write_text(study.read_text().replace("[0.5, 5.0] ", "[0.5, 6.0] "))
    assert "is now 0.5 to 6" in cli("run", study, "--workers", 0, "--max-evals", 1, "--amend", "--retry-failed")


def test_patience_starts_anew_for_a_sweep_and_after_known_results(tmp_path):
    patience = Patience.read("20s", 0)
    first = simulated(lambda x: 1.0, patience=patience, run_dir=tmp_path)
    second = simulated(lambda x: 1.0, patience=patience, run_dir=tmp_path, known=[([0, 0, 0], 0.0)])
    third = simulated(lambda x: 1.0, algorithm="sobol", patience=patience, run_dir=tmp_path)
    assert np.diff([first.elapsed, second.elapsed, third.elapsed]) == pytest.approx([20, 20], abs=3)


def test_retries_that_the_budget_has_no_room_for_are_reported(tmp_path, caplog):
    here(outage, max_evals=20, run_dir=tmp_path)
    result = here(max_evals=20, run_dir=tmp_path, retry_failed=True, known=[([0, 0, 0], None)])
    assert (result.nfev, result.trials[-1].state) == (20, "failed") and "before 1 failed trial could" in caplog.text


def test_trials_that_only_a_formula_failed_are_not_paid_for_again(tmp_path, caplog):
    def objective(x):
        return {"lift": np.nan if x[1] < -2 else x[0]}

    options = {"objectives": "sqrt(lift)", "max_evals": 30, "run_dir": tmp_path}
    before, counted = here(objective, algorithm="lhs", **options), Counted(objective)
    here(counted, algorithm="lhs", retry_failed=True, **options)
    assert counted.calls == [repr(trial.x.tolist()) for trial in before.trials if trial.x[1] < -2] != []
    assert "whose outputs are whole, and fail a formula: sqrt(lift) is nan" in caplog.text


class Killed(BaseException):
    pass


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["auto", "de"])
@pytest.mark.parametrize("killed_after", [1, 4, 10, 15])
def test_a_round_of_retries_that_is_killed_ends_as_an_unbroken_one(tmp_path, algorithm, killed_after):
    def half_mended(x):
        return outage(x) if distevo.trial_number() % 2 else bowl(x)

    def kill(trial):
        if len(broken.calls) == killed_after:
            raise Killed

    for name in ("unbroken", "broken"):
        here(outage, algorithm=algorithm, max_evals=30, run_dir=tmp_path / name)
    unbroken, broken = Counted(half_mended), Counted(half_mended)
    options = {"algorithm": algorithm, "max_evals": 45, "retry_failed": True}
    here(unbroken, run_dir=tmp_path / "unbroken", **options)
    with pytest.raises(Killed):
        here(broken, run_dir=tmp_path / "broken", callback=kill, **options)
    here(broken, run_dir=tmp_path / "broken", **options)
    assert broken.calls == unbroken.calls and len(broken.calls) == 25

    here(broken, run_dir=tmp_path / "broken", **options)
    assert len(broken.calls) == 30  # a run that has ended is free to begin another round


def test_each_optimizer_begins_a_round_of_its_own(tmp_path):
    for _ in range(3):
        with Optimizer(BOX, run_dir=tmp_path, retry_failed=True) as optimizer:
            optimizer.tell(trial := optimizer.ask(), None)
        assert trial.number == 0


def test_a_start_that_the_run_already_has_is_not_passed_over_in_silence(tmp_path, caplog):
    caplog.set_level("INFO", "distevo")
    first = here(max_evals=20, run_dir=tmp_path, x0=[0, 0, 0])
    here(max_evals=21, run_dir=tmp_path, x0=[[0, 0, 0]])
    here(max_evals=22, run_dir=tmp_path, x0=first.trials[7].x)
    here(max_evals=1, known=[([1, 2, 3], 5.0)], x0=[1, 2, 3])
    said = [(each.levelname, each.args[1]) for each in caplog.records if "was already evaluated" in each.message]
    assert said == [("INFO", 0), ("WARNING", 7), ("WARNING", 0)]


@pytest.mark.parametrize(("patience", "stored", "words"), [(5, 5, "5 evaluations"), ("90m", "5400s", "1h30m")])
def test_patience_is_in_the_journal(tmp_path, patience, stored, words):
    here(stepped, max_evals=3, patience=patience, min_gain=0.5, run_dir=tmp_path)
    budget = json.loads(cli("status", tmp_path, "--json"))["budget"]
    assert (budget["patience"], budget["min_gain"]) == (stored, 0.5)
    assert f"no gain of more than 0.5 in {words}" in cli("status", tmp_path)
    here(stepped, max_evals=4, run_dir=tmp_path)
    assert "no gain" not in cli("status", tmp_path)


@pytest.mark.parametrize(
    ("time", "algorithm", "is_said"), [(3, "auto", True), (30, "auto", False), (3, "sobol", False)]
)
def test_a_search_that_hardly_ran_says_so(time, algorithm, is_said):
    result = simulated(algorithm=algorithm, time=time, workers=1)
    assert result.success and ("The search hardly ran" in result.message) == is_said
