"""These are the test functions of the five papers. Each is a `Problem`: an objective that knows its own space.

>>> problem = ackley(30).shifted(seed=1)
>>> result = distevo.minimize(problem, problem.space, max_evals=3000)

Where the papers give a function different ranges, the default is that of the first to use it, and
`on` gives any other.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Problem:
    """A `Problem` is a test function that can be called as an objective, and knows its box and its minimum."""

    name: str
    function: Callable[[Array], float]
    dimension: int
    low: float
    high: float
    minimum: float  # without the noise, if there is any
    optimum: Array  # one point at which the minimum is taken
    noisy: bool = False
    confined: bool = False  # beyond its range the formula falls below the minimum, or is undefined

    def __post_init__(self) -> None:
        if self.dimension < 1:
            raise ValueError(f"{self.name} needs a dimension of at least 1, not {self.dimension}")

    def __call__(self, x: Array) -> float:
        """Return the function's value at a point, which may be any sequence of numbers."""
        return float(self.function(np.asarray(x, dtype=float)))

    @property
    def space(self) -> list[tuple[float, float]]:
        """Return the bounds of each variable, as `distevo.minimize` takes them."""
        return [(self.low, self.high)] * self.dimension

    def on(self, low: float, high: float) -> Self:
        """Return the same problem with each variable between `low` and `high`."""
        return replace(self, low=low, high=high)

    def shifted(self, seed: int = 0) -> Self:
        """Return the problem with its optimum moved to a random place in the inner 80% of the box."""
        margin = (self.high - self.low) / 10
        optimum = np.random.default_rng([seed, 1]).uniform(self.low + margin, self.high - margin, self.dimension)
        offset = self.optimum - optimum
        return replace(self._through("shifted", lambda x: x + offset), optimum=optimum)

    def rotated(self, seed: int = 0) -> Self:
        """Return the problem turned at random about its optimum, so that the variables interact."""
        q, r = np.linalg.qr(np.random.default_rng([seed, 2]).normal(size=(self.dimension,) * 2))
        rotation, optimum = q * np.sign(np.diag(r)), self.optimum
        return self._through("rotated", lambda x: optimum + rotation @ (x - optimum))

    def _through(self, how: str, move: Callable[[Array], Array]) -> Self:
        function, low, high = self.function, self.low, self.high
        if self.confined:
            return replace(self, name=f"{how} {self.name}", function=lambda x: _walled(function, move(x), low, high))
        return replace(self, name=f"{how} {self.name}", function=lambda x: function(move(x)))


def _walled(function: Callable[[Array], float], x: Array, low: float, high: float) -> float:
    inside = np.clip(x, low, high)
    return function(inside) + float(((x - inside) ** 2).sum())


def _about_zero(name: str, function: Callable[[Array], float], dimension: int, reach: float) -> Problem:
    return Problem(name, function, dimension, -reach, reach, 0.0, np.zeros(max(0, dimension)))


def sphere(dimension: int = 30) -> Problem:
    """Return the sphere function, the sum of the squared variables."""
    return _about_zero("sphere", lambda x: float(x @ x), dimension, 5.12)


def step(dimension: int = 30) -> Problem:
    """Return the step function, the sum of the squares of the rounded variables, which is made of plateaus."""
    return _about_zero("step", lambda x: (np.floor(x + 0.5) ** 2).sum(), dimension, 5.12)


def absolute(dimension: int = 30) -> Problem:
    """Return the sum of the variables' absolute values, which has a kink at its minimum."""
    return _about_zero("absolute value", lambda x: np.abs(x).sum(), dimension, 100)


def elliptic(dimension: int = 30) -> Problem:
    """Return the ill-conditioned elliptic function, a sum of squares whose weights run from 1 to a million."""
    weights = np.logspace(0, 6, dimension)
    return _about_zero("elliptic", lambda x: float(weights @ x**2), dimension, 100)


def ackley(dimension: int = 30) -> Problem:
    """Return Ackley's function, a rippled funnel, on [-20, 30]. Pant and others use [-32, 32]."""

    def function(x: Array) -> float:
        bowl, ripple = np.sqrt(x @ x / len(x)), np.cos(2 * np.pi * x).sum() / len(x)
        return float(20 - 20 * np.exp(-0.2 * bowl) + (np.e - np.exp(ripple)))

    return _about_zero("Ackley", function, dimension, 30).on(-20, 30)


def griewank(dimension: int = 20) -> Problem:
    """Return Griewank's function, a wide bowl with fine ripples, on [-400, 400]. Pant and others use [-600, 600]."""
    roots = np.sqrt(np.arange(1, dimension + 1))
    return _about_zero("Griewank", lambda x: x @ x / 4000 - np.cos(x / roots).prod() + 1, dimension, 400)


def rastrigin(dimension: int = 20, A: float = 10) -> Problem:
    """Return Rastrigin's function, a bowl with ripples of amplitude `A`. Fan and Lampinen use A = 2."""
    return _about_zero("Rastrigin", lambda x: x @ x + A * (len(x) - np.cos(2 * np.pi * x).sum()), dimension, 5.12)


def noisy_quartic(dimension: int = 30, seed: int | None = None) -> Problem:
    """Return a weighted sum of fourth powers, plus noise from U(0, 1).

    With a seed, each worker gets a copy of one random stream. Without, each call draws afresh.
    """
    weights, stream = np.arange(1, dimension + 1), np.random.default_rng(seed)

    def function(x: Array) -> float:
        return float(weights @ (x * x) ** 2 + (np.random.default_rng() if seed is None else stream).random())

    return replace(_about_zero("noisy quartic", function, dimension, 1.28), noisy=True)


def rosenbrock(dimension: int = 50) -> Problem:
    """Return Rosenbrock's function, a narrow curved valley whose minimum is where all variables are 1."""

    def function(x: Array) -> float:
        return float((100 * (x[1:] - x[:-1] ** 2) ** 2 + (x[:-1] - 1) ** 2).sum())

    return Problem("Rosenbrock", function, dimension, -30, 30, 0.0, np.ones(dimension))


def schwefel(dimension: int = 50) -> Problem:
    """Return Schwefel's function, whose best basin is near a corner and far from the next best."""

    def function(x: Array) -> float:
        return float(-x @ np.sin(np.sqrt(np.abs(x))))

    return _known_at("Schwefel", function, -500, 500, np.full(dimension, 420.9687463599820))


def michalewicz(dimension: int = 50) -> Problem:
    """Return Michalewicz's function with m = 10, on [0, pi]. Pant and others use [-pi, pi].

    It is a sum, so its minimum is found term by term.
    """

    def terms(x: Array, index: NDArray[np.int64]) -> Array:
        return np.asarray(-np.sin(x) * np.sin(index * x * x / np.pi) ** 20)

    indices = np.arange(1, dimension + 1)
    optimum, reach = np.full(dimension, np.pi / 2), np.pi / 2
    for _ in range(3):
        grid = optimum + reach * np.linspace(-1, 1, 200 * dimension + 1001)[:, None]
        optimum, reach = grid[terms(grid, indices).argmin(axis=0), indices - 1], 2 * reach / len(grid)
    return _known_at("Michalewicz", lambda x: terms(x, indices).sum(), 0, np.pi, optimum)


def vincent(dimension: int = 30) -> Problem:
    """Return Vincent's function as van Deventer gives it, with a square root inside the sine."""
    optimum = np.full(dimension, (2.5 * np.pi / 10) ** 2)
    return _known_at("Vincent", lambda x: -1 - np.sin(10 * np.sqrt(x)).sum(), 0.25, 10, optimum)


def himmelblau() -> Problem:
    """Return Himmelblau's function of two variables, with the added x1 of Pant and others that leaves one optimum."""

    def function(x: Array) -> float:
        return float((x[1] + x[0] ** 2 - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2 + x[0])

    return _known_at("Himmelblau", function, -5, 5, np.array([-3.78860126, -3.28615994]))


def shubert() -> Problem:
    """Return Shubert's function of two variables, which has 18 global minima among many local ones."""
    j = np.arange(1, 6)
    optimum = np.array([-1.42512843, -0.80032110])
    return _known_at("Shubert", lambda x: float((np.cos(np.outer(x, j + 1) + j) @ j).prod()), -10, 10, optimum)


def fletcher_powell(dimension: int = 30, seed: int = 0) -> Problem:
    """Return the Fletcher-Powell function, a trigonometric least-squares problem whose coefficients `seed` draws."""
    rng = np.random.default_rng(seed)
    a, b = rng.uniform(-100, 100, (2, dimension, dimension))
    alpha = rng.uniform(-np.pi, np.pi, dimension)
    wanted = a @ np.sin(alpha) + b @ np.cos(alpha)

    def function(x: Array) -> float:
        residual = wanted - (a @ np.sin(x) + b @ np.cos(x))
        return float(residual @ residual)

    return Problem("Fletcher-Powell", function, dimension, -np.pi, np.pi, 0.0, alpha)


def _known_at(name: str, function: Callable[[Array], float], low: float, high: float, optimum: Array) -> Problem:
    return Problem(name, function, len(optimum), low, high, float(function(optimum)), optimum, confined=True)
