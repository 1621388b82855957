"""These functions read and check a space and its points as users write them."""

import math
import sys
import warnings
from collections.abc import Mapping, Sequence
from numbers import Integral
from numbers import Real as Number
from typing import Any

import numpy as np

from distevo.problem.grid import SLACK, Grid
from distevo.problem.variables import LARGEST_INTEGER, MOST_VARIABLES, Choice, Integer, Real, Variable
from distevo.support import checks
from distevo.support.checks import within
from distevo.support.text import shortened


def read_variables(definition: Any) -> dict[str, Variable]:
    """Read a space from a dict or a list. The variables of a list are named x[0], x[1] and so on."""
    named = isinstance(definition, Mapping)
    if not named and (isinstance(definition, str) or not isinstance(definition, Sequence | np.ndarray)):
        raise ValueError(f"space must be a list of (low, high) or a dict of them by name, not {definition!r}")
    if not 1 <= len(definition) <= MOST_VARIABLES:
        raise ValueError(f"space must have 1 to {MOST_VARIABLES:,} variables, not {len(definition):,}")
    variables: dict[str, Variable] = {}
    for name, entry in definition.items() if named else ((f"x[{i}]", e) for i, e in enumerate(definition)):
        with within(f"variable {name!r}"):
            if not isinstance(name, str):
                raise ValueError("its name must be a string")
            if isinstance(entry, Choice) and not named:
                raise ValueError("a Choice needs a name: give the space as a dict")
            variables[name] = variable = read_variable(entry, may_be_constant=named)
            if not named and (variable.size or variable.when is not None):
                raise ValueError("size and when need names: give the space as a dict")
            if named and isinstance(entry, list) and all(isinstance(end, Integral) for end in entry):
                _warn_of_a_range(name, *entry)
    if (count := sum(variable.size or 1 for variable in variables.values())) > MOST_VARIABLES:
        raise ValueError(f"space must have 1 to {MOST_VARIABLES:,} variables, and its arrays make {count:,}")
    return variables


def _warn_of_a_range(name: str, low: int, high: int) -> None:
    level, frame = 1, sys._getframe()  # noqa: SLF001
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("distevo."):  # to the user's own line
        level, frame = level + 1, frame.f_back
    warnings.warn(
        f"{name!r} is [{low}, {high}], which is taken as all the real numbers from {low} to {high}. For a choice of "
        f"the two, write Choice([{low}, {high}]). For the range, write ({low}, {high}) or Integer({low}, {high}).",
        stacklevel=level,
    )


def read_variable(entry: Any, may_be_constant: bool) -> Variable:
    """Read a variable, a (low, high) pair or, if `may_be_constant`, a number.

    A list may have no constants, or (low, high), which is meant as one variable, would pass for two.
    """
    if isinstance(entry, Real | Integer | Choice):
        return entry
    if may_be_constant and isinstance(entry, Number) and not isinstance(entry, bool):
        number: Any = entry
        is_whole = isinstance(number, Integral) and abs(int(number)) <= LARGEST_INTEGER
        return Integer(number, number) if is_whole else Real(number, number)
    pair = entry.tolist() if isinstance(entry, np.ndarray) else entry
    if is_range(pair):
        return Real(*pair)
    is_options = isinstance(pair, tuple | list) and len(pair) > 1
    cure = f". To choose among these, write Choice({shortened(repr(list(pair)), 80)})" if is_options else ""
    if hasattr(entry, "ppf") or hasattr(entry, "icdf"):
        cure = ". For an input that is not yours to choose, put its distribution in Uncertain(...)"
    raise ValueError(f"expected (low, high), Real, Integer or Choice, not {entry!r}{cure}")


def is_range(entry: Any) -> bool:
    """Return whether an entry is a pair that is meant as bounds, valid or not, rather than as options."""
    is_pair = isinstance(entry, tuple | list) and len(entry) == 2
    return is_pair and not any(isinstance(end, str | bool | np.bool_) for end in entry)


def read_any_value(name: str, variable: Variable, value: Any) -> float:
    """Read a value as `read_value` does, but accept a number beyond the bounds or between the steps."""
    return read_value(name, variable, value) if isinstance(variable, Choice) else checks.number(name, value)


def read_value(name: str, variable: Variable, value: Any) -> float:
    """Check that a variable can take a value, and return it as a vector holds it: an option as its index."""
    if isinstance(variable, Choice):
        with within(name):
            return variable.index(value)
    if isinstance(variable, Integer):
        number: float = checks.whole_number(name, value, variable.low, variable.high)
    elif variable.bounded or variable.low == variable.high:
        number = checks.number(name, value, variable.low, variable.high)
    else:
        return checks.number(name, value, float(np.finfo(float).tiny) if variable.log else -math.inf)
    if variable.step is None:
        return number
    grid = Grid([variable])
    nearest = float(np.minimum(grid.nearest(np.array([number])), grid.at_most(np.array([variable.high])))[0])
    if abs(nearest - number) > SLACK * variable.step:
        raise ValueError(
            f"{name} goes in steps of {variable.step:g}, which miss {value!r}: the nearest is {type(number)(nearest)!r}"
        )
    return nearest
