"""When results have residuals, the default search runs local least-squares descents beside DE. See docs/fits.md.

A descent steps along each axis at first, and then by a model of the residuals. DE gets the other evaluations, and with
them finds other basins.
"""

import itertools
from collections import deque
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np
from numpy.random import Generator
from scipy.spatial.distance import cdist

from distevo import tuning
from distevo.algorithms import corners
from distevo.algorithms.allowed.region import projected
from distevo.algorithms.archive import Archive, Results
from distevo.algorithms.auto.state import SearchState
from distevo.algorithms.auto.strategy import Strategy, Turn
from distevo.algorithms.search import Context, Result
from distevo.problem.goal import NO_SCORE, Score, better
from distevo.support.arrays import Array
from distevo.surrogate.numerics import NUMERICAL_ERRORS, one_thread, squared_norms
from distevo.surrogate.residual_model import ResidualModel, compressed
from distevo.surrogate.residual_step import least_squares_step
from distevo.surrogate.trust_region import moved


class Descent:
    """A `Descent` tracks one local search, which moves the real variables and leaves the others as at its origin.

    Results alone change it, so that a replay agrees.
    """

    def __init__(self, context: Context, origin: Result) -> None:
        """Begin at `origin`, whose score may be yet to come."""
        self.origin, self.best = origin.point, origin
        self.asked = self.misses = 0  # misses are the results since its last gain
        self.stride = tuning.AXIS_STEP  # the length of its last good step
        self._context = context
        self._history: deque[Score] = deque()  # of its best, after each of the latest results

    def take(self, result: Result) -> None:
        self.misses += 1
        if result.score.rank < self.best.score.rank:
            self.stride = float(np.linalg.norm(result.point - self.best.point)) or self.stride
            self.best, self.misses = result, 0
        self._history.append(self.best.score)
        while len(self._history) > self._window:
            self._history.popleft()

    def gains(self, share: float, floor: float = 0.0) -> bool:
        """Return whether it has lately closed this share of its gap to the sum of squares `floor`.

        A descent that is too young to tell counts as gaining.
        """
        if len(self._history) < self._window:
            return True
        then, now = self._history[0], self._history[-1]
        if then.violation:
            return now.violation < (1 - share) * then.violation
        return squares(then) - squares(now) > share * (squares(now) - floor)

    @property
    def _window(self) -> int:
        context = self._context
        return tuning.WINDOW_PER_VARIABLE * context.space.dimension + tuning.WINDOW_PER_WORKER * context.outlook.workers


def squares(score: Score) -> float:
    """Return the sum of a score's squared residuals. The score's value may be the root or the logarithm of that."""
    return np.inf if score.residuals is None else float(score.residuals @ score.residuals)


class GaussNewton(Strategy[Descent]):
    """`GaussNewton` decides when to descend and from where. It runs one descent at a time."""

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._reals = int((~self.context.space.discrete).sum())
        self._is_a_fit = False
        self._current: Descent | None = None
        self._seeds: list[Result] = []  # the best results of other strategies, from which no descent has started
        self._visited: deque[Array] = deque(maxlen=tuning.SEEDS_KEPT)  # where descents have started and ended
        self._best_descended = self._best_evolved = NO_SCORE
        self._evolved = 0
        if self.context.is_fit:
            self._recognise()

    def share(self) -> float:
        if self._is_a_fit and self._current is None:
            self._begin()
        return min(self._share(self._current), self.context.outlook.effort) if self._current else 0.0

    def plan(self) -> Descent:
        assert self._current
        self._current.asked += 1
        return self._current

    def propose(self, plan: Descent, rng: Generator) -> Array:
        return Stepper(self.context, plan, rng).point(self.state.archive, self.state.pending_points)

    def observe(self, turn: Turn[Descent], result: Result) -> None:
        """If the result ends its descent, the best of that joins the population."""
        descent = turn.plan
        descent.take(result)
        self._best_descended = better(self._best_descended, descent.best.score)
        if descent is self._current and not self._goes_on(descent):
            self._current = None
            self._visited.append(descent.best.point)
            self.state.select(descent.best)

    def overhear(self, result: Result) -> None:
        if result.score.residuals is None:
            return
        if not self._is_a_fit:
            self._recognise()
        first = None if self._visited else self._current
        if first and any(np.array_equal(result.point, start) for start in self.context.starts):
            first.take(result)
        elif first and not self.state.told and result.score.rank < first.best.score.rank:  # inherited, and better
            self._current = Descent(self.context, result)
        else:
            self._evolved += 1
            self._best_evolved = better(self._best_evolved, result.score)
            self._seeds = sorted([*self._seeds, result], key=lambda seed: seed.score.rank)[: tuning.SEEDS_KEPT]

    def revise(self, scores: Mapping[bytes, Score]) -> None:
        seeds = (seed.revised(scores) for seed in self._seeds)
        self._seeds = [seed for seed in seeds if seed.score.residuals is not None]
        if self._current and (best := self._current.best.revised(scores)).score.residuals is not None:
            self._current.best = best

    def _recognise(self) -> None:
        self._is_a_fit = 0 < self._reals <= tuning.MOST_FITTED_VARIABLES
        if self._is_a_fit and self.context.starts:
            self._current = Descent(self.context, Result(self.context.starts[0], NO_SCORE))

    def _begin(self) -> None:
        """Begin a descent from the best seed that is far from where others have been, or that has beaten them all."""
        if self._evolved < tuning.SEEDS_PER_VARIABLE * self._reals:
            return
        while self._seeds and self._current is None:
            seed = self._seeds.pop(0)
            if self._is_unvisited(seed.point) or _is_clearly_ahead(seed.score, self._best_descended):
                self._current = Descent(self.context, seed)
                self._best_descended = better(self._best_descended, seed.score)
        if self._current and self._visited:
            self._visited.append(self._current.origin)

    def _is_unvisited(self, point: Array) -> bool:
        alike = [other for other in self._visited if (other == point)[self.context.space.discrete].all()]
        return not alike or bool(cdist([point], alike).min() > tuning.BASIN_RADIUS * np.sqrt(self._reals))

    def _share(self, descent: Descent) -> float:
        """Return the descent's share of the evaluations. One that is well on its way to a new best takes them all."""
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


def _is_clearly_ahead(score: Score, other: Score) -> bool:
    return (score.violation, squares(score) * (1 + tuning.CLEAR_LEAD)) < (other.violation, squares(other))


class Stepper:
    """A `Stepper` chooses a descent's next point, and lives for one ask.

    A step is a change to the real variables of the descent's best point, which is called its centre.
    """

    def __init__(self, context: Context, descent: Descent, rng: Generator) -> None:
        self._context, self._descent, self._rng = context, descent, rng
        space, self._centre = context.space, descent.best.point
        self._axes = np.flatnonzero(~space.discrete)
        self._box = (space.lower - self._centre)[self._axes], (space.upper - self._centre)[self._axes]

    def point(self, archive: Archive, pending: Array) -> Array:
        if self._descent.asked <= len(self._axes):
            return self._along_axis(self._descent.asked - 1)
        failed = self._steps_to(list(archive.failures))
        with suppress(*NUMERICAL_ERRORS), one_thread():
            if (step := self._modelled(archive.everything, self._steps_to(pending), failed)) is not None:
                return self._reached(step)
        return self._reached(self._scattered(self._descent.stride, failed)[0])

    def _along_axis(self, axis: int) -> Array:
        """Return a point one step along an axis, towards the middle unless a rule forbids that."""
        step = np.zeros(len(self._axes))
        step[axis] = -np.copysign(tuning.AXIS_STEP, self._centre[self._axes[axis]])
        region = self._context.region
        is_allowed = not region or region.contains(self._moved(step)[None])[0]
        return self._reached(step if is_allowed else -step)

    def _modelled(self, results: Results, pending: Array, failed: Array) -> Array | None:
        """Return the step to the model's minimum, or None if there is too little to model.

        If that step is being tested already, or such steps keep missing, return the one that teaches the model most.
        """
        centre, descent, rng = self._descent.best.score, self._descent, self._rng
        if centre.residuals is None or len(near := self._neighbours(results)) < 2:
            return None
        differences = np.array([centre.residuals, *(score.residuals for _, score in near)])
        differences[1:] -= centre.residuals
        rows = compressed(differences)
        rows = rows / np.abs(rows).max()
        constraints = np.array([centre.constraints, *(score.constraints for _, score in near)])
        constraints = constraints[:, np.isfinite(constraints).all(axis=0)]
        constraints = constraints[:, np.argsort(-(constraints > 0).sum(axis=0))[: tuning.MOST_CONSTRAINTS]]
        changes = np.hstack([rows[1:], constraints[1:] - constraints[0]])
        steps = self._steps_to([point for point, _ in near])
        model = ResidualModel(steps, changes, rows.shape[1], pending[: len(steps)])

        region = self._context.region
        rules = (lambda step: region.linearised(self._moved(step), self._axes)) if region else None
        caution, margin = np.exp(rng.uniform(*np.log(tuning.CAUTIONS))), 10 ** rng.uniform(*tuning.LOG10_MARGIN_RANGE)
        step = least_squares_step(model, rows[0], constraints[0], self._box, caution, margin, rules)
        while step.any() and _is_covered(step, failed, tuning.FAILED_REACH):
            step = step / 2

        must_learn = descent.misses > tuning.MISSES_PER_WORKER * self._context.outlook.workers and descent.asked % 2
        if step.any() and not (_is_covered(step, pending, tuning.PENDING_REACH) or must_learn):
            return step
        options = self._scattered(max(float(np.linalg.norm(step)), tuning.LEAST_STRIDE_SHARE * descent.stride), failed)
        return np.asarray(options[model.variances(options).argmax()])

    def _neighbours(self, results: Results) -> list[Result]:
        """Return the nearest of the results that can be compared with the centre, the nearest first."""
        centre, discrete = self._descent.best.score, self._context.space.discrete
        steps = results.points - self._centre
        lengths = squared_norms(steps)
        rows = np.flatnonzero((lengths > 0) & ~steps[:, discrete].any(axis=1))
        alike = (each for each in results[rows[lengths[rows].argsort()]] if _counts(each.score) == _counts(centre))
        return list(itertools.islice(alike, tuning.NEIGHBOURS_PER_VARIABLE * len(self._axes)))

    def _steps_to(self, points: Sequence[Array] | Array) -> Array:
        """Return the steps to those of the points that the descent could reach, the shortest first."""
        discrete = self._context.space.discrete
        steps = np.reshape(points, (-1, len(discrete))) - self._centre
        steps = steps[steps.any(axis=1) & ~steps[:, discrete].any(axis=1)][:, self._axes]
        return np.asarray(steps[squared_norms(steps).argsort()])

    def _scattered(self, radius: float, failed: Array) -> Array:
        """Return steps in random directions, without those that are forbidden or near a failure, unless all are."""
        directions = self._rng.normal(size=(tuning.DIRECTIONS, len(self._axes)))
        lengths = radius * self._rng.uniform(*tuning.SCATTER_SHARES) / np.sqrt(squared_norms(directions))
        steps = (lengths[:, None] * directions).clip(*self._box)
        is_safe = np.array([not _is_covered(step, failed, tuning.FAILED_REACH) for step in steps])
        if region := self._context.region:
            is_safe &= region.contains(self._moved(steps))
        return np.asarray(steps[is_safe] if is_safe.any() else steps)

    def _moved(self, step: Array) -> Array:
        return moved(self._centre, self._axes, step)

    def _reached(self, step: Array) -> Array:
        point, region = corners.onto_bounds(self._moved(step), self._context.space), self._context.region
        if not region:
            return point
        allowed = projected(region, point, self._axes)
        return region.retreated(point[None], self._centre[None], self._rng)[0] if allowed is None else allowed


def _counts(score: Score) -> tuple[int, int]:
    return 0 if score.residuals is None else len(score.residuals), len(score.constraints)


def _is_covered(step: Array, others: Array, reach: float) -> bool:
    """Return whether one of the other steps ends within `reach` times this step's length of it."""
    return len(others) > 0 and bool(cdist(step[None], others).min() < reach * np.linalg.norm(step))
