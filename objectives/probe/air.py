"""These functions relate the speed of air to its pressures. All is in SI, and `static` is absolute."""

import numpy as np

from objectives.network import Array

GAMMA = 1.4
GAS_CONSTANT = 287.05  # J/(kg K), of dry air


def mach_number(dynamic: Array, static: Array) -> Array:
    """Return the Mach number from total minus static pressure. Above 1 it is NaN: the probe is behind a shock."""
    mach = np.sqrt(2 / (GAMMA - 1) * ((1 + dynamic / static) ** ((GAMMA - 1) / GAMMA) - 1))
    return np.where(mach <= 1, mach, np.nan)


def speed_of(dynamic: Array, density: Array, static: Array | None) -> Array:
    """Return the speed at a dynamic pressure. Without the static pressure, the flow is taken to be incompressible."""
    if static is None:
        return np.sqrt(2 * dynamic / density)
    return mach_number(dynamic, static) * np.sqrt(GAMMA * static / density)


def dynamic_of(speed: Array, density: Array, static: Array | None) -> Array:
    """Return the total minus the static pressure at a speed. This is the inverse of `speed_of`."""
    if static is None:
        return density * speed**2 / 2
    squared_mach = density * speed**2 / (GAMMA * static)
    return np.asarray(static * ((1 + (GAMMA - 1) / 2 * squared_mach) ** (GAMMA / (GAMMA - 1)) - 1))


def density_of(static: Array, temperature: Array, mach: Array | float) -> Array:
    """Return the density from the total temperature. For a static temperature, give a Mach number of 0."""
    return static / (GAS_CONSTANT * temperature) * (1 + (GAMMA - 1) / 2 * mach**2)
