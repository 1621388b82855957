"""Near a fit's best point, each residual is modelled as a Taylor series whose coefficients are uncertain.

That is a Gaussian process with a polynomial kernel. With d + 1 points it is the linear model of Gauss and Newton, and
with more it learns curvature. All residuals share the kernel, so they cost one factorisation between them.

Notation, for n points of d variables, m residuals and c constraints:

    S        (n, d)      the steps from the centre to the points
    changes  (n, m + c)  the points' residuals and constraints, less the centre's
    u        (d,)        a step over the kernel's length

    k(s, s') = sum over the degrees p of (u^p . u'^p + mix (u . u')^p) / p!

The first term has each variable act alone, and the second lets them interact. Beyond the highest degree, the series'
remainder counts as noise, which grows quickly with distance, so that far points cannot spoil near ones.
"""

from itertools import accumulate
from math import factorial
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from distevo import tuning
from distevo.support.arrays import Array
from distevo.surrogate.numerics import squared_norms

DEGREES = np.arange(1, 5)
FACTORIALS = DEGREES.cumprod()
REMAINDER = 5  # its degree
JITTER = 1e-13  # relative, on the diagonal


class Kernel(NamedTuple):
    """A `Kernel` holds the hyperparameters of the polynomial kernel."""

    length: float
    mix: float
    noise: float  # as the length of a step that changes a residual as much

    @property
    def weights(self) -> Array:
        """Return each degree's weight, as (2, degrees): for the variables alone, and for them together."""
        alone = self.length ** (-2.0 * DEGREES) / FACTORIALS
        return np.array([alone, self.mix * alone * (DEGREES > 1)])

    def remainder(self, squared_lengths: Array) -> Array:
        return np.asarray((squared_lengths / self.length**2) ** REMAINDER / factorial(REMAINDER))

    def inverse_root(self, products: Array) -> Array:
        """Return L^-1, where L L^T is the covariance of the changes. Each has the centre's noise as well as its own."""
        noise = (self.noise / self.length) ** 2
        K = np.einsum("tp,tpij->ij", self.weights, products) + noise
        np.fill_diagonal(K, (K.diagonal() + self.remainder(products[0, 0].diagonal()) + noise) * (1 + JITTER))
        scales = K.diagonal() ** -0.5
        L, failed = lapack.dpotrf(K * scales * scales[:, None], lower=True)
        if failed:
            raise np.linalg.LinAlgError("the kernel matrix is singular")
        return np.asarray(lapack.dtrtri(L, lower=True)[0] * scales)


class Prediction(NamedTuple):
    """A `Prediction` holds the changes and their variance at one step, each followed by its gradient."""

    changes: Array  # (m + c,)
    slopes: Array  # (m + c, d)
    variance: float  # of any one change, over the square of its `errors`
    variance_slope: Array


class ResidualModel:
    """A `ResidualModel` predicts how the residuals and constraints change with a step, and how sure that is."""

    def __init__(self, S: Array, changes: Array, residuals: int, pending: Array) -> None:
        """Fit the model. The nearest points must go first, and the first `residuals` columns are the residuals.

        The `pending` steps have no results yet, and only lessen the variance.
        """
        count, self._S = len(S), np.vstack([S, pending])
        self._powers = _powers(self._S)
        products = _products(self._powers, self._powers)
        near = slice(2 * S.shape[1] + 1)
        self._kernel = _best_kernel(products[..., :count, :count], changes[:, :residuals], near)
        self._weights = self._kernel.weights
        self._root = self._kernel.inverse_root(products)

        root = self._root[:count, :count]
        self._alpha = root.T @ (root @ changes)
        standardised = self._alpha[near] ** 2 / squared_norms(root.T)[near, None]  # left out in turn
        self.residual_error = float(np.sqrt(np.median(standardised[:, :residuals].sum(axis=1))))
        self.constraint_errors = np.sqrt(np.median(standardised[:, residuals:], axis=0))

    def at(self, step: Array) -> Prediction:
        (alone, together), p = self._weights, DEGREES[:, None]
        cosines, squared = self._S @ step, step @ step
        below, cosines_below = (np.vander(each, len(DEGREES), increasing=True).T for each in (step, cosines))
        k = np.einsum("pnd,pd->n", self._powers, alone[:, None] * below * step) + together @ cosines_below * cosines
        k_slopes = np.einsum("pnd,pd->nd", self._powers, alone[:, None] * p * below)
        k_slopes += (together * DEGREES @ cosines_below)[:, None] * self._S

        remainder = self._kernel.remainder(squared)
        prior = alone @ ((below * step) ** 2).sum(axis=1) + together @ squared**DEGREES + remainder
        radial = together @ (DEGREES * squared ** (DEGREES - 1)) + REMAINDER * remainder / (squared or 1)
        prior_slope = 2 * step * (alone @ (p * below**2) + radial)

        explained, known = self._root @ k, len(self._alpha)
        variance_slope = prior_slope - 2 * (explained @ self._root) @ k_slopes
        variance = max(float(prior - explained @ explained), 0.0)
        return Prediction(k[:known] @ self._alpha, self._alpha.T @ k_slopes[:known], variance, variance_slope)

    def slope_covariance(self) -> Array:
        """Return the covariance (d, d) of the gradient at the centre, in the units of `Prediction.variance`."""
        linear = self._weights[0, 0]
        explained = linear * self._root @ self._S
        return np.asarray(linear * np.eye(self._S.shape[1]) - explained.T @ explained)

    def variances(self, steps: Array) -> Array:
        powers = _powers(steps)
        prior = np.tensordot(self._weights, _products(powers, powers)).diagonal()
        k = np.tensordot(self._weights, _products(powers, self._powers))
        return np.asarray(prior - squared_norms(k @ self._root.T))


def compressed(rows: Array) -> Array:
    """Return rows with the same lengths and angles in no more columns than rows, so that many residuals cost little."""
    if rows.shape[1] <= len(rows):
        return rows
    gram = rows @ rows.T
    lengths = np.sqrt(gram.diagonal()) + np.finfo(float).tiny ** 0.5
    eigenvalues, eigenvectors = np.linalg.eigh(gram / lengths / lengths[:, None])
    return np.asarray(lengths[:, None] * eigenvectors * np.sqrt(np.maximum(eigenvalues, 0)))


def _powers(steps: Array) -> Array:
    """Return the steps raised to each degree, as (degrees, n, d)."""
    return np.array(list(accumulate([steps] * len(DEGREES), np.multiply)), dtype=float)


def _products(powers: Array, other_powers: Array) -> Array:
    """Return the kernel's terms before their weights, as (2, degrees, n, n')."""
    alone = powers @ other_powers.transpose(0, 2, 1)
    return np.array([alone, _powers(alone[0])])


def _best_kernel(products: Array, changes: Array, near: slice) -> Kernel:
    """Choose one hyperparameter after another, by the leave-one-out errors of the `near` points."""
    spacing = float(np.sqrt(np.median(products[0, 0].diagonal()[near])))
    misfits: dict[Kernel, float] = {}

    def misfit(kernel: Kernel) -> float:
        if kernel not in misfits:
            root = kernel.inverse_root(products)
            errors = squared_norms(root.T[near] @ (root @ changes)) / squared_norms(root.T[near]) ** 2
            prior = tuning.LENGTH_PRIOR * np.log(kernel.length / tuning.USUAL_LENGTH) ** 2
            misfits[kernel] = np.log(errors + np.finfo(float).tiny).sum() + prior
        return misfits[kernel]

    best = min((Kernel(length, tuning.MIXES[0], 0) for length in tuning.LENGTHS), key=misfit)
    best = min((best._replace(mix=mix) for mix in tuning.MIXES), key=misfit)
    return min((best._replace(noise=share * spacing) for share in tuning.NOISE_SHARES), key=misfit)
