"""Several basins, rough solvers, constraints and the smallest budgets. Writes tables of docs/benchmarks.md.

python -m benchmarks.landscapes [basins | mixer | rough | small | constrained | tuning ...]
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import problems
from benchmarks.basin_problems import CLASSICAL, FAMILIES, synthetic
from benchmarks.pages import cell, run_sections, table
from benchmarks.search import OURS, REPORTING, gap, scores, show
from benchmarks.simulate import simulate
from distevo.problem.budget import Budget
from objectives.mixer import Mixer

WORKERS = 8
COBYQA = "SciPy COBYQA, serial"
INEQUALITIES, EQUALITIES = (1, 2, 4, 6, 7, 8, 9, 10, 12, 16, 18, 19, 24), (3, 5, 11, 13, 14, 15, 17, 21, 23)


def gaps(pool, name, problem, evals_each, seeds):
    evals = evals_each * len(problems.make(*problem).space)
    return np.array(list(pool.map(gap, [(name, problem, evals, WORKERS, seed) for seed in seeds])))


def basins(seeds=range(100, 140)):
    peers = ("SciPy DE", "CMA-ES", "SciPy DIRECT, serial", "SciPy dual annealing, serial", COBYQA)
    names, columns = (OURS, *peers), []
    with ProcessPoolExecutor() as pool:
        for name in names:
            found = [
                np.mean(gaps(pool, name, ("classical", title), 100, seeds) <= 0.01 * abs(landscape.minimum))
                for title, landscape in CLASSICAL.items()
            ]
            columns.append([*(f"{share:.2f}" for share in found), f"**{np.mean(found):.3f}**"])
    rows = zip([*CLASSICAL, "**All**"], *columns, strict=True)
    show("basins", table([f"Share of {len(seeds)} runs", *names], rows))


def reaches(objective, space, evals, target, seed):
    with threadpool_limits(1):
        result = simulate(objective, space, "auto", Budget(evals=evals, target=target), WORKERS, seed)
    return result.success and result.fun <= target


def mixer(seeds=range(100, 120), target=0.29):
    objective = Mixer()
    with ProcessPoolExecutor() as pool:
        runs = [pool.submit(reaches, objective, objective.space, 300, target, seed) for seed in seeds]
        count = sum(run.result() for run in runs)
    show("mixer", f"{count} of {len(seeds)} runs of 300 evaluations reach a feasible pattern factor of {target}.")


def rough(seeds=range(100, 125), jitters=(0, 0.001, 0.01, 0.05)):
    rows = []
    with ProcessPoolExecutor() as pool:
        for name in (OURS, f"{OURS} with `noisy=True`", "CMA-ES", COBYQA):
            jobs = [(name, ("rough_bowl", jitter, seed), 240, WORKERS, seed) for jitter in jitters for seed in seeds]
            medians = np.median(np.reshape(list(pool.map(gap, jobs)), (len(jitters), -1)), axis=1)
            rows.append([name, *(f"{median:.2g}" for median in medians)])
    show("rough", table([f"Median true gap of {len(seeds)} runs, at a jitter of", *map(str, jitters)], rows))


def small(columns=((5, 10, 4), (10, 10, 8), (10, 20, 1))):
    """Those that think for long get one instance of the first column."""
    with ProcessPoolExecutor() as pool:
        results = {name: [scores(pool, name, column, REPORTING) for column in columns] for name in (OURS, COBYQA)}
        rows = [[name, "6 to 10", *map(cell, found)] for name, found in results.items()]
        rows += [[name, "6", *(cell(each[:, :1]) for each in found)] for name, found in results.items()]
        for name in ("PyBADS, serial", "egobox TREGO, serial"):
            rows.append([name, "6", cell(scores(pool, name, columns[0], REPORTING[:1])), "-", "-"])
    show("small", table(["d, B, W", "Instances", *(", ".join(map(str, column)) for column in columns)], rows))


def constrained(seeds=range(100, 103)):
    def targets_reached(pool, name, number):
        scale = abs(problems.cec2006(number).minimum)
        found = gaps(pool, name, ("cec2006", number), 30, seeds)
        return np.where(np.isnan(found), np.nan, (found[:, None] <= scale * np.logspace(0, -4, 5)).mean(axis=1))

    with ProcessPoolExecutor() as pool:
        rows = [
            [
                name,
                *(
                    cell(np.array([targets_reached(pool, name, n) for n in kind]))
                    for kind in (INEQUALITIES, EQUALITIES)
                ),
            ]
            for name in (OURS, COBYQA, "SciPy SLSQP")
        ]
    show("constrained", table(["CEC 2006, B = 30", "Inequalities", "With equalities"], rows))


def finds_synthetic(family, dimension, seed):
    function, box, minimum = synthetic(family, dimension, seed)
    return reaches(function, box, 100 * dimension, minimum + 0.01 * abs(minimum), seed)


def tuning(seeds=range(20)):
    """The synthetic families, on which exploration is tuned. It only prints."""
    with ProcessPoolExecutor() as pool:
        for family, dimensions in FAMILIES.items():
            for dimension in dimensions:
                runs = [pool.submit(finds_synthetic, family, dimension, seed) for seed in seeds]
                print(family.__name__, dimension, f"{np.mean([run.result() for run in runs]):.2f}", flush=True)


if __name__ == "__main__":
    sections = (basins, mixer, rough, small, constrained, tuning)
    run_sections({section.__name__: section for section in sections}, sys.argv[1:])
