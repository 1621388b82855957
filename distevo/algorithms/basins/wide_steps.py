"""A look at a new place: the widest gap in the atlas, or where a model of the whole box has most hope.

The model's choice has the greatest probability of improving by a random margin, as in Jones, "A Taxonomy of Global
Optimization Methods Based on Response Surfaces". The notation is that of surrogate/gaussian_process.py.
"""

import numpy as np

from distevo import tuning
from distevo.algorithms.basins.atlas import spaced
from distevo.algorithms.basins.survey import Survey, distance_to
from distevo.support.arrays import Array
from distevo.surrogate.gaussian_process import GaussianProcess


def into_a_gap(survey: Survey) -> Array:
    """Candidates from best to worst."""
    candidates = survey.anywhere(tuning.WIDE_CANDIDATES)
    return candidates[np.lexsort((-survey.clearance(candidates), survey.may_fail(candidates)))]


def by_the_model(survey: Survey) -> Array:
    """Likewise."""
    d, rng = survey.dimension, survey.rng
    usual_gap = 2 / len(survey.atlas) ** (1 / d)
    rows = spaced(survey.distances, survey.atlas.ranking(), tuning.WIDE_SPACING * usual_gap)[: tuning.WIDE_MODEL_POINTS]
    X, heights = survey.places[rows], survey.heights[rows]
    heights = np.minimum(heights, np.quantile(heights, tuning.WIDE_QUANTILE))
    Y = (heights - heights.mean())[:, None]
    length, process = _likeliest(X, Y, d)
    alpha = process.solve(Y)
    aim = Y.min() - Y.std() * 10 ** rng.uniform(*tuning.LOG10_AIM_RANGE)

    def ranked(candidates: Array) -> Array:
        places = survey.features(candidates)
        means, deviations = process.mean_and_deviation(places, alpha)
        # Points that the model has not seen, such as pending ones, remove doubt too.
        deviations *= survey.clearance(candidates) / (distance_to(X, places) + 1e-9)
        return candidates[np.lexsort(((means[:, 0] - aim) / (deviations + 1e-12), survey.may_fail(candidates)))]

    def scattered(centres: Array, deviation: float) -> Array:
        chosen = centres[rng.integers(len(centres), size=tuning.CLOUD)]
        return survey.around(chosen, rng.normal(0, deviation * length, chosen.shape))

    near_the_best = scattered(survey.atlas.points[rows[: tuning.WIDE_PARENTS]], tuning.WIDE_SCATTERS[0])
    candidates = ranked(np.vstack([survey.anywhere(tuning.WIDE_CANDIDATES), near_the_best]))
    for deviation in tuning.WIDE_SCATTERS[1:]:
        best = candidates[: tuning.WIDE_SURVIVORS]
        candidates = ranked(np.vstack([best, scattered(best, deviation)]))
    return candidates


def _likeliest(X: Array, Y: Array, dimension: int) -> tuple[float, GaussianProcess]:
    processes = {
        length: GaussianProcess(X, np.log([length * np.sqrt(dimension / 2), *tuning.WIDE_HYPERPARAMETERS]))
        for length in tuning.WIDE_LENGTHS
    }
    return max(processes.items(), key=lambda item: item[1].log_likelihood((item[1].solve(Y) * Y).mean()))
