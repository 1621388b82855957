"""Trials by their points, to within what a spreadsheet loses.

A double's bits, read as an integer, go up by one with each step to the next double. So points that are the same to 15
digits have nearly the same weighted sum of those, and are found in the same bucket of that sum, or the next.
"""

import numpy as np

from distevo.problem.trial import Trial, packed_vector, vector_of
from distevo.support.arrays import Array

MOST_STEPS = 64  # between doubles that are the same
BUCKET = 2.0**18  # steps: far more than the rounding of the sum


class PointIndex:
    def __init__(self, variables: int) -> None:
        weights = np.random.default_rng(0).uniform(1, 2, variables)
        self._weights = weights / weights.sum() / BUCKET
        self._buckets: dict[int, list[Trial]] = {}

    def keys(self, vectors: Array) -> list[float]:
        return list((_bits(vectors) @ self._weights).tolist())

    def add(self, key: float, trial: Trial) -> None:
        self._buckets.setdefault(round(key), []).append(trial)

    def at(self, key: float, vector: Array) -> list[Trial]:
        below = int(key // 1)
        near = self._buckets.get(below, []) + self._buckets.get(below + 1, [])
        return near and [t for t in near if packed_vector(t) == vector.tobytes() or _is_same(vector_of(t), vector)]


def _bits(vectors: Array) -> Array:
    return np.ascontiguousarray(vectors + 0.0).view(np.int64)


def _is_same(one: Array, other: Array) -> bool:
    """Whole numbers lose nothing, however large."""
    are_whole = (one == one.round()) & (other == other.round())
    return bool((np.abs(_bits(one) - _bits(other)) <= np.where(are_whole, 0, MOST_STEPS)).all())
