"""The strategies of "auto" share one state. It decides which results join the population, and when to restart."""

from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from distevo import tuning
from distevo.algorithms import corners
from distevo.algorithms.archive import Results
from distevo.algorithms.screening import Surrogate
from distevo.algorithms.search import Child, Context, Result, points_of
from distevo.problem.goal import NO_SCORE, Score, better
from distevo.problem.pareto import GrowingFront
from distevo.problem.record import Roughness
from distevo.support.arrays import Array
from distevo.surrogate.gaussian_process import quadratic_terms


class Sizes(NamedTuple):
    """`Sizes` gives the number of members that a population began with, and the number that it has now."""

    first: int
    now: int


@dataclass(eq=False)
class Start:
    """A `Start` is one population, from its first sample until the search restarts."""

    context: Context
    restarts: int = 0  # before this start
    began_at: int = 0  # the number of results that the search had then been told
    is_local: bool = False  # it is only to descend a basin that exploration has found
    is_rough: bool = False  # its values are as close together as their noise
    leads: bool = True  # it has improved on all earlier starts
    best: Score = NO_SCORE
    sampled: int = 0  # points of its first sample, and the inherited results that stand for such points
    results: int = 0  # of the whole search since it began
    gained_at: int = 0  # the value of `results` at its latest gain
    stagnation: int = 0  # its own results since then
    progress: float = 0.0  # the sum of the small gains since then
    home: Array | None = None  # where its best has lately been
    results_at_home: int = 0

    @property
    def sizes(self) -> Sizes:
        """Return the sizes of the population, which shrinks linearly over the planned evaluations, as in L-SHADE."""
        horizon, d = self.context.outlook.horizon, self.context.space.dimension
        keeps_size = self.is_rough or self.context.noisy
        if self.is_local:
            size = max(tuning.FEWEST_MEMBERS, int((tuning.FIRST_MEMBERS if keeps_size else tuning.LOCAL_MEMBERS) * d))
            return Sizes(size, size)
        planned: float = d * (tuning.LONGEST_PLAN if horizon else tuning.USUAL_PLAN)
        planned *= 2.0 ** min(self.restarts, tuning.MOST_DOUBLINGS)
        if horizon:
            planned = max(1.0, min(planned, horizon - self.began_at))
        if self.restarts and planned < tuning.USUAL_PLAN * d:  # several quick starts see more than one half-hearted
            planned = min(planned, tuning.QUICK_PLAN * d)

        wanted = tuning.FIRST_MEMBERS * d * (planned / d / tuning.USUAL_PLAN) ** tuning.PLAN_EXPONENT
        affordable = min(tuning.MOST_MEMBERS, tuning.MOST_MEMBERS_BASE + tuning.MOST_MEMBERS_EACH * d)
        first = max(tuning.FEWEST_MEMBERS, min(wanted, planned / tuning.FEWEST_GENERATIONS, affordable))
        last = max(tuning.FEWEST_MEMBERS, min(tuning.LAST_MEMBERS * d, first / tuning.LEAST_SHRINKING))
        share_left = 1.0 if keeps_size else max(0.0, 1 - self.results / planned)
        now = last + (first - last) * share_left
        return Sizes(int(first), int(now))

    def take(self, result: Result, gain: float) -> None:
        """Note a new member, and what it has gained."""
        point, score = result
        self.stagnation, self.results_at_home = self.stagnation + 1, self.results_at_home + 1
        self.best, self.progress = better(self.best, score), self.progress + gain
        if self.progress >= 1:
            self.gained_at, self.stagnation, self.progress = self.results, 0, 0.0
            if self.home is None or np.abs(point - self.home).max() > tuning.HOME_MOVE:
                self.home, self.results_at_home = point, 0


class SearchState:
    """A `SearchState` holds the archive, the model, the ranking and the present start."""

    def __init__(self, context: Context, pending: Iterable[Child]) -> None:
        self.context, self.pending, self.surrogate = context, pending, Surrogate(context)
        self.archive, self.ranking = self.surrogate.archive, self.surrogate.ranking
        self.start = Start(context)
        self.offspring: deque[Array] = deque()  # bred, and not yet asked for
        self.roughness: Roughness | None = None
        self.told = self.selected = 0  # results, and those of them that have joined a population
        self.best = NO_SCORE  # of all starts, by the first objective
        self.record: Result | None = None  # the latest result to improve on all starts
        self._front = GrowingFront(context.objectives)

    @property
    def population(self) -> Results:
        """Return the members that breed, from the best measured to the worst."""
        return self.archive.members.ranked[: self.start.sizes.now]

    @property
    def spread(self) -> float:
        return self.ranking.spread(self.population)

    @property
    def pending_points(self) -> Array:
        return points_of(self.pending, self.context.space.dimension)

    @property
    def can_breed(self) -> bool:
        """Return whether the first sample has been asked for, and enough of its results are in."""
        first, d = self.start.sizes.first, self.context.space.dimension
        enough = min(first // 2 + tuning.BEYOND_HALF, d + tuning.SPARE_RESULTS)
        return self.start.sampled >= first and len(self.archive.members) >= enough

    @property
    def is_check_due(self) -> bool:
        """Return whether it is time to look at the population as a whole. Under noise, its best are merely lucky."""
        first, size = self.start.sizes
        interval = max(tuning.LEAST_CHECK_INTERVAL, size // tuning.RESTART_CHECKS)
        return self.told % interval == 0 and len(self.archive.members) >= first and not self.context.noisy

    def store(self, result: Result) -> None:
        """Put a result in the archive, whatever else becomes of it."""
        score = result.score
        self.start.results = self.told - self.start.began_at
        if score.rank < self.best.rank if score.violation else self._front.add(np.array(score.values)):
            self.record = result
        self.best = better(self.best, score)
        self.archive.add(result)
        if self.context.outlook.has_time_to_model:
            self.archive.offer_niche(result)

    def place(self, result: Result, start: Start) -> None:
        """Take in a result that was bred for `start`. If that was left for a better basin, it may yet beat that one."""
        if start is self.start:
            self.select(result)
        elif self.start.is_local:
            self.consider(result)

    def consider(self, result: Result) -> None:
        """Take in a result from anywhere. It joins a population that is near, and moves one that it beats."""
        home = self.start.home
        if (np.inf if home is None else np.abs(result.point - home).max()) <= self.ranking.home_extent:
            self.select(result)
        elif result is self.record:
            self._move_to(result)

    def select(self, result: Result) -> None:
        """Make a result a member of the population."""
        self.selected += 1
        self.start.leads |= result is self.record
        self._admit(result)

    def inherit(self, result: Result) -> None:
        """Take in a result in place of a point of the first sample."""
        self._admit(result)
        self.start.sampled += result.score is not NO_SCORE
        self.start.stagnation = self.start.results_at_home = 0
        self.offspring.clear()

    def revise(self, scores: Mapping[bytes, Score]) -> None:
        """Give results other scores, and go on from whichever is now the best."""
        self.surrogate.revise(scores)
        self.offspring.clear()
        everything, members, start = self.archive.everything, self.archive.members, self.start
        self._front = GrowingFront(self.context.objectives)
        for losses in everything.front.losses:
            self._front.add(losses)
        start.best = min((score for _, score in members), key=lambda score: score.rank, default=NO_SCORE)
        best = min(everything, key=lambda result: result.score.rank, default=None)
        self.best = best.score if best else NO_SCORE
        if best and self.context.objectives == 1:
            self.record, start.leads = best, start.best.rank <= best.score.rank

    def take_as_rough(self, roughness: Roughness) -> None:
        self.roughness, self.start.is_rough = roughness, True
        self.surrogate.smooth(True)

    def has_settled(self, extent: float) -> bool:
        """Return whether the best members lie within `extent`, and have stopped travelling along a valley."""
        start, d = self.start, self.context.space.dimension
        terms = quadratic_terms(d)  # the local model needs about so many results to move on
        if start.results_at_home > tuning.ROUGH_SETTLING * terms and (start.is_rough or self.spread == np.inf):
            return True  # they may never draw together
        return start.results_at_home >= terms and bool(np.ptp(self._leaders(d + 2).points, axis=0).max() < extent)

    def restart_if_due(self) -> None:
        """Begin a new start if the present one has stalled or converged.

        A rough start is never taken to have converged: its values agree early, while the model still has much to learn.
        """
        if self.is_check_due and (self._has_stalled() or (not self.start.is_rough and self._has_converged())):
            self._begin(Start(self.context, self.start.restarts + 1, self.told, leads=False))

    def _admit(self, result: Result) -> None:
        start = self.start
        start.take(result, self.ranking.gain(result.score, start.best, self.archive.members))
        self.surrogate.admit(result, start.sizes.now)

    def _begin(self, start: Start) -> None:
        self.start = start
        self.surrogate.restart()
        self.offspring.clear()

    def _move_to(self, find: Result) -> None:
        """Begin a local start, whose small population descends a better basin from the niches around it."""
        self._begin(Start(self.context, self.start.restarts, self.told, is_local=True))
        niches, count = self.archive.niches, max(self.start.sizes.first, len(find.point) + tuning.SPARE_RESULTS)
        for result in niches[cdist(find.point[None], niches.points)[0].argsort()[:count][::-1]]:
            if result is not find:
                self.inherit(result)
        self.inherit(find)

    def _leaders(self, count: int) -> Results:
        return self.archive.members.ranked[: max(tuning.FEWEST_MEMBERS, count)]

    def _has_stalled(self) -> bool:
        """Return whether the start has gone too long without a gain, and a new one would have time to catch up."""
        outlook, d, size = self.context.outlook, self.context.space.dimension, self.start.sizes.now
        patience = np.dot(tuning.PATIENCE, (d, size, outlook.workers))
        return bool(self.start.stagnation > patience and (outlook.horizon or np.inf) - self.told > patience)

    def _has_converged(self) -> bool:
        """Return whether the best members have collapsed, agree in value, or lie in a basin not worth polishing."""
        space, size = self.context.space, self.start.sizes.now
        leaders = self._leaders(min(size, space.dimension + 2))
        is_feasible = not leaders.violations.any()
        values = leaders.losses / 2 if is_feasible else leaders.violations[:, None]  # halved, or they could overflow
        spreads, extent = np.ptp(values, axis=0), np.ptp(leaders.points, axis=0).max()

        is_cornered = corners.in_corner(leaders.points[0], space, tuning.CORNER_REACHED)
        if extent < (tuning.CORNER_ZONE if is_cornered else tuning.COLLAPSED):
            return True
        # On a plateau the values agree at once, and the search is given a generation to find its edge.
        agree = (spreads <= tuning.AGREEMENT * np.abs(values[0])).all()
        if agree and (self.start.stagnation >= size or extent < tuning.PLATEAU):
            return True
        # A basin that an earlier one beats by far more than its own spread is not worth polishing.
        hope = 2 * (values.min(axis=0) - np.minimum(spreads, 1e300) / tuning.HOPELESS)
        return bool(is_feasible and extent < tuning.SETTLED and not self.start.leads and self._front.covers(hope))
