"""One study on real Ray workers, through all that can befall it. The solver keeps its own ledger."""

import subprocess
import sys
from collections import Counter
from pathlib import Path

import distevo
from tests.helpers import wait_for
from tests.simulation.test_study import cli, edit

STUDY = """
[variables]
width = [1, 10]
height = [1, 10]

[simulation]
template = "case"
command = ["sh", "solve.sh"]
keep = "all"
retry_on = { exit_codes = [75], after = 0.3 }

[outputs]
drag = { pattern = 'drag = (\\S+)' }

[run]
minimize = "drag"
time_limit = "10m"
max_evals = 1000
workers = 2
seed = 1
run_dir = "run"
"""
# Files in HOME switch its troubles on: a busy licence server, one that is down, a slow spell, and one wrong result.
SOLVER = """
test -e HOME/busy && exit 75
test -e HOME/down && echo the licence server is down && exit 1
echo "$DISTEVO_TRIAL {{width}} {{height}}" >> HOME/ledger
sleep 0.2; while test -e HOME/slow; do sleep 0.05; done
echo lift = {{width * height}}
echo drag = {{(width - 3)**2 + (height - 4)**2}}
if test "$DISTEVO_TRIAL" = 7 && mkdir HOME/once; then echo drag = -99; fi
"""


def test_nothing_runs_twice_but_the_rerun(tmp_path, monkeypatch):
    def ledger():
        return Path("ledger").read_text().splitlines() if Path("ledger").exists() else []

    def said(*words):
        ran = cli(words[0], "run", *words[1:])
        assert ran.exit_code == 0, ran.output
        return ran.output

    def let_it_make(count):
        goal = len(ledger()) + count
        wait_for(lambda: len(ledger()) >= goal, otherwise=Path("master.log").read_text)

    def running():
        return [trial.number for trial in distevo.load("run").trials if trial.state == "running" and trial.worker]

    monkeypatch.chdir(tmp_path)
    Path("case").mkdir()
    Path("case/solve.sh").write_text(SOLVER.replace("HOME", str(tmp_path)))
    Path("study.toml").write_text(STUDY)
    with open("master.log", "w") as log:
        master = subprocess.Popen([sys.executable, "-m", "distevo", "run"], stdout=log, stderr=log)
    try:
        let_it_make(16)
        assert "Check trial 7: its drag is -99" in said("status")
        said("reject", 7, "--why", "not converged")
        assert "best is now trial 7" in said("reject", 7, "--undo")
        said("reject", 7, "--why", "not converged")
        said("rerun", 7)
        said("suggest", "width=9", "height=2")
        let_it_make(4)

        # The deadline is brought near, and put off again while solvers are running. They must outlive the first.
        Path("slow").touch()
        near = distevo.load("run").elapsed + 4
        said("set", "--time-limit", near)
        said("set", "--workers", 3)
        said("set", "--time-limit", "1h")
        wait_for(lambda: len(running()) == 3 and distevo.load("run").elapsed > near + 1)
        said("set", "--workers", 2)
        Path("slow").unlink()

        for trouble, words in [("busy", "exited with status 75"), ("down", "exited with status 1")]:
            let_it_make(4)
            Path(trouble).touch()
            wait_for(lambda: words in said("status").partition("\n")[0] and not running(), pause=0.2)  # noqa: B023
            Path(trouble).unlink()

        let_it_make(4)
        Path("slow").touch()
        wait_for(lambda: len(running()) == 2)
        said("stop", "--drain")
        Path("slow").unlink()
        assert master.wait(60) == 130
    finally:
        master.terminate()
        master.wait()

    edit(Path("study.toml"), "[outputs]", "[outputs]\nlift = { pattern = 'lift = (\\S+)' }")
    edit(Path("study.toml"), "[run]", '[run]\nconstraints = ["lift >= 15"]')
    paid = distevo.load("run").nfev
    assert cli("run", "--amend", "--reread", "--max-evals", paid, "--workers", 0).exit_code == 0

    result = distevo.load("run")
    assert [line.split()[0] for line, count in Counter(ledger()).items() if count > 1] == ["7"]
    assert len(ledger()) == result.nfev + 1 == sum(trial.state == "done" for trial in result.trials) + 1
    assert (
        result.fun > 0
        and result.best.outputs["lift"] >= 15
        and {"width": 9, "height": 2} in [t.x for t in result.trials]
    )
    history = said("status")
    events = (
        "was rejected",
        "taken back",
        "run again",
        "suggested",
        "time limit",
        "outage began",
        "was over",
        "told to stop",
    )
    assert all(words in history for words in events)
