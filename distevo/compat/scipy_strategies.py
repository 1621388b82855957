"""SciPy's strategies and first populations are expressed here as settings of distevo's DE."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator
from scipy.stats import qmc

from distevo.algorithms.settings import DE
from distevo.operators.mutation import partners
from distevo.problem.space import Space
from distevo.support import checks
from distevo.support.arrays import Array, Indices

# Each makes a mutant from the best member, the target, the scale, and distinct random members.
FORMULAS: dict[str, Callable[[Array, Array, float, Array], Any]] = {
    "best1": lambda best, x, F, r: best + F * (r[0] - r[1]),
    "rand1": lambda best, x, F, r: r[0] + F * (r[1] - r[2]),
    "best2": lambda best, x, F, r: best + F * (r[0] + r[1] - r[2] - r[3]),
    "rand2": lambda best, x, F, r: r[0] + F * (r[1] + r[2] - r[3] - r[4]),
    "currenttobest1": lambda best, x, F, r: x + F * (best - x + r[0] - r[1]),
    "randtobest1": lambda best, x, F, r: r[0] + F * (best - r[0] + r[1] - r[2]),
}
CROSSOVERS = {"bin": "binomial", "exp": "exponential"}
INITS: dict[str, Any] = {
    "latinhypercube": "latin",
    "sobol": "sobol",
    "random": "uniform",
    "halton": lambda count, dimension, rng: 2 * qmc.Halton(dimension, rng=rng).random(count) - 1,
}


class BadStrategy(RuntimeError, ValueError):
    """A custom strategy gave a wrong shape. SciPy's callers catch `RuntimeError`, and distevo's `ValueError`."""


@dataclass(frozen=True, kw_only=True, repr=False)
class SciPyDE(DE):
    """These settings make DE breed one child at a time, as SciPy does."""

    _bred_at_once: ClassVar[int] = 1  # "immediate": every child sees the latest best member


class Dithered:
    """This mutation applies one of SciPy's named strategies, with a scale that is drawn anew for each generation."""

    def __init__(self, name: str, mutation: Any) -> None:
        scales = np.atleast_1d(np.asarray(mutation, dtype=float))
        if scales.shape not in ((1,), (2,)) or not ((scales >= 0) & (scales < 2)).all():
            raise ValueError(f"mutation must be in [0, 2), or a (min, max) in that range, not {mutation!r}")
        self.__name__, self._range, self._scale = name, (scales.min(), scales.max()), scales[0]

    def __call__(self, population: Array, values: Array, targets: Indices, F: Array, rng: Generator) -> Any:
        if 0 in targets:
            self._scale = rng.uniform(*self._range)
        others = population[partners(len(population), targets, min(5, len(population) - 1), rng).T]
        return FORMULAS[self.__name__](population[values.argmin()], population[targets], self._scale, others)


def best_first(values: Array) -> Indices:
    """Return SciPy's order of a population, the best first. It is one swap, so it also gives each member's place."""
    order, best = np.arange(len(values)), int(values.argmin())
    order[[0, best]] = best, 0
    return order


def settings(
    space: Space, strategy: Any, size: int, mutation: Any, recombination: float, init: Any, deferred: bool
) -> DE:
    """Return the DE settings that reproduce a SciPy strategy, whether that is a name or a function."""
    common: dict[str, Any] = {"population": size, "init": init, "bounds": "redraw", "generational": deferred}
    if callable(strategy):

        def custom(population: Array, values: Array, targets: Indices, F: Array, rng: Generator) -> Array:
            order = best_first(values)
            members = space.decode(population[order])
            trials = np.array([strategy(place, members.copy(), rng=rng) for place in order[targets].tolist()])
            if trials.shape != (len(targets), len(space.names)):
                raise BadStrategy(f"strategy must return a vector of shape ({len(space.names)},)")
            return space.encode(trials.astype(float))

        return SciPyDE(mutation=custom, CR=1.0, **common)
    checks.one_of("strategy", strategy, [name + suffix for name in FORMULAS for suffix in CROSSOVERS])
    if strategy.startswith("rand2") and size < 6:
        raise ValueError(f"strategy {strategy!r} needs a population of at least 6: raise popsize")
    CR = checks.number("recombination", recombination, 0, 1)
    return SciPyDE(mutation=Dithered(strategy[:-3], mutation), crossover=CROSSOVERS[strategy[-3:]], CR=CR, **common)


def first_population(space: Space, init: Any, popsize: int) -> tuple[int, Any]:
    """Return the size of the first population, and the operator that samples it."""
    if isinstance(init, str):
        size = max(5, checks.whole_number("popsize", popsize, 1) * space.dimension)
        return 2 ** math.ceil(math.log2(size)) if init == "sobol" else size, INITS[checks.one_of("init", init, INITS)]
    members = np.asarray(init, dtype=float)
    if members.ndim != 2 or len(members) < 5 or members.shape[1] != len(space.names):
        raise ValueError(f"init must have shape (S, {len(space.names)}) with S of at least 5, not {members.shape}")

    def given(count: int, dimension: int, rng: Generator) -> Array:
        return np.clip(space.encode(members), -1, 1)

    return len(members), given
