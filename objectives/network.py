"""A feed-forward network is held as a flat vector of weights, and can be trained in three ways.

Evolving the weights is the papers' way: minimise a `NetworkError` over its `space`.
"""

import itertools
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from distevo import Real

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Network:
    """A `Network` is a shape of layers, of which the hidden ones are tanh and the last is linear.

    In a vector of weights, each layer stores its matrix by rows, and then its biases.
    """

    layers: Sequence[int]

    def __post_init__(self) -> None:
        if len(self.layers) < 2 or min(self.layers) < 1:
            raise ValueError(f"layers must be two or more positive sizes, such as (4, 10, 4), not {self.layers}")

    @property
    def size(self) -> int:
        """Return the number of weights, including the biases."""
        return sum((inputs + 1) * outputs for inputs, outputs in itertools.pairwise(self.layers))

    def split(self, weights: Array) -> list[Array]:
        """Return a view of each layer's weights as a matrix, whose last row holds the biases."""
        layers, start = [], 0
        for inputs, outputs in itertools.pairwise(self.layers):
            layers.append(weights[start : (start := start + (inputs + 1) * outputs)].reshape(inputs + 1, outputs))
        return layers

    def small_weights(self, seed: int = 0) -> Array:
        """Return random weights that are small enough for no unit to start saturated."""
        weights = np.random.default_rng(seed).normal(0, 0.5, self.size)
        for layer in self.split(weights):
            layer /= np.sqrt(len(layer))
        return weights

    def activations(self, weights: Array, inputs: Array) -> list[Array]:
        """Return the values of every layer, from the inputs to the outputs."""
        *hidden, last = self.split(weights)
        values = [inputs]
        for layer in hidden:
            values.append(np.tanh(values[-1] @ layer[:-1] + layer[-1]))
        return [*values, values[-1] @ last[:-1] + last[-1]]

    def predict(self, weights: Array, inputs: Array) -> Array:
        """Return the network's outputs for each row of inputs."""
        return self.activations(weights, inputs)[-1]

    def backward(self, weights: Array, values: list[Array], sensitivity: Array) -> Iterator[tuple[Array, Array]]:
        """Backpropagate the outputs' `sensitivity` through the activations `values`, from the last layer to the first.

        For each layer, yield its inputs with a column of ones, and its outputs' sensitivity.
        """
        for layer, inputs in zip(self.split(weights)[::-1], values[-2::-1], strict=True):
            yield np.column_stack([inputs, np.ones(len(inputs))]), sensitivity
            sensitivity = (sensitivity @ layer[:-1].T) * (1 - inputs**2)


def jacobian(network: Network, weights: Array, values: list[Array]) -> Array:
    """Return the outputs' derivatives by the weights, as (outputs, samples, weights), from the activations."""
    count, outputs = values[-1].shape
    each_output = np.broadcast_to(np.eye(outputs)[:, None], (outputs, count, outputs))
    blocks = [
        (inputs[:, :, None] * sensitivity[:, :, None]).reshape(outputs, count, -1)
        for inputs, sensitivity in network.backward(weights, values, each_output)
    ]
    return np.concatenate(blocks[::-1], axis=2)


@dataclass(frozen=True, eq=False)
class NetworkError:
    """A `NetworkError` is an objective of a network's weights: the mean over samples of the summed squared errors.

    This is Fan and Lampinen's equation 7.
    """

    network: Network
    inputs: Array
    targets: Array

    def __post_init__(self) -> None:
        rows, layers = len(self.inputs), self.network.layers
        if (self.inputs.shape, self.targets.shape) != ((rows, layers[0]), (rows, layers[-1])):
            raise ValueError(f"inputs {self.inputs.shape} and targets {self.targets.shape} do not fit {layers}")

    def __call__(self, weights: Array) -> float:
        """Return the error of the network with these weights."""
        errors = (self.network.predict(weights, self.inputs) - self.targets).ravel()
        return float(errors @ errors) / len(self.inputs)

    @property
    def space(self) -> list[Real]:
        """Return an unbounded variable for each weight, which starts between -1 and 1."""
        return [Real(-1, 1, bounded=False)] * self.network.size

    def gradient(self, weights: Array) -> Array:
        """Return the error's gradient by the weights, found by backpropagation."""
        values = self.network.activations(weights, self.inputs)
        steps = self.network.backward(weights, values, 2 * (values[-1] - self.targets) / len(self.inputs))
        return np.concatenate([(inputs.T @ sensitivity).ravel() for inputs, sensitivity in steps][::-1])


def xor() -> NetworkError:
    """Return the XOR problem on Fan and Lampinen's 2-2-2-1 network, with their targets: 1 where the inputs agree."""
    inputs = np.array([[1.0, 1], [0, 0], [1, 0], [0, 1]])
    return NetworkError(Network((2, 2, 2, 1)), inputs, np.array([[1.0], [1], [0], [0]]))


def backpropagate(error: NetworkError, cpu_limit: float, rate: float = 0.05, seed: int = 0) -> Array:
    """Return weights trained for `cpu_limit` seconds by the papers' baseline, gradient descent on all samples."""
    weights = np.random.default_rng(seed).uniform(-1, 1, error.network.size)
    until = time.process_time() + cpu_limit
    while time.process_time() < until:
        weights -= rate * error.gradient(weights)
    return weights


def levenberg_marquardt(error: NetworkError, penalty: float, steps: int, start: Array | None = None) -> Array:
    """Return weights that minimise the error plus `penalty` times their squares. It suits up to a few thousand."""
    network = error.network
    weights = network.small_weights() if start is None else start

    def loss(weights: Array) -> float:
        return error(weights) + penalty * float(weights @ weights)

    damping, current = 0.1, loss(weights)
    for _ in range(steps):
        curvature, slope = _normal_equations(error, weights)
        while damping < 1e6:
            _, step, singular = linalg.lapack.dposv(
                curvature + (penalty + damping) * np.eye(network.size), slope + penalty * weights, overwrite_a=True
            )
            if not singular and (tried := loss(weights - step)) < current:
                break
            damping *= 4
        else:
            break
        weights, current, damping = weights - step, tried, max(damping / 3, 1e-12)
    return weights


def _normal_equations(error: NetworkError, weights: Array, chunk: int = 1000) -> tuple[Array, Array]:
    """Return J'J and J'r as means over the samples, which are taken a chunk at a time."""
    network = error.network
    curvature, slope = np.zeros((network.size,) * 2), np.zeros(network.size)
    for start in range(0, len(error.inputs), chunk):
        values = network.activations(weights, error.inputs[start : start + chunk])
        derivatives = jacobian(network, weights, values).reshape(-1, network.size)
        curvature += derivatives.T @ derivatives
        slope += (values[-1] - error.targets[start : start + chunk]).T.ravel() @ derivatives
    return curvature / len(error.inputs), slope / len(error.inputs)
