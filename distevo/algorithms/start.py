"""One population of "auto", from its first sample until it has little more to give.

It is the best of its results, and shrinks as the budget is spent. When it stagnates it may jump to another basin,
or have its model smooth over ripples.
"""

from collections import deque
from collections.abc import Iterable

import numpy as np

from distevo import tuning
from distevo.algorithms import candidates, restarts
from distevo.algorithms.basins import jumps
from distevo.algorithms.basins.global_archive import GlobalArchive
from distevo.algorithms.first_sample import FirstSample, is_enough
from distevo.algorithms.hills import HillTests
from distevo.algorithms.screening import MinimumScreen
from distevo.algorithms.search import UNBRED, Child, Context, merits
from distevo.problem.goal import NO_SCORE, Score, better
from distevo.support.arrays import Array, Indices


class Start:
    def __init__(
        self, context: Context, screen: MinimumScreen, plan: restarts.Plan, everywhere: GlobalArchive | None = None
    ) -> None:
        """It empties the screen, and takes it over."""
        screen.restart()
        self._context, self._screen, self.archive, self.plan = context, screen, screen.archive, plan
        self._dimension = context.space.dimension
        self.everywhere = everywhere or GlobalArchive(self._dimension)
        self._first_sample = FirstSample(context, plan.restarts)
        self._offspring: deque[Array] = deque()  # bred, and not yet asked for
        self._sampled = 0  # its asks, and the results that stand for some
        self._jump_at = -1  # the one of those that is to jump
        self.best = NO_SCORE
        self.results = 0  # of the whole search since it began
        self.stagnation = 0  # its own results since it last gained
        self.is_rough = False
        self._home: Array | None = None  # where its best has lately been
        self._results_at_home = 0
        self._hill_tests, self._next_hill_test = HillTests(context), 0
        self._rugged_spread = 0.0  # at which a hill was found between its members

    @property
    def sizes(self) -> restarts.Sizes:
        return restarts.population_sizes(
            self._context, self.plan, self.results, keeps_size=self._context.noisy or self.is_rough
        )

    @property
    def members(self) -> Indices:
        """Rows of the archive, by their measured values."""
        return self.archive.ranking()[: self.sizes.now]

    @property
    def spread(self) -> float:
        """Of the members' values. Infinite unless they are feasible."""
        members, values = self.members, self.archive.values
        if not len(members) or self.archive.violations[members].any():
            return np.inf
        return float(values[members[-1]]) - float(values[members[0]])

    @property
    def is_about_to_jump(self) -> bool:
        return self._jump_at == self._sampled

    def has_settled(self, extent: float) -> bool:
        return restarts.has_settled(self._context, self.archive, self._results_at_home, extent, self.is_rough)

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
        """A result that takes the place of a point of the first sample."""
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
        """Results alone decide when to jump, so that a replay agrees."""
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
        """Now and then while it is stuck, which is in a narrow valley, or else among ripples."""
        d = self._dimension
        is_stuck = d >= tuning.FEWEST_RUGGED_VARIABLES and self.stagnation >= tuning.STUCK_PER_VARIABLE * d
        if not is_stuck or self._sampled < max(self._next_hill_test, self.sizes.first) or self._screen.smooths:
            return None
        if self.is_about_to_jump or not self._context.outlook.has_time_to_model or self.spread == np.inf:
            return None
        self._next_hill_test, best = self._sampled + tuning.HILL_INTERVAL, self.members[: tuning.HILL_RANK]
        return self._hill_tests.between(self.archive, best[0], best[-1])

    def _smooth_if_rugged(self, point: Array, score: Score) -> None:
        """Until the population has sunk into one of the ripples."""
        if not self._screen.smooths:
            if not score.violation and self._hill_tests.shows_hill(point, score):
                self._rugged_spread = self.spread
                self._screen.smooth(True)
        elif self._rugged_spread and not self.is_rough and self.spread < self._rugged_spread / tuning.RUGGED_FALL:
            self._screen.smooth(False)

    def _breed(self, size: int, asked: int, pending: Iterable[Child]) -> Array:
        """Rows of the next points: jumps if they are due, or the model's minimum, or the pick of DE's candidates."""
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
