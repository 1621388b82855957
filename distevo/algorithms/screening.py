"""The screen for one objective. It also ranks a noisy population, and finds its model's own minimum."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from distevo import tuning
from distevo.algorithms import corners
from distevo.algorithms.allowed.projection import projected
from distevo.algorithms.screen import Screen
from distevo.algorithms.search import Child
from distevo.problem.record import Checkpoint
from distevo.support.arrays import Array, Indices
from distevo.surrogate.gaussian_process import first_theta
from distevo.surrogate.learner import Learner
from distevo.surrogate.local_model import LocalModel
from distevo.surrogate.metric import times
from distevo.surrogate.numerics import NUMERICAL_ERRORS, one_thread
from distevo.surrogate.trust_region import best_step


class MinimumScreen(Screen):
    _has_given_minimum: bool

    @property
    def principal_axes(self) -> Array | None:
        """Of the population, where they are directions in the cube."""
        return self._learner.metric.principal_axes if self._model and self._features.are_points else None

    def smooth(self, smooths: bool) -> None:
        """Whether to take the values to be noisy from now on."""
        if smooths != self.smooths:
            self._set_smoothing(smooths)
            self._learner.expect_noise(smooths)
            self._fitted_at = -np.inf

    def best_rows(self, count: int) -> Indices:
        """Of the archive. Under noise the model judges, since the best values are partly luck."""
        ranking, model = self.archive.ranking(), self._model
        if not (self.smooths and model):
            return ranking[:count]
        judged, rest = ranking[: self._training_size], ranking[self._training_size :]
        with one_thread(strict=False):
            inputs = self._inputs(model, self.archive.points[judged])
            predicted = model.predict(inputs, kappa=-tuning.PESSIMISM_IF_NOISY)
        violations = self.archive.violations[judged]
        if self._context.noisy and predicted.shape[1] > 1:  # meeting a limit can be luck too
            violations = model.violations(predicted, margin=tuning.MARGIN_IF_NOISY)
        order = np.lexsort((predicted[:, 0], violations))
        return np.concatenate([judged[order], rest])[:count]

    def model_minimum(self, population: Array, pending: Iterable[Child], rng: np.random.Generator) -> Array | None:
        """Once for each fit, that in a trust region round the best member, unless it is not worth an evaluation."""
        model, space, region = self._model, self._space, self._context.region
        free = np.flatnonzero(~space.discrete[self._features.plain_axes])
        # Under noise, points piled on the model's minimum teach it less than points around it.
        if model is None or self._has_given_minimum or self._context.noisy or not len(free):
            return None
        self._has_given_minimum = True
        axes, best = self._features.plain_axes[free], population[0]
        with suppress(*NUMERICAL_ERRORS), one_thread():
            members = self._inputs(model, population)
            spread = np.sqrt(((members - members[0]) ** 2).sum(axis=1).mean())
            radius = spread * tuning.WIDEST_RADIUS * np.exp(rng.uniform(*tuning.LOG_RADIUS_RANGE))
            margin = 10 ** rng.uniform(*tuning.LOG10_MARGIN_RANGE)
            box = (space.lower - best)[axes], (space.upper - best)[axes]
            rules = (lambda change: region.linearised(_moved(best, axes, change), axes)) if region else None
            step = best_step(model, self._features(best[None])[0], free, box, radius, margin, rules)
            reached = corners.onto_bounds(_moved(best, axes, step), space)
            point = projected(region, reached, axes) if region else reached
            if point is not None and self._is_worth_trying(model, point, members, pending, radius):
                return point
        return None

    def _is_worth_trying(
        self, model: LocalModel, point: Array, members: Array, pending: Iterable[Child], radius: float
    ) -> bool:
        there = self._inputs(model, point[None])
        to_members = cdist(there, members)[0]
        if len(others := np.array([child.point for child in pending])):
            to_pending = cdist(there, self._inputs(model, others)).min()
            if to_pending <= tuning.PENDING_REACH * to_members[0]:
                return False
        is_a_step = to_members.min() > tuning.SHORTEST_STEP * radius
        return is_a_step and not self._may_fail(model, point[None])[0] and self._context.is_new(point)

    def _predictor(self, model: LocalModel, pending: Iterable[Child]) -> Callable[[Array], Array]:
        kappa = tuning.OPTIMISM_IF_NOISY if self.smooths else tuning.OPTIMISM
        return lambda candidates: model.predict(self._inputs(model, candidates), kappa)

    def _learnt(self) -> dict[str, Any]:
        return self._learner.save()

    def _recall(self, checkpoint: Checkpoint) -> None:
        self._learner.restore(checkpoint)

    def _forget(self) -> None:
        self._model = None
        self._learner = Learner(self._features.steps, first_theta(self.smooths), self.smooths)
        self._fitted_at, self._has_given_minimum = -np.inf, False

    def _fit(self, training_size: int) -> None:
        features = self._features(self.archive.points)
        best_rows = self.best_rows(2 * self._population_size)
        A = self._learner.metric.follow(features[best_rows])
        very_best = best_rows[: max(2, min(len(self._features), self._population_size) // 2)]
        centre = features[very_best].mean(axis=0)

        archive = self._known()
        features, is_penalty = self._features(archive.points), archive.penalties()
        distances = (times(features - centre, A) ** 2).sum(axis=1)
        nearest = np.lexsort((distances, is_penalty))[: min(training_size, int((~is_penalty).sum()))]
        values, constraints = archive.values[nearest], archive.constraints(nearest)
        self._model = model = self._learner.fit(features[nearest], values, constraints, centre, A)
        self._note_failures(model, archive.points[is_penalty])
        self._has_given_minimum = False


def _moved(point: Array, axes: Indices, change: Array) -> Array:
    moved = point.copy()
    moved[axes] += change
    return moved
