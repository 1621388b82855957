"""Problems with several basins: ten classical ones to report, and synthetic families to tune on.

The classical ones are as in Dixon and Szego, "The Global Optimization Problem: an Introduction", and in Surjanovic and
Bingham, "Virtual Library of Simulation Experiments", whose constants these are.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.stats import qmc


class Landscape(NamedTuple):
    function: Callable[[np.ndarray], float]
    box: list[tuple[float, float]]
    minimum: float


def hartmann(steepness, centres):
    steepness, centres = np.array(steepness), np.array(centres) / 1e4
    return lambda x: -np.array([1, 1.2, 3, 3.2]) @ np.exp(-(steepness * (x - centres) ** 2).sum(axis=1))


def shekel(wells):
    pairs = [(4, 4), (1, 1), (8, 8), (6, 6), (3, 7), (2, 9), (5, 3), (8, 1), (6, 2), (7, 3.6)]
    centres, widths = np.tile(pairs, 2)[:wells], np.array([1, 2, 2, 4, 4, 6, 3, 7, 5, 5])[:wells] / 10
    return lambda x: -(1 / (((x - centres) ** 2).sum(axis=1) + widths)).sum()


def goldstein_price(point):
    x, y = point
    first = 1 + (x + y + 1) ** 2 * (19 - 14 * x + 3 * x**2 - 14 * y + 6 * x * y + 3 * y**2)
    return first * (30 + (2 * x - 3 * y) ** 2 * (18 - 32 * x + 12 * x**2 + 48 * y - 36 * x * y + 27 * y**2))


def shubert(x):
    i = np.arange(1, 6)
    return (np.cos(np.outer(x, i + 1) + i) @ i).prod()


def eggholder(point):
    x, y = point[0], point[1] + 47
    return -y * np.sin(np.sqrt(abs(y + x / 2))) - x * np.sin(np.sqrt(abs(x - y)))


def michalewicz(x):
    return -np.sin(x) @ np.sin(np.arange(1, len(x) + 1) * x**2 / np.pi) ** 20


def langermann(x):
    squares = ((x - np.array([(3, 5), (5, 2), (2, 1), (1, 4), (7, 9)])) ** 2).sum(axis=1)
    return np.array([1, 2, 5, 2, 3]) @ (np.exp(-squares / np.pi) * np.cos(np.pi * squares))


def schwefel(x):
    """Without the constant that would bring its minimum to 0, of which there is no 1%."""
    return -x @ np.sin(np.sqrt(np.abs(x)))


HARTMANN_3 = hartmann(
    [(3, 10, 30), (0.1, 10, 35)] * 2, [(3689, 1170, 2673), (4699, 4387, 7470), (1091, 8732, 5547), (381, 5743, 8828)]
)
HARTMANN_6 = hartmann(
    [(10, 3, 17, 3.5, 1.7, 8), (0.05, 10, 17, 0.1, 8, 14), (3, 3.5, 1.7, 10, 17, 8), (17, 8, 0.05, 10, 0.1, 14)],
    [
        (1312, 1696, 5569, 124, 8283, 5886),
        (2329, 4135, 8307, 3736, 1004, 9991),
        (2348, 1451, 3522, 2883, 3047, 6650),
        (4047, 8828, 8732, 5743, 1091, 381),
    ],
)
CLASSICAL = {
    "Hartmann 3": Landscape(HARTMANN_3, [(0, 1)] * 3, -3.86278),
    "Hartmann 6": Landscape(HARTMANN_6, [(0, 1)] * 6, -3.32237),
    "Shekel 5": Landscape(shekel(5), [(0, 10)] * 4, -10.1532),
    "Shekel 10": Landscape(shekel(10), [(0, 10)] * 4, -10.5364),
    "Goldstein-Price": Landscape(goldstein_price, [(-2, 2)] * 2, 3.0),
    "Shubert": Landscape(shubert, [(-10, 10)] * 2, -186.7309),
    "Eggholder": Landscape(eggholder, [(-512, 512)] * 2, -959.6407),
    "Michalewicz 5": Landscape(michalewicz, [(0, np.pi)] * 5, -4.687658),
    "Langermann 2": Landscape(langermann, [(0, 10)] * 2, -4.155809),
    "Schwefel 4": Landscape(schwefel, [(-500, 500)] * 4, -1675.9316),
}


# Each family draws a function of rows in the cube, and some points from which a descent finds its minimum.


def rotation(dimension, rng):
    return np.linalg.qr(rng.normal(size=(dimension, dimension)))[0]


def hollows(dimension, rng):
    """A few Gaussian hollows, each with axes of its own."""
    centres, depths = rng.uniform(-0.8, 0.8, (5, dimension)), rng.uniform(0.5, 1, 5)
    shapes = np.array([rotation(dimension, rng) * np.exp(rng.uniform(-0.7, 0.9, dimension)) for _ in depths])
    return lambda x: -np.exp(-(np.einsum("nki,kij->nkj", x[:, None] - centres, shapes) ** 2).sum(2)) @ depths, centres


def wells(dimension, rng):
    """Narrow wells, whose slopes reach far and say little of their depth."""
    centres, widths = rng.uniform(-0.8, 0.8, (7, dimension)), rng.uniform(0.003, 0.03, 7)
    return lambda x: -(1 / (((x[:, None] - centres) ** 2).sum(axis=2) + widths)).sum(axis=1), centres


def swell(dimension, rng):
    """Plane waves from all directions. It has some dozens of basins."""
    numbers, phases = rng.normal(0, 22 / dimension**1.5, (dimension, 30)), rng.uniform(0, 2 * np.pi, 30)
    return lambda x: np.cos(x @ numbers + phases).sum(axis=1), np.empty((0, dimension))


def rings(dimension, rng):
    """Ripples that spread from three places, and fade."""
    centres, heights = rng.uniform(-0.8, 0.8, (3, dimension)), rng.uniform(1, 3, 3)

    def function(x):
        radii = np.linalg.norm(x[:, None] - centres, axis=2)
        return (np.exp(-3 * radii**2) * np.cos(22 * radii)) @ heights

    return function, centres


def chirps(dimension, rng):
    """Waves that grow towards the edge, where the minimum often is."""
    axes, shift = rotation(dimension, rng), rng.uniform(-0.3, 0.3, dimension)

    def function(x):
        z = (x - shift) @ axes
        return (np.roll(z, 1, axis=1) * np.sin(18 * np.sqrt(np.abs(z) + 0.01))).sum(axis=1)

    return function, np.empty((0, dimension))


def notches(dimension, rng):
    """Each variable acts alone, and has three notches."""
    places, depths = rng.uniform(-0.9, 0.9, (3, dimension)), rng.uniform(0.4, 1, (3, dimension))
    widths = rng.uniform(0.03, 0.15, (3, dimension))

    def curves(x):
        return -(depths * np.exp(-(((x[:, None] - places) / widths) ** 2))).sum(axis=1)

    grid = np.tile(np.linspace(-1, 1, 2001)[:, None], dimension)
    return lambda x: curves(x).sum(axis=1), grid[curves(grid).argmin(axis=0), 0][None]


def dimples(dimension, rng):
    """A bowl with dimples in rotated rows."""
    axes, centre = rotation(dimension, rng), rng.uniform(-0.6, 0.6, dimension)

    def function(x):
        z = (x - centre) @ axes
        return (3 * z**2 - np.cos(14 * z)).sum(axis=1)

    return function, centre[None]


def lattice(dimension, rng):
    """A pattern of many basins that repeats, as an objective of angles or phases does."""
    axes, phases = rotation(dimension, rng), rng.uniform(0, 2 * np.pi, 12)
    numbers = rng.integers(-4, 5, (dimension, 12)) * rng.uniform(6, 9)
    return lambda x: -np.exp(np.cos(x @ axes @ numbers + phases).sum(axis=1) / 4), np.empty((0, dimension))


FAMILIES = {
    hollows: (3, 6),
    wells: (3, 5),
    swell: (2, 4),
    rings: (2,),
    chirps: (2,),
    lattice: (2,),
    notches: (5,),
    dimples: (3,),
}


def synthetic(family, dimension, seed):
    rows, starts = family(dimension, np.random.default_rng([seed, dimension]))
    box, sample = [(-1, 1)] * dimension, 2 * qmc.Sobol(dimension, seed=0).random(2**14) - 1

    def function(x):
        return rows(x[None])[0]

    starts = np.vstack([starts, sample[rows(sample).argsort()[:25]]])
    return Landscape(function, box, min(minimize(function, start, bounds=box).fun for start in starts))
