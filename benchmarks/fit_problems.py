"""Least-squares problems, and the score of the points that were evaluated on one."""

from functools import cache

import numpy as np

from distevo import Outcome, Real

GAPS = np.array([1e-1, 1e-3, 1e-5, 1e-7])


class FitCase:
    def __init__(self, residuals, lower, upper, start, minimum=0.0, noise=None):
        """`noise` is added to the residuals of each evaluation, and has no part in the score."""
        self._noise = noise or (lambda: 0)
        self.residuals, self.start, self.minimum = residuals, np.array(start, dtype=float), minimum
        self.space = {f"x{index}": Real(*map(float, ends)) for index, ends in enumerate(zip(lower, upper, strict=True))}

    def objective(self, x):
        with np.errstate(all="ignore"):
            return Outcome(residuals=self.residuals(np.array(list(x.values()))) + self._noise())

    def sum_alone(self, x):
        with np.errstate(all="ignore"):
            return np.square(self.objective(x).residuals).sum()

    def squares(self, point):
        with np.errstate(all="ignore"):
            return np.square(self.residuals(np.array(point))).sum()

    def score(self, points):
        """The share of the gaps, relative to the start's, that the best of them reaches."""
        least = np.nanmin([self.squares(point) for point in points])
        return (least - self.minimum <= GAPS * (self.squares(self.start) - self.minimum)).mean()


@cache
def more_wild():
    """More and Wild, "Benchmarking Derivative-Free Optimization Algorithms", from optimagic. Each in a box."""
    import optimagic

    cases = {}
    for name, problem in optimagic.get_benchmark_problems("more_wild").items():
        start, solution = np.array(problem["inputs"]["params"], dtype=float), problem["solution"]["params"]
        size = np.where(start == 0, 1, np.abs(start))
        lower, upper = start - 4 * size, start + 6 * size
        is_outside = solution is not None and ((solution < lower) | (solution > upper)).any()
        if 4 <= len(start) <= 12 and "bad_start" not in name and not is_outside:
            cases[name] = FitCase(problem["noise_free_fun"], lower, upper, start, problem["solution"]["value"])
    return cases


TIMES = np.linspace(0, 1, 60)


def _peaks(p):
    heights, places, widths = p.reshape(3, 3, 1)
    return ((0.5 + heights) * np.exp(-(((TIMES - places) / (0.05 + 0.1 * widths)) ** 2))).sum(axis=0)


def _waves(p):
    sizes, decays, rates = p.reshape(3, 2, 1)
    return ((0.5 + sizes) * np.exp(-2 * decays * TIMES) * np.cos((10 + 60 * rates) * TIMES)).sum(axis=0)


def _decays(p):
    sizes, rates = p.reshape(2, 3, 1)
    return ((0.5 + sizes) * np.exp(-TIMES * 4.0 ** (rates + np.arange(3)[:, None]))).sum(axis=0)


def _synthetic(model, dimension, seed, wrong=0.0, noise=0.0):
    """The data are the model's at a random point, plus a `wrong` part that no small change to that point can fit."""
    rng = np.random.default_rng([seed, dimension])
    truth, start = rng.uniform(0.1, 0.9, (2, dimension))
    tangents = np.array([model(truth + step) - model(truth - step) for step in 1e-6 * np.eye(dimension)]).T
    misfit = rng.normal(0, wrong, len(TIMES))
    misfit -= tangents @ np.linalg.lstsq(tangents, misfit)[0]
    measured, jitter = model(truth) + misfit, lambda: rng.normal(0, noise, len(TIMES))
    return FitCase(lambda p: model(p) - measured, [0] * dimension, [1] * dimension, start, misfit @ misfit, jitter)


def long_curve(count):
    """Five peaks, each with a height and a place, measured at so many times."""
    times = np.linspace(0, 1, count)

    def model(p):
        return ((0.5 + p[:5, None]) * np.exp(-(((times - p[5:, None]) / 0.1) ** 2))).sum(axis=0)

    rng = np.random.default_rng(0)
    truth, start = rng.uniform(0.1, 0.9, (2, 10))
    measured = model(truth) + rng.normal(0, 0.01, count)
    return FitCase(lambda p: model(p) - measured, [0] * 10, [1] * 10, start)


AWKWARD = {
    "three peaks": lambda seed: _synthetic(_peaks, 9, seed),
    "two waves": lambda seed: _synthetic(_waves, 6, seed),
    "large misfit": lambda seed: _synthetic(_peaks, 9, seed, wrong=0.5),
    "noise": lambda seed: _synthetic(_decays, 6, seed, noise=0.02),
    "steps": lambda seed: _synthetic(lambda p: _decays(np.round(p * 12) / 12 + p / 1e4), 6, seed),
}
