"""A variable's importance is its share in the variation of the objective."""

from typing import NamedTuple

import numpy as np

from distevo.problem.space import Space
from distevo.report.sensitivity import Sensitivity
from distevo.support.arrays import Array

FOREST_SAMPLES = 2000


class Importance(NamedTuple):
    """This holds each variable's share in the variation of the objective, and names the method that found it."""

    shares: Array  # for each variable
    method: str
    alone: Array | None = None  # the part of each share that needs no other variable, if the method can tell


def by_model(found: Sensitivity, space: Space) -> Importance:
    """Return the total Sobol indices, with those of the first order."""
    total, first = (np.array([each.get(name, 0.0) for name in space.names]) for each in (found.total, found.first))
    return Importance(total, "Sobol indices", first)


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
