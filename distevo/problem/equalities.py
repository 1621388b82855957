"""Rules with ==. Those that are linear are `coefficients @ numbers + constants == 0`, a row for each."""

import numpy as np

from distevo.problem.constraint import Constraint
from distevo.problem.formulas.names import Names
from distevo.problem.formulas.scope import Scope
from distevo.problem.variables import LARGEST_INTEGER
from distevo.support.arrays import Array

TOLERANCE = 1e-12  # relative to the size of an equality's terms, at the point
PROBES = 20  # random points, at which it must be linear


class Equality:
    """One rule, which is several rows if it compares curves. One that is not linear has only zeros in its rows."""

    def __init__(self, rule: Constraint, names: Names) -> None:
        self.rule, self._names = rule, names
        space = names.space
        probes = space.numbers(space.decode(np.random.default_rng(0).uniform(-1, 1, (PROBES, space.dimension))))
        with np.errstate(all="ignore"):
            self.coefficients, self.constants = self._linear_form(probes)
            errors = self._residuals(probes) - np.nan_to_num(probes) @ self.coefficients.T - self.constants
            if not (np.abs(errors) <= TOLERANCE * self._size(probes).max(axis=0)).all():
                self._refuse_if_continuous(probes)
                self.coefficients, self.constants = np.zeros_like(self.coefficients), np.zeros_like(self.constants)

    def excesses(self, numbers: Array) -> Array:
        """(points, rows). It holds at <= 0. Whole numbers have no rounding errors, and must agree exactly."""
        quantities, limits = self._sides(numbers)
        with np.errstate(all="ignore"):
            size = np.fmax(self._size(numbers), np.fmax(np.abs(quantities), np.abs(limits)))
            are_whole = (quantities % 1 == 0) & (limits % 1 == 0) & (size < LARGEST_INTEGER)
            return np.asarray(np.abs(quantities - limits) - np.where(are_whole, 0, TOLERANCE * size))

    def _linear_form(self, probes: Array) -> tuple[Array, Array]:
        """By a step from zero for each variable. Steps are powers of two, so that the coefficients come out exact."""
        space = self._names.space
        varying = np.flatnonzero((space.lowest < space.highest) & np.isfinite(probes[0]))
        steps = 2.0 ** np.frexp(np.abs(probes[:, varying]).max(axis=0))[1]
        points = np.tile(probes[0], (1 + len(varying), 1))
        points[:, varying] = np.vstack([np.zeros(len(varying)), np.diag(steps)])
        residuals = self._residuals(points)
        coefficients = np.zeros((residuals.shape[1], len(space.names)))
        coefficients[:, varying] = (residuals[1:] - residuals[0]).T / steps
        return coefficients, residuals[0]

    def _size(self, numbers: Array) -> Array:
        return np.asarray(np.abs(np.nan_to_num(numbers)) @ np.abs(self.coefficients.T) + np.abs(self.constants))

    def _sides(self, numbers: Array) -> tuple[Array, Array]:
        quantities, limits = self.rule.sides_at_many(Scope(self._names, numbers))
        shape = len(numbers), len(quantities)
        return np.broadcast_to(quantities.T, shape), np.broadcast_to(limits.T, shape)

    def _residuals(self, numbers: Array) -> Array:
        return np.asarray(np.subtract(*self._sides(numbers)))

    def _refuse_if_continuous(self, probes: Array) -> None:
        """Among discrete values, points that meet it can be looked for like any others."""
        space, others = self._names.space, probes.copy()
        continuous = space.free[~space.discrete]
        others[:, continuous] = probes[::-1, continuous]
        if not np.array_equal(self._residuals(probes), self._residuals(others), equal_nan=True):
            cure = "work one variable out from the others, or give a band with <="
            raise self.rule.quantity.source.mistake(f"an equality of real variables must be linear: {cure}")
