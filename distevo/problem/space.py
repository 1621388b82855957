"""A space translates between the three forms of a point.

- `x` is what the objective gets: an array, or a dict of plain values.
- A `vector` holds one double for each variable or entry of an array, a choice as its index. Journals store it.
- A point in the cube [-1, 1]^dimension is what algorithms see. Fixed variables are left out of it, and the
  options of a numeric choice lie along its axis in order of size.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from distevo.problem.grid import Grid
from distevo.problem.layout import Layout
from distevo.problem.variables import Choice, Real, Variable, numbers_of
from distevo.support.arrays import Array, Indices, Mask

LISTED_AT_ONCE, MOST_COUNTED = 1000, 20_000
FARTHEST = 1e100  # keeps an unbounded variable, and its square, finite
ROUNDING_BITS = 8  # the last ones of a double, in which points may differ and still be one point


class Space(Layout):
    """A space is a layout whose vectors also have a place in the cube."""

    def __init__(self, definition: Any, roundings: Mapping[str, Callable[[float], float]] | None = None) -> None:
        """Read a user's definition. `roundings` are for variables of which only some values reach the objective."""
        super().__init__(definition)
        self.roundings = roundings = roundings or {}
        self._roundings = [(i, roundings[name]) for i, name in enumerate(self.names) if name in roundings]

        low, high = np.array([_limits(variable) for variable in self.variables], dtype=float).T
        is_discrete = np.array([not isinstance(v, Real) or v.step is not None for v in self.variables])
        high = np.where(is_discrete, Grid(self.variables).at_most(high), high)
        self.lowest, self.highest = low, high  # vectors
        self.free = np.flatnonzero(low < high) if (low < high).any() else np.array([0])
        self.dimension = len(self.free)
        free = [self.variables[index] for index in self.free]
        low, high = low[self.free], high[self.free]

        self.discrete, self._grid = is_discrete[self.free], Grid(free)
        self._orders = {axis: order for axis, order in enumerate(map(_order, free)) if order is not None}
        self._ranks = {axis: order.argsort() for axis, order in self._orders.items()}
        self.options = np.array([len(v.options) if isinstance(v, Choice) else 0 for v in free])  # that have no order
        self.options[list(self._orders)] = 0
        self._log = np.array([getattr(variable, "log", False) for variable in free])
        self._linear, self.continuous = not self._log.any(), not self.discrete.any()
        bounded = np.array([getattr(variable, "bounded", True) for variable in free]) | (low == high)
        self.upper = np.where(bounded, 1.0, FARTHEST)
        self.lower = -self.upper
        largest = np.finfo(float).max
        self._low = np.where(bounded, low, np.where(self._log, np.finfo(float).tiny, -largest))
        self._high = np.where(bounded, high, largest)

        # Half a step beyond each end gives the outer values cells as wide as the others.
        self._spacing = spacing = np.where(self.discrete, self._grid.spacing, 0.0)
        below = np.where(self._log, np.maximum(low - spacing / 2, low / 2), low - spacing / 2)
        start, stop = self._warp(below), self._warp(high + spacing / 2)
        self._middle: Array = start / 2 + stop / 2
        self._half: Array = np.where(stop / 2 > start / 2, stop / 2 - start / 2, 1.0)

        # The distance in the cube between neighbouring values, in the middle of the range.
        self.steps: Array = spacing * np.exp(-np.where(self._log & self.discrete, self._middle, 0.0)) / self._half

        self.value_counts: list[float] = [1] * len(self.names)  # of each variable
        for index, least, most, step in zip(self.free, low.tolist(), high.tolist(), spacing.tolist(), strict=True):
            if least < most:
                self.value_counts[index] = round((most - least) / step) + 1 if step else math.inf
        self._allow_for_rounding(bounded)

    def _allow_for_rounding(self, bounded: Mask) -> None:
        low, high = self._low, self._high
        # The ends of the cube do not decode to the bounds exactly. What is within rounding of them is a bound.
        edge = np.full(self.dimension, 1 - 2.0**ROUNDING_BITS * np.finfo(float).eps)
        near_low, near_high = np.maximum(self._unwarp(-edge), low), np.minimum(self._unwarp(edge), high)
        has_edges = bounded & ~self.discrete & (near_low < near_high)
        self._near_low, self._near_high = np.where(has_edges, (near_low, near_high), (low, high))

        # A value has the middle's rounding errors too, unless that is 0. The cap keeps a narrow box's points apart.
        middle = np.minimum((np.abs(self._middle) + self._log) / 1000, self._half) / self._half * 1000
        self._offset = np.where(self.discrete | (middle == 0), 0.0, middle + 1.5)
        self._dropped_bits = np.where(self.discrete, 0, ROUNDING_BITS).astype(np.int64)
        self._half_cell = (1 << self._dropped_bits) >> 1

    def decode(self, points: Array) -> Array:
        """Return the vector of a point of the cube, or the vectors of rows of points."""
        free = self._unwarp(points)
        if not self.continuous:
            free = np.where(self.discrete, self._grid.nearest(free), free)
        np.putmask(free, free >= self._near_high, self._high)
        np.putmask(free, free <= self._near_low, self._low)
        free += 0.0  # turns -0.0 into 0.0, so that equal points have equal bytes
        return self.settled(self._with_fixed(_relabelled(free, self._orders) if self._orders else free))

    def rounded(self, vector: Array) -> Array:
        """Return one vector, rounded to values that can reach the objective."""
        if self._roundings:
            vector = vector.copy()
            for index, rounding in self._roundings:
                vector[index] = rounding(vector.item(index))
        return self.settled(vector)

    def identity(self, point: Array) -> int:
        """Return a hash that is the same for encoded points that differ only by rounding errors."""
        return hash(self._cells(point).tobytes())

    def identities(self, points: Array) -> list[int]:
        return [hash(cells.tobytes()) for cells in self._cells(np.ascontiguousarray(points))]

    def _cells(self, points: Array) -> Indices:
        bits = (points + self._offset).view(np.int64)
        bits += self._half_cell
        bits >>= self._dropped_bits
        return bits

    def encode(self, vector: Array) -> Array:
        free = vector if self.dimension == len(self.names) else vector[..., self.free]
        if self._ranks:
            free = _relabelled(free, self._ranks)
        points = self._warp(free) - self._middle
        points /= self._half
        return points

    def snap(self, points: Array) -> Array:
        """Move discrete variables to where they would be evaluated, and unused ones to their stand-ins."""
        return points if self.continuous and not self.branches else self.encode(self.decode(points))

    def used_axes(self, points: Array) -> Mask:
        """Mark the coordinates of points in the cube whose variables are used there."""
        return ~self.unused(self.decode(points))[..., self.free] if self.branches else np.ones(points.shape, dtype=bool)

    def neighbour(self, vector: Array, reach: float, rng: np.random.Generator) -> Array:
        """Change one variable by up to `reach` of the cube, and a discrete one by at least a step."""
        axis = rng.integers(self.dimension)
        step = rng.uniform(-reach, reach)
        point = self.encode(vector)
        point[axis] = rng.uniform(-1, 1) if self.options[axis] else point[axis] + step
        index = self.free[axis]
        moved = vector.copy()
        moved[index] = self.decode(point)[index]
        if self.discrete[axis] and moved[index] == vector[index]:
            place = self._unwarp(self.encode(vector))
            place[axis] = np.clip(place[axis] + np.sign(step) * self._spacing[axis], self._low[axis], self._high[axis])
            moved[index] = self.decode((self._warp(place) - self._middle) / self._half)[index]
        return self.rounded(moved)

    @cached_property
    def size(self) -> float:
        """Return the number of points, which may be infinite."""
        return math.inf if math.inf in self.value_counts else self.count(self.value_counts, self._values)

    def count(self, counts: Sequence[float], levels: Callable[[int], Array]) -> float:
        """Count the designs that combine each variable's `levels`, of which there are `counts`.

        Where the variables in conditions have too many combinations to list, this counts unused values too.
        """
        names = {name for branch in self.branches for name in branch.condition.names if name in self.columns}
        deciding = {index for name in names for index in self.places(name)}
        if not deciding or math.prod(counts[index] for index in deciding) > MOST_COUNTED:
            return math.prod(counts)
        others = [1 if index in deciding else count for index, count in enumerate(counts)]
        blocks = self.combinations(lambda index: levels(index) if index in deciding else self.lowest[[index]])
        return sum(math.prod(itertools.compress(others, used)) for block in blocks for used in ~self.unused(block))

    def enumerate(self) -> Iterator[Array]:
        """Yield the vector of every point of a space of finite size."""
        return itertools.chain.from_iterable(self.combinations(self._values))

    def combinations(self, levels: Callable[[int], Array]) -> Iterator[Array]:
        """Yield in blocks the vector of each design that combines the variables' levels."""
        columns = (self.lowest[[i]] if i in self.conditional else levels(i) for i in range(len(self.names)))
        rows = itertools.product(*columns)
        while len(block := np.array(list(itertools.islice(rows, LISTED_AT_ONCE)))):
            yield from self.expanded(self._completed(block), levels)

    def _values(self, index: int) -> Array:
        grid, low = Grid([self.variables[index]]), np.array([self.lowest[index]])
        if (count := self.value_counts[index]) == 1:
            return low
        return np.asarray(np.minimum(grid.nearest(low + grid.spacing * np.arange(count)), self.highest[index]))

    def _completed(self, vectors: Array) -> Array:
        """Return the vectors with any variables that follow from the others. Here none does."""
        return vectors

    def _warp(self, free: Array) -> Array:
        if self._linear:
            return free
        warped = free.copy()
        warped[..., self._log] = np.log(free[..., self._log])
        return warped

    def _unwarp(self, points: Array) -> Array:
        free = self._half * points
        free += self._middle
        if not self._linear:
            free[..., self._log] = np.exp(np.minimum(free[..., self._log], 709.0))
        return free

    def _with_fixed(self, free: Array) -> Array:
        if self.dimension == len(self.names):
            return free
        vector = np.broadcast_to(self.lowest, (*free.shape[:-1], len(self.names))).copy()
        vector[..., self.free] = free
        return vector


def _relabelled(free: Array, labels: Mapping[int, Indices]) -> Array:
    """Turn the indices of options into their ranks, or back."""
    free = free.copy()
    for axis, label in labels.items():
        free[..., axis] = label[free[..., axis].astype(np.intp)]
    return free


def _limits(variable: Variable) -> tuple[float, float]:
    return (0, len(variable.options) - 1) if isinstance(variable, Choice) else (variable.low, variable.high)


def _order(variable: Variable) -> Indices | None:
    """Return the indices of a choice's options by size, or None unless they are three or more numbers.

    Two options are in order however they stand.
    """
    if not isinstance(variable, Choice) or len(variable.options) <= 2 or (numbers := numbers_of(variable)) is None:
        return None
    return None if any(isinstance(option, bool) for option in variable.options) else numbers.argsort(kind="stable")
