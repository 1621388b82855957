"""One master to a folder, on file systems whose locks do not reach the other master."""

import errno
import fcntl
import socket
import subprocess
from types import SimpleNamespace

import numpy as np
import pytest

import distevo
from distevo import JournalError, Optimizer
from distevo.journal import lock, reader, writer
from distevo.problem.trial import part_of
from distevo.results.result import summary_of
from tests.helpers import BOX, here


def unsupported(*_):
    raise OSError(errno.ENOSYS, "Function not implemented")


@pytest.fixture
def no_locks(monkeypatch):
    for name in ("flock", "fcntl"):
        monkeypatch.setattr(fcntl, name, lambda *_: None)


@pytest.fixture
def no_guards(no_locks, monkeypatch):
    monkeypatch.setattr(lock, "_is_alive", lambda *_: False, raising=False)


@pytest.mark.parametrize("flock", [lambda *_: None, unsupported], ids=["GPFS", "Lustre"])
def test_a_second_master_is_refused_without_flock_or_a_lease(flock, tmp_path, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(lock, "_is_alive", lambda *_: False, raising=False)
    with Optimizer(BOX, run_dir=tmp_path), pytest.raises(JournalError, match="in use by another running master"):
        here(max_evals=1, run_dir=tmp_path)
    assert here(max_evals=1, run_dir=tmp_path).success


@pytest.mark.slow
@pytest.mark.parametrize("host", [socket.gethostname(), "login2"], ids=["this host", "another host"])
def test_with_no_lock_at_all_it_is_refused_until_the_first_is_killed(host, no_locks, tmp_path, script, monkeypatch):
    code = f"""
        import socket, sys, distevo
        from distevo.journal import lock
        socket.gethostname, lock.RENEWAL = lambda: {host!r}, 0.2
        optimizer = distevo.Optimizer([(-5, 4)] * 3, run_dir="run")
        print(flush=True)
        sys.stdin.read()
    """
    master = script(code, stdin=subprocess.PIPE)
    master.stdout.readline()
    with pytest.raises(JournalError, match=f"in use by another running master, process {master.pid} on {host}"):
        here(max_evals=1, run_dir=tmp_path / "run")
    assert "still going" in distevo.load(tmp_path / "run").message
    master.kill(), master.wait()
    monkeypatch.setattr(lock, "LEASE", 0.5)
    assert here(max_evals=1, run_dir=tmp_path / "run").success and not (tmp_path / "run" / lock.LEASE_FILE).exists()


def test_a_master_that_has_been_superseded_overwrites_nothing(no_guards, tmp_path):
    first = Optimizer(BOX, run_dir=tmp_path)
    trial = first.ask()
    second = Optimizer(BOX, run_dir=tmp_path)
    second.tell(second.ask(), 2.0)
    for write in (lambda: first.tell(trial, 1.0), first.ask):
        with pytest.raises(JournalError, match="in use by another master"):
            write()
    first.close()
    second.tell(second.ask(), 3.0)
    assert [trial.value for trial in distevo.load(tmp_path).trials] == [2.0, 3.0]


def test_nor_does_one_that_has_read_the_journal_before_the_latest_result(no_guards, tmp_path, monkeypatch):
    first = Optimizer(BOX, run_dir=tmp_path)
    trial = first.ask()
    with monkeypatch.context() as patch, pytest.raises(JournalError, match="in use by another master"):
        patch.setattr(reader, "read", lambda path, real=reader.read: (real(path), first.tell(trial, 1.0))[0])
        here(max_evals=1, run_dir=tmp_path)
    first.tell(first.ask(), 2.0)
    assert [trial.value for trial in distevo.load(tmp_path).trials] == [1.0, 2.0]


def test_an_interrupt_just_after_a_write_does_not_pass_for_another_master(tmp_path, monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    with Optimizer(BOX, run_dir=tmp_path) as optimizer:
        trial, journal = optimizer.ask(), optimizer._history._journal
        journal._synced = -np.inf
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            clock = iter([lambda: 0.0, interrupt])
            patch.setattr(writer, "time", SimpleNamespace(monotonic=lambda: next(clock)()))
            optimizer.ask()
        optimizer.tell(trial, 1.0)
    assert distevo.load(tmp_path).fun == 1


@pytest.mark.slow
def test_a_folder_that_was_moved_while_it_was_held_is_free_afterwards(tmp_path, script):
    with Optimizer(BOX, run_dir=tmp_path / "run"):
        (tmp_path / "run").rename(tmp_path / "moved")
    assert script("import distevo; distevo.Optimizer([(-5, 4)] * 3, run_dir='moved')").wait() == 0


@pytest.mark.slow
def test_a_program_that_replaces_itself_gets_its_folder_back(script):
    code = """
        import os, sys, distevo
        optimizer = distevo.Optimizer([(0, 1)], run_dir="run")
        if not sys.argv[1:]:
            os.execv(sys.executable, [sys.executable, "script.py", "again"])
    """
    assert script(code).wait() == 0


@pytest.mark.slow
def test_a_master_that_is_killed_at_random_loses_and_repeats_no_part(script, tmp_path):
    code = """
        import os, random, threading, time, distevo
        def objective(x):
            with open("calls", "a") as file:
                print(x, file=file)
            if random.random() < 0.1:
                threading.Timer(random.uniform(0, 0.05), os.kill, [os.getpid(), 9]).start()
            return (x["a"] - x["at"]) ** 2 + x["b"] ** 2 + 1 / x["cells"]
        distevo.minimize(
            objective, {"a": (-2, 2), "b": (-2, 2)}, objectives={"max(value)": "min"}, max_evals=1000, workers=0,
            cases=[{"at": at} for at in (0, 1, 2)], fidelities={"coarse": {"cells": 2}, "fine": {"cells": 9}},
            costs={"coarse": 0.2}, run_dir="run", progress=False,
        )
    """
    stored, count = set(), 0
    for _ in range(6):
        assert script(code).wait() == -9
        calls = (tmp_path / "calls").read_text().splitlines()
        record = summary_of(distevo.load(tmp_path / "run")).record
        parts = ((t, e) for t in record.trials for e in t.evaluations if e.state == "done")
        now = {str(t.x | record.problem.conditions.constants(part_of(e))) for t, e in parts}
        assert stored.isdisjoint(calls[count:]) and stored <= now >= set(calls[:-1])
        stored, count = now, len(calls)
    assert len(stored) > 6
