"""A jump goes to another basin, where an additive model of the whole box expects better than the best so far."""

from contextlib import suppress

import numpy as np
from numpy.random import Generator

from distevo import tuning
from distevo.algorithms.auto.strategy import Strategy
from distevo.algorithms.screening import near_failure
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
        has_grown = tuning.JUMP_POINTS_PER_VARIABLE * d < count != self._niches_fitted
        is_due = has_grown and state.told - self._fitted_at >= interval
        return float(is_due and state.can_breed and not state.archive.members.violations.any())

    def plan(self) -> None:
        self._fitted_at, self._niches_fitted = self.state.told, len(self.state.archive.niches)

    def propose(self, plan: None, rng: Generator) -> Array | None:
        with suppress(*NUMERICAL_ERRORS), one_thread():
            return self._jump()
        return None

    def _jump(self) -> Array | None:
        """Return the best member, moved along each axis whose curve is lowest far from the population."""
        state, space, niches = self.state, self.context.space, self.state.archive.niches
        known = niches[(niches.violations == 0) & (np.abs(niches.points).max(axis=1) <= 1)]  # unbounded ones may not be
        if len(known) <= space.dimension:
            return None
        model = AdditiveModel(known.points, state.ranking.values(known.losses))
        places = space.snap(np.tile(GRID[:, None], space.dimension)).T  # a discrete variable has only these
        heights = np.take_along_axis(model.curves(), np.searchsorted(GRID[:-1], places), axis=1)
        minima = places[np.arange(space.dimension), heights.argmin(axis=1)]

        population = state.surrogate.best(state.start.sizes.now).points
        reach = np.maximum(tuning.JUMP_DEVIATIONS * population.std(axis=0), tuning.SHORTEST_JUMP)
        jump = np.where(np.abs(minima - population[0]) > reach, minima, population[0])
        may_fail = near_failure(jump[None], np.reshape(state.archive.failures, (-1, space.dimension)), known.points)[0]
        is_far = (jump != population[0]).any()
        return jump if model.is_trusted and is_far and not may_fail and self.context.is_new(jump) else None
