"""The distance that the model sees: stretched to the population's shape, and then to the objective's."""

from collections.abc import Callable
from typing import Any

import numpy as np

from distevo._types import Array
from distevo.space import Space

MOST_ROTATED = 40  # with more features than this, each is only scaled
MOST_ONE_HOT = 32  # a choice with more options than this stays one number
COVARIANCE_RATE = 0.1
LEARNING_RATE = 0.2
FORGETTING = 0.03  # pulls the learnt shape back towards the population's


class Features:
    """Points of the cube with each choice spread over columns, so that its options have no order."""

    def __init__(self, space: Space) -> None:
        spread = (space.options > 2) & (space.options <= MOST_ONE_HOT)
        self.plain = np.flatnonzero(~spread)
        self._choices = [(axis, int(space.options[axis])) for axis in np.flatnonzero(spread)]
        self.are_points = not self._choices
        hot = sum(count for _, count in self._choices)
        self.steps = np.concatenate([space.steps[self.plain], np.ones(hot)])  # zero where continuous

    def __call__(self, points: Array) -> Array:
        if self.are_points:
            return points
        hot = [np.eye(n)[np.clip((points[:, axis] + 1) * n / 2, 0, n - 1).astype(int)] for axis, n in self._choices]
        return np.hstack([points[:, self.plain], *hot])


class Metric:
    """Its matrices are full, or with many features, vectors that stand for diagonals."""

    def __init__(self, steps: Array) -> None:
        self._floor = (steps / 4) ** 2  # a discrete variable on which all agree is still a step wide
        self._full = len(steps) <= MOST_ROTATED
        self.covariance: Array = np.eye(len(steps)) if self._full else np.ones(len(steps))
        self.learnt: Array | None = None
        self.axes: Array | None = None

    def follow(self, population: Array) -> Array:
        """Take in the population's shape. Returns A such that distances are those of `times(features, A)`."""
        centred = population - population.mean(axis=0)
        if self._full:
            current = centred.T @ centred / len(centred) + np.diag(self._floor)
            scale = np.trace(np.linalg.solve(self.covariance, current)) / len(current)
        else:
            current = (centred**2).mean(axis=0) + self._floor
            scale = (current / self.covariance).mean()
        # The old shape is brought to the new size first: a population shrinks faster than it turns.
        variances, self.axes = _spectrum((1 - COVARIANCE_RATE) * scale * self.covariance + COVARIANCE_RATE * current)
        if not variances.max() > 0:
            raise np.linalg.LinAlgError("the population is a single point")
        variances = np.maximum(variances, 1e-14 * variances.max())
        self.covariance, root, whitening = (_compose(variances**power, self.axes) for power in (1, 0.5, -0.5))
        if self.learnt is None:
            return whitening
        relative = times(times(root, self.learnt), root)
        return times(whitening, _apply(lambda w: np.maximum(w / w.mean(), 1e-9) ** ((1 - FORGETTING) / 2), relative))

    def learn(self, transform: Array, gradient: Array) -> None:
        """One bounded step up the likelihood, whose gradient is by the logarithm of the metric."""
        stretch = _apply(lambda w: np.exp(LEARNING_RATE * np.tanh((w - w.mean()) / 12)), gradient)
        self.learnt = times(times(transform, stretch), transform.T)

    def save(self) -> list[Any]:
        return [self.covariance.tolist(), None if self.learnt is None else self.learnt.tolist()]

    def restore(self, saved: list[Any]) -> None:
        shape = self.covariance.shape
        self.covariance = np.array(saved[0], dtype=float).reshape(shape)
        self.learnt = None if saved[1] is None else np.array(saved[1], dtype=float).reshape(shape)


def times(left: Array, right: Array) -> Array:
    return left @ right if right.ndim == 2 else left * right


def _spectrum(matrix: Array) -> tuple[Array, Array | None]:
    return (matrix, None) if matrix.ndim == 1 else np.linalg.eigh(matrix)


def _compose(spectrum: Array, axes: Array | None) -> Array:
    return spectrum if axes is None else (axes * spectrum) @ axes.T


def _apply(function: Callable[[Array], Array], matrix: Array) -> Array:
    spectrum, axes = _spectrum(matrix)
    return _compose(function(spectrum), axes)
