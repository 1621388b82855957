"""A model maps a reading's coefficients to those of the flow."""

from dataclasses import dataclass

import numpy as np

from objectives.network import Array, Network

# A Matérn kernel is exp(-r) times a polynomial in r. Its coefficients by smoothness, the highest power first:
MATERN = {1.5: (1, 1), 2.5: (1 / 3, 1, 1), 3.5: (1 / 15, 2 / 5, 1, 1)}
CACHED_ENTRIES = 60_000  # of a kernel matrix, which is made in pieces that fit the cache


def matern(points: Array, centres: Array, smoothness: float) -> Array:
    """Return the Matérn kernel as (points, centres). The coordinates are already divided by the length scale."""
    return _of_squares(np.matmul(*_factors(points, centres)), smoothness)


def _factors(points: Array, centres: Array) -> tuple[Array, Array]:
    """Return two matrices whose product is the squared distances."""
    left = np.column_stack([points, np.sum(points**2, axis=1), np.ones(len(points))])
    return left, np.vstack([-2 * centres.T, np.ones(len(centres)), np.sum(centres**2, axis=1)])


def _of_squares(squares: Array, smoothness: float) -> Array:
    """Return the kernel from squared distances.

    It overwrites them, since applying a calibration spends its time here.
    """
    distance = np.sqrt(np.abs(squares, out=squares), out=squares)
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
    """A `Kernel` predicts offset + the sum over p of speed^p matern(inputs @ metric, centres) @ weights[p]."""

    smoothness: float
    metric: Array  # (inputs, axes)
    centres: Array  # (centres, axes)
    weights: Array  # (powers of the speed, centres, 4)
    offset: Array  # (4,)

    def predict(self, inputs: Array, speed: Array) -> Array:
        left, right = _factors(inputs @ self.metric, self.centres)
        pieces = np.array_split(left, 1 + len(left) * len(self.centres) // CACHED_ENTRIES)
        terms = np.concatenate([_of_squares(piece @ right, self.smoothness) @ self.weights for piece in pieces], axis=1)
        return self.offset + sum(speed[:, None] ** power * term for power, term in enumerate(terms))


@dataclass(frozen=True, eq=False)
class Model:
    """A `Model` predicts the mean of its networks, plus the sum of its kernel expansions."""

    networks: list[tuple[Network, Array]]
    kernels: list[Kernel]

    def predict(self, inputs: Array, speed: Array) -> Array:
        """Return the four outputs for each row of inputs. `speed` runs from -1 to 1 over the calibration."""
        outputs = [network.predict(weights, inputs) for network, weights in self.networks]
        mean = np.mean(outputs, axis=0) if outputs else np.zeros((len(inputs), 4))
        return mean + sum(kernel.predict(inputs, speed) for kernel in self.kernels)
