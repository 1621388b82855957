"""A synthetic five-hole probe, for when there is no measured one."""

import numpy as np

from objectives.probe.measurements import Measurements

DYNAMIC_PRESSURE = 500.0  # pascals
NOISE = 0.001  # of the dynamic pressure, on each sensor


def synthetic_probe(seed: int = 0) -> Measurements:
    """The papers' 17 x 17 grid, to 40 degrees, from potential flow round a sphere: Cp = 1 - 9/4 sin^2.

    The side ports are 45 degrees from the centre, and each is drilled about a degree out of place.
    """
    rng = np.random.default_rng(seed)
    grid = np.stack(np.meshgrid(*[np.arange(-40.0, 41, 5)] * 2, indexing="ij"), axis=-1).reshape(-1, 2)
    pitch, yaw = np.radians(grid).T
    wind = np.column_stack([np.ones(len(grid)), np.tan(yaw), np.tan(pitch)])
    wind /= np.linalg.norm(wind, axis=1, keepdims=True)

    cone, around = np.radians(rng.normal([[0, 45, 45, 45, 45], [0, 90, 270, 0, 180]], 1))
    ports = np.array([np.cos(cone), np.sin(cone) * np.cos(around), np.sin(cone) * np.sin(around)])
    coefficients = 1 - 9 / 4 * (1 - (wind @ ports) ** 2)

    pressures = DYNAMIC_PRESSURE * (coefficients + rng.normal(0, NOISE, coefficients.shape))
    total = DYNAMIC_PRESSURE * (1 + rng.normal(0, NOISE, len(grid)))
    return Measurements(pressures, np.column_stack([grid, total, np.zeros(len(grid))]), "the synthetic probe")
