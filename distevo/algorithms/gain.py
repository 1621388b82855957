"""The hypervolume that a candidate would add to a front is measured along rays from the reference point.

A region's volume is the mean m-th power of how far each ray runs through it, up to a constant. That costs the same
for 2 objectives as for 4. Shang and Ishibuchi, "R2-Based Hypervolume Contribution Approximation".

Notation, for m objectives and k rays. Losses are scaled, so that the front runs from 0 to 1 in each:

    rays   (k, m)  unit vectors with positive entries
    reach  (q, k)  how far each ray runs, from the reference towards the ideal, in what a point dominates
"""

import numpy as np
from numpy.random import Generator
from scipy.special import ndtri

from distevo import tuning
from distevo.support.arrays import Array

OFF_AXIS = 1e-12  # so that no entry of a ray is zero
LATTICE = np.sqrt([2, 3, 5, 7])  # Richtmyer's: the fractions of its multiples fill a cube evenly


class Gain:
    """A `Gain` estimates the hypervolume improvement of candidates over one front."""

    def __init__(self, front: Array, reference: Array, rng: Generator) -> None:
        self._reference, self._m = reference, len(reference)
        self._inverse_rays = 1 / _rays(self._m, rng)
        self._reached = self._reach(front).max(axis=0)

    def __call__(self, losses: Array) -> Array:
        """Return each candidate's gain, as (q,). One that adds nothing gets minus the distance that it falls short."""
        reach = self._reach(losses)
        lead = (reach - self._reached).max(axis=1)
        added = np.maximum(self._volumes(reach) - self._volumes(self._reached), 0).mean(axis=1)
        return np.asarray(np.where(added > 0, added, np.minimum(lead, 0)))

    def _reach(self, losses: Array) -> Array:
        room = self._reference - losses
        reach = room[:, :1] * self._inverse_rays[:, 0]
        for objective in range(1, self._m):
            np.minimum(reach, room[:, objective, None] * self._inverse_rays[:, objective], out=reach)
        return reach

    def _volumes(self, reach: Array) -> Array:
        volumes = inside = np.maximum(reach, 0)
        for _ in range(1, self._m):
            volumes = volumes * inside
        return volumes


def _rays(m: int, rng: Generator) -> Array:
    """Return rays that are spread evenly and shifted at random, so that no gap in the front is always missed."""
    shares = (np.outer(np.arange(tuning.RAYS), LATTICE[:m]) + rng.random(m)) % 1
    if m == 2:
        angles = np.pi / 2 * (np.arange(tuning.RAYS) + shares[0, 0]) / tuning.RAYS
        return np.asarray(np.column_stack([np.cos(angles), np.sin(angles)]) + OFF_AXIS)
    normals = ndtri(0.5 + shares / 2) + OFF_AXIS
    return np.asarray(normals / np.linalg.norm(normals, axis=1, keepdims=True))
