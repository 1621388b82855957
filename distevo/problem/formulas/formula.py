"""This module gives one formula's names, its kind and its value."""

import copy
import itertools
import operator
import re
from collections.abc import Callable, Collection, Mapping
from functools import reduce
from typing import Any, Self

import numpy as np

from distevo.problem.formulas.functions import FUNCTIONS, OPERATORS, Function, Kind
from distevo.problem.formulas.parser import Role, Source, Step, parse
from distevo.support.arrays import Array

_PHRASE = re.compile(r"[^\W\d][\w./-]*( +(\w[\w./-]*|\([^()]*\)|\[[^][]*\]))*")  # such as "peak stress (MPa)"


class Formula:
    """A `Formula` is a parsed expression, which can be checked before a run and worked out at many points at once."""

    def __init__(self, source: Source, names: Collection[str], any_name: bool = False) -> None:
        """Parse the text. If it is one of the `names`, or with `any_name` a phrase that is no formula, it is a name."""
        self.text = source.text if source.text in names else source.text.strip()
        start = source.start + source.text.index(self.text)
        self.source = Source(source.whole, start, start + len(self.text))
        as_a_name = (Step(Role.NAME, self.text, self.source),)
        try:
            self._steps = as_a_name if self.text in names else parse(self.source, names)
        except ValueError:
            if not (any_name and _PHRASE.fullmatch(self.text)):
                raise
            self._steps = as_a_name
        self.names = {step.word: step.source for step in reversed(self._steps) if step.role is Role.NAME}
        self.names = dict(reversed(self.names.items()))  # in the order of the text, each with its first place

    @property
    def only_name(self) -> str | None:
        """Return the name if the formula is no more than that, or else None."""
        return next(iter(self.names), None) if len(self._steps) == 1 else None

    @property
    def is_omitted(self) -> bool:
        """Return whether this is only the empty limit of a slice."""
        return self._steps[-1].role is Role.OMITTED

    @property
    def essence(self) -> tuple[Any, ...]:
        """Return a key that is the same however the formula is spaced and its numbers are spelt."""
        return tuple((float(s.word) if s.role is Role.NUMBER else s.word, s.arguments) for s in self._steps)

    @property
    def calls(self) -> dict[str, tuple[str, list[Self]]]:
        """Return the function and the arguments of each statistic, by the name that stands for it."""
        return {step.word: self._part(list(step.call)).split() for step in self._steps if step.call}

    @property
    def plain_names(self) -> dict[str, Source]:
        """Return the names with their places, but in place of each statistic those that it uses."""
        inner = (each.plain_names for _, arguments in self.calls.values() for each in arguments)
        return reduce(operator.or_, inner, {name: at for name, at in self.names.items() if name not in self.calls})

    def applying(self, operation: str, *others: Self) -> Self:
        """Return the formula that applies an operator or a function to this one, and to any others."""
        last = Step(Role.OPERATOR if operation in OPERATORS else Role.FUNCTION, operation, self.source, 1 + len(others))
        return self._part([*(step for each in (self, *others) for step in each._steps), last])  # noqa: SLF001

    def split(self) -> tuple[str, list[Self]]:
        """Return the outermost operator or function, and its arguments. A name or a number has no arguments."""
        *steps, last = self._steps
        starts: list[int] = []  # of the values on the stack
        for index, step in enumerate(steps):
            taken = len(starts) - step.arguments
            starts[taken:] = [starts[taken] if step.arguments else index]
        return last.word, [self._part(steps[start:end]) for start, end in itertools.pairwise([*starts, len(steps)])]

    def renamed(self, names: Mapping[str, str]) -> Self:
        """Return the formula with other names in the place of these."""
        steps = [s._replace(word=names.get(s.word, s.word)) if s.role is Role.NAME else s for s in self._steps]
        formula = self._part(steps)
        formula.text = formula.text or self.text
        return formula

    def _part(self, steps: list[Step]) -> Self:
        """Return the formula that these steps make. It has no text of its own, unless it is a name."""
        part = copy.copy(self)
        part._steps = tuple(steps)  # noqa: SLF001
        part.names = {step.word: step.source for step in steps if step.role is Role.NAME}
        part.text = part.only_name or ""
        return part

    def kind(self, kind_of: Callable[[str], Kind]) -> Kind:
        """Return the kind of the formula's value. Refuse a formula that cannot work, whatever the values."""

        def operand(step: Step) -> Kind:
            if step.role is Role.NUMBER:
                return Kind.WHOLE if step.word.replace("_", "").isdigit() else Kind.REAL
            if (kind := kind_of(step.word)) is Kind.TEXT and not self.only_name:
                raise step.source.mistake(f"{step.word} has options that are not numbers")
            return kind

        return Kind(self._run(operand, lambda function: function.kind))

    def value(self, value_of: Callable[[str], Array]) -> Array:
        """Return the value at many points at once, shaped as functions.py says. It may be NaN or infinite."""

        def operand(step: Step) -> Array:
            return np.array([float(step.word)]) if step.role is Role.NUMBER else value_of(step.word)

        with np.errstate(all="ignore"):
            value: Array = np.asanyarray(self._run(operand, lambda function: function.apply))  # with its gaps
        return value

    def _run(self, operand: Callable[[Step], Any], aspect: Callable[[Function], Callable[..., Any]]) -> Any:
        stack: list[Any] = []
        for step in self._steps:
            if not step.arguments:
                stack.append(None if step.role is Role.OMITTED else operand(step))
                continue
            function = (OPERATORS if step.role is Role.OPERATOR else FUNCTIONS)[step.word]
            try:
                stack[-step.arguments :] = [aspect(function)(*stack[-step.arguments :])]
            except ValueError as error:
                raise step.source.mistake(error) from None
        return stack.pop()

    def __str__(self) -> str:
        return self.only_name or " ".join(self.text.split())
