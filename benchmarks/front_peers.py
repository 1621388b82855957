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


def _optuna(sampler, **options):
    def run(clock):
        import optuna

        optuna.logging.set_verbosity(optuna.logging.ERROR)
        chosen = getattr(optuna.samplers, sampler)(seed=clock.seed, **options)
        study = optuna.create_study(sampler=chosen, directions=["minimize"] * len(clock.case.objectives))

        def ask():
            trial = study.ask()
            return trial, {name: trial.suggest_float(name, v.low, v.high) for name, v in clock.case.space.items()}

        clock.asynchronously(ask, lambda trial, result: study.tell(trial, list(result.values())))

    return run


PEERS = {
    "Random search": random_search,
    "pymoo NSGA-II": nsga_2,
    "Optuna TPE": _optuna("TPESampler", constant_liar=True),
    "Optuna GP": _optuna("GPSampler", deterministic_objective=True),
}


def evaluated(peer, problem, evals, workers, seed):
    return RecordingClock(front_problems.make(*problem), evals, workers, seed).run(PEERS[peer])


if __name__ == "__main__":
    serve(evaluated)
