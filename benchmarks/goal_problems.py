"""Problems whose goals have kinks, though their outputs are smooth. Four are reported, and the rest are for tuning."""

import numpy as np

from benchmarks.basin_problems import rotation
from benchmarks.problems import Case
from distevo import Real


def stated(function, bounds, objective, constraints=(), direction="min"):
    """`function` takes an array and gives outputs."""
    space = {f"x{index}": Real(*limits) for index, limits in enumerate(bounds)}
    options = {"objectives": {objective: direction}, "constraints": list(constraints)}
    return Case(lambda x: function(np.array(list(x.values()))), space, np.nan, options=options)


ANGLES, REYNOLDS = np.tile([3.0, 5.0, 7.0, 9.0], 2), np.repeat([7e5, 2e6], 4)
WEIGHTS = [(0.1, 0.45)] * 5 + [(-0.25, 0.08)] * 5


def polar(x, angles=ANGLES, reynolds=REYNOLDS, size="xlarge"):
    """Five shape weights for each side of an airfoil give its lift and drag, by NeuralFoil."""
    import neuralfoil

    upper, lower = (np.interp(np.linspace(0, 4, 8), range(5), side) for side in (x[:5], x[5:]))
    shape = {"upper_weights": upper, "lower_weights": lower, "leading_edge_weight": 0.0, "TE_thickness": 0.0}
    found = neuralfoil.get_aero_from_kulfan_parameters(shape, angles, reynolds, model_size=size)
    return {"lift": found["CL"], "drag": found["CD"]}


def airfoil(reduction):
    return stated(polar, WEIGHTS, f"{reduction}(lift / drag)", direction="max")


def worst_airfoil(seed):
    return airfoil("min")


def mean_airfoil(seed):
    return airfoil("mean")


def ten_bars():
    """The classic cantilever of ten bars, in inches and kips. Its function takes the areas and some of six loads."""
    nodes = 360 * np.array([(2, 1), (2, 0), (1, 1), (1, 0), (0, 1), (0, 0)])
    ends = np.array([(4, 2), (2, 0), (5, 3), (3, 1), (2, 3), (0, 1), (4, 3), (5, 2), (2, 1), (3, 0)])
    spans = nodes[ends[:, 1]] - nodes[ends[:, 0]]
    lengths = np.linalg.norm(spans, axis=1)
    stretching = np.zeros((10, 6, 2))  # of each bar, by each node's movement
    stretching[range(10), ends[:, 1]], stretching[range(10), ends[:, 0]] = spans, -spans
    stretching = stretching[:, :4].reshape(10, 8) / lengths[:, None]
    loads = np.zeros((6, 4, 2))
    loads[0, [1, 3], 1], loads[1, 1, 1], loads[2, 3, 1] = -60, -70, -150
    loads[3, [0, 2], 1], loads[4, [0, 1], 0], loads[5, 0] = 50, 90, (-80, -50)

    def outputs(areas, chosen=slice(None), factor=1.0):
        stiffness = stretching.T * (1e4 * areas / lengths) @ stretching
        movements = np.linalg.solve(stiffness, factor * loads.reshape(6, 8)[chosen].T)
        stresses = 1e4 * stretching @ movements / lengths[:, None]
        return {"mass": 0.1 * areas @ lengths, "stress": stresses.ravel(), "sag": movements[1::2].ravel()}

    return outputs


AREAS, TRUSS_LIMITS = [(0.1, 35)] * 10, ["max(abs(stress)) <= 25", "max(abs(sag)) <= 2"]


def truss(seed):
    return stated(ten_bars(), AREAS, "mass", TRUSS_LIMITS)


def rotated_bowls(count=5, dimension=8, seed=12):
    """Synthetic: a function that gives the heights of several bowls."""
    rng = np.random.default_rng(seed)
    shapes = np.array([rotation(dimension, rng) * np.geomspace(0.5, 2, dimension) for _ in range(count)])
    centres = rng.uniform(-0.4, 0.4, dimension) + rng.normal(0, 0.25, (count, dimension))
    return lambda x: {"heights": np.log1p((np.einsum("ki,kij->kj", x - centres, shapes) ** 2).sum(axis=1))}


def bowls(seed):
    return stated(rotated_bowls(), [(-1, 1)] * 8, "max(heights)")


def beam(seed):
    """Synthetic: the worst of three sags of a stepped cantilever, whose volume is limited by a formula."""
    places = np.linspace(0.08, 0.92, 6)
    moments = np.array([1 - places, 1.9 * np.maximum(0.6 - places, 0), 0.55 + 0 * places])

    def outputs(depths):
        return dict(zip(("s1", "s2", "s3"), moments**2 @ depths**-3, strict=True)) | {"volume": depths.sum()}

    return stated(outputs, [(0.3, 3)] * 6, "max(s1, s2, s3)", ["volume <= 6"])


def band(seed):
    """Synthetic: the least drag at a given lift."""
    rng = np.random.default_rng([seed, 13])
    shape, centre, slope = rotation(6, rng) * np.geomspace(0.5, 2, 6), rng.uniform(-0.5, 0.5, 6), rng.normal(size=6)

    def outputs(x):
        lift = np.tanh((x - centre) @ slope / 2) + 0.1 * np.sin(2 * (x - centre)).sum()
        return {"lift": lift, "drag": np.sqrt(0.1 + (((x - centre) @ shape) ** 2).sum())}

    return stated(outputs, [(-1, 1)] * 6, "drag", ["abs(lift - 0.5) <= 1e-4"])


def misfit(objective, length):
    """Synthetic: the errors of a curve of five parameters."""
    times = np.linspace(0, 2, length)

    def outputs(x):
        return {"error": x[0] * np.exp(-x[1] * times) + x[2] * np.sin(x[3] * times) + x[4] - 1 / (0.7 + times**2)}

    return stated(outputs, [(0, 2), (0, 3), (-1, 1), (0, 4), (-1, 1)], objective)


def resonance(seed):
    """Synthetic: the peak response of a chain of three masses. The peak moves, so no entry of the curve is smooth."""
    frequencies = np.linspace(0.2, 2.5, 400)[:, None, None]
    links = np.array([[1, 0, 0], [-1, 1, 0], [0, -1, 1]])

    def outputs(x):
        springs, dampers = (links.T * each @ links for each in ([1, *x[:2]], [0.02, *x[2:4]]))
        dynamic = springs + 1j * frequencies * dampers - frequencies**2 * np.diag([1, x[4], 0.2 - x[4]])
        return {"response": np.abs(np.linalg.inv(dynamic)[:, 0, 0])}

    return stated(outputs, [(0.01, 0.4)] * 2 + [(0.001, 0.1)] * 2 + [(0.03, 0.17)], "20 * log10(max(response))")


def priced(seed):
    """Synthetic: a price with steps, which is a formula of the variables, and a penalty for sag."""
    price = "x0 * x1 + 0.3 * ceil(3 * x2) + x3**2 + 2 * abs(x4 - 1.2)"

    def outputs(x):
        return {"sag": 2 / (x[0] * x[1] ** 3) + 1 / (x[2] * x[3]) + 0.5 / x[4] + 0.3 * x[1] / x[0]}

    return stated(outputs, [(0.3, 3)] * 5, f"{price} + 20 * max(0, sag - 2.5)")


REPORTED = {"airfoil, worst case": worst_airfoil, "airfoil, mean": mean_airfoil, "truss": truss, "bowls": bowls}
TUNING = {
    "beam": beam,
    "band": band,
    "largest error": lambda seed: misfit("max(abs(error))", 200),
    "absolute errors": lambda seed: misfit("sum(abs(error))", 15),
    "ripple": lambda seed: misfit("max(error) - min(error) + abs(mean(error))", 200),
    "resonance": resonance,
    "priced": priced,
}
