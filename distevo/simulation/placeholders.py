"""Placeholders put values into text. They read {{formula}}, {{formula:WIDTH}} or {{formula:FORMAT}}.

Double braces also occur in C++ and in other templates. Those that mention none of the study's names are left alone.
"""

import math
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple, TypeAlias

from distevo.pools.workspace import trial_seed
from distevo.problem.formulas.formula import Formula
from distevo.problem.formulas.functions import Kind, code
from distevo.problem.formulas.parser import Source
from distevo.problem.names import SEED, Names
from distevo.problem.scope import REDUCE_IT, Scope
from distevo.problem.seeds import SEEDS
from distevo.support import checks

Fill: TypeAlias = Callable[[str], str]

NAME = r"[^\W\d][\w.-]*"
_BRACES = re.compile(r"\{\{(?!\{)(?:(?P<closed>[^{}]{0,4000})\}\}|(?P<open>[^{}\r\n]{0,200})\}?)")
_PARTS = re.compile(r"(?P<formula>(?:[^:[]|\[[^]]*\]|\[(?![^]]*\]))*)(?::\s*(?P<form>\S+)\s*)?")
_WORD = re.compile(r""""[^"]*"|'[^']*'|\d+\.?\d*(?:[eE][+-]?\d+)?|([^\W\d]\w*)""")
LONGEST_NUMBER = 20  # characters. CalculiX, for one, reads no more of a number, and does not say so


class Placeholder(NamedTuple):
    """A placeholder has a formula to work out, and may have a width or a format in which to write it."""

    formula: Formula
    form: str | None


class _Point(NamedTuple):
    entries: dict[str, Any]
    scope: Scope


class Placeholders:
    """This finds and checks the placeholders in a study's texts, and fills them in for each point."""

    def __init__(self, names: Names) -> None:
        self.names = names.of_one_evaluation(has_ended=False)
        self._all_names, self._all_listed = names.kinds | self.names.kinds, [*{*names.listed, *self.names.listed}]
        self._has_seed = SEED in self.names.columns
        self.found: dict[str, Placeholder] = {}  # by what is between their braces
        self.left_alone: dict[str, str] = {}  # braces that were not taken for one, and where

    def find_in(self, text: str, example: Mapping[str, Any], where: str) -> list[Placeholder]:
        """Return the placeholders in a text. Refuse one that cannot be written for the `example` point, or for any."""
        found = []
        for braces in _BRACES.finditer(text):
            content = braces["closed"]
            try:
                if content not in self.found and self._is_meant(braces):
                    self.found[content] = self._read(braces, example)
            except ValueError as error:
                raise ValueError(f"{where}, line {text.count(chr(10), 0, braces.start()) + 1}: {error}") from None
            if content in self.found:
                found.append(self.found[content])
            elif content and re.search(r"[^\W\d]", content) and len(self.left_alone) < 10:
                self.left_alone.setdefault(braces[0], where)
        return found

    def filler(self, x: Mapping[str, Any]) -> Fill:
        point = self._point(x)

        def text_of(braces: re.Match[str]) -> str:
            if (placeholder := self.found.get(braces["closed"])) is None:
                return braces[0]
            with checks.within(braces[0]):
                return " ".join(written(value, placeholder.form) for value in self._values(placeholder.formula, point))

        return lambda text: _BRACES.sub(text_of, text)

    def overflow(self, x: Mapping[str, Any]) -> str | None:
        """Say which placeholder is too narrow for its value at this point, if any is."""
        point = self._point(x)
        for content, (formula, form) in self.found.items():
            with suppress(ValueError):  # a formula that has no value here is another matter
                values = self._values(formula, point) if form else []
                try:
                    for value in values:
                        written(value, form)
                except ValueError as error:
                    return f"{{{{{content}}}}} cannot write every design: {error}. Widen it, or give a bare width"
        return None

    def options_of(self, formula: Formula) -> list[Any]:
        """Return the options and words that a placeholder may write."""
        if not formula.only_name and self.names.kind(formula) is not Kind.TEXT:
            return []
        choices = (self.names.space.choices.get(index) for index in self.names.places_in(formula))
        return [*(option for choice in choices if choice for option in choice.options), *formula.words]

    def _is_meant(self, braces: re.Match[str]) -> bool:
        """Return whether braces hold a lone name, mention a name of the study, or hold a formula that misspells one."""
        content, known = braces["closed"] or braces["open"] or "", self._all_listed
        words = {word for word in _WORD.findall(content) if word}
        if not words.isdisjoint(known) or any(name in content for name in known if not name.isidentifier()):
            return True
        if not (words and braces["closed"] and (parts := _PARTS.fullmatch(content))):
            return False
        if re.fullmatch(rf"[ \t]*{NAME}[ \t]*", parts["formula"]):
            return True
        with suppress(ValueError):
            formula = Formula(Source.of(parts["formula"]), known)
            return any(checks.nearest(name, known, checks.MISSPELT) for name in formula.names)
        return False

    def _read(self, braces: re.Match[str], example: Mapping[str, Any]) -> Placeholder:
        parts = braces["closed"] and _PARTS.fullmatch(braces["closed"])
        if not parts:
            raise ValueError(
                f"{braces[0][:80]!r} is not a placeholder, which reads {{{{formula}}}} or {{{{formula:format}}}}"
            )
        source = Source(braces[0], 2, 2 + len(Source.of(parts["formula"]).text))
        if re.fullmatch(r"[^\W\d]\w*", name := source.text.strip()) and name not in self._all_names:
            raise ValueError(checks.unknown("placeholder", name, self.names.listed))
        for name, place in Formula(source, self._all_names).names.items():
            if name in self._all_names and name not in self.names.kinds:
                raise place.mistake(f"{name} is not known until the solver has run")
        self.names.refuse_statistics(formula := self.names.formula(source))
        if self.names.kind(formula) in (Kind.CURVE, Kind.TEXTS) and formula.only_name not in self.names.columns:
            raise formula.source.mistake(f"this is a curve: {REDUCE_IT}")
        try:
            value = self._values(formula, self._point(example))[0]
        except ValueError:  # it may have a value elsewhere
            if self.names.is_constant(formula):
                raise
            value = 1 if self.names.kind(formula) is Kind.WHOLE else 1.0
        written(value, parts["form"])
        return Placeholder(formula, parts["form"])

    def _point(self, x: Mapping[str, Any]) -> _Point:
        """Return a point's values. An unused variable has its stand-in, since a solver's file needs a value there."""
        space = self.names.space
        vector = space.parse({SEED: trial_seed() or SEEDS, **x} if self._has_seed else x, anywhere=True)
        given = space.entries(vector, unused_too=True) | space.by_entry(x)
        return _Point(given, Scope(self.names, space.filled_numbers(vector[None])))

    def _values(self, formula: Formula, point: _Point) -> list[Any]:
        """Return a formula's value, or an array's entries. A formula of integers gives an `int` if it is whole."""
        if formula.only_name in self.names.columns:
            return [point.entries[self.names.space.names[index]] for index in sorted(self.names.places_in(formula))]
        number, kind = point.scope.number(formula) + 0.0, self.names.kind(formula)
        if kind is Kind.TEXT:
            return [next((option for option in self.options_of(formula) if code(option) == number), number)]
        return [int(number) if kind is Kind.WHOLE and number.is_integer() and abs(number) < 2**63 else number]


def written(value: Any, form: str | None) -> str:
    """Return a value as the text that a solver reads, given a width or a format.

    With neither, a number has every digit that it needs, or as many as fit in LONGEST_NUMBER characters.
    """
    if isinstance(value, bool):
        value = str(value).lower()
    if form is None:
        return _shortened(value) if isinstance(value, float) else str(value)
    width = re.fullmatch(r"(?:.?[<>^=])?[+\- ]?#?(\d*).*", form)
    columns = int(width[1][:9] or 0) if width else 0
    if columns > 1000:
        raise ValueError(f"the width in {form!r} is beyond the limit of 1,000")
    try:
        text = _fitted(value, columns) if form.isdigit() else format(value, form)
    except (ValueError, TypeError):
        raise ValueError(f"{form!r} is not a width, or a format such as 10.4f that suits {value!r}") from None
    if columns and len(text) > columns:
        raise ValueError(f"{value!r} does not fit in {columns} columns")
    return text


def _shortened(value: float) -> str:
    roundings = (float(f"{value:.{digits}g}") for digits in range(17, 0, -1))
    return next((repr(r) for r in roundings if len(repr(r)) <= LONGEST_NUMBER and math.isfinite(r)), str(value))


def _fitted(value: Any, columns: int) -> str:
    """Return the closest text that fits the columns. A real keeps its point, or Fortran would rescale it."""
    if not isinstance(value, float):
        return str(value).ljust(columns) if isinstance(value, str) else str(value).rjust(columns)
    digits = range(min(columns, 17))
    forms = [f"{value:#.{n}f}" for n in digits] + [re.sub(r"E([+-])0", r"E\1", f"{value:#.{n}E}") for n in digits]
    forms += [text.replace("E+", "E") for text in forms]
    fitting = [text for text in forms if len(text) <= columns and (float(text) or not value)]
    return min(fitting, key=lambda text: abs(float(text) - value), default=repr(value)).rjust(columns)
