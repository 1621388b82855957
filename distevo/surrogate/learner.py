"""What is carried from one fit of a local model to the next: the metric, and the kernel's hyperparameters."""

from typing import Any

import numpy as np

from distevo import tuning
from distevo.support.arrays import Array
from distevo.surrogate.gaussian_process import first_theta, next_theta
from distevo.surrogate.local_model import LocalModel
from distevo.surrogate.metric import Metric


class Learner:
    """Each fit takes one step up the likelihood. The notation is that of local_model.py."""

    def __init__(self, steps: Array, theta: Array, learns_noise: bool) -> None:
        """`steps` lie between the neighbouring values of discrete features."""
        self.metric, self._theta, self._learns_noise = Metric(steps), theta, learns_noise

    def fit(self, features: Array, values: Array, constraints: Array, centre: Array, A: Array) -> LocalModel:
        """A is the metric's latest transform."""
        model = LocalModel(features, values, constraints, centre, A, self._theta)
        gradient = model.likelihood_gradient()
        self.metric.learn(A, gradient.by_metric)
        self._theta = next_theta(self._theta, gradient.by_theta, self._learns_noise, tuning.HYPERPARAMETER_STEP)
        return model

    def expect_noise(self, noisy: bool) -> None:
        self._theta, self._learns_noise = first_theta(noisy), noisy

    def save(self) -> dict[str, Any]:
        return {"metric": self.metric.save(), "settings": self._theta.tolist()}

    def restore(self, saved: dict[str, Any]) -> None:
        self.metric.restore(saved["metric"])
        self._theta = np.array(saved["settings"], dtype=float).reshape(3)
