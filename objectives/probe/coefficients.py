"""Pressures made free of the flow's speed and of the reference pressure.

"spread" divides by the ports' standard deviation. "papers" divides by P' = centre - mean(sides), which
passes through zero at about 50 degrees off the axis.
"""

import numpy as np

from objectives.network import Array

KINDS = ("spread", "papers")


def scales(kind: str, pressures: Array) -> tuple[Array, Array]:
    """For each row: the pressure that counts as zero, and the difference that counts as one."""
    if kind == "spread":
        return pressures.mean(axis=1), pressures.std(axis=1)
    sides = pressures[:, 1:].mean(axis=1)
    return sides, pressures[:, 0] - sides


def inputs(kind: str, pressures: Array) -> Array:
    zero, unit = scales(kind, pressures)
    differences = pressures - zero[:, None] if kind == "spread" else pressures[:, :1] - pressures[:, 1:]
    return differences / unit[:, None]


def outputs(kind: str, pressures: Array, flow: Array) -> Array:
    """Pitch, yaw, and the coefficients of total and static pressure."""
    zero, unit = scales(kind, pressures)
    return np.column_stack([flow[:, :2], (flow[:, 2:] - zero[:, None]) / unit[:, None]])


def flow(kind: str, pressures: Array, outputs: Array) -> Array:
    zero, unit = scales(kind, pressures)
    return np.column_stack([outputs[:, :2], zero[:, None] + unit[:, None] * outputs[:, 2:]])


def speed(pressures: Array, spreads: tuple[float, float]) -> Array:
    """The logarithm of the ports' standard deviation, from -1 at the least of `spreads` to 1 at the greatest."""
    return np.asarray(np.interp(np.log(pressures.std(axis=1)), np.log(spreads), (-1, 1)))
