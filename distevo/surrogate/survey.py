"""Results from all over the box. They are thinned where the search dwells, so that a model of them stays broad."""

import numpy as np

from distevo._types import Array

CELLS, VISITS = 128, 8  # a result is kept if, on some axis, its cell has had fewer visits than this
KEPT = 400  # the best of those
LEAST_INTERVAL, INTERVAL_SHARE = 10, 0.06  # results between fits: at least, and as a share of those kept


class Survey:
    def __init__(self, dimension: int) -> None:
        self._visits = np.zeros((dimension, CELLS), dtype=int)
        self._axes = np.arange(dimension)
        self._results: list[tuple[float, Array]] = []
        self._waited, self._grown = 0, False

    def add(self, point: Array, value: float) -> None:
        self._waited += 1
        if np.abs(point).max() > 1:  # an unbounded variable has left the box
            return
        cells = self._axes, np.minimum((point + 1) * (CELLS / 2), CELLS - 1).astype(int)
        if self._visits[cells].min() < VISITS:
            self._visits[cells] += 1
            self._results.append((value, point))
            self._grown = True
        if len(self._results) >= 2 * KEPT:
            self._results = self._best()

    def take_news(self, effort: float) -> bool:
        """Whether enough has come in for another fit. A larger fit costs more, so it waits longer."""
        count = min(len(self._results), KEPT)
        interval = max(LEAST_INTERVAL, INTERVAL_SHARE * count) / effort
        if not self._grown or self._waited < interval or count <= 4 * len(self._axes):
            return False
        self._waited, self._grown = 0, False
        return True

    def results(self) -> tuple[Array, Array]:
        """Points and values."""
        values, points = zip(*self._best(), strict=True)
        return np.array(points), np.array(values)

    def _best(self) -> list[tuple[float, Array]]:
        return sorted(self._results, key=lambda result: result[0])[:KEPT]
