"""Pre-screening for several objectives looks at one part of the front at a time, with a model for each objective."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from distevo import tuning
from distevo.algorithms.archive import Archive
from distevo.algorithms.fronts.aims import Aim, Direction
from distevo.algorithms.fronts.gain import Gain
from distevo.algorithms.screening import SurrogateScreen
from distevo.algorithms.search import Child
from distevo.problem import pareto
from distevo.problem.record import Checkpoint
from distevo.support.arrays import Array, Indices
from distevo.surrogate.local_model import Learner, LocalModel
from distevo.surrogate.numerics import NUMERICAL_ERRORS, squared_norms


class FrontScreen(SurrogateScreen):
    """A `FrontScreen` pre-selects by predicted hypervolume improvement, or at an end of the front by a weighted sum."""

    aim = Aim()
    _models: dict[int, LocalModel]  # by objective. The first has the constraints too

    def turn_to(self, aim: Aim) -> None:
        self.aim, self._fitted_at = aim, -np.inf

    def capacity(self, population_size: int) -> int:
        return max(super().capacity(population_size), tuning.FRONT_KEPT)

    @property
    def refit_interval(self) -> float:
        """Return the number of results between fits, which grows with the objectives since each has a model."""
        return super().refit_interval * self._context.objectives / 2

    def aimed_rows(self) -> Indices:
        """Return the archive's rows from best to worst in the direction of the latest fit."""
        archive = self.archive
        return np.lexsort((self._direction.distances(self._scale(archive.losses)), archive.violations))

    def _predictor(self, model: LocalModel, pending: Iterable[Child]) -> Callable[[Array], Array]:
        kappa = self._rng.uniform(*tuning.FRONT_OPTIMISM)
        demerits = self._demerits(pending, kappa)

        def predict(candidates: Array) -> Array:
            losses, constraints = self._predicted(candidates, kappa)
            return np.column_stack([demerits(losses), constraints])

        return predict

    def _demerits(self, pending: Iterable[Child], kappa: float) -> Callable[[Array], Array]:
        """Return a function of scaled losses that is lower for the better.

        Pending points count as members of the front, with the losses that are predicted for them.
        """
        front = self._scale(self.archive.losses[self.archive.front()])
        if self.aim.end is not None or not len(front):
            return self._direction.distances
        if len(others := np.array([child.point for child in pending])):
            losses, constraints = self._predicted(others, kappa)
            front = np.vstack([front, losses[(constraints <= 0).all(axis=1)]])
        margin = np.exp(self._rng.uniform(*np.log(tuning.REFERENCE_MARGINS)))
        gain = Gain(front, np.full(front.shape[1], 1 + margin), self._rng)
        return lambda losses: -gain(losses)

    def _predicted(self, points: Array, kappa: float) -> tuple[Array, Array]:
        """Return the predicted scaled losses and constraints. An objective without a model is taken to be level."""
        features = self._features(points)
        losses, constraints = np.tile(self._levels, (len(points), 1)), []
        for objective, model in self._models.items():
            predicted = model.predict(model.inputs(features), kappa)
            losses[:, objective] = model.unwarped(predicted[:, 0])
            constraints.append(predicted[:, 1:])
        return self._scale(losses), np.hstack(constraints)

    def _learnt(self) -> dict[str, Any]:
        return {"learners": [learner.save() for learner in self._learners.values()]}

    def _recall(self, checkpoint: Checkpoint) -> None:
        for learner, saved in zip(self._learners.values(), checkpoint["learners"], strict=True):
            learner.restore(saved)

    def _forget(self) -> None:
        self._model, self._fitted_at = None, -np.inf
        # What is noise to a wide model is the very thing that a local one must follow.
        kinds = ((is_local, objective) for is_local in (False, True) for objective in range(self._context.objectives))
        self._learners = {kind: self._new_learner() for kind in kinds}

    def _new_learner(self) -> Learner:
        return Learner(self._features.steps, np.log(tuning.FIRST_HYPERPARAMETERS_OF_FRONTS), learns_noise=True)

    def _fit(self, training_size: int) -> None:
        objectives, is_local = self._context.objectives, self.aim.is_local
        self._rng = self._context.rng("direction", self.archive.added)
        self._scale, self._direction = front_scale(self.archive), Direction(self.aim, objectives, self._rng)
        leaders = self.aimed_rows()[: 1 if is_local else tuning.CENTRE_MEMBERS]
        centre = self._features(self.archive.points[leaders]).mean(axis=0)
        self._levels = np.nan_to_num(self.archive.losses[leaders[0]], posinf=0)

        archive = self._known()
        features, is_penalty = self._features(archive.points), archive.penalties()
        wanted = int(training_size * (tuning.LOCAL_POINTS if is_local else tuning.WIDE_POINTS))
        count = min(wanted, tuning.MOST_POINTS, int((~is_penalty).sum()))
        nearest = np.lexsort((squared_norms(features - centre), is_penalty))[:count]
        self._models = {}
        for objective, losses in enumerate(archive.losses[nearest].T):
            learner = self._learners[is_local, objective]
            constraints = np.empty((count, 0)) if self._models else archive.constraints(nearest)
            try:
                A = learner.metric.learnt(tuning.FRONT_FORGETTING)
                self._models[objective] = learner.fit(features[nearest], losses, constraints, centre, A)
            except NUMERICAL_ERRORS:  # as where the objective is level
                self._learners[is_local, objective] = self._new_learner()
        self._model = next(iter(self._models.values()), None)
        if self._model:
            self._note_failures(self._model, archive.points[is_penalty])


def front_scale(archive: Archive) -> pareto.Scale:
    """Return the scale on which the front runs from 0 to 1 in each objective, whatever their units.

    A far end that gains next to nothing is left out, since it would squeeze the rest of the front into a corner.
    """
    front = archive.losses[archive.front()]
    if len(front) < tuning.SMALLEST_FRONT:
        best = archive.losses[archive.ranking()[: tuning.SMALLEST_FRONT]]
        has_values = np.isfinite(best).all(axis=1)
        return pareto.Scale.of(best[has_values] if has_values.any() else np.zeros_like(best))
    for _ in range(tuning.TRIMS):
        scaled = pareto.Scale.of(front)(front)
        kept = pareto.front_rows(scaled + tuning.LEAST_TRADE * scaled.sum(axis=1, keepdims=True))
        if len(kept) > 1:
            front = front[kept]
    return pareto.Scale.of(front)
