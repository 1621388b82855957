"""This module gives one formula's names, its kind and its value."""

import ast
import copy
import itertools
import operator
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import cache, reduce
from typing import Any, Self

import numpy as np

from distevo.problem.formulas.functions import COMPARISONS, FUNCTIONS, OPERATORS, TAKE_WORDS, Kind, code
from distevo.problem.formulas.parser import Role, Source, Step, parse
from distevo.support.arrays import Array

PHRASE = re.compile(r"[^\W\d][\w./-]*( +(\w[\w./-]*|\([^()]*\)|\[[^][]*\]))*")  # such as "peak stress (MPa)"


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
            if not (any_name and PHRASE.fullmatch(self.text)):
                raise
            self._steps = as_a_name
        is_unknown = any(step.role is Role.NAME and step.word not in names for step in self._steps)
        if any_name and is_unknown and PHRASE.fullmatch(self.text) and self.is_condition:
            self._steps = as_a_name  # such as "wear and tear"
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
    def is_condition(self) -> bool:
        """Return whether the formula says that something holds, as "a < b" and "not flag" do."""
        operation, operands = self.split()
        if operation == "if" and operands:
            return operands[0].is_condition and operands[2].is_condition
        return bool(operands) and operation in (*COMPARISONS, "and", "or", "not")

    @property
    def branches(self) -> bool:
        """Return whether the formula may have a value even where one of its names has none."""
        return any(step.role is Role.OPERATOR and step.word in ("if", "and", "or") for step in self._steps)

    @property
    def margin(self) -> Self:
        """Return a formula that is above zero where this condition holds, and that says by how much if it can."""
        return self._graded_margin() or self._number(1).applying("if", self, self._number(-1))

    def _graded_margin(self) -> Self | None:
        """Return the margin, or None if the condition only holds or does not, as an equality does."""
        operation, operands = self.split()
        has_an_inequality = any(step.role is Role.OPERATOR and step.word[0] in "<>" for step in self._steps)
        if not (has_an_inequality and self.is_condition) or operation in ("==", "!="):
            return None
        if operation in COMPARISONS:
            difference = operands[0].applying("-", operands[1])
            return difference.applying("negative") if "<" in operation else difference
        if operation == "if":
            return operands[0].margin.applying("if", operands[1], operands[2].margin)
        margins = [each._graded_margin() for each in operands]  # noqa: SLF001
        if not (graded := [each for each in margins if each]):
            return None
        if len(graded) == len(operands):
            return graded[0].applying({"not": "negative", "and": "min", "or": "max"}[operation], *graded[1:])
        switch = operands[margins.index(None)]
        if operation == "and":
            return graded[0].applying("if", switch, self._number(-1))
        return self._number(1).applying("if", switch, graded[0])

    @property
    def words(self) -> list[Any]:
        """Return the words that the formula has in quotes, and any None."""
        return [ast.literal_eval(step.word) for step in self._steps if step.role is Role.WORD]

    def equalities(self) -> Iterator[list[Self]]:
        """Yield the two sides of each == and each !=."""
        for end, step in enumerate(self._steps, 1):
            if step.role is Role.OPERATOR and step.word in ("==", "!="):
                yield self._part(list(self._steps[:end])).split()[1][-2:]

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

    def _number(self, value: int) -> Self:
        return self._part([Step(Role.NUMBER, str(value), self.source)])

    def _part(self, steps: list[Step]) -> Self:
        """Return the formula that these steps make. It has no text of its own, unless it is a name."""
        part = copy.copy(self)
        part._steps = tuple(steps)  # noqa: SLF001
        part.names = {step.word: step.source for step in steps if step.role is Role.NAME}
        part.text = part.only_name or ""
        return part

    def kind(self, kind_of: Callable[[str], Kind]) -> Kind:
        """Return the kind of the formula's value. Refuse a formula that cannot work, whatever the values."""

        def operand(step: Step) -> tuple[Kind, Step]:
            if step.role is Role.NUMBER:
                return Kind.WHOLE if step.word.replace("_", "").isdigit() else Kind.REAL, step
            return Kind.TEXT if step.role is Role.WORD else kind_of(step.word), step

        def operation(step: Step, arguments: list[Any]) -> tuple[Kind, Step]:
            """Each kind goes with the first name or word that it comes from."""
            for place, (kind, origin) in enumerate(each or (None, step) for each in arguments):
                if kind in (Kind.TEXT, Kind.TEXTS) and place not in TAKE_WORDS.get(step.word, ()):
                    raise origin.source.mistake(no_number(origin.word, is_word=origin.role is Role.WORD))
            return _applied(step, "kind", [each and each[0] for each in arguments]), arguments[0][1]

        return Kind(self._run(operand, operation)[0])

    def value(self, value_of: Callable[[str], Array]) -> Array:
        """Return the value at many points at once, shaped as functions.py says. It may be NaN or infinite."""

        def operand(step: Step) -> Array:
            if step.role is Role.NAME:
                return value_of(step.word)
            return np.array([float(step.word) if step.role is Role.NUMBER else _code(step.word)])

        with np.errstate(all="ignore"):
            value: Array = self._run(operand, lambda step, arguments: _applied(step, "apply", arguments))
        return np.asanyarray(value)  # with its gaps

    def _run(self, operand: Callable[[Step], Any], operation: Callable[[Step, list[Any]], Any]) -> Any:
        stack: list[Any] = []
        for step in self._steps:
            if step.arguments:
                stack[-step.arguments :] = [operation(step, stack[-step.arguments :])]
            else:
                stack.append(None if step.role is Role.OMITTED else operand(step))
        return stack.pop()

    def __str__(self) -> str:
        return self.only_name or " ".join(self.text.split())


def no_number(what: object, is_word: bool = False) -> str:
    """Return the message for a word, or a choice among words, where a number is needed."""
    return f"{what} {'is not a number' if is_word else 'has options that are not numbers'}: compare it by == or !="


def _applied(step: Step, aspect: str, arguments: list[Any]) -> Any:
    try:
        return getattr((OPERATORS if step.role is Role.OPERATOR else FUNCTIONS)[step.word], aspect)(*arguments)
    except ValueError as error:
        raise step.source.mistake(error) from None


@cache
def _code(literal: str) -> float:
    return code(ast.literal_eval(literal))
