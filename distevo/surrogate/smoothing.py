"""Smoothing estimates what noisy results would be without their luck.

A Gaussian process with a learnt noise is fitted round the better results. Two things would bend it far more than the
noise does. A penalty, such as 1e9 where the solver gives up, is left out. Values that span decades are fitted by their
logarithm, where that is much likelier. The notation is that of gaussian_process.py.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from distevo import tuning
from distevo.problem.space import Space
from distevo.support.arrays import Array, Indices, Mask
from distevo.surrogate.features import Features
from distevo.surrogate.gaussian_process import GaussianProcess, first_theta, next_theta
from distevo.surrogate.kriging import Kriging, Warp, shape_for
from distevo.surrogate.numerics import NUMERICAL_ERRORS, one_thread

LEAST_SPREAD, FARTHEST = 1e-12, 1e6  # keep standardised features finite


class Smoothed(NamedTuple):
    """`Smoothed` holds the expected value at each input, and its standard error.

    A penalty stands as it was measured.
    """

    means: Array
    errors: Array
    noise: float  # the standard deviation of the results about their means
    is_penalty: Mask


class _Fit(NamedTuple):
    """A `_Fit` holds the estimates from one way to fit the heights, and the likelihood of that way."""

    means: Array
    errors: Array
    log_likelihood: float


def neighbourhood(space: Space, points: Array, ranking: Indices, share: float) -> tuple[Indices, Array]:
    """Return that share of the rows which lies round the better results, and their inputs to a model.

    They are chosen by place and not by value, or the estimates would inherit the luck.
    """
    features_of = Features(space)
    features = features_of(points)
    better = features[ranking[: min(tuning.MOST_SMOOTHED, len(ranking) // 2)]]
    spreads = np.maximum(better.std(axis=0), features_of.steps / 2) + LEAST_SPREAD
    standardised = np.clip((features - np.median(better, axis=0)) / spreads, -FARTHEST, FARTHEST)
    distances = np.linalg.norm(standardised, axis=1)
    rows = distances.argsort(kind="stable")[: int(len(ranking) * share)]
    if len(rows) > tuning.MOST_SMOOTHED:  # the nearest, and a few from all distances, which show the trend
        near, far = np.split(rows, [int(tuning.MOST_SMOOTHED * tuning.SMOOTHED_SHARE)])
        rows = np.concatenate([near, far[np.linspace(0, len(far) - 1, tuning.MOST_SMOOTHED - len(near), dtype=int)]])
    return rows, standardised[rows] / (np.median(distances[rows]) or 1)


def smoothed(X: Array, values: Array, everywhere: Array, seeds: Indices | None = None) -> Smoothed:
    """Estimate the expected values at X. Where no model can be fitted, they are the measured ones.

    The values from `everywhere` show how large a difference is ordinary. Results that had the same of the `seeds` may
    share their luck, in their level and in their slopes.
    """
    means, errors, noise = values.copy(), np.zeros(len(values)), 0.0
    kept = np.ones(len(values), dtype=bool)
    with suppress(*NUMERICAL_ERRORS), one_thread():
        kept = ~_penalties(X, values, everywhere)
        least, span = values[kept].min(), np.ptp(values[kept])
        heights = (values[kept] - least) / span
        fit = _likeliest_fit(X[kept], heights, ())
        if seeds is not None:
            is_same = np.equal.outer(seeds[kept], seeds[kept])
            by_seed = _likeliest_fit(X[kept], heights, (1.0 * is_same, is_same * (X[kept] @ X[kept].T)))
            fit = by_seed if by_seed.log_likelihood > fit.log_likelihood + tuning.SEED_EVIDENCE else fit
        means[kept], errors[kept] = least + span * fit.means, span * fit.errors
        noise = float(span * np.median(np.abs(heights - fit.means)))
    return Smoothed(means, errors, noise, ~kept)


def smoothed_everywhere(X: Array, values: Array) -> tuple[Array, Array]:
    """Return the expected values at X and their errors, by a model of a whole space and not of one neighbourhood."""
    means, errors = values.copy(), np.zeros(len(values))
    with suppress(*NUMERICAL_ERRORS), one_thread(strict=False):
        kept = ~_penalties(X, values, values)
        unit = float(np.abs(values[kept]).max()) or 1.0
        model = Kriging(X[kept], values[kept], shape_for(X[kept], values[kept], Warp(unit, is_log=False)))
        means[kept], errors[kept] = model.predict(X[kept]), model.errors(X[kept])[0]
    return means, errors


def _penalties(X: Array, values: Array, everywhere: Array) -> Mask:
    """Mark the values beyond a wide gap. Unless that is vast, those that are strewn among the others are bad luck."""
    halves = np.sort(values) / 2  # or differences could overflow
    spans, gaps = halves[:-1] - halves[0], np.diff(halves)
    is_wide = (gaps / tuning.WIDE_GAP > spans) & (spans > 0)
    is_wide[: max(tuning.FEWEST_UNPENALISED, len(values) // 10) - 1] = False
    for last in np.flatnonzero(is_wide):
        is_beyond: Mask = values / 2 > halves[last]
        ordinary_span = np.ptp(everywhere[everywhere < values[is_beyond].min()] / 2)
        if gaps[last] / tuning.CERTAIN_GAP > ordinary_span or not _are_strewn(X, is_beyond):
            return is_beyond
    return np.zeros(len(values), dtype=bool)


def _are_strewn(X: Array, is_marked: Mask) -> bool:
    """Return whether the marked rows' nearest neighbours are unmarked nearly as often as chance would have it.

    They are not strewn if they all lie to one side of the rest, however few neighbours they have there.
    """
    marked, rest = X[is_marked], X[~is_marked]
    if ((marked.max(axis=0) < rest.min(axis=0)) | (marked.min(axis=0) > rest.max(axis=0))).any():
        return False
    distances = cdist(X[is_marked], X)
    distances[np.arange(len(distances)), is_marked] = np.inf
    by_chance, seen = (~is_marked).mean(), (~is_marked)[distances.argmin(axis=1)].mean()
    return bool(is_marked.sum() >= tuning.FEWEST_UNPENALISED and seen > tuning.STREWN_SHARE * by_chance)


def _likeliest_fit(X: Array, heights: Array, shared: Sequence[Array]) -> _Fit:
    """Fit heights from 0 to 1, or their logarithms."""
    plain = _fit(X, heights, shared)
    offsets = np.quantile(heights[heights > 0], tuning.LOG_OFFSET_QUANTILES)
    warped = [_fit_of_logarithms(X, heights, offset, shared) for offset in offsets if offset < tuning.SKEWED]
    likeliest = max(warped, key=lambda fit: fit.log_likelihood, default=plain)
    return likeliest if likeliest.log_likelihood > plain.log_likelihood + tuning.WARP_EVIDENCE else plain


def _fit_of_logarithms(X: Array, heights: Array, offset: float, shared: Sequence[Array]) -> _Fit:
    """Fit the heights' logarithms, and return estimates of the heights.

    The mean of logarithms gives too low a mean. The residuals at like heights correct it, as in Duan's smearing.
    """
    logarithms = np.log(heights + offset)
    fit = _fit(X, logarithms, shared)
    alike = np.abs(fit.means[:, None] - fit.means).argsort(axis=1, kind="stable")[:, : (len(X) + 1) // 2]
    ratios = np.exp(logarithms - fit.means)[alike]
    means = np.exp(fit.means) * ratios.mean(axis=1)
    errors = np.hypot(fit.errors, ratios.std(axis=1) / ratios.mean(axis=1) / np.sqrt(alike.shape[1]))
    return _Fit(means - offset, means * np.expm1(errors), fit.log_likelihood - logarithms.sum())


def _fit(X: Array, y: Array, shared: Sequence[Array]) -> _Fit:
    """`shared` has covariances that the noise may have besides its own, whose weights are learnt too."""
    Y, theta = y[:, None] - y.mean(), first_theta(noisy=True)
    weights = np.full(len(shared), np.exp(theta[2]))
    for _ in range(tuning.SMOOTHING_FITS * (1 + bool(shared))):
        parts = [weight * each for weight, each in zip(weights, shared, strict=True)]
        process = GaussianProcess(X, theta, sum(parts, 0.0))
        alpha = process.solve(Y)
        variance = (alpha * Y).mean(axis=0)
        gradient = process.likelihood_gradient(alpha, variance, full=False).by_theta
        theta = next_theta(theta, tuning.SMOOTHING_GAIN * gradient, noisy=True, largest_step=tuning.SMOOTHING_STEP)
        weights *= np.exp(
            tuning.SMOOTHING_STEP * np.tanh([process.slope_by(each, alpha, variance) / 2 for each in parts])
        )
    means, deviations = process.mean_and_deviation(X, alpha)
    if shared:  # the level is then as unsure as a few seeds' mean, so it is estimated, as in ordinary kriging
        shares = process.solve(np.ones((len(y), 1)))
        unpinned = 1 - process.mean(X, shares)
        means += unpinned * np.vdot(shares, Y) / shares.sum()
        deviations = np.hypot(deviations, unpinned[:, 0] / np.sqrt(shares.sum()))
    return _Fit(means[:, 0] + y.mean(), np.sqrt(variance) * deviations, process.log_likelihood(variance[0]))
