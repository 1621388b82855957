"""Kills workers 100 times and the master 20 times, at random moments. Writes the table of docs/reference/journal.md.

python -m benchmarks.chaos
"""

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
from benchmarks.pages import publish, table

MASTER_KILLS, WORKER_KILLS_EACH, WORKERS = 20, 5, 3

MASTER = f"""
import os, random, subprocess, sys, time, distevo

def note(name, *words):
    with open(name, "a") as file:
        file.write(" ".join(map(str, words)) + "\\n")

def objective(x):
    note("calls", x.tobytes().hex(), time.time(), os.getpid())
    subprocess.run(["env", "-i", "setsid", "--wait", "sleep", "600" if random.random() < 0.03 else "0.1"])
    return float(x @ x)

distevo.minimize(
    objective, [(-5, 5)] * 8, max_evals=int(sys.argv[1]), workers={WORKERS}, eval_timeout=2, retries=9, run_dir="run",
    callback=lambda trial: note("recorded", trial.x.tobytes().hex(), time.time(), trial.value), progress=False,
)
"""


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


def main(folder):
    rng, left, seen = random.Random(1), 0, {}
    (folder / "master.py").write_text(MASTER)
    for _ in range(MASTER_KILLS):
        master = subprocess.Popen([sys.executable, "master.py", "1000000"], cwd=folder)
        for _ in range(WORKER_KILLS_EACH):
            kill_a_worker(folder, rng)
        time.sleep(rng.uniform(0, 1.5))
        assert master.poll() is None, "the master died by itself"
        master.kill()
        master.wait()
        time.sleep(1)
        left += len(processes_in(folder))
        seen |= {
            t.number: (t.state, t.value)
            for t in distevo.load(folder / "run").trials
            if t.finished and t.number not in seen
        }
    total = len(distevo.load(folder / "run").trials) + 20
    subprocess.run([sys.executable, "master.py", str(total)], cwd=folder, check=True)
    left += len(processes_in(folder))

    trials = distevo.load(folder / "run").trials
    stored = {trial.x.tobytes().hex(): str(trial.value) for trial in trials}
    recorded, calls = lines(folder / "recorded"), lines(folder / "calls")
    recorded_at = {key: float(when) for key, when, _ in reversed(recorded)}
    lost = sum(stored.get(key) != value for key, _, value in recorded)
    lost += sum((trials[number].state, trials[number].value) != kept for number, kept in seen.items())
    repeated = (
        sum(float(when) > recorded_at.get(key, float("inf")) for key, when, _ in calls) + len(trials) - len(stored)
    )
    rows = [
        ["SIGKILLs of workers, and of the master", f"{MASTER_KILLS * WORKER_KILLS_EACH}, {MASTER_KILLS}"],
        ["Trials", ", ".join(f"{count} {state}" for state, count in Counter(t.state for t in trials).items())],
        ["Attempts in flight that were sent again", len(calls) - len({key for key, *_ in calls})],
        ["Recorded evaluations lost", lost],
        ["Recorded evaluations repeated", repeated],
        ["Processes left 1 s after a master's end", left],
    ]
    publish("reference/journal.md", "chaos", table(["Chaos", "Count"], rows))
    return lost or repeated or left


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as place:
        sys.exit(main(Path(place)))
