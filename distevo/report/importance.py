"""A variable's importance is its share in the variation of the objective."""

from typing import NamedTuple

import numpy as np

from distevo.problem.space import Space
from distevo.report.surfaces import Surfaces
from distevo.support.arrays import Array

FOREST_SAMPLES, MODEL_SAMPLES = 2000, 256


class Importance(NamedTuple):
    """This holds each variable's share in the variation of the objective, and names the method that found it."""

    shares: Array  # for each variable
    method: str


def by_model(surfaces: Surfaces, name: str, space: Space) -> Importance:
    """Estimate total effects: the mean square change of the model when one variable is drawn anew in the space."""
    here, there = space.decode(np.random.default_rng(0).uniform(-1, 1, (2, MODEL_SAMPLES, space.dimension)))
    moved = [np.where(np.arange(len(space.names)) == index, there, here) for index in space.free]
    values = np.nan_to_num([surfaces.predict(name, vectors) for vectors in (here, *moved)])
    values /= np.abs(values).max() or 1
    effects = ((values[1:] - values[0]) ** 2).mean(axis=1)
    return Importance(_of_all(space, effects / (effects.sum() or 1)), "the run's model")


def by_forest(space: Space, vectors: Array, values: Array) -> Importance:
    """Estimate importance by a random forest, for runs whose model is too poor or has too many variables."""
    from sklearn.ensemble import ExtraTreesRegressor

    # One trial for each cell of a coarse grid: the crowd at the optimum agrees in every variable alike.
    points = np.clip(space.encode(vectors), -1e6, 1e6)
    cells = {cell.tobytes(): row for row, cell in enumerate(np.floor(4 * points).astype(np.int32))}
    rows = np.array(list(cells.values()))[:: 1 + len(cells) // FOREST_SAMPLES]
    values = values[rows] / (np.abs(values[rows]).max() or 1)
    values = np.clip(values, *np.quantile(values, [0.05, 0.95], method="nearest"))  # or penalties would swamp it
    forest = ExtraTreesRegressor(50, min_samples_leaf=2, max_features=min(100, points.shape[1]), random_state=0)
    forest.fit(points[rows], (values - values.min()) / (np.ptp(values) or 1))
    return Importance(_of_all(space, forest.feature_importances_), "a random forest")


def _of_all(space: Space, of_free: Array) -> Array:
    shares = np.zeros(len(space.names))
    shares[space.free] = of_free
    return shares
