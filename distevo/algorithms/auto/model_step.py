"""Once after each fit, the search tries the model's own minimum, within a trust region round the best member."""

from contextlib import suppress

import numpy as np
from numpy.random import Generator
from scipy.spatial.distance import cdist

from distevo import tuning
from distevo.algorithms import corners
from distevo.algorithms.allowed.region import projected
from distevo.algorithms.auto.evolution import next_child
from distevo.algorithms.auto.strategy import Strategy
from distevo.algorithms.screening import distance_to
from distevo.support.arrays import Array, Indices
from distevo.surrogate.local_model import LocalModel
from distevo.surrogate.numerics import NUMERICAL_ERRORS, one_thread, squared_norms
from distevo.surrogate.trust_region import Models, best_step, moved


class ModelStep(Strategy[None]):
    """`ModelStep` takes all the evaluations that are left, and passes on those for which it has no new step."""

    _minimised: LocalModel | None = None  # a replay begins to think with a new fit, so it need not know this

    def share(self) -> float:
        return 1.0

    def plan(self) -> None:
        return None

    def propose(self, plan: None, rng: Generator) -> Array | None:
        """Lower the objectives of the present aim.

        To widen a front, the step starts from evolution's best candidate, which knows where the front has gaps.
        """
        state, surrogate, aim = self.state, self.state.surrogate, self.state.ranking.aim
        # Under noise, points piled on the model's minimum teach it less than points around it.
        if state.offspring or self.context.noisy or not surrogate.refit_if_due() or surrogate.model is self._minimised:
            return None
        self._minimised = surrogate.model
        lowered = [model for objective, model in surrogate.models.items() if aim.end in (None, objective)]
        candidate = next_child(state, rng) if len(lowered) > 1 and not aim.is_local else None
        with suppress(*NUMERICAL_ERRORS), one_thread():
            if lowered and (point := self._minimum(lowered, candidate, rng)) is not None:
                return point
        return candidate

    def _minimum(self, lowered: list[LocalModel], start: Array | None, rng: Generator) -> Array | None:
        state, space, model = self.state, self.context.space, lowered[0]
        population = state.surrogate.best(state.start.sizes.now).points
        start = population[0] if start is None else start
        origin, members = model.inputs(start[None]), model.inputs(population)
        if state.ranking.aim.is_local:  # so that each miss shortens the next step
            reach = np.sort(cdist(origin, model.process.X)[0])[: tuning.LOCAL_NEIGHBOUR + 1][-1]
        else:
            reach = tuning.WIDEST_RADIUS * np.sqrt(squared_norms(members - origin).mean())
        radius = reach * np.exp(rng.uniform(*tuning.LOG_RADIUS_RANGE))

        # Whole numbers move as if they were real. Once they are rounded, the real variables make up for that.
        point: Array | None = start
        movable = np.array([space.options == 0, ~space.discrete]) & space.used_axes(start)
        for axes in dict.fromkeys(tuple(np.flatnonzero(is_free)) for is_free in movable):
            if axes and point is not None:
                models = Models(lowered, state.surrogate.model, point)
                point = self._stepped(models, point, np.array(axes), radius, rng)
        if point is None or state.surrogate.may_fail(point[None])[0] or not self.context.is_new(point):
            return None
        there = model.inputs(point[None])
        to_pending = distance_to(model.inputs(state.pending_points), there)[0]
        is_under_way = to_pending <= tuning.PENDING_REACH * np.linalg.norm(there - origin)
        return None if is_under_way or distance_to(members, there)[0] <= tuning.SHORTEST_STEP * radius else point

    def _stepped(self, models: Models, start: Array, axes: Indices, radius: float, rng: Generator) -> Array | None:
        """Most steps stop short of the bounds, since outputs often soar there, as a stress does in a thin wall."""
        space, region, way = self.context.space, self.context.region, min(1, rng.uniform(*tuning.WAY_TO_BOUND))
        box = way * (space.lower - start)[axes], way * (space.upper - start)[axes]
        rules = (lambda change: region.linearised(moved(start, axes, change), axes)) if region else None
        step = best_step(models, start, axes, box, radius, 10 ** rng.uniform(*tuning.LOG10_MARGIN_RANGE), rules)
        reached = space.snap(corners.onto_bounds(moved(start, axes, step), space))
        return projected(region, reached, axes) if region else reached
