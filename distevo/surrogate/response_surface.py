"""A response surface models one output over a whole space, and finds its own error by cross-validation.

It is the process of relevance.py, of the output y or of its logarithm. X holds the features as rows.

A search leaves crowds, in which any model predicts a point from its neighbours. So a crowd is left out whole, and
counts once: the error is that at a new design, and not at one more point of the crowd.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from distevo import tuning
from distevo.support.arrays import Array, Indices, Mask
from distevo.surrogate.gaussian_process import GaussianProcess
from distevo.surrogate.numerics import one_thread, squared_norms
from distevo.surrogate.relevance import Prior, Relevance, most_probable

TINY = 1e-300
PREDICTED_AT_ONCE = 2000


class Sample:
    """A `Sample` picks rows that are spread over the points, and few enough to fit. Later rows are nearer to earlier.

    The parameters are learnt from the first `learnt` rows, and the first `distinct` are in no crowd together.
    """

    def __init__(self, X: Array, first: int) -> None:
        rng = np.random.default_rng(0)
        rows = np.arange(len(X))
        if len(X) > tuning.SURFACE_CANDIDATES:
            rows = np.append(rng.choice(len(X), tuning.SURFACE_CANDIDATES, replace=False), first)
        order, spacings = _farthest_first(X[rows], int(np.argmax(rows == first)), tuning.SURFACE_POINTS)
        self._axes = np.hstack([np.eye(X.shape[1]), _thin_directions(X[rows])])
        along = X @ self._axes
        self._low, self._high = along.min(axis=0), along.max(axis=0)
        anywhere = rng.uniform(X.min(axis=0), X.max(axis=0), (tuning.SURFACE_PROBES, X.shape[1]))
        usual_gap = np.median(cdist(anywhere, X[rows[order]]).min(axis=1))

        def further_apart_than(share: float) -> int:
            return max(min(2, len(order)), int((spacings > share * usual_gap).sum()))

        self.rows = rows[order[: further_apart_than(tuning.FITTED_SPACING)]]
        self.X = X = X[self.rows]
        self.distinct = further_apart_than(tuning.CROWD_RADIUS)
        most = np.clip(tuning.LEARNT_PER_FEATURE * X.shape[1], *tuning.LEARNT_POINTS)
        self.learnt = min(int(most), further_apart_than(tuning.LEARNT_SPACING))
        self.crowds: Indices = cdist(X, X[: self.distinct]).argmin(axis=1)  # each is known by its first row

        spread = X[: max(self.distinct, tuning.FEWEST_TRUSTED)]  # two crowds do not vouch for all between them
        to_neighbours = np.sort(cdist(spread, spread), axis=1)[:, min(1, len(spread) - 1)]
        self._usual_reach = np.quantile(to_neighbours, tuning.REACH_QUANTILE, method="lower")

    def is_far(self, X: Array) -> Mask:
        """Mark the rows beyond the data's range, or well further from the data than cross-validation has looked."""
        margin = tuning.RANGE_MARGIN * (self._high - self._low) + tuning.LEAST_MARGIN
        along = X @ self._axes
        is_beyond = ~((self._low - margin <= along) & (along <= self._high + margin)).all(axis=1)
        gaps = np.concatenate([cdist(block, self.X).min(axis=1) for block in _blocks(X)])
        return np.asarray(is_beyond | (gaps > tuning.REACH * self._usual_reach + 1e-9))


class Warp(NamedTuple):
    """A `Warp` turns an output into the process's target and back, by scaling it and perhaps taking its logarithm."""

    unit: float
    is_log: bool

    def __call__(self, y: Array) -> Array:
        return np.log(np.maximum(y / self.unit, TINY)) if self.is_log else y / self.unit

    def inverse(self, targets: Array) -> Array:
        return self.unit * (np.exp(targets) if self.is_log else targets)


class ResponseSurface:
    """A `ResponseSurface` predicts one output, and knows how well it does so.

    `actual` and `held_out` have a value for each of the sample's distinct rows.
    """

    def __init__(self, sample: Sample, y: Array) -> None:
        self.sample, y = sample, y[sample.rows]
        self.actual = y[: sample.distinct]
        with one_thread(strict=False):
            self._fit = _Fit(sample.X, y, *_learnt(sample.X, y, sample.learnt))
            self.held_out = self._cross_validated(y)
            unit = np.abs(self.actual).max() or 1.0
            mean_square, variance = (
                np.mean((self.held_out / unit - self.actual / unit) ** 2),
                np.var(self.actual / unit),
            )
            self.error = float(unit * np.sqrt(mean_square))  # the root of the mean square
            self.explained = float(1 - mean_square / variance) if variance else 1.0  # of the variance

    @property
    def is_trusted(self) -> bool:
        has_enough = self.sample.distinct >= max(tuning.FEWEST_TRUSTED, self.sample.X.shape[1] + 2)
        return has_enough and self.explained >= tuning.LEAST_EXPLAINED

    def predict(self, X: Array) -> Array:
        with one_thread(strict=False):
            return np.concatenate(list(map(self._fit.predict, _blocks(X))))

    def _cross_validated(self, y: Array) -> Array:
        """Return the prediction of each distinct row when its fold is left out.

        With few points, the parameters have adapted to those that are left out, so each fold learns its own.
        """
        X, crowds, distinct = self.sample.X, self.sample.crowds, self.sample.distinct
        folds = np.random.default_rng(0).permutation(distinct) % tuning.FOLDS
        held_out = np.full(len(y), np.nan)
        for fold in np.unique(folds) if distinct > 1 else ():
            is_out = folds[crowds] == fold
            if distinct > tuning.MOST_RELEARNT:
                held_out[is_out] = self._fit.left_out(np.flatnonzero(is_out))
            else:
                kept = np.flatnonzero(~is_out)
                learnt = kept[kept < self.sample.learnt]
                relevance = _likeliest(X[learnt], self._fit.warp(y[learnt]))
                held_out[is_out] = _Fit(X[kept], y[kept], self._fit.warp, relevance).predict(X[is_out])
        return held_out[:distinct]


class _Fit:
    """A `_Fit` is the Gaussian process for one warp and one set of parameters."""

    def __init__(self, X: Array, y: Array, warp: Warp, relevance: Relevance) -> None:
        self.warp, self._targets = warp, warp(y)
        self._scales, self._mean = relevance.scales, self._targets.mean()
        self._process = GaussianProcess(X * self._scales, relevance.theta)
        self._alpha = self._process.solve(self._targets[:, None] - self._mean)

    def predict(self, X: Array) -> Array:
        return self._outputs(self._process.mean(X * self._scales, self._alpha)[:, 0] + self._mean)

    def left_out(self, rows: Indices) -> Array:
        return self._outputs(self._targets[rows] - self._process.left_out_errors(self._alpha, rows)[:, 0])

    def _outputs(self, targets: Array) -> Array:
        """Undo the warp. Far above what was seen, a logarithm goes on in a straight line, or errors would explode."""
        top = self._targets.max() + tuning.LOG_REACH if self.warp.is_log else np.inf
        return np.asarray(self.warp.inverse(np.minimum(targets, top)) * (1 + np.maximum(targets - top, 0)))


def _learnt(X: Array, y: Array, count: int) -> tuple[Warp, Relevance]:
    """Return the likelier of the warps and its parameters, as learnt from the first `count` rows."""
    unit = float(y[np.abs(y).argmax()]) or 1.0
    candidates = []
    for warp in (Warp(unit, is_log) for is_log in (False, True) if not is_log or (y / unit > 0).all()):
        targets = warp(y[:count])
        relevance = _likeliest(X[:count], targets)
        log_jacobian = -targets.sum() if warp.is_log else 0.0
        candidates.append((relevance.log_posterior + log_jacobian - warp.is_log * tuning.LOG_HANDICAP, warp, relevance))
    return max(candidates, key=lambda candidate: candidate[0])[1:]


def _likeliest(X: Array, targets: Array) -> Relevance:
    return most_probable(X, targets, np.arange(X.shape[1]), Prior(*tuning.SURFACE_PRIOR), tuning.SURFACE_STEPS)


def _thin_directions(X: Array) -> Array:
    """Return, as columns, the directions in which the points hardly vary, as where two variables moved together."""
    centred = X - X.mean(axis=0)
    squares, directions = np.linalg.eigh(centred.T @ centred)
    return np.asarray(directions[:, squares <= tuning.THIN**2 * squares.max()])


def _farthest_first(X: Array, first: int, count: int) -> tuple[Indices, Array]:
    """Return rows of which each is the farthest from those before it, and each one's distance from them."""
    norms, gaps = squared_norms(X), np.full(len(X), np.inf)
    rows, spacings, row = [], [], first
    for _ in range(min(count, len(X))):
        rows.append(row)
        spacings.append(gaps[row])
        np.minimum(gaps, norms + norms[row] - 2 * (X @ X[row]), out=gaps)
        gaps[row] = -np.inf
        row = int(gaps.argmax())
    return np.array(rows), np.sqrt(np.maximum(spacings, 0))


def _blocks(X: Array) -> list[Array]:
    return np.array_split(X, 1 + len(X) // PREDICTED_AT_ONCE)
