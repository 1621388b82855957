"""Synthetic probes serve when there is no measured one."""

import numpy as np

from objectives.probe.angles import direction, pitch_and_yaw
from objectives.probe.measurements import Measurements

DYNAMIC_PRESSURE = 500.0  # pascals
NOISE = 0.001  # of the dynamic pressure, on each sensor


def synthetic_probe(seed: int = 0) -> Measurements:
    """Return a five-hole probe's measurements on the papers' 17 x 17 grid, to 40 degrees.

    They come from potential flow round a sphere: Cp = 1 - 9/4 sin^2. The side ports are 45 degrees from the centre,
    and each is drilled about a degree out of place.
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


def seven_hole_probe(seed: int = 0, speed: float = 30.0, noise: float = 0.0003) -> Measurements:
    """Return a seven-hole probe's measurements on a grid of 41 x 41 angles, to 60 degrees.

    The noise is a share of the dynamic pressure at 30 m/s.

    A port's flow separates about 80 degrees from the stagnation point, and later at a higher speed. Beyond that the
    port reads the wake's pressure.
    """
    rng = np.random.default_rng(seed)
    grid = np.stack(np.meshgrid(*[np.arange(-60.0, 61, 3)] * 2, indexing="ij"), axis=-1).reshape(-1, 2)
    places = [(0, 0), *((45, roll) for roll in range(0, 360, 60))]
    ports = direction(pitch_and_yaw(rng.normal(places, 1)))
    incidence = np.arccos((direction(grid) @ ports.T).clip(-1, 1))

    attached, wake = 1 - 9 / 4 * np.sin(incidence) ** 2, -0.5
    separation = np.radians(80 + 4 * np.log(speed / 30))
    separated = (1 + np.tanh((incidence - separation) / np.radians(3))) / 2
    coefficients = attached + separated * (wake - attached)

    dynamic, scatter = DYNAMIC_PRESSURE * (speed / 30) ** 2, DYNAMIC_PRESSURE * noise
    pressures, total = rng.normal(dynamic * coefficients, scatter), rng.normal(dynamic, scatter, len(grid))
    return Measurements(
        pressures, np.column_stack([grid, total, np.zeros(len(grid))]), "the synthetic seven-hole probe"
    )
