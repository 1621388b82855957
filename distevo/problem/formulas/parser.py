"""The parser turns a formula's text into the steps of a stack machine.

    formula    = either ["if" either "else" formula]
    either     = both {"or" both}
    both       = negated {"and" negated}
    negated    = "not" negated | comparison
    comparison = sum {relation sum} | sum ["not"] "in" "(" sum {"," sum} ")"
    sum        = product {("+" | "-") product}
    product    = signed {("*" | "/" | "//" | "%") signed}
    signed     = ("+" | "-") signed | indexed [("**" | "^") signed]
    indexed    = atom {"[" sum "]" | "[" [sum] ":" [sum] [":" [sum]] "]"}
    atom       = number | word | name | function "(" formula {"," formula} ")" | "(" formula ")"

A word such as `and` is a keyword only where no name could stand, so a variable may be called `in`.
An entry of an array variable, such as shape[3], is a name of its own.
A statistic, such as expected(drag), becomes one step: a name, whose value a model gives.
Python's own parser would refuse names such as `yield` and `wall-thickness`, and give ^ the wrong precedence.
"""

import re
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from enum import Enum, auto
from typing import NamedTuple

from distevo.problem.formulas.functions import COMPARISONS, FUNCTIONS, STATISTICS
from distevo.support import checks
from distevo.support.text import character_name, printable, shortened

LONGEST_FORMULA, DEEPEST, MOST_STEPS = 2000, 40, 20_000
_NUMBER = r"(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eEdDqQ][+-]?[0-9]+)?"
_PLAIN_NAME = r"[^\W\d]\w*(?:\.[^\W_]\w*)*"
_PLAIN_INDEX = re.compile(r"\[\s*(-?)\s*([0-9]{1,9})\s*\]")
QUOTED = r""""[^"]*"|'[^']*'"""
_SYMBOL = r"\*\*|//|[<>]=?|[=!]=|[-+*/%^\u2212\u2260\u2264\u2265()\[\],:]"
_SPELLINGS = {"^": "**", "\u2212": "-", "\u2260": "!=", "\u2264": "<=", "\u2265": ">="}
LITERALS = {"True": "1", "true": "1", "False": "0", "false": "0", "None": "None"}  # that a choice is compared with
_HINTS = {"=": ". To compare, write ==", "!": ". Write not", "&": ". Write and", "|": ". Write or"}


class Source(NamedTuple):
    """A `Source` is a stretch of what the user wrote, at which an error can point."""

    whole: str
    start: int
    end: int

    @classmethod
    def of(cls, text: str) -> "Source":
        if len(text) > LONGEST_FORMULA:
            raise ValueError(f"{shortened(text, 60)!r} is beyond a formula's limit of {LONGEST_FORMULA:,} characters")
        return cls(text, 0, len(text))

    @property
    def text(self) -> str:
        return self.whole[self.start : self.end]

    def mistake(self, cause: object) -> ValueError:
        """Return an error whose first line says it all, and whose next two point at this stretch."""
        line = re.sub(r"\s", " ", self.whole)
        before = printable(line[max(0, self.start - 50) : self.start])
        marked = printable(line[self.start : self.end][:50])
        picture = (
            f"  {before}{marked}{printable(line[self.end :][:30])}\n  {' ' * len(before)}{'^' * (len(marked) or 1)}"
        )
        return ValueError(f"in {shortened(line.strip(), 80)!r}, column {self.start + 1}: {cause}\n{picture}")


class Role(Enum):
    """A `Role` says what sort of token or step a `Step` is."""

    NUMBER = auto()
    WORD = auto()  # as the repr of the option that it stands for
    NAME = auto()
    SYMBOL = auto()
    END = auto()
    # Of steps only:
    OPERATOR = auto()
    FUNCTION = auto()
    OMITTED = auto()  # a limit of a slice


class Step(NamedTuple):
    """A `Step` is a token, or an instruction that takes its arguments from the stack and leaves one value there."""

    role: Role
    word: str
    source: Source
    arguments: int = 0
    call: tuple["Step", ...] = ()  # the steps of the statistic that a name stands for


def parse(source: Source, names: Collection[str]) -> tuple[Step, ...]:
    """Return a formula's steps in postfix order. `names` are those that are known, and may hold dashes or spaces."""
    return _Parser(_tokens(source, names), names).steps()


def _tokens(source: Source, names: Collection[str]) -> Iterator[Step]:
    whole = source.whole
    odd_names = (n for n in names if n in whole and re.fullmatch(r"[^\W\d][\w. -]*", n) and not n.isidentifier())
    name = "|".join([*(rf"{re.escape(odd)}(?![\w.])" for odd in sorted(odd_names, key=len, reverse=True)), _PLAIN_NAME])
    token = rf"(?P<NUMBER>{_NUMBER})|(?P<WORD>{QUOTED})|(?P<NAME>{name}|`[^`]+`)|(?P<SYMBOL>{_SYMBOL})|\S"
    for match in re.compile(token).finditer(whole, source.start, source.end):
        place = Source(whole, *match.span())
        if not match.lastgroup:
            hint = ". Close the quotes" if match[0] in "'\"" else _HINTS.get(match[0], "")
            raise place.mistake(f"a formula cannot hold {character_name(match[0])}{hint}")
        word = repr(match[0][1:-1]) if match["WORD"] else _SPELLINGS.get(match[0], match[0].strip("`"))
        yield Step(Role[match.lastgroup], word, place)
    yield Step(Role.END, "", Source(whole, source.end, source.end))


class _Parser:
    """A `_Parser` reads tokens by recursive descent, with a method for each rule of the grammar."""

    def __init__(self, tokens: Iterator[Step], names: Collection[str]) -> None:
        self._tokens, self._names = list(tokens)[::-1], names
        self._steps: list[Step] = []
        self._depth = 0

    def steps(self) -> tuple[Step, ...]:
        self._formula()
        if self._tokens[-1].role is not Role.END:
            raise self._expected("an operator such as *")
        return tuple(self._steps)

    def _formula(self) -> None:
        self._either()
        if keyword := self._take("if"):
            self._either()
            self._close("else")
            with self._nesting():
                self._formula()
            self._operate("if", keyword, 3)

    def _either(self) -> None:
        self._series(self._both, "or")

    def _both(self) -> None:
        self._series(self._negated, "and")

    def _negated(self) -> None:
        if self._comes("not") and "not" not in self._names and self._tokens[-2].role is not Role.END:
            keyword = self._tokens.pop()
            with self._nesting():
                self._negated()
            self._operate("not", keyword, 1)
        else:
            self._comparison()

    def _comparison(self) -> None:
        """Read a sum, or a chain of comparisons, which holds where all its links do."""
        left, is_chained = self._steps_of_sum(), False
        if not self._comes(*COMPARISONS):
            self._membership(left)
        while relation := self._take(*COMPARISONS):
            right = self._steps_of_sum(may_be_literal=relation.word in ("==", "!="))
            self._compare(left, relation.word, right, relation, joined_by="and" * is_chained)
            left, is_chained = right, True

    def _membership(self, left: list[Step]) -> None:
        """Read any list of values that a sum is said to be in."""
        is_negated = self._comes("not") and self._tokens[-2].source.text == "in" and self._take("not")
        if not (keyword := self._take("in")):
            self._steps += left
            return
        if not (bracket := self._take("(", "[")):
            raise self._expected("a list, as in ('steel', 'brass')")
        count, closing = 0, ")" if bracket.word == "(" else "]"
        while not count or (self._take(",") and not self._comes(closing)):
            self._compare(left, "==", self._steps_of_sum(may_be_literal=True), keyword, joined_by="or" * bool(count))
            count += 1
        self._close(closing)
        if is_negated:
            self._operate("not", keyword, 1)

    def _compare(self, left: list[Step], relation: str, right: list[Step], token: Step, joined_by: str) -> None:
        self._steps += left + right
        self._operate(relation, token, 2)
        if joined_by:
            self._operate(joined_by, token, 2)
        if len(self._steps) > MOST_STEPS:
            raise token.source.mistake(f"it is beyond the limit of {MOST_STEPS:,} operations")

    def _steps_of_sum(self, may_be_literal: bool = False) -> list[Step]:
        """Read a sum, and return its steps instead of adding them."""
        first, start = self._tokens[-1], len(self._steps)
        self._sum()
        steps, self._steps = self._steps[start:], self._steps[:start]
        if may_be_literal and steps == [first] and first.source.text in LITERALS and first.word not in self._names:
            return [Step(Role.WORD if first.word == "None" else Role.NUMBER, LITERALS[first.word], first.source)]
        return steps

    def _sum(self) -> None:
        self._series(self._product, "+", "-")

    def _product(self) -> None:
        self._series(self._signed, "*", "/", "//", "%")

    def _series(self, operand: Callable[[], None], *operators: str) -> None:
        """Read operands that are joined by any of these operators, which apply from left to right."""
        operand()
        while operator := self._take(*operators):
            operand()
            self._operate(operator.word, operator, 2)

    def _signed(self) -> None:
        with self._nesting():
            if sign := self._take("+", "-"):
                self._signed()
                if sign.word == "-":
                    self._operate("negative", sign, 1)
            else:
                self._indexed()
                if power := self._take("**"):
                    self._signed()
                    self._operate("**", power, 2)

    def _indexed(self) -> None:
        self._atom()
        while bracket := self._take("["):
            if self._comes("]"):
                raise self._expected("an index")
            self._limit()
            limits = 1
            while limits < 3 and self._take(":"):
                self._limit()
                limits += 1
            self._close("]")
            self._operate("element" if limits == 1 else "slice", bracket, 1 + limits)

    def _limit(self) -> None:
        if self._comes(":", "]"):
            self._steps.append(Step(Role.OMITTED, "", self._tokens[-1].source))
        else:
            self._sum()

    def _atom(self) -> None:
        if self._take("("):
            self._formula()
            self._close(")")
            return
        if self._tokens[-1].role not in (Role.NUMBER, Role.WORD, Role.NAME):
            raise self._expected("a number, a name or (")
        token = self._tokens.pop()
        if token.role is Role.NAME and self._take("("):
            self._call(token)
        elif token.role is Role.NUMBER:
            self._steps.append(token._replace(word=re.sub("[dDqQ]", "e", token.word)))
        else:
            self._steps.append(self._entry_of(token) or token)

    def _entry_of(self, array: Step) -> Step | None:
        """Read an index that is a plain number, if it names an entry of an array variable."""
        if not (self._comes("[") and array.word in self._names and f"{array.word}[0]" in self._names):
            return None
        if not (index := _PLAIN_INDEX.match(array.source.whole, self._tokens[-1].source.start)):
            return None
        size, place = sum(name.startswith(f"{array.word}[") for name in self._names), int(index[1] + index[2])
        whole = array.source._replace(end=index.end())
        if not -size <= place < size:
            raise whole.mistake(f"there is no index {place} in an array of {size:,} entries, counted from 0")
        del self._tokens[-3 - len(index[1]) :]
        return Step(Role.NAME, f"{array.word}[{place % size}]", whole)

    def _call(self, name: Step) -> None:
        try:
            function = FUNCTIONS.get(checks.one_of("function", name.word, sorted([*FUNCTIONS, *STATISTICS])))
        except ValueError as error:
            raise name.source.mistake(error) from None
        first, count = len(self._steps), 0
        while not count or self._take(","):
            self._formula()
            count += 1
        whole = name.source._replace(end=self._tokens[-1].source.end)
        self._close(")")
        fewest, most = function[2:] if function else [STATISTICS[name.word]] * 2
        if not fewest <= count <= most:
            raise name.source.mistake(f"{name.word} takes {fewest} argument{'s' * (fewest > 1)}")
        self._steps.append(Step(Role.FUNCTION, name.word, name.source, count))
        if not function:
            self._steps[first:] = [Step(Role.NAME, " ".join(whole.text.split()), whole, 0, (*self._steps[first:],))]

    @contextmanager
    def _nesting(self) -> Iterator[None]:
        self._depth += 1
        if self._depth > DEEPEST:
            raise self._tokens[-1].source.mistake(f"it is nested beyond the limit of {DEEPEST} levels")
        yield
        self._depth -= 1

    def _operate(self, operator: str, token: Step, arguments: int) -> None:
        self._steps.append(Step(Role.OPERATOR, operator, token.source, arguments))

    def _comes(self, *symbols: str) -> bool:
        """Return whether the next token is one of these symbols or keywords. A name in backticks is no keyword."""
        token = self._tokens[-1]
        return (token.word if token.role is Role.SYMBOL else token.source.text) in symbols

    def _take(self, *symbols: str) -> Step | None:
        return self._tokens.pop() if self._comes(*symbols) else None

    def _close(self, bracket: str) -> None:
        if not self._take(bracket):
            raise self._expected(bracket)

    def _expected(self, wanted: str) -> ValueError:
        token = self._tokens[-1]
        found = "it ends" if token.role is Role.END else f"found {token.source.text!r}"
        return token.source.mistake(f"expected {wanted}, but {found}")
