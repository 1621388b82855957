"""Points in other basins, where the model of the whole box expects better than the best so far."""

import numpy as np
from scipy.spatial.distance import cdist

from distevo._types import Array
from distevo.space import Space
from distevo.surrogate.archive import Archive
from distevo.surrogate.calculating import BREAKDOWNS, calculating
from distevo.surrogate.effects import GRID, Effects
from distevo.surrogate.survey import Survey

MOST_VARIABLES = 40  # with more, a survey has too few results for each curve
DRAWS = 3
SHORTEST, REACH = 0.03, 0.5  # a leap is longer than both: in the cube, and in standard deviations of the population


def leaps(survey: Survey, archive: Archive, population: Array, space: Space, rng: np.random.Generator) -> Array:
    """The best member, moved along each axis whose curve is lowest beyond the population's reach."""
    points, values = survey.results()
    leader = archive.ranking()[0]
    if np.abs(archive.points[leader]).max() <= 1:
        points, values = np.vstack([points, archive.points[leader]]), np.append(values, archive.values[leader])
    best, none = population[0], population[:0]
    try:
        with calculating():
            effects = Effects(points, values)
            if not effects.trusted:
                return none
            curves = effects.curves(DRAWS, rng)
    except BREAKDOWNS:
        return none

    lowest = _lowest(curves, space)
    far = np.abs(lowest - best) > np.maximum(REACH * population.std(axis=0), SHORTEST)
    found = np.unique(np.where(far, lowest, best)[far.any(axis=1)], axis=0)
    if archive.failures and len(found):
        found = found[cdist(found, points).min(axis=1) < cdist(found, np.array(archive.failures)).min(axis=1)]
    return found


def _lowest(curves: Array, space: Space) -> Array:
    """An integer or a choice is judged where it would be evaluated, and not in between."""
    places = space.snap(np.tile(GRID[:, None], space.dimension)).T
    heights = np.take_along_axis(curves, np.searchsorted(GRID[:-1], places)[None], axis=2)
    return np.asarray(places[np.arange(space.dimension), heights.argmin(axis=2)])
