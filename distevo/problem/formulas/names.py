"""This module says what the names in a problem's formulas stand for."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any, Self

import numpy as np

from distevo.problem.formulas.formula import Formula
from distevo.problem.formulas.functions import CONSTANTS, Kind
from distevo.problem.formulas.parser import Source
from distevo.problem.outputs import Outputs
from distevo.problem.space import Space
from distevo.problem.variables import Choice, Integer, Variable, numbers_of
from distevo.support import checks
from distevo.support.checks import within

MOST_DERIVED = 500
VECTOR = "x"  # all the variables of a space that is a list


class Names:
    """`Names` knows a problem's variables, data and outputs, and the values that are derived from those.

    A study declares its outputs, and one that is called like a variable hides that. A Python objective declares none,
    so any name that means nothing else is taken for an output.
    """

    def __init__(
        self,
        space: Space,
        outputs: Mapping[str, Kind] | None = None,
        data: Outputs | None = None,
        derived: Mapping[str, Any] | None = None,
    ) -> None:
        self.space, self.outputs, self.data = space, outputs, data or {}
        self.outputs_with_gaps: frozenset[str] = frozenset()  # whose NaN is a gap, as it is in data
        self.columns: dict[str, int | slice] = {name: index for index, name in enumerate(space.names)}
        variables = dict(zip(space.names, map(_kind, space.variables), strict=True))
        if not space.named:
            self.columns, variables = {VECTOR: slice(None)}, {VECTOR: Kind.CURVE}
        for name in outputs or ():
            self.columns.pop(name, None)
        data_kinds = {name: Kind.REAL if isinstance(value, float) else Kind.CURVE for name, value in self.data.items()}
        self.kinds = dict.fromkeys(CONSTANTS, Kind.REAL) | variables | data_kinds | dict(outputs or {})
        self.derived: dict[str, Formula] = {}  # each after those that it needs
        self._needs: dict[str, set[str]] = {}
        self._derive(derived or {})

    def formula(self, text: str | Source) -> Formula:
        """Parse a formula, and refuse every mistake that can be known before an evaluation."""
        formula = self._parsed(text)
        self.kind(formula)
        return formula

    def written_out(self, formula: Formula) -> Formula:
        """Return the definition of the derived value that a formula merely names, or else the formula itself."""
        while formula.only_name in self.derived:
            formula = self.derived[formula.text]
        return formula

    def kind(self, formula: Formula) -> Kind:
        return formula.kind(lambda name: self.kinds.get(name, Kind.UNKNOWN))

    def needs(self, formula: Formula) -> set[str]:
        """Return the names that a formula uses, directly or through derived values."""
        return set(formula.names).union(*(self._needs.get(name, ()) for name in formula.names))

    def outputs_in(self, formula: Formula) -> list[str]:
        return sorted(name for name in self.needs(formula) if name not in self.kinds or name in (self.outputs or ()))

    def variables_in(self, formula: Formula) -> set[str]:
        return self.needs(formula) & self.columns.keys()

    def is_constant(self, formula: Formula) -> bool:
        used = self.variables_in(formula)
        varies = any(self.columns[name] in self.space.free for name in used) if self.space.named else bool(used)
        return not (varies or self.outputs_in(formula))

    def is_discrete(self, formula: Formula) -> bool:
        space = self.space
        is_continuous = np.zeros(len(space.names), dtype=bool)
        is_continuous[space.free] = ~space.discrete & (space.lowest < space.highest)[space.free]
        has_continuous = any(is_continuous[self.columns[name]].any() for name in self.variables_in(formula))
        return not (has_continuous or self.outputs_in(formula))

    def before_evaluating(self) -> Self:
        """Return the names that have a value before any evaluation, since they need no output."""
        derived = {name: formula.text for name, formula in self.derived.items() if not self.outputs_in(formula)}
        return type(self)(self.space, {}, self.data, derived)

    def _parsed(self, text: str | Source) -> Formula:
        formula = Formula(Source.of(text) if isinstance(text, str) else text, self.kinds, self.outputs is None)
        for name, place in formula.names.items():
            if self.outputs is not None and name not in self.kinds:
                raise place.mistake(checks.unknown("name", name, self.listed))
        return formula

    @property
    def listed(self) -> list[str]:
        """Return the names to offer in a message, which are all but the built-in constants."""
        return [name for name in self.kinds if name not in CONSTANTS]

    def _derive(self, texts: Mapping[str, Any]) -> None:
        if len(texts) > MOST_DERIVED:
            raise ValueError(f"{len(texts):,} formulas are beyond the limit of {MOST_DERIVED}")
        self.kinds |= dict.fromkeys(texts, Kind.UNKNOWN)
        formulas = {}
        for name, text in texts.items():
            with within(name):
                if isinstance(text, bool) or not isinstance(text, str | int | float):
                    raise ValueError(f'expected a formula in quotes, such as "width / 2", or a number, not {text!r}')
                formulas[name] = self._parsed(text if isinstance(text, str) else repr(text))
        graph = {name: [used for used in formula.names if used in formulas] for name, formula in formulas.items()}
        try:
            order = list(TopologicalSorter(graph).static_order())
        except CycleError as error:
            raise ValueError(f"the formulas go in a circle: {' needs '.join(reversed(error.args[1]))}") from None
        for name in order:
            self.derived[name] = formula = formulas[name]
            with within(name):
                self.kinds[name], self._needs[name] = self.kind(formula), self.needs(formula)
                if self.kinds[name] is Kind.TEXT:
                    raise formula.source.mistake(f"{formula} has options that are not numbers")


def _kind(variable: Variable) -> Kind:
    if isinstance(variable, Choice):
        if numbers_of(variable) is None:
            return Kind.TEXT
        return Kind.WHOLE if all(isinstance(option, int) for option in variable.options) else Kind.REAL
    return Kind.WHOLE if isinstance(variable, Integer) else Kind.REAL
