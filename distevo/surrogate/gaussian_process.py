"""The Gaussian process of this module has a kernel that is Matern 5/2 plus a quadratic.

The quadratic makes it exact on a bowl once it has enough points, and the Matern part follows the rest:

    k(x, x') = (1 + r + r^2 / 3) exp(-r) + w (1 + x . x')^2,    r = sqrt(5) |x - x'| / length

Notation, for n points of d features, m outputs that share the kernel, and q points to predict at:

    X          (n, d)  the inputs
    Y          (n, m)  the targets, each column centred
    K          (n, n)  k(X, X) + noise I, which is L L^T
    alpha      (n, m)  K^-1 Y
    variances  (m,)    the likeliest signal variance of each column y: y^T K^-1 y / n
    theta      (3,)    the logarithms of the hyperparameters: length, w and noise

theta is not optimised for each fit. A fit gives the likelihood's gradient almost for free, and the next fit starts one
step further on. Equations are those of Rasmussen and Williams, "Gaussian Processes for Machine Learning".
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from distevo import tuning
from distevo.support.arrays import Array, Indices
from distevo.surrogate.numerics import squared_norms

JITTER = 1e-12  # relative, on the diagonal


def quadratic_terms(dimension: int) -> int:
    """Return the number of terms in a full quadratic. With that many points, the process is exact on a bowl."""
    return (dimension + 1) * (dimension + 2) // 2


def first_theta(noisy: bool) -> Array:
    """Return the logarithms of the hyperparameters that a first fit uses."""
    return np.log(tuning.FIRST_HYPERPARAMETERS_IF_NOISY if noisy else tuning.FIRST_HYPERPARAMETERS)


def next_theta(theta: Array, gradient: Array, noisy: bool, largest_step: float) -> Array:
    """Return theta after one bounded step up the likelihood. The noise is learnt only if `noisy`."""
    step = largest_step * np.tanh(gradient / tuning.HYPERPARAMETER_GRADIENTS)
    step[2] *= noisy
    return np.asarray(np.clip(theta + step, np.log(tuning.LEAST_HYPERPARAMETERS), np.log(tuning.MOST_HYPERPARAMETERS)))


class KernelTerms(NamedTuple):
    """`KernelTerms` holds the kernel and its parts between some points and X. Each is (q, n), or (n,) for one point."""

    kernel: Array
    radial: Array  # -k'(s) / s of the Matern part, at the distance s. Its gradient by x is radial (x' - x)
    affine: Array  # 1 + x . x'


class Gradient(NamedTuple):
    """A `Gradient` is that of the log marginal likelihood, as a mean over the columns of Y."""

    by_metric: Array  # by log M at M = I, where x . x' is x^T M x'. (d, d), or its diagonal (d,)
    by_theta: Array


class GaussianProcess:
    """A `GaussianProcess` factorises K once for its inputs and hyperparameters, and then serves any targets."""

    def __init__(self, X: Array, theta: Array, own_noise: Array | float = 0.0) -> None:
        """`own_noise` is what the targets have beyond theta's: their variances (n,), or their covariance (n, n)."""
        self.X = X
        length, self._w, self._noise = np.exp(theta)
        self._r_per_distance = np.sqrt(5) / length
        self._X_squared = squared_norms(X)

        K, self._radial, self._affine = self._terms(X)
        diagonal = np.diag_indices(len(X))
        K[diagonal] = K[diagonal] * (1 + JITTER) + self._noise
        K[... if np.ndim(own_noise) == 2 else diagonal] += own_noise
        L, failed = lapack.dpotrf(K.T, lower=True, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("the kernel matrix is singular")
        self._L_inverse: Array = lapack.dtrtri(L, lower=True, overwrite_c=True)[0]
        self._K_inverse = self._L_inverse.T @ self._L_inverse

    def solve(self, Y: Array) -> Array:
        """Return alpha, which is K^-1 Y."""
        return self._L_inverse.T @ (self._L_inverse @ Y)

    def whiten(self, Y: Array) -> Array:
        """Return L^-1 Y, whose rows are independent."""
        return self._L_inverse @ Y

    def covariance(self, points: Array) -> Array:
        """Return the posterior covariance (q, q) of new results, for a signal variance of 1. This is equation 2.24."""
        explained = self._terms(points).kernel @ self._L_inverse.T
        r, affine = self._r_per_distance * cdist(points, points), 1 + points @ points.T
        prior = (1 + r + r * r / 3) * np.exp(-r) + self._w * affine**2 + self._noise * np.eye(len(points))
        return np.asarray(prior - explained @ explained.T)

    def leave_one_out_errors(self, alpha: Array) -> Array:
        """Return each target less its prediction from the other points, as (n, m). This is equation 5.12."""
        return np.asarray(alpha / np.diag(self._K_inverse)[:, None])

    def left_out_errors(self, alpha: Array, rows: Indices) -> Array:
        """Return the errors of these rows, as (rows, m), when they are all left out together."""
        return np.asarray(np.linalg.solve(self._K_inverse[np.ix_(rows, rows)], alpha[rows]))

    def left_out_deviations(self, rows: Indices) -> Array:
        """Return the standard deviations of those errors, for a signal variance of 1."""
        return np.asarray(np.sqrt(np.abs(np.linalg.inv(self._K_inverse[np.ix_(rows, rows)]).diagonal())))

    def solve_without(self, alpha: Array, rows: Indices) -> Array:
        """Return alpha as it would be if these rows were left out."""
        return np.asarray(alpha - self._K_inverse[:, rows] @ self.left_out_errors(alpha, rows))

    def log_likelihood(self, variance: float) -> float:
        """Return the log marginal likelihood at the likeliest variance: equation 2.30, without its constant."""
        return float(np.log(np.diag(self._L_inverse)).sum() - len(self.X) * np.log(variance) / 2)

    def mean(self, points: Array, alpha: Array) -> Array:
        """Return the posterior mean, as (q, m). This is equation 2.25."""
        return self._terms(points).kernel @ alpha

    def mean_and_deviation(self, points: Array, alpha: Array) -> tuple[Array, Array]:
        """Return the posterior mean, and the standard deviation (q,) for a signal variance of 1, by equation 2.26."""
        kernel = self._terms(points).kernel
        prior_variance = 1 + self._w * (1 + squared_norms(points)) ** 2
        explained_variance = squared_norms(kernel @ self._L_inverse.T)
        deviation = np.sqrt(np.maximum(prior_variance - explained_variance, 0))
        return kernel @ alpha, deviation

    def mean_and_gradient(self, point: Array, alpha: Array) -> tuple[Array, Array]:
        """Return the mean (m,) and its gradient (m, d) at one point.

        The kernel's gradient is (2 w affine + radial) x' - radial x.
        """
        kernel, radial, affine = self._terms_from(self.X @ point, point @ point)
        along_X = alpha.T * (2 * self._w * affine + radial)
        along_point = radial @ alpha
        return kernel @ alpha, along_X @ self.X - along_point[:, None] * point

    def likelihood_gradient(self, alpha: Array, variances: Array, full: bool, matern_emphasis: float = 1.0) -> Gradient:
        """Return the gradient of the log likelihood by the metric and by theta.

        By equation 5.9 it is sum(G * dK) / 2 for any parameter, where G = alpha alpha^T / variance - K^-1. The Matern
        part counts `matern_emphasis` times in the gradient by the metric, which is exact at 1.
        """
        X = self.X
        scaled_alpha = alpha / np.sqrt(variances * len(variances))
        G = scaled_alpha @ scaled_alpha.T - self._K_inverse
        G_radial, G_affine = G * self._radial, G * self._affine

        # (n, d): the gradient by each input through the Matern part, and half of that through the quadratic.
        by_X_matern = G_radial @ X - G_radial.sum(axis=1)[:, None] * X
        by_X_quadratic = self._w * G_affine @ X

        by_length = -np.vdot(X, by_X_matern)
        by_w = self._w * np.vdot(G_affine, self._affine) / 2
        by_noise = self._noise * np.trace(G) / 2

        by_X = matern_emphasis / 2 * by_X_matern + by_X_quadratic
        by_metric = X.T @ by_X if full else (X * by_X).sum(axis=0)
        return Gradient(by_metric, np.array([by_length, by_w, by_noise]))

    def slope_by(self, part: Array, alpha: Array, variances: Array) -> float:
        """Return the gradient of the log likelihood by the logarithm of the weight of one part of K."""
        return float(np.mean((alpha * (part @ alpha)).sum(axis=0) / variances) - np.vdot(self._K_inverse, part)) / 2

    def _terms(self, points: Array) -> KernelTerms:
        return self._terms_from(points @ self.X.T, squared_norms(points)[:, None])

    def _terms_from(self, products: Array, squared: Array | float) -> KernelTerms:
        """Return the kernel's terms from x . x' and x . x. It works in place, since most of a fit's time goes here."""
        r = squared + self._X_squared - 2 * products
        np.maximum(r, 0, out=r)
        np.sqrt(r, out=r)
        r *= self._r_per_distance
        decay = np.exp(-r)
        radial = (1 + r) * decay
        affine = np.add(products, 1, out=products)
        kernel = radial + r * r * decay / 3 + self._w * affine * affine
        radial *= self._r_per_distance**2 / 3
        return KernelTerms(kernel, radial, affine)
