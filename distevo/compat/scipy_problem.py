"""SciPy's bounds, constraints and `func` are translated here into distevo's variables and objective."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from distevo.problem.response import Outcome
from distevo.problem.trial import Trial
from distevo.problem.variables import Integer, Real
from distevo.support.arrays import Array

UNCALLED = "func_not_called"
UNDEFINED = 1e299  # the violation of a point where func is NaN or infinite, which SciPy lets lose


def variables(bounds: Any, integrality: Any) -> list[Real | Integer]:
    """Return a `Real` or an `Integer` for each of SciPy's bounds. An integer's bounds are rounded inwards."""
    pairs = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub)) if isinstance(bounds, Bounds) else bounds
    pairs = np.array(pairs, dtype=float)
    if pairs.ndim != 2 or pairs.shape[1] != 2 or not np.isfinite(pairs).all():
        raise ValueError(f"bounds must be finite (min, max) pairs, one for each element of x, not {bounds!r}")
    whole = np.broadcast_to(np.asarray(False if integrality is None else integrality, dtype=bool), len(pairs))
    result: list[Real | Integer] = []
    for (low, high), is_whole in zip(pairs.tolist(), whole, strict=True):
        if is_whole and math.ceil(low) > math.floor(high):
            raise ValueError(f"integrality asks for an integer between {low} and {high}, and there is none")
        result.append(Integer(math.ceil(low), math.floor(high)) if is_whole else Real(low, high))
    return result


def start(x0: Any, variables: list[Real | Integer]) -> list[float]:
    """Return `x0` as a list, with each integer variable rounded to a whole number within its bounds."""
    values: list[float] = np.atleast_1d(np.asarray(x0, dtype=float)).tolist()
    if np.shape(values) != (len(variables),):
        raise ValueError(f"x0 must have shape ({len(variables)},), not {np.shape(x0)}")
    for index, (variable, value) in enumerate(zip(variables, values, strict=True)):
        # Plain rounding can leave bounds that were not whole.
        if isinstance(variable, Integer) and variable.low - 1 < value < variable.high + 1:
            values[index] = min(max(round(value), variable.low), variable.high)
    return values


def listed(constraints: Any) -> list[Any]:
    """Return the constraints as a list, and refuse any that is not of one of SciPy's three kinds."""
    each = list(constraints) if isinstance(constraints, list | tuple | set) else [constraints]
    for constraint in each:
        if not isinstance(constraint, NonlinearConstraint | LinearConstraint | Bounds):
            raise ValueError(f"a constraint must be a NonlinearConstraint, LinearConstraint or Bounds: {constraint!r}")
    return each


@dataclass(frozen=True)
class Objective:
    """This objective wraps `func`. As in SciPy, it is not called where a constraint is broken, unless `everywhere`."""

    func: Callable[..., Any]
    args: tuple[Any, ...]
    constraints: list[Any]
    vectorized: bool
    everywhere: bool = False

    def __call__(self, x: Array) -> Outcome:
        violation = float(sum(excess.sum() for excess in self.excesses(x)))
        if violation and not self.everywhere:
            return Outcome(0.0, [min(violation, UNDEFINED)], {UNCALLED: True})
        value = self.func(x[:, None] if self.vectorized else x, *self.args)
        if np.size(value) != 1:
            raise ValueError(f"func(x, *args) must return a scalar value, and returned {np.size(value)} numbers")
        if value is not None and not np.asarray(value, dtype=float) < np.inf:
            return Outcome(0.0, [UNDEFINED])
        return Outcome(value, [min(violation, UNDEFINED)] if self.constraints else [])

    def excesses(self, x: Array) -> list[Array]:
        """Return, for each constraint, how far each of its components is beyond its limits."""
        excesses = []
        for constraint in self.constraints:
            if isinstance(constraint, NonlinearConstraint):
                values = np.ravel(constraint.fun(x[:, None].copy() if self.vectorized else x.copy()))
            else:
                values = np.ravel(constraint.A @ x) if isinstance(constraint, LinearConstraint) else x
            with np.errstate(invalid="ignore"):
                beyond = np.fmax(np.fmax(constraint.lb - values, values - constraint.ub), 0)
            excesses.append(np.where(np.isnan(values), UNDEFINED, beyond))
        return excesses


def data(objective: Objective) -> dict[str, Any]:
    """Return what a resumed run must share with the stored one. Other objects in `args` may be logs or counters."""
    is_data = [isinstance(arg, Number | str | Collection) and not _is_empty(arg) for arg in objective.args]
    parts = {f"args[{index}]": arg for index, arg in enumerate(objective.args) if is_data[index]}
    return parts | {"a constraint": [(c.lb, c.ub, getattr(c, "A", None)) for c in objective.constraints]}


def _is_empty(arg: Any) -> bool:
    return isinstance(arg, list | dict | set) and not arg


def energy(trial: Trial) -> float:
    """Return the value that `func` gave for a trial, or infinity if it gave no usable one."""
    if trial.value is None or UNCALLED in trial.info or UNDEFINED in trial.constraints:
        return math.inf
    return trial.value
