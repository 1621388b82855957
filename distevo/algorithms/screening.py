"""Pre-screening keeps a local model fitted near the best results, and asks it which candidate deserves an evaluation.

Points are rows in the cube. Their `features` and a model's `inputs` are as in surrogate/local_model.py.
The screen for several objectives is in fronts/screening.py.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from distevo import tuning
from distevo.algorithms import corners, initialisation
from distevo.algorithms.allowed.region import projected
from distevo.algorithms.archive import Archive
from distevo.algorithms.search import Child, Context
from distevo.problem.goal import Score
from distevo.problem.record import Checkpoint
from distevo.support.arrays import Array, Indices, Mask
from distevo.surrogate.features import Features
from distevo.surrogate.gaussian_process import first_theta, quadratic_terms
from distevo.surrogate.local_model import Learner, LocalModel
from distevo.surrogate.metric import times
from distevo.surrogate.numerics import NUMERICAL_ERRORS, one_thread
from distevo.surrogate.trust_region import best_step


class SurrogateScreen(ABC):
    """A `SurrogateScreen` keeps an archive and a local model of it, and pre-selects candidates by that model.

    The metric and the hyperparameters are learnt from fit to fit, which a replay cannot skip. So now and then they are
    noted in a checkpoint, from which a replay can take up thinking exactly.
    """

    _model: LocalModel | None  # of the first objective, and of the constraints
    _fitted_at: float  # the number of results that had been added at the latest fit

    def __init__(self, context: Context) -> None:
        self._context, self._space = context, context.space
        self._features = Features(context.space)
        self._population_size = 0
        self.checkpoint: Checkpoint | None = None
        self.restart()

    def restart(self) -> None:
        self._set_smoothing(self._context.noisy)
        self.archive = Archive(self._space.dimension, self._context.objectives)
        self._outsiders = Archive(self._space.dimension, self._context.objectives)  # for the model alone
        self._forget()

    def add(self, point: Array, score: Score, population_size: int) -> None:
        self._population_size = population_size
        self.archive.add(point, score, keep=self.capacity(population_size))

    def capacity(self, population_size: int) -> int:
        """Return how many of the best results the archive is sure to keep."""
        return max(self._training_size, 2 * population_size)

    def observe(self, points: Array, scores: Sequence[Score]) -> None:
        """Keep the results that lie nearest outside the space, for the model alone to learn from."""
        beyond = np.maximum(np.abs(points) - self._space.upper, 0).max(axis=1)
        nearness = [Score(0.0, distance) for distance in beyond.tolist()]
        for row in initialisation.spread_best(points, nearness, self._training_size, self._context.noisy):
            self._outsiders.add(points[row], scores[row], keep=self._training_size)

    def restore(self, checkpoint: Checkpoint) -> None:
        self._forget()
        self.checkpoint = None
        try:
            self._recall(checkpoint)
        except (KeyError, IndexError, TypeError, ValueError):  # from another version
            self._forget()

    @property
    def refit_interval(self) -> float:
        """Return the number of results between fits.

        A large population moves less with each result, so its model stays good for longer.
        """
        largeness = max(1, self._population_size / (tuning.FIRST_MEMBERS * self._space.dimension))
        return round(self._refit_interval * largeness) / self._context.outlook.effort

    def refit_if_due(self, asks: int) -> bool:
        """Fit the model again if enough results have come in, and return whether there is a model."""
        effort, archive = self._context.outlook.effort, self.archive
        if not self._context.outlook.has_time_to_model:
            self._model = self.checkpoint = None
        elif len(archive) >= tuning.FEWEST_RESULTS and archive.added - self._fitted_at >= self.refit_interval:
            if self.checkpoint is None or asks - self.checkpoint["asks"] >= tuning.CHECKPOINT_INTERVAL:
                self.checkpoint = {"asks": asks, **self._learnt()}
            try:
                with one_thread():
                    self._fit(int(self._training_size * effort**tuning.POINTS_EFFORT_EXPONENT))
            except NUMERICAL_ERRORS:
                self._forget()
            self._fitted_at = archive.added
        return self._model is not None

    def choose(self, families: Array, pending: Iterable[Child]) -> Array:
        """Return the best new candidate of each family. `families` has the shape (families, candidates, d)."""
        count, size, _ = families.shape
        candidates = self._space.snap(families.reshape(count * size, -1))
        demerits = self.judge(pending)(candidates).reshape(-1, count, size)
        rankings = np.lexsort(demerits) + size * np.arange(count)[:, None]
        is_new = self._context.is_new
        return candidates[[next((row for row in rows if is_new(candidates[row])), rows[0]) for rows in rankings]]

    def judge(self, pending: Iterable[Child]) -> Callable[[Array], Array]:
        """Return the acquisition function, which maps candidates to (4, candidates) keys for `np.lexsort`.

        The keys prefer a candidate that is uncrowded, then one that is safe from failure, feasible and promising.
        """
        model = self._model
        assert model
        with one_thread(strict=False):
            predict = self._predictor(model, pending)

        def demerits(candidates: Array) -> Array:
            with one_thread(strict=False):
                predicted = predict(candidates)
                violations = np.maximum(predicted[:, 1:], 0).sum(axis=1)
                may_fail = self._may_fail(model, candidates)
            crowded = corners.crowded(candidates, self.archive.points, pending, self._space)
            return np.array([predicted[:, 0], violations, may_fail, crowded])

        return demerits

    @abstractmethod
    def _predictor(self, model: LocalModel, pending: Iterable[Child]) -> Callable[[Array], Array]:
        """Return a function from candidates to (q, 1 + c): a number that is lower for the better, and constraints."""

    @abstractmethod
    def _fit(self, training_size: int) -> None: ...

    @abstractmethod
    def _forget(self) -> None: ...

    @abstractmethod
    def _learnt(self) -> dict[str, Any]: ...

    @abstractmethod
    def _recall(self, checkpoint: Checkpoint) -> None: ...

    def _set_smoothing(self, smooths: bool) -> None:
        """Set whether the model takes the values to be noisy, and the size and interval of its fits to suit."""
        self.smooths = smooths
        self._training_size = _training_size(len(self._features), smooths)
        by_features = round(len(self._features) / tuning.FEATURES_PER_REFIT)
        by_points = self._training_size // tuning.POINTS_PER_REFIT
        self._refit_interval = min(tuning.LONGEST_REFIT, max(1, by_features, by_points))

    def _known(self) -> Archive:
        return self.archive.joined(self._outsiders) if len(self._outsiders) else self.archive

    def _note_failures(self, model: LocalModel, penalised: Array) -> None:
        failures = np.array([*self.archive.failures, *penalised])
        self._failures = self._inputs(model, failures) if len(failures) else None

    def _inputs(self, model: LocalModel, points: Array) -> Array:
        return model.inputs(self._features(points))

    def _may_fail(self, model: LocalModel, points: Array) -> Mask:
        """Mark the points that are about as near to a failure as to any success, or nearer."""
        if self._failures is None:
            return np.zeros(len(points), dtype=bool)
        inputs = self._inputs(model, points)
        to_failure = cdist(inputs, self._failures).min(axis=1)
        to_success = cdist(inputs, model.process.X).min(axis=1)
        return np.asarray(to_failure < tuning.FAILURE_REACH * to_success)


def _training_size(features: int, noisy: bool) -> int:
    size = int(min(tuning.MOST_POINTS, max(tuning.FEWEST_POINTS, tuning.POINTS_PER_TERM * quadratic_terms(features))))
    if features > tuning.MOST_ROTATED:
        size = tuning.POINTS_IF_DIAGONAL
    return max(size, tuning.POINTS_IF_NOISY) if noisy else size


class MinimumScreen(SurrogateScreen):
    """A `MinimumScreen` pre-screens for one objective. It also ranks a noisy population, and minimises its model."""

    _has_given_minimum: bool

    @property
    def principal_axes(self) -> Array | None:
        """Return the population's principal axes, or None if they are unknown or are not directions in the cube."""
        return self._learner.metric.principal_axes if self._model and self._features.are_points else None

    def smooth(self, smooths: bool) -> None:
        """Set whether the model takes the values to be noisy from now on."""
        if smooths != self.smooths:
            self._set_smoothing(smooths)
            self._learner.expect_noise(smooths)
            self._fitted_at = -np.inf

    def best_rows(self, count: int) -> Indices:
        """Return the archive's best rows. Under noise the model ranks them, since the best values are partly luck."""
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
        """Return the model's minimum in a trust region round the best member, at most once for each fit.

        Return None if it is not worth an evaluation.
        """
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
