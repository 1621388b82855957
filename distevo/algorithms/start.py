"""A start is one population of "auto", from its first sample until the search restarts.

The population is the best of its results, and shrinks as the budget is spent. When it stagnates it may jump to another
basin, or have its model smooth over ripples. The functions at the end set its size, and say when to restart.
"""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from distevo import tuning
from distevo.algorithms import candidates, corners
from distevo.algorithms.archive import Archive
from distevo.algorithms.basins import jumps
from distevo.algorithms.basins.jumps import GlobalArchive
from distevo.algorithms.hills import HillTests
from distevo.algorithms.initialisation import FirstSample, is_enough
from distevo.algorithms.screening import MinimumScreen
from distevo.algorithms.search import UNBRED, Child, Context, merits
from distevo.problem.goal import NO_SCORE, Score, better
from distevo.support.arrays import Array, Indices
from distevo.surrogate.gaussian_process import quadratic_terms


class Sizes(NamedTuple):
    """`Sizes` gives the number of members that a population began with, and the number that it has now."""

    first: int
    now: int


class Plan(NamedTuple):
    """A `Plan` says what came before a start, and whether the start is only a local one."""

    restarts: int = 0  # before this start
    results_before: int = 0
    is_local: bool = False  # it is only to descend a basin that a scout has found


class Start:
    """A `Start` breeds the points of one population, and tracks its progress until the next restart."""

    def __init__(
        self, context: Context, screen: MinimumScreen, plan: Plan, everywhere: GlobalArchive | None = None
    ) -> None:
        """Begin a population. It empties the screen, and takes it over."""
        screen.restart()
        self._context, self._screen, self.archive, self.plan = context, screen, screen.archive, plan
        self._dimension = context.space.dimension
        self.everywhere = everywhere or GlobalArchive(self._dimension)
        self._first_sample = FirstSample(context, plan.restarts)
        self._offspring: deque[Array] = deque()  # bred, and not yet asked for
        self._sampled = 0  # its asks, plus the inherited results that stand for asks
        self._jump_at = -1  # the value of `_sampled` at which it is to jump
        self.best = NO_SCORE
        self.results = 0  # of the whole search since it began
        self.stagnation = 0  # its own results since it last gained
        self.is_rough = False
        self._home: Array | None = None  # where its best has lately been
        self._results_at_home = 0
        self._hill_tests, self._next_hill_test = HillTests(context), 0
        self._rugged_spread = 0.0  # at which a hill was found between its members

    @property
    def sizes(self) -> Sizes:
        return population_sizes(self._context, self.plan, self.results, keeps_size=self._context.noisy or self.is_rough)

    @property
    def members(self) -> Indices:
        """Return the archive's rows that are in the population, from the best measured value to the worst."""
        return self.archive.ranking()[: self.sizes.now]

    @property
    def spread(self) -> float:
        """Return the range of the members' values, or infinity unless they are all feasible."""
        members, values = self.members, self.archive.values
        if not len(members) or self.archive.violations[members].any():
            return np.inf
        return float(values[members[-1]]) - float(values[members[0]])

    @property
    def is_about_to_jump(self) -> bool:
        return self._jump_at == self._sampled

    def has_settled(self, extent: float) -> bool:
        return has_settled(self._context, self.archive, self._results_at_home, extent, self.is_rough)

    def is_home(self, point: Array) -> bool:
        return self._home is not None and bool(np.abs(point - self._home).max() < tuning.HOME_EXTENT)

    def take_as_rough(self) -> None:
        self.is_rough = True
        self._screen.smooth(True)

    def think(self, asked: int, pending: Iterable[Child]) -> None:
        if self._offspring:
            return
        (first, size), known = self.sizes, len(self.archive)
        if is_enough(self._sampled, known, first, self._dimension):
            self._offspring.extend(self._breed(min(size, known), asked, pending))
        else:
            self._offspring.append(self._first_sample.point(self._sampled, first, asked))

    def point(self, asked: int, pending: Iterable[Child], thinking: bool) -> Array:
        point = self._hill_test()
        if point is None and thinking:
            self.think(asked, pending)
            point = self._offspring.popleft()
        self._sampled += 1
        return UNBRED if point is None else point

    def inherit(self, point: Array, score: Score) -> None:
        """Take in a result in place of a point of the first sample."""
        self._add(point, score)
        self._sampled += score is not NO_SCORE
        self._offspring.clear()

    def select(self, point: Array, score: Score) -> None:
        self.stagnation = 0 if score.rank < self.best.rank else self.stagnation + 1
        self._results_at_home += 1
        self._add(point, score)
        if self._context.outlook.has_time_to_model:
            self._smooth_if_rugged(point, score)
        self.consider_jumping(point, score, is_stuck=self.stagnation >= tuning.STAGNATION)

    def consider_jumping(self, point: Array, score: Score, is_stuck: bool) -> None:
        """Note a result for the global model, and plan a jump if one is due.

        Results alone decide, so a replay agrees.
        """
        outlook = self._context.outlook
        if score.violation or self._dimension > tuning.MOST_JUMP_VARIABLES or not outlook.has_time_to_model:
            return
        self.everywhere.add(point, score.value)
        if is_stuck and self.everywhere.claim_refit(outlook.effort):
            self._jump_at = self._sampled
            self._offspring.clear()

    def _add(self, point: Array, score: Score) -> None:
        if score.rank < self.best.rank and (self._home is None or np.abs(point - self._home).max() > tuning.HOME_MOVE):
            self._home, self._results_at_home = point, 0
        self.best = better(self.best, score)
        self._screen.add(point, score, self.sizes.now)

    def _hill_test(self) -> Array | None:
        """Return a hill test now and then while the population is stuck, to tell ripples from a narrow valley."""
        d = self._dimension
        is_stuck = d >= tuning.FEWEST_RUGGED_VARIABLES and self.stagnation >= tuning.STUCK_PER_VARIABLE * d
        if not is_stuck or self._sampled < max(self._next_hill_test, self.sizes.first) or self._screen.smooths:
            return None
        if self.is_about_to_jump or not self._context.outlook.has_time_to_model or self.spread == np.inf:
            return None
        self._next_hill_test, best = self._sampled + tuning.HILL_INTERVAL, self.members[: tuning.HILL_RANK]
        return self._hill_tests.between(self.archive, best[0], best[-1])

    def _smooth_if_rugged(self, point: Array, score: Score) -> None:
        """Have the model smooth from when a hill is found until the population has sunk into one of the ripples."""
        if not self._screen.smooths:
            if not score.violation and self._hill_tests.shows_hill(point, score):
                self._rugged_spread = self.spread
                self._screen.smooth(True)
        elif self._rugged_spread and not self.is_rough and self.spread < self._rugged_spread / tuning.RUGGED_FALL:
            self._screen.smooth(False)

    def _breed(self, size: int, asked: int, pending: Iterable[Child]) -> Array:
        """Return the next points as rows: jumps if they are due, or the model's minimum, or DE's best candidates."""
        context, screen, archive, space = self._context, self._screen, self.archive, self._context.space
        rng = context.rng("auto", asked)
        has_model = screen.refit_if_due(asked)
        rows = screen.best_rows(2 * size)
        elite = archive.points[rows]
        population = elite[:size]

        if self.is_about_to_jump and not archive.violations.any():
            found = jumps.jumps(self.everywhere, archive, population, space, rng)
            if new := [point for point in found if context.is_new(point)]:
                return np.array(new)
        if has_model and (point := screen.model_minimum(population, pending, rng)) is not None:
            return point[None]

        # With less time to think, fewer candidates serve more evaluations.
        families = min(tuning.MOST_BRED_AT_ONCE, round(1 / context.outlook.effort))
        family_size = max(tuning.FEWEST_CANDIDATES, tuning.CANDIDATES // families**2) if has_model else 1
        ranked = merits(archive.violations[rows], archive.values[rows])
        bred = candidates.breed(elite, ranked, size, families * family_size, space, screen.principal_axes, rng)
        if region := context.region:
            bred = region.retreated(bred, population[rng.integers(len(population), size=len(bred))], rng)
        return screen.choose(bred.reshape(families, family_size, -1), pending) if has_model else bred


def population_sizes(context: Context, plan: Plan, results_since: int, keeps_size: bool = False) -> Sizes:
    """Return the sizes of a population, which shrinks linearly over the start's planned evaluations, as in L-SHADE."""
    horizon, d = context.outlook.horizon, context.space.dimension
    if plan.is_local:
        size = max(tuning.FEWEST_MEMBERS, int((tuning.FIRST_MEMBERS if keeps_size else tuning.LOCAL_MEMBERS) * d))
        return Sizes(size, size)
    planned: float = d * (tuning.LONGEST_PLAN if horizon else tuning.USUAL_PLAN)
    planned *= 2.0 ** min(plan.restarts, tuning.MOST_DOUBLINGS)
    if horizon:
        planned = max(1.0, min(planned, horizon - plan.results_before))
    if plan.restarts and planned < tuning.USUAL_PLAN * d:  # several quick starts see more than one half-hearted
        planned = min(planned, tuning.QUICK_PLAN * d)

    wanted = tuning.FIRST_MEMBERS * d * (planned / d / tuning.USUAL_PLAN) ** tuning.PLAN_EXPONENT
    affordable = min(tuning.MOST_MEMBERS, tuning.MOST_MEMBERS_BASE + tuning.MOST_MEMBERS_EACH * d)
    first = max(tuning.FEWEST_MEMBERS, min(wanted, planned / tuning.FEWEST_GENERATIONS, affordable))
    last = max(tuning.FEWEST_MEMBERS, min(tuning.LAST_MEMBERS * d, first / tuning.LEAST_SHRINKING))
    if keeps_size:
        last = first

    share_left = max(0.0, 1 - results_since / planned)
    return Sizes(int(first), int(last + (first - last) * share_left))


def has_settled(context: Context, archive: Archive, results_at_home: int, extent: float, is_rough: bool) -> bool:
    """Return whether the best members lie within `extent`, and have stopped travelling along a valley."""
    terms = quadratic_terms(context.space.dimension)  # the local model needs about so many results to move on
    if is_rough and results_at_home > tuning.ROUGH_SETTLING * terms:  # they may never draw together
        return True
    rows = _leading_rows(archive, context.space.dimension + 2)
    return results_at_home >= terms and bool(np.ptp(archive.points[rows], axis=0).max() < extent)


def is_time_to_polish(context: Context, asked: int) -> bool:
    """Return whether no more evaluations are left than a descent to the last digits may need."""
    outlook, d = context.outlook, context.space.dimension
    reserve = tuning.POLISH_PER_TERM * d * quadratic_terms(d) + tuning.POLISH_PER_WORKER * outlook.workers
    return (outlook.horizon or np.inf) - asked < reserve


def has_converged(context: Context, archive: Archive, size: int, stagnation: int, best_value: float) -> bool:
    """Return whether the best members have collapsed, agree in value, or lie in a basin that is not worth polishing.

    `stagnation` counts the results since this start's last gain, and `best_value` is the best of all starts.
    """
    rows = _leading_rows(archive, min(size, context.space.dimension + 2))
    feasible = not archive.violations[rows].any()
    values = archive.values[rows] / 2 if feasible else archive.violations[rows]  # halved, or differences could overflow
    spread = values[-1] - values[0]
    extent = np.ptp(archive.points[rows], axis=0).max()

    is_cornered = corners.in_corner(archive.points[rows[0]], context.space, tuning.CORNER_REACHED)
    if extent < (tuning.CORNER_ZONE if is_cornered else tuning.COLLAPSED):
        return True
    # On a plateau the values agree at once, and the search is given a generation to find its edge.
    if spread <= tuning.AGREEMENT * abs(values[0]) and (stagnation >= size or extent < tuning.PLATEAU):
        return True
    # A basin that is no better than an earlier one is not worth polishing.
    behind = values[0] - best_value / 2 if feasible else 0.0
    return bool(extent < tuning.SETTLED and spread < tuning.HOPELESS * behind)


def has_stalled(context: Context, size: int, stagnation: int, results: int) -> bool:
    """Return whether a start has gone too long without a gain, and enough budget is left for a new one to catch up."""
    patience = tuning.PATIENCE_PER_VARIABLE * context.space.dimension
    patience += tuning.PATIENCE_PER_MEMBER * size + tuning.PATIENCE_PER_WORKER * context.outlook.workers
    results_left = (context.outlook.horizon or np.inf) - results
    return stagnation > patience and results_left > patience


def _leading_rows(archive: Archive, count: int) -> Indices:
    return archive.ranking()[: max(tuning.FEWEST_MEMBERS, count)]
