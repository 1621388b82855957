"""A wide step goes where a model of the whole box has its lowest confidence bound.

That model learns which variables matter, so it serves where there are far too few results for the local one: among many
variables, and among choices. The notation is that of surrogate/gaussian_process.py.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from numpy.random import Generator

from distevo import tuning
from distevo.algorithms.auto.evolution import around
from distevo.algorithms.auto.exploration import Survey
from distevo.algorithms.auto.strategy import Strategy
from distevo.support.arrays import Array
from distevo.surrogate.gaussian_process import GaussianProcess
from distevo.surrogate.numerics import NUMERICAL_ERRORS, one_thread
from distevo.surrogate.relevance import Prior, most_probable


class WideStep(Strategy[None]):
    """`WideStep` has a share that fades as results come in, and ends at a few for each feature."""

    def share(self) -> float:
        state, outlook = self.state, self.context.outlook
        enough = min(tuning.WIDE_RESULTS_PER_FEATURE * len(state.surrogate.features), tuning.MOST_WIDE_RESULTS)
        progress = max(state.told, len(state.archive.niches)) / enough
        can_work = outlook.has_time_to_model and len(state.archive.niches) > 1
        return max(0, 1 - progress**2) * outlook.effort * can_work

    def plan(self) -> None:
        return None

    def propose(self, plan: None, rng: Generator) -> Array | None:
        with suppress(*NUMERICAL_ERRORS), one_thread():
            return next(filter(self.context.is_new, _mutants(Survey(self.state, rng))), None)
        return None


def _mutants(survey: Survey) -> Array:
    """Return mutants of the best niches, with the most promising first. What matters most is changed most often."""
    rng, space, (bound, relevance) = survey.rng, survey.context.space, _modelled(survey)
    chances, shape = tuning.WIDE_CHANGES * relevance / relevance.sum(), (tuning.CLOUD, space.dimension)
    parents, pool = survey.niches.points[: tuning.WIDE_PARENTS], survey.niches.points[:0]
    for least_chance in (tuning.IDLE_CHANCE, 0):  # a variable that seems idle may yet matter
        centres = parents[rng.integers(len(parents), size=tuning.CLOUD)]
        lengths = rng.uniform(*tuning.WIDE_STEPS, (tuning.CLOUD, 1))
        steps = np.where(space.options > 0, rng.uniform(-1, 1, shape) - centres, lengths * rng.normal(size=shape))
        steps = np.where(np.abs(centres + steps) > 1, -steps, steps) * (rng.random(shape) < chances + least_chance)
        pool = np.vstack([pool[: tuning.WIDE_PARENTS], around(survey.context, centres, steps, rng)])
        pool = pool[np.lexsort((bound(pool), survey.may_fail(pool)))]
        parents = pool[: tuning.WIDE_PARENTS]
    return pool


def _modelled(survey: Survey) -> tuple[Callable[[Array], Array], Array]:
    """Return the lower confidence bound as a function of points, and how much each variable matters."""
    variables, middle = survey.features.variables, survey.places.mean(axis=0)
    targets, prior = np.log(survey.heights + tuning.WIDE_OFFSET), Prior(*tuning.WIDE_PRIOR)
    theta, scales, _ = most_probable(survey.places - middle, targets, variables, prior, tuning.WIDE_FITS)
    X, Y = (survey.places - middle) * scales, (targets - targets.mean())[:, None]
    process = GaussianProcess(X, theta)
    alpha = process.solve(Y)
    optimism = survey.rng.uniform(*tuning.WIDE_OPTIMISM) * np.sqrt((alpha * Y).mean())

    # Pending points are believed to turn out as predicted, which removes the doubt round them.
    pending = (survey.pending - middle) * scales
    believer = GaussianProcess(np.vstack([X, pending]), theta)
    believed = believer.solve(np.vstack([Y, process.mean(pending, alpha)]))

    def bound(points: Array) -> Array:
        means, deviations = believer.mean_and_deviation((survey.features(points) - middle) * scales, believed)
        return np.asarray(means[:, 0] - optimism * deviations)

    return bound, np.bincount(variables, scales) / np.bincount(variables)
