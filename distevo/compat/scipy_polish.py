"""The local search that ends `differential_evolution`. Its evaluations are trials like the others."""

import math
import time
import warnings
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize

from distevo._types import Array
from distevo.compat.scipy_problem import Objective, energy
from distevo.ledger import Ledger
from distevo.pools.base import Task
from distevo.pools.inline import InlinePool
from distevo.text import described
from distevo.trial import ENDED, NO_SCORE, Trial
from distevo.variables import Real

POLISHING = "polishing"


class PolishedLedger(Ledger):
    """Keeps polishing out of the population and of `maxiter`: its crowd of points would pass for convergence."""

    def _count(self, trial: Trial) -> None:
        if POLISHING in trial.info:
            self.proposer.tell(trial.number, NO_SCORE)
        else:
            super()._count(trial)


class _OutOfTime(Exception):
    pass


def polish(ledger: Ledger, objective: Objective, start: Array, method: Any, time_limit: float) -> Any:
    """Returns the local search's own result, or None if the time ran out."""
    space = ledger.space
    limits = [(v.low, v.high) if isinstance(v, Real) else (x, x) for v, x in zip(space.variables, start, strict=True)]
    bounds = optimize.Bounds(*np.array(limits, dtype=float).T)
    pool = InlinePool(Task(replace(objective, everywhere=True), space))
    epoch = time.monotonic() - ledger.about.elapsed
    paid = {trial._values: trial for trial in ledger.trials if POLISHING in trial.info}

    def evaluate(values: Array) -> Trial:
        if time.monotonic() >= epoch + time_limit:
            raise _OutOfTime
        ledger.proposer.starts.append(values)
        trial = ledger.ask()
        assert trial
        trial.worker = pool.submit([(trial.number, trial._values)], epoch + time_limit)
        (report,) = pool.collect(math.inf)
        assert report.ending
        trial.started, trial.finished, trial.cpu = report.started - epoch, report.finished - epoch, report.cpu
        ledger.about.elapsed = trial.finished
        ledger.record([(trial, report.ending._replace(info={POLISHING: True}))])
        if trial.state not in ENDED:
            raise _OutOfTime
        return trial

    def func(x: Array) -> float:
        values = np.clip(x, bounds.lb, bounds.ub) + 0.0
        if np.isnan(values).any():  # a step along a gradient that was infinite; no journal can hold it
            return math.inf
        if values.tobytes() not in paid:
            paid[values.tobytes()] = evaluate(values)
        return energy(paid[values.tobytes()])

    ledger.unsent.clear()
    if not callable(method):
        method = partial(optimize.minimize, method="trust-constr" if objective.constraints else "L-BFGS-B")
    constraints = [_for_local_search(constraint, objective.vectorized) for constraint in objective.constraints]
    try:
        with closing(pool), warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="scipy.optimize")
            local = method(func, start.copy(), bounds=bounds, constraints=constraints)
            if not isinstance(local, optimize.OptimizeResult) or np.shape(local.get("x")) != start.shape:
                raise ValueError(
                    "The result from a user defined polishing function should be an OptimizeResult "
                    f"with an x of shape {start.shape}, not {described(local)}"
                )
            func(local.x)  # a user's method may have found it without func
        return local
    except _OutOfTime:
        return None


def _for_local_search(constraint: Any, vectorized: bool) -> Any:
    if isinstance(constraint, optimize.Bounds):
        return optimize.NonlinearConstraint(lambda x: x, constraint.lb, constraint.ub)
    if vectorized and isinstance(constraint, optimize.NonlinearConstraint):
        return optimize.NonlinearConstraint(
            lambda x: np.ravel(constraint.fun(x[:, None])), constraint.lb, constraint.ub
        )
    return constraint
