"""A formula is taken apart into smooth columns, which are modelled, and the rest, which is worked out exactly:

    max(stress) / 0.9 - strength    is    the greatest of a few entries of stress, over 0.9, less a variable

So a kink between two load cases, or between two places on a part, costs the model nothing.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import cached_property, reduce
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from distevo import tuning
from distevo.problem.formulas.formula import Formula
from distevo.problem.formulas.functions import FUNCTIONS, OPERATORS, is_elementwise
from distevo.problem.pieces import has_a_kink
from distevo.problem.scope import Scope
from distevo.support.arrays import Array
from distevo.surrogate.kriging import Kriging, Shape, likeliest_shape
from distevo.uncertainty.measurements import Measurements, TooFewResults

Values: TypeAlias = Mapping[Any, Any]  # of columns, and of statistics by their name and entry


class Lesson(NamedTuple):
    """A lesson is what has been learnt of a column. It serves later fits, until there are many more results."""

    results: int
    in_logarithms: bool  # of the inputs, in which a power law is flat
    shape: Shape


class Column:
    """A column is one number that evaluations give, with its model. That is fitted when it is first needed."""

    def __init__(self, measured: Measurements, formula: Formula, entry: int, lessons: dict[Hashable, Lesson]) -> None:
        self._measured, self._formula, self._entry, self._lessons = measured, formula, entry, lessons

    @cached_property
    def cases(self) -> frozenset[str | None]:
        return self._measured.cases_of(self._formula, self._entry)

    def predict(self, vectors: Array) -> Array:
        return self._fit[0].predict(self._features(vectors))

    def errors(self, vectors: Array) -> Array:
        return tuning.DOUBT * self._fit[0].errors(self._features(vectors))[0]

    def covariance(self, vectors: Array) -> tuple[Array, Array]:
        covariance, noise = self._fit[0].covariance(self._features(vectors))
        return tuning.DOUBT**2 * covariance, tuning.DOUBT**2 * noise

    def _features(self, vectors: Array) -> Array:
        return self._measured.inputs(vectors, self._fit[1])

    @cached_property
    def _fit(self) -> tuple[Kriging, bool]:
        inputs, y = self._measured.inputs, self._measured.of(self._formula)[:, self._entry]
        vectors, y, key = self._measured.vectors[~np.isnan(y)], y[~np.isnan(y)], (self._formula.essence, self._entry)
        if len(y) < tuning.FEWEST_MODELLED:
            raise TooFewResults(f"too few results have a finite {self._formula or 'value of a part of a formula'}")
        lesson = self._lessons.get(key)
        if not (lesson and len(y) <= tuning.RELEARNING * lesson.results and lesson.shape.warp.suits(y)):
            rows = np.linspace(0, len(y) - 1, min(len(y), tuning.MOST_LEARNT)).astype(int)
            order = np.concatenate([rows, np.delete(np.arange(len(y)), rows)])
            ways = (False, True) if inputs.has_logarithms else (False,)
            found = (Lesson(len(y), w, likeliest_shape(inputs(vectors[order], w), y[order], len(rows))) for w in ways)
            self._lessons[key] = lesson = max(found, key=lambda each: each.shape.evidence)
        return Kriging(inputs(vectors, lesson.in_logarithms), y, lesson.shape), lesson.in_logarithms


class Quantity(NamedTuple):
    """A quantity is one number of a formula. It follows from the variables, and the values of its columns."""

    columns: tuple[Column, ...]
    of: Callable[[Scope, Values], Array]


class Model:
    """A model predicts any formula of a run's outputs, at any inputs."""

    def __init__(self, measured: Measurements, lessons: dict[Hashable, Lesson] | None = None) -> None:
        """It reads the `lessons` of earlier models, and adds its own."""
        self.measured, self.names, self.variation = measured, measured.names, measured.variation
        self._lessons = {} if lessons is None else lessons
        self._columns: dict[Hashable, Column] = {}

    def scope(self, vectors: Array) -> Scope:
        return Scope(self.names, self.names.space.numbers(vectors))

    def entries(self, formula: Formula) -> list[Quantity]:
        """Return a quantity for each entry of a curve, or one for a number."""
        return [self.quantity(formula, entry) for entry in range(self.measured.length(formula) or 1)]

    def greatest(self, formula: Formula) -> Quantity:
        return self.quantity(formula.applying("max") if self.measured.length(formula) else formula)

    def quantity(self, formula: Formula, entry: int = 0) -> Quantity:
        names, formula = self.names, self.names.written_out(formula)
        operation, operands = formula.split()
        entry = entry if self.measured.length(formula) else 0
        if formula.only_name in names.statistics:
            return Quantity((), lambda _, values: values[formula.only_name, entry])
        if names.statistics_in(formula):
            return self._of_whole_operands(operation, operands, entry)
        if not names.outputs_in(formula):
            return Quantity((), lambda scope, _: np.atleast_2d(np.ma.filled(scope.values(formula), np.nan))[entry])
        if operation in ("min", "max") and len(operands) == 1 and self.measured.has_one_length(operands[0]):
            return self._extreme(operands[0], np.maximum if operation == "max" else np.minimum)
        has_known_part = names.variables_in(formula) or not all(map(names.outputs_in, operands))
        if is_elementwise(operation, len(operands)) and (has_known_part or has_a_kink(formula, names)):
            parts, function = [self.quantity(each, entry) for each in operands], (OPERATORS | FUNCTIONS)[operation]
            return combined(parts, lambda values: function.apply(*values))
        column = Column(self.measured, formula, entry, self._lessons)
        column = self._columns.setdefault((formula.essence, entry), column)
        return Quantity((column,), lambda _, values: values[column])

    def _extreme(self, curve: Formula, of_two: np.ufunc) -> Quantity:
        table = self.measured.of(curve) * (1 if of_two is np.maximum else -1)
        return combined(
            [self.quantity(curve, entry) for entry in _leaders(table, self.measured.distances)],
            lambda each: reduce(of_two, each),
        )

    def _of_whole_operands(self, operation: str, operands: list[Formula], entry: int) -> Quantity:
        """Apply any function to operands that hold statistics, such as mean(expected(drag))."""
        lengths = [None if each.is_omitted else self.measured.length(each) for each in operands]
        parts = [[] if each.is_omitted else self.entries(each) for each in operands]

        def applied(values: Sequence[Array]) -> Array:
            rows = iter(np.broadcast_arrays(*values))
            stacks = [np.array([next(rows) for _ in part]) for part in parts]
            arguments = (each if n else next(iter(each), None) for each, n in zip(stacks, lengths, strict=True))
            return np.asarray(np.atleast_2d((OPERATORS | FUNCTIONS)[operation].apply(*arguments))[entry])

        return combined([each for part in parts for each in part], applied)


def combined(parts: Sequence[Quantity], function: Callable[[Sequence[Array]], Array]) -> Quantity:
    """Return the quantity that is a function of these."""
    columns = tuple({column: None for part in parts for column in part.columns})
    return Quantity(columns, lambda scope, values: function([part.of(scope, values) for part in parts]))


def _leaders(table: Array, distances: Array) -> Iterator[int]:
    """Yield the entries that may be a curve's greatest, given a row for each result and its distance from the design.

    Of a long curve, those are near the top in some result, and far results count for less. One is left out if
    another rises and falls with it, and is always as great.
    """
    if table.shape[1] <= tuning.MOST_LEADERS:
        yield from np.flatnonzero(np.isfinite(table).any(axis=0)).tolist()
        return
    tops, bottoms = np.fmax.reduce(table, axis=1, keepdims=True), np.fmin.reduce(table, axis=1, keepdims=True)
    allowances = tuning.LENIENCE * distances[:, None]
    shortfalls = np.nan_to_num((tops - table) / (tops - bottoms + 1e-300), nan=np.inf)
    handicaps, kept = (shortfalls + allowances).min(axis=0), list[int]()
    for entry in handicaps.argsort(kind="stable")[
        : (handicaps <= handicaps.min() + tuning.LEADING_SHARE).sum()
    ].tolist():
        own, others = table[:, [entry]], table[:, kept]
        leads = (own - others) / (np.maximum(np.abs(own), np.abs(others)) + 1e-300)
        is_unlike = np.fmax.reduce(leads) - np.fmin.reduce(leads) > tuning.UNLIKE_ENTRIES
        if len(kept) < tuning.MOST_LEADERS and (is_unlike | (leads > tuning.SAME_ENTRY + allowances).any(axis=0)).all():
            kept.append(entry)
            yield entry
