"""A model of a whole space passes over the detail in a crowd of trials. The residuals of the nearest ones restore it.

For each point, they are interpolated by a Matern kernel as long as the neighbourhood is wide. They are smoothed
instead, as far as leaving each out in turn shows them to be mere jitter.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from distevo import tuning
from distevo.support.arrays import Array, Mask
from distevo.surrogate.kriging import TINY, blocks


class Correction(NamedTuple):
    """A correction has an entry for each point."""

    shifts: Array
    variances: Array  # of the shifts
    nearness: Array  # from 0 far from the neighbours to 1 at one
    crowding: Array  # the share of the neighbours that the whole model was not fitted to


def corrections(X: Array, residuals: Array, is_fitted: Mask, points: Array) -> Correction:
    """Return what to add to the whole model at the points, given its residuals at X."""
    tree, count = KDTree(X), min(len(X), tuning.CORRECTING_NEIGHBOURS)
    found = []
    for block in blocks(points):
        distances, rows = (each.reshape(len(block), count) for each in tree.query(block, count))
        found.append([*_kriged(X[rows] - block[:, None], distances, residuals[rows]), 1 - is_fitted[rows].mean(axis=1)])
    return Correction(*np.concatenate(found, axis=1))


def _kriged(steps: Array, distances: Array, residuals: Array) -> tuple[Array, Array, Array]:
    """The first axis runs over the points, and the second over each one's neighbours."""
    products = steps @ steps.swapaxes(1, 2)
    between = np.sqrt(np.maximum(distances[:, :, None] ** 2 + distances[:, None] ** 2 - 2 * products, 0))
    lengths = np.quantile(between, 0.75, axis=(1, 2))[:, None] + TINY
    powers, modes = np.linalg.eigh(_matern(between / lengths[..., None]))
    across, targets = (np.einsum("pnm,pn->pm", modes, each) for each in (_matern(distances / lengths), residuals))

    nuggets = np.array(tuning.CORRECTING_NUGGETS)[:, None, None]
    inverses = 1 / (np.maximum(powers, 0) + nuggets)
    left_out = np.einsum("pnm,kpm->kpn", modes, targets * inverses) / np.einsum("pnm,kpm->kpn", modes**2, inverses)
    choice = np.abs(left_out).mean(axis=2).argmin(axis=0)
    inverse, nugget = inverses[choice, np.arange(len(steps))], nuggets[choice, 0, 0]
    nearness = (across**2 * inverse).sum(axis=1).clip(0, 1)
    return (
        (across * targets * inverse).sum(axis=1),
        (targets**2 * inverse).mean(axis=1) * (1 + nugget - nearness),
        nearness,
    )


def _matern(distances: Array) -> Array:
    r = np.sqrt(3) * np.minimum(distances, 100)
    return np.asarray((1 + r) * np.exp(-r))
