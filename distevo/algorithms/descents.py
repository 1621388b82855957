"""When results have residuals, the default search runs local least-squares descents beside DE. See docs/fits.md.

A descent steps along each axis at first, and then by a model of the residuals. DE gets the other evaluations, and with
them finds other basins.
"""

from collections import deque
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.spatial.distance import cdist

from distevo import tuning
from distevo.algorithms import corners
from distevo.algorithms.allowed.region import projected
from distevo.algorithms.search import UNBRED, Child, Context
from distevo.problem.goal import NO_SCORE, Score, better
from distevo.support.arrays import Array
from distevo.surrogate.numerics import NUMERICAL_ERRORS, one_thread, squared_norms
from distevo.surrogate.residual_model import ResidualModel, compressed
from distevo.surrogate.residual_step import least_squares_step


class Observation(NamedTuple):
    """An `Observation` is a point of the cube with its score."""

    point: Array
    score: Score


class Descent:
    """A `Descent` tracks one local search, which moves the real variables and leaves the others as at its origin.

    Results alone change it, so that a replay agrees.
    """

    def __init__(self, context: Context, origin: Observation) -> None:
        """Begin at `origin`, whose score may be yet to come."""
        self.origin, self.best = origin.point, origin
        self.asked = self.misses = 0  # misses are the results since its last gain
        self.stride = tuning.AXIS_STEP  # the length of its last good step
        self._context = context
        self._history: deque[Score] = deque()  # of its best, after each of the latest results

    def take(self, result: Observation) -> None:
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


class Descents:
    """`Descents` decides when to descend and from where. It runs one descent at a time.

    All that it remembers comes from results, so a replay need not think.
    """

    def __init__(self, context: Context) -> None:
        self._context = context
        self._reals = int((~context.space.discrete).sum())
        self.is_a_fit = False
        self._current: Descent | None = None
        self._children: dict[Child, Descent] = {}  # that are pending
        self._results: list[Observation] = []  # for the model
        self._failures: deque[Array] = deque(maxlen=tuning.FAILURES_KEPT)
        self._seeds: list[Observation] = []  # the best of DE's results, from which no descent has started
        self._visited: deque[Array] = deque(maxlen=tuning.SEEDS_KEPT)  # where descents have started and ended
        self._best_descended = self._best_evolved = NO_SCORE
        self._evolved = 0
        self._credit = 0.0  # evaluations that are owed to descents
        if context.is_fit:
            self._recognise()

    def __contains__(self, child: Child) -> bool:
        return child in self._children

    def takes_turn(self) -> bool:
        """Return whether the next ask goes to a descent. Call it exactly once for each ask."""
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

    def absorb(self, child: Child, result: Observation) -> Observation | None:
        """Take in the result of a descent's child. If that ends the descent, return its best result."""
        descent = self._children.pop(child)
        self._remember(result)
        descent.take(result)
        self._best_descended = better(self._best_descended, descent.best.score)
        if descent is not self._current or self._goes_on(descent):
            return None
        self._current = None
        self._visited.append(descent.best.point)
        return None if descent.best.score is NO_SCORE else descent.best

    def overhear(self, result: Observation) -> None:
        """Take in the result of a child that no descent asked for."""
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

    def inherit(self, results: Iterable[Observation]) -> None:
        """Take in earlier results, and let the first descent begin at the best of them if it beats the user's point."""
        for result in results:
            self.overhear(result)
        first = self._current
        if first and not first.asked and self._seeds and self._seeds[0].score.rank < first.best.score.rank:
            self._current = Descent(self._context, self._seeds.pop(0))

    def _recognise(self) -> None:
        self.is_a_fit = 0 < self._reals <= tuning.MOST_FITTED_VARIABLES
        if self.is_a_fit and self._context.starts:
            self._current = Descent(self._context, Observation(self._context.starts[0], NO_SCORE))

    def _begin(self) -> None:
        """Begin a descent from the best seed that is far from where others have been, or that has beaten them all."""
        if self._evolved < tuning.SEEDS_PER_VARIABLE * self._reals:
            return
        while self._seeds and self._current is None:
            seed = self._seeds.pop(0)
            if self._is_unvisited(seed.point) or _is_clearly_ahead(seed.score, self._best_descended):
                self._current = Descent(self._context, seed)
                self._best_descended = better(self._best_descended, seed.score)
        if self._current and self._visited:
            self._visited.append(self._current.origin)

    def _is_unvisited(self, point: Array) -> bool:
        alike = [other for other in self._visited if (other == point)[self._context.space.discrete].all()]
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

    def _remember(self, result: Observation) -> None:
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


class Stepper:
    """A `Stepper` chooses a descent's next point, and lives for one ask.

    A step is a change to the real variables of the descent's best point, which is called its centre.
    """

    def __init__(self, context: Context, descent: Descent, rng: Generator) -> None:
        self._context, self._descent, self._rng = context, descent, rng
        space, self._centre = context.space, descent.best.point
        self._axes = np.flatnonzero(~space.discrete)
        self._box = (space.lower - self._centre)[self._axes], (space.upper - self._centre)[self._axes]

    def point(self, results: Sequence[Observation], pending: Sequence[Array], failures: Sequence[Array]) -> Array:
        if self._descent.asked < len(self._axes):
            return self._along_axis(self._descent.asked)
        failed = self._steps_to(failures)
        with suppress(*NUMERICAL_ERRORS), one_thread():
            if (step := self._modelled(results, self._steps_to(pending), failed)) is not None:
                return self._reached(step)
        return self._reached(self._scattered(self._descent.stride, failed)[0])

    def _along_axis(self, axis: int) -> Array:
        """Return a point one step along an axis, towards the middle unless a rule forbids that."""
        step = np.zeros(len(self._axes))
        step[axis] = -np.copysign(tuning.AXIS_STEP, self._centre[self._axes[axis]])
        region = self._context.region
        is_allowed = not region or region.contains(self._moved(step)[None])[0]
        return self._reached(step if is_allowed else -step)

    def _modelled(self, results: Sequence[Observation], pending: Array, failed: Array) -> Array | None:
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

        keeps_missing = descent.misses > tuning.MISSES_PER_WORKER * self._context.outlook.workers
        if step.any() and not (
            _is_covered(step, pending, tuning.PENDING_REACH) or (keeps_missing and descent.asked % 2)
        ):
            return step
        options = self._scattered(max(float(np.linalg.norm(step)), tuning.LEAST_STRIDE_SHARE * descent.stride), failed)
        return np.asarray(options[model.variances(options).argmax()])

    def _neighbours(self, results: Sequence[Observation]) -> list[Observation]:
        """Return the nearest of the results that can be compared with the centre, the nearest first."""
        centre, discrete = self._descent.best.score, self._context.space.discrete
        alike = [each for each in results if _counts(each.score) == _counts(centre)]
        steps = np.reshape([point for point, _ in alike], (-1, len(discrete))) - self._centre
        lengths = squared_norms(steps)
        rows = np.flatnonzero((lengths > 0) & ~steps[:, discrete].any(axis=1))
        return [alike[row] for row in rows[lengths[rows].argsort()][: tuning.NEIGHBOURS_PER_VARIABLE * len(self._axes)]]

    def _steps_to(self, points: Sequence[Array]) -> Array:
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
            is_safe &= region.contains(np.array([self._moved(step) for step in steps]))
        return np.asarray(steps[is_safe] if is_safe.any() else steps)

    def _moved(self, step: Array) -> Array:
        point = self._centre.copy()
        point[self._axes] += step
        return point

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
