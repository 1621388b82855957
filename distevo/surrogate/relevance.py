"""A model of a whole space learns how much each variable matters, as a length scale of its own.

It is the process of gaussian_process.py. Its parameters are theta, and then the logarithm of each variable's weight in
the metric. The one-hot features of a choice share a weight.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from distevo import tuning
from distevo.support.arrays import Array, Indices
from distevo.surrogate.gaussian_process import GaussianProcess


class Prior(NamedTuple):
    """A `Prior` is normal in the parameters. It keeps the variables' lengths alike, unless the data show otherwise."""

    start: tuple[float, ...]  # the length, the quadratic's weight and the noise variance
    deviations: tuple[float, ...]  # of their logarithms, and then of a variable's weight
    sparsity: float = 0.0  # a further cost for each unit of inverse length, which expects few variables to matter


class Relevance(NamedTuple):
    """A `Relevance` holds the most probable parameters."""

    theta: Array
    scales: Array  # by which to multiply each feature
    log_posterior: float

    def process(self, X: Array) -> GaussianProcess:
        return GaussianProcess(X * self.scales, self.theta)


def most_probable(X: Array, targets: Array, variables: Indices, prior: Prior, steps: int) -> Relevance:
    """Return the parameters after up to `steps` fits. `variables` says which one each feature belongs to.

    The targets may have several columns, which share them.
    """
    Y, d = (targets - targets.mean(axis=0)).reshape(len(X), -1), variables.max() + 1
    start = np.concatenate([np.log(prior.start), np.zeros(d)])
    variances = np.concatenate([prior.deviations[:3], np.full(d, prior.deviations[3])]) ** 2

    def scales(parameters: Array) -> Array:
        """At the start, a corner of the cube is at distance 1 in any dimension."""
        return np.asarray(np.exp(parameters[3:] / 2)[variables] / np.sqrt(d))

    def cost(parameters: Array) -> tuple[float, Array]:
        process = GaussianProcess(X * scales(parameters), parameters[:3])
        alpha = process.solve(Y)
        variance = (alpha * Y).mean(axis=0)
        by_metric, by_theta = process.likelihood_gradient(alpha, variance, full=False)
        pull, penalties = (parameters - start) / variances, prior.sparsity * np.exp(parameters[3:] / 2)
        log_posterior = (
            process.log_likelihood(np.exp(np.log(variance).mean())) - pull @ (parameters - start) / 2 - penalties.sum()
        )
        gradient = np.concatenate([by_theta, np.bincount(variables, by_metric) - penalties / 2]) - pull
        return -log_posterior / len(X), -gradient / len(X)

    if not Y.any():
        return Relevance(start[:3], scales(start), 0.0)
    bounds = np.log([*tuning.SURFACE_BOUNDS[:3], *[tuning.SURFACE_BOUNDS[3]] * d])
    options = {"maxfun": steps, "maxiter": steps, "ftol": tuning.SURFACE_TOLERANCE}
    found = minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return Relevance(found.x[:3], scales(found.x), -found.fun * len(X))
