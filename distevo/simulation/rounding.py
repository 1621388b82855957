"""A placeholder can write only certain numbers. A trial holds one of those, so that it is what the solver read."""

import logging
import math
from collections.abc import Collection
from contextlib import suppress

import numpy as np

from distevo.operators.sampling import latin
from distevo.problem.grid import SLACK, Grid
from distevo.problem.problem import Problem
from distevo.problem.space import Space
from distevo.problem.variables import Choice, Real, Uncertain, Variable
from distevo.simulation.placeholders import Placeholders, written
from distevo.support.checks import within

log = logging.getLogger("distevo")

NOTICEABLE = 1e-3  # a relative loss in writing a number
STEPS_TRIED = 10  # at each end of a range
DESIGNS_TRIED = 40


class Rounding:
    """A rounding gives the nearest number within the bounds that the finest of a variable's formats writes exactly.

    What is built may lie beyond the bounds, and then stays there.
    """

    def __init__(self, variable: Real, forms: Collection[str | None]) -> None:
        self._forms = forms
        self._low, self._high = low, high = variable.low, variable.high
        if low == high:
            self._least = self._greatest = low
            return
        inside = self._read_back(low / 2 + high / 2)
        if not low <= inside <= high:
            form = min(map(str, forms))
            raise ValueError(f"the format {form!r} can write no number from {low:g} to {high:g}: give it more digits")
        self._least, self._greatest = self._outermost(inside, low), self._outermost(inside, high)

    def __call__(self, value: float) -> float:
        read = self._read_back(value)
        return min(max(read, self._least), self._greatest) if self._low <= value <= self._high else read

    def _read_back(self, value: float) -> float:
        return min((_read_back(value, form) for form in self._forms), key=lambda read: (abs(read - value), read))

    def _outermost(self, inside: float, bound: float) -> float:
        """Find the writable number nearest to a bound. This takes bisection, since the bound may round outwards."""
        low, high, outside, probe = min(inside, bound), max(inside, bound), bound, bound
        while True:
            if low <= self._read_back(probe) <= high:
                inside = probe
            else:
                outside = probe
            probe = inside / 2 + outside / 2
            if not min(inside, outside) < probe < max(inside, outside):
                return self._read_back(inside)


def roundings(space: Space, placeholders: Placeholders) -> dict[str, Rounding]:
    """Return the rounding of each continuous variable that is written, and check the formats of the others.

    A variable that goes into a placeholder's formula gets there with all its digits.
    """
    forms: dict[str, set[str | None]] = {}
    for formula, form in placeholders.found.values():
        for name in placeholders.names.variables_in(formula):
            forms.setdefault(name, set()).add(form if formula.only_name in (name, name.split("[")[0]) else None)
    found = {}
    for name, variable in zip(space.names, space.variables, strict=True):
        if name in forms and isinstance(variable, Real) and variable.low < variable.high:
            with within(name):
                rounding = Rounding(variable, forms[name])
                if variable.step is None:
                    found[name] = rounding
                else:
                    _check_steps(variable, variable.step, rounding)
        elif name in forms and None not in forms[name]:
            _warn_of_lost_digits(name, variable, forms[name])
            if isinstance(variable, Real) and (variable.scatter or isinstance(variable, Uncertain)):
                found[name] = Rounding(variable, forms[name])
    return found


def overflow(placeholders: Placeholders, problem: Problem) -> str | None:
    """Say which placeholder is too narrow for some design, by two corners and a sample, if any is."""
    if not any(form for _, form in placeholders.found.values()):
        return None
    rules, rng = problem.rules, np.random.default_rng(0)
    space, corner = rules.space, np.ones(rules.space.dimension)
    points = latin(DESIGNS_TRIED, space.dimension, rng)
    vectors = np.array(list(map(space.rounded, space.decode(np.vstack([-corner, corner, points])))))
    allowed = vectors[rules.allow(vectors)]
    parts = problem.conditions.parts
    designs = (problem.space.present(vector) for vector in allowed[: max(2, len(allowed) // len(parts))])
    examples = (x | problem.conditions.constants(part) for x in designs for part in parts)
    return next(filter(None, map(placeholders.overflow, examples)), None)


def _warn_of_lost_digits(name: str, variable: Variable, forms: Collection[str | None]) -> None:
    """Warn if a format loses digits of a constant or an option, which cannot move to the number that is written."""
    for value in variable.options if isinstance(variable, Choice) else (variable.low,):
        if isinstance(value, float) and all(abs(_read_back(value, f) - value) > NOTICEABLE * abs(value) for f in forms):
            text = written(value, min(forms, key=str)).strip()
            log.warning("distevo: the solver will read %s for %s = %r: give its format more digits.", text, name, value)
            return


def _check_steps(variable: Real, step: float, rounding: Rounding) -> None:
    grid, offsets = Grid([variable]), step * np.arange(STEPS_TRIED)
    ends = np.concatenate([variable.low + offsets, variable.high - offsets])
    for value in grid.at_most(ends.clip(variable.low, variable.high)).tolist():
        if abs(rounding(value) - value) > SLACK * step:
            raise ValueError(f"its format cannot write {value!r}, which is one of its steps: give it more digits")


def _read_back(value: float, form: str | None) -> float:
    with suppress(ValueError):  # too wide, which fails its trial, or not a plain number, like a percentage
        if math.isfinite(read := float(written(value, form))):
            return read + 0.0
    return value
