"""Other optimisers of several objectives, on the simulated clock."""

import numpy as np

from benchmarks import front_problems
from benchmarks.peers import RecordingClock, random_search
from benchmarks.serving import serve


def nsga_2(clock):
    """Its population of 24 is three for each worker. The usual 100 would hardly get past its first generation."""
    from pymoo.algorithms.moo.nsga2 import NSGA2

    algorithm = NSGA2(pop_size=24).setup(front_problems.for_pymoo(clock.case), seed=clock.seed)
    while True:
        children = algorithm.ask()
        results = clock.generation(list(map(clock.point, children.get("X"))))
        algorithm.tell(children.set("F", np.array([list(result.values()) for result in results])))


def tpe(clock):
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.TPESampler(seed=clock.seed, constant_liar=True)
    study = optuna.create_study(sampler=sampler, directions=["minimize"] * len(clock.case.objectives))

    def ask():
        trial = study.ask()
        return trial, {name: trial.suggest_float(name, v.low, v.high) for name, v in clock.case.space.items()}

    clock.asynchronously(ask, lambda trial, result: study.tell(trial, list(result.values())))


def belfegor(clock):
    """Gaussian processes. It suggests a point for each worker at once, and they take these as they come free."""
    import egobox

    box, batches = np.column_stack([clock.low, clock.high]).tolist(), {"batch": clock.workers}
    optimizer = egobox.Belfegor(box, len(clock.case.objectives), batches, seed=clock.seed)
    queue, losses = list(egobox.lhs(box, 2 * clock.workers + len(box), seed=clock.seed)), []

    def ask():
        if not queue:
            queue.extend(optimizer.suggest(np.array(clock.finished), np.array(losses)))
        return None, clock.point(queue.pop(0))

    clock.asynchronously(ask, lambda _, result: losses.append(list(result.values())))


PEERS = {"Random search": random_search, "pymoo NSGA-II": nsga_2, "Optuna TPE": tpe, "egobox Belfegor": belfegor}


def evaluated(peer, problem, evals, workers, seed):
    return RecordingClock(front_problems.make(*problem), evals, workers, seed).run(PEERS[peer])


if __name__ == "__main__":
    serve(evaluated)
