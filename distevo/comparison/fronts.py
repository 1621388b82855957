"""Runs of several objectives are compared by hypervolume, on one scale for them all."""

from dataclasses import replace

import numpy as np

from distevo.comparison.runs import Run, spending
from distevo.problem import pareto
from distevo.problem.budget import Budget
from distevo.problem.goal import Goal
from distevo.results.result import Result
from distevo.support.arrays import Array

CURVE_POINTS = 50


def gains_of(result: Result, goal: Goal, budget: Budget) -> Array:
    """Return a row for each result that joined the front as it came in: the budget spent by then, and its losses."""
    ended, spent = spending(result, budget)
    rows = np.flatnonzero([trial.feasible for trial in ended])
    losses = goal.losses([ended[row] for row in rows])
    return np.column_stack([spent[rows], losses])[pareto.joining_rows(losses)]


def measured(runs: list[Run], gains: list[Array]) -> list[Run]:
    """Return the runs with hypervolumes as their values, measured on one scale for them all."""
    fronts = [each[pareto.front_rows(each[:, 1:]), 1:] for each in gains if len(each)]
    if not fronts:
        return runs
    pooled = np.vstack(fronts)
    # The scale also spans a typical run's front. Otherwise runs far behind the best would all tie at zero.
    typical_worst = np.median([front.max(axis=0) for front in fronts], axis=0)
    scale = pareto.Scale.of(np.vstack([pooled[pareto.front_rows(pooled)], typical_worst]))
    return [_measured(run, each, scale) if len(each) else run for run, each in zip(runs, gains, strict=True)]


def _measured(run: Run, gains: Array, scale: pareto.Scale) -> Run:
    rows = np.unique(np.linspace(0, len(gains) - 1, CURVE_POINTS).astype(int))
    volumes = [scale.hypervolume(gains[: row + 1, 1:]) for row in rows]
    return replace(run, value=volumes[-1], steps=gains[rows, 0].tolist(), bests=volumes)
