"""Kriging models one output over a whole space, by the process of relevance.py, of the output y or of its logarithm.

X holds the features as rows.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distevo import tuning
from distevo.support.arrays import Array, Indices
from distevo.surrogate.relevance import Prior, Relevance, most_probable

TINY = 1e-300
PREDICTED_AT_ONCE = 2000


class Warp(NamedTuple):
    """A `Warp` turns an output into the process's target and back, by scaling it and perhaps taking its logarithm."""

    unit: float
    is_log: bool

    def __call__(self, y: Array) -> Array:
        return np.log(np.maximum(y / self.unit, TINY)) if self.is_log else y / self.unit

    def inverse(self, targets: Array) -> Array:
        return self.unit * (np.exp(targets) if self.is_log else targets)

    def suits(self, y: Array) -> bool:
        return not self.is_log or bool((y / self.unit > 0).all())


class Shape(NamedTuple):
    """A `Shape` is what is learnt of an output before it is fitted. Of two, that with more evidence is better."""

    warp: Warp
    relevance: Relevance
    evidence: float


def likeliest_shape(X: Array, y: Array, count: int) -> Shape:
    """Choose between the output and its logarithm, and learn the parameters, from the first `count` rows."""
    unit = float(y[np.abs(y).argmax()]) or 1.0
    warps = (warp for warp in (Warp(unit, False), Warp(unit, True)) if warp.suits(y))
    return max((shape_for(X[:count], y[:count], warp) for warp in warps), key=lambda shape: shape.evidence)


def shape_for(X: Array, y: Array, warp: Warp) -> Shape:
    """Learn the parameters for one warp."""
    targets, prior = warp(y), Prior(*tuning.SURFACE_PRIOR)
    relevance = most_probable(X, targets, np.arange(X.shape[1]), prior, tuning.SURFACE_STEPS)
    log_jacobian = -targets.sum() if warp.is_log else 0.0
    return Shape(warp, relevance, relevance.log_posterior + log_jacobian - warp.is_log * tuning.LOG_HANDICAP)


class Kriging:
    """A `Kriging` is the Gaussian process for one shape. All that it gives is in the output's own units."""

    def __init__(self, X: Array, y: Array, shape: Shape) -> None:
        self.shape, self._warp, self._targets = shape, shape.warp, shape.warp(y)
        self._scales, self._mean = shape.relevance.scales, self._targets.mean()
        self._process = shape.relevance.process(X)
        self._alpha = self._process.solve(self._targets[:, None] - self._mean)
        self._variance = max(0.0, float(self._alpha[:, 0] @ (self._targets - self._mean)) / len(y))
        self._nugget = np.exp(shape.relevance.theta[2])

    def predict(self, X: Array) -> Array:
        means = (self._process.mean(block * self._scales, self._alpha)[:, 0] for block in blocks(X))
        return self._outputs(np.concatenate(list(means)) + self._mean)

    def errors(self, X: Array) -> tuple[Array, Array]:
        """Return the standard error of each prediction, and the standard deviation of results about their mean."""
        pairs = (self._process.mean_and_deviation(block * self._scales, self._alpha) for block in blocks(X))
        means, deviations = map(np.concatenate, zip(*pairs, strict=True))
        units = self._units(means[:, 0] + self._mean)
        return units * deviations, units * np.sqrt(self._nugget)

    def covariance(self, X: Array) -> tuple[Array, Array]:
        """Return the covariance of the predictions, and the variance that a new result would have beyond that."""
        X = X * self._scales
        units = self._units(self._process.mean(X, self._alpha)[:, 0] + self._mean)
        covariance = self._process.covariance(X) - self._nugget * np.eye(len(X))
        return covariance * np.outer(units, units), self._nugget * units**2

    def left_out(self, rows: Indices) -> tuple[Array, Array]:
        """Return the predictions of these rows from the others, and how far it expects the results to be from those."""
        targets = self._targets[rows] - self._process.left_out_errors(self._alpha, rows)[:, 0]
        return self._outputs(targets), self._units(targets) * self._process.left_out_deviations(rows)

    def refitted(self, X: Array, folds: Sequence[Indices]) -> Array:
        """Return a column of predictions, and one more for each fold of rows that is left out."""
        alphas = np.hstack([self._alpha, *(self._process.solve_without(self._alpha, rows) for rows in folds)])
        return self._outputs(
            np.vstack([self._process.mean(each * self._scales, alphas) for each in blocks(X)]) + self._mean
        )

    def _units(self, targets: Array) -> Array:
        """Return the signal's standard deviation at each prediction. That of a logarithm grows with the output."""
        slopes = np.exp(np.minimum(targets, self._top)) if self._warp.is_log else np.ones(len(targets))
        return np.asarray(abs(self._warp.unit) * np.sqrt(self._variance) * slopes)

    @property
    def _top(self) -> float:
        """Far above what was seen, a logarithm goes on in a straight line, or errors would explode."""
        return self._targets.max() + tuning.LOG_REACH if self._warp.is_log else np.inf

    def _outputs(self, targets: Array) -> Array:
        top = self._top
        return np.asarray(self._warp.inverse(np.minimum(targets, top)) * (1 + np.maximum(targets - top, 0)))


def blocks(X: Array) -> list[Array]:
    """Split many rows, so that their kernel with the data fits in memory."""
    return [X] if len(X) < PREDICTED_AT_ONCE else np.array_split(X, 1 + len(X) // PREDICTED_AT_ONCE)
