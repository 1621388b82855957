"""The product's own master, on the simulated clock."""

from collections.abc import Callable
from typing import Any

from distevo import Result
from distevo.budget import Budget
from distevo.ledger import Ledger
from distevo.master import Master
from distevo.pools.base import Task
from distevo.pools.simulated import SimulatedPool, lognormal


def simulate(
    objective: Callable[[Any], Any],
    space: Any,
    algorithm: Any,
    budget: Budget,
    workers: int,
    seed: int,
    mean: float = 1.0,
    charged: bool = False,
    **options: Any,
) -> Result:
    """Evaluations last a lognormal time with the given mean, and sigma 0.75."""
    ledger = Ledger(space, algorithm, seed=seed, **options)
    pool = SimulatedPool(Task(objective, ledger.space), workers, lognormal(mean, seed=seed), charged)
    return Master(ledger, pool, budget).run()


def busy_share(result: Result, workers: int, since: float = 0.0) -> float:
    spans = ((t.started, t.finished) for t in result.trials if t.started is not None and t.finished is not None)
    busy = sum(max(0.0, finished - max(started, since)) for started, finished in spans)
    return busy / (workers * (result.elapsed - since))
