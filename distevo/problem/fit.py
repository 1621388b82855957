"""A least-squares fit's residuals."""

import math

import numpy as np

from distevo.problem.formulas.scope import Scope
from distevo.problem.formulas.squares import terms_of
from distevo.problem.goal import Goal
from distevo.problem.outputs import IMAGINARY, RESIDUALS, VALUE
from distevo.problem.trial import Trial, named_outputs, vector_of
from distevo.support.arrays import Array


class Fit:
    """A goal is a fit if its one objective rises with a sum of squares, or its `Outcome`s give residuals."""

    def __init__(self, goal: Goal) -> None:
        is_possible = not (goal.is_a_trade_off or goal.maximize)
        self._names = goal.names
        self._is_plain = is_possible and goal.objective_names == (VALUE,)
        self.terms = terms_of(goal.objective, goal.names) if is_possible and goal.names and goal.objective else []

    def residuals(self, trial: Trial) -> Array | None:
        """Return them without the gaps, or None if it is no fit or the trial lacks them, as one from a table does."""
        parts = self.parts(trial)
        return np.concatenate(parts) if parts else None

    def parts(self, trial: Trial) -> list[Array]:
        """Return the residuals of each term."""
        if trial.value is None or not (outputs := named_outputs(trial)):
            return []
        if self._names and self.terms:
            scope = Scope.at(self._names, vector_of(trial), outputs)
            try:
                return [term.residuals(scope) for term in self.terms]
            except ValueError:
                return []
        return [curve[~np.isnan(curve)] for curve in own_residuals(trial)] if self._is_plain else []


def own_residuals(trial: Trial) -> list[Array]:
    """Return those of its `Outcome` with their gaps, and then any imaginary parts.

    A dict of outputs may use their name for something else, so their squares must add up to its value.
    """
    outputs = named_outputs(trial) or {}
    parts = [part for name in (RESIDUALS, IMAGINARY) if isinstance(part := outputs.get(name), np.ndarray)]
    if trial.value is None or RESIDUALS not in outputs or not isinstance(squares := outputs.get(VALUE), float):
        return []
    with np.errstate(all="ignore"):
        return parts if math.isclose(sum(np.nansum(np.square(part)) for part in parts), squares) else []
