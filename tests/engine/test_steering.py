import itertools
import json
import os
import signal
import sqlite3
import threading
import time
from collections import Counter

import numpy as np
import pytest

import distevo
from distevo import Choice, Optimizer
from distevo.engine.proposers import SearchProposer
from distevo.engine.steering import change_for, steer
from distevo.journal import commands
from distevo.problem.budget import Patience
from distevo.problem.problem import Problem
from distevo.problem.record import Record, Settings
from distevo.problem.space import Space
from distevo.report.status import status_data, status_text
from distevo.results.result import summary_of
from tests.helpers import BOX, Counted, bowl, here, simulated, wait_for
from tests.simulation.test_study import cli

SPACE = dict.fromkeys("ab", (-2, 2))
CASES = {"cases": {"low": {"load": 0}, "high": {"load": 1}}, "objectives": {"max(f)": "min"}}
# Each is what steering has to work with.
WAYS = {
    "auto": {},
    "de": {"algorithm": "de"},
    "sweep": {"algorithm": "lhs"},
    "reproducible": {"reproducible": True},
    "noisy": {"noisy": True},
    "limit": {"constraints": ["g <= 1"]},
    "front": {"objectives": {"f": "min", "g": "min"}},
    "cases": CASES,
    "reproducible cases": CASES | {"reproducible": True},
    "fidelities": {"fidelities": {"coarse": {"cells": 1}, "fine": {"cells": 2}}},
}


def part(x):
    return {"f": (x["a"] - 1) ** 2 + x["b"] ** 2 + x.get("load", 0) + 1, "g": x["a"] + x["b"]}


def run(objective=part, **options):
    usual = {"algorithm": "auto", "objectives": {"f": "min"}, "workers": 3}
    return simulated(objective, SPACE, **usual | options)


class Once:
    """Sends each command once, when its condition first holds."""

    def __init__(self, *steps):
        self.steps, self.answers, self.times = list(steps), [], []

    def __call__(self, obey, history):
        if self.steps and self.steps[0][0](history):
            command = self.steps.pop(0)[1]
            self.answers.append(obey(command(history) if callable(command) else command))
            self.times.append(history.elapsed)


def after(trials):
    return lambda history: sum(trial.state == "done" for trial in history.trials) >= trials


def at(seconds):
    return lambda history: history.elapsed >= seconds


def first_done(name):
    return lambda history: {"name": name, "trials": [next(t.number for t in history.trials if t.state == "done")]}


@pytest.mark.parametrize("way", WAYS)
def test_every_command_in_one_run_repeats_nothing_but_the_rerun(way, tmp_path):
    def undo(history):
        return {"name": "restore", "trials": [t.number for t in history.trials if t.state == "rejected"]}

    steering = Once(
        (after(1), {"name": "set", "max_evals": 22, "workers": 4}),
        (after(1), {"name": "suggest", "point": ["a=0.5", "b=0.25"]}),
        (after(2), first_done("reject")),
        (after(2), undo),
        (after(3), first_done("rerun")),
    )
    result = run(counted := Counted(part), evals=12, steer=steering, run_dir=tmp_path, **WAYS[way])
    record = summary_of(distevo.load(tmp_path)).record
    suggested, again = (record.trials[e.details["trials"][0]] for e in record.events if e.kind in ("suggest", "rerun"))
    assert not steering.steps and len(record.history) == 5 and record.settings.workers == 4
    assert (suggested.x, suggested.state, again.state) == ({"a": 0.5, "b": 0.25}, "done", "done")
    repeated = len(again.evaluations) - len({(e.case, e.fidelity) for e in again.evaluations})
    assert len(counted.calls) == result.nfev + repeated and (way == "noisy" or counted.repeats == repeated > 0)
    assert (result.nfev == 22 or way == "fidelities") and {t.state for t in result.trials} <= {"done", "pruned"}


def test_a_later_deadline_spares_what_is_running_and_an_earlier_one_holds():
    longer = Once((at(5), {"name": "set", "time_limit": "35s"}))
    result = run(time=8, clock=lambda: 10.0, steer=longer)
    assert (result.nfev, round(result.elapsed)) == (9, 35) and "time limit of 35s" in result.message
    assert round(run(time=100, steer=Once((at(2), {"name": "set", "time_limit": 4}))).elapsed) == 4


def test_a_run_that_only_waits_for_its_last_evaluations_goes_on_with_a_larger_budget(tmp_path):
    def extend(_):
        (tmp_path / ".command-1.sent").write_text(json.dumps({"name": "set", "time_limit": 11}))

    durations, master = iter([5.0] + [10.0] * 9), {"finish_running": True, "callback": extend}
    assert run(time=3, clock=lambda: next(durations), master=master, run_dir=tmp_path).nfev == 6


def test_a_smaller_max_evals_and_fewer_workers_kill_nothing():
    result = run(evals=50, steer=Once((after(6), {"name": "set", "max_evals": 2})))
    assert {trial.state for trial in result.trials} == {"done"} and result.nfev == 8
    result = run(evals=12, clock=lambda: 1.0, steer=Once((at(0.5), {"name": "set", "workers": 1})))
    assert (result.nfev, round(result.elapsed), summary_of(result).record.settings.workers) == (12, 10, 1)


@pytest.mark.parametrize(("drain", "states"), [(True, {"done": 6}), (False, {"done": 3, "cancelled": 3})])
def test_stop_waits_for_what_is_running_only_if_it_drains(drain, states):
    durations = itertools.cycle([2.0, 2.1, 2.2])
    result = run(evals=50, clock=lambda: next(durations), steer=Once((at(3), {"name": "stop", "drain": drain})))
    assert Counter(trial.state for trial in result.trials) == states and result.interrupted


def test_resuming_says_that_a_set_budget_has_lapsed(tmp_path, caplog):
    run(evals=5, steer=Once((after(1), {"name": "set", "max_evals": 7})), run_dir=tmp_path)
    assert run(evals=5, run_dir=tmp_path).nfev == 7 and "not that of the last `distevo set`" in caplog.text


def test_a_suggested_generator_is_never_pruned():
    def train(x):
        for step in range(1, 21):
            yield {"f": part(x)["f"] + 1 / step}

    result = run(train, evals=25, steer=Once((after(10), {"name": "suggest", "point": ["a=-1.9", "b=1.9"]})))
    states = {trial.x["a"] == -1.9: trial.state for trial in result.trials if trial.x["a"] == -1.9 or not trial.value}
    assert states == {True: "done", False: "pruned"}


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ({"name": "set"}, "say what to set"),
        ({"name": "set", "time_limit": 0.01}, "counts from the start of the run"),
        ({"name": "set", "time_limit": [], "max_evals": 9}, "time_limit must be a positive time"),
        ({"name": "set", "workers": 0}, "workers must be"),
        ({"name": "suggest", "point": ["a=3", "b=0"]}, "not allowed: a is above 2"),
        ({"name": "suggest", "point": ["a=-1", "b=1.9"]}, "not allowed: it breaks b <= 1.5"),
        ({"name": "suggest", "point": ["a=0", "b=0"]}, "trial 0 has that design already"),
        ({"name": "suggest", "point": ["a=1"]}, "no value is given for b"),
        ({"name": "suggest", "point": ["a=1", "b=nan"]}, "b is not a number"),
        ({"name": "suggest", "point": ["a=1", "b=1", "a=0"]}, "'a'"),
        ({"name": "suggest", "point": "a=1"}, "a list of words"),
        ({"name": "reject", "trials": [0, 99]}, "there is no trial 99"),
        ({"name": "reject", "trials": [-1]}, "there is no trial -1"),
        ({"name": "reject", "trials": [0], "why": "x" * 501}, "at most 500 characters"),
        ({"name": "rerun", "trials": [3]}, "trial 3 has not ended yet"),
        ({"name": "restore", "trials": [0]}, "has not been rejected"),
        ({"name": "format"}, "unknown command"),
        ({}, "unknown command"),
    ],
)
def test_a_refused_command_changes_nothing(command, words):
    refusals = []

    def refused(obey, history):
        if history.elapsed > 1.1 and not refusals:
            with pytest.raises(ValueError, match=words) as refusal:
                obey(command)
            refusals.append(refusal)

    options = {"algorithm": "de", "x0": {"a": 0, "b": 0}, "constraints": ["b <= 1.5"]}
    result = run(evals=6, clock=lambda: 1.0, steer=refused, **options)
    assert refusals and result.nfev == 6 and summary_of(result).record.history == []


# --- A wrong result


def with_nonsense(objective, number=9):
    return lambda x: -50.0 if distevo.trial_number() == number else objective(x)


@pytest.mark.slow
def test_rejecting_nonsense_frees_the_search(tmp_path):
    options = {"algorithm": "auto", "workers": 2}
    misled = simulated(with_nonsense(bowl), evals=25, run_dir=tmp_path, **options)
    assert "Check trial 9: its value is -50, where the nearest designs have" in status_text(summary_of(misled))
    assert cli("reject", tmp_path, 9, "--why", "not converged").exit_code == 0
    freed = simulated(bowl, evals=50, run_dir=tmp_path, **options)
    assert 0 <= freed.fun < 1e-3 and freed.nfev == 50 and "Check trial" not in status_text(summary_of(freed))


def test_a_rejected_trial_stays_with_its_reason_until_that_is_undone(tmp_path):
    before = here(with_nonsense(bowl), max_evals=20, run_dir=tmp_path)
    said = cli("reject", tmp_path, 9, "--why", "not converged").output
    after = distevo.load(tmp_path)
    trial = after.trials[9]
    assert f"trial 9 was rejected: not converged. The best is now trial {after.best.number}." in said
    assert (trial.state, trial.error, trial.value, trial.feasible) == ("rejected", "not converged", None, False)
    assert trial.evaluations[0].outputs == {"value": -50} and (after.nfev, after.message) == (20, before.message)
    data = status_data(summary_of(after))
    assert (data["states"]["rejected"], data["failures"]) == (1, []) and after.predict(trial.x)["value"] > 0
    assert "rejected already" in cli("reject", tmp_path, 9).output

    amended = here(counted := Counted(), [(-6, 4)] * 3, max_evals=20, run_dir=tmp_path, amend=True, retry_failed=True)
    assert amended.trials[9].state == "rejected" and not counted.calls
    assert cli("reject", tmp_path, 9, "--undo").exit_code == 0
    assert distevo.load(tmp_path).fun == -50
    assert sqlite3.connect(tmp_path / "journal.sqlite").execute("SELECT * FROM evaluations").fetchall() == []


@pytest.mark.parametrize("way", ["limit", "cases"])
@pytest.mark.parametrize("source", ["run", "all.csv", "all.json"])
def test_no_other_run_takes_a_rejected_result_for_known(way, source, tmp_path):
    options = {"objectives": {"f": "min"}} | WAYS[way]
    best = run(algorithm="lhs", evals=8, run_dir=tmp_path / "run", **options).best
    cli("reject", tmp_path / "run", best.number)
    assert source == "run" or cli("export", tmp_path / "run", "--out", tmp_path / source).exit_code == 0
    taken = Optimizer(SPACE, known=tmp_path / source, **options).result().trials
    assert taken and all(trial.x != pytest.approx(best.x) and trial.state == "done" for trial in taken)


@pytest.mark.parametrize("command", ["reject", "rerun"])
@pytest.mark.parametrize("noisy", [False, True])
def test_a_known_result_that_is_doubted_does_not_come_back_with_its_table(command, noisy, tmp_path):
    known = [([0, 0, 0], -50.0), ([1, 0, 0], 2.0), ([1, 0, 0], 2.0)][: 2 + noisy]
    here(max_evals=3, known=known, run_dir=tmp_path, noisy=noisy)
    cli(command, tmp_path, 0)
    result = here(max_evals=4, known=known, run_dir=tmp_path, noisy=noisy)
    assert result.trials[0].value == {"reject": None, "rerun": 3}[command]
    assert result.fun > 0 and sum(trial.source is not None for trial in result.trials) == len(known) - (
        command == "rerun"
    )


def test_a_finished_run_makes_its_rerun_when_resumed_and_a_failure_does_not_revive_the_old_result(tmp_path):
    options = {"algorithm": "de", "evals": 6, "run_dir": tmp_path}
    run(**options)
    assert "when you resume the run" in cli("rerun", tmp_path, 2, 4).output
    counted = Counted(lambda x: None if distevo.trial_number() == 4 else {"f": 0.5})
    result = run(counted, **options)
    assert (len(counted.calls), result.nfev, result.best.number, len(result.best.evaluations)) == (2, 6, 2, 2)
    assert "no rerun that has failed" in cli("rerun", tmp_path, 2, "--undo").output
    assert run(**options, objectives={"2 * f": "min"}, amend=True).trials[4].state == "failed"


@pytest.mark.parametrize("way", ["auto", "cases", "reproducible"])
def test_the_search_goes_on_alike_whatever_a_rejected_result_was(way, tmp_path):
    def after_rejecting(nonsense):
        options = WAYS[way] | {"run_dir": tmp_path / str(nonsense), "workers": 1}
        run(lambda x: nonsense if distevo.trial_number() == 3 else part(x), **options, algorithm="sobol", evals=16)
        cli("reject", options["run_dir"], 3)
        return [trial.x for trial in run(**options, evals=24).trials]

    assert after_rejecting({"f": -50}) == after_rejecting({"f": 7}) == after_rejecting(None)


def test_the_search_is_not_told_of_a_rejected_trial_even_as_a_failure(tmp_path, monkeypatch):
    told = []
    monkeypatch.setattr(SearchProposer, "tell", lambda _, trial: told.append((trial.number, trial.state)))
    here(max_evals=4, run_dir=tmp_path), cli("reject", tmp_path, 2), told.clear()
    assert summary_of(here(max_evals=4, run_dir=tmp_path)).record.inherited == 4
    assert told == [(0, "done"), (1, "done"), (3, "done")]


@pytest.mark.parametrize("way", ["auto", "cases"])
@pytest.mark.parametrize("fails", [False, True])
def test_a_rerun_that_is_queued_or_has_failed_can_be_undone(way, fails, tmp_path):
    def objective(x):
        (distevo.trial_dir() / "own").write_text(str(is_up))
        return part(x) if is_up else None

    options, is_up = {"objectives": {"f": "min"}, "max_evals": 6, "run_dir": tmp_path} | WAYS[way], True
    before = here(objective, SPACE, "lhs", **options)
    cli("rerun", tmp_path, before.best.number)
    is_up = False
    assert not fails or here(objective, SPACE, "lhs", **options).trials[before.best.number].state == "failed"
    assert cli("rerun", tmp_path, before.best.number, "--undo").exit_code == 0
    after = here(counted := Counted(objective), SPACE, "lhs", **options)
    assert (after.fun, counted.calls) == (before.fun, [])
    assert {path.read_text() for path in (tmp_path / "best").rglob("own")} == {"True"}


def test_rejecting_the_one_trial_that_made_a_fits_gap_look_wrong_brings_the_others_back(tmp_path):
    def objective(x):
        return distevo.Outcome(residuals=[x[0], x[1], 0.0 if distevo.trial_number() == 4 else np.nan, x[2], 1])

    assert sum(trial.state == "failed" for trial in here(objective, max_evals=7, run_dir=tmp_path).trials) == 6
    cli("reject", tmp_path, 4)
    assert Counter(trial.state for trial in distevo.load(tmp_path).trials) == {"done": 6, "rejected": 1}


def test_steering_leaves_a_sweep_its_grid_and_its_patience():
    steering = Once(
        (after(5), {"name": "suggest", "point": ["a=0.5", "b=0"]}), (after(6), {"name": "set", "max_evals": 17})
    )
    steered, plain = (run(algorithm="grid", evals=16, steer=each) for each in (steering, None))
    assert [trial.x for trial in steered.trials if trial.x["a"] != 0.5] == [trial.x for trial in plain.trials]
    options = {"algorithm": "lhs", "evals": 99, "workers": 1, "patience": Patience(evals=20)}
    assert run(lambda x: {"f": 1}, **options, steer=Once((after(15), {"name": "set", "max_evals": 90}))).nfev == 21


def test_a_suggestion_is_not_clipped_by_the_way_a_study_writes_it():
    space = Space(SPACE, {"a": lambda value: min(2.0, round(value, 2))})
    with pytest.raises(ValueError, match="a is above 2"):
        change_for(Record(Problem.read(space), Settings("auto", 1)), {"name": "suggest", "point": ["a=3", "b=0"]})


def test_correcting_a_stored_run_leaves_its_problem_as_it_was(tmp_path):
    space = {"f": Choice([np.sin, np.cos]), "a": (0, 1)}
    options = {"max_evals": 6, "run_dir": tmp_path, "constraints": [lambda x: x["a"] - 2], "depends_on": {"mesh": 1}}
    here(lambda x: x["f"](x["a"]), space, **options)
    cli("reject", tmp_path, 1)
    assert here(lambda x: 1 / 0, space, **options).trials[1].state == "rejected"


def test_a_worker_sends_folders_home_again_once_a_dominating_result_is_rejected(tmp_path):
    def objective(x):
        (distevo.trial_dir() / "own").touch()
        if distevo.trial_number() == 3:
            steer(tmp_path, {"name": "reject", "trials": [0]})
        return {"f": -9, "g": -9} if distevo.trial_number() == 0 else {"f": x["a"], "g": -x["a"]}

    here(objective, SPACE, "lhs", objectives={"f": "min", "g": "min"}, max_evals=6, run_dir=tmp_path)
    assert sorted(os.listdir(tmp_path / "front")) == ["000004", "000005"] and (tmp_path / "trials/000000/own").exists()


# --- Through the folder


@pytest.mark.parametrize("words", [["set", "--workers", 2], ["suggest", "x[0]=1"], ["stop"], ["stop", "--drain"]])
def test_without_a_master_a_live_command_says_so(words, tmp_path):
    assert "no run is stored" in cli(words[0], tmp_path, *words[1:]).output
    here(max_evals=2, run_dir=tmp_path)
    ran = cli(words[0], tmp_path, *words[1:])
    assert ran.exit_code == 2 and "no master is running" in ran.output and not list(tmp_path.glob(".command*"))


def test_a_command_that_nobody_takes_is_withdrawn(tmp_path, monkeypatch):
    monkeypatch.setattr(commands, "PATIENCE", 0.1)
    with Optimizer(BOX, run_dir=tmp_path):
        assert "does not answer" in cli("stop", tmp_path).output and not list(tmp_path.glob(".command*"))


def test_stale_and_broken_commands_do_no_harm(tmp_path):
    (stale := tmp_path / ".command-1.sent").write_text(json.dumps({"name": "stop"}))
    os.utime(stale, (0, 0))
    (tmp_path / ".command-2.sent").write_text("[" * 10**5)
    os.mkfifo(tmp_path / ".command-3.sent")
    assert here(max_evals=5, run_dir=tmp_path).nfev == 5
    assert ["no JSON object" in path.read_text() for path in tmp_path.glob(".command*")] == [True, True]


@pytest.mark.slow
def test_in_this_process_a_long_evaluation_neither_delays_a_command_nor_dies_at_the_old_deadline(tmp_path):
    def objective(x):
        if distevo.trial_number() == 0:
            answers.append(steer(tmp_path, {"name": "set", "time_limit": "1h"}))
            time.sleep(max(0, started + 2.2 - time.monotonic()))
        else:
            threading.Thread(target=lambda: answers.append(steer(tmp_path, {"name": "stop"}))).start()
            time.sleep(60)
        return 1.0

    answers, started, handler = [], time.monotonic(), signal.getsignal(signal.SIGTERM)
    result = here(objective, time_limit=2, run_dir=tmp_path)
    assert [trial.state for trial in result.trials] == ["done", "cancelled"] and "`distevo stop`" in result.message
    assert wait_for(lambda: len(answers) == 2) and signal.getsignal(signal.SIGTERM) is handler
