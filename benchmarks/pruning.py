"""What pruning and warm starts save. Writes tables of docs/benchmarks.md.

python -m benchmarks.pruning [curves | warm_starts ...]
"""

import sys
import tomllib
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy.stats import spearmanr

import distevo
from benchmarks import pruning_peers
from benchmarks.curve_problems import REPORTED, STEPS
from benchmarks.ordinary import saving
from benchmarks.pages import run_sections, table
from benchmarks.search import OURS, show
from benchmarks.serving import answer
from benchmarks.solver_examples import QUIET, path_of

SEEDS, BUDGET, LONGER = range(100, 114), 24, (36, 48)
EARLY, FORETELLING = STEPS // 10, 0.7  # a step, and the rank correlation with the end from which it foretells that
SEARCHES = {
    OURS: ("distevo", True, BUDGET),
    "TPE, Hyperband": ("Optuna", "Hyperband", BUDGET),
    "TPE, median rule": ("Optuna", "median rule", BUDGET),
    "unpruned": ("distevo", False, BUDGET),
    "longer": ("distevo", False, LONGER[-1]),
}


def searched(job):
    kind = job[0]
    return pruning_peers.run(*job) if kind == "distevo" else answer("benchmarks.pruning_peers", job, time_limit=600)


def random_curves(name, count=100):
    space, curve = REPORTED[name]
    optimizer = distevo.Optimizer(space, "sobol", seed=1)
    curves = [[*curve(optimizer.ask().x), *[np.nan] * STEPS][:STEPS] for _ in range(count)]
    return np.nan_to_num(curves, nan=1e300)


def best_by(runs, budget):
    return [min((loss for time, loss in run if time <= budget), default=np.inf) for run in runs]


def row_of(name, correlation, scores):
    """`scores` is (searches, runs), with the unpruned last: at the same budget, and at the longer ones."""
    ours, hyperband, median, *unpruned = scores.mean(axis=1)
    error = scores[0].std(ddof=1) / np.sqrt(scores.shape[1])
    saved = "under 1" if ours > unpruned[0] else saving(ours, BUDGET, unpruned, (BUDGET, *LONGER))
    listed = ", ".join(f"{score:.3f}" for score in unpruned)
    return [name, correlation, f"{ours:.3f} ± {error:.3f}", f"{hyperband:.3f}", f"{median:.3f}", listed, f"**{saved}**"]


def curves():
    groups = {"All that foretell": {}, "All that mislead": {}}
    with ProcessPoolExecutor() as pool:
        for name, sample in zip(REPORTED, list(pool.map(random_curves, REPORTED)), strict=True):
            jobs = (
                [(kind, option, name, budget, seed) for seed in SEEDS] for kind, option, budget in SEARCHES.values()
            )
            *runs, longer = map(list, [pool.map(searched, each) for each in jobs])
            losses = np.array([best_by(each, BUDGET) for each in runs] + [best_by(longer, each) for each in LONGER])
            scores = ((losses - losses.min()) / (np.median(sample[:, -1]) - losses.min())).clip(max=1)
            correlation = spearmanr(sample[:, EARLY - 1], sample[:, -1])[0]
            groups["All that foretell" if correlation >= FORETELLING else "All that mislead"][name] = (
                correlation,
                scores,
            )
            print(row_of(name, f"{correlation:.2f}", scores), flush=True)
    rows = []
    for title, group in groups.items():
        rows += [row_of(name, f"{correlation:.2f}", scores) for name, (correlation, scores) in group.items()]
        rows += [row_of(f"**{title}**", "", np.hstack([scores for _, scores in group.values()]))] if group else []
    unpruned = f"Unpruned, B = {', '.join(map(str, (BUDGET, *LONGER)))}"
    show("pruning", table([f"Mean of {len(SEEDS)} runs", "Correlation", *list(SEARCHES)[:3], unpruned, "Saving"], rows))


def diffuser(job):
    """Return the best recovery, and the iterations on the finest mesh: of all, and of the latter half."""
    is_warm, cells, designs, seed = job
    study = tomllib.loads(path_of("diffuser").read_text())
    study["simulation"]["template"] = path_of("diffuser").parent / "case"
    if cells:
        study["variables"]["cells"] = cells
        del study["fidelities"]
    if not is_warm:
        del study["simulation"]["warm_start"]
    costs = {} if cells else {"costs": {"coarse": 0.05}}
    result = distevo.run_study(study, **QUIET, **costs, max_evals=designs, seed=seed)
    finest = [each for trial in result.trials for each in trial.evaluations if each.fidelity != "coarse"]
    iterations = [len(each.outputs["p"]) if each.state == "done" else 1000 for each in finest]
    return result.fun, sum(iterations), sum(iterations[len(iterations) // 2 :])


def warm_starts(seeds=(1, 2, 3)):
    rows = []
    with ProcessPoolExecutor() as pool:
        for name, cells, designs in [("One mesh of 5,600 cells, 60 designs", 40, 60), ("The example", None, 20)]:
            jobs = [(is_warm, cells, designs, seed) for is_warm in (True, False) for seed in seeds]
            warm, cold = np.reshape(list(pool.map(diffuser, jobs)), (2, len(seeds), 3))
            found = (", ".join(f"{value:.4f}" for value in side[:, 0]) for side in (warm, cold))
            iterations = [f"{side[:, 1].mean():,.0f}" for side in (warm, cold)]
            whole, later = warm[:, 1:].sum(axis=0) / cold[:, 1:].sum(axis=0)
            rows.append([name, *found, *iterations, f"**{whole:.2f}**", f"{later:.2f}"])
    header = [f"{len(seeds)} seeds", "Best, warm", "Best, cold", "Iterations, warm", "Iterations, cold", "Ratio"]
    show("warm starts", table([*header, "In the latter half"], rows))


if __name__ == "__main__":
    run_sections({section.__name__: section for section in (curves, warm_starts)}, sys.argv[1:])
