"""Pre-screening keeps a local model fitted near the best results, and asks it which candidate deserves an evaluation.

Points are rows in the cube. Their `features` and a model's `inputs` are as in surrogate/local_model.py.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.random import Generator
from scipy.spatial.distance import cdist

from distevo import tuning
from distevo.algorithms import corners
from distevo.algorithms.archive import Archive, Results, Role
from distevo.algorithms.ranking import FrontRanking, Ranking
from distevo.algorithms.search import Context, Result, spread_best
from distevo.problem.goal import Score
from distevo.problem.record import Checkpoint
from distevo.support.arrays import Array, Mask
from distevo.surrogate.features import Features
from distevo.surrogate.gaussian_process import quadratic_terms
from distevo.surrogate.local_model import LocalModel
from distevo.surrogate.metric import times
from distevo.surrogate.numerics import NUMERICAL_ERRORS, one_thread, squared_norms


class Surrogate:
    """A `Surrogate` keeps a local model of each objective, fitted to the archive's members near the best of them.

    The metric and the hyperparameters are learnt from fit to fit, which a replay cannot skip. So now and then they are
    noted in a checkpoint, from which a replay can take up thinking exactly.
    """

    models: dict[int, LocalModel]  # by objective. The first has the constraints too

    def __init__(self, context: Context) -> None:
        self._context, self.features = context, Features(context.space)
        self.archive = Archive(context)
        self.ranking = FrontRanking(context) if context.objectives > 1 else Ranking()
        self.checkpoint: Checkpoint | None = None
        self.smooths = context.noisy  # whether the model takes the values to be noisy
        self._population_size = self._admitted = 0
        self._turned_at = -np.inf  # the number of results that had been admitted when the model last went stale
        self._forget()

    @property
    def model(self) -> LocalModel:
        return next(iter(self.models.values()))

    def capacity(self, population_size: int) -> int:
        """Return how many of the best members are sure to be kept. As many of the latest are."""
        return max(self._training_size, 2 * population_size, self.ranking.fewest_kept)

    def admit(self, result: Result, population_size: int) -> None:
        """Make a result of the archive a member."""
        archive, keep = self.archive, self.capacity(population_size)
        self._population_size, self._admitted = population_size, self._admitted + 1
        archive.appoint(result, Role.MEMBER)
        if len(members := archive.members) > 3 * keep:
            archive.restrict(Role.MEMBER, members.ranked[:keep], members[-keep:])
        if self._context.outlook.has_time_to_model and self._admitted - self._turned_at >= self._refit_interval:
            self._turned_at, self._is_stale = self._admitted, True
            if len(archive.members):
                self.ranking.turn(archive.members, self._context.rng("aim", self._admitted))

    def observe(self, points: Array, scores: Sequence[Score]) -> None:
        """Keep the results that lie nearest outside the space, for the model alone to learn from."""
        beyond = np.maximum(np.abs(points) - self._context.space.upper, 0).max(axis=1)
        nearness = [Score(0.0, distance) for distance in beyond.tolist()]
        for row in spread_best(points, nearness, self._training_size, self._context.noisy):
            self.archive.appoint(Result(points[row], scores[row]), Role.OUTSIDE)

    def revise(self, scores: Mapping[bytes, Score]) -> None:
        self.archive.revise(scores)
        self._is_stale = True
        if len(self.archive.members) < tuning.FEWEST_RESULTS:
            self.models = {}

    def restart(self) -> None:
        self.archive.restrict(Role.MEMBER)
        self.archive.restrict(Role.OUTSIDE)
        self.smooths = self._context.noisy
        self._forget()

    def smooth(self, smooths: bool) -> None:
        """Set whether the model takes the values to be noisy from now on."""
        if smooths != self.smooths:
            self.smooths, self._is_stale = smooths, True
            for learner in self._learners.values():
                learner.expect_noise(smooths)

    def save_if_due(self, asks: int) -> None:
        """Note a checkpoint, if the last one is old and the model is stale. A replay will not have that model."""
        if not self._context.outlook.has_time_to_model:
            self.checkpoint = None
        elif self._is_stale and (not self.checkpoint or asks - self.checkpoint["asks"] >= tuning.CHECKPOINT_INTERVAL):
            self.checkpoint = {"asks": asks, "learners": [learner.save() for learner in self._learners.values()]}
            self.models = {}

    def restore(self, checkpoint: Checkpoint) -> None:
        self._forget()
        self.checkpoint = None
        try:
            for learner, saved in zip(self._learners.values(), checkpoint["learners"], strict=True):
                learner.restore(saved)
        except (KeyError, IndexError, TypeError, ValueError):  # from another version
            self._forget()

    def refit_if_due(self) -> bool:
        """Fit the model again if enough results have come in, and return whether there is a model."""
        if not self._context.outlook.has_time_to_model:
            self.models, self._is_stale = {}, True
        elif self._is_stale and len(self.archive.members) >= tuning.FEWEST_RESULTS:
            with one_thread():
                self._fit()
            self._is_stale = False
        return bool(self.models)

    def best(self, count: int) -> Results:
        """Return the best members. Under noise the model ranks them, since the best values are partly luck."""
        members = self.ranking.ordered(self.archive.members)
        if not (self.smooths and self.models):
            return self._leniently(members)[:count]
        judged = members[: self._training_size]
        with one_thread(strict=False):
            losses, constraints = self.predict(judged.points, kappa=-tuning.PESSIMISM_IF_NOISY)
        violations = judged.violations
        if self._context.noisy and constraints.size:  # meeting a limit can be luck too
            violations = total_violations(constraints + tuning.MARGIN_IF_NOISY * self.model.typical_errors)
        order = np.lexsort((self.ranking.values(losses), violations))
        return members[np.append(order, np.arange(len(judged), len(members)))[:count]]

    def predict(self, points: Array, kappa: float) -> tuple[Array, Array]:
        """Return the losses' lower confidence bounds, and the constraints. An objective without a model is level."""
        losses, constraints = np.tile(self._levels, (len(points), 1)), []
        for objective, model in self.models.items():
            losses[:, objective], predicted = model.predict(points, kappa)
            constraints.append(predicted)
        return losses, constraints[0]

    def judge(self, pending: Array, rng: Generator) -> Callable[[Array], Array]:
        """Return a function that gives candidates keys for `np.lexsort`: uncrowded, safe, feasible, then promising."""
        members, taken = self.archive.members, np.vstack([self.archive.members.points, pending])
        kappa = tuning.OPTIMISM_IF_NOISY if self.smooths else tuning.OPTIMISM

        def expected() -> Array:
            losses, constraints = self.predict(pending, kappa)
            return np.asarray(losses[total_violations(constraints) == 0])

        with one_thread(strict=False):
            acquisition = self.ranking.acquisition(members, expected, rng)

        def demerits(candidates: Array) -> Array:
            with one_thread(strict=False):
                losses, constraints = self.predict(candidates, kappa)
                keys = [acquisition(losses), total_violations(constraints), self.may_fail(candidates)]
            return np.array([*keys, corners.crowded(candidates, taken, self._context.space)])

        return demerits

    def may_fail(self, points: Array) -> Mask:
        return near_failure(self.model.inputs(points), self.model.inputs(self._failures), self.model.process.X)

    @property
    def _training_size(self) -> int:
        wanted = tuning.POINTS_PER_TERM * quadratic_terms(features := len(self.features))
        size = int(np.clip(wanted, tuning.FEWEST_POINTS, tuning.MOST_POINTS))
        size = tuning.POINTS_IF_DIAGONAL if features > tuning.MOST_ROTATED else size
        return max(size, tuning.POINTS_IF_NOISY) if self.smooths else size

    @property
    def _refit_interval(self) -> float:
        """Return the number of results between fits. A large population moves less with each, so its model lasts."""
        context = self._context
        by_features = round(len(self.features) / tuning.FEATURES_PER_REFIT)
        by_points = self._training_size // tuning.POINTS_PER_REFIT
        interval = min(tuning.LONGEST_REFIT, max(1, by_features, by_points))
        largeness = max(1, self._population_size / (tuning.FIRST_MEMBERS * context.space.dimension))
        return round(interval * largeness) * max(1, context.objectives / 2) / context.outlook.effort

    def _leniently(self, members: Results) -> Results:
        """Rank the members that break their limits by little as if they were feasible.

        They are often nearer to the optimum than any that is. What is little shrinks with the latest violations, as in
        Takahama and Sakai, "Constrained Optimization by the Epsilon Constrained Differential Evolution".
        """
        latest, horizon = self.archive.members.violations[-self._population_size :], self._context.outlook.horizon
        is_urgent = members.violations.all() and self._admitted > tuning.LENIENT_SHARE * (horizon or np.inf)
        if is_urgent or not latest.any():
            return members
        is_little = members.violations < np.quantile(latest[latest > 0], tuning.LENIENT_QUANTILE)
        return members[np.lexsort((self.ranking.values(members.losses), np.where(is_little, 0, members.violations)))]

    def _forget(self) -> None:
        self.models, self._is_stale = {}, True
        # What is noise to a wide model is the very thing that a local one must follow.
        objectives = self._context.objectives
        kinds = [(is_local, objective) for is_local in (False, True)[:objectives] for objective in range(objectives)]
        self._learners = {kind: self.ranking.learner(self.features, self.smooths) for kind in kinds}

    def _fit(self) -> None:
        best, known = self.best(2 * self._population_size), self.archive.having(Role.MEMBER, Role.OUTSIDE)
        usable = known[~known.penalties]
        elite, places = self.features(best.points), self.features(usable.points)
        points = self._training_size * self._context.outlook.effort**tuning.POINTS_EFFORT_EXPONENT
        self.models, self._levels = {}, np.nan_to_num(best.losses[0], posinf=0)
        for objective in range(self._context.objectives):
            learner = self._learners[kind := (self.ranking.aim.is_local, objective)]
            try:
                centre, A, count = self.ranking.focus(learner, elite, points)
                nearest = usable[squared_norms(times(places - centre, A)).argsort()[:count]]
                self.models[objective] = learner.fit(nearest.training(objective, not self.models), centre, A)
            except NUMERICAL_ERRORS:  # as where the objective is level
                self._learners[kind] = self.ranking.learner(self.features, self.smooths)
        self._failures = np.vstack([*self.archive.failures, known.points[known.penalties]])


def total_violations(constraints: Array) -> Array:
    """Return each row's sum of the constraints that are above zero."""
    return np.asarray(np.maximum(constraints, 0).sum(axis=1))


def distance_to(others: Array, places: Array) -> Array:
    """Return the distance from each place to the nearest of the others, or infinity if there are none."""
    return np.asarray(cdist(places, others).min(axis=1, initial=np.inf))


def near_failure(places: Array, failures: Array, successes: Array) -> Mask:
    """Mark the places that are about as near to a failure as to any success, or nearer."""
    if not len(failures):
        return np.zeros(len(places), dtype=bool)
    return distance_to(failures, places) < tuning.FAILURE_REACH * distance_to(successes, places)
