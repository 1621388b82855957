"""What the search benchmark runs on: BBOB, and problems that are unlike it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from benchmarks.basin_problems import CLASSICAL, rotation
from distevo import Choice, Integer, Outcome, Real


@dataclass
class Case:
    objective: Callable[[Any], Outcome]
    space: dict[str, Real | Integer | Choice]
    minimum: float
    constraints: int = 0
    truth: Callable[[Any], float] | None = None  # of a noisy objective
    options: dict[str, Any] = field(default_factory=dict)  # further arguments of `minimize`

    def gap(self, x: Any) -> float:
        """How far the recommended point is above the minimum. Infinite if it is not feasible."""
        if x is None:
            return np.inf
        if self.truth:
            return self.truth(x) - self.minimum
        outcome = self.objective(x)
        return outcome.value - self.minimum if all(c <= 0 for c in outcome.constraints) else np.inf


def bbob(function: int, dimension: int, instance: int) -> Case:
    import cocoex

    problem = cocoex.BareProblem("bbob", function, dimension, instance)
    space: Any = {f"x{index}": Real(-5, 5) for index in range(dimension)}
    return Case(lambda x: Outcome(problem(np.array(list(x.values())))), space, problem.best_value())


def welded_beam(seed: int) -> Case:
    """The classic cost of a welded cantilever, under limits on stress, deflection and buckling."""

    def objective(x: dict[str, float]) -> Outcome:
        weld, length, height, width = x.values()
        load, span, young, shear = 6000, 14, 30e6, 12e6
        radius = np.hypot(length / 2, (weld + height) / 2)
        polar = 2 * np.sqrt(2) * weld * length * (length**2 / 12 + ((weld + height) / 2) ** 2)
        direct, torsional = load / (np.sqrt(2) * weld * length), load * (span + length / 2) * radius / polar
        tau = np.sqrt(direct**2 + direct * torsional * length / radius + torsional**2)
        buckling = (
            4.013 * young * height * width**3 / 6 / span**2 * (1 - height / 2 / span * np.sqrt(young / 4 / shear))
        )
        limits = [
            tau / 13_600 - 1,
            6 * load * span / (width * height**2) / 30_000 - 1,
            4 * load * span**3 / (young * height**3 * width) / 0.25 - 1,
            1 - buckling / load,
            weld - width,
        ]
        return Outcome(1.10471 * weld**2 * length + 0.04811 * height * width * (span + length), limits)

    space: Any = {"weld": Real(0.125, 2), "length": Real(0.1, 10), "height": Real(0.1, 10), "width": Real(0.1, 2)}
    return Case(objective, space, 1.7248523, constraints=5)


def pressure_vessel(seed: int) -> Case:
    """The classic cost of a vessel whose plates come in sixteenths of an inch."""

    def objective(x: dict[str, float]) -> Outcome:
        shell, head, radius, length = x["shell"] / 16, x["head"] / 16, x["radius"], x["length"]
        cost = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
        cost += 3.1661 * shell**2 * length + 19.84 * shell**2 * radius
        volume = np.pi * radius**2 * (length + 4 / 3 * radius)
        return Outcome(cost, [0.0193 * radius - shell, 0.00954 * radius - head, 1 - volume / 1_296_000])

    space: Any = {"shell": Integer(1, 99), "head": Integer(1, 99), "radius": Real(10, 200), "length": Real(10, 200)}
    return Case(objective, space, 6059.714335, constraints=3)


def mixed(seed: int) -> Case:
    """Synthetic: four reals and four integers in a tilted bowl, which each of two choices moves and lifts."""
    rng = np.random.default_rng([seed, 8])
    tilt = np.linalg.qr(rng.normal(size=(8, 8)))[0] * np.geomspace(1, 5, 8)
    centre = np.concatenate([rng.uniform(-3, 3, 4), rng.integers(-6, 7, 4) / 2])
    lifts = np.array([rng.permutation(5) for _ in range(2)])
    moves = rng.normal(0, 0.5, (2, 5, 8)) * (lifts > 0)[:, :, None]

    def objective(x: dict[str, Any]) -> Outcome:
        *numbers, first, second = x.values()
        picked = [0, 1], ["abcde".index(first), "abcde".index(second)]
        offset = np.array(numbers) * np.repeat([1, 0.5], 4) - centre - moves[picked].sum(axis=0)
        return Outcome(np.sqrt(1 + ((offset @ tilt) ** 2).sum()) - 1 + lifts[picked].sum())

    space: Any = {f"r{i}": Real(-5, 5) for i in range(4)} | {f"n{i}": Integer(-10, 10) for i in range(4)}
    return Case(objective, space | {name: Choice(list("abcde")) for name in ("first", "second")}, 0.0)


def noisy_fit(seed: int) -> Case:
    """Synthetic: the misfit of a six-parameter model of two damped waves, measured with noise of 0.02."""
    rng = np.random.default_rng([seed, 9])
    times = np.linspace(0, 4, 60)
    ranges = {"size": (0.2, 2), "decay": (0.1, 1.5), "rate": (1, 3), "size2": (0.2, 2), "decay2": (0.1, 1.5)}
    ranges["rate2"] = (4, 7)

    def signal(a: float, b: float, c: float, d: float, e: float, f: float) -> Any:
        return a * np.exp(-b * times) * np.cos(c * times) + d * np.exp(-e * times) * np.sin(f * times)

    measured = signal(*(rng.uniform(*limits) for limits in ranges.values()))

    def truth(x: dict[str, float]) -> float:
        return float(np.sqrt(np.mean((signal(*x.values()) - measured) ** 2)))

    space: Any = {name: Real(*limits) for name, limits in ranges.items()}
    return Case(lambda x: Outcome(truth(x) + rng.normal(0, 0.02)), space, 0.0, truth=truth)


def six_pulses(seed: int) -> Case:
    """Synthetic: the power lost in adding six delayed pulses. Each whole period of error makes a local minimum."""
    rng = np.random.default_rng([seed, 10])
    aims, periods = rng.uniform(-0.8, 0.8, 6), rng.uniform(0.3, 0.7, 6)

    def objective(x: dict[str, float]) -> Outcome:
        errors = np.array(list(x.values())) - aims
        return Outcome(1 - abs(np.mean(np.exp(2j * np.pi * errors / periods) / (1 + errors**2))) ** 2)

    space: Any = {f"delay{index}": Real(-1, 1) for index in range(6)}
    return Case(objective, space, 0.0)


def classical(name: str) -> Case:
    function, box, minimum = CLASSICAL[name]
    space: Any = {f"x{index}": Real(*limits) for index, limits in enumerate(box)}
    return Case(lambda x: Outcome(float(function(np.array(list(x.values()))))), space, minimum)


def rough_bowl(jitter: float, seed: int) -> Case:
    """Synthetic: log(1 + q / 100) of a rotated quadratic q of condition 20, and a jitter that is a hash of x."""
    rng = np.random.default_rng([seed, 11])
    tilt, centre = rotation(8, rng) * np.geomspace(1, 20, 8) ** 0.5, rng.uniform(-3, 3, 8)

    def truth(x: dict[str, float]) -> float:
        return float(np.log1p((((list(x.values()) - centre) @ tilt) ** 2).sum() / 100))

    def objective(x: dict[str, float]) -> Outcome:
        hashed = np.random.default_rng(np.array(list(x.values())).view(np.uint64))
        return Outcome(truth(x) + jitter * hashed.normal())

    space: Any = {f"x{index}": Real(-5, 5) for index in range(8)}
    return Case(objective, space, 0.0, truth=truth)


def cec2006(number: int) -> Case:
    """As pymoo has them. An equality is a band of 1e-4."""
    from pymoo.problems import get_problem

    problem = get_problem(f"g{number}")

    def objective(x: dict[str, float]) -> Outcome:
        with np.errstate(all="ignore"):
            value, limits, equalities = problem.evaluate(np.array(list(x.values())), return_values_of=["F", "G", "H"])
        constraints = [*limits, *(equalities - 1e-4), *(-equalities - 1e-4)]
        return Outcome(float(np.nan_to_num(value[0], nan=1e30)), constraints)

    space: Any = {f"x{index}": Real(*limits) for index, limits in enumerate(zip(problem.xl, problem.xu, strict=True))}
    return Case(objective, space, float(problem.pareto_front().min()), problem.n_ieq_constr + 2 * problem.n_eq_constr)


UNLIKE_BBOB = {
    "welded beam": welded_beam,
    "pressure vessel": pressure_vessel,
    "mixed": mixed,
    "noisy fit": noisy_fit,
    "six pulses": six_pulses,
}


def make(name: str, *arguments: Any) -> Case:
    from benchmarks.awkward_problems import AWKWARD  # which need this module
    from benchmarks.goal_problems import REPORTED, TUNING
    from benchmarks.part_problems import WHOLE

    makers: dict[str, Any] = {maker.__name__: maker for maker in (bbob, classical, rough_bowl, cec2006)}
    return (makers | UNLIKE_BBOB | AWKWARD | REPORTED | TUNING | WHOLE)[name](*arguments)
