"""A model of the whole box: the objective as a sum of one curve for each variable.

Where that is near the truth, it shows better basins that a model near the best points cannot see.
The curves are Gaussian processes, written as sums of cosines.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import cho_solve, cholesky, lapack

from distevo._types import Array

GRID = np.linspace(-1, 1, 1025)
CUTOFFS = (4, 16, 64)  # in half waves across the box; finer ones fade out
MOST_WAVES = 128
NOISES = (1e-4, 1e-2, 0.3)
TREND, LEVEL = 10.0, 100.0  # prior variances of the parabola and of the constant, against 1 for all waves
TRUST = 0.9  # the most error, as a share of the spread of the values


@dataclass
class _Fit:
    features: Array  # the terms of all variables at each point, times their spreads
    spreads: Array  # the prior standard deviation of each term
    noise: float
    factor: Array
    weights: Array
    variance: float

    @property
    def misfit(self) -> float:
        """Minus the logarithm of the likelihood."""
        return float(np.log(np.diag(self.factor)).sum() + len(self.weights) / 2 * np.log(self.variance))


class Effects:
    """Of all the CUTOFFS and NOISES, it keeps the likeliest pair."""

    def __init__(self, points: Array, values: Array) -> None:
        heights = values - values.min()
        heights /= np.median(heights)
        # Errors count in proportion to the height, so that a steep wall does not drown the basins.
        self._emphasis = 1 / np.maximum(1, heights)
        self._targets = (heights - 1) * self._emphasis
        self._lower = heights <= 1
        terms = _terms_at(points) * self._emphasis[:, None, None]
        fits = (fit for cutoff in CUTOFFS for fit in self._fits(terms, cutoff))
        self._fit = min(fits, key=lambda fit: fit.misfit)

    @property
    def trusted(self) -> bool:
        """Whether it predicts the lower half of the results when each is left out."""
        errors = self._fit.weights / (lapack.dtrtri(self._fit.factor, lower=True)[0] ** 2).sum(axis=0)
        return bool(np.sqrt(np.mean(errors[self._lower] ** 2)) < TRUST * self._targets[self._lower].std())

    def curves(self, count: int, rng: np.random.Generator) -> Array:
        """By draw, variable and place on the GRID. The first draw is the mean, and later ones are ever bolder."""
        fit = self._fit
        # A draw from the prior, less what the same points would reveal of it, is a draw of the fit's error.
        prior = rng.normal(size=(fit.features.shape[1], count))
        seen = fit.features @ prior + np.sqrt(fit.noise) * rng.normal(size=(len(self._emphasis), count))
        seen += np.sqrt(LEVEL) * np.outer(self._emphasis, rng.normal(size=count))
        doubts = prior - fit.features.T @ cho_solve((fit.factor, True), seen, check_finite=False)
        drawn = fit.weights @ fit.features + (doubts * np.sqrt(fit.variance) * np.linspace(0, 1, count)).T
        width = len(fit.spreads)
        return np.asarray((drawn.reshape(count, -1, width) * fit.spreads) @ _terms()[:, :width].T)

    def _fits(self, terms: Array, cutoff: int) -> Iterator[_Fit]:
        count, dimension, _ = terms.shape
        waves = (1 + (np.arange(1, min(4 * cutoff, MOST_WAVES) + 1) / cutoff) ** 2) ** -3.0
        spreads = np.sqrt(np.concatenate([[TREND, TREND], waves / waves.sum()]) / dimension)
        features = (terms[..., : len(spreads)] * spreads).reshape(count, -1)
        kernel = features @ features.T + LEVEL * np.outer(self._emphasis, self._emphasis)
        for noise in NOISES:
            factor = cholesky(kernel + noise * np.eye(count), lower=True, check_finite=False)
            weights = cho_solve((factor, True), self._targets, check_finite=False)
            yield _Fit(features, spreads, noise, factor, weights, weights @ self._targets / count)


@cache
def _terms() -> Array:
    """On the GRID: a line, a parabola and the cosines."""
    waves = np.cos(np.pi / 2 * np.outer(GRID + 1, np.arange(1, MOST_WAVES + 1)))
    return np.column_stack([GRID, GRID**2, waves])


def _terms_at(points: Array) -> Array:
    """Interpolated, which is several times quicker than the cosines."""
    places = (points + 1) / 2 * (len(GRID) - 1)
    below = np.clip(places.astype(int), 0, len(GRID) - 2)
    low = _terms()[below]
    return np.asarray(low + (_terms()[below + 1] - low) * (places - below)[..., None])
