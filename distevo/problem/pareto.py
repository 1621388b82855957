"""These functions measure dominance, crowding and hypervolume.

`losses` is (n, m): the values of n results in m objectives, all to be minimised. Nothing here depends on their units.
moocore is imported late, since a run of one objective has no use for it.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from distevo.support.arrays import Array, Indices

REFERENCE = 1.1  # in each scaled objective: the corner from which hypervolume is measured
FARTHEST = 1e12  # keeps scaled losses, and their products, finite


class Scale(NamedTuple):
    """A scale maps each objective from 0 at its best on a front to 1 at its worst there."""

    ideal: Array
    half_span: Array  # halved, or it could overflow

    @classmethod
    def of(cls, front: Array) -> Self:
        """Return a front's scale. An objective that is constant on the front is measured against its own size."""
        ideal = front.min(axis=0)
        half_span = front.max(axis=0) / 2 - ideal / 2
        return cls(ideal, np.where(half_span > 0, half_span, np.where(ideal == 0, 1, np.abs(ideal)) / 2))

    def __call__(self, losses: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.asarray(np.clip((losses / 2 - self.ideal / 2) / self.half_span, -FARTHEST, FARTHEST))

    def distances(self, losses: Array) -> Array:
        """Return each row's squared distance from the ideal point, on this scale."""
        return np.asarray((self(losses) ** 2).sum(axis=1).round(12))

    def hypervolume(self, losses: Array) -> float:
        """Return the share of the box from the ideal to the reference point that these losses dominate."""
        reference = np.full(len(self.ideal), REFERENCE)
        return hypervolume(self(losses), reference) / float(reference.prod())


class GrowingFront:
    """This front keeps the non-dominated losses as they come. Each has a number, and of equals the lowest stays."""

    def __init__(self, objectives: int) -> None:
        self.numbers: Indices = np.empty(0, dtype=np.intp)
        self._columns: Array = np.empty((objectives, 0))  # this way round, comparing is several times as quick

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def losses(self) -> Array:
        return self._columns.T

    def begin_with(self, front: Array, numbers: Sequence[int]) -> None:
        self._columns, self.numbers = front.T.copy(), np.array(numbers, dtype=np.intp)

    def covers(self, losses: Array) -> bool:
        """Return whether some member is at least as good in every objective."""
        return bool((self._columns <= losses[:, None]).all(axis=0).any())

    def add(self, losses: Array, number: int = 0) -> bool:
        """Offer a result to the front, and return whether it has joined."""
        is_beaten = (losses[:, None] <= self._columns).all(axis=0)
        if self.covers(losses) and not (number < self.numbers[is_beaten]).any():
            return False
        self._columns = np.column_stack([self._columns[:, ~is_beaten], losses]).copy()
        self.numbers = np.append(self.numbers[~is_beaten], number)
        return True


def hypervolume(losses: Array, reference: Array) -> float:
    """Return the volume that the losses dominate, up to the reference point."""
    import moocore

    inside = losses[(losses < reference).all(axis=1)]
    return float(moocore.hypervolume(inside, ref=reference)) if len(inside) else 0.0


def contribution(losses: Array, front: Array, reference: Array) -> float:
    """Return the volume that one result dominates, and the front does not."""
    own = float(np.maximum(reference - losses, 0).prod())
    return max(0.0, own - hypervolume(np.maximum(front, losses), reference))


def front_rows(losses: Array) -> Indices:
    """Return the rows that no other dominates, sorted by the first objective. Of equal rows, the first is kept."""
    if losses.shape[1] == 1 or len(losses) < 2:
        return np.argsort(losses[:, 0], kind="stable")[:1]
    import moocore

    rows = np.flatnonzero(moocore.is_nondominated(losses, keep_weakly=True))
    rows = rows[np.lexsort(losses[rows].T[::-1])]
    is_new = (losses[rows[1:]] != losses[rows[:-1]]).any(axis=1)
    return np.asarray(rows[np.append(True, is_new)])


def joining_rows(losses: Array) -> Indices:
    """Return the rows that joined the front when they came, even if a later row dominates them."""
    front = GrowingFront(losses.shape[1])
    return np.flatnonzero([front.add(row) for row in losses])


def balanced_row(front: Array) -> int:
    """Return the row that is nearest to the ideal point, on the front's own scale."""
    return int(Scale.of(front).distances(front).argmin())


def ranking(violations: Array, losses: Array) -> Indices:
    """Return the rows from best to worst: by violation, then by layer of dominance, then the least crowded first.

    Deb, Pratap, Agarwal and Meyarivan, "A Fast and Elitist Multiobjective Genetic Algorithm: NSGA-II".
    """
    import moocore

    layers, room = np.zeros(len(losses)), np.zeros(len(losses))
    if len(feasible := np.flatnonzero(violations == 0)) > 1:
        layers[feasible] = moocore.pareto_rank(losses[feasible])
        room[feasible] = _crowding_distances(losses[feasible], layers[feasible])
    return np.lexsort((-room, layers, violations))


def standings(violations: Array, losses: Array) -> Array:
    """Return each row's place in `ranking`, which can stand in for a single value."""
    return ranking(violations, losses).argsort().astype(float)


def _crowding_distances(losses: Array, layers: Array) -> Array:
    """Sum over the objectives the gap between a row's neighbours in its layer, divided by that layer's span."""
    distances = np.zeros(len(losses))
    is_first = np.diff(np.sort(layers), prepend=-1) > 0
    is_last = np.roll(is_first, -1)
    inner = np.flatnonzero(~(is_first | is_last))
    for column in losses.T / 2:
        order = np.lexsort((column, layers))
        values = column[order]
        spans = (values[is_last] - values[is_first])[is_first.cumsum() - 1]
        gaps = (values[inner + 1] - values[inner - 1]) / np.where(spans > 0, spans, np.inf)[inner]
        distances[order[inner]] += gaps
        distances[order[is_first | is_last]] = np.inf
    return distances
