"""When to descend, and from where. DE gets the other evaluations, and with them finds other basins."""

from collections import deque
from collections.abc import Iterable

import numpy as np
from scipy.spatial.distance import cdist

from distevo import tuning
from distevo.algorithms.fits.descent import Descent, Sample, squares
from distevo.algorithms.fits.steps import Stepper
from distevo.algorithms.search import UNBRED, Child, Context
from distevo.problem.goal import NO_SCORE, Score, better
from distevo.support.arrays import Array


class Descents:
    """One runs at a time. All that it remembers comes from results, so a replay need not think."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._reals = int((~context.space.discrete).sum())
        self.is_a_fit = False
        self._current: Descent | None = None
        self._children: dict[Child, Descent] = {}  # that are pending
        self._results: list[Sample] = []  # for the model
        self._failures: deque[Array] = deque(maxlen=tuning.FAILURES_KEPT)
        self._seeds: list[Sample] = []  # the best of DE's results, from which no descent has started
        self._visited: deque[Array] = deque(maxlen=tuning.SEEDS_KEPT)  # where descents have started and ended
        self._best_descended = self._best_evolved = NO_SCORE
        self._evolved = 0
        self._credit = 0.0  # evaluations that are owed to descents
        if context.is_fit:
            self._recognise()

    def __contains__(self, child: Child) -> bool:
        return child in self._children

    def takes_turn(self) -> bool:
        """Call it once for each ask."""
        if self.is_a_fit and self._current is None:
            self._begin()
        if self._current is None:
            return False
        self._credit += min(self._share(self._current), self._context.outlook.effort)
        is_due = self._credit >= 1
        self._credit -= is_due
        return is_due

    def ask(self, asked: int, thinking: bool) -> Child:
        descent, point = self._current, UNBRED
        assert descent
        if thinking:
            stepper = Stepper(self._context, descent, self._context.rng("descent", asked))
            point = stepper.point(self._results, [child.point for child in self._children], list(self._failures))
        descent.asked += 1
        self._children[child := Child(point)] = descent
        return child

    def absorb(self, child: Child, result: Sample) -> Sample | None:
        """Of its own child. If that ends the descent, it returns the descent's best."""
        descent = self._children.pop(child)
        self._remember(result)
        descent.take(result)
        self._best_descended = better(self._best_descended, descent.best.score)
        if descent is not self._current or self._goes_on(descent):
            return None
        self._current = None
        self._visited.append(descent.best.point)
        return None if descent.best.score is NO_SCORE else descent.best

    def overhear(self, result: Sample) -> None:
        """Of any other child."""
        if not self.is_a_fit and result.score.residuals is not None:
            self._recognise()
        if not self.is_a_fit:
            return
        self._remember(result)
        if self._current and not self._visited and _is_among(result.point, self._context.starts):
            self._current.take(result)
        elif result.score.residuals is not None:
            self._evolved += 1
            self._best_evolved = better(self._best_evolved, result.score)
            self._seeds = sorted([*self._seeds, result], key=lambda seed: seed.score.rank)[: tuning.SEEDS_KEPT]

    def inherit(self, results: Iterable[Sample]) -> None:
        """The best of them is a better start than the user's own, unless it is that."""
        for result in results:
            self.overhear(result)
        first = self._current
        if first and not first.asked and self._seeds and self._seeds[0].score.rank < first.best.score.rank:
            self._current = Descent(self._context, self._seeds.pop(0))

    def _recognise(self) -> None:
        self.is_a_fit = 0 < self._reals <= tuning.MOST_FITTED_VARIABLES
        if self.is_a_fit and self._context.starts:
            self._current = Descent(self._context, Sample(self._context.starts[0], NO_SCORE))

    def _begin(self) -> None:
        """From the best seed that is far from where others have been, or that has beaten them all."""
        if self._evolved < tuning.SEEDS_PER_VARIABLE * self._reals:
            return
        while self._seeds and self._current is None:
            seed = self._seeds.pop(0)
            if self._is_unvisited(seed.point) or _is_clearly_ahead(seed.score, self._best_descended):
                self._current = Descent(self._context, seed)
                self._best_descended = better(self._best_descended, seed.score)
        if self._current and self._visited:
            self._visited.append(self._current.start)

    def _is_unvisited(self, point: Array) -> bool:
        alike = [other for other in self._visited if (other == point)[self._context.space.discrete].all()]
        return not alike or bool(cdist([point], alike).min() > tuning.BASIN_RADIUS * np.sqrt(self._reals))

    def _share(self, descent: Descent) -> float:
        """Of the evaluations. A descent that is well under way towards a new best takes them all."""
        is_first, best = not self._visited, descent.best.score
        evolution_leads = self._best_evolved.rank <= self._best_descended.rank and best is not self._best_evolved
        if evolution_leads and not is_first:
            return tuning.LOSING_SHARE
        leads = is_first or best is self._best_descended
        return 1.0 if leads and descent.gains(tuning.BRISK_GAIN) else tuning.DESCENT_SHARE

    def _goes_on(self, descent: Descent) -> bool:
        best = better(self._best_descended, self._best_evolved)
        if descent.best.score is best or best.violation:
            return descent.gains(tuning.LEAST_GAIN)
        return descent.gains(tuning.HOPEFUL_GAIN, floor=squares(best))

    def _remember(self, result: Sample) -> None:
        if result.score.residuals is None:
            self._failures.append(result.point)
            return
        self._results.append(result)
        if len(self._results) > 3 * (keep := tuning.NEIGHBOURS_PER_VARIABLE * self._reals):
            centre = (self._current.best if self._current else result).point
            older = sorted(self._results[:-keep], key=lambda each: ((each.point - centre) ** 2).sum())
            self._results[:-keep] = older[:keep]


def _is_clearly_ahead(score: Score, other: Score) -> bool:
    return (score.violation, squares(score) * (1 + tuning.CLEAR_LEAD)) < (other.violation, squares(other))


def _is_among(point: Array, others: Iterable[Array]) -> bool:
    return any(np.array_equal(point, other) for other in others)
