"""A jump goes to another basin, where an additive model of the whole box expects better than the best so far."""

from contextlib import suppress

import numpy as np
from numpy.random import Generator

from distevo import tuning
from distevo.algorithms.auto.strategy import Strategy
from distevo.algorithms.screening import near_failure
from distevo.problem.space import Space
from distevo.support.arrays import Array
from distevo.surrogate.additive_model import GRID, AdditiveModel
from distevo.surrogate.numerics import NUMERICAL_ERRORS, one_thread


class Jumps(Strategy[None]):
    """`Jumps` takes a turn now and then while the population is stuck. A larger fit costs more, so waits longer."""

    _fitted_at = _niches_fitted = 0

    def share(self) -> float:
        state, outlook, d = self.state, self.context.outlook, self.context.space.dimension
        is_stuck = state.start.results - state.start.gained_at >= tuning.STAGNATION
        if not (is_stuck and d <= tuning.MOST_JUMP_VARIABLES and outlook.has_time_to_model):
            return 0.0
        count = len(state.archive.niches)
        interval = max(tuning.LEAST_JUMP_INTERVAL, tuning.JUMP_INTERVAL_SHARE * count) / outlook.effort
        is_due = (
            tuning.JUMP_POINTS_PER_VARIABLE * d < count != self._niches_fitted
            and state.told - self._fitted_at >= interval
        )
        return float(is_due and state.can_breed and not state.archive.members.violations.any())

    def plan(self) -> None:
        self._fitted_at, self._niches_fitted = self.state.told, len(self.state.archive.niches)

    def propose(self, plan: None, rng: Generator) -> Array | None:
        """Return one jump, and have the population try the others next."""
        with suppress(*NUMERICAL_ERRORS), one_thread():
            self.state.offspring.extendleft(filter(self.context.is_new, self._jumps(rng)))
        return None

    def _jumps(self, rng: Generator) -> Array:
        """Return copies of the best member, moved along each axis whose curve is lowest far from the population."""
        state, niches = self.state, self.state.archive.niches
        known = niches[
            (niches.violations == 0) & (np.abs(niches.points).max(axis=1) <= 1)
        ]  # an unbounded one may not be
        population = state.surrogate.best(state.start.sizes.now).points
        if (
            len(known) <= len(population[0])
            or not (model := AdditiveModel(known.points, state.ranking.values(known.losses))).is_trusted
        ):
            return population[:0]
        minima = _minima(model.curves(tuning.JUMP_DRAWS, rng), self.context.space)
        reach = np.maximum(tuning.JUMP_DEVIATIONS * population.std(axis=0), tuning.SHORTEST_JUMP)
        is_far = np.abs(minima - population[0]) > reach
        found = np.unique(np.where(is_far, minima, population[0])[is_far.any(axis=1)], axis=0)
        failures = np.reshape(state.archive.failures, (-1, found.shape[1]))
        return np.asarray(found[~near_failure(found, failures, known.points)])


def _minima(curves: Array, space: Space) -> Array:
    """Return where each curve is lowest, as (draws, d). A discrete variable is judged only at values it can take."""
    places = space.snap(np.tile(GRID[:, None], space.dimension)).T
    grid_indices = np.searchsorted(GRID[:-1], places)
    heights = np.take_along_axis(curves, grid_indices[None], axis=2)
    return np.asarray(places[np.arange(space.dimension), heights.argmin(axis=2)])
