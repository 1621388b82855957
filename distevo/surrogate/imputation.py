"""What evaluations did not give, filled in from those that did, so that one model can take them all."""

import numpy as np

from distevo.support.arrays import Array
from distevo.surrogate.gaussian_process import GaussianProcess


def imputed(X: Array, theta: Array, values: Array, constraints: Array) -> tuple[Array, Array]:
    """A missing value is infinite, and a missing constraint NaN. Where there is a value, such a constraint was met."""
    columns = np.column_stack([values, constraints])
    is_known = np.isfinite(columns)
    for known in np.unique(is_known, axis=1).T:
        if not known.all():
            alike = np.flatnonzero((known == is_known.T).all(axis=1))
            columns[np.ix_(~known, alike)] = _predicted(X[known], columns[np.ix_(known, alike)], X[~known], theta)
    was_met = is_known[:, :1] & ~is_known[:, 1:]
    return columns[:, 0], np.where(was_met, -np.abs(columns[:, 1:]), columns[:, 1:])


def _predicted(X: Array, Y: Array, points: Array, theta: Array) -> Array:
    """No further beyond the known values than those are apart, since the points may be far from X."""
    if not len(X):
        return np.zeros((len(points), Y.shape[1]))
    process, means, reach = GaussianProcess(X, theta), Y.mean(axis=0), np.ptp(Y, axis=0)
    predictions = process.mean(points, process.solve(Y - means)) + means
    return np.asarray(np.clip(predictions, Y.min(axis=0) - reach, Y.max(axis=0) + reach))
