"""The next point of a descent: along each axis at first, and then by a model of the residuals."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from numpy.random import Generator
from scipy.spatial.distance import cdist

from distevo import tuning
from distevo.algorithms import corners
from distevo.algorithms.allowed.projection import projected
from distevo.algorithms.fits.descent import Descent, Sample
from distevo.algorithms.search import Context
from distevo.problem.goal import Score
from distevo.support.arrays import Array
from distevo.surrogate.numerics import NUMERICAL_ERRORS, one_thread, squared_norms
from distevo.surrogate.residual_model import ResidualModel, compressed
from distevo.surrogate.residual_step import least_squares_step


class Stepper:
    """Lives for one ask. A step is a change to the real variables of the descent's best point, its centre."""

    def __init__(self, context: Context, descent: Descent, rng: Generator) -> None:
        self._context, self._descent, self._rng = context, descent, rng
        space, self._centre = context.space, descent.best.point
        self._axes = np.flatnonzero(~space.discrete)
        self._box = (space.lower - self._centre)[self._axes], (space.upper - self._centre)[self._axes]

    def point(self, results: Sequence[Sample], pending: Sequence[Array], failures: Sequence[Array]) -> Array:
        if self._descent.asked < len(self._axes):
            return self._along_axis(self._descent.asked)
        failed = self._steps_to(failures)
        with suppress(*NUMERICAL_ERRORS), one_thread():
            if (step := self._modelled(results, self._steps_to(pending), failed)) is not None:
                return self._reached(step)
        return self._reached(self._scattered(self._descent.stride, failed)[0])

    def _along_axis(self, axis: int) -> Array:
        """Towards the middle, unless a rule forbids that."""
        step = np.zeros(len(self._axes))
        step[axis] = -np.copysign(tuning.AXIS_STEP, self._centre[self._axes[axis]])
        region = self._context.region
        is_allowed = not region or region.contains(self._moved(step)[None])[0]
        return self._reached(step if is_allowed else -step)

    def _modelled(self, results: Sequence[Sample], pending: Array, failed: Array) -> Array | None:
        """The model's minimum. If that is being tested already, or keeps missing, a step that teaches it the most."""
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

    def _neighbours(self, results: Sequence[Sample]) -> list[Sample]:
        """The nearest first, of those that can be compared with the centre."""
        centre, discrete = self._descent.best.score, self._context.space.discrete
        alike = [each for each in results if _counts(each.score) == _counts(centre)]
        steps = np.reshape([point for point, _ in alike], (-1, len(discrete))) - self._centre
        lengths = squared_norms(steps)
        rows = np.flatnonzero((lengths > 0) & ~steps[:, discrete].any(axis=1))
        return [alike[row] for row in rows[lengths[rows].argsort()][: tuning.NEIGHBOURS_PER_VARIABLE * len(self._axes)]]

    def _steps_to(self, points: Sequence[Array]) -> Array:
        """Those that a descent could take, the shortest first."""
        discrete = self._context.space.discrete
        steps = np.reshape(points, (-1, len(discrete))) - self._centre
        steps = steps[steps.any(axis=1) & ~steps[:, discrete].any(axis=1)][:, self._axes]
        return np.asarray(steps[squared_norms(steps).argsort()])

    def _scattered(self, radius: float, failed: Array) -> Array:
        """Steps in random directions. Those that are forbidden or near a failure are left out, unless all are."""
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
    """Whether one of the other steps ends near this one, for its length."""
    return len(others) > 0 and bool(cdist(step[None], others).min() < reach * np.linalg.norm(step))
