"""A forecast says how an evaluation will end, from its curve so far and from those of the run that went to the end.

Each objective and each constraint is forecast by itself. Its values are warped, so that those far from the best count
by their logarithm. What is still to come after a step is then a linear function of two features:

    end - level = a + b level + c change + noise

`level` is the value at that step, and `change` is what the latter half of the steps so far has added to it. The
regression is Bayesian, so a curve unlike any complete one, or a step that foretells little, gets a wide forecast.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from distevo import tuning
from distevo.problem import pareto
from distevo.support.arrays import Array

TINY = 1e-150


class Curve:
    """A `Curve` has a row for each reported step: the losses, and then the constraints. NaN is a value not given."""

    def __init__(self, numbers: Sequence[int], rows: Array) -> None:
        self._numbers, self.length = np.array([0, *numbers]), numbers[-1]
        rows = np.vstack([np.full(rows.shape[1], np.nan), rows])
        latest = np.maximum.accumulate(np.arange(len(rows))[:, None] * ~np.isnan(rows), axis=0)
        self._rows = np.take_along_axis(rows, latest, axis=0)

    def at(self, step: int) -> Array:
        """Return the latest values at a step, and those half as far in, as two rows."""
        now, earlier = self._rows[np.searchsorted(self._numbers, [step, (step + 1) // 2], side="right") - 1]
        return np.array([now, np.where(np.isnan(earlier), now, earlier)])


class Forecast(NamedTuple):
    """A `Forecast` is of the losses and constraints at the end of one evaluation."""

    expected: Array
    doubt: float  # the share of the first loss's variance among the complete evaluations that is left open
    chance: float  # that no complete evaluation beats it


class Forecaster:
    """A `Forecaster` has learnt from some complete evaluations, and never changes."""

    def __init__(self, curves: Sequence[Curve], ends: Array, objectives: int) -> None:
        self._curves, self._objectives = curves, objectives
        self._losses, self._violations = ends[:, :objectives], ends[:, objectives:].clip(0).sum(axis=1)
        self._centres = np.where(np.arange(ends.shape[1]) < objectives, ends.min(axis=0), 0)
        distances = np.abs(ends - self._centres)
        self._scales = np.quantile(distances, tuning.FORECAST_BEND, axis=0) + 1e-3 * distances.mean(axis=0) + TINY
        self._ends = self._warped(ends)
        self._regressions: dict[int, list[_Regression]] = {}

    @cached_property
    def usual_length(self) -> float:
        return float(np.mean([curve.length for curve in self._curves]))

    def is_hopeless(self, curve: Curve) -> bool:
        """Return whether an evaluation's chance is too small for what it has yet to cost, beside a new one's."""
        forecast, share_left = self.forecast(curve), 1 - curve.length / self.usual_length
        return forecast is not None and forecast.chance < self._least_chance * share_left

    @cached_property
    def _least_chance(self) -> float:
        """This is below the chance of an evaluation of which nothing is known, or all could be pruned at once."""
        unknown = np.full_like(self._ends, np.nan)
        chance = self._forecast(list(map(_Regression, unknown.T, unknown.T, self._ends.T)), unknown[:2]).chance
        return min(tuning.LEAST_CHANCE, tuning.LEAST_RELATIVE_CHANCE * chance)

    def forecast(self, curve: Curve) -> Forecast | None:
        """Return the forecast from a curve's last step, or None if too few complete ones have gone beyond that."""
        step = curve.length
        if step not in self._regressions:
            self._regressions[step] = self._fitted(step)
        return self._forecast(self._regressions[step], curve.at(step)) if self._regressions[step] else None

    def _forecast(self, regressions: Sequence["_Regression"], values: Array) -> Forecast:
        level, earlier = self._warped(values)
        means, deviations, freedoms = np.transpose(list(map(_Regression.predict, regressions, level, earlier)))
        draws = np.random.default_rng(0).standard_t(freedoms, (tuning.FORECAST_SAMPLES, len(means)))
        doubt = min(1.0, deviations[0] ** 2 / (self._ends[:, 0].var() + TINY))
        return Forecast(self._unwarped(means), doubt, self._chance(self._unwarped(means + deviations * draws)))

    def _fitted(self, step: int) -> list["_Regression"]:
        rows = [row for row, curve in enumerate(self._curves) if curve.length > step]
        if len(rows) < tuning.FEWEST_CURVES:
            return []
        levels, earlier = self._warped(np.stack([self._curves[row].at(step) for row in rows], axis=1))
        return list(map(_Regression, levels.T, earlier.T, self._ends[rows].T))

    def _chance(self, samples: Array) -> float:
        losses, violations = samples[:, : self._objectives], samples[:, self._objectives :].clip(0).sum(axis=1)
        if (least := self._violations.min()) > 0:
            return float((violations < least).mean())
        feasible = self._losses[self._violations == 0]
        front = feasible[pareto.front_rows(feasible)] if self._objectives > 1 else feasible.min(axis=0)[None]
        is_beaten = (front <= losses[:, None]).all(axis=2).any(axis=1)
        return float(((violations == 0) & ~is_beaten).mean())

    def _warped(self, values: Array) -> Array:
        return np.asarray(np.arcsinh((values.clip(-1e100, 1e100) - self._centres) / self._scales))

    def _unwarped(self, warped: Array) -> Array:
        return np.asarray(self._centres + self._scales * np.sinh(warped.clip(-100, 100)))


class _Regression:
    """This is the regression for one quantity at one step. Without a value there, it knows only how others ended."""

    def __init__(self, levels: Array, earlier: Array, ends: Array) -> None:
        self._blind = float(ends.mean()), float(ends.std(ddof=1) * np.sqrt(1 + 1 / len(ends))), len(ends) - 1.0
        is_given = ~np.isnan(levels)
        self._count = n = int(is_given.sum())
        if n < tuning.FEWEST_CURVES:
            return
        features, rests = np.column_stack([levels, levels - earlier])[is_given], (ends - levels)[is_given]
        self._middle, self._mean = features.mean(axis=0), rests.mean()
        F, y = features - self._middle, rests - self._mean
        prior_slopes, precisions = np.array(tuning.FORECAST_SLOPES), np.array(tuning.FORECAST_SLOPE_DOUBTS) ** -2.0
        floor = tuning.FORECAST_FIRST_DOUBT**2 * (rests**2).mean() + TINY
        self._variance = y.var() + floor
        for _ in range(3):  # the slopes and the noise depend on each other
            self._covariance = np.linalg.pinv(F.T @ F / self._variance + np.diag(precisions), hermitian=True)
            self._slopes = self._covariance @ (F.T @ y / self._variance + precisions * prior_slopes)
            self._freedom = max(1.0, n - 3 + np.diag(self._covariance) @ precisions)
            self._variance = (((y - F @ self._slopes) ** 2).sum() + floor) / self._freedom

    def predict(self, level: float, earlier: float) -> tuple[float, float, float]:
        """Return the mean, the scale and the degrees of freedom of Student's distribution for the end."""
        if self._count < tuning.FEWEST_CURVES or np.isnan(level):
            return self._blind
        features = np.array([level, level - earlier]) - self._middle
        variance = self._variance * (1 + 1 / self._count) + features @ self._covariance @ features
        return level + self._mean + features @ self._slopes, np.sqrt(variance), self._freedom + 1
