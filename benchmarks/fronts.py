"""The front that each optimiser has found by the deadline. Writes a table of docs/benchmarks.md.

    python -m benchmarks.fronts
"""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import front_problems
from benchmarks.front_peers import PEERS
from benchmarks.front_problems import BIOBJ, RE
from benchmarks.pages import cell, publish, table
from benchmarks.serving import answer
from benchmarks.simulate import simulate
from distevo.problem.budget import Budget

WORKERS, PEER_TIME_LIMIT = 8, 300
REPORTING = (4, 5)  # tune on instances 1 to 3
OURS, GP = "distevo auto", "Optuna GP"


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


def compare(pool, block, names, columns):
    rows = []
    for name in names:
        scores = (np.array(list(pool.map(score, [(name, *run) for run in runs]))) for runs in columns.values())
        rows.append([name, *map(cell, scores)])
        print(*rows[-1], flush=True)
    rows[0] = [f"**{text}**" for text in rows[0]]
    publish("benchmarks.md", block, table(["", *columns], rows))


def fronts():
    columns = {
        "bbob-biobj, B = 20": biobj(20, REPORTING),
        "bbob-biobj, B = 100": biobj(100, REPORTING),
        "RE, B = 20": real_world(range(3)),
    }
    with ProcessPoolExecutor() as pool:
        compare(pool, "fronts", [OURS, "distevo de", *(name for name in PEERS if name != GP)], columns)


if __name__ == "__main__":
    fronts()
