"""Cases and fidelities, against the last release, which pays for whole designs. Writes tables of docs/benchmarks.md.

python -m benchmarks.parts [cases | fidelities | peer | solvers ...]
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import release, solver_examples
from benchmarks.ordinary import RELEASE, outcomes, saving
from benchmarks.pages import run_sections, table
from benchmarks.part_problems import REPORTED, SMALL
from benchmarks.search import OURS, show
from benchmarks.serving import answer
from benchmarks.simulate import simulate
from distevo.problem.budget import Budget

SEEDS = range(100, 115)
MISLED = "valley, a misleading model"


def in_parts(job):
    """Return the best complete value as one to minimise, and the share of the time that went to coarse evaluations."""
    name, each, workers, seed = job
    stated = (REPORTED | SMALL)[name]()
    case, calls = stated.in_parts(), each * len(stated.bounds) * stated.cases
    budget = Budget(time=calls / workers) if workers > 1 else Budget(evals=calls)
    with threadpool_limits(1):
        result = simulate(case.objective, case.space, "auto", budget, workers, seed, **case.options)
    spans = [(e.fidelity, e.finished - e.started) for t in result.trials for e in t.evaluations if e.finished]
    coarse = sum(span for fidelity, span in spans if fidelity == "coarse") / sum(span for _, span in spans)
    return (result.fun * (-1 if stated.direction == "max" else 1) if result.success else np.inf), coarse


def savings(section, names, budgets, each):
    release.unpack()
    rows = []
    with ProcessPoolExecutor() as pool:
        for name in names:
            variables, own = len(REPORTED[name]().bounds), 12 if name == MISLED else each
            ours, coarse = np.median(list(pool.map(in_parts, [(name, own, 8, seed) for seed in SEEDS])), axis=0)
            theirs = [np.median(outcomes(pool, RELEASE, name, b * variables, 8, SEEDS)) for b in budgets]
            listed = ", ".join(f"{abs(value):.4g}" for value in theirs)
            cells = [name, own, f"{abs(ours):.4g}", listed, f"**{saving(ours, own, theirs, budgets)}**"]
            rows.append(cells + [f"{coarse:.0%}"] * (section == "fidelities"))
    header = [f"Median of {len(SEEDS)} runs", "B", OURS, f"{RELEASE}, B = {str(budgets)[1:-1]}", "Saving"]
    show(section, table(header + ["Time on coarse"] * (section == "fidelities"), rows))


def cases():
    savings("cases", [name for name in REPORTED if REPORTED[name]().cases > 1], (5, 7, 10, 15, 20, 30), each=5)


def fidelities():
    savings("fidelities", [name for name in REPORTED if REPORTED[name]().has_coarse], (3, 6, 9, 12, 18, 30), each=3)


def by_the_peer(job):
    found = answer("benchmarks.fidelity_peer", job, time_limit=300, python=sys.executable)
    return np.nan if found is None else found


def peer(seeds=range(100, 104), each=4):
    rows = []
    with ProcessPoolExecutor() as pool:
        for name in SMALL:
            jobs = [(name, each * len(SMALL[name]().bounds), seed) for seed in seeds]
            theirs = np.array(list(pool.map(by_the_peer, jobs)))
            ours = [value for value, _ in pool.map(in_parts, [(name, each, 1, seed) for seed in seeds])]
            ended = theirs[~np.isnan(theirs)]
            cell = f"{abs(np.median(ended)):.4g}" if len(ended) else "-"
            cell += f" ({len(theirs) - len(ended)} did not finish)" * (len(ended) < len(theirs))
            rows.append([name, f"{abs(np.median(ours)):.4g}", cell])
    show("fidelity peer", table([f"Median of {len(seeds)} runs", OURS, "SMT-optim MFSEGO"], rows))


def solvers(seeds=(1, 2, 3), margin=0.005):
    release.unpack()
    rows = []
    with ProcessPoolExecutor() as pool:
        for name, (designs, sign) in solver_examples.EXAMPLES.items():
            theirs = list(pool.map(solver_examples.by_the_release, [(name, designs, seed) for seed in seeds]))
            best = float(np.median([min(sign * value for value, _ in run) for run in theirs]))
            target = best + margin * abs(best)
            ours = list(pool.map(solver_examples.in_parts, [(name, sign * target, seed) for seed in seeds]))
            cpu = [
                [min((t for v, t in run if sign * v <= target), default=np.inf) for run in side]
                for side in (ours, theirs)
            ]
            cells = (", ".join(f"{seconds:.0f}" if seconds < np.inf else "never" for seconds in side) for side in cpu)
            rows.append([name, f"{abs(target):.4g}", *cells, f"**{np.median(cpu[0]) / np.median(cpu[1]):.2f}**"])
    show("solvers", table(["CPU seconds, for 3 seeds", "Value to reach", OURS, RELEASE, "Ratio of the medians"], rows))


if __name__ == "__main__":
    run_sections({section.__name__: section for section in (cases, fidelities, peer, solvers)}, sys.argv[1:])
