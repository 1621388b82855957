"""The local model measures distances whitened by the population's shape, and then fitted to the objective's.

Notation, for d features. Each matrix is (d, d), or with many features a vector (d,) that stands for its diagonal:

    C   the population's covariance, smoothed from fit to fit
    M   the metric that the likelihood has taught: a difference v has the squared length v M v^T
    A   the transform for the next fit: the model sees v A

With nothing learnt, A = C^-1/2. Otherwise A = C^-1/2 (C^1/2 M C^1/2)^((1 - forgetting) / 2), up to a factor.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from distevo import tuning
from distevo.support.arrays import Array

LEAST_VARIANCE, LEAST_STRETCH = 1e-14, 1e-9  # relative; they keep the matrices invertible


class Metric:
    """A `Metric` keeps C and M from fit to fit, and gives the transform A for the next."""

    def __init__(self, steps: Array) -> None:
        """`steps` lie between the neighbouring values of discrete features."""
        self._least_variances = (steps / tuning.DISCRETE_WIDTH_DIVISOR) ** 2
        self._is_full = len(steps) <= tuning.MOST_ROTATED
        self._C: Array = np.eye(len(steps)) if self._is_full else np.ones(len(steps))
        self._M: Array | None = None

    def follow(self, population: Array) -> Array:
        """Take in the population's shape, and return A."""
        variances, axes = _eigen(self._smoothed_covariance(population))
        if not variances.max() > 0:
            raise np.linalg.LinAlgError("the population is a single point")
        variances = np.maximum(variances, LEAST_VARIANCE * variances.max())
        self._C = _from_eigen(variances, axes)
        whitening = _from_eigen(variances**-0.5, axes)
        if self._M is None:
            return whitening
        C_root = _from_eigen(variances**0.5, axes)
        whitened_M = times(times(C_root, self._M), C_root)
        return times(whitening, _fading_root(whitened_M, tuning.FORGETTING))

    def learnt(self, forgetting: float) -> Array:
        """Return A from M alone. This takes the place of `follow` where no population's shape is a guide."""
        return self._C if self._M is None else _fading_root(self._M, forgetting)

    def learn(self, A: Array, gradient: Array) -> None:
        """Take one bounded step up the likelihood, given its gradient by the logarithm of the metric after A."""
        stretch = _matrix_function(_bounded_stretch, gradient)
        self._M = times(times(A, stretch), A.T)

    def save(self) -> list[Any]:
        return [self._C.tolist(), None if self._M is None else self._M.tolist()]

    def restore(self, saved: list[Any]) -> None:
        shape = self._C.shape
        self._C = np.array(saved[0], dtype=float).reshape(shape)
        self._M = None if saved[1] is None else np.array(saved[1], dtype=float).reshape(shape)

    def _smoothed_covariance(self, population: Array) -> Array:
        """Blend the population's covariance into C, which is first resized: it shrinks faster than it turns."""
        centred = population - population.mean(axis=0)
        if self._is_full:
            current = centred.T @ centred / len(centred) + np.diag(self._least_variances)
            shrinkage = np.trace(np.linalg.solve(self._C, current)) / len(current)
        else:
            current = (centred**2).mean(axis=0) + self._least_variances
            shrinkage = (current / self._C).mean()
        rate = tuning.COVARIANCE_RATE
        return np.asarray((1 - rate) * shrinkage * self._C + rate * current)


def times(left: Array, right: Array) -> Array:
    """Return the matrix product, where `right` may be a vector that stands for a diagonal."""
    return left @ right if right.ndim == 2 else left * right


def _fading_root(M: Array, forgetting: float) -> Array:
    eigenvalues, eigenvectors = _eigen(M)
    relative = np.maximum(eigenvalues / eigenvalues.mean(), LEAST_STRETCH)
    return _from_eigen(relative ** ((1 - forgetting) / 2), eigenvectors)


def _bounded_stretch(eigenvalues: Array) -> Array:
    """Return a bounded factor for each eigenvalue less their mean, since the kernel's length sets the overall size."""
    shape_only = eigenvalues - eigenvalues.mean()
    return np.asarray(np.exp(tuning.METRIC_STEP * np.tanh(shape_only / tuning.METRIC_GRADIENT)))


def _eigen(matrix: Array) -> tuple[Array, Array | None]:
    return (matrix, None) if matrix.ndim == 1 else np.linalg.eigh(matrix)


def _from_eigen(eigenvalues: Array, eigenvectors: Array | None) -> Array:
    return eigenvalues if eigenvectors is None else (eigenvectors * eigenvalues) @ eigenvectors.T


def _matrix_function(function: Callable[[Array], Array], matrix: Array) -> Array:
    eigenvalues, eigenvectors = _eigen(matrix)
    return _from_eigen(function(eigenvalues), eigenvectors)
