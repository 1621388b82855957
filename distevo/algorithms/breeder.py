"""The breeder genetic algorithm keeps a population of the latest results, and of the elites from before them.

A front is more than a few elites could hold. So with several objectives, each result takes the place of the worst.
"""

import numpy as np
from numpy.random import Generator

from distevo.algorithms.population import Breed, PopulationSearch, checked, operator
from distevo.algorithms.search import UNBRED, Child, Context, merits, score_columns
from distevo.algorithms.settings import BGA
from distevo.operators import breeder
from distevo.operators.mutation import partners
from distevo.problem import pareto
from distevo.problem.goal import NO_SCORE, Score
from distevo.support.arrays import Array, Indices


class BreederSearch(PopulationSearch):
    """A `BreederSearch` runs BGA: it recombines and mutates parents drawn from the best of its population."""

    def __init__(self, settings: BGA, context: Context) -> None:
        size = settings.population or max(min(100, max(40, 5 * context.space.dimension)), 2 * settings.elites)
        super().__init__(settings, context, size, generation_size=size - settings.elites)
        self.settings = settings
        self.scores = [NO_SCORE] * size  # elites first, then a ring of the latest results
        self._told = 0
        self._recombine = operator(
            settings.recombination,
            breeder.RECOMBINATIONS,
            line={"alpha": settings.alpha},
            intermediate={"delta": settings.delta},
        )
        steps = {"rho": settings.rho, "k": settings.k}
        self._mutate = operator(settings.mutation, breeder.MUTATIONS, discrete=steps, continuous=steps)

    def _plan(self, count: int) -> tuple[list[Child], Breed]:
        pool = self.members[breeder.truncate(self._merits(self.scores), self.settings.truncation)]

        def breed(which: Indices, rng: Generator) -> tuple[Array, Array]:
            first = rng.integers(len(pool), size=len(which))
            x, y = pool[first], pool[partners(len(pool), first, 1, rng)[:, 0]]
            children = checked("recombination", self._recombine(x.copy(), y, rng), x.shape)
            return checked("mutation", self._mutate(children, rng), x.shape), x

        return [Child(UNBRED) for _ in range(count)], breed

    def _merits(self, scores: list[Score]) -> Array:
        if self.context.objectives > 1:
            return pareto.standings(*score_columns(scores, self.context.objectives))
        return merits(*np.array([score.rank for score in scores]).T)

    def _select(self, child: Child, score: Score) -> None:
        if self.context.objectives > 1 and self._told >= self.size:
            if (worst := int(self._merits([*self.scores, score]).argmax())) < self.size:
                self.members[worst], self.scores[worst] = child.point, score
            return
        elites = self.settings.elites
        place = self._told if self._told < self.size else elites + (self._told - self.size) % (self.size - elites)
        if elites and self._told >= self.size:
            # The result that leaves the ring stays on if it beats an elite.
            weakest = max(range(elites), key=lambda elite: self.scores[elite].rank)
            if self.scores[place].rank < self.scores[weakest].rank:
                self.members[weakest], self.scores[weakest] = self.members[place], self.scores[place]
        self.members[place], self.scores[place] = child.point, score
        self._told += 1
