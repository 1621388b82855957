"""The numbers that a study's placeholders can write. A trial holds one of them, so that it is what the solver read."""

import math
from collections.abc import Collection
from contextlib import suppress

from distevo.problem.variables import Real
from distevo.simulation.placeholders import written


class Rounding:
    """Gives the nearest number within the bounds that is written exactly, by the finest of a variable's forms."""

    def __init__(self, variable: Real, forms: Collection[str | None]) -> None:
        self._forms = forms
        low, high = variable.low, variable.high
        inside = self._read_back(low / 2 + high / 2)
        if not low <= inside <= high:
            form = min(map(str, forms))
            raise ValueError(f"the format {form!r} can write no number from {low:g} to {high:g}: give it more digits")
        self._least, self._greatest = self._outermost(inside, low), self._outermost(inside, high)

    def __call__(self, value: float) -> float:
        return min(max(self._read_back(value), self._least), self._greatest)

    def _read_back(self, value: float) -> float:
        return min((_read_back(value, form) for form in self._forms), key=lambda read: (abs(read - value), read))

    def _outermost(self, inside: float, bound: float) -> float:
        """By bisection, since the bound itself may round to beyond it."""
        low, high, outside, probe = min(inside, bound), max(inside, bound), bound, bound
        while True:
            if low <= self._read_back(probe) <= high:
                inside = probe
            else:
                outside = probe
            probe = inside / 2 + outside / 2
            if not min(inside, outside) < probe < max(inside, outside):
                return self._read_back(inside)


def _read_back(value: float, form: str | None) -> float:
    with suppress(ValueError):  # too wide, which fails its trial, or not a plain number, like a percentage
        if math.isfinite(read := float(written(value, form))):
            return read + 0.0
    return value
