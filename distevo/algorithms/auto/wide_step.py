"""A wide step goes where a model of the whole box has its lowest confidence bound.

That model learns which variables matter, so it serves where there are far too few results for the local one: among many
variables, and among choices. The notation is that of surrogate/gaussian_process.py.
"""

from contextlib import suppress

import numpy as np
from numpy.random import Generator

from distevo import tuning
from distevo.algorithms.auto.evolution import around
from distevo.algorithms.auto.state import SearchState
from distevo.algorithms.auto.strategy import Strategy
from distevo.algorithms.screening import distance_to, near_failure
from distevo.algorithms.search import merits
from distevo.support.arrays import Array, Mask
from distevo.surrogate.features import Features
from distevo.surrogate.gaussian_process import GaussianProcess
from distevo.surrogate.numerics import NUMERICAL_ERRORS, one_thread
from distevo.surrogate.relevance import Prior, most_probable


class WideStep(Strategy[None]):
    """`WideStep` has a share that fades as the results come to suffice for a quadratic."""

    def share(self) -> float:
        state, outlook = self.state, self.context.outlook
        enough = min(tuning.WIDE_UNTIL[0] * len(state.surrogate.features), tuning.WIDE_UNTIL[1])
        known = max(state.told, len(state.archive.niches))
        return max(0, 1 - (known / enough) ** 2) * outlook.effort * (outlook.has_time_to_model and len(state.archive.niches) > 1)

    def plan(self) -> None:
        return None

    def propose(self, plan: None, rng: Generator) -> Array | None:
        with suppress(*NUMERICAL_ERRORS), one_thread():
            return next(filter(self.context.is_new, wide_step(Survey(self.state, rng), rng.uniform(*tuning.WIDE_OPTIMISM))), None)
        return None


class Survey:
    """A `Survey` is the archive's niches as one step sees them, with the pending and failed points that it must avoid.

    Distances are between features, so that the options of a choice have no order.
    """

    def __init__(self, state: SearchState, rng: Generator) -> None:
        self.context, self.rng, self.dimension = state.context, rng, state.context.space.dimension
        self.niches, self.spacing = state.ranking.ordered(state.archive.niches), state.archive.niche_spacing
        self.features = Features(state.context.space)
        self.places, self.pending = self.features(self.niches.points), self.features(state.pending_points)
        self._failures = self.features(np.vstack([*state.archive.failures, self.niches.points[self.niches.penalties]]))
        self.values = state.ranking.values(self.niches.losses)
        self.heights = _heights(merits(self.niches.violations, self.values))

    def anywhere(self, count: int) -> Array:
        if self.context.region:
            return self.context.space.snap(self.context.region.sample(count, self.rng))
        reach = 1 + tuning.EDGE_MARGIN
        return self.context.space.snap(self.rng.uniform(-reach, reach, (count, self.dimension)).clip(-1, 1))

    def clearance(self, candidates: Array) -> Array:
        """Return each candidate's distance to the nearest point that is known, pending or failed."""
        return distance_to(np.vstack([self.places, self.pending, self._failures]), self.features(candidates))

    def may_fail(self, candidates: Array) -> Mask:
        return near_failure(self.features(candidates), self._failures, self.places[~self.niches.penalties])


def _heights(merits: Array) -> Array:
    """Scale merits to 0 at the best and 1 at the median. The worst are capped, since it is no matter how bad they are."""
    halves = np.minimum(merits, np.quantile(merits, tuning.HEIGHT_QUANTILE, method="lower")) / 2  # or they may overflow
    heights = halves - halves.min()
    return np.asarray(heights / (np.median(heights) or heights.max() or 1))


def wide_step(survey: Survey, kappa: float) -> Array:
    """Return mutants of the best niches, from the most promising to the least."""
    rng, space, features = survey.rng, survey.context.space, survey.features
    spaced = survey.niches
    if len(spaced) > tuning.WIDE_MODEL_POINTS:
        spaced = spaced.spaced(tuning.WIDE_SPACING * 2 / len(spaced) ** (1 / space.dimension))[: tuning.WIDE_MODEL_POINTS]
    rows = np.isin(survey.niches.rows, spaced.rows)
    middle, targets = survey.places[rows].mean(axis=0), np.log(survey.heights[rows] + tuning.WIDE_OFFSET)
    theta, scales, _ = most_probable(survey.places[rows] - middle, targets, features.variables, Prior(*tuning.WIDE_PRIOR), tuning.WIDE_FITS)
    X, Y = (survey.places[rows] - middle) * scales, (targets - targets.mean())[:, None]
    process = GaussianProcess(X, theta)
    alpha = process.solve(Y)
    deviation = np.sqrt((alpha * Y).mean())

    # Pending points are believed to turn out as predicted, which removes the doubt round them.
    pending = (survey.pending - middle) * scales
    Y, process = np.vstack([Y, process.mean(pending, alpha)]), GaussianProcess(np.vstack([X, pending]), theta)
    alpha = process.solve(Y)

    relevance = np.bincount(features.variables, scales) / np.bincount(features.variables)
    chances, shape = tuning.WIDE_CHANGES * relevance / relevance.sum(), (tuning.CLOUD, space.dimension)
    parents, survivors = spaced.points[: tuning.WIDE_TOP], spaced.points[:0]
    if kappa > 2: parents = np.vstack([spaced.points[:20], survey.anywhere(40)])
    for idle_chance in (tuning.WIDE_IDLE, 0):  # a variable that seems idle may yet matter
        centres = parents[rng.integers(len(parents), size=len(shape) and shape[0])]
        steps = np.where(space.options > 0, rng.uniform(-1, 1, shape) - centres, rng.normal(0, tuning.WIDE_STEP, shape) * min(1, np.exp(theta[0]) / scales.max() / 1.5 if kappa > 2 else 1))
        steps = np.where(np.abs(centres + steps) > 1, -steps, steps) * (rng.random(shape) < chances + idle_chance)
        pool = np.vstack([survivors, around(survey.context, centres, steps, rng)])
        means, deviations = process.mean_and_deviation((features(pool) - middle) * scales, alpha)
        pool = pool[np.lexsort((means[:, 0] - kappa * deviation * deviations, survey.may_fail(pool)))]
        parents = survivors = pool[: tuning.WIDE_TOP]
    return pool
