"""This module says what the names in a problem's formulas stand for."""

from collections.abc import Mapping
from contextlib import suppress
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple, Self

import numpy as np

from distevo.problem.conditions import Conditions
from distevo.problem.formulas.formula import Formula, no_number
from distevo.problem.formulas.functions import CONSTANTS, Kind
from distevo.problem.formulas.parser import Source
from distevo.problem.outputs import Outputs
from distevo.problem.seeds import SEEDS
from distevo.problem.space import Space
from distevo.problem.variables import Choice, Integer, Variable, distinct, number_of
from distevo.support import checks
from distevo.support.checks import within

MOST_DERIVED = 500
SEED = "trial_seed"  # in a placeholder


class Declared(NamedTuple):
    """This is what a study declares, before any case adds names to it."""

    outputs: Mapping[str, Kind] | None
    data: Outputs
    derived: Mapping[str, Any]


class Statistic(NamedTuple):
    """A statistic is taken of a quantity over all that may be built. That of `prob` is its event's margin."""

    function: str
    quantity: Formula
    level: Formula | None = None  # of a quantile


class Names:
    """`Names` knows a problem's variables, data and outputs, and the values that are derived from those.

    A study declares its outputs, and one that is called like a variable hides that. A Python objective declares none,
    so any name that means nothing else is taken for an output.

    A statistic such as expected(drag) is a name too, whose value a model gives in the way of an output.

    With cases, each output and each of their constants is a curve over them, and climb.lift is that of one case.
    """

    def __init__(
        self,
        space: Space,
        outputs: Mapping[str, Kind] | None = None,
        data: Outputs | None = None,
        derived: Mapping[str, Any] | None = None,
        conditions: Conditions | None = None,
    ) -> None:
        self.space, self.conditions = space, conditions or Conditions()
        self.declared = Declared(outputs, data or {}, derived or {})
        self._refuse_taken_constants()
        self.outputs = outputs = outputs and _over_cases(outputs, self.conditions)
        self.data = self.declared.data | _numeric_constants(self.conditions)
        self.outputs_with_gaps: frozenset[str] = frozenset()  # whose NaN is a gap, as it is in data
        self.columns = {name: at for name, at in space.columns.items() if name.split("[")[0] not in (outputs or ())}
        variables = {name: kind for name, kind in space.kinds.items() if name in self.columns or name in space.declared}
        data_kinds = {name: Kind.REAL if isinstance(value, float) else Kind.CURVE for name, value in self.data.items()}
        self.kinds = dict.fromkeys(CONSTANTS, Kind.REAL) | variables | data_kinds | dict(outputs or {})
        self.derived: dict[str, Formula] = {}  # each after those that it needs
        self.statistics: dict[str, Statistic] = {}
        self._needs: dict[str, set[str]] = {}
        self._derive(derived or {})

    def formula(self, text: str | Source, may_be_phrase: bool = True) -> Formula:
        """Parse a formula, and refuse every mistake that can be known before an evaluation."""
        formula = self._parsed(text, may_be_phrase)
        self._define_parts_of(formula)
        self.kind(formula)
        return formula

    def written_out(self, formula: Formula) -> Formula:
        """Return the definition of the derived value that a formula merely names, or else the formula itself."""
        while formula.only_name in self.derived:
            formula = self.derived[formula.text]
        return formula

    def kind(self, formula: Formula) -> Kind:
        return formula.kind(self._kind_of)

    def needs(self, formula: Formula) -> set[str]:
        """Return the names that a formula uses, directly or through derived values."""
        return set(formula.names).union(*(self._needs.get(name, ()) for name in formula.names))

    def outputs_in(self, formula: Formula) -> list[str]:
        used = self.needs(formula) - self.statistics.keys()
        return sorted(name for name in used if name not in self.kinds or name in (self.outputs or ()))

    def statistics_in(self, formula: Formula) -> list[str]:
        return [name for name in self.statistics if name in self.needs(formula)]

    def needs_results(self, formula: Formula) -> bool:
        """Return whether a formula takes more than the design and the data."""
        return bool(self.outputs_in(formula) or self.statistics_in(formula))

    def refuse_statistics(self, formula: Formula) -> None:
        for name in self.statistics_in(formula):
            raise formula.source.mistake(f"{name} is of many evaluations, and cannot be used here")

    def refuse_words(self, formula: Formula) -> None:
        if self.kind(formula) in (Kind.TEXT, Kind.TEXTS):
            raise formula.source.mistake(no_number(formula.text or "this", is_word=not formula.names))

    def places_in(self, formula: Formula) -> set[int]:
        """Return the places in a vector of the variables that a formula uses."""
        return {index for name in self.needs(formula) & self.columns.keys() for index in self.space.places(name)}

    def variables_in(self, formula: Formula) -> set[str]:
        """Return the names of the variables that a formula uses. An array counts as all its entries."""
        return {self.space.names[index] for index in self.places_in(formula)}

    def check_use_of_conditionals(self, formula: Formula) -> None:
        """Refuse a formula that must have a value for every design, and plainly has none where a variable is unused."""
        formulas = [formula, *(self.derived[name] for name in self.needs(formula) & self.derived.keys())]
        formulas += [self.statistics[name].quantity for name in self.statistics_in(formula)]
        used = self.places_in(formula)
        for places, condition in () if any(each.branches for each in formulas) else self.space.branches:
            for name in (self.space.names[index] for index in places if index in used):
                cure = f"say what holds otherwise, as in ({name} if {condition} else 0)"
                raise formula.source.mistake(f"{name} has a value only when {condition}: {cure}")

    def is_constant(self, formula: Formula) -> bool:
        space, used = self.space, self.places_in(formula)
        varies = used.intersection([*space.free.tolist(), *space.conditional]) if space.named else used
        return not (varies or self.needs_results(formula))

    def is_discrete(self, formula: Formula) -> bool:
        space = self.space
        is_continuous = np.zeros(len(space.names), dtype=bool)
        is_continuous[space.free] = ~space.discrete & (space.lowest < space.highest)[space.free]
        return not (is_continuous[list(self.places_in(formula))].any() or self.needs_results(formula))

    def of_one_evaluation(self, has_ended: bool = True) -> Self:
        """Return the names that one evaluation knows, at its end or beforehand. Its part's constants are variables."""
        space, declared = self.space, self.declared
        outputs = dict(declared.outputs or {}) if has_ended else {}
        constants: dict[str, Variable] = {name: Choice(distinct(each)) for name, each in self.conditions.values.items()}
        constants |= {} if has_ended or SEED in {*self.kinds, *constants} else {SEED: Integer(1, SEEDS)}
        if constants:
            space = Space(space.declared | constants, space.roundings)
        known = type(self)(space, outputs, declared.data)
        for name, formula in self.derived.items():
            is_known = self.needs(formula) <= known.kinds.keys() and outputs.keys() >= {*self.outputs_in(formula)}
            if name in declared.derived and is_known:
                with suppress(ValueError):  # such as the mean of a constant over the cases
                    known._derive({name: formula.text})  # noqa: SLF001
        return known

    def _refuse_taken_constants(self) -> None:
        outputs, data, derived = self.declared
        taken = {"a variable": self.space.columns, "an output": outputs or (), "data": data, "a derived value": derived}
        if self.conditions and not self.space.named:
            raise ValueError("the constants of cases and fidelities join x by name: give the space as a dict")
        for what, names in taken.items():
            for name in (name for name in self.conditions.values if name in names):
                raise ValueError(f"{name!r} is {what}, and also a constant of the cases or fidelities: remove one")

    def _kind_of(self, name: str) -> Kind:
        if name in self.statistics:
            return Kind.REAL if (kind := self.kind(self.statistics[name].quantity)) is Kind.WHOLE else kind
        return self.kinds.get(name, Kind.UNKNOWN)

    def _define_parts_of(self, formula: Formula) -> None:
        """Define the names that a formula makes up for itself: a case's own derived values, and statistics."""
        self.space.check_words(formula)
        for name in formula.names:
            self._derive_for_one_case(name)
        for name, (function, arguments) in formula.calls.items():
            for argument in arguments:
                self._define_parts_of(argument)
                if self.statistics_in(argument):
                    raise formula.names[name].mistake("a statistic cannot be taken of another")
                self.refuse_words(argument)
            if function == "prob":
                if not arguments[0].is_condition:
                    raise formula.names[name].mistake("expected a comparison, as in prob(stress > 235)")
                arguments = [arguments[0].margin]
            self.statistics[name], self._needs[name] = Statistic(function, *arguments), self.needs(arguments[0])

    def _is_derived_for_one_case(self, name: str) -> bool:
        case, _, rest = name.partition(".")
        return name not in self.kinds and case in self.conditions.cases and rest in self.declared.derived

    def _derive_for_one_case(self, name: str) -> None:
        """Define a name such as climb.ratio, if ratio is derived, by the same formula of that case's own values."""
        if self._is_derived_for_one_case(name):
            case, _, rest = name.partition(".")
            formula = self._parsed(str(self.declared.derived[rest]))
            if formula.calls:
                raise formula.source.mistake(f"{name} is a statistic of all the cases: write it of {case}'s outputs")
            for used in formula.names:
                self._derive_for_one_case(f"{case}.{used}")
            own = formula.renamed({used: f"{case}.{used}" for used in formula.names if f"{case}.{used}" in self.kinds})
            self.derived[name], self.kinds[name], self._needs[name] = own, self.kind(own), self.needs(own)

    def _parsed(self, text: str | Source, may_be_phrase: bool = True) -> Formula:
        source = Source.of(text) if isinstance(text, str) else text
        formula = Formula(source, self.kinds, any_name=may_be_phrase and self.outputs is None)
        for name, place in formula.plain_names.items():
            if self.outputs is not None and name not in self.kinds and not self._is_derived_for_one_case(name):
                raise place.mistake(checks.unknown("name", name, self.listed) + self.space.advice_on_quotes(name))
        for one, other in (pair for sides in formula.equalities() for pair in (sides, sides[::-1])):
            if self.kinds.get(one.text) is Kind.TEXT and other.only_name and other.text not in self.kinds:
                cause = f"{one} is a choice, and {other} is no variable"
                raise other.names[other.text].mistake(cause + self.space.advice_on_quotes(other.text))
        return formula

    @property
    def listed(self) -> list[str]:
        """Return the names to offer in a message, which are all but the built-in constants and arrays' entries."""
        entries = self.columns.keys() - self.space.declared.keys() if self.space.named else ()
        return [name for name in self.kinds if name not in CONSTANTS and name not in entries]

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
        graph = {}
        for name, formula in formulas.items():
            bare = (n.partition(".")[2] if self._is_derived_for_one_case(n) else n for n in formula.plain_names)
            graph[name] = [used for used in bare if used in formulas]
        try:
            order = list(TopologicalSorter(graph).static_order())
        except CycleError as error:
            raise ValueError(f"the formulas go in a circle: {' needs '.join(reversed(error.args[1]))}") from None
        for name in order:
            with within(name):
                self._define_parts_of(formulas[name])
                self.derived[name] = formula = formulas[name]
                self.kinds[name], self._needs[name] = self.kind(formula), self.needs(formula)
                self.refuse_words(formula)


def _over_cases(outputs: Mapping[str, Kind], conditions: Conditions) -> Mapping[str, Kind]:
    own = {f"{case}.{name}": kind for case in conditions.cases for name, kind in outputs.items()}
    return dict.fromkeys(outputs, Kind.CURVE) | own if own else outputs


def _numeric_constants(conditions: Conditions) -> Outputs:
    """Return the constants that formulas can use. Those of a fidelity are the truth's."""
    found: Outputs = {}
    for name, values in conditions.values.items():
        if np.isnan(numbers := np.array(list(map(number_of, values)))).any():
            continue
        if name in next(iter(conditions.cases.values()), ()):
            found[name] = numbers
            found |= {f"{case}.{name}": each for case, each in zip(conditions.cases, numbers.tolist(), strict=True)}
        else:
            found[name] = float(numbers[-1])
    return found
