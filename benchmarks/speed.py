"""What distevo itself costs. Writes the speed tables of docs/benchmarks.md. Run it on an idle machine.

python -m benchmarks.speed [SECTION ...]
"""

import logging
import multiprocessing
import resource
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from scipy import optimize

import distevo
from benchmarks.pages import DOCS, machine, publish, run_sections, table
from benchmarks.simulate import busy_share, simulate, thinking_seconds
from distevo.problem.budget import Budget
from distevo.report.page import run_page
from distevo.report.style import BLUE, GREY, panels
from distevo.results.result import summary_of
from objectives.functions import rastrigin, rosenbrock

BOX = [(-5.0, 5.0)] * 30
REPEATS = 3
quietly = partial(distevo.minimize, seed=1, progress=False)


def show(block, header, rows):
    publish("benchmarks.md", block, f"{table(header, rows)}\n\nOn {machine()}.")


def timed(function, *arguments, **options):
    started = time.perf_counter()
    answer = function(*arguments, **options)
    return time.perf_counter() - started, answer


def spread(values, form):
    return f"{np.median(values):{form}} ({min(values):{form}} to {max(values):{form}})"


def idle(x, seconds=0.0):
    if seconds:
        time.sleep(seconds)
    return float(x @ x)


def spin(x):
    until = time.process_time() + 0.2
    while time.process_time() < until:
        pass
    return idle(x)


def uneven(x):
    return idle(x, 0.2 * np.random.default_rng().lognormal(-(0.75**2) / 2, 0.75))


def lateness(limit=5):
    starts = []
    quietly(
        lambda x: idle(x, 600 if x[0] > 3 else 0.1), BOX[:2], "de", time_limit=limit, workers=8,
        callback=lambda trial: starts.append(time.time() - trial.finished),
    )  # fmt: skip
    return time.time() - min(starts) - limit


def busy_shares(**options):
    """Over the whole run, and from when the last actor had started."""
    result = quietly(uneven, BOX[:10], time_limit=30, workers=8, **options)
    trials = [trial for trial in result.trials if trial.finished]
    joined = max(min(t.started for t in trials if t.worker == worker) for worker in {t.worker for t in trials})
    return busy_share(result, 8), busy_share(result, 8, since=joined)


def speed_up():
    one, two = (quietly(spin, BOX[:10], time_limit=20, workers=count).nfev for count in (1, 2))
    return two / one


def workers():
    rows = []
    for name, options in (("auto", {}), ("de", {"algorithm": "de"}), ("auto, reproducible", {"reproducible": True})):
        whole, settled = np.transpose([busy_shares(**options) for _ in range(REPEATS)])
        figures = f"{spread(whole, '.1%')}; {np.median(settled):.1%} once all had started"
        rows.append([f"8 actors busy for 30 s on lognormal sleeps of mean 0.2 s: {name}", figures])
    ratios = [speed_up() for _ in range(REPEATS)]
    rows.append(["2 actors against 1, for 20 s on 0.2 s of CPU", spread(ratios, ".2f")])
    late = [lateness() for _ in range(REPEATS)]
    rows.append(["Return after the time limit with 8 actors, some of them hanging, at worst", f"{max(late):.2f} s"])
    show("workers", ["Real actors", "Measured"], rows)


def bare_ray(objective, seconds):
    import ray

    actors = [ray.remote(type("Bare", (), {"call": lambda self, x: objective(x)})).remote() for _ in range(2)]
    ray.get([actor.call.remote(np.zeros(30)) for actor in actors])
    rng, count, until = np.random.default_rng(0), 0, time.perf_counter() + seconds
    calls = {actor.call.remote(rng.random(30)): actor for actor in actors}
    while time.perf_counter() < until:
        (call,), _ = ray.wait(list(calls))
        ray.get(call)
        actor, count = calls.pop(call), count + 1
        calls[actor.call.remote(rng.random(30))] = actor
    for actor in actors:
        ray.kill(actor)
    return count / seconds


def ray_tune(objective, seconds):
    """Random search with actors reused. The rate is between its first and last results, to leave out its start."""
    from ray import tune

    logging.getLogger("ray.tune").setLevel(logging.CRITICAL)
    with tempfile.TemporaryDirectory() as folder:
        results = tune.Tuner(
            lambda config: {"value": objective(np.array(list(config.values()))), "at": time.time()},
            param_space={f"x{index}": tune.uniform(-5, 5) for index in range(30)},
            tune_config=tune.TuneConfig(
                num_samples=-1, time_budget_s=seconds + 5, reuse_actors=True, max_concurrent_trials=2
            ),
            run_config=tune.RunConfig(storage_path=folder, verbose=0),
        ).fit()
        times = sorted(result.metrics["at"] for result in results if "at" in (result.metrics or {}))
    return (len(times) - 1) / (times[-1] - times[0])


def scipy_workers(objective, seconds):
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        pool.map(objective, np.zeros((8, 30)), 1)
        started = time.perf_counter()
        result = optimize.differential_evolution(
            objective, BOX, popsize=3, workers=pool.map, updating="deferred", polish=False, tol=0, maxiter=10**6,
            callback=lambda *_: time.perf_counter() > started + seconds,
        )  # fmt: skip
        return result.nfev / (time.perf_counter() - started)


def our_rate(algorithm, objective, seconds):
    return quietly(objective, BOX, algorithm, time_limit=seconds, workers=2).nfev / seconds


def throughput(seconds=6):
    rows, contenders = [], (partial(our_rate, "de"), partial(our_rate, "auto"), scipy_workers, bare_ray, ray_tune)
    for cost in (0, 1, 10, 100):
        objective = partial(idle, seconds=cost / 1000)
        rounds = [[rate(objective, seconds) for rate in contenders] for _ in range(REPEATS)]
        de, auto, *peers = np.median(rounds, axis=0)
        rows.append([f"{cost} ms", f"{de:,.0f}", f"{auto:,.0f}", *(f"{rate:,.0f} ({de / rate:.2f})" for rate in peers)])
    show(
        "throughput", ["Sleep", "distevo de", "distevo auto", "SciPy `workers=2`", "bare Ray actors", "Ray Tune"], rows
    )


def plain_run(evals):
    seconds, _ = timed(quietly, idle, BOX, "de", max_evals=evals, workers=0)
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def master():
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        # The short runs take as long as the long one and surround it, so that a machine's drift cancels.
        runs = pool.map(plain_run, [100_000] * 5 + [1_000_000] + [100_000] * 5, 1)
    long, memory = runs.pop(5)
    short = np.mean([seconds for seconds, _ in runs])
    theirs, result = timed(optimize.differential_evolution, idle, BOX, (), "rand1bin", 220, tol=0, polish=False)
    theirs /= result.nfev
    rows = [
        [
            "Plain DE in 30 variables, for each evaluation",
            f"{short * 10:.0f} µs, {short / 1e5 / theirs:.2f} of SciPy's",
        ],
        ["A million evaluations against 100,000", f"{long / short:.1f} times as long, in {memory:.2f} GB"],
    ]
    with tempfile.TemporaryDirectory() as folder:
        journalled = partial(quietly, idle, BOX, max_evals=100_000, workers=0, run_dir=folder)
        added = (timed(journalled, "de")[0] - short) / 100
        rows.append(["The journal, for each evaluation", f"{added:.2f} ms"])
        resumed = [timed(journalled, name, max_evals=100_001 + i)[0] for i, name in enumerate(("de", "auto"))]
        rows.append(["Resuming 100,000 evaluations, with de and with auto", "{:.1f} s and {:.1f} s".format(*resumed)])
        seconds, page = timed(lambda: run_page(summary_of(distevo.load(folder)), "run"))
        rows.append(["Their report", f"{seconds:.1f} s, {len(page) / 1e6:.1f} MB"])
    commands = (["-c", "import distevo"], ["-m", "distevo", "--help"], ["-c", "import scipy.optimize"])
    starts = [
        min(timed(subprocess.run, [sys.executable, *c], capture_output=True)[0] for _ in range(3)) for c in commands
    ]
    rows.append(
        ["`import distevo`, `distevo --help`, and `import scipy.optimize`", ", ".join(f"{s:.2f} s" for s in starts)]
    )
    show("master", ["In this process", "Measured"], rows)


def thinking_times(dimension, evals):
    problem = (rastrigin if dimension > 100 else rosenbrock)(dimension).shifted(1).rotated(1)
    times = thinking_seconds(problem, distevo.Optimizer(problem.space, seed=1), evals)
    return [f"{1000 * times[end - 1000 : end].mean():.1f}" if end <= evals else "-" for end in (2000, 20_000)]


def thinking():
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        cases = [(30, 20_000), (10, 20_000), (600, 16_000)]
        measured = dict(zip(cases, pool.starmap(thinking_times, cases, 1), strict=True))
    rows = [[dimension, *measured[dimension, evals]] for dimension, evals in sorted(cases)]
    show("thinking", ["Variables", "ms for each of evaluations 1,001 to 2,000", "19,001 to 20,000"], rows)


def scaling():
    counts, problem = [8, 64, 256, 1024, 4096], rosenbrock(10).shifted(1)
    variants = {"auto": {}, "auto, reproducible": {"reproducible": True}}
    busy = {
        name: [
            busy_share(simulate(problem, problem.space, "auto", Budget(time=480), n, 1, 60, True, **options), n)
            for n in (counts if not options else counts[:-1])
        ]
        for name, options in variants.items()
    }
    rows = [[name, *(f"{share:.1%}" for share in shares), *["-"] * (5 - len(shares))] for name, shares in busy.items()]
    show("scaling", ["Simulated workers", *map(str, counts)], rows)
    figure, (axes,) = panels(1, 1)
    for (name, shares), colour in zip(busy.items(), (BLUE, GREY), strict=True):
        axes.semilogx(counts[: len(shares)], 100 * np.array(shares), "o-", color=colour, label=name)
    axes.set_xticks(counts, list(map(str, counts)))
    axes.set(
        xlabel="workers", ylabel="busy (%)", ylim=(0, 105), title="Simulated: evaluations of a minute, thinking charged"
    )
    axes.minorticks_off()
    axes.legend(frameon=False)
    figure.savefig(Path(DOCS, "images", "scaling.png"), dpi=90)


if __name__ == "__main__":
    run_sections(
        {section.__name__: section for section in (workers, throughput, master, thinking, scaling)}, sys.argv[1:]
    )
