"""A goal often has kinks where its outputs are smooth. This module takes it apart into pieces that a model can follow.

An objective or a constraint's excess is written as a known part, which is a formula of the variables alone, plus a sum
of terms. Each term is the greatest of its pieces:

    width * depth + max(abs(stress)) - min(a, b)   is   width * depth + max(stress, -stress) + max(-a, -b)

A term is shaped like a formula's value in formulas/functions.py, but its last axis runs over the pieces.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from distevo.problem.constraint import Constraint
from distevo.problem.formulas.formula import Formula
from distevo.problem.formulas.functions import FUNCTIONS, OPERATORS
from distevo.problem.names import Names
from distevo.problem.outputs import Outputs
from distevo.problem.scope import Scope
from distevo.problem.space import Space
from distevo.support.arrays import Array

KINKS = ("abs", "min", "max")
MONOTONIC = ("negative", "*", "/", "**", "sqrt", "exp", "log", "log2", "log10", "degrees", "radians")
MOST_PARTS, MOST_TERMS, MOST_SUMS = 200, 60, 256  # beyond which a formula, a curve's sum or a sum of terms is one piece


class _Part(NamedTuple):
    """A `_Part` is a formula with its operands. One that has no kink in its outputs is not taken apart further."""

    formula: Formula
    operation: str = ""
    operands: tuple["_Part", ...] = ()


class Composition:
    """A `Composition` says how a goal's quantities, its objectives and then its constraints, are made of pieces."""

    def __init__(
        self, names: Names, objectives: Sequence[tuple[Formula | None, bool]], constraints: Sequence[Constraint]
    ) -> None:
        """Each of the `objectives` comes with whether it is maximised."""
        self.names, self._parts_left = names, 0
        self._known: list[list[tuple[int, Formula]]] = []  # each objective's addends, with their signs
        self._addends: list[list[tuple[int, _Part]] | None] = []
        self._units: dict[int, Formula] = {}  # the limits, against which excesses are measured
        for formula, maximize in objectives:
            self._parts_left = MOST_PARTS
            addends = list(self._addends_of(formula, -1 if maximize else 1)) if formula else []
            self._known.append([(sign, each) for sign, each in addends if not names.outputs_in(each)])
            unknown = [(sign, self._part(each)) for sign, each in addends if names.outputs_in(each)]
            self._addends.append(unknown if formula else None)
        for constraint in constraints:
            self._parts_left, sign = MOST_PARTS, -1 if constraint.relation in (">=", ">") else 1
            if constraint.is_limit_constant:
                self._units[len(self._addends)] = constraint.limit
            self._addends.append([(sign, self._part(constraint.quantity)), (-sign, self._part(constraint.limit))])

    def known_part(self, objective: int, space: Space) -> Callable[[Array], Array] | None:
        """Return the known part of an objective as a function of points, which is infinite where it has no value."""

        def known(points: Array) -> Array:
            scope, total = Scope(self.names, self.names.space.numbers(space.decode(points))), np.zeros(len(points))
            try:
                with np.errstate(all="ignore"):
                    for sign, formula in self._known[objective]:
                        total += sign * scope.values(formula).reshape(-1)
            except ValueError:
                return total + np.inf
            return np.where(np.isfinite(total), total, np.inf)

        return known if self.has_known_part(objective) else None

    def has_known_part(self, quantity: int) -> bool:
        known = self._known[quantity] if quantity < len(self._known) else []
        return not all(self.names.is_constant(formula) for _, formula in known)

    def terms(self, quantity: int, scope: Scope) -> list[Array] | None:
        """Return a quantity's terms at one result, each as a flat array, or None if the formulas do not give them."""
        if quantity >= len(self._addends) or (addends := self._addends[quantity]) is None:
            return None
        try:
            with np.errstate(all="ignore"):
                terms = [term for sign, part in addends for term in _terms(part, sign, scope)]
                if quantity in self._units:
                    unit = np.abs(_value(self._units[quantity], scope))
                    terms = [term / np.where(unit > 0, unit, 1) for term in terms]
                terms = [_merged(terms).ravel()] if any(term.ndim > 1 for term in terms) else terms
        except ValueError:
            return None
        return [np.fmax(term, -np.inf) for term in terms]  # a gap is never the greatest

    def _addends_of(self, formula: Formula, sign: int) -> Iterator[tuple[int, Formula]]:
        self._parts_left -= 1
        operation, operands = self.names.written_out(formula).split()
        if operation in ("+", "-") and operands and self._parts_left > 0:
            yield from self._addends_of(operands[0], sign)
            yield from self._addends_of(operands[1], sign if operation == "+" else -sign)
        else:
            yield sign, formula

    def _part(self, formula: Formula) -> _Part:
        self._parts_left -= 1
        names = self.names
        if not (has_a_kink(formula, names) and names.outputs_in(formula) and self._parts_left > 0):
            return _Part(formula)
        operation, operands = names.written_out(formula).split()
        is_followed = operation in (*KINKS, *MONOTONIC, "+", "-", "sum", "mean")
        return _Part(formula, operation, tuple(map(self._part, operands))) if is_followed else _Part(formula)


def has_a_kink(formula: Formula, names: Names) -> bool:
    """Return whether a formula, or a derived value in it, takes an absolute value, a least or a greatest."""
    used = (formula, *(names.derived[name] for name in names.needs(formula) if name in names.derived))
    return any(word in KINKS and arguments for each in used for word, arguments in each.essence)


class Pieces:
    """`Pieces` holds the terms of one result. They are worked out when a model first needs them."""

    def __init__(self, composition: Composition, vector: Array, outputs: Outputs) -> None:
        self._composition, self._result = composition, (vector, outputs)
        self._terms: dict[int, list[Array] | None] = {}

    def terms(self, quantity: int) -> list[Array] | None:
        if quantity not in self._terms:
            self._terms[quantity] = self._composition.terms(quantity, Scope.at(self._composition.names, *self._result))
        return self._terms[quantity]

    def is_plain(self, quantity: int) -> bool:
        """Return whether a model has nothing to gain from a quantity's pieces, since there is only one."""
        is_one = all(len(term) == 1 for term in self.terms(quantity) or ())
        return is_one and not self._composition.has_known_part(quantity)


def contenders(results: Sequence[Pieces | None], quantity: int, count: int) -> Array | None:
    """Return up to `count` pieces as columns, whose greatest in each row is that result's quantity less its known part.

    Those that decide the first results are preferred. Return None if the quantity is plain, or if the
    results differ in their pieces.
    """
    if not results[0] or results[0].is_plain(quantity):
        return None
    by_result = [terms for pieces in results if pieces and (terms := pieces.terms(quantity)) is not None]
    if len(by_result) < len(results) or len({tuple(map(len, terms)) for terms in by_result}) != 1:
        return None
    columns = np.zeros((len(results), 1))
    for term in zip(*by_result, strict=True):
        # Of a long curve, only the entries that are the greatest somewhere are looked at.
        entries = np.unique([each.argmax() for each in term]) if len(term[0]) > MOST_SUMS else slice(None)
        pieces = np.array([each[entries] for each in term])
        if not (pieces := pieces[:, np.isfinite(pieces).all(axis=0)]).size:
            return None
        columns = _nearest_the_top(_merged([columns, _nearest_the_top(pieces, count)], count**2), count)
    return columns


def _nearest_the_top(pieces: Array, count: int) -> Array:
    shortfalls = pieces.max(axis=1, keepdims=True) - pieces
    return pieces[:, np.lexsort((shortfalls.argmin(axis=0), shortfalls.min(axis=0)))[:count]]


def _terms(part: _Part, sign: int, scope: Scope) -> list[Array]:
    """Return the terms whose sum is a part's value times `sign`."""
    operation, operands = part.operation, part.operands
    if operation in ("+", "-"):
        return _terms(operands[0], sign, scope) + _terms(operands[1], sign if operation == "+" else -sign, scope)
    if operation == ("max" if sign > 0 else "min"):
        pieces = [_merged(_terms(operand, sign, scope)) for operand in operands]
        return [_joined(pieces) if operands[1:] else pieces[0].ravel()]
    if operation == "abs" and sign > 0:
        return [_joined([_merged(_terms(operands[0], each, scope)) for each in (1, -1)])]
    if (
        operation in ("sum", "mean")
        and len(rows := np.atleast_2d(_merged(_terms(operands[0], sign, scope)))) <= MOST_TERMS
    ):
        return list(rows / len(rows) if operation == "mean" else rows)
    kinked = [place for place, operand in enumerate(operands) if operand.operands]
    if operation in MONOTONIC and len(kinked) == 1:
        return _mapped(part, kinked[0], sign, scope)
    return [sign * _value(part.formula, scope)]


def _mapped(part: _Part, place: int, sign: int, scope: Scope) -> list[Array]:
    """Return the terms of a monotonic function of the operand at `place`, by applying it to that operand's pieces."""
    values = [_value(operand.formula, scope) for operand in part.operands]

    def function(operand: Array) -> Array:
        return sign * (OPERATORS | FUNCTIONS)[part.operation].apply(*values[:place], operand, *values[place + 1 :])

    value = function(values[place])
    inner_sign = -1 if (function(values[place] + 1e-6 * np.abs(values[place]) + 1e-12) < value).any() else 1
    terms = _terms(part.operands[place], inner_sign, scope)
    if part.operation in ("negative", "*") or (part.operation, place) == ("/", 0):
        return [function(inner_sign * term) for term in terms]
    pieces = function(inner_sign * _merged(terms))
    return [np.where(pieces <= value + 1e-12 * np.abs(value), pieces, np.nan)]  # a square turns below zero, for one


def _value(formula: Formula, scope: Scope) -> Array:
    return np.asarray(np.ma.filled(scope.values(formula), np.nan))


def _joined(terms: list[Array]) -> Array:
    """Return one term with the pieces of all."""
    curve = np.broadcast_shapes(*(term.shape[:-1] for term in terms))
    return np.concatenate([np.broadcast_to(term, (*curve, term.shape[-1])) for term in terms], axis=-1)


def _merged(terms: list[Array], most: int = MOST_SUMS) -> Array:
    """Return a sum of terms as one term, with a piece for each way to pick one from each."""

    def added(one: Array, other: Array) -> Array:
        one, other = sorted((one, other), key=lambda term: term.shape[-1])
        if one.shape[-1] * other.shape[-1] > most:
            one = np.fmax.reduce(one, axis=-1, keepdims=True)
        sums = one[..., None] + other[..., None, :]
        return sums.reshape(*sums.shape[:-2], -1)

    return reduce(added, terms)
