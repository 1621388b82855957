"""In asynchronous differential evolution, a returning child competes with whoever holds its slot by then.

With several objectives it is Robic and Filipic's "DEMO: Differential Evolution for Multiobjective Optimization".
"""

import numpy as np
from numpy.random import Generator

from distevo.algorithms.population import Breed, PopulationSearch, checked, operator
from distevo.algorithms.search import UNBRED, Child, Context, merits
from distevo.algorithms.settings import DE
from distevo.operators import control
from distevo.operators.crossover import CROSSOVERS
from distevo.operators.mutation import MUTATIONS, trigonometric
from distevo.operators.selection import SELECTIONS
from distevo.problem import pareto
from distevo.problem.goal import Score
from distevo.support.arrays import Array, Indices


class DifferentialSearch(PopulationSearch):
    """A `DifferentialSearch` runs DE, TDE or MDE. It breeds a child for each slot of the population in turn."""

    def __init__(self, settings: DE, context: Context) -> None:
        size = settings.population or min(100, max(20, 5 * context.space.dimension))
        super().__init__(settings, context, size, generation_size=size)
        self.settings = settings
        self.losses, self.violations = np.full((size, context.objectives), np.inf), np.full(size, np.inf)
        self._mutate = operator(
            settings.mutation, MUTATIONS, rand={"donor": settings.donor}, laplace={"scale": settings.scale}
        )
        self._cross = operator(settings.crossover, CROSSOVERS)
        self._survives = operator(settings.selection, SELECTIONS)
        self._temperature = settings.temperature
        self._next_slot = 0

        self._adaptive = settings.control.startswith("adaptive")
        self._dynamic = settings.control.startswith("dynamic")
        self.F = (1.9 if self._dynamic else 0.5) if settings.F is None else settings.F
        self.CR = (0.5 if self._adaptive else 0.9) if settings.CR is None else settings.CR
        self._successes: list[tuple[float, float]] = []

    @property
    def values(self) -> Array:
        return self.losses[:, 0]

    def _plan(self, count: int) -> tuple[list[Child], Breed]:
        slots = (self._next_slot + np.arange(count)) % self.size
        self._next_slot = (self._next_slot + count) % self.size
        F, CR = self._controls(count)

        def breed(which: Indices, rng: Generator) -> tuple[Array, Array]:
            parents = self.members[slots[which]]
            children = self._cross(parents.copy(), self._mutants(slots[which], F[which], rng), CR[which], rng)
            return checked("crossover", children, parents.shape), parents

        plan = zip(slots.tolist(), F.ravel().tolist(), CR.ravel().tolist(), strict=True)
        return [Child(UNBRED, slot, F, CR) for slot, F, CR in plan], breed

    def _controls(self, count: int) -> tuple[Array, Array]:
        if self._adaptive:
            return control.draw_around(self.F, self.CR, count, self.rng)
        F, CR = self.F, self.CR
        if self._dynamic:
            age = self._age()
            F, CR = control.decayed(F, age), min(1.0, control.decayed(CR, age))
        return np.full((count, 1), F), np.full((count, 1), CR)

    def _age(self) -> float:
        """Return the generations since the first population, or their equivalent in budget spent."""
        horizon = self.context.outlook.horizon
        if self.settings.control == "dynamic-budget" and horizon:
            return control.DYNAMIC_GENERATIONS * min(1.0, self.asked / horizon)
        return max(0, len(self.generations) - 1)

    def _mutants(self, targets: Indices, F: Array, rng: Generator) -> Array:
        population, values = self.members.copy(), self._merits()
        shape = (len(targets), population.shape[1])
        mutants = checked("mutation", self._mutate(population, values, targets, F, rng), shape)
        if self.settings.Mt and (chosen := rng.random(len(targets)) < self.settings.Mt).any():
            mutants[chosen] = trigonometric(self.members, values, targets[chosen], F[chosen], rng)
        return mutants

    def _merits(self) -> Array:
        if self.context.objectives > 1:
            return pareto.standings(self.violations, self.losses)
        return merits(self.violations, self.values.copy())

    def _select(self, child: Child, score: Score) -> None:
        if (slot := self._slot_won(child.tag, score)) is not None:
            self.members[slot], self.losses[slot], self.violations[slot] = (child.point, score.values, score.violation)
            if self._adaptive and child.F is not None and child.CR is not None:
                self._successes.append((child.F, child.CR))

    def _slot_won(self, slot: int, score: Score) -> int | None:
        held = self.violations.item(slot)
        if score.violation or held:
            return slot if score.violation <= held else None
        if not score.further_values:
            return slot if self._survives(score.value, self.losses.item(slot, 0), self._temperature, self.rng) else None
        losses = np.array(score.values)
        if (losses <= self.losses[slot]).all():
            return slot
        if (self.losses[slot] <= losses).all():
            return None
        # Neither dominates, so both stay, and the worst of all goes.
        worst = int(pareto.ranking(np.append(self.violations, 0), np.vstack([self.losses, losses]))[-1])
        return worst if worst < self.size else None

    def _close_generation(self) -> None:
        if self.generations:
            self._temperature *= self.settings.cooling
        if self._successes:
            divisor = self.size if self.settings.control == "adaptive-paper" else len(self._successes)
            F, CR = zip(*self._successes, strict=True)
            self.F, self.CR = (control.moved_centre(self.F, F, divisor), control.moved_centre(self.CR, CR, divisor))
            self._successes.clear()
        super()._close_generation()
