"""Kills workers 100 times and the master 20 times, at random moments. Writes the table of docs/reference/journal.md.

python -m benchmarks.chaos
"""

import math
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil

import distevo
from benchmarks.pages import DOCS, publish, table

MASTER_KILLS, WORKER_KILLS_EACH, WORKERS = 20, 5, 3
CASES = {"left": {"shift": -1}, "middle": {"shift": 0}, "right": {"shift": 1}}
MESHES = {"coarse": {"cells": 2}, "fine": {"cells": 9}}

MASTER = f"""
import os, random, subprocess, sys, time, distevo
sys.path.append({str(DOCS.parent)!r})
from benchmarks.chaos import CASES, MESHES, results

def note(name, *words):
    with open(name, "a") as file:
        file.write(" ".join(map(str, words)) + "\\n")

def objective(x):
    note("calls", ",".join(map(repr, x.values())), time.time(), os.getpid())
    subprocess.run(["env", "-i", "setsid", "--wait", "sleep", "600" if random.random() < 0.03 else "0.1"])
    return sum((x[name] - x.get("shift", 0)) ** 2 for name in "abcdefgh") + 1 / x.get("cells", 1)

def record(trial):
    for key, _, value in results(trial):
        note("recorded", key, time.time(), value)

in_parts = {{"cases": CASES, "fidelities": MESHES, "objectives": {{"max(value)": "min"}}}}

distevo.minimize(
    objective, dict.fromkeys("abcdefgh", (-5, 5)), max_evals=int(sys.argv[1]), workers={WORKERS}, eval_timeout=2,
    retries=9, run_dir="run", callback=record, progress=False, **in_parts if sys.argv[2] == "True" else {{}},
)
"""


def results(trial):
    """Yield the point with its constants as text, the state and the value, for each evaluation that has ended."""
    for each in trial.evaluations:
        if each.state not in ("running", "cancelled"):
            x = trial.x | CASES.get(each.case, {}) | MESHES.get(each.fidelity, {})
            yield ",".join(map(repr, x.values())), str(each.state), str(each.outputs.get("value"))


def stored_in(folder):
    return [result for trial in distevo.load(folder / "run").trials for result in results(trial)]


def lines(path):
    return [line.split() for line in path.read_text().splitlines()] if path.exists() else []


def processes_in(folder):
    found = psutil.process_iter(["cwd", "status"])
    return {p.pid for p in found if p.info["cwd"] == str(folder) and p.info["status"] != psutil.STATUS_ZOMBIE}


def kill_a_worker(folder, rng):
    while True:
        time.sleep(rng.uniform(0.05, 0.7))
        with suppress(IndexError, ProcessLookupError):
            recent = {int(pid) for *_, pid in lines(folder / "calls")[-20:]}
            os.kill(rng.choice(sorted(recent & processes_in(folder))), signal.SIGKILL)
            return


def survived(folder, in_parts):
    """Return a column of the table."""
    rng, left, recorded = random.Random(1), 0, []
    (folder / "master.py").write_text(MASTER)
    for _ in range(MASTER_KILLS):
        master = subprocess.Popen([sys.executable, "master.py", "1000000", str(in_parts)], cwd=folder)
        for _ in range(WORKER_KILLS_EACH):
            kill_a_worker(folder, rng)
        time.sleep(rng.uniform(0, 1.5))
        assert master.poll() is None, "the master died by itself"
        master.kill()
        master.wait()
        time.sleep(1)
        left += len(processes_in(folder))
        recorded += [(key, time.time(), value) for key, _, value in stored_in(folder)]
    total = len(stored_in(folder)) + 20
    subprocess.run([sys.executable, "master.py", str(total), str(in_parts)], cwd=folder, check=True)
    left += len(processes_in(folder))

    final, calls = stored_in(folder), lines(folder / "calls")
    stored = {key: value for key, _, value in final}
    recorded += lines(folder / "recorded")
    recorded_at = {key: float(when) for key, when, _ in sorted(recorded, key=lambda entry: -float(entry[1]))}
    lost = len({key for key, _, value in recorded if stored.get(key) != value})
    repeated = sum(float(when) > recorded_at.get(key, math.inf) for key, when, _ in calls) + len(final) - len(stored)
    return {
        "SIGKILLs of workers, and of the master": f"{MASTER_KILLS * WORKER_KILLS_EACH}, {MASTER_KILLS}",
        "Evaluations": ", ".join(f"{count} {state}" for state, count in Counter(each[1] for each in final).items()),
        "Attempts in flight that were sent again": len(calls) - len({key for key, *_ in calls}),
        "Recorded evaluations lost": lost,
        "Recorded evaluations repeated": repeated,
        "Processes left 1 s after a master's end": left,
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as other:
        plain, in_parts = survived(Path(one), False), survived(Path(other), True)
    rows = [[name, plain[name], in_parts[name]] for name in plain]
    publish("reference/journal.md", "chaos", table(["Chaos", "Whole designs", "3 cases, 2 fidelities"], rows))
    sys.exit(any(count for row in rows[-3:] for count in row[1:]))
