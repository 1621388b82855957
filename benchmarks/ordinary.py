"""Goals with kinks, and awkward spaces, against the last release. Writes tables of docs/benchmarks.md.

python -m benchmarks.ordinary [goals | mixed | awkward ...]
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import problems, release
from benchmarks.awkward_problems import TABLES, forest
from benchmarks.goal_problems import REPORTED
from benchmarks.pages import run_sections, table
from benchmarks.search import OURS, gap, show
from benchmarks.serving import answer
from benchmarks.simulate import simulate

RELEASE, TPE, RANDOM, SIMPLEX = "distevo 0.2", "Optuna TPE", "Random search", "SciPy Nelder-Mead, serial"


def outcome(job):
    name, *run = job
    if name == RELEASE:
        return answer("benchmarks.release", run, time_limit=300)
    with threadpool_limits(1):
        return release.outcome(simulate, *run) if name == OURS else gap(job)


def outcomes(pool, name, problem, evals, workers, seeds):
    return np.array(list(pool.map(outcome, [(name, (problem, seed), evals, workers, seed) for seed in seeds])))


def saving(ours, each, theirs, budgets):
    """The budget at which the release's median would equal ours, by interpolation, over our budget."""
    theirs = np.minimum.accumulate(theirs)
    if ours < theirs[-1]:
        return f"over {budgets[-1] / each:.1f}"
    return f"{np.interp(-ours, -theirs, budgets) / each:.1f}"


def goals(seeds=range(100, 115), each=10, budgets=(5, 10, 15, 20, 30)):
    release.unpack()
    rows = []
    with ProcessPoolExecutor() as pool:
        for problem in REPORTED:
            variables = len(problems.make(problem, 0).space)
            runs = [(OURS, each), *((RELEASE, budget) for budget in budgets)]
            ours, *theirs = (np.median(outcomes(pool, name, problem, b * variables, 8, seeds)) for name, b in runs)
            values = [f"{abs(value):.4g}" for value in (ours, *theirs)]
            rows.append([problem, values[0], ", ".join(values[1:]), f"**{saving(ours, each, theirs, budgets)}**"])
    header = [f"Median of {len(seeds)} runs", f"{OURS}, B = {each}", f"{RELEASE}, B = {str(budgets)[1:-1]}", "Saving"]
    show("goals", table(header, rows))


def mixed(seeds=range(1000, 1096), workers=4):
    release.unpack()
    forest()
    rows = []
    with ProcessPoolExecutor() as pool:
        for name in (OURS, RELEASE, TPE, RANDOM):
            errors = (np.median(outcomes(pool, name, "digits", evals, workers, seeds)) for evals in (30, 60))
            ranks = (-np.log10(outcomes(pool, name, task, 30, workers, seeds)).mean() for task in TABLES)
            rows.append([name, *(f"{error:.2f}%" for error in errors), *(f"{rank:.2f}" for rank in ranks)])
    show("mixed", table([f"{len(seeds)} runs", "Digits, 30", "Digits, 60", *TABLES], rows))


def awkward(seeds=range(100, 115)):
    columns = {
        "hidden Hartmann": (150, TPE),
        "mostly failing": (300, SIMPLEX),
        "huge box": (120, SIMPLEX),
        "recipe": (200, None),
        "wide integer": (200, TPE),
    }
    release.unpack()
    rows = []
    with ProcessPoolExecutor() as pool:
        for problem, (evals, peer) in columns.items():
            names = filter(None, (OURS, RELEASE, peer))
            gaps = (outcomes(pool, name, problem, evals, 8, seeds) for name in names)
            cells = [f"{np.median(each):.2g} ({each.max():.2g})" for each in gaps]
            rows.append([problem, evals, *cells[:2], f"{cells[2]}, by {peer}" if peer else "-"])
    show("awkward", table([f"Median (worst) gap of {len(seeds)} runs", "Evaluations", OURS, RELEASE, "A peer"], rows))


if __name__ == "__main__":
    run_sections({section.__name__: section for section in (goals, mixed, awkward)}, sys.argv[1:])
