"""The process against the textbook's formulas, written out the slow way."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.spatial.distance import cdist

from distevo.surrogate.gaussian_process import GaussianProcess

RNG = np.random.default_rng(0)
X, POINTS = RNG.normal(size=(30, 3)) / 2, RNG.normal(size=(4, 3)) / 2
Y = np.column_stack([np.sin(3 * X).sum(axis=1), 50 * X[:, 0] * np.abs(X[:, 1])])
THETA = np.log([1.5, 0.7, 0.02])


def kernel(A, B, theta=THETA, stretch=(0, 0)):
    """`stretch` has the logarithm of the metric in the Matern part, and of that in the quadratic."""
    length, w, _ = np.exp(theta)
    matern, quadratic = (expm(np.zeros((3, 3)) + log_metric / 2) for log_metric in stretch)
    r = np.sqrt(5) * cdist(A @ matern, B @ matern) / length
    return (1 + r + r**2 / 3) * np.exp(-r) + w * (1 + (A @ quadratic) @ (B @ quadratic).T) ** 2


def covariance(X, theta=THETA, stretch=(0, 0)):
    return kernel(X, X, theta, stretch) + np.exp(theta[2]) * np.eye(len(X))


def log_likelihood(theta=THETA, stretch=(0, 0)):
    """The mean over the columns, each at its likeliest variance."""
    K = covariance(X, theta, stretch)
    return -(np.linalg.slogdet(K)[1] + len(X) * np.log((Y * np.linalg.solve(K, Y)).sum(axis=0)).mean()) / 2


def derivative(function, direction, step=1e-5):
    return (function(step * direction) - function(-step * direction)) / (2 * step)


def gradient(**options):
    process = GaussianProcess(X, THETA)
    alpha = process.solve(Y)
    return process.likelihood_gradient(alpha, (alpha * Y).mean(axis=0), **options)


def test_the_gradient_by_the_hyperparameters_agrees_with_differences():
    differences = [derivative(lambda step: log_likelihood(THETA + step), axis) for axis in np.eye(3)]
    assert gradient(full=True).by_theta == pytest.approx(differences, rel=1e-6)


@pytest.mark.parametrize("emphasis", [1, 2])
def test_the_gradient_by_the_metric_agrees_with_differences(emphasis):
    def entry(i, j):
        direction = np.outer(np.eye(3)[i], np.eye(3)[j])
        return derivative(lambda step: log_likelihood(stretch=(emphasis * step, step)), (direction + direction.T) / 2)

    differences = np.array([[entry(i, j) for j in range(3)] for i in range(3)])
    assert gradient(full=True, matern_emphasis=emphasis).by_metric == pytest.approx(differences, rel=1e-5)
    assert gradient(full=False, matern_emphasis=emphasis).by_metric == pytest.approx(np.diag(differences), rel=1e-5)


def test_the_posterior_is_the_textbooks():
    process, cross = GaussianProcess(X, THETA), kernel(POINTS, X)
    mean, deviation = process.mean_and_deviation(POINTS, process.solve(Y))
    assert mean == pytest.approx(cross @ np.linalg.solve(covariance(X), Y))
    assert deviation**2 == pytest.approx(
        np.diag(kernel(POINTS, POINTS) - cross @ np.linalg.solve(covariance(X), cross.T))
    )


def test_the_gradient_of_the_mean_agrees_with_differences():
    process = GaussianProcess(X, THETA)
    alpha = process.solve(Y)
    differences = [derivative(lambda step: process.mean(POINTS[:1] + step, alpha)[0], axis) for axis in np.eye(3)]
    assert process.mean_and_gradient(POINTS[0], alpha)[1] == pytest.approx(np.transpose(differences), rel=1e-6)


def test_a_leave_one_out_error_is_that_of_a_fit_without_the_point():
    process = GaussianProcess(X, THETA)
    without_first = kernel(X[:1], X[1:]) @ np.linalg.solve(covariance(X[1:]), Y[1:])
    assert process.leave_one_out_errors(process.solve(Y))[0] == pytest.approx(Y[0] - without_first[0])
