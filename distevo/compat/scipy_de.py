"""`scipy.optimize.differential_evolution`, on our master."""

import inspect
import math
import os
import warnings
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from distevo import checks
from distevo._types import Array
from distevo.budget import Budget, Duration, limit
from distevo.compat import scipy_polish, scipy_problem, scipy_strategies
from distevo.compat.scipy_problem import UNCALLED, Objective, energy
from distevo.failures import DOOMED
from distevo.ledger import Ledger
from distevo.pools.base import Task
from distevo.pools.demand import Demand
from distevo.run import drive
from distevo.space import Space
from distevo.trial import ENDED, Trial, score, values_of

CONVERGED = "Optimization terminated successfully."
BROKEN = "Every call of func failed."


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
    """SciPy's arguments, with SciPy's meanings, and `time_limit` and `run_dir` as in `distevo.minimize`.

    `workers` other than 1 are Ray actors, and need no `updating="deferred"`.
    """
    if not callable(func):
        raise TypeError(f"func must be callable, not {func!r}")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, not {callback!r}")
    demand = _demand(workers)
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

    ledger = scipy_polish.PolishedLedger(
        variables, settings, x0=x0, seed=_seed(rng, seed), reproducible=seeded, run_dir=run_dir, repeats=True,
        depends_on=scipy_problem.data(objective),
    )  # fmt: skip
    with closing(ledger):
        watch = _Watch(ledger, objective, size, checks.number("tol", tol), checks.number("atol", atol), callback, disp)
        outcome = drive(ledger, Task(objective, ledger.space), demand, budget, False, callback=watch, until=watch.ended)
        if outcome.interrupted:
            raise KeyboardInterrupt(outcome.message)
        if outcome.best is None:
            raise RuntimeError(outcome.message)
        if watch.failures and not watch.answered:
            raise RuntimeError(f"{BROKEN} The first: {next(trial.error for trial in ledger.trials if trial.error)}")
        spent = ledger.nfev >= budget.evals
        result = watch.state(
            watch.verdict or ("Maximum number of iterations has been exceeded." if spent else outcome.message)
        )

        if polish and not space.discrete.all() and (math.isfinite(result.fun) or objective.constraints):
            unpolished = min(ledger.trials, key=_rank)
            local = scipy_polish.polish(ledger, objective, result.x, polish, budget.time)
            watch.adopt_best(result, local, unpolished)
            ledger.save()
    if failed := [trial for trial in ledger.trials if trial.error]:
        warnings.warn(f"{len(failed)} evaluations failed. The first: {failed[0].error}", RuntimeWarning, stacklevel=2)
    if result.get("maxcv"):
        result.update(success=False, message=f"The solution does not satisfy the constraints, MAXCV = {result.maxcv}")
    return result


@dataclass
class _Watch:
    """Does what SciPy does after each generation."""

    ledger: Ledger
    objective: Objective
    size: int
    tol: float
    atol: float
    callback: Callable[..., Any] | None
    disp: bool
    verdict: str | None = None

    def __post_init__(self) -> None:
        self._evolved = [t for t in self.ledger.trials if t.state in ENDED and scipy_polish.POLISHING not in t.info]
        self._members: dict[int, Trial] = {}  # by slot. The search's own lag behind in a seeded run
        for trial in self._evolved:
            self._select(trial)
        self.answered = any(map(_answered, self._evolved))
        self.failures = 0
        stored = self.ledger.journal and self.ledger.journal.stored
        self._had_converged = bool(stored and stored.about.stopped == CONVERGED)

    def ended(self) -> str | None:
        if self._had_converged:  # and may have been resumed with a tighter tolerance
            self._had_converged, self.verdict = False, CONVERGED if self._converged() else None
        # The master would not notice: points that break a constraint count as results, though func never saw them.
        broken = self.objective.constraints and self.failures >= DOOMED and not self.answered
        return BROKEN if broken else self.verdict

    def __call__(self, trial: Trial) -> None:
        self._evolved.append(trial)
        self._select(trial)
        self.answered |= _answered(trial)
        self.failures += bool(trial.error)
        if len(self._evolved) % self.size or len(self._evolved) == self.size or self.verdict:
            return
        state = self.state("in progress")
        state.convergence = self._convergence()
        if self.disp:
            print(f"differential_evolution step {state.nit}: f(x)= {state.fun}")
        if self.callback and _asks_to_stop(self.callback, state):
            self.verdict = "callback function requested stop early"
        elif self._converged():
            self.verdict = CONVERGED

    def state(self, message: str) -> OptimizeResult:
        members = [trial for _, trial in sorted(self._members.items())]
        best = min(range(len(members)), key=lambda slot: _rank(members[slot]))
        members[0], members[best] = members[best], members[0]
        population, energies = values_of(members, self.ledger.space), list(map(_feasible_energy, members))
        missing = self.size - len(members)  # where time ran out in the first population
        result = OptimizeResult(
            message=message,
            success=message in (CONVERGED, "in progress"),
            nit=max(0, len(self._evolved) // self.size - 1),
            population=np.vstack([population, *[population[-1]] * missing]),
            population_energies=np.array(energies + [math.inf] * missing),
        )
        self._describe(result, members[0], self._evolved)
        return result

    def adopt_best(self, result: OptimizeResult, local: Any, unpolished: Trial) -> None:
        """As in SciPy the local search's own answer, if that is a gain. Failing that, the best point that it tried."""
        before, trials = result.fun, self.ledger.trials
        answers = (t for t in reversed(trials) if scipy_polish.POLISHING in t.info and np.array_equal(t.x, local.x))
        best = next(answers, None) if local and local.get("success") else None
        if best is None or not _rank(best) < _rank(unpolished):
            best = min(trials, key=_rank)
        self._describe(result, best, trials)
        if result.fun < before:
            result.population[0], result.population_energies[0] = result.x, result.fun
            result.jac = getattr(local, "jac", None)

    def _describe(self, result: OptimizeResult, best: Trial, trials: list[Trial]) -> None:
        calls = sum(trial.state in ENDED and UNCALLED not in trial.info for trial in trials)
        result.update(x=best.x, fun=energy(best), nfev=calls)
        if self.objective.constraints:
            excesses = self.objective.excesses(best.x)
            worst = float(np.concatenate(excesses).max())
            result.update(constr=excesses, constr_violation=worst, maxcv=worst)

    def _select(self, trial: Trial) -> None:
        slot = trial.number % self.size
        self._members[slot] = min(trial, self._members.get(slot, trial), key=_rank)

    def _energies(self) -> Array:
        return np.array([_feasible_energy(self._members.get(slot)) for slot in range(self.size)])

    def _convergence(self) -> float:
        energies, tiny = self._energies(), np.finfo(float).eps
        with np.errstate(all="ignore"):
            spread = np.nan_to_num(energies.std() / (abs(energies.mean()) + tiny), nan=np.inf)
        return float(self.tol / (spread + tiny))

    def _converged(self) -> bool:
        energies = self._energies()
        return bool(np.isfinite(energies).all() and energies.std() <= self.atol + self.tol * abs(energies.mean()))


def _answered(trial: Trial) -> bool:
    return trial.value is not None and UNCALLED not in trial.info


def _feasible_energy(trial: Trial | None) -> float:
    return energy(trial) if trial and trial.feasible else math.inf


def _rank(trial: Trial) -> tuple[float, float]:
    return score(trial, maximize=False)[:2]


def _asks_to_stop(callback: Callable[..., Any], state: OptimizeResult) -> bool:
    try:
        if set(inspect.signature(callback).parameters) == {"intermediate_result"}:
            return bool(callback(intermediate_result=state))
        return bool(callback(state.x, state.convergence))
    except StopIteration:
        return True


def _demand(workers: Any) -> Demand:
    if callable(workers) or workers == 0:
        raise ValueError(f"workers must be 1 for this process, a number of Ray actors, or -1 for all, not {workers!r}")
    count = checks.whole_number("workers", workers, -1)
    return Demand.read({1: 0, -1: None}.get(count, count), None, None, ())


def _seed(rng: Any, seed: Any) -> int:
    if rng is not None and seed is not None:
        raise TypeError("give either rng or seed, not both")
    source = seed if rng is None else rng
    if source is None:
        source = np.random  # as in SciPy, so that np.random.seed repeats a run
    if source is np.random or isinstance(source, np.random.RandomState):
        return int(source.randint(2**31))
    return int(np.random.default_rng(source).integers(2**48))
