"""How near each solver has come to a least-squares minimum by the deadline. Writes tables of docs/benchmarks.md.

python -m benchmarks.fits [standard | awkward | thinking ...]
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from threadpoolctl import threadpool_limits

import distevo
from benchmarks.fit_peers import PEERS
from benchmarks.fit_problems import AWKWARD, long_curve, more_wild
from benchmarks.pages import cell, machine, publish, run_sections, table
from benchmarks.serving import answer
from benchmarks.simulate import simulate, thinking_seconds
from distevo.problem.budget import Budget

EACH, WORKERS, SEEDS = 20, (8, 1), range(3)
OURS, SUM_ALONE = "distevo auto", "distevo auto, told only the sum"


def our_run(name, case, evals, workers, seed, **options):
    objective = case.objective if name == OURS else case.sum_alone
    x0 = dict(zip(case.space, case.start, strict=True))
    with threadpool_limits(1):
        return simulate(objective, case.space, "auto", Budget(time=evals / workers), workers, seed, x0=x0, **options)


def score(job):
    name, problem, workers, seed = job
    case = more_wild()[problem]
    run = EACH * len(case.space), workers, seed
    if name not in PEERS:
        return case.score([list(our_run(name, case, *run).x.values())])
    points = answer("benchmarks.fit_peers", (name, problem, *run))
    return np.nan if points is None else case.score(points)


def standard():
    rows = []
    with ProcessPoolExecutor() as pool:
        for name in (OURS, SUM_ALONE, *PEERS):
            jobs = [(name, problem, workers, seed) for workers in WORKERS for problem in more_wild() for seed in SEEDS]
            rows.append([name, *map(cell, np.reshape(list(pool.map(score, jobs)), (len(WORKERS), -1)))])
    rows[0] = [f"**{text}**" for text in rows[0]]
    header = [f"{len(more_wild())} problems, B = {EACH}", *(f"W = {workers}" for workers in WORKERS)]
    publish("benchmarks.md", "fits", table(header, rows))


def awkward_gap(job):
    name, problem, evals, seed = job
    case = AWKWARD[problem](seed)
    found = our_run(name, case, evals, WORKERS[0], seed, noisy=problem == "noise").x
    return (case.squares(list(found.values())) - case.minimum) / (case.squares(case.start) - case.minimum)


def awkward(seeds=range(100, 111), evals=400):
    rows = []
    with ProcessPoolExecutor() as pool:
        for name in (OURS, SUM_ALONE):
            jobs = [(name, problem, evals, seed) for problem in AWKWARD for seed in seeds]
            gaps = np.reshape(list(pool.map(awkward_gap, jobs)), (-1, len(seeds))).clip(0)
            rows.append([name, *(f"{np.median(each):.1g} ({each.max():.1g})" for each in gaps)])
    publish("benchmarks.md", "awkward fits", table([f"Median (worst) gap of {len(seeds)} runs", *AWKWARD], rows))


def thinking_times(residuals, spans=((20, 200), (200, 700), (2000, 2500), (9500, 10_000))):
    case = long_curve(residuals)
    optimizer = distevo.Optimizer(case.space, x0=dict(zip(case.space, case.start, strict=True)), seed=1)
    with threadpool_limits(1):
        times = thinking_seconds(case.objective, optimizer, spans[-1][1], WORKERS[0])
    return [f"{residuals:,}", *(f"{1000 * times[start:end].mean():.1f}" for start, end in spans)]


def thinking():
    header = ["Residuals", "ms for each of evaluations 21 to 200", "201 to 700", "2,001 to 2,500", "9,501 to 10,000"]
    with ProcessPoolExecutor() as pool:
        text = table(header, pool.map(thinking_times, (100, 10_000)))
    publish("benchmarks.md", "thinking of fits", f"{text}\n\nOn {machine()}.")


if __name__ == "__main__":
    run_sections({section.__name__: section for section in (standard, awkward, thinking)}, sys.argv[1:])
