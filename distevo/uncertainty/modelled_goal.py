"""A goal with statistics judges designs by a model, since no one evaluation can tell it their value."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.special import ndtri

from distevo import tuning
from distevo.problem.constraint import Constraint
from distevo.problem.goal import Goal
from distevo.problem.outputs import VALUE
from distevo.problem.scope import Scope
from distevo.support.arrays import Array
from distevo.uncertainty.estimators import Chance, Deviation, Estimator, Figure, Mean, Nominal, Quantile
from distevo.uncertainty.measurements import name_formula
from distevo.uncertainty.model import Column, Model, Quantity, Values, combined

UNSHOWN = "unshown"  # the key under which the rows find the estimators' own values, and not as formulas see them

Figures: TypeAlias = dict[Hashable, Figure]  # of one design, by the keys of the estimators


class Verdict(NamedTuple):
    """A verdict has the losses and then the excesses of one design. `doubts` has each estimator's errors in them."""

    values: Array
    doubts: dict[Hashable, Array]

    @property
    def errors(self) -> Array:
        return np.asarray(np.linalg.norm([0 * self.values, *self.doubts.values()], axis=0))


class ModelledGoal:
    """A modelled goal has an estimator for each entry of each statistic, and for each column of the nominal design.

    Its rows are the objectives, as losses, and then the excesses. A limit on a short curve has one for each entry.
    """

    def __init__(self, goal: Goal, model: Model) -> None:
        self.model, self.objectives = model, len(goal.objectives)
        self._rows = [
            _scaled(model.quantity(formula or name_formula(VALUE)), -1 if maximize else 1)
            for formula, maximize in goal.objectives
        ]
        limits = [each for constraint in goal.constraints for each in self._excesses(constraint)]
        limits += [(model.quantity(each), np.inf) for each in model.measured.own_limits]
        self._rows += [row for row, _ in limits]
        # The most that may count as each row's range. Far from a limit, its excess can be vast.
        self.widest = np.array([np.inf] * self.objectives + [widest for _, widest in limits])
        self.estimators: dict[Hashable, Estimator] = {
            (name, entry): each for name in goal.statistics for entry, each in enumerate(estimators_of(model, name))
        }
        self.estimators |= {column: Nominal(model, _only(column)) for row in self._rows for column in row.columns}

    def rows(self, designs: Array, values: Values) -> Array:
        """Return a column for each design, given the values of the estimators. What has no value is very bad."""
        shown: dict[Hashable, Any] = {key: self.estimators[key].shown(value) for key, value in values.items()}
        shown[UNSHOWN] = values
        scope = self.model.scope(designs)
        rows = np.array([np.broadcast_to(row.of(scope, shown), len(designs)) for row in self._rows])
        return np.where(np.isfinite(rows), rows, 1e100)

    def screened(self, designs: Array, near: Array | None, shifts: Mapping[Column, Array] | None = None) -> Array:
        """Return rough rows for many designs, from a few draws. Those are most exact close to `near`."""
        draws = {key: each.draws(near, tuning.SCREENING_DRAWS) for key, each in self.estimators.items()}
        return self.rows(designs, {key: e.values(designs, draws[key], shifts) for key, e in self.estimators.items()})

    def figures(self, design: Array, draws: int = tuning.FINE_DRAWS) -> Figures:
        return {key: each.figure(design, draws) for key, each in self.estimators.items()}

    def verdict(self, design: Array, figures: Figures) -> Verdict:
        steps = np.hstack([np.zeros((len(figures), 1)), np.eye(len(figures)), -np.eye(len(figures))])
        values = {key: each.value + each.error * row for (key, each), row in zip(figures.items(), steps, strict=True)}
        rows = self.rows(np.tile(design, (steps.shape[1], 1)), values).T
        above, below = np.split(rows[1:], 2)
        return Verdict(rows[0], dict(zip(figures, np.abs(above - below) / 2, strict=True)))

    def _excesses(self, constraint: Constraint) -> Iterator[tuple[Quantity, float]]:
        model, names, sides = self.model, self.model.names, (constraint.quantity, constraint.limit)
        statistics = [names.statistics[name] for side in sides for name in names.statistics_in(side)]
        length = max(model.measured.length(side) or 1 for side in sides)
        if not statistics and length > tuning.MOST_LEADERS:
            yield model.greatest(constraint.margin), np.inf
            return
        is_of_chances = {each.function for each in statistics} == {"prob"}
        for entry in range(length):
            quantity, limit = (model.quantity(side, entry) for side in sides)
            bound = limit.of(model.scope(model.measured.vectors[:1]), {})[0] if constraint.is_limit_constant else 0
            is_chance, widest = is_of_chances and 0 < bound < 1, tuning.WIDEST_EXCESS if bound else np.inf
            key = names.written_out(constraint.quantity).only_name, entry if model.measured.length(sides[0]) else 0
            if is_chance:
                quantity, limit = _score(key) if key[0] else _as_score(quantity), _as_score(limit)
                widest = tuning.WIDEST_SCORE / (abs(ndtri(bound)) or 1)  # since an excess is relative to its limit
            yield combined([quantity, limit], lambda sides: constraint.excess(*sides)), widest


def estimators_of(model: Model, name: str) -> list[Estimator]:
    """Return an estimator for each entry of a statistic."""
    function, formula, level = model.names.statistics[name]
    if level:
        share = Scope.at(model.names, model.names.space.lowest).number(level)
        return [Quantile(model, quantity, share) for quantity in model.entries(formula)]
    kind: Callable[[Model, Quantity], Estimator] = {"expected": Mean, "stdev": Deviation}.get(function, Chance)
    return [kind(model, quantity) for quantity in model.entries(formula)]


def _score(key: Hashable) -> Quantity:
    """Return the normal score of one chance, which still has its slope where the chance is all but 0 or 1."""
    return Quantity((), lambda _, values: values[UNSHOWN][key])


def _as_score(chance: Quantity) -> Quantity:
    return combined([chance], lambda values: ndtri(values[0].clip(1e-15, 1 - 1e-15)))


def _scaled(quantity: Quantity, factor: int) -> Quantity:
    return combined([quantity], lambda values: factor * values[0])


def _only(column: Column) -> Quantity:
    return Quantity((column,), lambda _, values: values[column])
