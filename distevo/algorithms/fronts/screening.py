"""The screen for several objectives. Each fit looks at one part of the front, and has a model for each objective."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from distevo import tuning
from distevo.algorithms.fronts.aims import Aim, front_scale
from distevo.algorithms.fronts.gain import Gain
from distevo.algorithms.screen import Screen
from distevo.algorithms.search import Child
from distevo.problem.record import Checkpoint
from distevo.support.arrays import Array, Indices
from distevo.surrogate.learner import Learner
from distevo.surrogate.local_model import LocalModel
from distevo.surrogate.metric import times
from distevo.surrogate.numerics import NUMERICAL_ERRORS


class FrontScreen(Screen):
    def capacity(self, population_size: int) -> int:
        return max(super().capacity(population_size), tuning.FRONT_KEPT)

    def aimed_rows(self) -> Indices:
        archive = self.archive
        return np.lexsort((self._aim.distances(self._scale(archive.losses)), archive.violations))

    def _predictor(self, model: LocalModel, pending: Iterable[Child]) -> Callable[[Array], Array]:
        kappa = self._rng.uniform(*tuning.FRONT_OPTIMISM)
        archive = self.archive
        front = self._scale(archive.losses[archive.front()])
        if len(others := np.array([child.point for child in pending])):
            losses, constraints = self._predicted(others, kappa)
            front = np.vstack([front, losses[(constraints <= 0).all(axis=1)]])
        if self._aim.is_an_end or not len(front):
            demerit = self._aim.distances
        else:
            reference = np.full(
                self._context.objectives, 1 + np.exp(self._rng.uniform(*np.log(tuning.REFERENCE_MARGINS)))
            )
            gain = Gain(front, reference, self._rng)
            demerit = lambda losses: -gain(losses)

        def predict(candidates: Array) -> Array:
            losses, constraints = self._predicted(candidates, kappa)
            return np.column_stack([demerit(losses), constraints])

        return predict

    def _predicted(self, points: Array, kappa: float) -> tuple[Array, Array]:
        features = self._features(points)
        losses, constraints = np.tile(self._levels, (len(points), 1)), []
        for objective, model in self._models.items():
            predicted = model.predict(model.inputs(features), kappa)
            losses[:, objective] = model.unwarped(predicted[:, 0])
            constraints.append(predicted[:, 1:])
        return self._scale(losses), np.hstack(constraints)

    def _learnt(self) -> dict[str, Any]:
        return {"objectives": [learner.save() for learner in self._learners]}

    def _recall(self, checkpoint: Checkpoint) -> None:
        for learner, saved in zip(self._learners, checkpoint["objectives"], strict=True):
            learner.restore(saved)

    def _forget(self) -> None:
        self._model, self._fitted_at = None, -np.inf
        self._learners = [self._new_learner() for _ in range(self._context.objectives)]

    def _new_learner(self) -> Learner:
        return Learner(self._features.steps, np.log(tuning.FIRST_HYPERPARAMETERS_OF_FRONTS), learns_noise=True)

    def _fit(self, training_size: int) -> None:
        training_size = tuning.X_POINTS
        self._rng = self._context.rng("aim", self.archive.added)
        if tuning.X_SIZES:
            training_size = int(self._rng.choice(tuning.X_SIZES))
        self._scale, self._aim = front_scale(self.archive), Aim.drawn(self._context.objectives, self._rng)
        self.focus = tuning.X_HOLD and tuning.X_FROM <= self.archive.added < tuning.X_TO
        if self.focus:
            k = (self.archive.added - tuning.X_FROM) // tuning.X_HOLD
            w = [.5, .85, .15, .67, .33, .97, .03, .5][k % 8]
            self._aim = Aim(np.array([w, 1 - w]), bool(tuning.X_SUM))
        rows = self.aimed_rows()
        elite = self._features(self.archive.points[rows[: 2 * self._population_size]])
        centre = elite[: tuning.X_CENTRE].mean(axis=0)
        if self.focus and tuning.X_FS: pass
        elif tuning.X_POP == 0:
            elite = np.vstack([np.eye(len(centre)), -np.eye(len(centre))])
        elif tuning.X_POP == 2:
            elite = self._features(self.archive.points[self.archive.ranking()[: 2 * self._population_size]])

        archive = self._known()
        features, is_penalty = self._features(archive.points), archive.penalties()
        self._levels, self._models = np.nan_to_num(self.archive.losses[rows[0]], posinf=0), {}
        for objective, learner in enumerate(self._learners):
            try:
                A = learner.metric.follow(elite)
                distances = ((times(features - centre, A) if tuning.X_NEARMETRIC else features - centre) ** 2).sum(
                    axis=1
                )
                nearest = np.lexsort((distances, is_penalty))[: min(training_size, int((~is_penalty).sum()))]
                constraints = np.empty((len(nearest), 0)) if self._models else archive.constraints(nearest)
                values = archive.losses[nearest, objective]
                self._models[objective] = learner.fit(features[nearest], values, constraints, centre, A)
            except NUMERICAL_ERRORS:  # as where the objective is level
                self._learners[objective] = self._new_learner()
        self._model = next(iter(self._models.values()), None)
        if self._model:
            self._note_failures(self._model, archive.points[is_penalty])
