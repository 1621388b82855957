"""A layout translates between the `x` that users know and the vector that is stored.

An array has a place in the vector for each entry. A conditional variable has its place whether it is used or not.
Where it is not, the place holds a fixed stand-in, so designs that differ only in unused variables have one vector.
"""

import copy
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from types import MappingProxyType
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from distevo.problem.definition import read_any_value, read_value, read_variables
from distevo.problem.formulas.formula import Formula, no_number
from distevo.problem.formulas.functions import CONSTANTS, Kind, code
from distevo.problem.formulas.parser import Source
from distevo.problem.grid import Grid
from distevo.problem.variables import Choice, Integer, Variable, number_of, numbers_of, redeclared
from distevo.support import checks
from distevo.support.arrays import Array, Mask
from distevo.support.text import described

Point: TypeAlias = Any  # an `x`

VECTOR = "x"  # in a formula, all the variables of a space that is a list
MOST_CONDITIONS = 500


class Branch(NamedTuple):
    """A branch is a condition, with the places of the variables that are used only where it holds."""

    places: list[int]
    condition: Formula


class Layout:
    """A layout holds the variables as they were `declared`, and as the `names` and `variables` of a vector's places."""

    _constants: Mapping[str, Any] = MappingProxyType({})

    def __init__(self, definition: Any) -> None:
        self.named, self.declared = isinstance(definition, Mapping), read_variables(definition)
        self.names: list[str] = []
        self.variables: list[Variable] = []
        # What each name in a formula stands for:
        self.columns: dict[str, int | slice] = {}
        self.kinds: dict[str, Kind] = {}
        for name, variable in self.declared.items():
            self._lay_out(name, variable)
        if not self.named:
            self.columns, self.kinds = {VECTOR: slice(None)}, {VECTOR: Kind.CURVE}
        self._offer({index: v for index, v in enumerate(self.variables) if isinstance(v, Choice)})
        self.branches = self._read_branches()  # each after those that it depends on
        self.conditional = {index for branch in self.branches for index in branch.places}
        self._stand_ins = np.array([_middle(v) if i in self.conditional else 0.0 for i, v in enumerate(self.variables)])

    def places(self, name: str) -> list[int]:
        """Return the places in a vector of a variable, an array or an entry."""
        column = self.columns[name]
        return [column] if isinstance(column, int) else list(range(len(self.names))[column])

    def follow(self, other: "Layout") -> None:
        """Take on the conditions of a layout that has the same places."""
        self.columns, self.branches, self.conditional = other.columns, other.branches, other.conditional
        self._stand_ins = other._stand_ins  # noqa: SLF001

    def with_former(self, options: Mapping[int, Sequence[Any]]) -> Self:
        """Return a space whose vectors can also hold options that were removed. They follow a choice's own."""
        space = copy.copy(self)
        own = {index: v.options for index, v in enumerate(self.variables) if isinstance(v, Choice)}
        space._offer({index: Choice([*own[index], *options.get(index, ())]) for index in own})  # noqa: SLF001
        return space

    def with_constants(self, constants: Mapping[str, Any]) -> Self:
        """Return a space that adds the constants of a case or a fidelity to each `x`."""
        if not constants:
            return self
        space = copy.copy(self)
        space._constants = constants  # noqa: SLF001
        return space

    def numbers(self, vectors: Array) -> Array:
        """Return vectors as formulas see them: a choice is its option or that word's code, and an unused value NaN."""
        numbers = self.filled_numbers(vectors)
        return np.where(self.unused(vectors), np.nan, numbers) if self.branches else numbers

    def filled_numbers(self, vectors: Array) -> Array:
        """Return vectors as `numbers` does, but leave the stand-ins for unused values."""
        numbers = vectors.copy() if self._option_numbers else vectors
        for index, options in self._option_numbers.items():
            numbers[..., index] = options[np.fmax(vectors[..., index], -1).astype(np.intp)]
        return numbers

    def unused(self, vectors: Array) -> Mask:
        """Mark the values whose condition does not hold. A comparison with an unused value never holds."""
        is_unused = np.zeros(vectors.shape, dtype=bool)
        if self.branches:
            numbers = np.atleast_2d(self.filled_numbers(vectors)).copy()
            for places, condition in self.branches:
                holds = np.abs(condition.value(lambda name: self._value_of(name, numbers))) > 0
                is_unused[..., places] = ~holds[:, None]
                numbers[:, places] = np.where(holds[:, None], numbers[:, places], np.nan)
        return is_unused

    def settled(self, vectors: Array) -> Array:
        """Return the vectors with a stand-in for each unused value."""
        return np.where(self.unused(vectors), self._stand_ins, vectors) if self.branches else vectors

    def present(self, vector: Array) -> Point:
        """Return a vector as the `x` that the objective gets, in a new array or dict."""
        if not self.named:
            return vector.copy()
        x = self.entries(vector)
        if len(self.columns) > len(self.names):  # there are arrays
            given = {name: [self.names[i] for i in self.places(name)] for name in self.declared}
            x = {
                name: _array([x[entry] for entry in entries]) if self.declared[name].size else x[name]
                for name, entries in given.items()
                if entries[0] in x
            }
        return x | copy.deepcopy(dict(self._constants)) if self._constants else x

    def entries(self, vector: Array, unused_too: bool = False) -> dict[str, Any]:
        """Return the values of a vector by name, with each entry of an array on its own."""
        x = {}
        for index, (name, value) in enumerate(zip(self.names, vector.tolist(), strict=True)):
            if index in self.choices:
                x[name] = self.choices[index].option(int(value))
            else:
                x[name] = int(value) if isinstance(self.variables[index], Integer) and value.is_integer() else value
        return dict(itertools.compress(x.items(), ~self.unused(vector))) if self.branches and not unused_too else x

    def present_column(self, index: int, values: Array) -> list[Any]:
        """Return one variable's values in many vectors, as users know them. Options are not copied."""
        if index in self.choices:
            return [self.choices[index].options[int(value)] for value in values.tolist()]
        if isinstance(self.variables[index], Integer):
            return [int(value) if value.is_integer() else value for value in values.tolist()]
        return list(values.tolist())

    def parse(self, x: Point, anywhere: bool = False) -> Array:
        """Return the vector of a point that a user gave. A dict may leave out the constants, and what is unused.

        With `anywhere`, its numbers may be beyond the bounds and between the steps.
        """
        if self.named:
            given = self.by_entry(x)
        elif isinstance(x, Mapping) or np.shape(x) != (len(self.names),):
            raise ValueError(f"a point must be a list of {len(self.names)} numbers, not {x!r}")
        else:
            given = dict(zip(self.names, x, strict=True))
        read, vector = read_any_value if anywhere else read_value, np.full(len(self.names), np.nan)
        mistakes: dict[int, ValueError] = {}
        for index, (name, variable) in enumerate(zip(self.names, self.variables, strict=True)):
            try:
                vector[index] = read(name, variable, given[name]) + 0.0 if name in given else _constant(variable)
            except ValueError as error:
                mistakes[index] = error
        vector = self.settled(vector)
        if lacking := np.flatnonzero(np.isnan(vector)).tolist():
            missing = ", ".join(self.names[index] for index in lacking if index not in mistakes)
            raise ValueError(f"no value is given for {missing}") if missing else mistakes[lacking[0]]
        return vector

    def expanded(self, vectors: Array, levels: Callable[[int], Array]) -> Iterator[Array]:
        """Yield blocks of vectors in which the conditional variables go from their first levels to all, where used."""
        order = [index for branch in self.branches for index in branch.places if len(levels(index)) > 1]
        waiting = [(vectors, 0)]
        while waiting:
            block, done = waiting.pop()
            if done == len(order):
                yield self.settled(block)
                continue
            index = order[done]
            is_used = ~self.unused(block)[:, index]
            for level in levels(index)[::-1] if is_used.any() else ():
                waiting.append((varied := block[is_used], done + 1))
                varied[:, index] = level
            waiting += [(block[~is_used], done + 1)] * (not is_used.all())

    def check_words(self, formula: Formula) -> None:
        """Refuse a comparison with a word that none of the choices on its other side has."""
        for one, other in (pair for sides in formula.equalities() for pair in (sides, sides[::-1])):
            places = (index for name in other.names if name in self.columns for index in self.places(name))
            options = [option for index in places if index in self.choices for option in self.choices[index].options]
            # A choice of one option is a constant, which may have been fixed for this run alone.
            for word in one.words if not (one.names or other.words) and len(options) != 1 else ():
                if not options:
                    raise formula.source.mistake(f"{word!r} can be compared only with a variable that is a choice")
                if code(word) not in map(code, options):
                    raise formula.source.mistake(checks.unknown("option", word, dict.fromkeys(map(str, options))))

    def _lay_out(self, name: str, variable: Variable) -> None:
        start, kind = len(self.names), _kind(variable)
        entries = [f"{name}[{index}]" for index in range(variable.size)] if variable.size else [name]
        for taken in (entry for entry in entries if entry in self.columns):
            raise ValueError(f"{taken!r} is a variable, and also an entry of an array: give it another name")
        if variable.size:
            self.columns[name] = slice(start, start + variable.size)
            self.kinds[name] = Kind.TEXTS if kind is Kind.TEXT else Kind.CURVE
        self.names += entries
        self.variables += [redeclared(variable)] * len(entries)
        self.columns |= dict(zip(entries, itertools.count(start)))
        self.kinds |= dict.fromkeys(entries, kind)

    def _offer(self, choices: dict[int, Choice]) -> None:
        self.choices = choices  # by the variable's index: all that a trial can hold
        self._option_numbers = {  # and a NaN for an option that is not known
            index: np.array([*(code(each) if math.isnan(n := number_of(each)) else n for each in c.options), np.nan])
            for index, c in choices.items()
        }

    def _read_branches(self) -> list[Branch]:
        texts = {name: variable.when for name, variable in self.declared.items() if variable.when is not None}
        if len(texts) > MOST_CONDITIONS:
            raise ValueError(f"{len(texts):,} conditional variables are beyond the limit of {MOST_CONDITIONS}")
        conditions = {}
        for name, text in texts.items():
            with checks.within(f"variable {name!r}: when"):
                conditions[name] = self._read_condition(text)
        owners = {index: texts[name] for name in conditions for index in self.places(name)}
        branches = {texts[name]: Branch([], condition) for name, condition in conditions.items()}
        for index, text in owners.items():
            branches[text].places.append(index)
        graph = {
            text: {owners[i] for name in each.names.keys() & self.columns for i in self.places(name) if i in owners}
            for text, (_, each) in branches.items()
        }
        try:
            return [branches[text] for text in TopologicalSorter(graph).static_order()]
        except CycleError as error:
            circle = " depends on ".join(map(repr, reversed(error.args[1])))
            raise ValueError(f"the conditions go in a circle: {circle}") from None

    def _read_condition(self, text: str) -> Formula:
        kinds = dict.fromkeys(CONSTANTS, Kind.REAL) | self.kinds
        formula = Formula(Source.of(text), kinds)
        for name, place in formula.names.items():
            if name not in kinds:
                raise place.mistake(checks.unknown("variable", name, self.declared) + self.advice_on_quotes(name))
        self.check_words(formula)
        if (kind := formula.kind(kinds.__getitem__)) is not Kind.WHOLE:
            is_curve, cure = kind in (Kind.CURVE, Kind.TEXTS), "this is a curve: make one condition of it"
            cause = no_number(formula) if kind is Kind.TEXT else "expected a condition, such as kind == 'ribbed'"
            raise formula.source.mistake(f"{cure}, as in max(shape) > 0" if is_curve else cause)
        return formula

    def advice_on_quotes(self, name: str) -> str:
        """Return a sentence for the error about an unknown name, if an option is called so."""
        is_an_option = any(option == name for c in self.choices.values() for option in c.options if type(option) is str)
        return f". An option goes in quotes, as in {name!r}" * is_an_option

    def _value_of(self, name: str, numbers: Array) -> Array:
        return numbers[:, self.columns[name]].T if name in self.columns else np.array([CONSTANTS[name]])

    def by_entry(self, x: Any) -> dict[str, Any]:
        """Return a point's values with each entry of an array on its own. A named entry overrides its array."""
        if not isinstance(x, Mapping):
            raise ValueError(f"a point must be a dict with the keys {list(self.declared)}, not {x!r}")
        given = {}
        for name, value in x.items():
            if name not in self.columns:
                raise ValueError(checks.unknown("variable", name, self.declared))
            if isinstance(column := self.columns[name], int):
                given[name] = value
            elif value is not None:
                is_listed = isinstance(value, Sequence) and not isinstance(value, str)
                if not (is_listed or getattr(value, "shape", None)) or len(value) != len(entries := self.names[column]):
                    raise ValueError(f"{name} must be a list of {column.stop - column.start}, not {described(value)}")
                given = dict(zip(entries, value, strict=True)) | given
        return given


def _array(values: list[Any]) -> Any:
    is_numeric = len({*map(type, values)}) == 1 and isinstance(values[0], int | float)
    return np.array(values) if is_numeric else np.fromiter(values, dtype=object)


def _constant(variable: Variable) -> float:
    """Return the only value that a variable has, or NaN if it has more."""
    if isinstance(variable, Choice):
        return 0.0 if len(variable.options) == 1 else np.nan
    return variable.low + 0.0 if variable.low == variable.high else np.nan


def _middle(variable: Variable) -> float:
    """Return a variable's stand-in. The middle of its range is the nearest to all its values, as a model needs."""
    if isinstance(variable, Choice):
        numbers = numbers_of(variable)
        return 0.0 if numbers is None else float(numbers.argsort()[(len(numbers) - 1) // 2])
    low, high = variable.low, variable.high
    middle = np.array([math.sqrt(low) * math.sqrt(high) if variable.log else low / 2 + high / 2])
    return float(np.clip(middle if variable.step is None else Grid([variable]).at_most(middle), low, high)[0]) + 0.0


def _kind(variable: Variable) -> Kind:
    if isinstance(variable, Choice):
        if numbers_of(variable) is None:
            return Kind.TEXT
        return Kind.WHOLE if all(isinstance(option, int) for option in variable.options) else Kind.REAL
    return Kind.WHOLE if isinstance(variable, Integer) else Kind.REAL
