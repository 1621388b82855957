"""Equalities are rules with ==. The linear ones hold by construction, in a smaller space.

Linear rules are `coefficients @ numbers + constants == 0`, with a row for each. Each determines one variable.
"""

import numpy as np

from distevo.problem.constraint import Constraint
from distevo.problem.grid import Grid
from distevo.problem.names import Names
from distevo.problem.scope import Scope
from distevo.problem.space import FARTHEST, Space
from distevo.problem.variables import LARGEST_INTEGER, Choice, Real
from distevo.support.arrays import Array

TOLERANCE = 1e-12  # relative to the size of an equality's terms, at the point
ROUNDING = 1e-13  # likewise, the error of a dependent variable
PROBES = 20  # random points, at which it must be linear
REDUNDANT = 1e-10  # what is left of an equality that follows from others, relative to its size


class Equality:
    """An equality is one rule in linear form. It has several rows if it compares curves, all zero if not linear."""

    def __init__(self, rule: Constraint, names: Names) -> None:
        self.rule, self._names = rule, names
        space = names.space
        for index in names.places_in(rule.margin) & space.conditional:
            cause = f"an equality cannot have the conditional variable {space.names[index]}"
            raise rule.quantity.source.mistake(f"{cause}: work one variable out from the others, or give a band")
        probes = space.numbers(space.decode(np.random.default_rng(0).uniform(-1, 1, (PROBES, space.dimension))))
        with np.errstate(all="ignore"):
            self.coefficients, self.constants = self._linear_form(probes)
            errors = self._residuals(probes) - np.nan_to_num(probes) @ self.coefficients.T - self.constants
            if not (np.abs(errors) <= TOLERANCE * self._size(probes).max(axis=0)).all():
                self._refuse_if_continuous(probes)
                self.coefficients, self.constants = np.zeros_like(self.coefficients), np.zeros_like(self.constants)

    def excesses(self, numbers: Array) -> Array:
        """Return excesses of shape (points, rows), which hold at <= 0. Whole numbers must agree exactly."""
        quantities, limits = self._sides(numbers)
        with np.errstate(all="ignore"):
            size = np.fmax(self._size(numbers), np.fmax(np.abs(quantities), np.abs(limits)))
            are_whole = (quantities % 1 == 0) & (limits % 1 == 0) & (size < LARGEST_INTEGER)
            return np.asarray(np.abs(quantities - limits) - np.where(are_whole, 0, TOLERANCE * size))

    def _linear_form(self, probes: Array) -> tuple[Array, Array]:
        """Find the coefficients by a step from zero in each variable. Powers of two as steps keep them exact."""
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
        """Refuse a nonlinear equality of continuous variables. Among discrete values, solutions can be searched for."""
        space, others = self._names.space, probes.copy()
        continuous = space.free[~space.discrete]
        others[:, continuous] = probes[::-1, continuous]
        if not np.array_equal(self._residuals(probes), self._residuals(others), equal_nan=True):
            cure = "work one variable out from the others, or give a band with <="
            raise self.rule.quantity.source.mistake(f"an equality of real variables must be linear: {cure}")


class ReducedSpace(Space):
    """This space searches only the variables that the equalities leave free, and works out the others.

    Its vectors are those of the full space. A dependent variable that would leave its bounds stops at them.
    """

    def __init__(self, full: Space, coefficients: Array, constants: Array) -> None:
        self._full = full
        self._dependent, self._solution = _eliminated(full, coefficients, constants)
        dependent = [full.variables[index] for index in self._dependent]
        stand_ins = {full.names[index]: Real(0, 0) for index in self._dependent}
        super().__init__(dict(zip(full.names, full.variables, strict=True)) | stand_ins, full.roundings)
        self.follow(full)

        self._dependent_grid = Grid(dependent) if dependent else None
        self._is_on_grid = np.isin(self._dependent, full.free[full.discrete])
        ends = full.decode(np.array([full.lower, full.upper]))[:, self._dependent]
        self._least, self._most = np.clip(ends, -FARTHEST, FARTHEST)
        self._span = (full.highest - full.lowest)[self._dependent]

    def rounded(self, vector: Array) -> Array:
        return self._full.rounded(self._completed(self._full.rounded(vector)))

    def overshoots(self, vectors: Array) -> Array:
        """Return how far the dependent variables would be below their bounds, and how far above them."""
        wanted = self._wanted(vectors)
        return np.hstack([(self._least - wanted) / self._span, (wanted - self._most) / self._span])

    def _with_fixed(self, free: Array) -> Array:
        return self._completed(super()._with_fixed(free))

    def _wanted(self, vectors: Array) -> Array:
        return np.asarray(np.nan_to_num(self.numbers(vectors)) @ self._solution[:, :-1].T + self._solution[:, -1])

    def _sizes(self, vectors: Array) -> Array:
        return np.asarray(np.abs(np.nan_to_num(self.numbers(vectors))) @ np.abs(self._solution[:, :-1].T))

    def _completed(self, vectors: Array) -> Array:
        values, vectors = self._wanted(vectors), vectors.copy()
        if self._dependent_grid:
            values = np.where(self._is_on_grid, self._dependent_grid.nearest(values), values)
        for bound in (self._least, self._most):  # a share that the others leave nothing for is exactly zero
            values = np.where(
                np.abs(values - bound) < ROUNDING * np.minimum(self._span, self._sizes(vectors)), bound, values
            )
        vectors[..., self._dependent] = np.clip(values, self._least, self._most) + 0.0
        return vectors


def _eliminated(space: Space, coefficients: Array, constants: Array) -> tuple[list[int], Array]:
    """Return the dependent variables by Gauss-Jordan, each with a row that gives it from the others and a 1.

    The pivot is a continuous variable if there is one, and the one whose range can make up for most.
    """
    can_depend = np.array([not isinstance(variable, Choice) for variable in space.variables])
    ranges = np.where(can_depend, space.highest - space.lowest, 0.0)
    is_continuous = np.isin(np.arange(len(ranges)), space.free[~space.discrete])
    rows = np.column_stack([coefficients, constants])
    sizes = (np.abs(coefficients) * ranges).max(axis=1, initial=0)
    pivots: dict[int, int] = {}  # the column of each row
    for index, row in enumerate(rows):
        reach = np.abs(row[:-1]) * ranges
        reach[reach <= REDUNDANT * sizes[index]] = 0
        if reach.any():
            pivots[index] = pivot = int(np.lexsort((reach, is_continuous & (reach > 0)))[-1])
            normalised = row / row[pivot]
            rows -= np.outer(rows[:, pivot], normalised)
            rows[index] = normalised
    solution = -rows[list(pivots)]
    solution[:, list(pivots.values())] = 0
    return list(pivots.values()), solution
