"""The strategies that look at the whole box see it through a survey of the archive's niches."""

import numpy as np
from numpy.random import Generator

from distevo import tuning
from distevo.algorithms.auto.state import SearchState
from distevo.algorithms.screening import distance_to, near_failure
from distevo.algorithms.search import merits
from distevo.support.arrays import Array, Mask


class Survey:
    """A `Survey` is the archive's niches as one step sees them, with the pending and failed points to avoid.

    They are sorted from best to worst. Distances are between features, so a choice's options have no order.
    """

    def __init__(self, state: SearchState, rng: Generator) -> None:
        self.context, self.rng, self.dimension = state.context, rng, state.context.space.dimension
        self.niches, self.spacing = state.ranking.ordered(state.archive.niches), state.archive.niche_spacing
        self.features = state.surrogate.features
        self.places, self.pending = self.features(self.niches.points), self.features(state.pending_points)
        self._failures = self.features(np.vstack([*state.archive.failures, self.niches.points[self.niches.penalties]]))
        self.values = state.ranking.values(self.niches.losses)
        self.heights = _heights(merits(self.niches.violations, self.values))

    def clearance(self, candidates: Array) -> Array:
        """Return each candidate's distance to the nearest point that is known, pending or failed."""
        return distance_to(np.vstack([self.places, self.pending, self._failures]), self.features(candidates))

    def may_fail(self, candidates: Array) -> Mask:
        return near_failure(self.features(candidates), self._failures, self.places[~self.niches.penalties])


def _heights(merits: Array) -> Array:
    """Scale merits to 0 at the best and 1 at the median. The worst are capped: how bad they are does not matter."""
    halves = np.minimum(merits, np.quantile(merits, tuning.HEIGHT_QUANTILE, method="lower")) / 2  # or they may overflow
    heights = halves - halves.min()
    return np.asarray(heights / (np.median(heights) or heights.max() or 1))
