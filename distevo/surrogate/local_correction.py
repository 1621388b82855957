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
    crowding: Array  # the share of the neighbours, by closeness, that the whole model was not fitted to


def corrections(X: Array, residuals: Array, is_fitted: Mask, points: Array, errors: Array) -> Correction:
    """Return what to add to the whole model at the points, given its residuals at X and its `errors` there."""
    # A crowd can be so tight that it says nothing of its surroundings, so half the neighbours are fitted ones.
    groups = [rows for rows in (np.flatnonzero(is_fitted), np.flatnonzero(~is_fitted)) if len(rows)]
    trees, count, found = [KDTree(X[rows]) for rows in groups], tuning.CORRECTING_NEIGHBOURS // len(groups), []
    for block, least in zip(blocks(points), blocks(tuning.NEGLIGIBLE_RESIDUAL * errors), strict=True):
        nearest = (tree.query(block, range(1, 1 + min(count, tree.n)))[1] for tree in trees)
        rows = np.hstack([group[each] for group, each in zip(groups, nearest, strict=True)])
        found.append(np.zeros((len(Correction._fields), len(block))))
        if not (matters := np.abs(residuals[rows]).max(axis=1) > least).any():
            continue
        rows = rows[matters]
        steps = X[rows] - block[matters, None]
        distances = np.linalg.norm(steps, axis=2)
        closeness = 1 / (distances + 1e-12) ** 2
        crowding = (closeness * ~is_fitted[rows]).sum(axis=1) / closeness.sum(axis=1)
        found[-1][:, matters] = *_kriged(steps, distances, residuals[rows]), crowding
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
