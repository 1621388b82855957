"""A Gaussian process whose kernel is Matern 5/2 plus a quadratic.

The quadratic makes it exact on a bowl once it has enough points, and the Matern part follows the rest.
Its settings are not optimised for each fit. A fit gives the likelihood's gradient, almost for free, and
the next fit starts one step further on.
"""

import numpy as np
from scipy.linalg import lapack

from distevo._types import Array

# Logarithms of the length scale, the quadratic's weight and the noise, for points about 1 from the centre.
LEAST, MOST = np.log([0.3, 1e-4, 1e-11]), np.log([10, 1e6, 10])


def first_settings(noisy: bool) -> Array:
    return np.log([2, 1, 0.05] if noisy else [2, 0.3, 1e-11])


class Process:
    def __init__(self, points: Array, settings: Array) -> None:
        self.points, self.settings = points, settings
        length, self._weight, self._noise = np.exp(settings)
        self._rate = np.sqrt(5) / length
        self._squares = np.einsum("ij,ij->i", points, points)

        kernel, self._slopes, self._linear = self._kernel(points)
        diagonal = np.diag_indices(len(points))
        kernel[diagonal] = kernel[diagonal] * (1 + 1e-12) + self._noise
        factor, failed = lapack.dpotrf(kernel.T, lower=True, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("the kernel is singular")
        self._whiten: Array = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        self._inverse = self._whiten.T @ self._whiten

    def solve(self, targets: Array) -> tuple[Array, Array]:
        """The weights for columns of centred targets, and each point's error if it were left out."""
        weights = self._whiten.T @ (self._whiten @ targets)
        return weights, weights / np.diag(self._inverse)[:, None]

    def predict(self, points: Array, weights: Array) -> Array:
        return self._kernel(points)[0] @ weights

    def predict_with_doubt(self, points: Array, weights: Array) -> tuple[Array, Array]:
        """Also the standard deviation, for a process of unit variance."""
        kernel = self._kernel(points)[0]
        prior = 1 + self._weight * (1 + np.einsum("ij,ij->i", points, points)) ** 2
        explained = kernel @ self._whiten.T
        return kernel @ weights, np.sqrt(np.maximum(prior - np.einsum("ij,ij->i", explained, explained), 0))

    def value_and_gradient(self, point: Array, weights: Array) -> tuple[Array, Array]:
        """At one point: a value, and a row of the gradient, for each column of weights."""
        linear = self.points @ point
        kernel, slopes = self._from_products(linear, point @ point)
        along_points = weights.T * (2 * self._weight * linear + slopes)
        return kernel @ weights, along_points @ self.points - (slopes @ weights)[:, None] * point

    def likelihood_gradient(
        self, weights: Array, variances: Array, full: bool, emphasis: float = 1.0
    ) -> tuple[Array, Array]:
        """By the logarithms of the metric (all of it, or its diagonal) and of the settings.

        In the first, the Matern part counts `emphasis` times.
        """
        points, scaled = self.points, weights / np.sqrt(variances * len(variances))
        pull = scaled @ scaled.T - self._inverse
        smooth, quadratic = pull * self._slopes, pull * self._linear
        by_distance = smooth @ points - smooth.sum(axis=1)[:, None] * points
        by_product = self._weight * quadratic @ points
        by_settings = [
            -np.vdot(points, by_distance),
            self._weight * np.vdot(quadratic, self._linear) / 2,
            self._noise * np.trace(pull) / 2,
        ]
        both = emphasis / 2 * by_distance + by_product
        return points.T @ both if full else (points * both).sum(axis=0), np.array(by_settings)

    def stepped_settings(self, gradient: Array, noisy: bool, rate: float = 0.3) -> Array:
        step = rate * np.tanh(gradient / [4, 3, 3]) * [1, 1, noisy]
        return np.asarray(np.clip(self.settings + step, LEAST, MOST))

    def _kernel(self, points: Array) -> tuple[Array, Array, Array]:
        """The kernel to the fitted points; its Matern part's -k'(r) / r; and 1 + the inner products."""
        linear = points @ self.points.T
        return *self._from_products(linear, np.einsum("ij,ij->i", points, points)[:, None]), linear

    def _from_products(self, linear: Array, squares: Array | float) -> tuple[Array, Array]:
        """Adds 1 to `linear` in place."""
        r = squares + self._squares - 2 * linear
        r = self._rate * np.sqrt(np.maximum(r, 0, out=r), out=r)
        decay = np.exp(-r)
        slopes = (1 + r) * decay
        linear += 1
        kernel = slopes + r * r * decay / 3 + self._weight * linear * linear
        slopes *= self._rate**2 / 3
        return kernel, slopes
