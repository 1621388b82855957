"""Runs on the head. The files `joined` and `lost` tell the scenario when to cut and mend the link."""

from pathlib import Path

import own_model
import ray

import distevo

Path("offset.txt").write_text("40")
from_worker = {"before": 0, "after": 0}


def watch(trial):
    lost = Path("lost").exists()
    from_worker["after" if lost else "before"] += trial.worker.startswith("worker/")
    if from_worker["before"] >= 10:
        Path("joined").touch()
    if not all(node["Alive"] for node in ray.nodes()):
        Path("lost").touch()
    return from_worker["after"] >= 10


result = distevo.minimize(
    own_model.objective,
    [(0, 1)],
    "de",
    time_limit="5m",
    files=["offset.txt"],
    run_dir="run",
    callback=watch,
    progress=False,
)
ended = [trial for trial in distevo.load("run").trials if trial.state != "cancelled"]
assert from_worker["after"] >= 10, result.message
assert all(trial.value == 40 + trial.x[0] for trial in ended), [trial.error for trial in ended if trial.error]
assert len(ended) == result.nfev
assert all(trial.finished > result.elapsed - 3 for trial in result.trials if trial.state == "cancelled")
print(f"PASSED: {result.nfev} evaluations in {result.elapsed:.0f} s, none failed; from the worker: {from_worker}")
