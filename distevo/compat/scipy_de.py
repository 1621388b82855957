"""`scipy.optimize.differential_evolution` is reproduced here on distevo's master loop."""

import math
import os
import warnings
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from distevo.compat import scipy_polish, scipy_problem, scipy_strategies
from distevo.compat.scipy_generations import BROKEN, OUT_OF_GENERATIONS, GenerationWatch
from distevo.compat.scipy_problem import Objective
from distevo.engine.minimize import drive
from distevo.engine.plan import Plan
from distevo.pools.request import WorkerRequest
from distevo.pools.task import Task
from distevo.problem.budget import Budget
from distevo.problem.problem import Problem
from distevo.problem.space import Space
from distevo.results.result import summary_of
from distevo.support import checks
from distevo.support.durations import Duration, limit


def differential_evolution(
    func: Callable[..., Any],
    bounds: Any,
    args: Any = (),
    strategy: str | Callable[..., Any] = "best1bin",
    maxiter: int | None = 1000,
    popsize: int = 15,
    tol: float = 0.01,
    mutation: float | tuple[float, float] = (0.5, 1),
    recombination: float = 0.7,
    rng: Any = None,
    callback: Callable[..., Any] | None = None,
    disp: bool = False,
    polish: bool | Callable[..., Any] = True,
    init: Any = "latinhypercube",
    atol: float = 0,
    updating: str = "immediate",
    workers: int = 1,
    constraints: Any = (),
    x0: Any = None,
    *,
    integrality: Any = None,
    vectorized: bool = False,
    seed: Any = None,
    time_limit: Duration | None = None,
    run_dir: str | os.PathLike[str] | None = None,
) -> OptimizeResult:
    """Minimise `func` as `scipy.optimize.differential_evolution` does, and return SciPy's `OptimizeResult`.

    SciPy's arguments have SciPy's meanings, and `time_limit` and `run_dir` are as in `distevo.minimize`. With
    `workers` other than 1 the evaluations run on Ray actors, which need no `updating="deferred"`.
    """
    if not callable(func):
        raise TypeError(f"func must be callable, not {func!r}")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, not {callback!r}")
    request = _request(workers)
    variables = scipy_problem.variables(bounds, integrality)
    space = Space(variables)
    vectorized = vectorized and workers == 1
    deferred = checks.one_of("updating", updating, ("immediate", "deferred")) == "deferred" or vectorized
    size, sampling = scipy_strategies.first_population(space, init, popsize)
    settings = scipy_strategies.settings(space, strategy, size, mutation, recombination, sampling, deferred)
    objective = Objective(func, tuple(() if args is None else args), scipy_problem.listed(constraints), vectorized)
    generations = 1 + checks.whole_number("maxiter", 1000 if maxiter is None else maxiter, 0)
    budget = Budget(time=limit("time_limit", time_limit), evals=generations * size)
    x0 = None if x0 is None else scipy_problem.start(x0, variables)
    seeded = rng is not None or seed is not None

    problem = Problem.read(variables, x0=x0, depends_on=None if run_dir is None else scipy_problem.data(objective))
    plan = Plan.read(problem, settings, budget, seed=_seed(rng, seed), reproducible=seeded, amend=None)
    plan = replace(plan, repeats=True, counts=scipy_polish.is_evolved)
    with closing(plan.open_history(run_dir)) as history:
        watch = GenerationWatch(
            history, objective, size, checks.number("tol", tol), checks.number("atol", atol), callback, disp
        )
        task = Task(objective, problem.space, problem.goal)
        outcome = drive(plan, history, task, request, False, callback=watch, until=watch.ended)
        if outcome.interrupted:
            raise KeyboardInterrupt(outcome.message)
        if outcome.best is None:
            raise RuntimeError(outcome.message)
        if watch.failures and not watch.answered:
            raise RuntimeError(
                f"{BROKEN.message} The first: {next(trial.error for trial in history.trials if trial.error)}"
            )
        stop = summary_of(outcome).stop
        result = watch.state(watch.stop or (OUT_OF_GENERATIONS if watch.nfev >= budget.evals else stop))

        if polish and not space.discrete.all() and (math.isfinite(result.fun) or objective.constraints):
            unpolished = min(history.trials, key=problem.goal.rank)
            local = scipy_polish.polish(history, objective, result.x, polish, budget.time)
            watch.adopt_best(result, local, unpolished)
    if failed := [trial for trial in history.trials if trial.error]:
        warnings.warn(f"{len(failed)} evaluations failed. The first: {failed[0].error}", RuntimeWarning, stacklevel=2)
    if result.get("maxcv"):
        result.update(success=False, message=f"The solution does not satisfy the constraints, MAXCV = {result.maxcv}")
    return result


def _request(workers: Any) -> WorkerRequest:
    if callable(workers) or workers == 0:
        raise ValueError(f"workers must be 1 for this process, a number of Ray actors, or -1 for all, not {workers!r}")
    count = checks.whole_number("workers", workers, -1)
    return WorkerRequest.read({1: 0, -1: None}.get(count, count), None, None, ())


def _seed(rng: Any, seed: Any) -> int:
    if rng is not None and seed is not None:
        raise TypeError("give either rng or seed, not both")
    source = seed if rng is None else rng
    if source is None:
        source = np.random  # as in SciPy, so that np.random.seed repeats a run
    if source is np.random or isinstance(source, np.random.RandomState):
        return int(source.randint(2**31))
    return int(np.random.default_rng(source).integers(2**48))
