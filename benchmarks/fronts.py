"""The front that each optimiser has found by the deadline. Writes tables of docs/benchmarks.md.

python -m benchmarks.fronts [standard | gaussian | thinking ...]
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from threadpoolctl import threadpool_limits

import distevo
from benchmarks import front_problems
from benchmarks.front_peers import PEERS
from benchmarks.front_problems import BIOBJ, RE
from benchmarks.pages import cell, machine, publish, run_sections, table
from benchmarks.serving import answer
from benchmarks.simulate import simulate, thinking_seconds
from distevo.problem.budget import Budget

WORKERS, PEER_TIME_LIMIT = 8, 300
REPORTING = (4, 5)  # tune on instances 1 to 3
OURS, TPE, GP = "distevo auto", "Optuna TPE", "egobox Belfegor"


def our_points(algorithm, problem, evals, workers, seed):
    case, budget = front_problems.make(*problem), Budget(time=evals / workers)
    result = simulate(case.objective, case.space, algorithm, budget, workers, seed, objectives=case.objectives)
    return [list(trial.x.values()) for trial in result.trials if trial.state == "done"]


def score(job):
    name, problem, each, seed = job
    case = front_problems.make(*problem)
    run = problem, each * len(case.space), WORKERS, seed
    with threadpool_limits(1):
        if name not in PEERS:
            return case.score(our_points(name.removeprefix("distevo "), *run))
        points = answer("benchmarks.front_peers", (name, *run), PEER_TIME_LIMIT)
        return np.nan if points is None else case.score(points)


def biobj(each, instances, functions=BIOBJ):
    return [(("bbob-biobj", f, instance), each, 100 * f + instance) for instance in instances for f in functions]


def real_world(seeds):
    return [((name,), 20, seed) for seed in seeds for name in RE]


def compare(block, names, columns, left_out=()):
    def measured(name, column):
        jobs = [(name, *run) for run in columns[column]]
        return "-" if (name, column) in left_out else cell(np.array(list(pool.map(score, jobs))))

    rows = []
    with ProcessPoolExecutor() as pool:
        for name in names:
            rows.append([name, *(measured(name, column) for column in columns)])
            print(*rows[-1], flush=True)
    rows[0] = [f"**{text}**" for text in rows[0]]
    publish("benchmarks.md", block, table(["", *columns], rows))


def standard():
    long = "bbob-biobj, B = 100"
    columns = {
        "bbob-biobj, B = 20": biobj(20, REPORTING),
        long: biobj(100, REPORTING),
        "RE, B = 20": real_world([0, 1]),
    }
    compare("fronts", [OURS, "distevo de", *(name for name in PEERS if name != GP)], columns, left_out=[(TPE, long)])


def gaussian():
    """A run of that peer takes minutes, so it gets few."""
    columns = {
        "bbob-biobj, B = 20: functions 1, 10 ... 55 of instance 4": biobj(20, REPORTING[:1], BIOBJ[::3]),
        "RE, B = 20: one seed": real_world([0]),
    }
    compare("fronts of a Gaussian process", [OURS, GP], columns)


def thinking_times(count, spans=((200, 700), (2000, 2500), (9500, 10_000))):
    """Each objective is the distance to a point of its own."""
    names = [f"f{index}" for index in range(count)]
    centres = np.random.default_rng(0).uniform(-3, 3, (count, 10))
    optimizer = distevo.Optimizer([(-5, 5)] * 10, objectives=dict.fromkeys(names, "min"), seed=1)

    def distances(x):
        return dict(zip(names, np.linalg.norm(x - centres, axis=1), strict=True))

    with threadpool_limits(1):
        times = thinking_seconds(distances, optimizer, spans[-1][1], WORKERS)
    return [count, *(f"{1000 * times[start:end].mean():.1f}" for start, end in spans)]


def thinking():
    header = ["Objectives", "ms for each of evaluations 201 to 700", "2,001 to 2,500", "9,501 to 10,000"]
    with ProcessPoolExecutor() as pool:
        text = table(header, pool.map(thinking_times, (1, 2, 3, 4)))
    publish("benchmarks.md", "thinking of fronts", f"{text}\n\nOn {machine()}.")


if __name__ == "__main__":
    run_sections({section.__name__: section for section in (standard, gaussian, thinking)}, sys.argv[1:])
