"""The flow's direction has u along the probe, v towards positive yaw, and w towards positive pitch.

    u = cos(pitch) cos(yaw) = cos(cone)
    v = sin(yaw)            = sin(cone) sin(roll)
    w = sin(pitch) cos(yaw) = sin(cone) cos(roll)

All angles are in degrees.
"""

import numpy as np

from objectives.network import Array


def direction(angles: Array) -> Array:
    """Return rows of u, v and w, of unit length, for rows of pitch and yaw."""
    pitch, yaw = np.radians(angles).T
    return np.column_stack([np.cos(pitch) * np.cos(yaw), np.sin(yaw), np.sin(pitch) * np.cos(yaw)])


def pitch_and_yaw(cone_and_roll: Array) -> Array:
    """Return rows of pitch and yaw for rows of cone and roll."""
    cone, roll = np.radians(cone_and_roll).T
    u, v, w = np.cos(cone), np.sin(cone) * np.sin(roll), np.sin(cone) * np.cos(roll)
    return np.column_stack([np.degrees(np.arctan2(w, u)), np.degrees(np.arcsin(v))])


def unwrapped(angle: Array) -> Array:
    """Return the angles as signed ones if that halves their range, since a turntable may report -10 degrees as 350."""
    signed = np.where(angle > 180, angle - 360, angle)
    return signed if np.ptp(signed) < np.ptp(angle) / 2 else angle
