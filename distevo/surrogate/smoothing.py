"""The best of noisy results, which is seldom the one with the best value.

A Gaussian process with a learnt noise is fitted round the better results. The winner is the one whose upper confidence
bound, mean + deviation, is least. The notation is that of gaussian_process.py.
"""

from contextlib import suppress

import numpy as np

from distevo import tuning
from distevo.problem.space import Space
from distevo.support.arrays import Array, Indices, Mask
from distevo.surrogate.features import Features
from distevo.surrogate.gaussian_process import GaussianProcess, first_theta, next_theta
from distevo.surrogate.numerics import NUMERICAL_ERRORS

LEAST_SPREAD, FARTHEST = 1e-12, 1e6  # keep standardised features finite


def surest_minimum(space: Space, points: Array, values: Array, eligible: Mask) -> tuple[int, float]:
    """An eligible row of the points, and the estimate of its true value. With too little to go on, the least value."""
    ranking = values.argsort(kind="stable")
    if len(values) >= tuning.FEWEST_SMOOTHED:
        with suppress(*NUMERICAL_ERRORS), np.errstate(all="raise", under="ignore"):
            rows, X = _neighbourhood(Features(space)(points), ranking)
            mean_value = values[rows].mean()
            means, deviations = _posterior(X, Y=values[rows, None] - mean_value)
            chosen = np.where(eligible[rows], means + deviations, np.inf).argmin()
            if eligible[rows[chosen]]:
                return int(rows[chosen]), float(means[chosen] + mean_value)
    return int(ranking[0]), float(values[ranking[0]])


def _neighbourhood(features: Array, ranking: Indices) -> tuple[Indices, Array]:
    """Rows and their inputs. They are chosen by place and not by value, or the estimate would inherit the luck."""
    better = features[ranking[: min(tuning.MOST_SMOOTHED, len(ranking) // 2)]]
    standardised = (features - np.median(better, axis=0)) / (better.std(axis=0) + LEAST_SPREAD)
    distances = np.linalg.norm(np.clip(standardised, -FARTHEST, FARTHEST), axis=1)
    count = min(tuning.MOST_SMOOTHED, int(len(ranking) * tuning.SMOOTHED_SHARE))
    rows = distances.argsort(kind="stable")[:count]
    return rows, standardised[rows] / (np.median(distances[rows]) or 1)


def _posterior(X: Array, Y: Array) -> tuple[Array, Array]:
    """The mean and the standard deviation at X, once the hyperparameters are learnt."""
    theta = first_theta(noisy=True)
    for _ in range(tuning.SMOOTHING_FITS):
        process = GaussianProcess(X, theta)
        alpha = process.solve(Y)
        variance = (alpha * Y).mean(axis=0)
        gradient = process.likelihood_gradient(alpha, variance, full=False).by_theta
        theta = next_theta(theta, tuning.SMOOTHING_GAIN * gradient, noisy=True, largest_step=tuning.SMOOTHING_STEP)
    means, deviations = process.mean_and_deviation(X, alpha)
    return means[:, 0], np.sqrt(variance) * deviations
