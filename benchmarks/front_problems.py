"""Problems of several objectives, and the score of the points that were evaluated on one."""

import contextlib
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

from distevo import Real

BIOBJ = range(1, 56, 3)
TARGETS = np.geomspace(1, 1e-3, 31)
RE = [f"RE{number}" for number in (21, 22, 23, 24, 25, 31, 32, 33, 34, 35, 36, 37, 41, 42)]
REFERENCE_EVALS, CORNER = 15_000, 1.1


class FrontCase:
    def __init__(self, lower, upper, count):
        self.space = {f"x{index}": Real(*map(float, ends)) for index, ends in enumerate(zip(lower, upper, strict=True))}
        self.lower, self.upper = np.array(lower, dtype=float), np.array(upper, dtype=float)
        self.objectives = {f"f{index}": "min" for index in range(count)}

    def objective(self, x):
        return dict(zip(self.objectives, self.losses(np.array(list(x.values()))), strict=True))


class Biobj(FrontCase):
    """COCO's bbob-biobj in 10 variables."""

    def __init__(self, function, instance):
        super().__init__([-5] * 10, [5] * 10, 2)
        self._which = f"instances: {instance}", f"dimensions: 10 function_indices: {function}"
        self.losses = self._problem()

    def score(self, points):
        """The share of the targets that the hypervolume's gap has reached, as COCO's observer logs it."""
        import cocoex

        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            problem = self._problem().observe_with(cocoex.Observer("bbob-biobj", "log_nondominated: none"))
            for point in points:
                problem(point)
            problem.free()
            (log,) = Path().rglob("*_hyp.tdat")
            gap = float(log.read_text().splitlines()[-1].split()[1])
        return (gap <= TARGETS).mean()

    def _problem(self):
        import cocoex

        cocoex.log_level("error")
        self._suite = cocoex.Suite("bbob-biobj", *self._which)
        return self._suite.get_problem(0)


class RealWorld(FrontCase):
    """Tanabe and Ishibuchi, "An Easy-to-use Real-world Multi-objective Optimization Problem Suite", from jMetalPy."""

    def __init__(self, name):
        from jmetal.problem.multiobjective import re

        self._problem = problem = getattr(re, name)()
        self._solution = problem.create_solution()
        super().__init__(problem.lower_bound, problem.upper_bound, problem.number_of_objectives())

    def losses(self, point):
        """Some divide by zero on a bound. That counts as a very bad result, since not all peers take failures."""
        self._solution.variables = list(point)
        with np.errstate(all="ignore"):
            return np.nan_to_num(self._problem.evaluate(self._solution).objectives, nan=1e30, posinf=1e30)

    def score(self, points):
        """The hypervolume, over that of a long run of NSGA-II, on that front's scale."""
        import moocore

        reference = _long_run(self)
        ideal, span = reference.min(axis=0), np.ptp(reference, axis=0)
        found, best = (
            moocore.hypervolume((losses - ideal) / span, ref=np.full(len(ideal), CORNER))
            for losses in (np.array([self.losses(point) for point in np.array(points)]), reference)
        )
        return min(1.0, found / best)


@cache
def make(name, *arguments):
    return Biobj(*arguments) if name == "bbob-biobj" else RealWorld(name)


def for_pymoo(case):
    from pymoo.core.problem import ElementwiseProblem

    class Problem(ElementwiseProblem):
        def _evaluate(self, x, out):
            out["F"] = case.losses(x)

    return Problem(n_var=len(case.space), n_obj=len(case.objectives), xl=case.lower, xu=case.upper)


@cache
def _long_run(case):
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.optimize import minimize

    return minimize(for_pymoo(case), NSGA2(pop_size=100), ("n_evals", REFERENCE_EVALS), seed=0).F
