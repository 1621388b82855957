"""A response surface models one output over a whole space, and finds its own error by cross-validation.

It is the model of kriging.py. X holds the features as rows.

A search leaves crowds, in which any model predicts a point from its neighbours. So a crowd is left out whole, and
counts once: the error is that at a new design, and not at one more point of the crowd.
"""

from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from distevo import tuning
from distevo.support.arrays import Array, Indices, Mask
from distevo.surrogate.kriging import Kriging, Warp, blocks, likeliest_shape, shape_for
from distevo.surrogate.local_correction import corrections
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

        self.every_X = X
        self.rows = rows[order[: further_apart_than(tuning.FITTED_SPACING)]]
        self.X = X = X[self.rows]
        self.distinct = further_apart_than(tuning.CROWD_RADIUS)
        most = np.clip(tuning.LEARNT_PER_FEATURE * X.shape[1], *tuning.LEARNT_POINTS)
        self.learnt = min(int(most), further_apart_than(tuning.LEARNT_SPACING))
        self.crowds: Indices = cdist(X, X[: self.distinct]).argmin(axis=1)  # each is known by its first row
        folds = (np.random.default_rng(0).permutation(self.distinct) % tuning.FOLDS)[self.crowds]
        self.folds = [np.flatnonzero(folds == fold) for fold in np.unique(folds)] if self.distinct > 1 else []
        self.is_enough = self.distinct >= max(tuning.FEWEST_TRUSTED, X.shape[1] + 2)  # for a model to be trusted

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


class Validated:
    """A validated model knows its error in cross-validation, and the share of the variance that it explains there."""

    sample: Sample
    error: float
    explained: float

    @property
    def is_trusted(self) -> bool:
        return self.sample.is_enough and self.explained >= tuning.LEAST_EXPLAINED

    def verdict(self, name: str) -> str:
        error = f"{name}: its cross-validated error is {self.error:.3g}"
        if self.is_trusted:
            return f"{error}, and it explains {min(self.explained, 0.999):.1%} of the variance."
        if self.explained < tuning.LEAST_EXPLAINED:
            share = f"only {self.explained:.0%}" if self.explained > 0 else "none"
            return f"{error}, and it explains {share} of the variance. This model is too poor to trust."
        return f"{error}, but from only {self.sample.distinct} distinct designs. This model is too poor to trust."

    def _validate(self, actual: Array, held_out: Array) -> None:
        """Note how near the predictions of left-out rows came. A curve has a column for each entry."""
        unit = np.abs(actual).max() or 1.0
        mean_square, variance = np.mean((held_out / unit - actual / unit) ** 2), np.var(actual / unit, axis=0).mean()
        self.error = float(unit * np.sqrt(mean_square))
        self.explained = float(1 - mean_square / variance) if variance else 1.0


class ResponseSurface(Validated):
    """A `ResponseSurface` predicts one output, and knows how well it does so.

    `actual` and `held_out` have a value for each of the sample's distinct rows.
    """

    def __init__(self, sample: Sample, y: Array, is_noisy: bool = False) -> None:
        self.sample, self.every_y, self._is_noisy, y = sample, y, is_noisy, y[sample.rows]
        self.actual = y[: sample.distinct]
        with one_thread(strict=False):
            self._fit = Kriging(sample.X, y, likeliest_shape(sample.X, y, sample.learnt))
            self.held_out, expected = self._cross_validated(y)
            self._validate(self.actual, self.held_out)
            self._error_scale = _error_scale(self.held_out - self.actual, expected)

    def predict(self, X: Array) -> tuple[Array, Array]:
        """Return the predictions and their standard errors. Under noise they are of the mean."""
        with one_thread(strict=False):
            means, (errors, noise) = self._fit.predict(X), self._fit.errors(X)
            if self._is_noisy or not len(X):
                return means, errors * max(1, self._error_scale)
            scales, unit = self._fit.shape.relevance.scales, np.abs(self.every_y).max() or 1.0
            is_fitted = np.isin(np.arange(len(self.every_y)), self.sample.rows)
            local = corrections(
                self.sample.every_X * scales, self._residuals / unit, is_fitted, X * scales, errors / unit
            )
            of_whole = self._error_scale**2 * ((errors / unit) ** 2 + (1 - local.nearness) * (noise / unit) ** 2)
            variances = local.variances + (1 - local.nearness * local.crowding) ** 2 * of_whole
            return means + unit * local.shifts, unit * np.sqrt(variances)

    def refitted(self, X: Array) -> Array:
        """Return a column of the smooth model's predictions, and one more for each fold that is left out."""
        with one_thread(strict=False):
            return self._fit.refitted(X, self.sample.folds)

    @cached_property
    def _residuals(self) -> Array:
        return np.asarray(self.every_y - self._fit.predict(self.sample.every_X))

    def _cross_validated(self, y: Array) -> Array:
        """Return the prediction of each distinct row when its fold is left out, and the error that it was to have.

        With few points, the parameters have adapted to those that are left out, so each fold learns its own.
        """
        X, distinct, found = self.sample.X, self.sample.distinct, np.full((2, len(y)), np.nan)
        for rows in self.sample.folds:
            if distinct > tuning.MOST_RELEARNT:
                found[:, rows] = self._fit.left_out(rows)
            else:
                kept = np.delete(np.arange(len(y)), rows)
                learnt = kept[kept < self.sample.learnt]
                fit = Kriging(X[kept], y[kept], shape_for(X[learnt], y[learnt], self._fit.shape.warp))
                found[:, rows] = fit.predict(X[rows]), np.hypot(*fit.errors(X[rows]))
        return found[:, :distinct]


class CurveSurface(Validated):
    """A `CurveSurface` predicts a curve. Its entries share one process, which suits their principal components."""

    def __init__(self, sample: Sample, Y: Array) -> None:
        self.sample, self._unit = sample, np.abs(Y).max() or 1.0
        Y = Y[sample.rows] / self._unit
        with one_thread(strict=False):
            self._mean = Y.mean(axis=0)
            learnt = Y[: sample.learnt] - Y[: sample.learnt].mean(axis=0)
            powers, components = (each[..., -tuning.CURVE_COMPONENTS :] for each in np.linalg.eigh(learnt @ learnt.T))
            components = components[:, powers >= 1e-6 * powers.max()]
            relevance = shape_for(sample.X[: sample.learnt], components, Warp(1, is_log=False)).relevance
            self._scales, self._process = relevance.scales, relevance.process(sample.X)
            self._nugget, self._alpha = np.exp(relevance.theta[2]), self._process.solve(Y - self._mean)
            misses, expected = np.zeros_like(Y), np.ones(len(Y))
            for rows in sample.folds:
                misses[rows] = self._process.left_out_errors(self._alpha, rows)
                expected[rows] = self._process.left_out_deviations(rows)
            misses, expected, Y = misses[: sample.distinct], expected[: sample.distinct], Y[: sample.distinct]
            self._deviations = np.sqrt(np.mean((misses / expected[:, None]) ** 2, axis=0))
            self._validate(self._unit * Y, self._unit * (Y - misses))

    def predict(self, X: Array) -> tuple[Array, Array]:
        """Return a row of predictions for each point, and a row of their standard errors."""
        with one_thread(strict=False):
            pairs = (self._process.mean_and_deviation(block * self._scales, self._alpha) for block in blocks(X))
            means, deviations = map(np.concatenate, zip(*pairs, strict=True))
        errors = np.outer(np.sqrt(deviations**2 + self._nugget), self._deviations)
        return self._unit * (means + self._mean), self._unit * errors


def _error_scale(misses: Array, expected: Array) -> float:
    """Return the factor by which the process's own errors would have held 95% of its misses in cross-validation."""
    ratios = np.abs(misses / expected)
    if not len(ratios := ratios[np.isfinite(ratios)]):
        return 1.0
    return float(max(tuning.LEAST_ERROR_SCALE, np.quantile(ratios, 0.95, method="higher") / 1.96))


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
