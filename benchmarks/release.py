"""The last release as a peer. Its code is taken from git, and runs in a process of its own."""

import importlib
import runpy
import subprocess
import sys

from benchmarks.pages import DOCS
from benchmarks.serving import serve

COMMIT = "8b452eb"
FOLDER = DOCS.parent / "build" / f"release-{COMMIT}"


def unpack():
    if not FOLDER.exists():
        FOLDER.mkdir(parents=True)
        command = ["git", "archive", COMMIT, "distevo", "benchmarks/simulate.py"]
        archive = subprocess.run(command, cwd=DOCS.parent, capture_output=True, check=True).stdout
        subprocess.run(["tar", "x"], cwd=FOLDER, input=archive, check=True)


def outcome(simulate, problem, evals, workers, seed):
    """Return the gap at the deadline or, where the minimum is unknown, the best feasible value as one to minimise."""
    budget, case = importlib.import_module("distevo.problem.budget").Budget(time=evals / workers), _make(*problem)
    result = simulate(case.objective, case.space, "auto", budget, workers, seed, **case.options)
    if "objectives" not in case.options:
        return float(case.gap(result.x))
    sign = -1 if "max" in case.options["objectives"].values() else 1
    return sign * result.fun if result.success else float("inf")


def _make(*problem):
    return importlib.import_module("benchmarks.problems").make(*problem)


if __name__ == "__main__":
    sys.path.insert(0, str(FOLDER))  # before anything imports distevo
    released = runpy.run_path(str(FOLDER / "benchmarks" / "simulate.py"))["simulate"]
    serve(lambda *job: outcome(released, *job))
