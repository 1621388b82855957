"""The default: a DE that breeds many candidates for each evaluation, and lets a surrogate choose. See docs/auto.md.

The population is the best of all results, and shrinks as the budget is spent. When it stagnates the search may jump to
another basin, and when it has converged it restarts. A child's slot says to which start it belongs.

In a fit, local descents on the residuals take a share of the evaluations, and hand their minima to the population.
"""

from collections import deque
from collections.abc import Sequence

import numpy as np

from distevo import tuning
from distevo.algorithms import basin_jumps, candidates, inheritance, restarts
from distevo.algorithms.first_sample import FirstSample, is_enough
from distevo.algorithms.fits.descent import Sample
from distevo.algorithms.fits.descents import Descents
from distevo.algorithms.global_archive import GlobalArchive
from distevo.algorithms.screening import MinimumScreen
from distevo.algorithms.search import UNBRED, Child, Context, Search, merits
from distevo.problem.goal import NO_SCORE, Score, better
from distevo.problem.record import Checkpoint
from distevo.support.arrays import Array


class AutoSearch(Search):
    _best_of_start: Score

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._screen = MinimumScreen(context)
        self._descents = Descents(context)
        self._dimension = context.space.dimension
        self._best = NO_SCORE  # of all starts
        self._told = self._told_in_generation = 0
        self._start = -1
        self._restart()

    def checkpoint(self) -> Checkpoint | None:
        return self._screen.checkpoint

    def think_ahead(self) -> None:
        if not self._descents.is_a_fit:  # or the next ask may be a descent's
            self._replenish()

    def _replenish(self) -> None:
        if self._offspring:
            return
        first, size = self._sizes()
        sampled, known = self.asked - self._asked_before_start + self._head_start, len(self._screen.archive)
        if is_enough(sampled, known, first, self._dimension):
            self._offspring.extend(self._breed(min(size, known)))
        else:
            self._offspring.append(self._first_sample.point(sampled, first, self.asked))

    def inherit(self, points: Array, scores: Sequence[Score]) -> None:
        first, size = self._sizes()
        rows = inheritance.spread_best(points, scores, self._screen.capacity(first), self.context.noisy)
        for row in inheritance.failures(scores) + rows[::-1]:
            self._screen.add(points[row], scores[row], size)
            self._best, self._best_of_start = better(self._best, scores[row]), better(self._best_of_start, scores[row])
            if not scores[row].violation:
                self._global_archive.add(points[row], scores[row].value)
        self._descents.inherit(Sample(points[row], scores[row]) for row in rows[::-1])
        self._head_start += len(rows)
        self._offspring.clear()

    def observe(self, points: Array, scores: Sequence[Score]) -> None:
        self._screen.observe(points, scores)

    def _restore(self, checkpoint: Checkpoint) -> None:
        self._screen.restore(checkpoint)

    def _propose(self) -> Child:
        if self._descents.takes_turn():
            self._head_start -= 1
            return self._descents.ask(self.asked, thinking=not self._is_replaying)
        if not self._thinking:
            return Child(UNBRED, self._start)
        self._replenish()
        return Child(self._offspring.popleft(), self._start)

    def _absorb(self, child: Child, score: Score) -> None:
        self._told += 1
        self._best = better(self._best, score)
        result = Sample(child.point, score)
        if child not in self._descents:
            self._descents.overhear(result)
            if child.slot == self._start:
                self._select(*result)
        elif minimum := self._descents.absorb(child, result):
            self._select(*minimum)

    def _select(self, point: Array, score: Score) -> None:
        if score.rank < self._best_of_start.rank:
            self._best_of_start, self._last_gain = score, self._told
        first, size = self._sizes()
        archive = self._screen.archive
        self._screen.add(point, score, size)
        self._consider_jumping(point, score)
        self._told_in_generation += 1
        if self._told_in_generation >= max(size, tuning.SHORTEST_GENERATION) and len(archive):
            self._told_in_generation = 0
            self._measure(archive.points[archive.ranking()[:size]], self._best, violations=0)
        if len(archive) >= first and not self.context.noisy:
            self._consider_restarting(size)

    def _restart(self) -> None:
        self._start += 1
        self._asked_before_start, self._told_before_start = self.asked, self._told
        self._best_of_start, self._last_gain = NO_SCORE, self._told
        self._first_sample = FirstSample(self.context, self._start)
        self._head_start = 0  # inherited results, which count towards it, less the descents' asks, which do not
        self._offspring: deque[Array] = deque()  # bred, and not yet asked for
        self._global_archive = GlobalArchive(self._dimension)
        self._jump_at = -1  # the ask that is to jump
        self._screen.restart()

    def _sizes(self) -> restarts.Sizes:
        before = self._told_before_start
        return restarts.population_sizes(self.context, self._start, before, self._told - before)

    def _breed(self, size: int) -> Array:
        """Rows of the next points: jumps if they are due, or the model's minimum, or the pick of DE's candidates."""
        screen, archive, space = self._screen, self._screen.archive, self.context.space
        rng = self.context.rng("auto", self.asked)
        has_model = screen.refit_if_due(self.asked)
        rows = screen.best_rows(2 * size)
        elite = archive.points[rows]
        population = elite[:size]

        if self._jump_at == self.asked and not archive.violations.any():
            jumps = basin_jumps.jumps(self._global_archive, archive, population, space, rng)
            if new := [point for point in jumps if self.context.is_new(point)]:
                return np.array(new)
        if has_model and (point := screen.model_minimum(population, self.pending, rng)) is not None:
            return point[None]

        # With less time to think, fewer candidates serve more evaluations.
        families = min(tuning.MOST_BRED_AT_ONCE, round(1 / self.context.outlook.effort))
        family_size = max(tuning.FEWEST_CANDIDATES, tuning.CANDIDATES // families**2) if has_model else 1
        ranked = merits(archive.violations[rows], archive.values[rows])
        bred = candidates.breed(elite, ranked, size, families * family_size, space, screen.principal_axes, rng)
        if region := self.context.region:
            bred = region.retreated(bred, population[rng.integers(len(population), size=len(bred))], rng)
        return screen.choose(bred.reshape(families, family_size, -1), self.pending) if has_model else bred

    def _consider_jumping(self, point: Array, score: Score) -> None:
        """Results alone decide when to jump, so that a replay agrees."""
        effort = self.context.outlook.effort
        if score.violation or self._dimension > tuning.MOST_JUMP_VARIABLES or effort < tuning.LEAST_MODELLING_EFFORT:
            return
        self._global_archive.add(point, score.value)
        if self._told - self._last_gain >= tuning.STAGNATION and self._global_archive.claim_refit(effort):
            self._jump_at = self.asked
            self._offspring.clear()

    def _consider_restarting(self, size: int) -> None:
        archive, stagnation = self._screen.archive, self._told - self._last_gain
        if archive.added % max(tuning.LEAST_CHECK_INTERVAL, size // tuning.RESTART_CHECKS):
            return
        has_converged = restarts.has_converged(self.context, archive, size, stagnation, self._best.value)
        if has_converged or restarts.has_stalled(self.context, size, stagnation, self._told):
            self._restart()
