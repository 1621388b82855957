"""The atlas as one scout sees it, with all that the scout must keep away from."""

import numpy as np
from numpy.random import Generator
from scipy.spatial.distance import cdist

from distevo import tuning
from distevo.algorithms.basins.atlas import Atlas
from distevo.algorithms.search import Context, merits
from distevo.support.arrays import Array, Mask
from distevo.surrogate.features import Features


class Survey:
    """Its rows are the atlas's. Distances are between features, so that the options of a choice have no order."""

    def __init__(self, context: Context, atlas: Atlas, pending: list[Array], rng: Generator) -> None:
        self.context, self.atlas, self.rng = context, atlas, rng
        self.dimension = context.space.dimension
        self.features = Features(context.space)
        self.places = self.features(atlas.points)
        self.distances = cdist(self.places, self.places)
        self.pending = self.features(np.reshape(pending, (-1, self.dimension)))
        self.is_penalty = atlas.penalties()
        self._failures = self.features(np.vstack([*atlas.failures, atlas.points[self.is_penalty]]))
        self.heights = _heights(merits(atlas.violations, atlas.values))

    def around(self, centres: Array, steps: Array) -> Array:
        """Candidates that may be evaluated, or nearly."""
        space, region = self.context.space, self.context.region
        moved = space.snap((centres + steps).clip(space.lower, space.upper))
        return region.retreated(moved, np.broadcast_to(centres, moved.shape), self.rng) if region else moved

    def anywhere(self, count: int) -> Array:
        if self.context.region:
            return self.context.space.snap(self.context.region.sample(count, self.rng))
        reach = 1 + tuning.EDGE_MARGIN
        return self.context.space.snap(self.rng.uniform(-reach, reach, (count, self.dimension)).clip(-1, 1))

    def clearance(self, candidates: Array) -> Array:
        """Their distance to the nearest point that has been asked for."""
        return distance_to(np.vstack([self.places, self.pending, self._failures]), self.features(candidates))

    def may_fail(self, candidates: Array) -> Mask:
        places = self.features(candidates)
        to_a_success = distance_to(self.places[~self.is_penalty], places)
        return distance_to(self._failures, places) < tuning.FAILURE_REACH * to_a_success


def distance_to(others: Array, places: Array) -> Array:
    """From each place to the nearest of the others. Infinite if there is none."""
    return np.asarray(cdist(places, others).min(axis=1, initial=np.inf))


def _heights(merits: Array) -> Array:
    """0 at the best and 1 at the median, with the worst cut off, since no scout cares how bad they are."""
    halves = np.minimum(merits, np.quantile(merits, tuning.HEIGHT_QUANTILE, method="lower")) / 2  # or they may overflow
    heights = halves - halves.min()
    return np.asarray(heights / (np.median(heights) or heights.max() or 1))
