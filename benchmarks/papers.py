"""The five papers' tables, through distevo's own code. Writes the tables of docs/papers.md.

python -m benchmarks.papers [SECTION ...]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np

import distevo
from benchmarks.pages import publish, run_sections, table
from benchmarks.simulate import simulate
from distevo import BGA, DE, MDE
from distevo.problem.budget import Budget
from objectives import functions as f
from objectives.network import Network, NetworkError, backpropagate, xor
from objectives.probe import synthetic_probe
from objectives.probe.fitting.samples import Samples

PAPER = {"init": "uniform", "bounds": "redraw", "generational": True}
FAN = DE(population=30, F=0.99, CR=0.85, **PAPER)
DONORS = {donor: replace(FAN, donor=donor) for donor in ("vertex", "mean", "gaussian", "uniform")}
WORKERS = 8  # simulated, in the asynchronous runs
show = partial(publish, "papers.md")


def contest(problem, algorithms, runs, how="generational", **budget):
    if how == "asynchronous":
        algorithms = {name: replace(settings, generational=False) for name, settings in algorithms.items()}
    problem = problem.shifted(1) if how == "shifted" else problem
    simulated = WORKERS if how == "asynchronous" else 1
    return distevo.compare(
        problem, problem.space, algorithms, seeds=runs, simulated_workers=simulated, progress=False, **budget
    )


def mean(values):
    return f"{np.mean(values):.3g} ± {np.std(values, ddof=1) / np.sqrt(len(values)):.2g}"


def donors():
    cases = {  # the paper's means
        f.sphere(30): "33.9 0.0104 0.0077 0.0004",
        f.step(30): "33.9 0.86 0.80 1.32",
        f.ackley(30): "16.5 6.30 5.10 1.75",
        f.griewank(20): "10.2 0.063 0.035 0.0092",
        f.rastrigin(20, A=2): "33.6 10.8 8.37 5.91",
        f.noisy_quartic(30, seed=0): "10.0 0.146 0.137 0.110",
    }
    rows = []
    for problem, paper in cases.items():
        rows.append([f"**{problem.name}**", "paper, 100 runs", *paper.split()])
        for how, runs in (("generational", 12), ("asynchronous", 3), ("shifted", 3)):
            values = contest(problem, DONORS, runs, how, max_evals=30 * 801).values
            rows.append(["", f"{how}, {runs}", *map(mean, values.values())])
    show("donors", table(["Function", "", *DONORS], rows))


def trigonometric():
    sweep = {f"Mt {Mt}": replace(FAN, Mt=Mt) for Mt in (0, 0.05, 0.5, 1)}
    pair = dict(list(sweep.items())[:2])
    rows = []
    for problem in (f.ackley(30), f.rastrigin(20, A=2)):
        for how, algorithms, runs in (("generational", sweep, 10), ("asynchronous", pair, 5), ("shifted", pair, 5)):
            values = contest(problem, algorithms, runs, how, max_evals=30 * 2001).values
            title = f"**{problem.name}**" if how == "generational" else ""
            rows.append([title, f"{how}, {runs}", *(mean(values[name]) if name in values else "" for name in sweep)])
    show("trigonometric", table(["Function", "", *sweep], rows))


def networks():
    samples = Samples.of(synthetic_probe().split(0.47)[0], "papers")
    rows = []
    for name, error, size, seconds, runs in (
        ("XOR, 2-2-2-1", xor(), 40, 0.3, 10),
        ("probe, 4-10-10-4", NetworkError(Network((4, 10, 10, 4)), samples.inputs, samples.targets), 20, 2, 4),
        ("probe, 4-20-20-4", NetworkError(Network((4, 20, 20, 4)), samples.inputs, samples.targets), 20, 2, 4),
    ):
        algorithms = {"DE": FAN, "TDE": replace(FAN, Mt=0.05), **dict(list(DONORS.items())[1:])}
        algorithms = {key: replace(settings, population=size) for key, settings in algorithms.items()}
        with ProcessPoolExecutor() as pool:
            baseline = [error(w) for w in pool.map(partial(backpropagate, error, seconds, 0.05), range(runs))]
        for how in ("generational", "asynchronous"):
            chosen = {key: replace(s, generational=how == "generational") for key, s in algorithms.items()}
            medians = contest(error, chosen, runs, cpu_limit=seconds).medians
            figures = [f"{value:.2g}" for value in (*medians.values(), np.median(baseline))]
            rows.append([name, f"{how}, {runs} runs of {seconds} s", *figures])
    show("networks", table(["Network", "", *algorithms, "back-propagation"], rows))


def laplace():
    pant = {"population": 100, "CR": 0.2, **PAPER}
    algorithms = {"MDE": MDE(**pant), "DE, F 0.9": DE(F=0.9, **pant), "DE, F 0.5": DE(F=0.5, **pant)}
    rows = []
    for problem, paper in (
        (f.sphere(50), "43,160 67,696 -"),
        (f.griewank(50).on(-600, 600), "61,253 97,823 -"),
        (f.ackley(50).on(-32, 32), "70,873 114,207 -"),
    ):
        rows.append([f"**{problem.name}**", "paper, 30 runs", *paper.split()])
        for how in ("generational", "asynchronous", "shifted"):
            chosen = {name: s for name, s in algorithms.items() if how == "generational" or s.F != 0.9}
            result = contest(problem, chosen, 2, how, max_evals=500_100, target=1e-4)
            counts = {name: int(np.median(nfev)) for name, nfev in result.nfev.items()}
            cells = {name: f"{'>' * (count == 500_100)}{count:,}" for name, count in counts.items()}
            rows.append(["", f"{how}, 2", *(cells.get(name, "") for name in algorithms)])
    show("laplace", table(["Median evaluations to 1e-4", "", *algorithms], rows))

    rows = []
    for problem, paper in ((f.rastrigin(50), "7.1 / 103"), (f.rosenbrock(50), "1.86 / 44.0")):
        values = contest(problem, dict(list(algorithms.items())[:2]), 2, max_evals=500_100).values
        rows.append([problem.name, paper, " / ".join(map(mean, values.values()))])
    show("laplace at the end", table(["MDE / DE, F 0.9", "paper", "generational, 2 runs"], rows))


def after_5000_generations(job):
    """Rejected children cost no evaluation, so the run is read at a generation and not at its end."""
    settings, how, seed = job
    problem = f.absolute(30).shifted(1) if how == "shifted" else f.absolute(30)
    settings, workers = (replace(settings, generational=False), WORKERS) if how == "asynchronous" else (settings, 1)
    result = simulate(problem, problem.space, settings, Budget(evals=500_100), workers, seed, mean=0.01, repeats=True)
    return result.generations[5000].best


def boltzmann():
    base = DE(population=100, **PAPER | {"bounds": "reject"})
    dynamic = replace(base, control="dynamic")
    rows = []
    with ProcessPoolExecutor() as pool:
        for name, settings, how, runs, paper in (
            ("fixed, F 0.5, CR 0.1", replace(base, F=0.5, CR=0.1), "generational", 2, "5.9e-24"),
            ("dynamic", dynamic, "generational", 2, "1.85e-50"),
            ("dynamic", dynamic, "asynchronous", 1, ""),
            ("dynamic", dynamic, "shifted", 1, ""),
            ("self-adaptive, the paper's rule", replace(base, control="adaptive-paper"), "generational", 1, "fails"),
            ("self-adaptive, the mean", replace(base, control="adaptive"), "generational", 1, ""),
        ):
            jobs = [
                (replace(settings, selection=s), how, seed) for s in ("greedy", "boltzmann") for seed in range(runs)
            ]
            means = np.reshape(list(pool.map(after_5000_generations, jobs)), (2, runs)).mean(axis=1)
            rows.append([name, f"{how}, {runs}", paper, *(f"{value:.2g}" for value in means)])
    show("boltzmann", table(["Control", "Runs", "paper", "greedy", "Boltzmann"], rows))


def breeder():
    base = BGA(population=100, truncation=0.15, mutation="continuous", rho=0.5, k=10, **PAPER)
    deltas = {f"delta {delta}": replace(base, delta=delta) for delta in (0.05, 0.1, 0.15, 0.2, 0.25, 0.3)}
    algorithms = deltas | {"range": replace(base, recombination="range")}
    values = contest(f.fletcher_powell(30, seed=0), algorithms, 5, max_evals=50_000).values.values()
    rows = [
        ["paper, mean", *["51,541", "28,837", "25,368", "32,459", "41,262", "47,356", "25,953"]],
        ["ours, mean", *(f"{v.mean():,.0f} ± {v.std(ddof=1) / 5**0.5:,.0f}" for v in values)],
        ["paper, best", *["18,296", "23,151", "2,265", "11,798", "14,017", "20,561", "9,030"]],
        ["ours, best", *(f"{v.min():,.0f}" for v in values)],
    ]
    show("breeder 1", table(["5 runs of 50,000", *algorithms], rows))

    pair = {name: algorithms[name] for name in ("delta 0.15", "range")}
    rows = [["paper, 100 runs", "19,870 (817)", "9,238 (865)", ""]]
    for instance, how in ((0, "generational"), (1, "generational"), (2, "generational"), (0, "asynchronous")):
        result = contest(f.fletcher_powell(30, instance), pair, 8, how, max_evals=100_000)
        cells = [f"{v.mean():,.0f} ± {v.std(ddof=1) / 8**0.5:,.0f} ({v.min():,.0f})" for v in result.values.values()]
        rows.append([f"instance {instance}, {how}, 8 runs", *cells, f"{next(iter(result.pvalues.values())):.2g}"])
    show("breeder 2", table(["Mean (best) after 100,000", *pair, "p"], rows))


if __name__ == "__main__":
    run_sections({s.__name__: s for s in (donors, trigonometric, networks, laplace, boltzmann, breeder)}, sys.argv[1:])
