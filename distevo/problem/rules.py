"""Rules are constraints on the variables alone. They are free to check, so no point that breaks one is evaluated."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from distevo.problem.constraint import Constraint
from distevo.problem.equalities import Equality, ReducedSpace
from distevo.problem.goal import Goal
from distevo.problem.layout import Point
from distevo.problem.outputs import has_masked
from distevo.problem.scope import Scope
from distevo.problem.space import Space
from distevo.support.arrays import Array, Mask
from distevo.support.text import described

MOST_VARIABLES = 1000
LARGEST_EXCESS = 1e100  # and that of a rule that gives NaN


class Rules:
    """This checks many vectors at once against a problem's rules, and holds the space that is left to search.

    Excesses have a row for each vector, and a column for each number of each rule. A rule holds at <= 0.
    """

    def __init__(self, space: Space, goal: Goal, functions: Sequence[Callable[[Point], Any]] = ()) -> None:
        self._names, self.full_space, self.functions = goal.names, space, functions
        formulas = _with_implied_equalities(goal.rules)
        self._inequalities = [rule for rule in formulas if rule.relation != "=="]
        if (goal.rules or functions) and space.dimension > MOST_VARIABLES:
            raise ValueError(f"rules can be kept for {MOST_VARIABLES:,} variables at most, not {space.dimension:,}")
        self._equalities = [Equality(rule, goal.names) for rule in formulas if goal.names and rule.relation == "=="]
        # The space to search.
        self.space = ReducedSpace(space, *self.linear_system()) if self._equalities else space

    def __bool__(self) -> bool:
        return bool(self._inequalities or self._equalities or self.functions)

    def linear_system(self) -> tuple[Array, Array]:
        """Return the coefficients and the constants of all the equalities."""
        coefficients = [np.empty((0, len(self.full_space.names))), *(each.coefficients for each in self._equalities)]
        return np.vstack(coefficients), np.concatenate([[], *(each.constants for each in self._equalities)])

    def allow(self, vectors: Array) -> Mask:
        return np.asarray(self.violations(vectors) == 0)

    def allow_as_built(self, vectors: Array) -> Mask:
        """Mark the vectors that break no inequality. No scatter keeps to an equality.

        A rule that is a function may not work beyond the bounds, so it judges the nearest vector within them.
        """
        space = self.full_space
        has_bounds = (space.lowest < space.highest) & [getattr(each, "bounded", True) for each in space.variables]
        within = np.where(has_bounds, vectors.clip(space.lowest, space.highest), vectors)
        return np.asarray((_joined(self._excesses(vectors, within), len(vectors)) <= 0).all(axis=1))

    def violations(self, vectors: Array) -> Array:
        """Return each vector's sum of the excesses above zero."""
        numbers = self.full_space.numbers(vectors)
        blocks = [*self._excesses(vectors), *(equality.excesses(numbers) for equality in self._equalities)]
        return np.asarray(np.maximum(_joined(blocks, len(vectors)), 0).sum(axis=1))

    def inequalities(self, vectors: Array) -> Array:
        """Return the excesses that have a slope, for a search to follow."""
        overshoots = [self.space.overshoots(vectors)] if isinstance(self.space, ReducedSpace) else []
        return _joined(self._excesses(vectors) + overshoots, len(vectors))

    def broken_by(self, vector: Array) -> list[str]:
        return [rule for rule, is_broken in self.breaches(vector[None]) if is_broken[0]]

    def breaches(self, vectors: Array) -> list[tuple[str, Mask]]:
        """Return each rule in the user's words, with a mask of the vectors that break it."""
        texts = [*map(str, self._inequalities), *map(_function_name, self.functions)]
        texts += [str(equality.rule) for equality in self._equalities]
        numbers = self.full_space.numbers(vectors)
        blocks = [*self._excesses(vectors), *(equality.excesses(numbers) for equality in self._equalities)]
        return [(text, ~np.asarray((block <= 0).all(axis=1))) for text, block in zip(texts, blocks, strict=True)]

    def _excesses(self, vectors: Array, for_functions: Array | None = None) -> list[Array]:
        blocks = []
        if self._names and self._inequalities:
            scope = Scope(self._names, self.full_space.numbers(vectors))
            blocks = list(map(partial(self._formula_excesses, scope=scope, vectors=vectors), self._inequalities))
        vectors = vectors if for_functions is None else for_functions
        return blocks + [self._function_excesses(function, vectors) for function in self.functions]

    def _formula_excesses(self, rule: Constraint, scope: Scope, vectors: Array) -> Array:
        try:
            excesses = rule.excess(*rule.sides_at_many(scope)).T
        except ValueError:
            if len(vectors) <= 1:
                raise
            assert self._names  # Its curves may differ in length from point to point.
            sides = (rule.sides_at_many(Scope.at(self._names, vector)) for vector in vectors)
            excesses = np.array([[rule.excess(*pair).max()] for pair in sides])
        excesses = np.broadcast_to(excesses, (len(vectors), excesses.shape[1]))
        return np.where(rule.is_waived(scope)[:, None], -1.0, excesses) if self.full_space.branches else excesses

    def _function_excesses(self, function: Callable[[Point], Any], vectors: Array) -> Array:
        answers = [function(self.full_space.present(vector)) for vector in vectors]
        try:
            excesses = np.array(answers)
        except ValueError:
            raise ValueError(f"{_function_name(function)} must give equally many numbers at every point") from None
        if excesses.dtype.kind not in "iuf":  # True would be taken for 1, which is broken
            wanted = "numbers that hold at <= 0, such as x[0] - x[1] for x[0] <= x[1]"
            odd = next((answer for answer in answers if np.array(answer).dtype.kind not in "iuf"), answers)
            raise ValueError(f"{_function_name(function)} must give {wanted}, not {described(odd)}")
        excesses = excesses.reshape(len(vectors), excesses.size // max(1, len(vectors))).astype(float)
        excesses[list(map(has_masked, answers))] = np.nan
        return excesses


def _with_implied_equalities(rules: Sequence[Constraint]) -> list[Constraint]:
    """Turn a <= and a >= of the same two sides into equalities, since they leave no room to search in."""
    essences = {rule.essence for rule in rules}
    opposite = {"<=": ">=", ">=": "<="}
    return [
        replace(rule, relation="==")
        if rule.relation in opposite and replace(rule, relation=opposite[rule.relation]).essence in essences
        else rule
        for rule in rules
    ]


def _joined(blocks: list[Array], rows: int) -> Array:
    joined = np.hstack([np.empty((rows, 0)), *blocks])
    return np.asarray(np.maximum(np.fmin(joined, LARGEST_EXCESS), -LARGEST_EXCESS))


def _function_name(function: Callable[[Point], Any]) -> str:
    return f"the constraint function {getattr(function, '__name__', type(function).__name__)}"
