"""The local model is one Gaussian process of an objective and the constraints, near the best points.

Where the goal takes a quantity apart into smooth pieces, as problem/pieces.py describes, the process can model those
and predict their greatest. It does so if that predicts left-out results better than a model of the quantity itself.

Notation, for n points of d features:

    A  (d, d)      the metric's transform, or its diagonal (d,)
    X  (n, d)      the inputs: (features - centre) A, scaled so that half of them lie within 1
    Y  (n, k + c)  the targets, warped. The greatest of the first k ranks like the objective. The others hold at <= 0
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from distevo import tuning
from distevo.support.arrays import Array, Mask
from distevo.surrogate.features import Features
from distevo.surrogate.gaussian_process import GaussianProcess, Gradient, first_theta, next_theta
from distevo.surrogate.metric import Metric, times

LEAST_OFFSET, LARGEST_TARGET = 1e-9, 1e9  # relative to the medians; they keep the warps finite
DIFFERENCE_STEP = 1e-8  # in the cube


class Training(NamedTuple):
    """`Training` holds the results that a model is fitted to."""

    points: Array  # (n, variables)
    values: Array  # (n,), to be minimised. Infinite where an evaluation gave only broken constraints
    constraints: Array  # (n, constraints). Each holds at <= 0, and is NaN where it was not given
    pieces: Mapping[int, Array]  # (n, pieces) each: of the objective at 0, and of the constraints from 1
    known: Callable[[Array], Array] | None  # the objective's known part at any points. Its pieces leave that out
    doubts: Array | float = 0.0  # (n,), above zero for a forecast


class _Warp(NamedTuple):
    """A `_Warp` is one way to model the objective. Its inverse keeps rising beyond the range of the targets."""

    targets: Array  # (n, k)
    name: str = "plain"
    offset: float = 0.0  # that was added first

    def inverse(self, warped: Array) -> Array:
        match self.name:
            case "root":
                return np.asarray(warped * np.abs(warped) - self.offset)
            case "logarithm":
                return np.asarray(np.exp(np.minimum(warped, 100)) - self.offset)
            case "square":
                return np.asarray(np.sign(warped) * np.sqrt(np.abs(warped)) - self.offset)
            case "arcsinh":
                return np.asarray(np.sinh(warped.clip(-100, 100)))
        return warped


class LocalModel:
    """A `LocalModel` is one fit of the warped objective and constraints, which share a kernel and a metric."""

    def __init__(self, training: Training, features: Features, centre: Array, A: Array, theta: Array) -> None:
        """`centre` is given as features."""
        self.features, self._centre = features, centre
        squared_radii = (times(features(training.points) - centre, A) ** 2).sum(axis=1)
        self.transform = A / np.sqrt(np.median(squared_radii))
        self.process = GaussianProcess(self.inputs(training.points), theta, tuning.DOUBT_AS_NOISE * training.doubts)

        if not np.isfinite(training.values).all():
            values, constraints = _imputed(self.process.X, theta, training.values, training.constraints)
            training = training._replace(values=values, constraints=constraints)
        objective, constraints = self._objective_targets(training), self._constraint_targets(training)
        self.pieces = k = objective.shape[1]
        Y = np.hstack([objective, constraints])
        self._means = Y.mean(axis=0)
        self._alpha = self.process.solve(Y - self._means)
        self._variances = np.maximum((self._alpha * (Y - self._means)).mean(axis=0), 0)
        errors = self.process.leave_one_out_errors(self._alpha[:, k:])
        self.typical_errors = np.quantile(np.abs(errors), tuning.TYPICAL_ERROR_QUANTILE, axis=0)  # of the constraints

        # A piece that is never the greatest, and a constraint that is never broken, have no say in the metric.
        matters = np.append(np.isin(np.arange(k), objective.argmax(axis=1)), constraints.max(axis=0) > 0)
        self._is_informative: Mask = matters & (np.ptp(Y, axis=0) > 0) & (self._variances > 0)
        if not (np.isfinite(self._alpha).all() and (self._is_informative.any() or self._known)):
            raise np.linalg.LinAlgError("there is nothing to model")

    def inputs(self, points: Array) -> Array:
        return times(self.features(points) - self._centre, self.transform)

    def predict(self, points: Array, kappa: float = 0.0) -> tuple[Array, Array]:
        """Return the objective's lower confidence bound (q,), mean - kappa deviation, and the warped constraints."""
        means, deviations = self.process.mean_and_deviation(self.inputs(points), self._alpha)
        pieces, constraints = np.split(means + self._means, [self.pieces], axis=1)
        warped = (pieces - kappa * np.outer(deviations, np.sqrt(self._variances[: self.pieces]))).max(axis=1)
        values = self._least + self._unit * self._warp.inverse(warped)
        return values + self._known(points) if self._known else values, constraints

    def linearised(self, point: Array) -> Array:
        """Return a row for each target at one point: its value, and its slopes by the plain axes."""
        means, gradients = self.process.mean_and_gradient(self.inputs(point[None])[0], self._alpha)
        axes = self.features.plain_axes
        means, slopes = means + self._means, times(gradients, self.transform.T)[:, : len(axes)]
        if self._known:
            steps = np.where(point > 0, -DIFFERENCE_STEP, DIFFERENCE_STEP)
            known = self._known(np.vstack([point, point + np.diag(steps)[axes]])) / self._unit
            means[: self.pieces] += known[0]
            slopes[: self.pieces] += (known[1:] - known[0]) / steps[axes]
        return np.column_stack([means, slopes])

    def likelihood_gradient(self) -> Gradient | None:
        if not self._is_informative.any():
            return None
        alpha, variances = self._alpha[:, self._is_informative], self._variances[self._is_informative]
        return self.process.likelihood_gradient(alpha, variances, self.transform.ndim == 2, tuning.MATERN_EMPHASIS)

    def _objective_targets(self, training: Training) -> Array:
        """Return the objective's pieces, or its values or their root, logarithm or square.

        The way that wins is the one whose leave-one-out predictions rank the better half of the values best.
        """
        self._least = training.values.min()
        heights = training.values - self._least
        self._unit = np.median(heights) or heights.max() or 1.0
        heights /= self._unit
        offset = max(float(np.quantile(heights, tuning.WARP_OFFSET_QUANTILE)), LEAST_OFFSET)

        warps, known = [], np.zeros(len(heights))
        if 0 in training.pieces:
            known = training.known(training.points) / self._unit if training.known else known
            pieces = (training.pieces[0] - self._least) / self._unit
            warps = [_Warp(pieces)] if training.known else [_Warp(pieces), _Warp(np.arcsinh(pieces), "arcsinh")]
            if not training.known:
                depth = max(-pieces.min(), offset) * (1 + tuning.PIECE_OFFSET)
                warps.append(_Warp(np.log(pieces + depth), "logarithm", depth))
        of_pieces, column = len(warps), heights[:, None]
        warps += [
            _Warp(column),
            _Warp(np.sqrt(column + offset / tuning.ROOT_OFFSET_DIVISOR), "root", offset / tuning.ROOT_OFFSET_DIVISOR),
            _Warp(np.log(column + offset), "logarithm", offset),
            _Warp((column + offset) ** 2, "square", offset),
        ]
        predictions = np.column_stack([self._left_out(warp.targets).max(axis=1) for warp in warps])
        predictions[:, 0] += known
        better_half = heights.argsort()[: max(3, len(heights) // 2)]
        predicted_ranks = predictions[better_half].argsort(axis=0).argsort(axis=0)
        chosen = int(np.abs(predicted_ranks - np.arange(len(better_half))[:, None]).sum(axis=0).argmin())
        self._warp, self._known = warps[chosen], training.known if chosen < of_pieces else None
        return self._warp.targets

    def _constraint_targets(self, training: Training) -> Array:
        """Return each constraint or its pieces, plain or flattened by arcsinh: whichever predicts best near zero."""
        targets = [np.empty((len(training.values), 0))]
        for place, constraint in enumerate(training.constraints.T, start=1):
            if constraint.min() < constraint.max():
                unit = np.median(np.abs(constraint)) or np.abs(constraint).max()
                ways = [each / unit for each in (training.pieces.get(place), constraint[:, None]) if each is not None]
                warps = [warp for way in ways for warp in (way.clip(-LARGEST_TARGET, LARGEST_TARGET), np.arcsinh(way))]
                errors = np.array([self._left_out(warp).max(axis=1) - warp.max(axis=1) for warp in warps])
                targets.append(warps[np.median(np.abs(errors[:, np.abs(constraint) <= unit]), axis=1).argmin()])
        columns = np.hstack(targets)
        return columns[:, np.argsort(-columns.max(axis=0).clip(max=0), kind="stable")[: 2 * tuning.MOST_CONSTRAINTS]]

    def _left_out(self, targets: Array) -> Array:
        """Return each target's prediction from the other points."""
        return targets - self.process.leave_one_out_errors(self.process.solve(targets - targets.mean(axis=0)))


class Learner:
    """A `Learner` carries the metric and the hyperparameters from fit to fit, each time one step up the likelihood."""

    def __init__(self, features: Features, theta: Array, learns_noise: bool) -> None:
        self.metric, self._features = Metric(features.steps), features
        self._theta, self._learns_noise = theta, learns_noise

    def fit(self, training: Training, centre: Array, A: Array) -> LocalModel:
        """Return a new model, and learn from its likelihood for the next. A is the metric's latest transform."""
        model = LocalModel(training, self._features, centre, A, self._theta)
        if gradient := model.likelihood_gradient():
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
