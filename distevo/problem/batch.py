"""Formulas are worked out here for many trials at once, for runs and tables too large to take one by one."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import TypeAlias

import numpy as np

from distevo.problem.constraint import Constraint
from distevo.problem.formulas.formula import Formula
from distevo.problem.names import Names
from distevo.problem.outputs import Outputs
from distevo.problem.scope import Scope
from distevo.support.arrays import Array, Indices

MOST_NUMBERS = 1_000_000  # in one value: the longest curve, times the trials that are worked out together

Shapes: TypeAlias = tuple[int | None, ...]  # of each output: a curve's length, 0 for a number, None if it is missing


class Batch:
    """A batch works out formulas for many trials. Each has a column, which is NaN where there is no finite answer."""

    def __init__(self, names: Names, vectors: Array, outputs: Sequence[Outputs]) -> None:
        self._names, self._numbers, self._outputs = names, names.space.numbers(vectors), outputs
        self._longest_given = max([len(names.space.names), *map(np.size, names.data.values())])

    def numbers(self, formula: Formula) -> Array:
        def one_number(scope: Scope) -> Array:
            values = np.atleast_2d(scope.values(formula))
            return values if len(values) == 1 else np.array([np.nan])

        return np.asarray(self._worked_out(one_number, [formula], height=1)[0])

    def sides(self, constraint: Constraint) -> Array:
        """Return a row of quantities and a row of limits. For curves, they are taken where the margin is least."""

        def closest(scope: Scope) -> Array:
            sides = np.array(constraint.sides_at_many(scope))
            worst = constraint.excess(*sides).argmax(axis=0)
            return np.where(np.isfinite(sides).all(axis=(0, 1)), sides[:, worst, np.arange(len(worst))], np.nan)

        return self._worked_out(closest, [constraint.quantity, constraint.limit], height=2)

    def _worked_out(self, work: Callable[[Scope], Array], formulas: list[Formula], height: int) -> Array:
        results = np.full((height, len(self._outputs)), np.nan)
        needed = sorted({name for formula in formulas for name in (formula.text, *self._names.needs(formula))})
        for rows, present in self._alike(needed):
            try:
                results[:, rows] = work(self._scope(rows, present))
            except ValueError:  # perhaps at one point only, as where an index is a variable
                for row in rows[:, None]:
                    with suppress(ValueError):
                        results[:, row] = work(self._scope(row, present))
        return np.where(np.isfinite(results), results, np.nan)

    def _alike(self, needed: list[str]) -> Iterator[tuple[Indices, list[str]]]:
        """Yield groups of trials whose outputs can be stacked, each with the needed outputs that it has."""
        groups: dict[Shapes, list[int]] = {}
        columns = ([_length(outputs.get(name)) for outputs in self._outputs] for name in needed)
        for row, shapes in enumerate(zip(*columns, strict=True)):
            groups.setdefault(shapes, []).append(row)
        for shapes, rows in groups.items():
            present = [name for name, length in zip(needed, shapes, strict=True) if length is not None]
            size = max(1, MOST_NUMBERS // max(self._longest_given, *(length or 0 for length in shapes)))
            for start in range(0, len(rows), size):
                yield np.array(rows[start : start + size]), present

    def _scope(self, rows: Indices, present: list[str]) -> Scope:
        chosen = [self._outputs[row] for row in rows.tolist()]
        stacked = {name: np.array([outputs[name] for outputs in chosen]).T for name in present}
        return Scope(self._names, self._numbers[rows], stacked)


def _length(value: float | Array | None) -> int | None:
    return None if value is None else 0 if isinstance(value, float) else len(value) or -1
