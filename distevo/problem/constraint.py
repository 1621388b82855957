"""A constraint is a comparison of two formulas that a design must meet."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from distevo.problem.formulas.formula import Formula
from distevo.problem.formulas.functions import Kind, without_gaps
from distevo.problem.formulas.names import Names
from distevo.problem.formulas.parser import Source
from distevo.problem.formulas.scope import Scope
from distevo.support.arrays import Array

RELATIONS = {"<=": "<=", ">=": ">=", "<": "<", ">": ">", "==": "==", "\u2264": "<=", "\u2265": ">="}
_MIRRORED = {"<=": ">=", ">=": "<=", "<": ">", ">": "<", "==": "=="}
_NEGATED = {"<=": ">", ">=": "<", "<": ">=", ">": "<="}
ROUNDING = 1e-15  # relative: a few units in the last place
_FORM = 'a constraint must read like "stress <= 250", "-2 <= tip <= 2" or "a + b == 1"'


@dataclass(frozen=True)
class Constraint:
    """A constraint compares a quantity with its limit, as in "stress <= 250". Either may be a curve."""

    quantity: Formula
    relation: str
    limit: Formula
    is_limit_constant: bool
    is_discrete: bool  # it needs no output and no continuous variable, so 0.1 + 0.2 is to meet a limit of 0.3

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
        """Return the quantity and its limit at one point. For curves, they are taken where the margin is least."""
        quantities, limits = self._matched(*(np.atleast_1d(scope.finite(side)) for side in (self.quantity, self.limit)))
        worst = np.fmax(self.excess(quantities, limits), -np.inf).argmax()  # which passes over gaps
        return float(quantities[worst]), float(limits[worst])

    def reading(self, scope: Scope) -> str:
        """Return text such as "stress 107.7 <= 120". If the constraint is broken, the sign is the one that holds."""
        quantity, limit = self.sides(scope)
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


def read_constraints(text: Any, names: Names) -> Iterator[Constraint]:
    """Yield a constraint for each link of a chain such as "a <= b <= c". A constant is moved to the right."""
    if not isinstance(text, str):
        raise ValueError(f"{_FORM}, not {text!r}")
    signs = _signs(Source.of(text).whole, names)
    starts, ends = [0, *(sign.end() for sign in signs)], [*(sign.start() for sign in signs), len(text)]
    sides = [names.formula(Source(text, start, end)) for start, end in zip(starts, ends, strict=True)]
    for side in sides:
        if names.kind(side) is Kind.TEXT:
            raise side.source.mistake(f"{side} has options that are not numbers")
    for left, sign, right in zip(sides, signs, sides[1:], strict=False):
        relation = RELATIONS[sign[0]]
        outputs = [name for side in (left, right) for name in names.statistics_in(side) + names.outputs_in(side)]
        if relation == "==" and outputs:
            cause = f'no search meets == exactly on the output {outputs[0]}: give a band, as in "0.99 <= lift <= 1.01"'
            raise Source(text, *sign.span()).mistake(cause)
        if names.is_constant(left) and not names.is_constant(right):
            left, relation, right = right, _MIRRORED[relation], left
        yield Constraint(left, relation, right, names.is_constant(right), all(map(names.is_discrete, (left, right))))


def _short(number: float, digits: int) -> str:
    """Format a number to so many digits, but write 12345 and not 1.234e+04."""
    return f"{number:.0f}" if 10**digits <= abs(number) < 1e7 else f"{number:.{digits}g}"


def _signs(text: str, names: Names) -> list[re.Match[str]]:
    quoted = ["`[^`]+`", *(re.escape(name) for name in names.kinds if re.search("[<>=!]", name))]
    signs, brackets = [], list[str]()
    for match in re.finditer("|".join([*quoted, r"(\bprob\s*)?\(|\)|(?P<sign>[<>=\u2264\u2265]+|!=)"]), text):
        if match[0] == ")":
            del brackets[-1:]
        elif match[0].endswith("("):
            brackets.append(match[0])
        elif match["sign"] and set(brackets) <= {"("}:  # or it is that of an event
            signs.append(match)
    if not signs:
        raise ValueError(f"{_FORM}, not {text!r}")
    for sign in signs:
        if sign[0] not in RELATIONS:
            raise Source(text, *sign.span()).mistake(_FORM)
    return signs
