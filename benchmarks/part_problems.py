"""Problems that have cases or fidelities. Some are reported, and others of the same kinds are for tuning."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from benchmarks import goal_problems as goals
from benchmarks.basin_problems import HARTMANN_3, HARTMANN_6, hollows, rotation

COARSE_COST = 0.05


@dataclass
class InParts:
    """`function` takes an array, the index of a case, and whether it is to be coarse."""

    function: Callable
    bounds: list
    objective: str
    constraints: list = field(default_factory=list)
    direction: str = "min"
    cases: int = 1
    has_coarse: bool = False

    def whole(self):
        """The problem as a release without cases or fidelities must state it."""

        def outputs(x):
            each = [self.function(x, case, False) for case in range(self.cases)]
            return {name: np.hstack([one[name] for one in each]) for name in each[0]} if each[1:] else each[0]

        return goals.stated(outputs, self.bounds, self.objective, self.constraints, self.direction)

    def in_parts(self):
        case, count = self.whole(), len(self.bounds)
        case.objective = lambda x: self.function(np.array([*x.values()][:count]), x.get("index", 0), x.get("coarse"))
        if self.cases > 1:
            case.options["cases"] = [{"index": index} for index in range(self.cases)]
        if self.has_coarse:
            case.options["fidelities"] = {"coarse": {"coarse": True}, "fine": {"coarse": False}}
            case.options["true_costs"] = {"coarse": COARSE_COST}
        return case


def airfoil(reduction, angles=goals.ANGLES, reynolds=goals.REYNOLDS, bounds=goals.WEIGHTS):
    def function(x, case, _):
        return {name: float(value[0]) for name, value in goals.polar(x, angles[case], reynolds[case]).items()}

    return InParts(function, bounds, f"{reduction}(lift / drag)", direction="max", cases=len(angles))


def coarse_airfoil(angles=goals.ANGLES, reynolds=goals.REYNOLDS, size="xsmall"):
    def function(x, _, coarse):
        return goals.polar(x, angles, reynolds, size if coarse else "xlarge")

    return InParts(function, goals.WEIGHTS, "mean(lift / drag)", direction="max", has_coarse=True)


def truss():
    bars = goals.ten_bars()
    return InParts(lambda x, case, _: bars(x, [case]), goals.AREAS, "mass[0]", goals.TRUSS_LIMITS, cases=6)


def coarse_truss():
    """The coarse model has each area up to 6% off, and the load 5% too low."""
    bars, errors = goals.ten_bars(), 1 + np.random.default_rng(5).uniform(-0.06, 0.06, 10)

    def function(x, _, coarse):
        return bars(x * errors, [0], 0.95) | {"mass": bars(x)["mass"]} if coarse else bars(x, [0])

    return InParts(function, goals.AREAS, "mass", goals.TRUSS_LIMITS, has_coarse=True)


def bowls(reduction="max", count=5, dimension=8, seed=12):
    heights = goals.rotated_bowls(count, dimension, seed)

    def function(x, case, _):
        return {"height": heights(x)["heights"][case]}

    return InParts(function, [(-1, 1)] * dimension, f"{reduction}(height)", cases=count)


def distorted(true, dimension, seed, low=-1.0, high=1.0):
    """Synthetic: the coarse model is the true one shifted by 2% of each range, scaled, raised and tilted."""
    rng = np.random.default_rng(seed)
    shift, tilt = rng.normal(0, 0.02 * (high - low), dimension), rng.normal(0, 0.1 / (high - low), dimension)

    def function(x, _, coarse):
        return {"value": 0.8 * true(x + shift) + 0.3 + tilt @ x if coarse else true(x)}

    return InParts(function, [(low, high)] * dimension, "value", has_coarse=True)


def misled(true, other, dimension):
    return InParts(
        lambda x, _, coarse: {"value": (other if coarse else true)(x)}, [(-1, 1)] * dimension, "value", has_coarse=True
    )


def valley(dimension, seed):
    """Synthetic: a rotated valley whose floor is a parabola."""
    rng = np.random.default_rng([seed, 3])
    turn, centre = rotation(dimension, rng), rng.uniform(-0.4, 0.4, dimension)

    def height(x):
        z = 1 + (x - centre) @ turn
        return 1 + np.sqrt(0.1 + (5 * (z[1:] - z[:-1] ** 2) ** 2 + (1 - z[:-1]) ** 2).sum()) - np.sqrt(0.1)

    return height


def cantilever():
    """Synthetic: a stepped cantilever under five loads, with limits on its stresses and its sag."""
    places = np.linspace(0.04, 0.96, 8)
    moments = np.array(
        [
            1 - places,
            2.4 * (0.5 - places).clip(0),
            0.3 + 0 * places,
            places * (1 - places) * 2.6,
            0.9 * (1 - places) ** 2,
        ]
    )

    def function(x, case, coarse):
        depths = x * (1.04 - 0.06 * places) if coarse else x
        sag = (moments[case] * (1 - places)) @ depths**-3
        return {"volume": x.sum(), "stress": moments[case] / depths**2 * (0.93 if coarse else 1), "sag": sag}

    return InParts(function, [(0.2, 3)] * 8, "volume[0]", ["max(stress) <= 1", "max(sag) <= 2.8"], cases=5)


def coarse_cantilever():
    function = cantilever().function
    return InParts(function, [(0.2, 3)] * 8, "volume", ["max(stress) <= 1", "sag <= 2.8"], has_coarse=True)


def basins(dimension, seed):
    rows, _ = hollows(dimension, np.random.default_rng(seed))
    return distorted(lambda x: 4 * rows(x[None])[0], dimension, seed)


def hollow(dimension, seed):
    """Synthetic: one smooth hollow, whose coarse minimum is soon found. The true one is then still to be learnt."""
    rng = np.random.default_rng([seed, 4])
    turn, centre = rotation(dimension, rng) * np.geomspace(1, 5, dimension), rng.uniform(-0.5, 0.5, dimension)
    return distorted(lambda x: np.log1p(np.sum(((x - centre) @ turn) ** 2)), dimension, seed)


REPORTED = {
    "airfoil, worst of 8 cases": partial(airfoil, "min"),
    "bowls, worst of 5": bowls,
    "airfoil, mean of 8 cases": partial(airfoil, "mean"),
    "truss, 6 loads": truss,
    "airfoil, 2 networks": coarse_airfoil,
    "valley, 2 models": lambda: distorted(valley(8, 1), 8, 1),
    "truss, 2 models": coarse_truss,
    "Hartmann 6, 2 models": lambda: distorted(HARTMANN_6, 6, 2, 0.0, 1.0),
    "valley, a misleading model": lambda: misled(valley(8, 1), valley(8, 2), 8),
}
SMALL = {  # enough for a peer that refits its models at every step
    "valley in 2 variables": lambda: distorted(valley(2, 7), 2, 7),
    "Hartmann 3": lambda: distorted(HARTMANN_3, 3, 9, 0.0, 1.0),
}
_SLOW = np.array([0.0, 2.5, 5.0, 7.5, 4.0, 10.0]), np.array([3e5, 3e5, 5e5, 5e5, 1e6, 1e6])
TUNING = {
    "slow worst": lambda: airfoil("min", *(each[1:] for each in _SLOW)),
    "slow mean": lambda: airfoil("mean", *_SLOW),
    "7 bowls": lambda: bowls("max", 7, 6, 3),
    "cantilever": cantilever,
    "slow coarse": lambda: coarse_airfoil(*_SLOW),
    "small valley": lambda: distorted(valley(6, 5), 6, 5),
    "coarse cantilever": coarse_cantilever,
    "basins": lambda: basins(5, 1),
    "hollow 3": lambda: hollow(3, 1),
    "hollow 5": lambda: hollow(5, 2),
    "misled": lambda: misled(valley(6, 5), valley(6, 6), 6),
}
WHOLE = {name: lambda seed, make=make: make().whole() for name, make in (REPORTED | TUNING).items()}
