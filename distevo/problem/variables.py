"""A search space is made of these kinds of variable."""

import copy
import math
import sys
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from distevo.problem.distributions import Distribution
from distevo.support import checks
from distevo.support.arrays import Array

MOST_VARIABLES = 10_000
LARGEST_INTEGER = 2**51  # integers travel as doubles, and half a step must still be exact
FINEST_STEP = 1e-12  # relative to the bounds


@dataclass(frozen=True, kw_only=True)
class _Declared:
    """Any kind of variable can be an array of `size` entries, and can be used only `when` a condition holds."""

    size: int | None = field(default=None, repr=False)
    when: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.size is not None:
            object.__setattr__(self, "size", checks.whole_number("size", self.size, 1, MOST_VARIABLES))
        if not isinstance(self.when, str | None):
            raise ValueError(f"""when must be a condition in quotes, such as "kind == 'ribbed'", not {self.when!r}""")


@dataclass(frozen=True)
class Real(_Declared):
    """A real variable takes any number from `low` to `high`. With `log` it is searched on a logarithmic scale.

    With `bounded=False` the range only says where the search starts. With a `step`, the values are `low`,
    `low + step` and so on, as far as they fit. The `scatter` is the standard deviation of what is built, which is
    normal about the value that was chosen.

    With a `size` it is an array of so many entries. With `when`, such as "kind == 'ribbed'", it is in `x` only where
    that condition holds.
    """

    low: float
    high: float
    log: bool = False
    bounded: bool = True
    step: float | None = None
    scatter: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for end in ("low", "high"):
            try:
                object.__setattr__(self, end, checks.number(f"the {end} bound", getattr(self, end)))
            except ValueError as error:
                hint = "give finite bounds, or a starting range with Real(low, high, bounded=False)"
                hint = "all the entries of an array have one range" if np.ndim(getattr(self, end)) else hint
                raise ValueError(f"{error}: {hint}") from None
        object.__setattr__(self, "bounded", checks.flag("bounded", self.bounded))
        _check_range(self)
        if self.step is not None:
            object.__setattr__(self, "step", _checked_step(self))
        if self.scatter is not None:
            object.__setattr__(self, "scatter", checks.number("scatter", self.scatter, 0) or None)


@dataclass(frozen=True, init=False, repr=False)
class Uncertain(Real):
    """An uncertain variable is not yours to choose, such as a load. It follows a distribution of scipy.stats.

    Its nominal value is the median. That is its value in `result.x`, and in every evaluation of a plain search.

    Examples:
        >>> Uncertain(scipy.stats.norm(1000, 100))
    """

    distribution: Distribution = field(kw_only=True)

    def __init__(self, distribution: Any) -> None:
        table = distribution if isinstance(distribution, Distribution) else Distribution.read(distribution)
        super().__init__(table.median, table.median)
        object.__setattr__(self, "distribution", table)

    def __repr__(self) -> str:
        return f"Uncertain({self.distribution.label})"


@dataclass(frozen=True)
class Integer(_Declared):
    """An integer variable takes the whole numbers from `low` to `high`, both included.

    With `log` it is searched on a logarithmic scale. With a `step`, the values are `low`, `low + step` and so on, as
    far as they fit. `size` and `when` are as for `Real`.
    """

    low: int
    high: int
    log: bool = False
    step: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        for end in ("low", "high"):
            name = f"an integer's {end} bound"
            bound = checks.whole_number(name, getattr(self, end), -LARGEST_INTEGER, LARGEST_INTEGER)
            object.__setattr__(self, end, bound)
        _check_range(self)
        widest = self.high - self.low or LARGEST_INTEGER
        object.__setattr__(self, "step", checks.whole_number("an integer's step", self.step, 1, widest))


@dataclass(frozen=True, init=False)
class Choice(_Declared):
    """A choice is a categorical variable, which takes one of a list of options.

    If all the options are numbers they are searched in order of size. Otherwise they have no order. `size` and `when`
    are as for `Real`.
    """

    options: tuple[Any, ...]

    def __init__(self, options: Iterable[Any], *, size: int | None = None, when: str | None = None) -> None:
        super().__init__(size=size, when=when)
        if isinstance(options, str | bytes | Set | Mapping) or not isinstance(options, Iterable):
            raise ValueError(f"Choice takes a list of options, such as ['a', 'b'], not {options!r}")
        plain = tuple(option.item() if isinstance(option, np.generic) else option for option in options)
        if not plain:
            raise ValueError("Choice needs at least one option, and the list is empty")
        seen = set()
        for option in plain:
            if type(option) in (str, int, float, bool, type(None)):
                if repr(option) in seen:
                    raise ValueError(f"Choice lists {option!r} twice: list each option once")
                seen.add(repr(option))
        object.__setattr__(self, "options", plain)

    def option(self, index: int) -> Any:
        """Return the option at an index. Lists, dicts, sets and arrays are copied, so an objective may change them."""
        return _copied(self.options[index])

    def index(self, value: Any) -> int:
        """Return the position of a value among the options, or raise `ValueError` if it is none of them."""
        # True == 1 == 1.0, so an option of the same type goes first.
        for strict in (True, False):
            for index, option in enumerate(self.options):
                if strict and type(option) is not type(value):
                    continue
                if _equal(option, value):
                    return index
        raise ValueError(f"{value!r} is not one of {list(self.options)!r}")


Variable: TypeAlias = Real | Integer | Choice


def redeclared(variable: Variable, size: int | None = None, when: str | None = None) -> Variable:
    """Return a variable with this `size` and this `when` in place of its own."""
    vars(other := copy.copy(variable)).update(size=size, when=when)
    return other


def distinct(values: Iterable[Any]) -> list[Any]:
    """Return the values without repeats, as a choice takes them."""
    return list({repr(value): value for value in values}.values())


def numbers_of(choice: Choice) -> Array | None:
    """Return a choice's options as doubles, or None unless all of them are numbers."""
    numbers = np.array(list(map(number_of, choice.options)))
    return None if np.isnan(numbers).any() else numbers


def number_of(option: Any) -> float:
    """Return an option as a double, or NaN if it is not a finite number."""
    return float(option) if isinstance(option, int | float) and abs(option) <= sys.float_info.max else math.nan


def _checked_step(real: Real) -> float:
    step, span = checks.number("step", real.step), real.high - real.low
    if not real.bounded:
        raise ValueError("a step needs bounds: leave out bounded=False")
    if step <= 0 or (step > span > 0 and not math.isclose(step, span)):
        raise ValueError(f"step must be above zero and fit the range from {real.low:g} to {real.high:g}, not {step:g}")
    if step < FINEST_STEP * max(-real.low, real.high):
        raise ValueError(f"a step of {step:g} is lost in the rounding of numbers this large: leave it out")
    return step


def _copied(item: Any) -> Any:
    if type(item) in (list, tuple):
        return type(item)(map(_copied, item))
    if type(item) is dict:
        return {key: _copied(value) for key, value in item.items()}
    return item.copy() if isinstance(item, set | np.ndarray) else item


def _equal(option: Any, value: Any) -> bool:
    if isinstance(option, np.ndarray):
        return np.array_equal(option, value)
    try:
        return option is value or (option == value) is True or (option == value) is np.True_
    except ValueError:  # there are arrays inside
        return repr(option) == repr(value)


def _check_range(variable: Real | Integer) -> None:
    object.__setattr__(variable, "log", checks.flag("log", variable.log))
    if variable.low > variable.high:
        raise ValueError(f"the bounds ({variable.low}, {variable.high}) are reversed: put the low one first")
    if variable.log and variable.low <= 0:
        raise ValueError(f"log=True needs a low bound above zero, not {variable.low}")
