"""The additive model takes the whole box as a sum of one curve for each variable: f(x) = level + sum_j g_j(x_j).

Where that is near the truth, it shows better basins that a model near the best points cannot see. Each curve is a
Gaussian process, written as a line, a parabola and cosines with independent normal coefficients.

Notation, for n points of d variables, and t basis functions in each curve:

    weights     (n,)      by which each row is scaled, so that a high value may have a large error
    y           (n,)      the weighted targets
    deviations  (t,)      the prior standard deviation of each coefficient
    Phi         (n, d t)  the basis functions at each point, times their deviations and the weights
    K           (n, n)    Phi Phi^T + the level's covariance + noise I, which is L L^T
    alpha       (n,)      K^-1 y
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import cho_solve, cholesky, lapack

from distevo import tuning
from distevo.support.arrays import Array

GRID = np.linspace(-1, 1, 1025)  # where the curves are given


@dataclass
class _Fit:
    """A `_Fit` is the posterior for one cutoff frequency and one level of noise."""

    Phi: Array
    deviations: Array
    L: Array
    alpha: Array
    variance: float  # of the signal

    @property
    def negative_log_likelihood(self) -> float:
        return float(np.log(np.diag(self.L)).sum() + len(self.alpha) / 2 * np.log(self.variance))


class AdditiveModel:
    """An `AdditiveModel` fits its curves with each cutoff frequency and noise, and keeps the likeliest pair."""

    def __init__(self, points: Array, values: Array) -> None:
        heights = values - values.min()
        heights /= np.median(heights)
        self._weights = 1 / np.maximum(1, heights)  # or a steep wall would drown the basins
        self._y = (heights - 1) * self._weights
        self._lower_half = heights <= 1
        basis = _basis_at(points) * self._weights[:, None, None]
        fits = (fit for cutoff in tuning.CUTOFFS for fit in self._fits(basis, cutoff))
        self._fit = min(fits, key=lambda fit: fit.negative_log_likelihood)

    @property
    def is_trusted(self) -> bool:
        """Return whether the model predicts the lower half of the results well when each is left out."""
        L_inverse = lapack.dtrtri(self._fit.L, lower=True)[0]
        errors = self._fit.alpha / (L_inverse**2).sum(axis=0)
        rms_error = np.sqrt(np.mean(errors[self._lower_half] ** 2))
        return bool(rms_error < tuning.TRUSTED_ERROR * self._y[self._lower_half].std())

    def curves(self) -> Array:
        """Return the posterior mean of each variable's curve, as (d, GRID)."""
        fit, t = self._fit, len(self._fit.deviations)
        return np.asarray((fit.alpha @ fit.Phi).reshape(-1, t) * fit.deviations @ _basis_on_grid()[:, :t].T)

    def _fits(self, basis: Array, cutoff: int) -> Iterator[_Fit]:
        n, d, _ = basis.shape
        frequencies = np.arange(1, min(tuning.WAVES_PER_CUTOFF * cutoff, tuning.MOST_WAVES) + 1)
        spectrum = (1 + (frequencies / cutoff) ** 2) ** -tuning.SPECTRAL_DECAY
        variances = np.concatenate([[tuning.TREND_VARIANCE] * 2, spectrum / spectrum.sum()])
        deviations = np.sqrt(variances / d)
        Phi = (basis[..., : len(deviations)] * deviations).reshape(n, -1)
        K_signal = Phi @ Phi.T + tuning.LEVEL_VARIANCE * np.outer(self._weights, self._weights)
        for noise in tuning.ADDITIVE_NOISES:
            L = cholesky(K_signal + noise * np.eye(n), lower=True, check_finite=False)
            alpha = cho_solve((L, True), self._y, check_finite=False)
            yield _Fit(Phi, deviations, L, alpha, variance=alpha @ self._y / n)


@cache
def _basis_on_grid() -> Array:
    cosines = np.cos(np.pi / 2 * np.outer(GRID + 1, np.arange(1, tuning.MOST_WAVES + 1)))
    return np.column_stack([GRID, GRID**2, cosines])


def _basis_at(points: Array) -> Array:
    """Return the basis functions as (n, d, t). Interpolating them is several times as quick as taking cosines."""
    positions = (points + 1) / 2 * (len(GRID) - 1)
    cells = np.clip(positions.astype(int), 0, len(GRID) - 2)
    left, right = _basis_on_grid()[cells], _basis_on_grid()[cells + 1]
    return np.asarray(left + (right - left) * (positions - cells)[..., None])
