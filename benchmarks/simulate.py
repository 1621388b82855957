"""The product's own master, on the simulated clock."""

import time
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from distevo import Optimizer, Result
from distevo.engine.master import Master
from distevo.engine.plan import Plan
from distevo.pools.simulated import SimulatedPool, lognormal
from distevo.pools.task import Task
from distevo.problem.budget import Budget
from distevo.problem.problem import Problem


class ChargedPool(SimulatedPool):
    """The clock also runs while the master works."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self._last_look = time.perf_counter()

    def now(self):
        before, self._last_look = self._last_look, time.perf_counter()
        self.clock += self._last_look - before
        return self.clock

    def submit(self, jobs, deadline):
        self.now()
        worker = super().submit(jobs, deadline)
        self._last_look = time.perf_counter()  # that was the worker's time, not the master's
        return worker

    def collect(self, wait):
        self.now()
        return super().collect(wait)


def simulate(
    objective: Callable[[Any], Any],
    space: Any,
    algorithm: Any,
    budget: Budget,
    workers: int,
    seed: int,
    mean: float = 1.0,
    charged: bool = False,
    reproducible: bool = False,
    true_costs: dict[str, float] | None = None,
    **options: Any,
) -> Result:
    """Evaluations last a lognormal time with the given mean, and sigma 0.75. Coarse ones take a share of that."""
    plan = Plan.read(Problem.read(space, **options), algorithm, budget, seed=seed, reproducible=reproducible)
    task = Task(objective, plan.problem.space, plan.problem.goal)
    pool = (ChargedPool if charged else SimulatedPool)(task, workers, lognormal(mean, seed=seed), true_costs)
    return Master(plan, plan.open_history(), pool).run()


def busy_share(result: Result, workers: int, since: float = 0.0) -> float:
    spans = ((t.started, t.finished) for t in result.trials if t.started is not None and t.finished is not None)
    busy = sum(max(0.0, finished - max(started, since)) for started, finished in spans)
    return busy / (workers * (result.elapsed - since))


def thinking_seconds(objective: Callable[[Any], Any], optimizer: Optimizer, evals: int, workers: int = 1) -> np.ndarray:
    """The CPU time of each ask and tell, while the other workers' trials are pending."""
    times, pending = np.empty(evals), deque(optimizer.ask() for _ in range(workers - 1))
    for index in range(evals):
        started = time.process_time()
        pending.append(optimizer.ask())
        times[index] = time.process_time() - started
        result = objective((trial := pending.popleft()).x)
        started = time.process_time()
        optimizer.tell(trial, result)
        times[index] += time.process_time() - started
    return times
