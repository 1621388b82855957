"""Exploration looks for a better basin, with the evaluations that the population cannot use. It has two steps.

- A local step goes down from a leader: a niche that none of its neighbours beats, and so the best of some basin. Many
  basins are descended at once in this way, and nothing is kept of them but the archive. This follows Rinnooy Kan and
  Timmer, "Stochastic Global Optimization Methods Part II: Multi Level Methods".
- Any other step fills a gap between the known points. It weighs the gap's width against the values beside it by a
  random trade-off, in the spirit of Jones, Perttunen and Stuckman, "Lipschitzian Optimization Without the Lipschitz
  Constant".
"""

from contextlib import suppress

import numpy as np
from numpy.random import Generator
from scipy.spatial.distance import cdist

from distevo import tuning
from distevo.algorithms.auto.evolution import around
from distevo.algorithms.auto.hills import HillTest
from distevo.algorithms.auto.state import SearchState
from distevo.algorithms.auto.strategy import Strategy, Turn
from distevo.algorithms.screening import distance_to, near_failure, total_violations
from distevo.algorithms.search import Result, merits
from distevo.support.arrays import Array, Mask
from distevo.surrogate.gaussian_process import quadratic_terms
from distevo.surrogate.local_model import LocalModel, Training
from distevo.surrogate.numerics import NUMERICAL_ERRORS, one_thread


class Exploration(Strategy[HillTest | None]):
    """`Exploration` begins with hill tests. If they show only one basin, it waits until that has been polished."""

    _has_seen_hill = False
    _hill_tests = 0
    _in_vain = 0  # its evaluations since it last found a better basin

    def share(self) -> float:
        context, state, d = self.context, self.state, self.context.space.dimension
        can_work = context.outlook.has_time_to_model and d <= tuning.MOST_EXPLORED_VARIABLES and not context.noisy
        if not can_work or len(state.archive.niches) < tuning.LEAST_NICHES_PER_VARIABLE * d:
            return 0.0
        if (spare := self._spare_share()) <= 0 or not (self._is_worthwhile or self._hill_tests < tuning.HILL_TESTS):
            return 0.0
        patience = tuning.EXPLORING_PATIENCE * d
        return min(spare, tuning.EXPLORING_SHARE * context.outlook.effort * patience / max(patience, self._in_vain))

    def plan(self) -> HillTest | None:
        """Return a hill test between the best result and the next best that is far from it, or None to explore."""
        if self._is_worthwhile:
            self._in_vain += 1
            return None
        self._hill_tests += 1
        apart = self.state.archive.niches.ranked.spaced(tuning.HILL_SPACING * np.sqrt(self.context.space.dimension))
        if len(apart) <= self._hill_tests:
            return None
        return HillTest.between(apart.at(0), apart.at(self._hill_tests), self.context)

    def propose(self, plan: HillTest | None, rng: Generator) -> Array:
        if plan and self.context.is_new(plan.middle):
            return plan.middle
        with one_thread(strict=False):
            survey, downhill = Survey(self.state, rng), None
            with suppress(*NUMERICAL_ERRORS), one_thread():
                downhill = local_step(survey) if rng.random() < tuning.LOCAL_STEP_SHARE else None
            candidates = into_a_gap(survey) if downhill is None else downhill
        return np.asarray(next(filter(self.context.is_new, candidates), candidates[0]))

    def observe(self, turn: Turn[HillTest | None], result: Result) -> None:
        start = self.state.start
        if turn.plan:
            self._has_seen_hill |= turn.plan.shows_hill(result)
            super().observe(turn, result)
        else:
            self.state.consider(result)
        if self.state.start is not start:
            self._in_vain = 0

    @property
    def _is_worthwhile(self) -> bool:
        start = self.state.start
        return self._has_seen_hill or not start.leads or start.is_rough or self.state.has_settled(tuning.POLISHED)

    def _spare_share(self) -> float:
        """Return the share of evaluations that can go to exploration without slowing the local search."""
        state, outlook, d = self.state, self.context.outlook, self.context.space.dimension
        if not state.start.leads:
            return 1.0
        polishing = tuning.POLISH_PER_TERM * d * quadratic_terms(d) + tuning.POLISH_PER_WORKER * outlook.workers
        if (outlook.horizon or np.inf) - state.told - len(state.pending_points) < polishing:
            return 0.0
        if state.has_settled(tuning.HOME_EXTENT):
            return 1.0 if outlook.horizon else tuning.OPEN_ENDED_SHARE
        return 1 - tuning.USEFUL_WORKERS * d * self.context.objectives / outlook.workers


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


def local_step(survey: Survey) -> Array | None:
    """Return candidates near the most promising leader, from best to worst, or None if no basin is worth a step."""
    d, heights, distances = survey.dimension, survey.heights, cdist(survey.places, survey.places)
    neighbours = np.argpartition(distances, d + 2, axis=1)[:, : d + 3]  # each is among its own
    radii = np.sort(np.take_along_axis(distances, neighbours, axis=1), axis=1)[:, -2]
    steepness = np.median(heights[neighbours], axis=1) - heights

    # A basin promises the more, the lower it lies, and the more its floor could still fall.
    is_leader = heights[neighbours].min(axis=1) == heights
    is_open = (radii > tuning.RESOLVED_RADIUS * np.sqrt(d)) & (steepness > tuning.LEAST_STEEPNESS * heights)
    if not (is_leader & is_open).any():
        return None
    under_way = (cdist(survey.places, survey.pending) < tuning.BUSY_RADIUS * radii[:, None]).sum(axis=1)
    promise = steepness * np.sqrt(radii) / (heights + tuning.HEIGHT_OFFSET) * tuning.BUSY_DISCOUNT**under_way
    leader = int(np.where(is_leader & is_open, promise, -1).argmax())
    return _downhill(survey, leader, radii[leader])


def _downhill(survey: Survey, leader: int, radius: float) -> Array:
    model, d = _model(survey, leader), survey.dimension

    def ranked(candidates: Array) -> Array:
        places = survey.features(candidates)
        values, constraints = model.predict(candidates, tuning.LEADER_OPTIMISM)
        is_far = distance_to(survey.places[[leader]], places) > radius
        is_crowded = survey.clearance(candidates) < max(survey.spacing, tuning.KNOWN_CLEARANCE * radius)
        is_crowded |= distance_to(survey.pending, places) < tuning.PENDING_CLEARANCE * radius
        return candidates[
            np.lexsort((values, total_violations(constraints), is_far, survey.may_fail(candidates), is_crowded))
        ]

    def cloud(centre: Array, reach: float) -> Array:
        steps = survey.rng.normal(size=(tuning.CLOUD, d))
        lengths = survey.rng.uniform(0, reach, tuning.CLOUD)
        return around(survey.context, centre, steps * (lengths / np.linalg.norm(steps, axis=1))[:, None], survey.rng)

    candidates = ranked(cloud(survey.niches.points[leader], radius))
    for _ in range(tuning.CLOUD_ROUNDS):
        candidates = ranked(np.vstack([candidates[:1], cloud(candidates[0], radius / 2)]))
    return candidates


def _model(survey: Survey, leader: int) -> LocalModel:
    centre = survey.places[leader]
    count = int(np.clip(tuning.POINTS_PER_TERM * quadratic_terms(survey.dimension), *tuning.LEADER_POINTS))
    rows = distance_to(centre[None], survey.places).argsort()
    near = survey.niches[rows := rows[~survey.niches.penalties[rows]][:count]]
    training = Training(near.points, survey.values[rows], near.constraints()[:, : tuning.MOST_CONSTRAINTS], {}, None)
    return LocalModel(training, survey.features, centre, np.ones(len(centre)), np.log(tuning.LEADER_HYPERPARAMETERS))


def into_a_gap(survey: Survey) -> Array:
    """Return candidates in order of the gap that they fill, which counts the more, the lower its nearest niche is."""
    rng, context, points, count = survey.rng, survey.context, survey.niches.points, tuning.GAP_CANDIDATES
    anywhere = context.region.sample(count, rng) if context.region else rng.uniform(-1, 1, (count, survey.dimension))
    centres = points[(len(points) * rng.random(count) ** 2).astype(int)]  # more often the better ones
    steps = rng.normal(size=centres.shape) * rng.uniform(*tuning.GAP_STEPS, (count, 1))
    candidates = np.vstack([context.space.snap(anywhere), around(context, centres, steps, rng)])
    gaps = survey.clearance(candidates)
    if rng.random() < tuning.INNER_SHARE:  # or the widest gaps would nearly all be on the edge
        to_edge = (1 - np.abs(candidates[:, ~context.space.discrete])).min(axis=1, initial=np.inf)
        gaps = np.minimum(gaps, tuning.EDGE_FACTOR * to_edge)
    heights = survey.heights[cdist(survey.features(candidates), survey.places).argmin(axis=1)]
    worth = gaps * np.exp(-rng.uniform(0, tuning.GAP_GREED) * heights)
    return np.asarray(candidates[np.lexsort((-worth, survey.may_fail(candidates)))])
