import contextlib
import json
import shutil
import sqlite3
import subprocess
from unittest import mock

import numpy as np
import pytest

import distevo
from distevo import BGA, DE, Choice, Integer, JournalError, Optimizer, Outcome, Real, tuning
from distevo.algorithms import screening
from distevo.engine.master import Master
from distevo.journal import writer
from distevo.journal.reader import read_folder
from distevo.pools.simulated import SimulatedPool, lognormal
from distevo.pools.task import Task
from distevo.problem.budget import Budget
from tests.helpers import BOX, FIXTURES, bowl, here, planned, points, simulated


def rugged(x):
    return None if x[1] < -4 else Outcome(bowl(x) + np.sin(5 * x).sum(), [x[0] - 0.5])


def pool_for(plan, objective, workers, duration):
    return SimulatedPool(Task(objective, plan.problem.space, plan.problem.goal), workers, duration)


def execute(folder, statement):
    with contextlib.closing(sqlite3.connect(folder / "journal.sqlite")) as database, database:
        return database.execute(statement).fetchall()


def test_a_result_is_stored_before_the_callback_sees_it(tmp_path):
    stored = []
    here(
        max_evals=5,
        run_dir=tmp_path,
        callback=lambda t: stored.append(distevo.load(tmp_path).trials[-1].value == t.value),
    )
    assert stored == [True] * 5


def test_an_arbitrary_option_is_stored_as_text_and_resumes(tmp_path):
    space = {"f": Choice([lambda: 1, lambda: 2]), "r": (0, 1)}
    here(lambda x: x["f"](), space, max_evals=5, run_dir=tmp_path)
    assert "<lambda>" in distevo.load(tmp_path).x["f"]
    assert here(lambda x: x["f"](), space, max_evals=9, run_dir=tmp_path).x["f"]() == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        "auto", "de", "tde", "mde", "bga", DE(control="adaptive", selection="boltzmann", bounds="reject"),
        DE(screening=8, generational=True), BGA(screening=8),
    ],
    ids=str,
)  # fmt: skip
def test_an_interrupted_run_ends_exactly_as_it_would_have(tmp_path, settings):
    whole, calls = here(rugged, algorithm=settings, max_evals=220), []

    def interrupted(x):
        calls.append(x)
        if len(calls) in (4, 47, 113, 190):
            raise KeyboardInterrupt
        return rugged(x)

    for _ in range(5):
        with contextlib.suppress(KeyboardInterrupt):
            resumed = here(interrupted, algorithm=settings, max_evals=220, run_dir=tmp_path, seed=None if calls else 1)
    assert points(resumed) == points(whole) and resumed.generations == whole.generations
    assert len(calls) == 224


@pytest.mark.slow
def test_resuming_does_not_think_it_all_through_again(tmp_path, monkeypatch):
    here(rugged, algorithm="auto", max_evals=500, run_dir=tmp_path)
    fits, fit = [], screening.Surrogate._fit
    monkeypatch.setattr(screening.Surrogate, "_fit", lambda *arguments: fits.append(1) or fit(*arguments))
    here(rugged, algorithm="auto", max_evals=500, run_dir=tmp_path)
    assert len(fits) <= 2 * tuning.CHECKPOINT_INTERVAL


@pytest.mark.slow
def test_a_reproducible_parallel_run_resumes_exactly(tmp_path):
    options = {"algorithm": "auto", "evals": 150, "reproducible": True}
    simulated(rugged, run_dir=tmp_path, master={"callback": lambda trial: trial.number > 90}, **options)
    resumed = simulated(rugged, run_dir=tmp_path, clock=lognormal(seed=5), **options)
    assert points(resumed) == points(simulated(rugged, **options))


def test_work_in_flight_is_sent_again_and_time_stopped_is_free(tmp_path):
    first, calls = simulated(time=10, run_dir=tmp_path), []
    cancelled = [trial.x.tolist() for trial in first.trials if trial.state == "cancelled"]
    second = simulated(
        lambda x: calls.append(x.tolist()) or bowl(x), algorithm="bga", workers=3, time=25, run_dir=tmp_path
    )
    assert calls[:8] == cancelled and second.nfev == first.nfev + len(calls) - 3
    assert second.elapsed == pytest.approx(25) and min(t.started for t in second.trials[len(first.trials) :]) >= 10


def test_a_finished_run_does_nothing_more_and_another_algorithm_builds_on_it(tmp_path):
    first = here(max_evals=200, run_dir=tmp_path)
    assert points(here(lambda x: 1 / 0, max_evals=200, run_dir=tmp_path)) == points(first)
    assert here(algorithm="auto", max_evals=210, run_dir=tmp_path).fun < first.fun / 1000


def test_resuming_is_announced_and_old_failures_are_called_old(tmp_path, capsys, caplog):
    for objective in (lambda x: 1 / 0, bowl):
        here(objective, max_evals=3, run_dir=tmp_path)
    assert "the 3 evaluations already in" in caplog.text and "retry_failed=True" in caplog.text
    for _ in range(2):
        here(max_evals=4, run_dir=tmp_path, progress=None)
    assert f"resuming the run in {tmp_path}, which has 4 evaluations" in capsys.readouterr().err


def test_what_fails_as_the_run_is_interrupted_is_sent_again(tmp_path):
    def killed_solver(x):
        master.interrupt("Interrupted by SIGTERM.")
        raise OSError

    plan = planned(BOX, "de", Budget(evals=5))
    with contextlib.closing(plan.open_history(tmp_path)) as history:
        result = (master := Master(plan, history, pool_for(plan, killed_solver, 1, lambda: 0.0))).run()
    assert result.interrupted and result.nfev == 0
    resumed = here(max_evals=1, run_dir=tmp_path)
    assert resumed.success and not resumed.interrupted and points(resumed) == points(result)


def test_an_optimizer_hands_out_what_was_left_pending(tmp_path):
    optimizer = Optimizer(BOX, run_dir=tmp_path)
    trials = [optimizer.ask() for _ in range(4)]
    optimizer.tell(trials[1], 5.0)
    del optimizer
    with Optimizer(BOX, run_dir=tmp_path) as optimizer:
        optimizer.tell(trials[2], 4.0)
        assert [optimizer.ask().number for _ in range(3)] == [0, 3, 4]
    assert distevo.load(tmp_path).fun == 4


@pytest.mark.parametrize(
    ("space", "words"),
    [
        ({"a": (0, 2), "b": (0, 1)}, "'a' was 0 to 1, and is now 0 to 2.*amend=True"),
        ({"a": (0, 1)}, "'b' is missing"),
        ({"a": (0, 1), "b": (0, 1), "c": (0, 1)}, "'c' is new"),
        ({"b": (0, 1), "a": (0, 1)}, "in the order a, b"),
        ([(0, 1), (0, 1)], "was a dict"),
    ],
)
def test_a_different_space_is_refused(tmp_path, space, words):
    here(len, {"a": (0, 1), "b": (0, 1)}, max_evals=3, run_dir=tmp_path)
    with pytest.raises(JournalError, match=words):
        here(len, space, max_evals=5, run_dir=tmp_path)


@pytest.mark.slow
def test_a_second_master_is_refused(tmp_path, script):
    with Optimizer(BOX, run_dir=tmp_path):
        with pytest.raises(JournalError, match="in use"):
            here(max_evals=1, run_dir=tmp_path)
        assert "still going" in distevo.load(tmp_path).message
        assert "in use" in script("import distevo; distevo.Optimizer([(-5, 4)] * 3, run_dir='.')").communicate()[1]
    assert here(max_evals=1, run_dir=tmp_path).success


@pytest.mark.slow
def test_a_backup_by_the_master_itself_loosens_no_lock(tmp_path, script):
    look = "import sqlite3; d = sqlite3.connect('run/journal.sqlite'); list(d.execute('SELECT * FROM run')); d.close()"
    rival = "import distevo; print(distevo.load('run').nfev); distevo.Optimizer([(0, 1)], run_dir='run')"
    with Optimizer(BOX, "de", run_dir=tmp_path / "run") as optimizer:
        optimizer.tell(optimizer.ask(), 1)
        shutil.copytree(tmp_path / "run", tmp_path / "backup")
        script(look).communicate()
        optimizer.tell(optimizer.ask(), 2)
        out, err = script(rival).communicate()
    assert out == "2\n" and "in use" in err and distevo.load(tmp_path / "backup").nfev == 1


def test_a_forked_child_does_not_keep_the_lock(tmp_path, script):
    code = """
        import os, sys, distevo
        optimizer = distevo.Optimizer([(-5, 4)] * 3, "de", run_dir="run")
        if not os.fork():
            print(flush=True)
            sys.stdin.read()
        os._exit(0)
    """
    master = script(code, stdin=subprocess.PIPE)
    master.stdout.readline(), master.wait()
    assert here(max_evals=1, run_dir=tmp_path / "run").success
    master.communicate()


@pytest.mark.parametrize(("name", "words"), [("", "path of a folder"), (__file__, "is a file"), (7, "not 7")])
def test_run_dir_must_be_a_folder(name, words):
    with pytest.raises((ValueError, JournalError), match=words):
        here(max_evals=1, run_dir=name)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("harm", "words"),
    [
        (lambda path: execute(path.parent, "PRAGMA user_version = 99"), "newer.*upgrade"),
        (lambda path: path.write_bytes(path.read_bytes()[:9000]), "damaged"),
        (lambda path: path.write_bytes(b""), "damaged"),
        (lambda path: path.write_text("not a database" * 100), "damaged"),
        (lambda path: execute(path.parent, "UPDATE trials SET x = x'00' WHERE number = 3"), "trial 3 is malformed"),
        (lambda path: execute(path.parent, "DELETE FROM trials WHERE number = 3"), "missing"),
        (lambda path: execute(path.parent, "DELETE FROM run WHERE key = 'space'"), "damaged"),
        (lambda path: execute(path.parent, "DROP TABLE trials"), "damaged"),
    ],
)
def test_a_journal_that_cannot_be_used_is_left_as_it_is(tmp_path, harm, words):
    here(max_evals=200, run_dir=tmp_path)
    harm(path := tmp_path / "journal.sqlite")
    before = path.read_bytes()
    for use in (distevo.load, lambda folder: here(max_evals=300, run_dir=folder)):
        with pytest.raises(JournalError, match=words):
            use(tmp_path)
    assert path.read_bytes() == before


@pytest.mark.slow
def test_a_full_disk_is_explained_and_the_run_resumes(tmp_path, script):
    code = """
        import resource, distevo
        resource.setrlimit(resource.RLIMIT_FSIZE, (400_000, 400_000))
        distevo.minimize(sum, [(-5, 4)] * 3, "de", max_evals=9999, workers=0, run_dir="run", callback=lambda t: print())
    """
    out, err = script(code).communicate()
    assert "JournalError" in err and "disk is not full" in err
    assert 0 < len(out) == distevo.load(tmp_path / "run").nfev
    assert here(sum, max_evals=len(out) + 5, run_dir=tmp_path / "run").nfev == len(out) + 5


@pytest.mark.parametrize(("file_system", "mode"), [("ext4", "wal"), ("nfs4", "delete"), ("lustre", "delete")])
def test_a_network_file_system_gets_a_rollback_journal(tmp_path, monkeypatch, file_system, mode):
    mount = type("Mount", (), {"mountpoint": str(tmp_path), "fstype": file_system})
    monkeypatch.setattr("psutil.disk_partitions", lambda all: [mount])
    assert writer.is_local(tmp_path) == (mode == "wal")
    with Optimizer(BOX, "de", run_dir=tmp_path) as optimizer:
        optimizer.tell(optimizer.ask(), 1.0)
        assert execute(tmp_path, "PRAGMA journal_mode") == [(mode,)] and distevo.load(tmp_path).nfev == 1
        normal, extra = 1, 3
        level = optimizer._history._journal._database.execute("PRAGMA synchronous").fetchone()[0]
        assert level == (normal if mode == "wal" else extra)


@pytest.mark.parametrize(("seconds", "syncs"), [(2.0, 5), (0.01, 0)])
def test_a_costly_result_is_synced_to_disk_at_once(tmp_path, monkeypatch, seconds, syncs):
    monkeypatch.setattr(writer, "is_local", lambda _: True)
    monkeypatch.setattr(writer, "time", mock.Mock(monotonic=lambda: 0.0))
    statements = []
    plan = planned(BOX, "de", Budget(evals=5))
    with contextlib.closing(plan.open_history(tmp_path)) as history:
        history._journal._database.set_trace_callback(statements.append)
        Master(plan, history, pool_for(plan, bowl, 1, lambda: seconds)).run()
    assert statements.count("PRAGMA synchronous = FULL") == syncs


def test_a_run_of_format_1_opens_and_resumes(tmp_path):
    folder = shutil.copytree(FIXTURES / "run-format-1", tmp_path / "run")
    stored = distevo.load(folder)
    assert [trial.state for trial in stored.trials[:4]] == ["done", "failed", "timeout", "done"]
    assert stored.trials[0].x == {"rate": 0.01, "teeth": 5, "scheme": (1, 2), "bias": 0.25}
    assert (stored.trials[0].value, stored.trials[0].constraints, stored.trials[0].info) == (
        0.25,
        (-1,),
        {"cells": 500},
    )
    assert (stored.nfev, len(stored.trials), len(stored.generations)) == (39, 40, 1)
    assert stored.elapsed == pytest.approx(40.5)

    space = {"rate": Real(1e-4, 1, log=True), "teeth": Integer(2, 9), "scheme": Choice(["upwind", None, (1, 2)])}
    space["bias"] = Real(-1, 1, bounded=False)
    assert here(lambda x: 1, space, "auto", max_evals=50, run_dir=folder).nfev == 50


def test_what_finished_while_a_callback_failed_is_stored(tmp_path):
    def callback(trial):
        pool.clock += 0.1  # the other three evaluations end meanwhile
        raise RuntimeError("cannot draw")

    durations = iter([0.01, 0.08, 0.08, 0.08])
    plan = planned(BOX, "de", Budget(evals=4))
    with contextlib.closing(plan.open_history(tmp_path)) as history, pytest.raises(RuntimeError):
        pool = pool_for(plan, bowl, 4, durations.__next__)
        Master(plan, history, pool, callback=callback).run()
    assert distevo.load(tmp_path).nfev == 4


@pytest.mark.parametrize(
    ("options", "reason"),
    [({"evals": 5}, "max_evals"), ({"time": 2}, "time_limit"), ({"cpu": 2}, "cpu_limit"), ({"target": 50}, "target")],
)
def test_the_reason_to_stop_is_stored_and_is_known_where_it_was_not(tmp_path, options, reason):
    simulated(run_dir=tmp_path, **options)
    assert execute(tmp_path, "SELECT value FROM run WHERE key = 'stop_reason'") == [(json.dumps(reason),)]
    execute(tmp_path, "DELETE FROM run WHERE key = 'stop_reason'")
    assert read_folder(tmp_path).stop.reason == reason


def test_a_stop_is_known_by_its_reason_and_not_by_its_words(tmp_path):
    here(max_evals=1, run_dir=tmp_path)
    execute(tmp_path, """UPDATE run SET value = '"Interrupted by nothing"' WHERE key = 'stopped'""")
    assert not distevo.load(tmp_path).interrupted
