"""Once after each fit, the search tries the model's own minimum, within a trust region round the best member."""

from contextlib import suppress

import numpy as np
from numpy.random import Generator
from scipy.spatial.distance import cdist

from distevo import tuning
from distevo.algorithms import corners
from distevo.algorithms.allowed.region import projected
from distevo.algorithms.auto.evolution import around, next_child
from distevo.algorithms.auto.strategy import Strategy
from distevo.algorithms.screening import distance_to
from distevo.support.arrays import Array, Mask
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
        state, surrogate = self.state, self.state.surrogate
        # Under noise, points piled on the model's minimum teach it less than points around it.
        if state.offspring or self.context.noisy or not surrogate.refit_if_due():
            return None
        aim = state.ranking.aim
        if aim.is_local and not tuning.X_LOCAL:
            return self._local(rng)
        if (surrogate.model is self._minimised and self.context.objectives == 1):
            return None
        self._minimised = surrogate.model
        population = surrogate.best(state.start.sizes.now).points
        start = None
        if self.context.objectives > 1 and not aim.is_local:
            if rng.random() >= tuning.X_POLISH:
                return None
            start = next_child(state, rng)
        lowered = [model for objective, model in surrogate.models.items() if aim.end in (None, objective)]
        with suppress(*NUMERICAL_ERRORS), one_thread():
            if lowered and (point := self._minimum(lowered, population, population[0] if start is None else start, rng)) is not None:
                return point
        return start

    def _minimum(self, lowered, population: Array, best, rng: Generator) -> Array | None:
        space, region, model = self.context.space, self.context.region, lowered[0]
        members = model.inputs(population)
        spread = np.sqrt(squared_norms(members - members[0]).mean())
        radius = spread * tuning.WIDEST_RADIUS * np.exp(rng.uniform(*tuning.LOG_RADIUS_RANGE))
        if self.context.objectives > 1:
            d = np.sqrt(np.sort(squared_norms(model.process.X - model.inputs(best[None])))[:tuning.LOCAL_NEIGHBOUR + 1][-1])
            radius = d * np.exp(rng.uniform(*np.log(tuning.LOCAL_RADII if self.state.ranking.aim.is_local else tuning.X_RADII)))
        margin = 10 ** rng.uniform(*tuning.LOG10_MARGIN_RANGE)

        frac = min(1, rng.uniform(*tuning.X_FRAC))

        def stepped(start: Array, is_free: Mask) -> Array | None:
            axes = np.flatnonzero(is_free)
            box = frac * (space.lower - start)[axes], frac * (space.upper - start)[axes]
            rules = (lambda change: region.linearised(moved(start, axes, change), axes)) if region else None
            step = best_step(Models(lowered, self.state.surrogate.model, start), start, axes, box, radius, margin, rules)
            reached = space.snap(corners.onto_bounds(moved(start, axes, step), space))
            return projected(region, reached, axes) if region else reached

        # Whole numbers move as if they were real. Once they are rounded, the real variables make up for that.
        point: Array | None = best
        is_ordered = space.options == 0
        if (is_ordered & space.discrete).any() and rng.random() < tuning.X_RELAX:
            point = stepped(best, is_ordered)
        if point is not None and not space.discrete.all():
            point = stepped(point, ~space.discrete)
        if point is None or self.state.surrogate.may_fail(point[None])[0] or not self.context.is_new(point):
            return None
        there = model.inputs(point[None])
        to_members = cdist(there, members)[0]
        is_pending = (
            distance_to(model.inputs(self.state.pending_points), there)[0] <= tuning.PENDING_REACH * to_members[0]
        )
        return None if is_pending or to_members.min() <= tuning.SHORTEST_STEP * radius else point

    def _local(self, rng: Generator) -> Array | None:
        """Return a step that is shorter than the way to the best's neighbours, so each miss shortens the next."""
        state, is_real = self.state, ~self.context.space.discrete
        anchor, judge = state.surrogate.best(1).points[0], state.surrogate.judge(state.pending, rng)
        distances = np.sqrt(np.sort(squared_norms(state.archive.members.points - anchor))[: tuning.LOCAL_NEIGHBOUR + 1])
        radius = distances[-1] * np.exp(rng.uniform(*np.log(tuning.LOCAL_RADII)))

        def ranked(directions: Array) -> Array:
            lengths = radius * rng.uniform(0.5, 1, len(directions))
            pool = around(
                self.context, anchor, directions * (lengths / np.sqrt(squared_norms(directions)))[:, None], rng
            )
            return np.asarray(pool[np.lexsort(judge(pool))])

        first = ranked(rng.normal(size=(2 * tuning.BROOD, len(anchor))) * is_real)
        scatter = rng.normal(0, tuning.LOCAL_SCATTER / np.sqrt(is_real.sum()), (tuning.BROOD, len(anchor))) * is_real
        downhill = (first[: tuning.LOCAL_PARENTS] - anchor).mean(axis=0) / (radius or 1)
        return next(filter(self.context.is_new, ranked(downhill + scatter)), None)
