"""This module recognises a sum of squares in a formula, so that the search can use its residuals."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distevo.problem.formulas.formula import Formula
from distevo.problem.names import Names
from distevo.problem.scope import Scope
from distevo.support.arrays import Array

RISING = ("sqrt", "log", "log2", "log10")  # of a sum of squares, these have the same minimum
MOST_PARTS = 200  # of a formula with its derived values written out, beyond which it is taken as it stands


class Term(NamedTuple):
    """A `Term` is one part of a sum of squares: weight * difference ** 2, summed or averaged."""

    difference: Formula
    weight: Array | float = 1.0
    is_mean: bool = False

    def residuals(self, scope: Scope) -> Array:
        weighted = np.ravel(np.sqrt(self.weight) * scope.finite(self.difference))
        weighted = weighted[~np.isnan(weighted)]  # gaps
        return weighted / math.sqrt(len(weighted)) if self.is_mean else weighted


def terms_of(formula: Formula, names: Names) -> list[Term]:
    """Return the terms with whose sum the formula rises, or none if it is no such formula."""
    try:
        return list(_Reader(names).rising(formula))
    except ValueError:
        return []


class _NoFit(ValueError):
    """The formula is not a sum of squares, or is too large to tell."""


class _Reader:
    """A `_Reader` takes a formula apart into squared terms, looking through derived values and constant factors."""

    def __init__(self, names: Names) -> None:
        self._names, self._parts = names, 0

    def rising(self, formula: Formula) -> Iterator[Term]:
        operation, operands = self._split(formula)
        if operation == "rms":
            return iter([Term(operands[0], is_mean=True)])
        if operation in RISING or (operation == "**" and self._number(operands[1]) == 0.5):
            return self.rising(operands[0])
        if (scaled := self._scaled(operation, operands)) and scaled[1].ndim == 0 and scaled[1] > 0:
            return self.rising(scaled[0])
        return self._squares(formula)

    def _squares(self, formula: Formula, in_a_sum: bool = False) -> Iterator[Term]:
        """Yield the terms whose sum the formula is.

        Only one is allowed inside sum(...) or mean(...), where a number could otherwise pass for a curve.
        """
        operation, operands = self._split(formula)
        if operation == "**" and self._number(operands[1]) == 2:
            inner, arguments = self._split(operands[0])
            yield Term(arguments[0], is_mean=True) if inner == "rms" and not in_a_sum else Term(operands[0])
        elif operation in ("sum", "mean") and not in_a_sum:
            yield from (term._replace(is_mean=operation == "mean") for term in self._squares(operands[0], True))
        elif operation == "+" and not in_a_sum:
            yield from (term for operand in operands for term in self._squares(operand))
        elif (scaled := self._scaled(operation, operands)) and not (scaled[1] < 0).any():
            yield from (term._replace(weight=term.weight * scaled[1]) for term in self._squares(scaled[0], in_a_sum))
        else:
            raise _NoFit

    def _split(self, formula: Formula) -> tuple[str, list[Formula]]:
        """Return the operation and operands, looking through derived values. A name or a number has no operation."""
        self._parts += 1
        if self._parts > MOST_PARTS:
            raise _NoFit
        operation, operands = self._names.written_out(formula).split()
        return operation if operands else "", operands

    def _scaled(self, operation: str, operands: list[Formula]) -> tuple[Formula, Array] | None:
        """Return the operand that is multiplied by a constant, and that constant, or None if there is no such pair."""
        if operation == "*" and (factor := self._constant(operands[0])) is not None:
            return operands[1], factor
        if operation in ("*", "/") and (factor := self._constant(operands[1])) is not None:
            return (operands[0], factor) if operation == "*" else (operands[0], 1 / factor) if factor.all() else None
        return None

    def _constant(self, formula: Formula) -> Array | None:
        names = self._names
        return np.asarray(Scope.at(names, names.space.lowest).finite(formula)) if names.is_constant(formula) else None

    def _number(self, formula: Formula) -> float | None:
        constant = self._constant(formula)
        return None if constant is None or constant.ndim else float(constant)
