"""Scouts are evaluations that explore for a better basin. Each takes one of three kinds of step.

- A local step goes down from a leader: a result that none of its neighbours beats, and so the best of some basin. Many
  basins are descended at once in this way, and nothing is kept of them but the archive. This follows Rinnooy Kan and
  Timmer, "Stochastic Global Optimization Methods Part II: Multi Level Methods".
- A modelled step has the greatest probability of improving by a random margin, as in Jones, "A Taxonomy of Global
  Optimization Methods Based on Response Surfaces". The notation is that of surrogate/gaussian_process.py.
- Any other step goes into the widest gap between the known points.
"""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np
from numpy.random import Generator
from scipy.spatial.distance import cdist

from distevo import tuning
from distevo.algorithms.archive import Archive
from distevo.algorithms.hills import HillTests
from distevo.algorithms.search import UNBRED, Child, Context, merits
from distevo.problem.goal import NO_SCORE, Score
from distevo.support.arrays import Array, Indices, Mask
from distevo.surrogate.features import Features
from distevo.surrogate.gaussian_process import GaussianProcess, quadratic_terms
from distevo.surrogate.local_model import LocalModel
from distevo.surrogate.numerics import NUMERICAL_ERRORS, one_thread


class NicheArchive(Archive):
    """A `NicheArchive` holds what the whole search has seen. Of results that lie close together, it keeps the best."""

    def __init__(self, dimension: int) -> None:
        super().__init__(dimension)
        self.spacing = tuning.NICHE_SPACING  # it widens when the archive is full

    def enter(self, point: Array, score: Score) -> None:
        is_near = cdist(point[None], self.points)[0] < self.spacing
        if score is not NO_SCORE and is_near.any():
            if any(self.score(row).rank <= score.rank for row in np.flatnonzero(is_near).tolist()):
                return
            self.retain(np.flatnonzero(~is_near))
        self.add(point, score, keep=tuning.MOST_NICHES)
        while len(self) > tuning.MOST_NICHES:
            self.spacing *= tuning.NICHE_WIDENING
            self.retain(spaced(cdist(self.points, self.points), self.ranking(), self.spacing))


def spaced(distances: Array, ranking: Indices, spacing: float) -> Indices:
    """Return the rows from best to worst, without those that are within `spacing` of a better one that is kept."""
    is_free, chosen = np.ones(len(distances), dtype=bool), []
    for row in ranking.tolist():
        if is_free[row]:
            chosen.append(row)
            is_free &= distances[row] >= spacing
    return np.array(chosen)


class Survey:
    """A `Survey` is the archive as one scout sees it, with the pending and failed points that the scout must avoid.

    Its rows are the archive's. Distances are between features, so that the options of a choice have no order.
    """

    def __init__(self, context: Context, archive: NicheArchive, pending: list[Array], rng: Generator) -> None:
        self.context, self.archive, self.rng = context, archive, rng
        self.dimension = context.space.dimension
        self.features = Features(context.space)
        self.places = self.features(archive.points)
        self.distances = cdist(self.places, self.places)
        self.pending = self.features(np.reshape(pending, (-1, self.dimension)))
        self.is_penalty = archive.penalties()
        self._failures = self.features(np.vstack([*archive.failures, archive.points[self.is_penalty]]))
        self.heights = _heights(merits(archive.violations, archive.values))

    def around(self, centres: Array, steps: Array) -> Array:
        """Return the centres moved by the steps, and then brought within the bounds and the rules."""
        space, region = self.context.space, self.context.region
        moved = space.snap((centres + steps).clip(space.lower, space.upper))
        return region.retreated(moved, np.broadcast_to(centres, moved.shape), self.rng) if region else moved

    def anywhere(self, count: int) -> Array:
        if self.context.region:
            return self.context.space.snap(self.context.region.sample(count, self.rng))
        reach = 1 + tuning.EDGE_MARGIN
        return self.context.space.snap(self.rng.uniform(-reach, reach, (count, self.dimension)).clip(-1, 1))

    def clearance(self, candidates: Array) -> Array:
        """Return each candidate's distance to the nearest point that is known, pending or failed."""
        return distance_to(np.vstack([self.places, self.pending, self._failures]), self.features(candidates))

    def may_fail(self, candidates: Array) -> Mask:
        places = self.features(candidates)
        to_a_success = distance_to(self.places[~self.is_penalty], places)
        return distance_to(self._failures, places) < tuning.FAILURE_REACH * to_a_success


def distance_to(others: Array, places: Array) -> Array:
    """Return the distance from each place to the nearest of the others, or infinity if there are none."""
    return np.asarray(cdist(places, others).min(axis=1, initial=np.inf))


def _heights(merits: Array) -> Array:
    """Scale merits to 0 at the best and 1 at the median.

    The worst are capped, since no scout cares how bad they are.
    """
    halves = np.minimum(merits, np.quantile(merits, tuning.HEIGHT_QUANTILE, method="lower")) / 2  # or they may overflow
    heights = halves - halves.min()
    return np.asarray(heights / (np.median(heights) or heights.max() or 1))


class Scouts:
    """`Scouts` decides when an evaluation goes to the search for a better basin, and proposes its point.

    All that it remembers comes from results, so a replay need not think.
    """

    def __init__(self, context: Context) -> None:
        self._context, self._dimension = context, context.space.dimension
        self._archive = NicheArchive(self._dimension)
        self.have_seen_hill = False
        self._hill_tests, self._hills_sought = HillTests(context), 0
        self._credit = 0.0  # evaluations that are owed to them
        self._in_vain = 0  # their asks since they last found a better basin

    @property
    def are_ready(self) -> bool:
        return self._can_work and len(self._archive) >= tuning.LEAST_NICHES_PER_VARIABLE * self._dimension

    @property
    def is_due(self) -> bool:
        """Return whether the next ask goes to a scout."""
        return self._credit >= 1 and self.are_ready

    def overhear(self, point: Array, score: Score) -> None:
        """Take in a result, whichever strategy asked for it."""
        if self._can_work:
            self._archive.enter(point, score)
            self.have_seen_hill = self.have_seen_hill or self._hill_tests.shows_hill(point, score)

    def hill_test(self) -> Array | None:
        """Return the midpoint of the best result and the next best that is far from it, until a few are tried."""
        if self._hills_sought >= tuning.HILL_TESTS:
            return None
        self._hills_sought += 1
        archive, spacing = self._archive, tuning.HILL_SPACING * np.sqrt(self._dimension)
        rows = spaced(cdist(archive.points, archive.points), archive.ranking(), spacing)
        if len(rows) <= self._hills_sought:
            return None
        return self._hill_tests.between(archive, rows[0], rows[self._hills_sought])

    def earn(self, spare_share: float) -> None:
        """Credit the scouts for one ask of the population. The longer they find nothing, the less they get."""
        patience = tuning.SCOUT_PATIENCE * self._dimension
        deserved = tuning.SCOUT_SHARE * self._context.outlook.effort * patience / max(patience, self._in_vain)
        share = min(spare_share, deserved)
        self._credit += share / (1 - share)

    def point(self, asked: int, pending: Iterable[Child], thinking: bool) -> Array:
        self._credit -= 1
        self._in_vain += 1
        if not thinking:
            return UNBRED
        with one_thread(strict=False):
            points = [child.point for child in pending]
            candidates = _candidates(Survey(self._context, self._archive, points, self._context.rng("scout", asked)))
        return np.asarray(next(filter(self._context.is_new, candidates), candidates[0]))

    def hand_over(self, point: Array, score: Score, count: int) -> list[tuple[Array, Score]]:
        """Return the `count` results nearest to a find, with the find last, and reset the scouts' credit."""
        self._credit, self._in_vain = 0.0, 0
        archive = self._archive
        archive.enter(point, score)
        rows = cdist(point[None], archive.points)[0].argsort()[:count]
        return [(archive.points[row].copy(), archive.score(row)) for row in rows[::-1]]

    @property
    def _can_work(self) -> bool:
        has_time = self._context.outlook.has_time_to_model
        return has_time and self._dimension <= tuning.MOST_SCOUTED_VARIABLES and not self._context.noisy


def _candidates(survey: Survey) -> Array:
    """Return candidates from best to worst, for a kind of step that is drawn at random."""
    with suppress(*NUMERICAL_ERRORS), np.errstate(all="raise", under="ignore"):
        if survey.rng.random() < tuning.LOCAL_STEP_SHARE and (downhill := local_step(survey)) is not None:
            return downhill
        if survey.rng.random() < tuning.MODELLED_SHARE:
            return by_the_model(survey)
    return into_a_gap(survey)


def local_step(survey: Survey) -> Array | None:
    """Return candidates near the most promising leader, from best to worst, or None if no basin is worth a step."""
    d, heights = survey.dimension, survey.heights
    neighbours = np.argpartition(survey.distances, d + 2, axis=1)[:, : d + 3]  # each is among its own
    radii = np.sort(np.take_along_axis(survey.distances, neighbours, axis=1), axis=1)[:, -2]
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
        predicted = model.predict(model.inputs(places), tuning.SCOUT_OPTIMISM)
        violations = np.maximum(predicted[:, 1:], 0).sum(axis=1)
        is_far = distance_to(survey.places[[leader]], places) > radius
        is_crowded = survey.clearance(candidates) < max(survey.archive.spacing, tuning.KNOWN_CLEARANCE * radius)
        is_crowded |= distance_to(survey.pending, places) < tuning.PENDING_CLEARANCE * radius
        return candidates[np.lexsort((predicted[:, 0], violations, is_far, survey.may_fail(candidates), is_crowded))]

    def cloud(centre: Array, reach: float) -> Array:
        steps = survey.rng.normal(size=(tuning.CLOUD, d))
        lengths = survey.rng.uniform(0, reach, tuning.CLOUD)
        return survey.around(centre, steps * (lengths / np.linalg.norm(steps, axis=1))[:, None])

    candidates = ranked(cloud(survey.archive.points[leader], radius))
    for _ in range(tuning.CLOUD_ROUNDS):
        candidates = ranked(np.vstack([candidates[:1], cloud(candidates[0], radius / 2)]))
    return candidates


def _model(survey: Survey, leader: int) -> LocalModel:
    archive, places = survey.archive, survey.places
    count = int(np.clip(tuning.POINTS_PER_TERM * quadratic_terms(survey.dimension), *tuning.SCOUT_POINTS))
    rows = survey.distances[leader].argsort()
    rows = rows[~survey.is_penalty[rows]][:count]
    unscaled, theta = np.ones(places.shape[1]), np.log(tuning.SCOUT_HYPERPARAMETERS)
    return LocalModel(places[rows], archive.values[rows], archive.constraints(rows), places[leader], unscaled, theta)


def into_a_gap(survey: Survey) -> Array:
    """Return random candidates, first those that are unlikely to fail and farthest from any known point."""
    candidates = survey.anywhere(tuning.WIDE_CANDIDATES)
    return candidates[np.lexsort((-survey.clearance(candidates), survey.may_fail(candidates)))]


def by_the_model(survey: Survey) -> Array:
    """Return candidates in order of their probability of improvement, by a Gaussian process of the whole box."""
    d, rng = survey.dimension, survey.rng
    usual_gap = 2 / len(survey.archive) ** (1 / d)
    rows = spaced(survey.distances, survey.archive.ranking(), tuning.WIDE_SPACING * usual_gap)[
        : tuning.WIDE_MODEL_POINTS
    ]
    X, heights = survey.places[rows], survey.heights[rows]
    heights = np.minimum(heights, np.quantile(heights, tuning.WIDE_QUANTILE))
    Y = (heights - heights.mean())[:, None]
    length, process = _likeliest(X, Y, d)
    alpha = process.solve(Y)
    aim = Y.min() - Y.std() * 10 ** rng.uniform(*tuning.LOG10_AIM_RANGE)

    def ranked(candidates: Array) -> Array:
        places = survey.features(candidates)
        means, deviations = process.mean_and_deviation(places, alpha)
        # Points that the model has not seen, such as pending ones, remove doubt too.
        deviations *= survey.clearance(candidates) / (distance_to(X, places) + 1e-9)
        return candidates[np.lexsort(((means[:, 0] - aim) / (deviations + 1e-12), survey.may_fail(candidates)))]

    def scattered(centres: Array, deviation: float) -> Array:
        chosen = centres[rng.integers(len(centres), size=tuning.CLOUD)]
        return survey.around(chosen, rng.normal(0, deviation * length, chosen.shape))

    near_the_best = scattered(survey.archive.points[rows[: tuning.WIDE_PARENTS]], tuning.WIDE_SCATTERS[0])
    candidates = ranked(np.vstack([survey.anywhere(tuning.WIDE_CANDIDATES), near_the_best]))
    for deviation in tuning.WIDE_SCATTERS[1:]:
        best = candidates[: tuning.WIDE_SURVIVORS]
        candidates = ranked(np.vstack([best, scattered(best, deviation)]))
    return candidates


def _likeliest(X: Array, Y: Array, dimension: int) -> tuple[float, GaussianProcess]:
    processes = {
        length: GaussianProcess(X, np.log([length * np.sqrt(dimension / 2), *tuning.WIDE_HYPERPARAMETERS]))
        for length in tuning.WIDE_LENGTHS
    }
    return max(processes.items(), key=lambda item: item[1].log_likelihood((item[1].solve(Y) * Y).mean()))
