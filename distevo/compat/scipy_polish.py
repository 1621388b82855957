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

from distevo.compat.scipy_problem import Objective, energy
from distevo.engine.run_state import RunState
from distevo.pools.inline import InlinePool
from distevo.pools.task import Task
from distevo.problem.trial import ENDED, Trial, packed_vector
from distevo.problem.variables import Real
from distevo.support.arrays import Array
from distevo.support.text import described

POLISHING = "polishing"


class PolishedRun(RunState):
    @staticmethod
    def counts(trial: Trial) -> bool:
        """Polishing stays out of the population and of `maxiter`: its crowd of points would pass for convergence."""
        return POLISHING not in trial.info


class _OutOfTime(Exception):
    pass


def polish(run: RunState, objective: Objective, start: Array, method: Any, time_limit: float) -> Any:
    """Returns the local search's own result, or None if the time ran out."""
    space = run.space
    limits = [(v.low, v.high) if isinstance(v, Real) else (x, x) for v, x in zip(space.variables, start, strict=True)]
    bounds = optimize.Bounds(*np.array(limits, dtype=float).T)
    pool = InlinePool(Task(replace(objective, everywhere=True), space, run.goal))
    epoch = time.monotonic() - run.record.elapsed
    paid = {packed_vector(trial): trial for trial in run.trials if POLISHING in trial.info}

    def evaluate(vector: Array) -> Trial:
        if time.monotonic() >= epoch + time_limit:
            raise _OutOfTime
        trial = run.ask_for(vector)
        trial.worker = pool.submit([(trial.number, packed_vector(trial))], epoch + time_limit)
        (completion,) = pool.collect(math.inf)
        assert completion.evaluation
        trial.started, trial.finished, trial.cpu = (
            completion.started - epoch,
            completion.finished - epoch,
            completion.cpu,
        )
        run.record.elapsed = trial.finished
        run.tell([(trial, run.judged(trial, completion.evaluation._replace(info={POLISHING: True})))])
        if trial.state not in ENDED:
            raise _OutOfTime
        return trial

    def func(x: Array) -> float:
        vector = np.clip(x, bounds.lb, bounds.ub) + 0.0
        if np.isnan(vector).any():  # a step along a gradient that was infinite; no journal can hold it
            return math.inf
        if vector.tobytes() not in paid:
            paid[vector.tobytes()] = evaluate(vector)
        return energy(paid[vector.tobytes()])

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
