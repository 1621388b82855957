"""What each optimiser has found by the deadline. Writes the tables of docs/benchmarks.md.

python -m benchmarks.search [bbob | unlike | ablation ...]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from functools import partial
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import problems
from benchmarks.pages import DOCS, cell, publish, run_sections, table
from benchmarks.peers import PEERS
from benchmarks.serving import answer
from benchmarks.simulate import simulate
from benchmarks.sources import with_credit
from benchmarks.specialists import SPECIALISTS
from distevo import tuning
from distevo.problem.budget import Budget
from distevo.report.style import BLUE, GREY, panels

COLUMNS = [(10, 100, 8), (10, 20, 8), (10, 100, 64), (5, 100, 8), (20, 100, 8)]  # variables, evals for each, workers
REPORTING = range(6, 11)  # instances 1 to 5 are for tuning
TARGETS = 10 ** np.linspace(2, -8, 51)
OURS = "distevo auto"
# These think too long to be run on everything. They get the first instance of some columns.
SLOW = {
    "Nevergrad TwoPointsDE": COLUMNS,
    "Nevergrad NGOpt": COLUMNS[:2],
    "Optuna TPE": COLUMNS[:2],
    "pySOT DYCORS": COLUMNS[1:2],
    "lq-CMA-ES, serial": COLUMNS[:2],
}
show = partial(publish, "benchmarks.md")


def our_gap(algorithm, problem, evals, workers, seed, noisy=False):
    """Told only the deadline, like a user's run, and not the number of evaluations."""
    case = problems.make(*problem)
    budget = Budget(time=evals / workers, target=case.minimum + 1e-8 if problem[0] == "bbob" else None)
    noisy = noisy or problem[0] == "noisy fit"
    return case.gap(simulate(case.objective, case.space, algorithm, budget, workers, seed, noisy=noisy).x)


VARIANTS = {
    "without jumps": lambda: mock.patch.object(tuning, "MOST_JUMP_VARIABLES", 0),
    "with the papers' operators": with_credit,
    "with more thought": lambda: mock.patch.multiple(tuning, BROODS={1: (4 * tuning.BROODS[1][0], 1)}, LONGEST_REFIT=1),
}


def gap(job):
    name, *rest = job
    if name in PEERS or name in SPECIALISTS:
        found = answer("benchmarks.peers" if name in PEERS else "benchmarks.specialists", job)
        return np.nan if found is None else found
    algorithm, _, variant = name.removeprefix("distevo ").partition(" ")
    with threadpool_limits(1), VARIANTS.get(variant, nullcontext)():
        return our_gap(algorithm, *rest, noisy=variant == "with `noisy=True`")


def scores(pool, name, column, instances):
    """By function and instance: the share of the targets reached."""
    dimension, each, workers = column
    jobs = [
        (name, ("bbob", function, dimension, instance), each * dimension, workers, 100 * function + instance)
        for function in range(1, 25)
        for instance in instances
    ]
    gaps = np.reshape(list(pool.map(gap, jobs)), (24, -1, 1))
    return np.where(np.isnan(gaps[..., 0]), np.nan, (gaps <= TARGETS).mean(axis=2))


def instances(name, column):
    return REPORTING[: 1 if name in SLOW else 2 if column[0] > 10 else None]


def bbob():
    results = {}
    with ProcessPoolExecutor() as pool:
        for name in (OURS, "distevo de", *PEERS):
            results[name] = {c: scores(pool, name, c, instances(name, c)) for c in SLOW.get(name, COLUMNS)}
            print(name, *map(cell, results[name].values()), flush=True)
    rows = [
        [name, "6" if name in SLOW else "6 to 10", *(cell(row[c]) if c in row else "-" for c in COLUMNS)]
        for name, row in results.items()
    ]
    ours = results[OURS].values()
    rows[:1] = [
        [f"**{text}**" for text in rows[0]],
        ["its standard error", "", *(f"± {s.mean(axis=0).std(ddof=1) / s.shape[1] ** 0.5:.3f}" for s in ours)],
        [OURS, "6", *(cell(score[:, :1]) for score in ours)],
    ]
    show("bbob", table(["d, B, W", "Instances", *(", ".join(map(str, column)) for column in COLUMNS)], rows))

    first = {name: row[COLUMNS[0]][:, 0] for name, row in results.items() if COLUMNS[0] in row}
    parallel = np.array([score for name, score in first.items() if name in PEERS and "serial" not in name])
    losses = ", ".join(map(str, np.flatnonzero(np.fmax.reduce(parallel) > first[OURS]) + 1)) or "none"
    show("losses", f"On instance 6 of the first column, some parallel peer does better on these functions: {losses}.")
    draw({name: np.nanmean(score) for name, score in first.items()})


def draw(means):
    figure, (axes,) = panels(1, 1, 3.3)
    names = sorted(means, key=means.get)
    bars = axes.barh(names, [means[name] for name in names], color=[BLUE if "distevo" in n else GREY for n in names])
    axes.bar_label(bars, fmt="%.2f", padding=3)
    axes.set_xlabel("share of targets reached by the deadline (BBOB instance 6, 10 variables, 8 simulated workers)")
    figure.savefig(DOCS / "images" / "search.png", dpi=90)


def unlike(seeds=range(200, 209), evals=300, workers=8):
    rows = []
    with ProcessPoolExecutor() as pool:
        for name in (OURS, f"{OURS} without jumps", *list(PEERS)[:-1]):
            jobs = [(name, (problem, seed), evals, workers, seed) for problem in problems.UNLIKE_BBOB for seed in seeds]
            gaps = np.reshape(list(pool.map(gap, jobs)), (-1, len(seeds)))
            rows.append([name, *("crashed" if np.isnan(g).all() else f"{max(0, np.nanmedian(g)):.2g}" for g in gaps)])
    show("unlike", table([f"Median gap of {len(seeds)} runs", *problems.UNLIKE_BBOB], rows))


def ablation(columns=((10, 20, 8), (5, 100, 8))):
    rows = []
    with ProcessPoolExecutor() as pool:
        for name in (OURS, f"{OURS} with the papers' operators", f"{OURS} with more thought"):
            means = (scores(pool, name, column, REPORTING).mean(axis=0) for column in columns)
            rows.append([name, *(f"{each.mean():.3f} ± {each.std(ddof=1) / len(each) ** 0.5:.3f}" for each in means)])
    show("ablation", table(["d, B, W", *(", ".join(map(str, column)) for column in columns)], rows))


if __name__ == "__main__":
    run_sections({section.__name__: section for section in (bbob, unlike, ablation)}, sys.argv[1:])
