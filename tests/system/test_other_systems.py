"""No real Mac or Windows machine runs these. The calls that each lacks are taken away instead."""

import psutil
import pytest

import distevo
from distevo.support.processes import family, marking
from tests.helpers import alive

WINDOWS = """
import os, signal, sys
import asyncio, matplotlib.figure, openmdao.api as om, optuna, psutil, sklearn.model_selection, typer.testing
for module in ("fcntl", "resource", "pwd", "grp", "termios", "ray"):
    sys.modules[module] = None
for name in '''fork register_at_fork setsid getsid getpgid killpg getuid nice pread waitid sched_getaffinity
        sched_getscheduler sched_setscheduler sched_param'''.split():
    delattr(os, name)
for name in "SIGKILL SIGCONT SIGHUP SIGALRM SIGUSR2 setitimer pthread_kill".split():
    delattr(signal, name)

import distevo
from distevo.cli import app
from distevo.compat import OpenMDAODriver, OptunaSampler

def cli(*words):
    return typer.testing.CliRunner().invoke(app, words)

def steps(x):
    yield 9
    yield x["a"]

space = {"a": (0, 1)}
with distevo.Optimizer(space, run_dir="run") as optimizer:
    optimizer.tell(optimizer.ask(), 2.0)
    try:
        distevo.Optimizer(space, run_dir="run")
    except distevo.JournalError as error:
        print(error)
result = distevo.minimize(steps, space, workers=0, max_evals=20, time_limit=99, run_dir="run", progress=False)
assert result.success
for words in (["status"], ["export"], ["report"], ["predict", "a=0.5"], ["sensitivity"]):
    assert (done := cli(words[0], "run", *words[1:])).exit_code == 0, (words, done.exception, done.output)

optuna.create_study(sampler=OptunaSampler()).optimize(lambda trial: trial.suggest_float("a", 0, 1), 5)
problem = om.Problem(driver=OpenMDAODriver(max_evals=5), reports=False)
problem.model.add_subsystem("f", om.ExecComp("y = a"), promotes=["*"])
problem.model.add_design_var("a", lower=0, upper=1)
problem.model.add_objective("y")
assert problem.setup().run_driver().success

try:
    distevo.minimize(steps, space, max_evals=5, run_dir="untouched")
except ValueError as error:
    print(error, os.path.exists("untouched"))
with open("lab.toml", "w") as lab:
    lab.write("[variables]\\na = [0, 1]\\n[run]\\nminimize = 'y'\\nmax_evals = 9")
for words in (["ask", "lab.toml", "--out", "batch.csv"], ["tell", "lab.toml", "batch.csv"]):
    assert (done := cli(*words)).exit_code == 0, (words, done.exception, done.output)
cli("init")
print(cli("check").output, cli("run").output)
"""


def test_on_windows_all_works_but_workers_and_solvers_which_say_that_they_need_wsl(script):
    process = script(WINDOWS)
    printed, errors = process.communicate(timeout=200)
    assert process.returncode == 0, errors
    assert "in use by another running master" in printed and "with workers=0 False" in printed
    assert printed.count("run distevo in WSL") == 3


def test_neither_optuna_nor_openmdao_is_needed(script):
    printed, errors = script("""
        import sys
        sys.modules["optuna"] = sys.modules["openmdao"] = None
        from distevo.compat import *
        from distevo.compat import OptunaSampler
    """).communicate(timeout=60)
    assert not printed and errors.endswith("OptunaSampler needs optuna: pip install optuna\n")


@pytest.mark.parametrize("ending", ["echo y = 1", "sleep 60"])
def test_on_a_mac_a_solvers_children_are_ended_by_their_group(ending, monkeypatch, tmp_path):
    def refuse(process):
        raise psutil.AccessDenied(process.pid)

    for module in (family, marking):
        monkeypatch.setattr(module, "MARK_LIMIT", None)
    monkeypatch.setattr(marking, "_founder", lambda pid: marking._Founder())
    monkeypatch.setattr(psutil.Process, "environ", refuse)
    script = f"(sleep 60 & echo $! > {tmp_path}/pid); {ending} # {{{{a}}}}"
    study = {
        "variables": {"a": [0, 1]},
        "simulation": {"command": ["sh", "-c", script], "timeout": 1},
        "outputs": {"y": {"pattern": r"y = (\S+)"}},
        "run": {"minimize": "y", "max_evals": 1},
    }
    distevo.run_study(study, workers=0, progress=False, run_dir=tmp_path / "run")
    assert not alive(int((tmp_path / "pid").read_text()))
