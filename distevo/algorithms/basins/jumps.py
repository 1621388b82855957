"""A jump goes to another basin, where an additive model of the whole box expects better than the best so far."""

import numpy as np
from scipy.spatial.distance import cdist

from distevo import tuning
from distevo.algorithms.archive import Archive
from distevo.problem.space import Space
from distevo.support.arrays import Array
from distevo.surrogate.additive_model import GRID, AdditiveModel
from distevo.surrogate.numerics import NUMERICAL_ERRORS, one_thread


class GlobalArchive:
    """A `GlobalArchive` holds results from all over the box, thinned where the search dwells to keep its model broad.

    Each axis is cut into cells. A result is kept if, on some axis, its cell has had few visits.
    """

    def __init__(self, dimension: int) -> None:
        self._visits = np.zeros((dimension, tuning.CELLS), dtype=int)
        self._axes = np.arange(dimension)
        self._results: list[tuple[float, Array]] = []
        self._results_since_fit, self._has_grown = 0, False

    def add(self, point: Array, value: float) -> None:
        self._results_since_fit += 1
        if np.abs(point).max() > 1:  # an unbounded variable has left the box
            return
        cells = self._axes, np.minimum((point + 1) * (tuning.CELLS / 2), tuning.CELLS - 1).astype(int)
        if self._visits[cells].min() < tuning.CELL_VISITS:
            self._visits[cells] += 1
            self._results.append((value, point))
            self._has_grown = True
        if len(self._results) >= 2 * tuning.GLOBAL_POINTS:
            self._results = self._best()

    def claim_refit(self, effort: float) -> bool:
        """Return whether enough has come in since this last returned True. A larger fit costs more, so waits longer."""
        count = min(len(self._results), tuning.GLOBAL_POINTS)
        interval = max(tuning.LEAST_JUMP_INTERVAL, tuning.JUMP_INTERVAL_SHARE * count) / effort
        has_enough = count > tuning.JUMP_POINTS_PER_VARIABLE * len(self._axes)
        if not (self._has_grown and has_enough and self._results_since_fit >= interval):
            return False
        self._results_since_fit, self._has_grown = 0, False
        return True

    def results(self) -> tuple[Array, Array]:
        """Return the points and the values of the best results that are kept."""
        values, points = zip(*self._best(), strict=True)
        return np.array(points), np.array(values)

    def _best(self) -> list[tuple[float, Array]]:
        return sorted(self._results, key=lambda result: result[0])[: tuning.GLOBAL_POINTS]


def jumps(
    everywhere: GlobalArchive, nearby: Archive, population: Array, space: Space, rng: np.random.Generator
) -> Array:
    """Return copies of the best member, moved along each axis whose curve is lowest beyond the population's reach."""
    points, values = everywhere.results()
    best_row = nearby.ranking()[0]
    if np.abs(nearby.points[best_row]).max() <= 1:
        points, values = np.vstack([points, nearby.points[best_row]]), np.append(values, nearby.values[best_row])
    best, no_jumps = population[0], population[:0]
    try:
        with one_thread():
            model = AdditiveModel(points, values)
            if not model.is_trusted:
                return no_jumps
            curves = model.curves(tuning.JUMP_DRAWS, rng)
    except NUMERICAL_ERRORS:
        return no_jumps

    minima = _minima(curves, space)
    reach = np.maximum(tuning.JUMP_DEVIATIONS * population.std(axis=0), tuning.SHORTEST_JUMP)
    is_far = np.abs(minima - best) > reach
    moved = np.where(is_far, minima, best)
    found = np.unique(moved[is_far.any(axis=1)], axis=0)
    if nearby.failures and len(found):
        to_success = cdist(found, points).min(axis=1)
        to_failure = cdist(found, np.array(nearby.failures)).min(axis=1)
        found = found[to_success < to_failure]
    return found


def _minima(curves: Array, space: Space) -> Array:
    """Return where each curve is lowest, as (draws, d). A discrete variable is judged only at values it can take."""
    places = space.snap(np.tile(GRID[:, None], space.dimension)).T
    grid_indices = np.searchsorted(GRID[:-1], places)
    heights = np.take_along_axis(curves, grid_indices[None], axis=2)
    return np.asarray(places[np.arange(space.dimension), heights.argmin(axis=2)])
