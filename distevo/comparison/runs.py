"""Each run of a comparison is reduced to what it found and when: its best value, or the hypervolume of its front."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from distevo.problem import pareto
from distevo.problem.budget import Budget
from distevo.problem.goal import Goal, Score
from distevo.problem.response import ENDED
from distevo.problem.trial import Trial
from distevo.results.result import Result
from distevo.support.arrays import Array

CURVE_POINTS = 300
EVALUATIONS, CPU_TIME, WALL_CLOCK = "evaluations", "CPU time (s)", "time (s)"
VALUE, HYPERVOLUME = "value", "hypervolume"
HYPERVOLUME_POINTS = 50


def budget_unit(budget: Budget) -> str:
    """Return the unit in which runs are compared: evaluations if those are limited, else CPU time, else wall time."""
    return EVALUATIONS if budget.evals < math.inf else CPU_TIME if budget.cpu < math.inf else WALL_CLOCK


def spending(result: Result, budget: Budget) -> tuple[list[Trial], Array]:
    """Return the trials in the order in which they ended, and how much of the budget had been spent by each."""
    ended = sorted((trial for trial in result.trials if trial.state in ENDED), key=lambda t: t.finished or 0.0)
    return ended, {
        EVALUATIONS: np.arange(1.0, len(ended) + 1),
        CPU_TIME: np.cumsum([trial.cpu for trial in ended]),
        WALL_CLOCK: np.array([trial.finished for trial in ended]),
    }[budget_unit(budget)]


@dataclass(frozen=True)
class Run:
    """A run is reduced to what a comparison needs: its final value, and the curve of its best value so far."""

    value: float  # NaN if nothing feasible was found
    nfev: int
    reached: bool  # the target
    spent: float  # of the budget, in its own unit
    steps: list[float]  # where the best value was noted, in that unit
    bests: list[float]

    @classmethod
    def of(cls, result: Result, goal: Goal, budget: Budget) -> Self:
        ended, spent = spending(result, budget)
        values = np.array([trial.value if trial.feasible else None for trial in ended], dtype=float)
        bests = goal.sign * np.fmin.accumulate(goal.sign * values)
        known = np.flatnonzero(np.isfinite(bests))
        kept = np.unique(known[np.linspace(0, len(known) - 1, CURVE_POINTS if len(known) else 0).astype(int)])
        return cls(
            value=result.fun if result.success else math.nan,
            nfev=result.nfev,
            reached=len(known) > 0 and goal.reaches(Score(0.0, goal.sign * float(bests[-1])), budget.target),
            spent=float(spent[-1]) if ended else 0.0,
            steps=spent[kept].tolist(),
            bests=bests[kept].tolist(),
        )

    def best_at(self, spent: Array) -> Array:
        return np.array([math.nan, *self.bests])[np.searchsorted(self.steps, spent, side="right")]


@dataclass(frozen=True)
class Runs:
    """This holds all the runs of a comparison, with the unit and the measure by which they are compared."""

    by_algorithm: dict[str, list[Run]]  # one for each seed
    unit: str  # of the budget
    goal: Goal
    measure: str = VALUE  # or HYPERVOLUME

    @property
    def values(self) -> dict[str, Array]:
        return {name: np.array([run.value for run in runs]) for name, runs in self.by_algorithm.items()}


def gains_of(result: Result, goal: Goal, budget: Budget) -> Array:
    """Return a row for each result that joined the front as it came in: the budget spent by then, and its losses."""
    ended, spent = spending(result, budget)
    rows = np.flatnonzero([trial.feasible for trial in ended])
    losses = goal.losses([ended[row] for row in rows])
    return np.column_stack([spent[rows], losses])[pareto.joining_rows(losses)]


def with_hypervolumes(runs: list[Run], gains: list[Array]) -> list[Run]:
    """Return the runs with hypervolumes as their values, measured on one scale for them all."""
    fronts = [each[pareto.front_rows(each[:, 1:]), 1:] for each in gains if len(each)]
    if not fronts:
        return runs
    pooled = np.vstack(fronts)
    # The scale also spans a typical run's front. Otherwise runs far behind the best would all tie at zero.
    typical_worst = np.median([front.max(axis=0) for front in fronts], axis=0)
    scale = pareto.Scale.of(np.vstack([pooled[pareto.front_rows(pooled)], typical_worst]))
    return [_with_hypervolume(run, each, scale) if len(each) else run for run, each in zip(runs, gains, strict=True)]


def _with_hypervolume(run: Run, gains: Array, scale: pareto.Scale) -> Run:
    rows = np.unique(np.linspace(0, len(gains) - 1, HYPERVOLUME_POINTS).astype(int))
    volumes = [scale.hypervolume(gains[: row + 1, 1:]) for row in rows]
    return replace(run, value=volumes[-1], steps=gains[rows, 0].tolist(), bests=volumes)
