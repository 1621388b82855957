"""Problems of design under uncertainty, with the truth by Monte Carlo on their formulas.

Each is the least cost at which every margin is above zero no more often than a given chance.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import stats
from scipy.optimize import minimize

from distevo import Real, Uncertain


@dataclass
class Reliable:
    """`outputs` takes numbers or arrays. The cost and each event are formulas that Python can read too."""

    outputs: Callable[[dict], dict]
    design: dict[str, Real]
    loads: dict[str, object]  # distributions
    cost: str
    events: list[tuple[str, str]]  # the first is not to exceed the second
    chance: float

    @property
    def space(self):
        return self.design | {name: Uncertain(each) for name, each in self.loads.items()}

    @property
    def goal(self):
        constraints = [f"prob({one} > {other}) <= {self.chance}" for one, other in self.events]
        return {"objectives": {self.cost: "min"}, "constraints": constraints}

    @property
    def nominal_goal(self):
        return {"objectives": {self.cost: "min"}, "constraints": [f"{one} <= {other}" for one, other in self.events]}

    @cached_property
    def _draws(self):
        uniform = stats.qmc.Sobol(len(self.space), rng=1).random(2**20).T
        kinds = [stats.norm(0, each.scatter or 1e-300) for each in self.design.values()] + list(self.loads.values())
        return {name: kind.ppf(row) for name, kind, row in zip(self.space, kinds, uniform, strict=True)}

    def margins(self, x, count=None):
        built = {name: row[:count] + (x[name] if name in self.design else 0) for name, row in self._draws.items()}
        values = built | self.outputs(built)
        return np.array([eval(f"({one}) - ({other})", {}, values) for one, other in self.events])

    def chances(self, x):
        return (self.margins(x) > 0).mean(axis=1)

    def true_cost(self, x):
        nominal = {name: each.median() for name, each in self.loads.items()} | dict(x)
        return float(eval(self.cost, {}, nominal | self.outputs(nominal)))

    def optimum(self, starts=8):
        """Return the least cost, by descents on the margins' quantiles."""
        low, high = np.array([(each.low, each.high) for each in self.design.values()]).T

        def design(shares):
            return dict(zip(self.design, low + shares * (high - low), strict=True))

        def descent(start, count):
            def room(shares):
                margins = self.margins(design(shares), count)
                return -np.quantile(margins, 1 - self.chance, axis=1) / margins.std(axis=1)

            limits, unit = {"type": "ineq", "fun": room}, abs(self.true_cost(design(start)))
            found = minimize(
                lambda shares: self.true_cost(design(shares)) / unit, start, method="SLSQP", bounds=[(0, 1)] * len(low),
                constraints=limits, options={"eps": 1e-4, "ftol": 1e-7},
            )  # fmt: skip
            return self.true_cost(design(found.x)) if room(found.x).min() > -2e-3 else np.inf, tuple(found.x)

        rough = min(descent(start, 2**15) for start in stats.qmc.Halton(len(low), rng=0).random(starts))
        return descent(np.array(rough[1]) * 0.98 + 0.01, None)[0]  # it stalls if it starts within the sampling error


def cantilever():
    """From the Dakota User's Manual."""

    def outputs(x):
        w, t = x["w"], x["t"]
        sag = 4e6 / (x["E"] * w * t) * np.hypot(x["Y"] / t**2, x["X"] / w**2)
        return {"stress": 600 * x["Y"] / (w * t**2) + 600 * x["X"] / (w**2 * t), "sag": sag}

    loads = {"R": (40000, 2000), "E": (2.9e7, 1.45e6), "X": (500, 100), "Y": (1000, 100)}
    loads = {name: stats.norm(*moments) for name, moments in loads.items()}
    return Reliable(
        outputs, dict.fromkeys("wt", Real(1, 4)), loads, "w * t", [("stress", "R"), ("sag", "2.2535")], 0.00135
    )


def youn_choi():
    """After Youn and Choi, "An Investigation of Nonlinearity of Reliability-Based Design Optimization Approaches"."""

    def outputs(x):
        a, b = x["a"], x["b"]
        return {"p": a**2 * b, "q": (a + b - 5) ** 2 / 30 + (a - b - 12) ** 2 / 120, "r": a**2 + 8 * b + 5}

    design = dict.fromkeys("ab", Real(0, 10, scatter=0.6))
    return Reliable(outputs, design, {}, "a + b", [("20", "p"), ("1", "q"), ("r", "80")], 0.02275)


def bracket():
    """This one is synthetic. Its outputs are bare margins, which change sign, and its cost is an output too."""

    def outputs(x):
        a, b, c, load = x["a"], x["b"], x["c"], x["load"]
        return {
            "mass": a * b + 2 * c + 0.3 * a**2,
            "bending": load * (1 + 0.2 * np.sin(c)) / (a * b**2) - x["strength"],
            "buckling": load / (c**2 * np.sqrt(a)) - 3,
        }

    design = {"a": Real(0.5, 3, scatter=0.03), "b": Real(0.5, 3, scatter=0.05), "c": Real(0.5, 3, scatter=0.05)}
    loads = {"load": stats.gumbel_r(5, 0.6), "strength": stats.uniform(1.8, 0.4)}
    return Reliable(outputs, design, loads, "mass", [("bending", "0"), ("buckling", "0")], 0.005)


def short_column():
    """After Kuschel and Rackwitz, "Two Basic Problems in Reliability-Based Structural Optimization", uncorrelated."""

    def outputs(x):
        b, h, strength = x["b"], x["h"], x["Y"]
        return {"reserve": 1 - 4 * x["M"] / (b * h**2 * strength) - (x["P"] / (b * h * strength)) ** 2}

    loads = {"P": stats.norm(500, 100), "M": stats.norm(2000, 400), "Y": stats.lognorm(0.1, scale=5)}
    return Reliable(outputs, {"b": Real(5, 15), "h": Real(15, 25)}, loads, "b * h", [("0", "reserve")], 0.00621)


def wavy():
    """After Lee and Jung, "A Sampling Technique Enhancing Accuracy and Efficiency of Metamodel-Based RBDO"."""

    def outputs(x):
        a, b = x["a"], x["b"]
        return {"wave": a * np.sin(4 * a) + 1.1 * b * np.sin(2 * b), "total": a + b}

    design = {"a": Real(0, 3.7, scatter=0.1), "b": Real(0, 4, scatter=0.1)}
    return Reliable(outputs, design, {}, "(a - 3.7)**2 + (b - 4)**2", [("wave", "0"), ("3", "total")], 0.02275)


def spring():
    """The tension spring of Arora, "Introduction to Optimum Design", with a synthetic scatter."""

    def outputs(x):
        d, coil, turns = x["d"], x["coil"], x["turns"]
        shear = (4 * coil**2 - d * coil) / (12566 * (coil * d**3 - d**4)) + 1 / (5108 * d**2)
        return {"give": coil**3 * turns / (71785 * d**4), "shear": shear, "surge": 140.45 * d / (coil**2 * turns)}

    design = {
        "d": Real(0.05, 0.1, scatter=3e-4),
        "coil": Real(0.25, 1.3, scatter=3e-3),
        "turns": Real(2, 15, scatter=0.1),
    }
    events = [("1", "give"), ("shear", "1"), ("1", "surge")]
    return Reliable(outputs, design, {}, "(turns + 2) * coil * d**2", events, 0.00135)


def two_bars():
    """A truss of two tubes, which may yield or buckle. Its numbers are synthetic."""

    def outputs(x):
        length, area = np.hypot(x["span"], x["rise"]), np.pi * x["bore"] * 2.5
        stress = x["force"] * length / (2 * area * x["rise"])
        buckling = np.pi**2 * x["modulus"] * (2.5**2 + x["bore"] ** 2) / (8 * length**2)
        return {"volume": 2e-6 * area * length, "stress": stress, "buckling": buckling}

    design = {"bore": Real(20, 80, scatter=0.5), "rise": Real(200, 1200, scatter=10)}
    loads = {
        "span": stats.norm(750, 20),
        "force": stats.gumbel_r(150e3, 15e3),
        "modulus": stats.lognorm(0.08, scale=21e4),
    }
    return Reliable(outputs, design, loads, "volume", [("stress", "400"), ("stress", "buckling")], 0.001)


TUNED = {"cantilever": cantilever, "Youn and Choi": youn_choi, "bracket": bracket, "spring": spring}
HELD_OUT = {"short column": short_column, "Lee and Jung": wavy, "two-bar truss": two_bars}
