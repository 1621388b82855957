"""Coefficients are pressures made free of the flow's speed and of the reference pressure.

"spread" divides by the ports' standard deviation. "papers" divides by P' = centre - mean(sides), which
passes through zero at about 50 degrees off the axis.
"""

import numpy as np

from objectives.network import Array

KINDS = ("spread", "papers")


def scales(kind: str, pressures: Array) -> tuple[Array, Array]:
    """Return, for each row, the pressure that counts as zero and the difference that counts as one."""
    if kind == "spread":
        return pressures.mean(axis=1), pressures.std(axis=1)
    sides = pressures[:, 1:].mean(axis=1)
    return sides, pressures[:, 0] - sides


def inputs(kind: str, pressures: Array) -> Array:
    """Return the ports' coefficients, which a model takes as its inputs."""
    zero, unit = scales(kind, pressures)
    differences = pressures - zero[:, None] if kind == "spread" else pressures[:, :1] - pressures[:, 1:]
    return differences / unit[:, None]


def outputs(kind: str, pressures: Array, flow: Array) -> Array:
    """Return what a model is to predict: pitch, yaw, and the coefficients of total and static pressure."""
    zero, unit = scales(kind, pressures)
    return np.column_stack([flow[:, :2], (flow[:, 2:] - zero[:, None]) / unit[:, None]])


def flow(kind: str, pressures: Array, outputs: Array) -> Array:
    """Return pitch, yaw, total and static pressure from a model's outputs. This is the inverse of `outputs`."""
    zero, unit = scales(kind, pressures)
    return np.column_stack([outputs[:, :2], zero[:, None] + unit[:, None] * outputs[:, 2:]])


def speed(pressures: Array, spreads: tuple[float, float]) -> Array:
    """Return the logarithm of the ports' standard deviation, scaled to run from -1 to 1 over `spreads`."""
    return np.asarray(np.interp(np.log(pressures.std(axis=1)), np.log(spreads), (-1, 1)))
