"""A response surface models one output over a whole space, and finds its own error by cross-validation.

It is the model of kriging.py. X holds the features as rows.

A search leaves crowds, in which any model predicts a point from its neighbours. So a crowd is left out whole, and
counts once: the error is that at a new design, and not at one more point of the crowd.
"""

import numpy as np
from scipy.spatial.distance import cdist

from distevo import tuning
from distevo.support.arrays import Array, Indices, Mask
from distevo.surrogate.kriging import Kriging, blocks, likeliest_shape, shape_for
from distevo.surrogate.numerics import one_thread, squared_norms



class Sample:
    """A `Sample` picks rows that are spread over the points, and few enough to fit. Later rows are nearer to earlier.

    The parameters are learnt from the first `learnt` rows, and the first `distinct` are in no crowd together.
    """

    def __init__(self, X: Array, first: int) -> None:
        rng = np.random.default_rng(0)
        rows = np.arange(len(X))
        if len(X) > tuning.SURFACE_CANDIDATES:
            rows = np.append(rng.choice(len(X), tuning.SURFACE_CANDIDATES, replace=False), first)
        order, spacings = farthest_first(X[rows], int(np.argmax(rows == first)), tuning.SURFACE_POINTS)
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
        gaps = np.concatenate([cdist(block, self.X).min(axis=1) for block in blocks(X)])
        return np.asarray(is_beyond | (gaps > tuning.REACH * self._usual_reach + 1e-9))


class ResponseSurface:
    """A `ResponseSurface` predicts one output, and knows how well it does so.

    `actual` and `held_out` have a value for each of the sample's distinct rows.
    """

    def __init__(self, sample: Sample, y: Array) -> None:
        self.sample, y = sample, y[sample.rows]
        self.actual = y[: sample.distinct]
        with one_thread(strict=False):
            self._fit = Kriging(sample.X, y, likeliest_shape(sample.X, y, sample.learnt))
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
            return self._fit.predict(X)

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
                shape = shape_for(X[learnt], y[learnt], self._fit.shape.warp)
                held_out[is_out] = Kriging(X[kept], y[kept], shape).predict(X[is_out])
        return held_out[:distinct]


def _thin_directions(X: Array) -> Array:
    """Return, as columns, the directions in which the points hardly vary, as where two variables moved together."""
    centred = X - X.mean(axis=0)
    squares, directions = np.linalg.eigh(centred.T @ centred)
    return np.asarray(directions[:, squares <= tuning.THIN**2 * squares.max()])


def farthest_first(X: Array, first: int, count: int) -> tuple[Indices, Array]:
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
