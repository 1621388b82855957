"""From a reading's coefficients to those of the flow: the mean of some networks, plus some kernel expansions."""

from dataclasses import dataclass

import numpy as np

from objectives.network import Array, Network

# A Matérn kernel is exp(-r) times a polynomial in r. Its coefficients by smoothness, the highest power first:
MATERN = {1.5: (1, 1), 2.5: (1 / 3, 1, 1), 3.5: (1 / 15, 2 / 5, 1, 1)}
CACHED_ENTRIES = 40_000  # of a kernel matrix: in pieces of this size it is three times as fast


def matern(points: Array, centres: Array, smoothness: float) -> Array:
    """(points, centres). Their coordinates hold the length scale."""
    distance = points @ (-2 * centres.T)
    distance += np.sum(points**2, axis=1, keepdims=True)
    distance += np.sum(centres**2, axis=1)
    np.sqrt(np.abs(distance, out=distance), out=distance)
    highest, *middle, constant = MATERN[smoothness]
    values = highest * distance
    for coefficient in middle:
        values += coefficient
        values *= distance
    values += constant
    values *= np.exp(np.negative(distance, out=distance), out=distance)
    return values


@dataclass(frozen=True, eq=False)
class Kernel:
    """offset + sum over p of speed^p matern(inputs @ metric, centres) @ weights[p]"""

    smoothness: float
    metric: Array  # (inputs, axes)
    centres: Array  # (centres, axes)
    weights: Array  # (powers of the speed, centres, 4)
    offset: Array  # (4,)

    def predict(self, inputs: Array, speed: Array) -> Array:
        pieces = np.array_split(inputs @ self.metric, 1 + len(inputs) * len(self.centres) // CACHED_ENTRIES)
        terms = np.concatenate([matern(piece, self.centres, self.smoothness) @ self.weights for piece in pieces], 1)
        return self.offset + sum(speed[:, None] ** power * term for power, term in enumerate(terms))


@dataclass(frozen=True, eq=False)
class Model:
    networks: list[tuple[Network, Array]]
    kernels: list[Kernel]

    def predict(self, inputs: Array, speed: Array) -> Array:
        """`speed` runs from -1 to 1 over the calibration."""
        outputs = [network.predict(weights, inputs) for network, weights in self.networks]
        mean = np.mean(outputs, axis=0) if outputs else np.zeros((len(inputs), 4))
        return mean + sum(kernel.predict(inputs, speed) for kernel in self.kernels)
