"""A ranking says which results are better, and what counts as a gain. The rest of a search need not know more.

With several objectives it ranks for one aim at a time: an end of the Pareto front or some place between, to be improved
by wide steps or by local ones. Wide steps follow the trend of a rugged objective, and local ones descend into a ripple.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from distevo import tuning
from distevo.algorithms.archive import Results
from distevo.algorithms.gain import Gain
from distevo.algorithms.search import Context
from distevo.problem import pareto
from distevo.problem.goal import Score
from distevo.support.arrays import Array
from distevo.surrogate.features import Features
from distevo.surrogate.gaussian_process import first_theta
from distevo.surrogate.local_model import Learner


class Aim(NamedTuple):
    """An `Aim` names a part of the front, and says whether to improve it by local steps or by wide ones."""

    end: int | None = None  # the objective whose end it is, or None for anywhere on the front
    is_local: bool = False


class Ranking:
    """A `Ranking` of one objective orders results by their violation, and then by their value."""

    aim = Aim()
    fewest_kept = 0  # of the best members
    home_extent = tuning.HOME_EXTENT  # within which of the best member a result from elsewhere joins the population

    def learner(self, features: Features, smooths: bool) -> Learner:
        return Learner(features, first_theta(smooths), smooths)

    def focus(self, learner: Learner, elite: Array, points: float) -> tuple[Array, Array, int]:
        """Return a model's centre, transform A and number of points, from the elite's features and the usual number."""
        leaders = max(2, min(elite.shape[1], len(elite) // 2) // 2)
        return elite[:leaders].mean(axis=0), learner.metric.follow(elite), int(points)

    def values(self, losses: Array) -> Array:
        """Return one number for each row of losses, which is lower for the better."""
        return losses[:, 0]

    def ordered(self, results: Results) -> Results:
        """Return the results from best to worst for the present aim."""
        return results.ranked

    def spread(self, population: Results) -> float:
        """Return how far a population is from agreeing on one value. It is infinite unless they are all feasible."""
        if not len(population) or population.violations.any():
            return np.inf
        return float(population.losses.max()) - float(population.losses.min())

    def gain(self, score: Score, best: Score, members: Results) -> float:
        """Return what a result adds to the members, of which `best` is the best. A gain of 1 counts as progress."""
        return float(score.rank < best.rank)

    def turn(self, members: Results, rng: Generator) -> None:
        """Choose the aim of the model's next fit."""

    def acquisition(self, members: Results, pending: Callable[[], Array], rng: Generator) -> Callable[[Array], Array]:
        """Return a function of predicted losses that is lower for the better. `pending` predicts those to come."""
        return self.values


class FrontRanking(Ranking):
    """A `FrontRanking` orders results by a weighted distance from the ideal point, and measures gains in hypervolume.

    Results alone change it, so that a replay agrees.
    """

    fewest_kept, home_extent = tuning.FRONT_KEPT, np.inf

    def __init__(self, context: Context) -> None:
        self._context, objectives = context, context.objectives
        self._results = 0
        self._scale, self._weights = pareto.Scale.of(np.zeros((1, objectives))), np.ones(objectives)

    def learner(self, features: Features, smooths: bool) -> Learner:
        """It always learns a level of noise, since no model is fine enough to follow every ripple along a front."""
        return Learner(features, np.log(tuning.FIRST_HYPERPARAMETERS_OF_FRONTS), learns_noise=True)

    def focus(self, learner: Learner, elite: Array, points: float) -> tuple[Array, Array, int]:
        """The elite differs with each aim, so its shape is no guide to the metric."""
        leaders, share = tuning.LOCAL_FOCUS if self.aim.is_local else tuning.WIDE_FOCUS
        A = learner.metric.learnt(tuning.FRONT_FORGETTING)
        return elite[:leaders].mean(axis=0), A, int(min(tuning.MOST_POINTS, share * points))

    def values(self, losses: Array) -> Array:
        """Except at an end the distance is Chebyshev's, since a weighted sum never prefers the hollow of a front."""
        scaled = self._scale(losses)
        if self.aim.end is not None:
            return np.asarray(scaled @ self._weights)
        return np.asarray((scaled / self._weights).max(axis=1) + tuning.SUM_WEIGHT * scaled.sum(axis=1))

    def ordered(self, results: Results) -> Results:
        return results[np.lexsort((self.values(results.losses), results.violations))]

    def spread(self, population: Results) -> float:
        return np.inf

    def gain(self, score: Score, best: Score, members: Results) -> float:
        self._results += 1
        losses, front = np.array(score.values), members.front.losses
        if not len(front):
            return super().gain(score, best, members)
        if score.violation or (front <= losses).all(axis=1).any():
            return 0.0
        scale, reference = _scale_of(members), np.full(len(losses), tuning.GAIN_REFERENCE)
        return pareto.contribution(scale(losses), scale(front), reference) / tuning.LEAST_HYPERVOLUME_GAIN

    def turn(self, members: Results, rng: Generator) -> None:
        """Local aims wait at first, since they would polish the first ripple that they came to."""
        space, objectives, horizon = self._context.space, self._context.objectives, self._context.outlook.horizon
        planned = horizon / space.dimension if horizon else tuning.USUAL_PLAN
        wait = space.dimension * np.clip(tuning.LOCAL_FROM * planned, *tuning.LOCAL_FROM_EACH)
        is_local = self._results > wait and not space.discrete.all() and rng.random() < tuning.LOCAL_SHARE
        end = int(rng.integers(objectives)) if rng.random() < tuning.END_SHARE else None
        self.aim, self._scale = Aim(end, bool(is_local)), _scale_of(members)
        if self.aim.end is None:
            self._weights = np.maximum(rng.dirichlet(np.ones(objectives)), 1e-3)
        else:
            self._weights = np.where(np.arange(objectives) == self.aim.end, 1, tuning.END_WEIGHT)

    def acquisition(self, members: Results, pending: Callable[[], Array], rng: Generator) -> Callable[[Array], Array]:
        """Away from the ends this is the gain in hypervolume, over a front that includes the pending points."""
        if self.aim.end is not None or not len(members.front):
            return self.values
        front = self._scale(np.vstack([members.front.losses, pending()]))
        margin = np.exp(rng.uniform(*np.log(tuning.REFERENCE_MARGINS)))
        gain = Gain(front, np.full(front.shape[1], 1 + margin), rng)
        return lambda losses: -gain(self._scale(losses))


def _scale_of(members: Results) -> pareto.Scale:
    """Return the scale on which the front runs from 0 to 1 in each objective, whatever their units.

    A far end that gains next to nothing is left out, since it would squeeze the rest of the front into a corner.
    """
    front = members.front.losses
    if len(front) < tuning.SMALLEST_FRONT:
        best = members.ranked[: tuning.SMALLEST_FRONT].losses
        has_values = np.isfinite(best).all(axis=1)
        return pareto.Scale.of(best[has_values] if has_values.any() else np.zeros_like(best))
    scaled = pareto.Scale.of(front)(front)
    kept = pareto.front_rows(scaled + tuning.LEAST_TRADE * scaled.sum(axis=1, keepdims=True))
    return pareto.Scale.of(front[kept] if len(kept) > 1 else front)
