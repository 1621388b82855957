"""This module gives names their values, at one point or at many."""

from contextlib import suppress
from typing import Self

import numpy as np

from distevo.problem.formulas.formula import Formula
from distevo.problem.formulas.functions import CONSTANTS, Kind
from distevo.problem.names import Names
from distevo.problem.outputs import Outputs, Value, output_text
from distevo.support import checks
from distevo.support.arrays import Array, Mask


class MissingOutput(ValueError):
    """A formula needs the output `name`, which the evaluation did not give."""

    def __init__(self, message: str, name: str) -> None:
        super().__init__(message)
        self.name = name


class NotOneNumber(ValueError):
    """A formula gave a curve where one number is needed."""


class Scope:
    """A `Scope` works out formulas for given variables and outputs, and each derived value only once."""

    def __init__(self, names: Names, numbers: Array, outputs: dict[str, Array] | None = None) -> None:
        """`numbers` has a row for each point, from `Space.numbers`. Outputs are shaped as functions.py says."""
        self._names, self._numbers, self._outputs = names, numbers, outputs or {}
        self._derived: dict[str, Array] = {}

    @classmethod
    def at(cls, names: Names, vector: Array, outputs: Outputs | None = None) -> Self:
        shaped = {name: _shaped(value, name in names.outputs_with_gaps) for name, value in (outputs or {}).items()}
        return cls(names, names.space.numbers(vector[None]), shaped)

    def values(self, formula: Formula) -> Array:
        """Return the formula's value at every point, shaped as functions.py says."""
        if formula.text in self._outputs and formula.names and formula.text not in self._names.kinds:
            return self._outputs[formula.text]  # such as "lift/drag", of which no one knew that it is a name
        self._prepare(formula)
        return formula.value(self._value_of)

    def lacks_variables(self, formula: Formula) -> Mask:
        """Mark the points at which one of a formula's variables is unused."""
        places = self._names.places_in(formula) & self._names.space.conditional if self._names.space.branches else ()
        return np.asarray(np.isnan(self._numbers[:, list(places)]).any(axis=1))

    def finite(self, formula: Formula) -> Value:
        """Return the value at a single point, with NaN for a gap.

        Any other NaN or infinity is refused, with the values that led to it.
        """
        values = self.values(formula)[..., 0]
        if isinstance(values, np.ma.MaskedArray):
            numbers, values = np.ma.compressed(values), np.ma.filled(values, np.nan)
            if len(numbers) and np.isfinite(numbers).all():
                return values
        if not np.isfinite(values).all():
            raise ValueError(self._why_not_finite(formula, values))
        return values if values.ndim else float(values)

    def number(self, formula: Formula) -> float:
        value = self.finite(formula)
        if np.size(value) != 1:
            raise NotOneNumber(formula.source.mistake(f"this is a curve of {np.size(value):,} numbers: {REDUCE_IT}"))
        return float(np.ravel(value)[0])

    def derived_values(self) -> Outputs:
        """Return the derived values at a single point, leaving out any whose formula has no finite answer there."""
        values: Outputs = {}
        for name, formula in self._names.derived.items():
            with suppress(ValueError):
                values[name] = self.finite(formula)
        return values

    def _prepare(self, formula: Formula) -> None:
        derived = self._names.derived
        if any(name in derived and name not in self._derived for name in formula.names):
            needed = self._names.needs(formula) - self._derived.keys()
            for name in (name for name in derived if name in needed):
                self._check_outputs(derived[name])
                self._derived[name] = derived[name].value(self._value_of)
        self._check_outputs(formula)

    def _check_outputs(self, formula: Formula) -> None:
        names = self._names
        for name, place in formula.names.items():
            if name not in self._outputs and name in (names.outputs or ()):
                raise MissingOutput(f"there is no stored {name}: that output was declared after the evaluation", name)
            if name not in self._outputs and name not in names.kinds:
                known = dict.fromkeys([*self._outputs, *(other for other in names.listed if other != name)])
                hint = ". To negate a comparison, put it in brackets" if name.startswith("not ") else ""
                raise MissingOutput(str(place.mistake(checks.unknown("name", name, known) + hint)), name)

    def _value_of(self, name: str) -> Array:
        if name in self._derived:
            return self._derived[name]
        if name in self._names.columns:
            return self._numbers[:, self._names.columns[name]].T
        if name in self._names.data:
            return _shaped(self._names.data[name], may_have_gaps=True)
        return self._outputs[name] if name in self._outputs else _shaped(CONSTANTS[name])

    def _why_not_finite(self, formula: Formula, values: Array) -> str:
        verb = "holds" if values.ndim else "is"
        text = f"{formula} {verb} {values[~np.isfinite(values)].flat[0]}"
        if formula.text in self._outputs:
            return f"the output {text}"
        used = {name: np.ma.getdata(self._value_of(name))[..., 0] for name in formula.names if name not in CONSTANTS}
        for name, value in used.items():
            if name in self._derived and not np.isfinite(value).all():
                text = self._why_not_finite(self._names.derived[name], value)
                return text if self._names.derived[name].only_name else f"{text}, in the formula of {name}"
        where = ", ".join(self._stated(name, value) for name, value in used.items())
        return f"{text}, where {where}" if where else text

    def _stated(self, name: str, value: Array) -> str:
        if name in self._names.columns and np.isnan(value).any():
            return f"{name} is unused"
        is_word = self._names.kinds.get(name) in (Kind.TEXT, Kind.TEXTS)
        return f"{name} is a word" if is_word else f"{name} = {output_text(value if value.ndim else float(value))}"


REDUCE_IT = "make one number of it, with max(...), mean(...) or an index such as [-1]"


def _shaped(value: Value, may_have_gaps: bool = False) -> Array:
    shaped = np.asarray(value, dtype=float)[..., None]
    has_gaps = may_have_gaps and shaped.ndim == 2 and np.isnan(shaped).any()
    return np.ma.array(shaped, mask=np.isnan(shaped)) if has_gaps else shaped
