"""A sparse polynomial follows an output that is a sum of a few simple effects, from fewer results than kriging needs.

The method is after Blatman and Sudret, "Adaptive Sparse Polynomial Chaos Expansion Based on Least Angle Regression",
with forward selection of the terms. They are products of Legendre polynomials of the features X.
"""

import itertools
from functools import cache

import numpy as np
from numpy.polynomial.legendre import legvander

from distevo import tuning
from distevo.support.arrays import Array, Indices
from distevo.surrogate.numerics import one_thread
from distevo.surrogate.response_surface import Sample, Validated


class PolynomialChaos(Validated):
    """This is fitted once to a sample, and once without each of its folds. Those fits choose their own terms."""

    def __init__(self, sample: Sample, y: Array) -> None:
        self.sample, self._degrees = sample, _degrees(sample.X.shape[1])
        X, y = sample.X[: sample.learnt], y[sample.rows[: sample.learnt]]
        self._unit, folds = np.abs(y).max() or 1.0, [rows[rows < len(y)] for rows in sample.folds]
        with one_thread(strict=False):
            terms = _terms(X, self._degrees)
            kept = (np.delete(np.arange(len(y)), rows) for rows in (np.empty(0, int), *folds))
            self._weights = np.column_stack([_sparse_fit(terms[rows], y[rows] / self._unit) for rows in kept])
            held_out = np.full(len(y), np.nan)
            for rows, weights in zip(folds, self._weights.T[1:], strict=True):
                held_out[rows] = self._unit * terms[rows] @ weights
            self._validate(y[: sample.distinct], held_out[: sample.distinct])

    def refitted(self, X: Array) -> Array:
        """Return a column of predictions, and one more for each fold that is left out."""
        is_used = self._weights.any(axis=1)
        blocks = np.array_split(X.clip(-tuning.POLYNOMIAL_REACH, tuning.POLYNOMIAL_REACH), 1 + len(X) // 2000)
        return self._unit * np.vstack(
            [_terms(each, self._degrees[is_used]) @ self._weights[is_used] for each in blocks]
        )


@cache
def _degrees(features: int) -> Indices:
    """Return a row for each term, with each feature's degree in it. Low degrees come first, and no term has four."""
    rows = [np.zeros(features, dtype=int)]
    for total in range(1, tuning.HIGHEST_DEGREE + 1):
        if len(rows) > tuning.MOST_POLYNOMIALS:
            break
        for count in range(1, min(3 if features <= tuning.FEW_FEATURES or total == 3 else 2, total) + 1):
            for axes in itertools.combinations(range(features), count):
                for cuts in itertools.combinations(range(1, total), count - 1):
                    rows.append(np.bincount(axes, np.diff([0, *cuts, total]), features).astype(int))
    return np.array(rows)


def _terms(X: Array, degrees: Indices) -> Array:
    polynomials, terms = legvander(X, tuning.HIGHEST_DEGREE), np.ones((len(X), len(degrees)))
    for feature, powers in enumerate(degrees.T):
        terms[:, powers > 0] *= polynomials[:, feature, powers[powers > 0]]
    return terms


def _sparse_fit(terms: Array, y: Array) -> Array:
    """Add the term that explains most of what is left, again and again. Keep as many as predict left-out rows best."""
    left, residuals, leverages = terms.copy(), y.copy(), np.zeros(len(y))
    sizes, chosen, errors, column = (terms**2).sum(axis=0), [], [], 0
    for count in range(1, min(len(y) // 2, tuning.MOST_CHOSEN_POLYNOMIALS) + 2):
        direction = left[:, column] / np.linalg.norm(left[:, column])
        left -= np.outer(direction, direction @ left)
        residuals -= direction * (direction @ residuals)
        leverages += direction**2
        chosen.append(column)
        errors.append(np.mean((residuals / (1 - leverages + 1e-12)) ** 2) * (len(y) / max(1, len(y) - count)) ** 2)
        squares = (left**2).sum(axis=0)
        gains = np.where(squares > 1e-8 * sizes, (residuals @ left) ** 2 / (squares + 1e-300), 0)
        if not gains[column := int(gains.argmax())] > 1e-20:
            break
    weights, chosen = np.zeros(terms.shape[1]), chosen[: int(np.argmin(errors)) + 1]
    weights[chosen] = np.linalg.lstsq(terms[:, chosen], y, rcond=None)[0]
    return weights
