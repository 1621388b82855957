"""Kernels are fitted by ridge regression, with the ridge that has the least leave-one-out error.

The kernel is written as `features` (samples, rank) whose columns are orthogonal, with squared lengths `spectrum`.
A ridge then gives H = features diag(1 / (spectrum + ridge)) features', so that all ridges are tried at once.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from objectives.network import Array
from objectives.probe.fitting.leaving_out import Influence, blocks, left_out
from objectives.probe.fitting.samples import Samples
from objectives.probe.model import Kernel, matern

MOST_CENTRES = 2500
RIDGES = np.logspace(-13, -1, 25)  # as shares of the greatest eigenvalue. Less would let rounding into predictions
HIGHEST_POWER = 3  # of the speed. A freer fit would learn the tunnel's few settings, and fail between them
FEWER_PER_POWER = 3  # each power has a third of the features of the one before: the speed's effect is smooth


@dataclass(frozen=True)
class KernelDesign:
    """A `KernelDesign` holds the hyperparameters of a kernel ridge regression."""

    smoothness: float = 2.5
    length: float = 8.0  # in standard deviations of a typical input
    scaling: float = 0.0  # 0 leaves the inputs as they are, and 1 standardises each
    whitening: float = 0.0  # 0 leaves their principal axes as they are, and 1 makes them equally long
    speed: float = 0.0  # how much the speed is expected to matter

    def fit(self, samples: Samples, targets: Array, influence: Influence | None = None) -> tuple[Kernel, Array]:
        """Return the kernel and its leave-one-out errors. For a network's residuals, give its `influence` too."""
        metric = self._metric(samples)
        points = samples.inputs @ metric
        centres = points[_far_apart(points, centres_for(samples))]
        features, spectrum, to_weights = self._features(samples, points, centres)

        shrinkage = 1 / (spectrum[:, None] + RIDGES * spectrum.max())  # (rank, ridges)
        errors = _errors(features, shrinkage, targets, samples.groups, influence)
        pitch, yaw, total, static = np.mean(errors**2, axis=0).T
        best = [(pitch + yaw).argmin(), (pitch + yaw).argmin(), total.argmin(), static.argmin()]
        weights = to_weights @ (shrinkage[:, best] * (features.T @ targets))
        return Kernel(self.smoothness, metric, centres, weights, np.zeros(4)), errors[:, best, range(4)]

    def _metric(self, samples: Samples) -> Array:
        inputs, scales = samples.inputs, samples.input_scales[1] ** (1 - self.scaling)
        _, lengths, axes = np.linalg.svd(inputs * scales, full_matrices=False)
        is_real = lengths > 1e-6 * lengths[0]  # the "spread" coefficients sum to zero
        metric = scales[:, None] * axes[is_real].T * lengths[is_real] ** -self.whitening
        same_size = np.linalg.norm(inputs) / np.linalg.norm(inputs @ metric)
        return np.asarray(metric * same_size * np.sqrt(2 * self.smoothness) / self.length)

    def _features(self, samples: Samples, points: Array, centres: Array) -> tuple[Array, Array, Array]:
        """Return the features, their spectrum, and the map (powers, centres, rank) from coefficients to weights."""
        spectrum, vectors = _eigen(matern(centres, centres, self.smoothness))
        to_weights = vectors / np.sqrt(spectrum)
        if len(centres) == len(points) and not self.speed:
            return vectors * np.sqrt(spectrum), spectrum, to_weights[None]

        steady = matern(points, centres, self.smoothness) @ to_weights
        powers = range(min(len(samples.dynamic_pressures), HIGHEST_POWER + 1) if self.speed else 1)
        ranks = [len(spectrum) // FEWER_PER_POWER**power for power in powers]
        features = np.hstack([steady[:, : ranks[p]] * (self.speed * samples.speed[:, None]) ** p for p in powers])
        spectrum, vectors = _eigen(features.T @ features)
        parts = np.split(vectors, np.cumsum(ranks)[:-1])
        maps = [self.speed**p * to_weights[:, : ranks[p]] @ parts[p] for p in powers]
        return features @ vectors, spectrum, np.array(maps)


def centres_for(samples: Samples) -> int:
    """Return the number of centres that a kernel gets: one for each angle, up to a limit."""
    return min(int(samples.groups.max()) + 1, MOST_CENTRES)


def textbook_fit(samples: Samples) -> tuple[KernelDesign, Kernel, Array]:
    """Fit a Matérn 5/2 kernel, and return its design, the kernel and its leave-one-out errors.

    Its length is doubled or halved for as long as the angles' error falls.
    """

    @cache
    def fit(length: float) -> tuple[Kernel, Array]:
        return KernelDesign(length=length).fit(samples, samples.targets)

    def error(length: float) -> float:
        return float(np.mean((fit(length)[1] * samples.target_scales[1])[:, :2] ** 2))

    length = KernelDesign().length
    for step in (2, 1 / 2):
        while error(length * step) < 0.998 * error(length):
            length *= step
    return KernelDesign(length=length), *fit(length)


def _errors(
    features: Array, shrinkage: Array, targets: Array, groups: NDArray[np.intp], influence: Influence | None
) -> Array:
    """Return the leave-one-out errors with each ridge, as (samples, ridges, 4)."""
    residuals = np.empty((len(targets), shrinkage.shape[1], 4))
    for output, target in enumerate(targets.T):
        projections = target @ features
        if influence:  # each sample sees the residuals of the network that was trained without it
            target = target + np.sum(influence.factors[output] * influence.shifts, axis=1)
            projections = projections + influence.shifts @ (influence.factors[output].T @ features)
        residuals[:, :, output] = target[:, None] - (features * projections) @ shrinkage

    errors = np.empty_like(residuals)
    for rows in blocks(groups):
        hat = np.array([[(features[a] * features[b]) @ shrinkage for b in rows.T] for a in rows.T])
        errors[rows] = left_out(hat.transpose(2, 3, 0, 1), residuals[rows].swapaxes(1, 2)).swapaxes(1, 2)
    return errors


def _eigen(gram: Array) -> tuple[Array, Array]:
    """Return the eigenvalues and eigenvectors, the greatest first, without those that are lost in rounding."""
    values, vectors = linalg.eigh(gram, driver="evd", overwrite_a=True)
    kept = np.flatnonzero(values > 1e-16 * values[-1])[::-1]
    return values[kept], vectors[:, kept]


def _far_apart(points: Array, count: int) -> list[int]:
    """Return the rows of `count` points, each the farthest from those before it, or all rows if there are no more."""
    if count >= len(points):
        return list(range(len(points)))
    chosen, distance = [0], np.full(len(points), np.inf)
    while len(chosen) < count:
        distance = np.minimum(distance, np.sum((points - points[chosen[-1]]) ** 2, axis=1))
        chosen.append(int(distance.argmax()))
    return chosen
