"""The local model is one Gaussian process of the objective and its constraints, near the best points.

Notation, for n points of d features, and c constraints:

    features     (n, d)
    values       (n,)        to be minimised. Infinite where an evaluation gave only broken constraints
    constraints  (n, c)      each holds at <= 0. NaN where it was not given
    A            (d, d)      the metric's transform, or its diagonal (d,)
    X            (n, d)      the inputs: (features - centre) A, scaled so that half of them lie within 1
    Y            (n, 1 + c)  the targets, warped. Column 0 ranks like the values, and the others keep their signs
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from distevo import tuning
from distevo.support.arrays import Array, Mask
from distevo.surrogate.gaussian_process import GaussianProcess, Gradient, first_theta, next_theta
from distevo.surrogate.metric import Metric, times

LEAST_OFFSET, LARGEST_CONSTRAINT = 1e-9, 1e9  # relative to the medians; they keep the warps finite

# Each undoes one warp of the objective. They keep rising beyond the warp's range, where a prediction may fall.
_INVERSE_WARPS: tuple[Callable[[Array, float], Array], ...] = (
    lambda warped, _: warped,
    lambda root, offset: root * np.abs(root) - offset / tuning.ROOT_OFFSET_DIVISOR,
    lambda logarithm, offset: np.exp(np.minimum(logarithm, 100)) - offset,
    lambda square, offset: np.sign(square) * np.sqrt(np.abs(square)) - offset,
)


class LocalModel:
    """A `LocalModel` is one fit of the warped objective and constraints, which share a kernel and a metric."""

    def __init__(
        self, features: Array, values: Array, constraints: Array, centre: Array, A: Array, theta: Array
    ) -> None:
        squared_radii = (times(features - centre, A) ** 2).sum(axis=1)
        self._centre = centre
        self.transform = A / np.sqrt(np.median(squared_radii))
        self.process = GaussianProcess(self.inputs(features), theta)

        most_broken = np.argsort(-(constraints > 0).sum(axis=0), kind="stable")[: tuning.MOST_CONSTRAINTS]
        constraints = constraints[:, most_broken]
        if not np.isfinite(values).all():
            values, constraints = _imputed(self.process.X, theta, values, constraints)
        varying = [column for column in constraints.T if column.min() < column.max()]
        Y = np.column_stack([self._warped_objective(values), *map(self._warped_constraint, varying)])
        self._means = Y.mean(axis=0)
        self._alpha = self.process.solve(Y - self._means)
        self._variances = (self._alpha * (Y - self._means)).mean(axis=0)
        errors = self.process.leave_one_out_errors(self._alpha)
        self._typical_errors = np.quantile(np.abs(errors), tuning.TYPICAL_ERROR_QUANTILE, axis=0)

        # A constraint that is never broken nearby has no say in the metric and the hyperparameters.
        matters = Y.max(axis=0) > 0
        matters[0] = True
        self._is_informative: Mask = matters & (self._variances > 0)
        if not (np.isfinite(self._alpha).all() and self._is_informative.any()):
            raise np.linalg.LinAlgError("there is nothing to model")

    def inputs(self, features: Array) -> Array:
        return times(features - self._centre, self.transform)

    def predict(self, inputs: Array, kappa: float = 0.0) -> Array:
        """Return the posterior mean (q, 1 + c). Column 0 is the lower confidence bound, mean - kappa * deviation."""
        if not kappa:
            return np.asarray(self.process.mean(inputs, self._alpha) + self._means)
        centred, deviation = self.process.mean_and_deviation(inputs, self._alpha)
        signal_deviation = np.sqrt(max(self._variances[0], 0))
        centred[:, 0] -= kappa * signal_deviation * deviation
        return np.asarray(centred + self._means)

    def unwarped(self, warped: Array) -> Array:
        """Turn column 0 of a prediction into values."""
        least, unit, chosen, offset = self._warp
        return np.asarray(least + unit * _INVERSE_WARPS[chosen](warped, offset))

    def centred_mean_and_gradient(self, point: Array) -> tuple[Array, Array]:
        """Return the centred mean (1 + c,) and its gradient (1 + c, d) at one input.

        A constraint holds where this mean is below its entry in `limits`.
        """
        return self.process.mean_and_gradient(point, self._alpha)

    def limits(self, margin: float) -> Array:
        """Return the limits (c,) on the centred mean that keep each constraint `margin` typical errors inside."""
        return np.asarray(-(self._means + margin * self._typical_errors)[1:])

    def violations(self, predicted: Array, margin: float) -> Array:
        """Return the sum (q,) by which the predicted constraints fail to be `margin` typical errors inside."""
        return np.asarray(np.maximum(predicted + margin * self._typical_errors, 0)[:, 1:].sum(axis=1))

    def likelihood_gradient(self) -> Gradient:
        alpha, variances = self._alpha[:, self._is_informative], self._variances[self._is_informative]
        return self.process.likelihood_gradient(alpha, variances, self.transform.ndim == 2, tuning.MATERN_EMPHASIS)

    def _warped_objective(self, values: Array) -> Array:
        """Return the values or their root, logarithm or square, whichever is predicted best.

        A warp is judged by how well its leave-one-out predictions rank the better half of the values.
        """
        least = values.min()
        heights: Array = values - least
        if not heights.any():
            self._warp = least, 0.0, 0, 0.0
            return heights
        unit = np.median(heights) or heights.max()
        heights /= unit
        offset = max(float(np.quantile(heights, tuning.WARP_OFFSET_QUANTILE)), LEAST_OFFSET)
        root = np.sqrt(heights + offset / tuning.ROOT_OFFSET_DIVISOR)
        warps = np.column_stack([heights, root, np.log(heights + offset), (heights + offset) ** 2])

        predictions = warps - self._leave_one_out_errors(warps)
        better_half = heights.argsort()[: max(3, len(heights) // 2)]
        predicted_ranks = predictions[better_half].argsort(axis=0).argsort(axis=0)
        true_ranks = np.arange(len(better_half))[:, None]
        rank_errors = np.abs(predicted_ranks - true_ranks).sum(axis=0)
        chosen = int(rank_errors.argmin())
        self._warp = least, unit, chosen, offset
        return warps[:, chosen]

    def _warped_constraint(self, constraint: Array) -> Array:
        """Return the constraint or its arcsinh, which flattens extremes: whichever is predicted better near zero."""
        scaled = constraint / (np.median(np.abs(constraint)) or np.abs(constraint).max())
        warps = np.column_stack([np.clip(scaled, -LARGEST_CONSTRAINT, LARGEST_CONSTRAINT), np.arcsinh(scaled)])
        errors_near_zero = self._leave_one_out_errors(warps)[np.abs(scaled) <= 1]
        return warps[:, np.median(np.abs(errors_near_zero), axis=0).argmin()]

    def _leave_one_out_errors(self, columns: Array) -> Array:
        alpha = self.process.solve(columns - columns.mean(axis=0))
        return self.process.leave_one_out_errors(alpha)


class Learner:
    """A `Learner` carries the metric and the hyperparameters from fit to fit, each time one step up the likelihood."""

    def __init__(self, steps: Array, theta: Array, learns_noise: bool) -> None:
        """`steps` lie between the neighbouring values of discrete features."""
        self.metric, self._theta, self._learns_noise = Metric(steps), theta, learns_noise

    def fit(self, features: Array, values: Array, constraints: Array, centre: Array, A: Array) -> LocalModel:
        """Return a new model, and learn from its likelihood for the next. A is the metric's latest transform."""
        model = LocalModel(features, values, constraints, centre, A, self._theta)
        gradient = model.likelihood_gradient()
        self.metric.learn(A, gradient.by_metric)
        self._theta = next_theta(self._theta, gradient.by_theta, self._learns_noise, tuning.HYPERPARAMETER_STEP)
        return model

    def expect_noise(self, noisy: bool) -> None:
        self._theta, self._learns_noise = first_theta(noisy), noisy

    def save(self) -> dict[str, Any]:
        return {"metric": self.metric.save(), "settings": self._theta.tolist()}

    def restore(self, saved: dict[str, Any]) -> None:
        self.metric.restore(saved["metric"])
        self._theta = np.array(saved["settings"], dtype=float).reshape(3)


def _imputed(X: Array, theta: Array, values: Array, constraints: Array) -> tuple[Array, Array]:
    """Return the values and constraints with the missing ones predicted from the rest, so one model can take all.

    A missing value is infinite, and a missing constraint NaN. Where there is a value, such a constraint was met.
    """
    columns = np.column_stack([values, constraints])
    is_known = np.isfinite(columns)
    for known in np.unique(is_known, axis=1).T:
        if not known.all():
            alike = np.flatnonzero((known == is_known.T).all(axis=1))
            columns[np.ix_(~known, alike)] = _predicted(X[known], columns[np.ix_(known, alike)], X[~known], theta)
    was_met = is_known[:, :1] & ~is_known[:, 1:]
    return columns[:, 0], np.where(was_met, -np.abs(columns[:, 1:]), columns[:, 1:])


def _predicted(X: Array, Y: Array, points: Array, theta: Array) -> Array:
    """Predict Y at the points. They may be far from X, so go no further beyond the known values than those span."""
    if not len(X):
        return np.zeros((len(points), Y.shape[1]))
    process, means, reach = GaussianProcess(X, theta), Y.mean(axis=0), np.ptp(Y, axis=0)
    predictions = process.mean(points, process.solve(Y - means)) + means
    return np.asarray(np.clip(predictions, Y.min(axis=0) - reach, Y.max(axis=0) + reach))
