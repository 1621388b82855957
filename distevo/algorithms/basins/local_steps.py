"""A step down from a leader: a result that none of its neighbours beats, and so the best of some basin.

Many basins are descended at once in this way, and nothing is kept of them but the atlas. After Rinnooy Kan and Timmer,
"Stochastic Global Optimization Methods Part II: Multi Level Methods".
"""

import numpy as np
from scipy.spatial.distance import cdist

from distevo import tuning
from distevo.algorithms.basins.survey import Survey, distance_to
from distevo.support.arrays import Array
from distevo.surrogate.gaussian_process import quadratic_terms
from distevo.surrogate.local_model import LocalModel


def local_step(survey: Survey) -> Array | None:
    """Candidates from best to worst, or None if no basin is worth it."""
    d, heights = survey.dimension, survey.heights
    neighbours = np.argpartition(survey.distances, d + 2, axis=1)[:, : d + 3]  # each is among its own
    radii = np.sort(np.take_along_axis(survey.distances, neighbours, axis=1), axis=1)[:, -2]
    steepness = np.median(heights[neighbours], axis=1) - heights

    # A basin promises the more, the lower it lies, and the more its floor could still fall.
    is_leader = heights[neighbours].min(axis=1) == heights
    is_open = (radii > tuning.RESOLVED_RADIUS * np.sqrt(d)) & (steepness > tuning.LEAST_STEEPNESS * heights)
    if not (is_leader & is_open).any():
        return None
    under_way = (cdist(survey.places, survey.pending) < tuning.BUSY_RADIUS * radii[:, None]).sum(axis=1)
    promise = steepness * np.sqrt(radii) / (heights + tuning.HEIGHT_OFFSET) * tuning.BUSY_DISCOUNT**under_way
    leader = int(np.where(is_leader & is_open, promise, -1).argmax())
    return _downhill(survey, leader, radii[leader])


def _downhill(survey: Survey, leader: int, radius: float) -> Array:
    model, d = _model(survey, leader), survey.dimension

    def ranked(candidates: Array) -> Array:
        places = survey.features(candidates)
        predicted = model.predict(model.inputs(places), tuning.SCOUT_OPTIMISM)
        violations = np.maximum(predicted[:, 1:], 0).sum(axis=1)
        is_far = distance_to(survey.places[[leader]], places) > radius
        is_crowded = survey.clearance(candidates) < max(survey.atlas.spacing, tuning.KNOWN_CLEARANCE * radius)
        is_crowded |= distance_to(survey.pending, places) < tuning.PENDING_CLEARANCE * radius
        return candidates[np.lexsort((predicted[:, 0], violations, is_far, survey.may_fail(candidates), is_crowded))]

    def cloud(centre: Array, reach: float) -> Array:
        steps = survey.rng.normal(size=(tuning.CLOUD, d))
        lengths = survey.rng.uniform(0, reach, tuning.CLOUD)
        return survey.around(centre, steps * (lengths / np.linalg.norm(steps, axis=1))[:, None])

    candidates = ranked(cloud(survey.atlas.points[leader], radius))
    for _ in range(tuning.CLOUD_ROUNDS):
        candidates = ranked(np.vstack([candidates[:1], cloud(candidates[0], radius / 2)]))
    return candidates


def _model(survey: Survey, leader: int) -> LocalModel:
    atlas, places = survey.atlas, survey.places
    count = int(np.clip(tuning.POINTS_PER_TERM * quadratic_terms(survey.dimension), *tuning.SCOUT_POINTS))
    rows = survey.distances[leader].argsort()
    rows = rows[~survey.is_penalty[rows]][:count]
    unscaled, theta = np.ones(places.shape[1]), np.log(tuning.SCOUT_HYPERPARAMETERS)
    return LocalModel(places[rows], atlas.values[rows], atlas.constraints(rows), places[leader], unscaled, theta)
