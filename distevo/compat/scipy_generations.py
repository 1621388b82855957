"""After each generation SciPy shows its population, calls the callback and tests for convergence. So does this."""

import inspect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from distevo.compat import scipy_polish
from distevo.compat.scipy_problem import UNCALLED, Objective, energy
from distevo.engine.history import History
from distevo.engine.stopping import FIRST_FAILURES
from distevo.problem.budget import Reason, Stop
from distevo.problem.goal import Goal
from distevo.problem.response import ENDED
from distevo.problem.trial import Trial, vectors_of
from distevo.support.arrays import Array

CONVERGED = Stop(Reason.CONVERGED, "Optimization terminated successfully.")
BROKEN = Stop(Reason.ALL_FAILED, "Every call of func failed.")
BY_CALLBACK = Stop(Reason.CALLBACK, "callback function requested stop early")
OUT_OF_GENERATIONS = Stop(Reason.MAX_EVALS, "Maximum number of iterations has been exceeded.")
IN_PROGRESS = Stop(Reason.RUNNING, "in progress")

_rank = Goal().rank


@dataclass
class GenerationWatch:
    """This callback of the master keeps the population as SciPy shows it, and applies SciPy's rules for stopping."""

    history: History
    objective: Objective
    size: int
    tol: float
    atol: float
    callback: Callable[..., Any] | None
    disp: bool
    stop: Stop | None = None

    def __post_init__(self) -> None:
        self._evolved = [t for t in self.history.trials if t.state in ENDED and scipy_polish.is_evolved(t)]
        self._members: dict[int, Trial] = {}  # by slot. In a seeded run the search's own members lag behind
        for trial in self._evolved:
            self._select(trial)
        self.answered = any(map(_answered, self._evolved))
        self.failures = 0
        self._had_converged = self.history.record.stop == CONVERGED

    @property
    def nfev(self) -> int:
        return len(self._evolved)

    def ended(self) -> Stop | None:
        if self._had_converged:  # and may have been resumed with a tighter tolerance
            self._had_converged, self.stop = False, CONVERGED if self._converged() else None
        # The master would not notice: points that break a constraint count as results, though func never saw them.
        broken = self.objective.constraints and self.failures >= FIRST_FAILURES and not self.answered
        return BROKEN if broken else self.stop

    def __call__(self, trial: Trial) -> None:
        self._evolved.append(trial)
        self._select(trial)
        self.answered |= _answered(trial)
        self.failures += bool(trial.error)
        if len(self._evolved) % self.size or len(self._evolved) == self.size or self.stop:
            return
        state = self.state(IN_PROGRESS)
        state.convergence = self._convergence()
        if self.disp:
            print(f"differential_evolution step {state.nit}: f(x)= {state.fun}")
        if self.callback and _asks_to_stop(self.callback, state):
            self.stop = BY_CALLBACK
        elif self._converged():
            self.stop = CONVERGED

    def state(self, stop: Stop) -> OptimizeResult:
        members = [trial for _, trial in sorted(self._members.items())]
        best = min(range(len(members)), key=lambda slot: _rank(members[slot]))
        members[0], members[best] = members[best], members[0]
        population, energies = vectors_of(members, self.history.problem.space), list(map(_feasible_energy, members))
        missing = self.size - len(members)  # where time ran out in the first population
        result = OptimizeResult(
            message=stop.message,
            success=stop in (CONVERGED, IN_PROGRESS),
            nit=max(0, len(self._evolved) // self.size - 1),
            population=np.vstack([population, *[population[-1]] * missing]),
            population_energies=np.array(energies + [math.inf] * missing),
        )
        self._describe(result, members[0], self._evolved)
        return result

    def adopt_best(self, result: OptimizeResult, local: Any, unpolished: Trial) -> None:
        """Put the local search's answer in the result if it is a gain, as SciPy does, or else the best point tried."""
        before, trials = result.fun, self.history.trials
        answers = (t for t in reversed(trials) if not scipy_polish.is_evolved(t) and np.array_equal(t.x, local.x))
        best = next(answers, None) if local and local.get("success") else None
        if best is None or not _rank(best) < _rank(unpolished):
            best = min(trials, key=_rank)
        self._describe(result, best, trials)
        if result.fun < before:
            result.population[0], result.population_energies[0] = result.x, result.fun
            result.jac = getattr(local, "jac", None)

    def _describe(self, result: OptimizeResult, best: Trial, trials: Sequence[Trial]) -> None:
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


def _asks_to_stop(callback: Callable[..., Any], state: OptimizeResult) -> bool:
    try:
        if set(inspect.signature(callback).parameters) == {"intermediate_result"}:
            return bool(callback(intermediate_result=state))
        return bool(callback(state.x, state.convergence))
    except StopIteration:
        return True
