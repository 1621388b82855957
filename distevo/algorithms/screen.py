"""Pre-screening: a local model is kept fitted near the best results, and says which candidate deserves an evaluation.

Points are rows in the cube. Their `features` and a model's `inputs` are as in surrogate/local_model.py.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from distevo import tuning
from distevo.algorithms import corners, inheritance
from distevo.algorithms.archive import Archive
from distevo.algorithms.search import Child, Context
from distevo.problem.goal import Score
from distevo.problem.record import Checkpoint
from distevo.support.arrays import Array, Mask
from distevo.surrogate.features import Features
from distevo.surrogate.gaussian_process import quadratic_terms
from distevo.surrogate.local_model import LocalModel
from distevo.surrogate.numerics import NUMERICAL_ERRORS, one_thread


class Screen(ABC):
    """The metric and the hyperparameters are learnt from fit to fit, which a replay cannot skip.

    So now and then they are noted in a checkpoint, from which a replay can take up thinking exactly.
    """

    _model: LocalModel | None  # of the first objective, and of the constraints
    _fitted_at: float  # the results that had been added by then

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
        """How many of the best results it is sure to keep."""
        return max(self._training_size, 2 * population_size)

    def observe(self, points: Array, scores: Sequence[Score]) -> None:
        """Of results from outside the space, those nearest to it."""
        beyond = np.maximum(np.abs(points) - self._space.upper, 0).max(axis=1)
        nearness = [Score(0.0, distance) for distance in beyond.tolist()]
        for row in inheritance.spread_best(points, nearness, self._training_size, self._context.noisy):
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
        """In results. A large population moves less with each, and its model stays good for longer."""
        largeness = max(1, self._population_size / (tuning.FIRST_MEMBERS * self._space.dimension))
        return round(self._refit_interval * largeness) / self._context.outlook.effort

    def refit_if_due(self, asks: int) -> bool:
        """Returns whether there is a model."""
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
        """From (families, candidates, d), the best of each family that is new."""
        count, size, _ = families.shape
        candidates = self._space.snap(families.reshape(count * size, -1))
        demerits = self.judge(pending)(candidates).reshape(-1, count, size)
        rankings = np.lexsort(demerits) + size * np.arange(count)[:, None]
        is_new = self._context.is_new
        return candidates[[next((row for row in rows if is_new(candidates[row])), rows[0]) for rows in rankings]]

    def judge(self, pending: Iterable[Child]) -> Callable[[Array], Array]:
        """From candidates to (4, candidates) keys for `np.lexsort`: uncrowded, then safe, feasible and promising."""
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
        """From candidates to (q, 1 + c): a number that is the lower the more one promises, and its constraints."""

    @abstractmethod
    def _fit(self, training_size: int) -> None: ...

    @abstractmethod
    def _forget(self) -> None: ...

    @abstractmethod
    def _learnt(self) -> dict[str, Any]: ...

    @abstractmethod
    def _recall(self, checkpoint: Checkpoint) -> None: ...

    def _set_smoothing(self, smooths: bool) -> None:
        """Whether the model takes the values to be noisy."""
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
        """By the nearest neighbour: a point that failed, or one that did not."""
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
