"""Readings are what the models see of an evaluation: as many numbers for every part, from which a score follows.

They are its outputs, if those always have the same few numbers. Where a curve is long, or grows with the mesh or the
iterations, they are what the goal would make of that evaluation alone.

Arrays have a row for each design and a column for each reading. A design's `quantities` are its losses, and then the
excesses of its constraints.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from distevo import tuning
from distevo.problem.goal import Goal, Score
from distevo.problem.joining import joined, outputs_of
from distevo.problem.judging import judged
from distevo.problem.outputs import RESIDUALS, VALUE, Outputs
from distevo.problem.response import Response
from distevo.problem.scope import Scope
from distevo.support.arrays import Array


class Irregular(Exception):
    """An evaluation's outputs have other shapes than the earlier ones."""


class Readings(ABC):
    """`Readings` translates between responses, readings and the goal's quantities."""

    def __init__(self, goal: Goal) -> None:
        self._goal, self._cases = goal, [part.case for part in goal.conditions.true_parts]
        self._own_constraints: int | None = None  # that an `Outcome` gives. They are the last readings

    def of(self, vector: Array, case: str | None, response: Response) -> Array | None:
        """Return the readings of a successful evaluation, or None if it has no finite ones."""
        if self._own_constraints is None:
            self._own_constraints = len(response.constraints)
        if (found := self._read(vector, case, response)) is None or len(response.constraints) != self._own_constraints:
            return None
        readings = np.append(found, response.constraints)
        return readings if (np.abs(readings) < tuning.LARGEST_READING).all() else None

    def quantities(self, vectors: Array, by_case: Sequence[Array]) -> Array:
        """Return the quantities of designs, given the readings of each case. They are NaN where a formula fails."""
        own = [readings[:, readings.shape[1] - (self._own_constraints or 0) :] for readings in by_case]
        found = self._judged(vectors, by_case)
        found[:, : len(self._goal.signs)] *= self._goal.signs
        return np.hstack([found, *own])

    def outputs(self, by_case: Sequence[Array]) -> list[Outputs | None]:
        """Return the outputs of each design, as far as the readings hold them."""
        return [None] * len(by_case[0])

    def calibrate(self, by_case: Sequence[Array], scores: Sequence[Score]) -> None:  # noqa: B027 (exact ones need not)
        """Learn from the readings of complete designs, whose scores these are."""

    @abstractmethod
    def _read(self, vector: Array, case: str | None, response: Response) -> Array | None: ...

    @abstractmethod
    def _judged(self, vectors: Array, by_case: Sequence[Array]) -> Array:
        """Return the goal's values, and then the excesses of its constraints."""


class OutputReadings(Readings):
    """These readings are the outputs that the goal needs, so its own formulas judge a prediction."""

    def __init__(self, goal: Goal) -> None:
        super().__init__(goal)
        self._needed = {case: goal.needed_in(case) for case in self._cases}
        self._names, self._mentioned = sorted(set().union(*self._needed.values())), goal.needed_outputs
        self._shapes: dict[str, tuple[int, ...]] = {}

    def outputs(self, by_case: Sequence[Array]) -> list[Outputs | None]:
        columns = {name: np.ascontiguousarray(values.T) for name, values in self._columns(by_case).items()}
        return [{name: values[row] for name, values in columns.items()} for row in range(len(by_case[0]))]

    def _read(self, vector: Array, case: str | None, response: Response) -> Array:
        outputs = outputs_of(response)
        if not self._shapes:
            extra = [RESIDUALS] * (RESIDUALS in outputs and not self._goal.objective)  # for the steps of a fit
            self._shapes = {name: np.shape(outputs.get(name, 0.0)) for name in self._names + extra}
        values = []
        for name, shape in self._shapes.items():
            values.append(outputs.get(name, np.full(shape, np.nan if name in self._needed[case] else 0.0)))
        if [*map(np.shape, values)] != [*self._shapes.values()] or len(self._cases) * sum(
            map(np.size, values)
        ) > tuning.MOST_READINGS:
            raise Irregular
        return np.hstack([*values, []])

    def _judged(self, vectors: Array, by_case: Sequence[Array]) -> Array:
        goal, columns = self._goal, self._columns(by_case)
        found = np.full((len(goal.objectives) + len(goal.constraints), len(vectors)), np.nan)
        scope = goal.names and Scope(goal.names, goal.names.space.numbers(vectors), columns)
        try:
            for row, (formula, _) in enumerate(goal.objectives):
                found[row] = (scope.values(formula) if scope and formula else columns[VALUE]).reshape(-1)
            for row, constraint in enumerate(goal.constraints, start=len(goal.objectives)):
                assert scope
                found[row] = constraint.excess(*constraint.sides_at_many(scope)).max(axis=0)
        except ValueError:
            found[:] = np.nan
        return found.T

    def _columns(self, by_case: Sequence[Array]) -> dict[str, Array]:
        """Return the outputs as a `Scope` takes them."""
        columns, start = {}, 0
        for name, shape in self._shapes.items():
            stop = start + int(np.prod(shape))
            each = [readings[:, start:stop].T if shape else readings[:, start] for readings in by_case]
            columns[name], start = each[0] if self._cases == [None] else np.vstack(each), stop
            own = ((f"{case}.{name}", values) for case, values in zip(self._cases, each, strict=True))
            columns |= {key: values for key, values in own if key in self._mentioned}
        return columns


class GoalReadings(Readings):
    """These readings are the goal's values and excesses, as if every case had given what this one did.

    The complete designs show how each quantity follows from its cases: as their worst, their mean, or one of them.
    """

    def __init__(self, goal: Goal) -> None:
        super().__init__(goal)
        self._count = len(goal.objectives) + len(goal.constraints)
        self._ways = np.zeros(self._count, dtype=int)

    def calibrate(self, by_case: Sequence[Array], scores: Sequence[Score]) -> None:
        truth = np.array([(*score.values, *score.constraints)[: self._count] for score in scores])
        truth *= np.append(self._goal.signs, np.ones(len(self._goal.constraints)))
        self._ways = np.abs(self._combinations(by_case) - truth).sum(axis=1).argmin(axis=0)

    def _read(self, vector: Array, case: str | None, response: Response) -> Array | None:
        verdict = judged(self._goal, vector.tobytes(), joined(dict.fromkeys(self._cases, response)))
        return np.array([*verdict.values, *verdict.constraints][: self._count]) if verdict.values else None

    def _judged(self, vectors: Array, by_case: Sequence[Array]) -> Array:
        return np.asarray(np.take_along_axis(self._combinations(by_case), self._ways[None, None], axis=0)[0])

    def _combinations(self, by_case: Sequence[Array]) -> Array:
        each = np.array([readings[:, : self._count] for readings in by_case])
        return np.array([each.max(axis=0), each.min(axis=0), each.mean(axis=0), np.sqrt((each**2).mean(axis=0)), *each])
