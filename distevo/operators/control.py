"""These functions control F and CR over a run, as van Deventer does."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from distevo.support.arrays import Array

CONTROLS = ("fixed", "dynamic", "dynamic-budget", "adaptive", "adaptive-paper")
DYNAMIC_GENERATIONS = 5000  # the paper's run, which "dynamic-budget" stretches over the budget


def decayed(start: float, generation: float) -> float:
    """Return F or CR after so many generations of exponential decay towards 0.1, by equations 5 and 6."""
    return start * math.exp(-generation / 1000) + 0.1


def draw_around(F: float, CR: float, count: int, rng: Generator) -> tuple[Array, Array]:
    """Return columns of F ~ N(F, 0.1) and CR ~ Cauchy(CR, 0.1), held in their ranges."""
    return (np.clip(rng.normal(F, 0.1, (count, 1)), 1e-3, 2), np.clip(CR + 0.1 * rng.standard_cauchy((count, 1)), 0, 1))


def moved_centre(centre: float, successes: Sequence[float], divisor: int) -> float:
    """Move the centre a tenth of the way to sum(successes) / divisor. The paper divides by the population's size."""
    return 0.9 * centre + 0.1 * sum(successes) / divisor if successes else centre
