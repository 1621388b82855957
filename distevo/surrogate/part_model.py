"""A model of one part of a design, such as a load case, which draws on the parts that are known more often.

Each of its readings is a linear function of the same reading in those parents, plus a Gaussian process:

    y(x) = slopes . parents(x) + level + rest(x)

With a coarse mesh for the one parent, that is the model of Kennedy and O'Hagan, "Predicting the Output from a Complex
Computer Code When Fast Approximations Are Available". Notation, for n results of m readings, and k parents:

    Y        (n, m)     the readings
    parents  (n, m, k)  those of the parents, measured or predicted. Until the data say otherwise, Y follows the first
"""

import numpy as np
from numpy.random import Generator

from distevo import tuning
from distevo.support.arrays import Array, Mask
from distevo.surrogate.gaussian_process import GaussianProcess, next_theta
from distevo.surrogate.numerics import squared_norms

TINY = 1e-300


class PartModel:
    """A `PartModel` fits each reading either as it is or flattened by arcsinh, whichever is likelier."""

    def __init__(self, places: Array, Y: Array, parents: Array, theta: Array, narrowest: float) -> None:
        """`places` are features, measured from where the model should be best. Its lengths follow their spread."""
        self._scale = max(np.sqrt(np.median(squared_norms(places))), narrowest) if len(Y) > 2 else 1.0
        self._process = GaussianProcess(places / self._scale, theta)
        self._theta, sizes = theta, np.abs(Y)
        self._bend = tuning.PART_BEND * np.median(sizes, axis=0) + 1e-9 * sizes.max(axis=0) + TINY
        likelihoods = []
        self._is_flattened: Mask
        for is_flattened in (False, True):
            self._is_flattened = np.full(Y.shape[1], is_flattened)
            self._fit(Y, parents)
            stretch = np.log(np.hypot(Y, self._bend)).sum(axis=0) * is_flattened
            likelihoods.append(-len(Y) / 2 * np.log(self._variances + TINY) - stretch)
        self._is_flattened = (likelihoods[1] > likelihoods[0]) & (len(Y) >= tuning.FEWEST_TO_FLATTEN)
        self._fit(Y, parents)

    @property
    def unexplained(self) -> Array:
        """Return the share of each reading's variance that is left once the parents are known."""
        return np.asarray(np.minimum(1, self._variances / (self._variances_alone + TINY)))

    def next_theta(self) -> Array:
        """Return the hyperparameters for the next fit, which are one step up the likelihood."""
        varies = self._variances > 1e-20 * self._variances_alone + TINY
        if len(self._alpha) < tuning.FEWEST_TO_FLATTEN or not varies.any():
            return self._theta
        gradient = self._process.likelihood_gradient(self._alpha[:, varies], self._variances[varies], full=False)
        return next_theta(self._theta, gradient.by_theta, True, tuning.HYPERPARAMETER_STEP)

    def predict(self, places: Array, parents: Array, errors: Array | float = 0.0) -> Array:
        """Return the readings (..., q, m) for parents (..., q, m, k). With `errors` added, they are samples."""
        rest = self._process.mean(places / self._scale, self._alpha).clip(*self._rest_range)
        warped = (self._warped(parents) * self._slopes).sum(axis=-1) + self._level + rest + errors
        return np.asarray(np.where(self._is_flattened, self._bend * np.sinh(warped.clip(-50, 50)), warped))

    def errors(self, places: Array, count: int, rng: Generator) -> Array:
        """Return `count` draws (count, q, m) of its errors, alike between near places and between related readings."""
        values, vectors = np.linalg.eigh(self._process.covariance(places / self._scale))
        n, rank = len(self._whitened), tuning.ERROR_RANK
        shapes = rng.normal(size=(rank, n)) @ self._whitened / np.sqrt(self._variances + TINY)
        shapes += rng.normal(size=shapes.shape)
        shapes *= np.sqrt(self._doubts) / np.linalg.norm(shapes, axis=0)
        draws = rng.normal(size=((count + 1) // 2, len(places), rank))
        errors = vectors * np.sqrt(values.clip(0)) @ np.concatenate([draws, -draws])[:count] @ shapes
        return np.asarray(errors.clip(-self._most_error, self._most_error))

    def _warped(self, parents: Array) -> Array:
        return np.where(self._is_flattened[:, None], np.arcsinh(parents / self._bend[:, None]), parents)

    def _fit(self, Y: Array, parents: Array) -> None:
        """Find the level and the slopes by generalised least squares, with the slopes drawn towards their prior."""
        (n, _, k), process = parents.shape, self._process
        columns = self._warped(np.concatenate([Y[..., None], parents], axis=-1))
        ones, whitened = (
            process.whiten(np.ones(n)),
            process.whiten(columns.reshape(n, columns.size // n)).reshape(columns.shape),
        )
        means = np.tensordot(ones, whitened, 1) / (ones @ ones)
        whitened -= ones[:, None, None] * means
        y, F, prior = whitened[..., 0], whitened[..., 1:], np.eye(1, k)[0]
        normal = np.einsum("nmi,nmj->mij", F, F)
        ridge = tuning.SLOPE_PRIOR / n**2 * np.einsum("mii->mi", normal)[:, None] * np.eye(k) + TINY * np.eye(k)
        pulls = np.einsum("nmi,nm->mi", F, y - F @ prior)[..., None]
        self._slopes = prior + np.linalg.solve(normal + ridge, pulls)[..., 0]
        self._level = means[:, 0] - (means[:, 1:] * self._slopes).sum(axis=1)
        self._whitened = y - (F * self._slopes).sum(axis=-1)
        rest = columns[..., 0] - (columns[..., 1:] * self._slopes).sum(axis=-1) - self._level
        self._alpha = process.solve(rest)

        self._variances_alone = (y**2).sum(axis=0) / max(1, n - 1)
        self._variances = (self._whitened**2).sum(axis=0) / max(0.5, n - 1 - k)
        # A few results can fit by chance, so a share of the readings' own size stays in doubt at first.
        size = np.abs(columns[..., 0] - columns[..., 1]).max(axis=0) if k else np.abs(columns[..., 0]).max(axis=0)
        self._doubts = self._variances + (tuning.FIRST_DOUBT * size / n**2) ** 2
        reach = np.ptp(rest, axis=0)
        self._rest_range = rest.min(axis=0) - reach, rest.max(axis=0) + reach
        self._most_error = 2 * reach + 3 * np.sqrt(self._doubts - self._variances)
