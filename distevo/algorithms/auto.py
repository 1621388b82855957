"""The default: a DE that breeds many candidates for each evaluation, and lets a surrogate choose.

The population is the best of all results, and shrinks as the budget is spent. In a lull the search may leap to
another basin, and when it has converged it starts afresh. A child's slot says to which start it belongs.
"""

from collections import deque

import numpy as np

from distevo._types import Array
from distevo.algorithms import candidates
from distevo.algorithms.search import UNBRED, Child, Context, Search, merits
from distevo.operators.sampling import latin
from distevo.surrogate import corners
from distevo.surrogate.leaps import MOST_VARIABLES, leaps
from distevo.surrogate.screen import LEAST_EFFORT, Screen
from distevo.surrogate.survey import Survey
from distevo.trial import NO_SCORE, Score

CANDIDATES = 150
FIRST_SIZE, LAST_SIZE = 7.0, 0.8  # members for each variable, when there are 100 evaluations for each
LARGEST_SIZE = 1000
UNKNOWN_PLAN, LONGEST_PLAN = 100, 500  # evaluations for each variable in the first start; later ones double
LARGEST_LITTER = 16
LULL = 10  # results without a better one, before the search may leap
AGREEMENT = 2e-12  # relative, between the best values of a converged population


class AutoSearch(Search):
    screen: Screen

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.screen = Screen(context)
        self._dimension = context.space.dimension
        self._best = NO_SCORE
        self._told = self._since_measured = 0
        self._start = -1
        self._restart()

    def _restart(self) -> None:
        self._start += 1
        self._asked_before, self._told_before = self.asked, self._told
        self._leader, self._improved_at = NO_SCORE, self._told
        self._design: Array | None = None
        self._litter: deque[Array] = deque()
        self._survey, self._leap_at = Survey(self._dimension), -1
        self.screen.restart()

    def _sizes(self) -> tuple[int, int]:
        """The population at first, and now."""
        horizon, dimension = self.context.outlook.horizon, self._dimension
        plan = dimension * (LONGEST_PLAN if horizon else UNKNOWN_PLAN) * 2.0 ** min(self._start, 6)
        plan = max(1.0, min(plan, horizon - self._told_before)) if horizon else plan
        largest = min(LARGEST_SIZE, 20 + 12 * dimension)  # a larger one would make each ask dearer
        first = max(5, min(FIRST_SIZE * dimension * (plan / dimension / 100) ** 0.43, plan / 5, largest))
        last = first if self.context.noisy else max(5, min(LAST_SIZE * dimension, first / 3))
        left = max(0.0, 1 - (self._told - self._told_before) / plan)
        return int(first), int(last + (first - last) * left)

    def prepare(self) -> None:
        if self._litter:
            return
        first, size = self._sizes()
        sampled, known = self.asked - self._asked_before, len(self.screen.archive)
        if sampled < first or known < min(first // 2 + 3, self._dimension + 4):
            self._litter.append(self._sample(sampled, first))
        else:
            self._litter.extend(self._breed(min(size, known)))

    def _propose(self) -> Child:
        if not self.thinking:
            return Child(UNBRED, self._start)
        self.prepare()
        return Child(self._litter.popleft(), self._start)

    def _sample(self, index: int, count: int) -> Array:
        if self._design is None:
            rng = self.context.rng("first population", *[self._start] * bool(self._start))
            self._design = latin(count, self._dimension, rng)
        if index < len(self._design):
            return np.asarray(self._design[index])
        return self.context.rng("sample", self.asked).uniform(-1, 1, self._dimension)

    def _breed(self, size: int) -> Array:
        screen, archive, rng = self.screen, self.screen.archive, self.context.rng("auto", self.asked)
        modelled = screen.refresh(self.asked)
        rows = screen.leaders(2 * size)
        elite = archive.points[rows]
        if self._leap_at == self.asked and not archive.violations.any():
            found = leaps(self._survey, archive, elite[:size], self.context.space, rng)
            if new := [point for point in found if self.context.is_new(point)]:
                return np.array(new)
        if modelled and (point := screen.descend(elite[:size], self.pending, rng)) is not None:
            return point[None]

        # With less time to think, fewer candidates serve more evaluations.
        litter = min(LARGEST_LITTER, round(1 / self.context.outlook.effort))
        family = max(4, CANDIDATES // litter**2) if modelled else 1
        values = merits(archive.violations[rows], archive.values[rows])
        bred = candidates.breed(elite, values, size, litter * family, self.context.space, screen.axes, rng)
        return screen.choose(bred.reshape(litter, family, -1), self.pending) if modelled else bred

    def _absorb(self, child: Child, score: Score) -> None:
        self._told += 1
        self._best = min(self._best, score)
        if child.slot != self._start:
            return
        if score[:2] < self._leader[:2]:
            self._leader, self._improved_at = score, self._told
        first, size = self._sizes()
        archive = self.screen.archive
        self.screen.add(child.point, score, size)
        self._note_in_survey(child.point, score)
        self._since_measured += 1
        if self._since_measured >= max(size, 20) and len(archive):
            self._since_measured = 0
            self._measure(archive.points[archive.ranking()[:size]], self._best, violations=0)
        due = archive.added % max(5, size // 4) == 0 and len(archive) >= first
        if due and not self.context.noisy and self._finished(size):
            self._restart()

    def _note_in_survey(self, point: Array, score: Score) -> None:
        """Results alone decide when to leap, so that a replay agrees."""
        effort = self.context.outlook.effort
        if score.violation or self._dimension > MOST_VARIABLES or effort < LEAST_EFFORT:
            return
        self._survey.add(point, score.value)
        if self._told - self._improved_at >= LULL and self._survey.take_news(effort):
            self._leap_at = self.asked
            self._litter.clear()

    def _finished(self, size: int) -> bool:
        """Whether this start has little more to give."""
        archive, outlook, dimension = self.screen.archive, self.context.outlook, self._dimension
        space = self.context.space
        rows = archive.ranking()[: max(5, min(size, dimension + 2))]
        feasible = not archive.violations[rows].any()
        values = archive.values[rows] / 2 if feasible else archive.violations[rows]
        spread, idle = values[-1] - values[0], self._told - self._improved_at
        extent = np.ptp(archive.points[rows], axis=0).max()
        if extent < (corners.NEAR if corners.in_corner(archive.points[rows[0]], space, 3 * corners.SPACING) else 1e-11):
            return True
        # On a plateau the values agree at once, and the search is given a while to find its edge.
        if spread <= AGREEMENT * abs(values[0]) and (idle >= size or extent < 1e-4):
            return True
        # A basin that is no better than an earlier one is not worth polishing.
        behind = values[0] - self._best.value / 2 if feasible else 0.0
        if extent < 1e-2 and spread < 1e-3 * behind:
            return True
        patience = 30 * dimension + 3 * size + 5 * outlook.workers
        return idle > patience and (outlook.horizon or np.inf) - self._told > patience
