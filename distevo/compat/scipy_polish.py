"""A local search ends `differential_evolution`. Its evaluations are trials like the others."""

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
from distevo.engine.history import History
from distevo.pools.inline import InlinePool
from distevo.pools.task import Task
from distevo.pools.workspace import Job
from distevo.problem.judging import Arrival, evaluated
from distevo.problem.response import ENDED
from distevo.problem.trial import Trial, packed_vector, verdict_of
from distevo.problem.variables import Real
from distevo.support.arrays import Array
from distevo.support.text import described

POLISHING = "polishing"


def is_evolved(trial: Trial) -> bool:
    """Return whether a trial counts in the population and in `maxiter`.

    The trials of the local search do not, since they would make the population look converged.
    """
    return POLISHING not in (verdict_of(trial).info or ())


class _OutOfTime(Exception):
    """The time limit has ended the local search."""


def polish(history: History, objective: Objective, start: Array, method: Any, time_limit: float) -> Any:
    """Run the local search, and return its own result, or None if the time ran out."""
    space, goal = history.problem.space, history.problem.goal
    limits = [(v.low, v.high) if isinstance(v, Real) else (x, x) for v, x in zip(space.variables, start, strict=True)]
    bounds = optimize.Bounds(*np.array(limits, dtype=float).T)
    pool = InlinePool(Task(replace(objective, everywhere=True), space, goal))
    epoch = time.monotonic() - history.elapsed
    paid = {packed_vector(trial): trial for trial in history.trials if not is_evolved(trial)}

    def evaluate(vector: Array) -> Trial:
        if time.monotonic() >= epoch + time_limit:
            raise _OutOfTime
        number = len(history.trials)
        worker = pool.submit([Job(number, vector.tobytes(), number)], epoch + time_limit)
        trial = Trial(number, vector.tobytes(), space, goal.objective_names)
        (completion,) = pool.collect(math.inf)
        assert completion.response
        response, history.elapsed = completion.response._replace(info={POLISHING: True}), completion.finished - epoch
        trial = evaluated(goal, trial, response, completion.started - epoch, history.elapsed, completion.cpu, worker)
        history.conclude([Arrival(trial, response)])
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
