"""Rules with ==. Those that are linear are `coefficients @ numbers + constants == 0`, a row for each."""

from collections.abc import Sequence

import numpy as np

from distevo.problem.constraint import Constraint
from distevo.problem.formulas.names import Names
from distevo.problem.formulas.scope import Scope
from distevo.support.arrays import Array

TOLERANCE = 1e-12  # relative to the size of an equality's terms
PROBES = 20  # random points, at which it must be linear


class Equality:
    """One rule, which is several rows if it compares curves."""

    def __init__(self, rule: Constraint, names: Names) -> None:
        self.rule, self._names = rule, names
        space = names.space
        vectors = space.decode(np.random.default_rng(0).uniform(-1, 1, (PROBES, space.dimension)))
        probes = space.numbers(vectors)
        varies = np.flatnonzero((space.lowest < space.highest) & np.isfinite(probes[0]))

        # From zero, by powers of two, so that the coefficients come out exact.
        origin = probes[0].copy()
        origin[varies] = 0.0
        reach = 2.0 ** np.frexp(np.abs(probes[:, varies]).max(axis=0))[1]
        shifted = np.tile(origin, (len(varies), 1))
        shifted[np.arange(len(varies)), varies] = reach
        with np.errstate(all="ignore"):
            self.constants = self._residuals(origin[None])[0]
            self.coefficients = np.zeros((len(self.constants), len(origin)))
            self.coefficients[:, varies] = (self._residuals(shifted) - self.constants).T / reach
            self._size = np.abs(self.coefficients[:, varies]) @ reach + np.abs(self.constants)
            errors = self._residuals(probes) - probes[:, varies] @ self.coefficients[:, varies].T - self.constants
            is_linear = np.isfinite(self._size).all() and (np.abs(errors) <= TOLERANCE * self._size).all()
        if not is_linear:
            self._refuse_if_continuous(probes)
            self.coefficients, self.constants = self.coefficients[:0], self.constants[:0]
            self._size = np.abs(np.nan_to_num(self._residuals(probes), posinf=0, neginf=0)).max(axis=0)

    def excesses(self, numbers: Array) -> Array:
        """(points, rows). It holds at <= 0."""
        return np.asarray(np.abs(self._residuals(numbers)) / np.where(self._size, self._size, 1) - TOLERANCE)

    def _residuals(self, numbers: Array) -> Array:
        quantities, limits = self.rule.sides_at_many(Scope(self._names, numbers))
        with np.errstate(all="ignore"):
            return np.broadcast_to((quantities - limits).T, (len(numbers), len(quantities)))

    def _refuse_if_continuous(self, probes: Array) -> None:
        """Among discrete values, points that meet it can be looked for like any others."""
        space, others = self._names.space, probes.copy()
        continuous = space.free[~space.discrete]
        others[:, continuous] = probes[::-1, continuous]
        if not np.array_equal(self._residuals(probes), self._residuals(others), equal_nan=True):
            cure = "work one variable out from the others, or give a band with <="
            raise self.rule.quantity.source.mistake(f"an equality of real variables must be linear: {cure}")


def linear_system(equalities: Sequence[Equality]) -> tuple[Array, Array]:
    """The coefficients and constants of them all."""
    return np.vstack([e.coefficients for e in equalities]), np.concatenate([e.constants for e in equalities])
