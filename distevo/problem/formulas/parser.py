"""The parser turns a formula's text into the steps of a stack machine.

    sum      = product {("+" | "-") product}
    product  = signed {("*" | "/" | "//" | "%") signed}
    signed   = ("+" | "-") signed | indexed [("**" | "^") signed]
    indexed  = atom {"[" sum "]" | "[" [sum] ":" [sum] [":" [sum]] "]"}
    atom     = number | name | function "(" sum {"," sum} ")" | "(" sum ")" | "prob" "(" event ")"
    event    = sum relation sum [relation sum]

A statistic, such as expected(drag), becomes one step: a name, whose value a model gives.
Python's own parser would refuse names such as `yield` and `wall-thickness`, and give ^ the wrong precedence.
"""

import re
from collections.abc import Collection, Iterator
from enum import Enum, auto
from typing import NamedTuple

from distevo.problem.formulas.functions import FUNCTIONS, STATISTICS
from distevo.support import checks
from distevo.support.text import character_name, printable, shortened

LONGEST_FORMULA, DEEPEST = 2000, 40
_NUMBER = r"(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eEdDqQ][+-]?[0-9]+)?"
_PLAIN_NAME = r"[^\W\d]\w*(?:\.[^\W_]\w*)*"
_SYMBOL = r"\*\*|//|[<>]=?|[-+*/%^\u2212\u2264\u2265()\[\],:]"
_SPELLINGS = {"^": "**", "\u2212": "-", "\u2264": "<=", "\u2265": ">="}
_RELATIONS = ("<", "<=", ">", ">=")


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
    return _Parser(_tokens(source, names)).formula()


def _tokens(source: Source, names: Collection[str]) -> Iterator[Step]:
    whole = source.whole
    odd_names = (n for n in names if n in whole and re.fullmatch(r"[^\W\d][\w. -]*", n) and not n.isidentifier())
    name = "|".join([*(rf"{re.escape(odd)}(?![\w.])" for odd in sorted(odd_names, key=len, reverse=True)), _PLAIN_NAME])
    token = rf"(?P<NUMBER>{_NUMBER})|(?P<NAME>{name}|`[^`]+`)|(?P<SYMBOL>{_SYMBOL})|\S"
    for match in re.compile(token).finditer(whole, source.start, source.end):
        place = Source(whole, *match.span())
        if not match.lastgroup:
            hint = ". A rule on options that are text must be a Python function" * (match[0] in "'\"")
            raise place.mistake(f"a formula cannot hold {character_name(match[0])}{hint}")
        yield Step(Role[match.lastgroup], _SPELLINGS.get(match[0], match[0].strip("`")), place)
    yield Step(Role.END, "", Source(whole, source.end, source.end))


class _Parser:
    """A `_Parser` reads tokens by recursive descent, with a method for each rule of the grammar."""

    def __init__(self, tokens: Iterator[Step]) -> None:
        self._tokens = list(tokens)[::-1]
        self._steps: list[Step] = []
        self._depth = 0

    def formula(self) -> tuple[Step, ...]:
        self._sum()
        if self._tokens[-1].role is not Role.END:
            raise self._expected("an operator such as *")
        return tuple(self._steps)

    def _sum(self) -> None:
        self._product()
        while operator := self._take("+", "-"):
            self._product()
            self._operate(operator.word, operator, 2)

    def _product(self) -> None:
        self._signed()
        while operator := self._take("*", "/", "//", "%"):
            self._signed()
            self._operate(operator.word, operator, 2)

    def _signed(self) -> None:
        self._depth += 1
        if self._depth > DEEPEST:
            raise self._tokens[-1].source.mistake(f"it is nested beyond the limit of {DEEPEST} levels")
        if sign := self._take("+", "-"):
            self._signed()
            if sign.word == "-":
                self._operate("negative", sign, 1)
        else:
            self._indexed()
            if power := self._take("**"):
                self._signed()
                self._operate("**", power, 2)
        self._depth -= 1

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
            self._sum()
            self._close(")")
            return
        if self._tokens[-1].role not in (Role.NUMBER, Role.NAME):
            raise self._expected("a number, a name or (")
        token = self._tokens.pop()
        if token.role is Role.NAME and self._take("("):
            self._call(token)
        elif token.role is Role.NUMBER:
            self._steps.append(token._replace(word=re.sub("[dDqQ]", "e", token.word)))
        else:
            self._steps.append(token)

    def _call(self, name: Step) -> None:
        try:
            function = FUNCTIONS.get(checks.one_of("function", name.word, sorted([*FUNCTIONS, *STATISTICS])))
        except ValueError as error:
            raise name.source.mistake(error) from None
        first, count, argument = len(self._steps), 0, self._event if name.word == "prob" else self._sum
        while not count or self._take(","):
            argument()
            count += 1
        whole = name.source._replace(end=self._tokens[-1].source.end)
        self._close(")")
        fewest, most = function[2:] if function else [STATISTICS[name.word]] * 2
        if not fewest <= count <= most:
            raise name.source.mistake(f"{name.word} takes {fewest} argument{'s' * (fewest > 1)}")
        self._steps.append(Step(Role.FUNCTION, name.word, name.source, count))
        if not function:
            self._steps[first:] = [Step(Role.NAME, " ".join(whole.text.split()), whole, 0, (*self._steps[first:],))]

    def _event(self) -> None:
        """Read a comparison as its margin, which is above zero where it holds. That of a chain is its links' least."""
        self._sum()
        if not self._comes(*_RELATIONS):
            raise self._expected("a comparison, as in prob(stress > 235)")
        shared: list[Step] = []
        while relation := self._take(*_RELATIONS):
            self._steps += shared
            start = len(self._steps)
            self._sum()
            is_chained, shared = bool(shared), self._steps[start:]
            self._operate("-", relation, 2)
            if relation.word.startswith("<"):
                self._operate("negative", relation, 1)
            if is_chained:
                self._steps.append(Step(Role.FUNCTION, "min", relation.source, 2))

    def _operate(self, operator: str, token: Step, arguments: int) -> None:
        self._steps.append(Step(Role.OPERATOR, operator, token.source, arguments))

    def _comes(self, *symbols: str) -> bool:
        return self._tokens[-1].role is Role.SYMBOL and self._tokens[-1].word in symbols

    def _take(self, *symbols: str) -> Step | None:
        return self._tokens.pop() if self._comes(*symbols) else None

    def _close(self, bracket: str) -> None:
        if not self._take(bracket):
            raise self._expected(bracket)

    def _expected(self, wanted: str) -> ValueError:
        token = self._tokens[-1]
        if self._comes(*_RELATIONS):
            return token.source.mistake(f"a formula cannot hold {character_name(token.source.text[0])} here")
        found = "it ends" if token.role is Role.END else f"found {token.source.text!r}"
        return token.source.mistake(f"expected {wanted}, but {found}")
