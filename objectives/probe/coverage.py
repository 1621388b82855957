"""What a calibration was measured on decides which readings it can be trusted with, and how far."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from objectives.network import Array
from objectives.probe.measurements import Mask

DIRECTIONS = np.array([(np.cos(a), np.sin(a)) for a in np.linspace(0, 2 * np.pi, 32, endpoint=False)])
ANGLE_LEEWAY = 0.02  # of the range of angles
PATTERN_LEEWAY = 1.3  # spacings
SPEED_LEEWAY = 1.2  # a factor, beyond the slowest and the fastest of several speeds
ONE_SPEED_LEEWAY = 3.0  # coefficients are meant to serve at other speeds
BY_DISTANCE = (0.87, 1.15)  # a reading near a calibrated one has less error of interpolation, but as much noise


@dataclass(frozen=True, eq=False)
class Coverage:
    """A `Coverage` holds the patterns, angles and speeds that were calibrated, and tells if a reading is like them."""

    patterns: Array  # the "spread" coefficients of the calibration's readings
    angles: Array  # their pitch and yaw
    spacing: Array  # the distance from each pattern to those of the next angles
    dynamic_pressures: Array  # one for each speed, rising. Empty if they are not known

    def nearest(self, patterns: Array) -> tuple[NDArray[np.intp], Array]:
        """Return, for each reading, the index of the most similar pattern and the distance to it."""
        distance, nearest = self._tree.query(np.nan_to_num(patterns, nan=1e3, posinf=1e3, neginf=1e3))
        return nearest, distance

    def has_pattern(self, nearest: NDArray[np.intp], distance: Array) -> Mask:
        """Mark the readings that are about as near to a calibrated one as that is to its neighbours.

        A reading with a blocked port is not.
        """
        return np.asarray(distance <= PATTERN_LEEWAY * self.spacing[nearest])

    def has_angles(self, angles: Array) -> Mask:
        """Mark the angles that lie inside the convex outline of the calibrated ones."""
        outline = (self.angles @ DIRECTIONS.T).max(axis=0) + ANGLE_LEEWAY * np.ptp(self.angles, axis=0).max()
        return np.asarray((angles @ DIRECTIONS.T <= outline).all(axis=1))

    def has_speed(self, dynamic: Array) -> Mask:
        known = self.dynamic_pressures
        if not len(known):
            return np.ones(len(dynamic), dtype=bool)
        leeway = (SPEED_LEEWAY if len(known) > 1 else ONE_SPEED_LEEWAY) ** 2
        return np.asarray((known[0] / leeway <= dynamic) & (dynamic <= known[-1] * leeway))

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.patterns)


def spacing_of(patterns: Array) -> Array:
    """Return each pattern's mean distance to the four nearest others, or the median of those if that is greater."""
    spacing = KDTree(patterns).query(patterns, k=5)[0][:, 1:].mean(axis=1)
    return np.asarray(np.maximum(spacing, np.median(spacing)))


@dataclass(frozen=True, eq=False)
class Margins:
    """`Margins` holds the half widths of 95% intervals for the four outputs, as an angle's part times a speed's."""

    by_pattern: Array  # (patterns, 4)
    by_speed: Array  # (dynamic pressures, 4)
    gaps: Array  # from each pattern to that of the nearest other angle: the distance at which its error was found

    def at(self, nearest: NDArray[np.intp], distance: Array, dynamic: Array, calibrated: Array) -> Array:
        """Return the half widths for some readings.

        Below the `calibrated` dynamic pressures they widen, as if all the error came from the sensors.
        """
        widths = self.by_pattern[nearest] * np.sqrt(distance / self.gaps[nearest]).clip(*BY_DISTANCE)[:, None]
        if not len(calibrated):
            return np.asarray(widths)
        factors = np.column_stack([np.interp(dynamic, calibrated, column) for column in self.by_speed.T])
        return np.asarray(widths * factors * np.maximum(1, calibrated[0] / dynamic)[:, None])
