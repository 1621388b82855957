"""The values of a discrete variable are (origin + k * stride) / scale, for whole numbers k.

Where it can be done all three are whole, so that a step of 0.1 reaches 0.3, and not 0.30000000000000004.
"""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from distevo.problem.variables import LARGEST_INTEGER, Integer, Real, Variable
from distevo.support.arrays import Array

SLACK = 1e-6  # of a step: three steps of 1 / 3 still reach 1


class Grid:
    """A grid rounds values to their variables' steps. A real with no step is treated like an integer.

    The last axis of the values runs over the variables.
    """

    def __init__(self, variables: Sequence[Variable]) -> None:
        self._origin, self._stride, self._scale = np.array([_terms(variable) for variable in variables]).T
        self.spacing: Array = self._stride / self._scale

    def nearest(self, values: Array) -> Array:
        return self._values(np.rint(self._levels(values)))

    def at_most(self, values: Array) -> Array:
        return np.minimum(self._values(np.floor(self._levels(values) + SLACK)), values)

    def _levels(self, values: Array) -> Array:
        return np.asarray((values * self._scale - self._origin) / self._stride)

    def _values(self, levels: Array) -> Array:
        return np.asarray((self._origin + levels * self._stride) / self._scale)


def _terms(variable: Variable) -> tuple[float, float, float]:
    if isinstance(variable, Integer):
        return variable.low % variable.step, variable.step, 1.0
    if not isinstance(variable, Real) or variable.step is None:
        return 0.0, 1.0, 1.0
    low, step = Fraction(repr(variable.low)), Fraction(repr(variable.step))
    scale = math.lcm(low.denominator, step.denominator)
    if scale > 10**22 or scale * max(-variable.low, variable.high) > LARGEST_INTEGER:
        return variable.low, variable.step, 1.0
    return float(low * scale), float(step * scale), float(scale)
