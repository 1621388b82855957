"""Searches that prune, on one simulated clock. Optuna runs in the peers' environment, where this module serves it."""

import heapq
import itertools
import math

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.curve_problems import REPORTED, STEPS, TUNING
from benchmarks.serving import serve
from distevo import Choice, Integer, Optimizer

WORKERS = 4


class Ours:
    def __init__(self, space, budget, seed, prunes):
        self._optimizer = optimizer = Optimizer(space, seed=seed, max_evals=budget, workers=WORKERS)
        self.tell, self._prunes = optimizer.tell, prunes

    def ask(self):
        trial = self._optimizer.ask()
        return trial, trial.x

    def goes_on(self, trial, step, loss):
        return not self._prunes or self._optimizer.update(trial, loss)


class Optuna:
    def __init__(self, space, budget, seed, pruner):
        import optuna

        optuna.logging.set_verbosity(optuna.logging.ERROR)
        pruners = {
            "Hyperband": optuna.pruners.HyperbandPruner(max_resource=STEPS),
            "median rule": optuna.pruners.MedianPruner(),
        }
        sampler = optuna.samplers.TPESampler(seed=seed, constant_liar=True)
        self._study = optuna.create_study(study_name=str(seed), sampler=sampler, pruner=pruners[pruner])
        self._space, self._states = space, optuna.trial.TrialState

    def ask(self):
        trial, x = self._study.ask(), {}
        for name, variable in self._space.items():
            if isinstance(variable, Choice):
                x[name] = trial.suggest_categorical(name, variable.options)
            else:
                suggest = trial.suggest_int if isinstance(variable, Integer) else trial.suggest_float
                x[name] = suggest(name, variable.low, variable.high, log=variable.log)
        return trial, x

    def goes_on(self, trial, step, loss):
        trial.report(loss, step)
        if step < STEPS and trial.should_prune():
            self._study.tell(trial, state=self._states.PRUNED)
            return False
        return True

    def tell(self, trial, loss):
        self._study.tell(trial, *((loss,) if math.isfinite(loss) else (None, self._states.FAIL)))


def finished_trainings(search, curve, budget, seed):
    """Return the time and the loss of each. Time is counted in the whole trainings that the workers could do in it."""
    rng, order, events, finished = np.random.default_rng([seed, 0xC10C]), itertools.count(), [], []

    def begin(now):
        (trial, x), pace = search.ask(), rng.lognormal(-(0.3**2) / 2, 0.3) / STEPS
        heapq.heappush(events, (now + pace, next(order), 1, pace, trial, curve(x)))

    for _ in range(WORKERS):
        begin(0.0)
    while events[0][0] <= budget / WORKERS:
        now, _, step, pace, trial, losses = heapq.heappop(events)
        if not search.goes_on(trial, step, loss := next(losses)):
            begin(now)
        elif step == STEPS or not math.isfinite(loss):
            search.tell(trial, loss)
            finished += [(now * WORKERS, loss)] * math.isfinite(loss)
            begin(now)
        else:
            heapq.heappush(events, (now + pace, next(order), step + 1, pace, trial, losses))
    return finished


def run(kind, option, name, budget, seed):
    space, curve = (REPORTED | TUNING)[name]
    with threadpool_limits(1):
        search = {"distevo": Ours, "Optuna": Optuna}[kind](space, budget, seed, option)
        return finished_trainings(search, curve, budget, seed)


if __name__ == "__main__":
    serve(run)
