"""This module trains a network, and finds how much each sample sways it."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from objectives.network import Array, Network, NetworkError, jacobian, levenberg_marquardt
from objectives.probe.fitting.leaving_out import Influence, blocks, left_out
from objectives.probe.fitting.samples import Samples

STEPS = 120


@dataclass(frozen=True)
class NetworkDesign:
    """A `NetworkDesign` holds the size of a network, and the settings that it is trained with."""

    layers: int
    weights: int
    penalty: float
    emphasis: float  # on the two pressures in training, where an angle has 1

    def network(self, samples: Samples) -> Network:
        """Return the widest network that has no more weights than the design allows."""
        inputs = samples.inputs.shape[1]
        widths = (Network((inputs, *[width] * self.layers, 4)) for width in range(self.weights, 1, -1))
        narrowest = Network((inputs, *[2] * self.layers, 4))
        return next((network for network in widths if network.size <= self.weights), narrowest)

    def train(self, samples: Samples, seed: int) -> Array:
        network = self.network(samples)
        error = NetworkError(network, samples.inputs, samples.targets * self._emphases)
        weights = levenberg_marquardt(error, self.penalty, STEPS, network.small_weights(seed))
        network.split(weights)[-1][:] /= self._emphases
        return weights

    def validate(self, samples: Samples, weights: Array) -> tuple[Array, Influence]:
        """Return a trained network's leave-one-out errors, and what leaving out does to its other residuals."""
        network, emphases = self.network(samples), self._emphases
        network.split(weights := weights.copy())[-1][:] *= emphases
        values = network.activations(weights, samples.inputs)
        residuals = samples.targets * emphases - values[-1]

        derivatives = jacobian(network, weights, values).reshape(-1, network.size)
        curvature = derivatives.T @ derivatives + len(residuals) * self.penalty * np.eye(network.size)
        factors = linalg.solve_triangular(linalg.cholesky(curvature, lower=True), derivatives.T, lower=True).T
        factors = factors.reshape(4, len(residuals), network.size)

        errors, shifts = np.empty_like(residuals), np.empty(factors.shape[1:])
        for rows in blocks(samples.groups):
            theirs = np.moveaxis(factors[:, rows], 0, 2).reshape(len(rows), -1, network.size)
            found = left_out(theirs @ theirs.mT, residuals[rows].reshape(len(rows), -1, 1))
            errors[rows], shifts[rows] = found.reshape(*rows.shape, 4), found.mT @ theirs
        return errors / emphases, Influence(factors / emphases[:, None, None], shifts)

    @property
    def _emphases(self) -> Array:
        return np.array([1, 1, self.emphasis, self.emphasis])
