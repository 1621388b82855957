"""Results from all over the box. They are thinned where the search dwells, so that a model of them stays broad."""

import numpy as np

from distevo import tuning
from distevo.support.arrays import Array


class GlobalArchive:
    """Each axis is cut into cells. A result is kept if, on some axis, its cell has had few visits."""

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
        """Whether enough has come in since this was last true. A larger fit costs more, so it waits longer."""
        count = min(len(self._results), tuning.GLOBAL_POINTS)
        interval = max(tuning.LEAST_JUMP_INTERVAL, tuning.JUMP_INTERVAL_SHARE * count) / effort
        has_enough = count > tuning.JUMP_POINTS_PER_VARIABLE * len(self._axes)
        if not (self._has_grown and has_enough and self._results_since_fit >= interval):
            return False
        self._results_since_fit, self._has_grown = 0, False
        return True

    def results(self) -> tuple[Array, Array]:
        """Points and values."""
        values, points = zip(*self._best(), strict=True)
        return np.array(points), np.array(values)

    def _best(self) -> list[tuple[float, Array]]:
        return sorted(self._results, key=lambda result: result[0])[: tuning.GLOBAL_POINTS]
