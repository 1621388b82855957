"""Robust designs, Sobol indices, and whether intervals hold the truth. Writes tables of docs/benchmarks.md.

python -m benchmarks.uncertainty [designs | indices | intervals | fronts ...]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import numpy as np
from threadpoolctl import threadpool_limits

import distevo
from benchmarks.pages import run_sections, table
from benchmarks.robust_problems import HELD_OUT, TUNED
from benchmarks.search import show
from benchmarks.simulate import simulate
from distevo.problem import pareto
from distevo.problem.budget import Budget

QUIET = {"workers": 0, "progress": False}
INTERVAL = 1.96


@cache
def problem(name):
    return (TUNED | HELD_OUT)[name]()


def in_parallel(function, jobs):
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        return list(pool.map(function, jobs))


def optimum(name):
    return problem(name).optimum()


def robust_design(job):
    """Return the true cost of the design that is found, and its greatest true chance over the one allowed."""
    name, workers, seed = job
    stated = problem(name)
    result = simulate(stated.outputs, stated.space, "auto", Budget(evals=60), workers, seed, **stated.goal)
    return (
        (stated.true_cost(result.x), stated.chances(result.x).max() / stated.chance) if result.best else (np.inf,) * 2
    )


def designs(seeds=range(100, 110)):
    rows, names = [], list(TUNED | HELD_OUT)
    for name, least in zip(names, in_parallel(optimum, names), strict=True):
        cells = [name, "yes" if name in TUNED else "no", f"{least:.4g}"]
        for workers in (1, 8):
            costs, ratios = np.transpose(in_parallel(robust_design, [(name, workers, seed) for seed in seeds]))
            met = np.sum((costs <= 1.01 * least) & (ratios <= 1.15))
            cells.append(f"**{met}** ({np.median(costs) / least - 1:+.1%}, {np.median(ratios):.2f})")
        rows.append(cells)
    show("robust designs", table([f"Of {len(seeds)} runs", "Tuned on", "Optimum", "1 worker", "8 workers"], rows))


def ishigami(x):
    return np.sin(x[0]) + 7 * np.sin(x[1]) ** 2 + 0.1 * x[2] ** 4 * np.sin(x[0])


def g_function(x):
    return np.prod((np.abs(4 * x - 2) + G_WEIGHTS) / (1 + G_WEIGHTS))


G_WEIGHTS = np.array([0, 1, 4.5, 9, 99, 99])
_G_PARTS = 1 / (3 * (1 + G_WEIGHTS) ** 2)
_G_INDICES = np.array([_G_PARTS, _G_PARTS * np.prod(1 + _G_PARTS) / (1 + _G_PARTS)]) / (np.prod(1 + _G_PARTS) - 1)
# Each with its space, and its exact first-order and total indices.
INDEXED = {
    "Ishigami": (ishigami, [(-np.pi, np.pi)] * 3, [[0.3139, 0.4424, 0], [0.5576, 0.4424, 0.2437]]),
    "Sobol's g, which has kinks": (g_function, [(0, 1)] * 6, _G_INDICES),
}


def index_misses(job):
    name, algorithm, seed = job
    function, space, exact = INDEXED[name]
    found = distevo.minimize(function, space, algorithm, max_evals=150, seed=seed, **QUIET).sensitivity()
    first, total, *errors = (
        list(each.values()) for each in (found.first, found.total, found.first_error, found.total_error)
    )
    misses = np.abs(np.subtract([first, total], exact))
    return misses.max(), np.mean(misses <= INTERVAL * np.array(errors)), found.trusted


def indices(seeds=range(100, 120)):
    rows = []
    for name, algorithm in ((name, algorithm) for name in INDEXED for algorithm in ("lhs", "sobol", "auto")):
        worst, covered, trusted = np.transpose(in_parallel(index_misses, [(name, algorithm, seed) for seed in seeds]))
        cells = f"{np.median(worst):.3f}", f"{np.sum(worst <= 0.03)}", f"{covered.mean():.0%}", f"{trusted.sum():.0f}"
        rows.append([f'{name}, by `"{algorithm}"`', *cells])
    header = [f"{len(seeds)} runs", "Worst index's miss, median", "Runs within 0.03", "Intervals that hold", "Trusted"]
    show("sobol indices", table(header, rows))


def valley(x):
    return float(np.sum(np.arange(1, len(x) + 1) * (x - 0.5) ** 2) + 0.3 * np.sum(x**4))


def ridge(x):
    return float(3 - 3 * np.exp(-np.sum((x - 0.4) ** 2)) + 0.5 * np.abs(x[0] - x[1]))


def fun_holds(job):
    """With common numbers, each seed moves the optimum and adds an offset. Those average out, but for a constant."""
    function, variables, evals, is_seeded, seed = job
    rng = np.random.default_rng(seed)

    def measured(x):
        if not is_seeded:
            return function(x) + 0.5 * rng.normal()
        offset, *tilts = np.random.default_rng(distevo.trial_seed()).normal(0, 0.5, 1 + variables)
        return function(x) + offset + tilts @ x

    result = simulate(measured, [(-2, 2)] * variables, "auto", Budget(evals=evals), 4, seed, noisy=True)
    return [abs(result.fun - function(result.x)) <= INTERVAL * result.fun_error]


def chances_hold(job):
    """Check the optimum of a plain run, which sits on its limits, and a design somewhat inside them."""
    name, seed = job
    stated, holds = problem(name), []
    result = distevo.minimize(stated.outputs, stated.space, max_evals=40, seed=seed, **stated.nominal_goal, **QUIET)
    rng = np.random.default_rng(seed)
    nearby = {key: result.x[key] + 0.04 * (each.high - each.low) * rng.normal() for key, each in stated.design.items()}
    for x in (result.x, result.x | nearby):
        risks = result.robustness(x).limits.values()
        pairs = zip(risks, stated.chances(x), strict=True)
        holds += [risk.low <= truth <= risk.high for risk, truth in pairs if 1e-3 < truth < 1 - 1e-3]
    return holds


def predictions_hold(job):
    """Predict anywhere after a sweep, and both anywhere and near the best after a search."""
    function, variables, algorithm, seed = job
    result = distevo.minimize(function, [(-2, 2)] * variables, algorithm, max_evals=20 * variables, seed=seed, **QUIET)
    rng = np.random.default_rng(seed + 1000)
    points = rng.uniform(-2, 2, (100, variables))
    if algorithm == "auto":
        points[:50] = result.x + rng.normal(size=(50, variables)) * np.geomspace(0.003, 0.3, 50)[:, None]
    found = result.predict(points)
    misses = np.abs(found["value"] - list(map(function, points)))
    return list((misses <= INTERVAL * found.standard_errors["value"])[~found.far])


def intervals(seeds=range(100, 150)):
    few, functions = seeds[:10], ((valley, 4), (ridge, 3), (ishigami, 3))
    kinds = {
        "`fun`, with independent noise": (fun_holds, [(f, d, 40 * d, False, s) for f, d in functions for s in seeds]),
        "`fun`, with `trial_seed()`": (fun_holds, [(f, d, 40 * d, True, s) for f, d in functions for s in seeds]),
        "Chances, from `robustness()`": (chances_hold, [(name, s) for name in TUNED | HELD_OUT for s in few]),
        "Predictions after a sweep": (predictions_hold, [(f, d, "lhs", s) for f, d in functions for s in few]),
        "Predictions after a search": (predictions_hold, [(f, d, "auto", s) for f, d in functions for s in few]),
    }
    rows = []
    for name, (function, jobs) in kinds.items():
        holds = np.concatenate(in_parallel(function, jobs))
        rows.append([name, len(jobs), f"{len(holds):,}", f"**{holds.mean():.0%}**"])
    show("intervals", table(["95% intervals of", "Runs", "Intervals", "That hold the truth"], rows))


def noisy_front(job):
    """Return the hypervolume that the front claims, and that which it has."""
    is_declared, seed = job
    rng = np.random.default_rng(seed)

    def exact(x):
        return np.array([np.sum((x - 0.5) ** 2), np.sum((x + 0.5) ** 2)])

    def measured(x):
        return dict(zip("ab", exact(x) + rng.normal(0, 0.3, 2), strict=True))

    goal = {"objectives": {"a": "min", "b": "min"}, "noisy": is_declared}
    front = simulate(measured, [(-2, 2)] * 3, "auto", Budget(evals=150), 4, seed, **goal).front
    losses = [list(trial.values.values()) for trial in front], [exact(trial.x) for trial in front]
    return [pareto.hypervolume(np.array(each), np.full(2, 4.0)) for each in losses]


def fronts(seeds=range(100, 120)):
    rows = [
        [
            f"`noisy={is_declared}`",
            *(f"{each:.2f}" for each in np.median(in_parallel(noisy_front, [(is_declared, s) for s in seeds]), axis=0)),
        ]
        for is_declared in (False, True)
    ]
    show("noisy fronts", table([f"Median of {len(seeds)} runs", "Hypervolume claimed", "True hypervolume"], rows))


if __name__ == "__main__":
    run_sections({section.__name__: section for section in (designs, indices, intervals, fronts)}, sys.argv[1:])
