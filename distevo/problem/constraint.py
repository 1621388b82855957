"""A constraint is a comparison of two formulas, or some other condition, that a design must meet."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from distevo.problem.formulas.formula import PHRASE, Formula
from distevo.problem.formulas.functions import ROUNDING, Kind, without_gaps
from distevo.problem.formulas.parser import LITERALS, QUOTED, Source
from distevo.problem.names import Names
from distevo.problem.scope import Scope
from distevo.support.arrays import Array, Mask

RELATIONS = {"<=": "<=", ">=": ">=", "<": "<", ">": ">", "==": "==", "\u2264": "<=", "\u2265": ">="}
_MIRRORED = {"<=": ">=", ">=": "<=", "<": ">", ">": "<", "==": "=="}
_NEGATED = {"<=": ">", ">=": "<", "<": ">=", ">": "<="}
_SIGN = r"(?P<sign>!=|[<>=\u2260\u2264\u2265]+)"
_KEYWORD = r"(?<![\w.])(?P<keyword>and|or|not|else|in(?=\s*[(\[]))(?![\w.])"
_ODD = re.compile(rf"[<>=!'\"]|{_KEYWORD}")  # in a name
_FORM = 'a constraint must read like "stress <= 250", "-2 <= tip <= 2" or "a + b == 1"'


@dataclass(frozen=True)
class Constraint:
    """A constraint compares a quantity with its limit, as in "stress <= 250". Either may be a curve."""

    quantity: Formula
    relation: str
    limit: Formula
    is_limit_constant: bool
    is_discrete: bool  # it needs no output and no continuous variable, so 0.1 + 0.2 is to meet a limit of 0.3
    is_rule: bool = False  # it needs no output

    @property
    def essence(self) -> tuple[Any, ...]:
        """Return a key that is the same however the constraint is spaced, and whichever way round it is written."""
        sides = self.quantity.essence, self.limit.essence
        return min((self.relation, *sides), (_MIRRORED[self.relation], *sides[::-1]), key=repr)

    @property
    def margin(self) -> Formula:
        """Return the formula that is above zero where the constraint is broken."""
        difference = self.quantity.applying("-", self.limit)
        return difference.applying("negative") if self.relation in (">=", ">") else difference

    def excess(self, quantity: Array | float, limit: Array | float) -> Array:
        """Return the excess, which is <= 0 where the constraint holds.

        It is relative to the limit if that is constant, so that limits in different units weigh alike.
        """
        with np.errstate(all="ignore"):
            excess = np.subtract(quantity, limit) * (-1 if self.relation in (">=", ">") else 1)
            if self.is_limit_constant:
                excess = excess / np.where(np.equal(limit, 0), 1, np.abs(limit))
        is_strict = self.relation in ("<", ">")
        return np.where(excess == 0, np.finfo(float).eps if is_strict else 0.0, excess)

    def sides(self, scope: Scope) -> tuple[float, float]:
        """Return the quantity and its limit at one point. For curves, they are taken where the margin is least.

        A rule that does not apply has an infinite margin.
        """
        if self.is_rule and self.is_waived(scope)[0]:
            return -np.inf if "<" in self.relation else np.inf, 0.0
        quantities, limits = self._matched(*(np.atleast_1d(scope.finite(side)) for side in (self.quantity, self.limit)))
        worst = np.fmax(self.excess(quantities, limits), -np.inf).argmax()  # which passes over gaps
        return float(quantities[worst]), float(limits[worst])

    def is_waived(self, scope: Scope) -> Mask:
        """Mark the points at which this rule does not apply, since an unused variable leaves it with no value."""
        lacks = scope.lacks_variables(self.quantity) | scope.lacks_variables(self.limit)
        return lacks & np.isnan(self.sides_at_many(scope)).any(axis=(0, 1)) if lacks.any() else lacks

    def reading(self, scope: Scope) -> str:
        """Return text such as "stress 107.7 <= 120". If the constraint is broken, the sign is the one that holds."""
        quantity, limit = self.sides(scope)
        return f"{self} does not apply" if math.isinf(quantity) else self._reading(quantity, limit)

    def _reading(self, quantity: float, limit: float) -> str:
        is_broken = self.relation != "==" and self.excess(quantity, limit) > 0
        # Enough digits to tell them apart.
        digits = next((n for n in range(4, 17) if f"{quantity:.{n}g}" != f"{limit:.{n}g}"), 6)
        digits = 6 if self.relation == "==" else digits if is_broken else min(digits, 8)
        bound = f"{limit:.{max(digits, 6)}g}" if self.is_limit_constant else f"{self.limit} {_short(limit, digits)}"
        sign = _NEGATED[self.relation] if is_broken else self.relation
        return f"{self.quantity} {_short(quantity, digits)} {sign} {bound}"

    def sides_at_many(self, scope: Scope) -> tuple[Array, Array]:
        """Return both sides, with a row for each number of their curves and a column for each point."""
        return self._matched(*(np.atleast_2d(scope.values(side)) for side in (self.quantity, self.limit)))

    def _matched(self, quantities: Array, limits: Array) -> tuple[Array, Array]:
        lengths = {len(quantities), len(limits)}
        if 0 in lengths or len(lengths - {1}) > 1:
            raise self.limit.source.mistake(f"{len(quantities):,} numbers cannot be compared with {len(limits):,}")
        quantities, limits = np.broadcast_arrays(*without_gaps(quantities, limits))
        if self.is_discrete and self.relation != "==":
            quantities = np.where(np.isclose(quantities, limits, ROUNDING, atol=0), limits, quantities)
        return quantities, limits

    def __str__(self) -> str:
        return f"{self.quantity.text} {self.relation} {self.limit.text}"


@dataclass(frozen=True)
class Condition(Constraint):
    """A condition is a constraint that is more than a comparison of numbers. Its quantity is its breach."""

    text: str = ""

    @classmethod
    def of(cls, source: Source, names: Names) -> Self:
        if not (formula := names.formula(source, may_be_phrase=False)).is_condition:
            cure = ". A conditional limit goes in brackets, as in stress <= (235 if grade == 'mild' else 355)"
            raise formula.source.mistake(_FORM + cure * formula.branches)
        breach = formula.applying("breach", formula.margin)
        text = formula.text if source.text == source.whole else f"({formula.text})"  # so that it is read as no phrase
        breach.text = f"breach of {text}"
        return cls(breach, "<=", names.formula("0"), True, False, not names.needs_results(formula), text)

    def _reading(self, quantity: float, limit: float) -> str:
        return f"{self} {'is broken' if quantity > limit else 'holds'}"

    def __str__(self) -> str:
        return self.text


def read_constraints(text: Any, names: Names) -> Iterator[Constraint]:
    """Yield a constraint for each part that is joined by `and`, and for each link of a chain such as "a <= b <= c"."""
    if not isinstance(text, str):
        raise ValueError(f"{_FORM}, not {text!r}")
    return _parts(Source.of(text), names)


def _parts(source: Source, names: Names) -> Iterator[Constraint]:
    signs, keywords = _marks(source, names)
    words, sides = {keyword["keyword"] for keyword in keywords}, _between(source, signs)
    if source.text == source.whole and len(signs) == 1 and all(_is_one_phrase(side, keywords, names) for side in sides):
        words = set()
    if "and" in words and words.isdisjoint(("or", "else")):
        for part in _between(source, [keyword for keyword in keywords if keyword[0] == "and"]):
            yield from _parts(part, names)
    elif words or any(sign[0] in ("!=", "\u2260") for sign in signs) or not signs:
        if not re.search(f"{_SIGN}|{_KEYWORD}", source.text):
            raise ValueError(f"{_FORM}, not {source.text!r}")
        yield Condition.of(source, names)
    elif any(sign[0] == "==" for sign in signs) and _is_about_options(sides, names):
        yield Condition.of(source, names)
    else:
        yield from _links(source.whole, signs, [names.formula(side) for side in sides], names)


def _links(text: str, signs: list[re.Match[str]], sides: list[Formula], names: Names) -> Iterator[Constraint]:
    """Yield a constraint for each link of a chain. A constant is moved to the right."""
    for side in sides:
        names.refuse_words(side)
    for left, sign, right in zip(sides, signs, sides[1:], strict=False):
        relation = RELATIONS[sign[0]]
        outputs = [name for side in (left, right) for name in names.statistics_in(side) + names.outputs_in(side)]
        if relation == "==" and outputs:
            cause = f'no search meets == exactly on the output {outputs[0]}: give a band, as in "0.99 <= lift <= 1.01"'
            raise Source(text, *sign.span()).mistake(cause)
        if names.is_constant(left) and not names.is_constant(right):
            left, relation, right = right, _MIRRORED[relation], left
        is_discrete = all(map(names.is_discrete, (left, right)))
        yield Constraint(left, relation, right, names.is_constant(right), is_discrete, is_rule=not outputs)


def _short(number: float, digits: int) -> str:
    """Format a number to so many digits, but write 12345 and not 1.234e+04."""
    return f"{number:.0f}" if 10**digits <= abs(number) < 1e7 else f"{number:.{digits}g}"


def _marks(source: Source, names: Names) -> tuple[list[re.Match[str]], list[re.Match[str]]]:
    """Return the signs of comparison and the keywords that are outside all brackets."""
    odd = sorted((name for name in names.kinds if name in source.text and _ODD.search(name)), key=len, reverse=True)
    skipped = ["`[^`]+`", *(rf"(?<!\w){re.escape(name)}(?!\w)" for name in odd), rf"(?<!\w)(?:{QUOTED})"]
    signs, keywords, depth = [], [], 0
    for match in re.compile("|".join([*skipped, r"[()]", _SIGN, _KEYWORD])).finditer(source.whole, *source[1:]):
        depth = max(0, depth + (match[0] == "(") - (match[0] == ")"))
        if match["sign"] and match[0] not in (*RELATIONS, "!=", "\u2260"):
            raise Source(source.whole, *match.span()).mistake(_FORM)
        if not depth:
            signs += [match] * bool(match["sign"])
            keywords += [match] * bool(match["keyword"])
    return signs, keywords


def _between(source: Source, marks: list[re.Match[str]]) -> list[Source]:
    starts, ends = [source.start, *(mark.end() for mark in marks)], [*(mark.start() for mark in marks), source.end]
    return [Source(source.whole, start, end) for start, end in zip(starts, ends, strict=True)]


def _is_one_phrase(side: Source, keywords: list[re.Match[str]], names: Names) -> bool:
    """Return whether any keywords in a side are just words in an output's name, such as "wear and tear"."""
    if not any(side.start <= keyword.start() < side.end for keyword in keywords):
        return True
    words = re.findall(r"\w+", side.text)
    negates_a_name = words[0] == "not" and not names.kinds.keys().isdisjoint(words[1:])
    has_a_switch = any(names.kinds.get(word) is Kind.WHOLE for word in words)  # as in "coated or t"
    return names.outputs is None and not (negates_a_name or has_a_switch) and bool(PHRASE.fullmatch(side.text.strip()))


def _is_about_options(sides: list[Source], names: Names) -> bool:
    """Return whether an equality is about a word, True, False, None, or the values of a discrete conditional."""
    if any(side.text.strip() in LITERALS.keys() - names.kinds.keys() for side in sides[1:]):
        return True
    formulas = [names.formula(side) for side in sides]
    is_conditional = any(names.places_in(each) & names.space.conditional for each in formulas)
    has_words = any(names.kind(each) in (Kind.TEXT, Kind.TEXTS) for each in formulas)
    return has_words or (is_conditional and all(map(names.is_discrete, formulas)))
