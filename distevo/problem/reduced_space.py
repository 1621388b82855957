"""A space in which linear equalities hold by construction: each determines one variable, which leaves the cube."""

import numpy as np

from distevo.problem.grid import Grid
from distevo.problem.space import FARTHEST, Space
from distevo.problem.variables import Choice, Real
from distevo.support.arrays import Array

REDUNDANT = 1e-10  # what is left of an equality that follows from others, relative to its size


class ReducedSpace(Space):
    """Its vectors are whole ones, of the full space. A dependent variable that would leave its bounds stops there."""

    def __init__(self, full: Space, coefficients: Array, constants: Array) -> None:
        self._full = full
        self._dependent, self._solution = _eliminated(full, coefficients, constants)
        dependent = [full.variables[index] for index in self._dependent]
        stand_ins = {full.names[index]: Real(0, 0) for index in self._dependent}
        super().__init__(dict(zip(full.names, full.variables, strict=True)) | stand_ins, full.roundings)

        self._dependent_grid = Grid(dependent) if dependent else None
        self._is_on_grid = np.isin(self._dependent, full.free[full.discrete])
        ends = full.decode(np.array([full.lower, full.upper]))[:, self._dependent]
        self._least, self._most = np.clip(ends, -FARTHEST, FARTHEST)
        self._span = (full.highest - full.lowest)[self._dependent]

    def rounded(self, vector: Array) -> Array:
        return self._full.rounded(self._completed(self._full.rounded(vector)))

    def overshoots(self, vectors: Array) -> Array:
        """How far the dependent variables would be below their bounds, and above them."""
        wanted = self._wanted(vectors)
        return np.hstack([(self._least - wanted) / self._span, (wanted - self._most) / self._span])

    def _with_fixed(self, free: Array) -> Array:
        return self._completed(super()._with_fixed(free))

    def _wanted(self, vectors: Array) -> Array:
        return np.asarray(np.nan_to_num(self.numbers(vectors)) @ self._solution[:, :-1].T + self._solution[:, -1])

    def _completed(self, vectors: Array) -> Array:
        values, vectors = self._wanted(vectors), vectors.copy()
        if self._dependent_grid:
            values = np.where(self._is_on_grid, self._dependent_grid.nearest(values), values)
        vectors[..., self._dependent] = np.clip(values, self._least, self._most) + 0.0
        return vectors


def _eliminated(space: Space, coefficients: Array, constants: Array) -> tuple[list[int], Array]:
    """By Gauss-Jordan: the dependent variables, and for each a row that gives it from the others and a 1.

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
