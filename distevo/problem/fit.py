"""A least-squares fit's residuals, and whether a trial has them all."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from distevo.problem.formulas.scope import Scope
from distevo.problem.formulas.squares import terms_of
from distevo.problem.goal import Goal
from distevo.problem.outputs import RESIDUALS, VALUE
from distevo.problem.trial import State, Trial, named_outputs, vector_of
from distevo.support.arrays import Array, Mask

# The least share of the most residuals that any trial has. An adaptive grid may vary their number, which a mean bears.
LEAST_OF_A_SUM, LEAST_OF_A_MEAN = 0.9, 0.25
WITNESSES = 3  # trials that must have been seen before any is trusted to be whole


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
        return [curve[~np.isnan(curve)] for curve in _own_residuals(trial)] if self._is_plain else []


class Completeness:
    """Fewer residuals make a smaller sum, so a solver that stops early would win. This fails its trial instead.

    Only other trials can tell what is missing: NaN is a gap in the data if none has a number there. So a trial that
    was taken for whole may be failed later.
    """

    def __init__(self, goal: Goal) -> None:
        self._fit = Fit(goal)
        self._gappy = goal.names.outputs_with_gaps if goal.names else frozenset()
        self._shares = [LEAST_OF_A_MEAN if term.is_mean else LEAST_OF_A_SUM for term in self._fit.terms]
        self._longest = [0] * (len(self._shares) or 1)
        self._filled: dict[str, Mask] = {}  # by output, the places at which any trial has had a number
        self._seen = 0

    @property
    def is_settled(self) -> bool:
        return not 0 < self._seen < WITNESSES

    def review(self, fresh: Iterable[Trial], trials: Sequence[Trial]) -> list[Trial]:
        """Learn from the fresh trials. Fail any trial that is now seen to be incomplete, and return those."""
        lengths = {trial: found for trial in fresh if named_outputs(trial) and (found := self._lengths(trial))}
        if [trial for trial, found in lengths.items() if self._learn(trial, found)]:
            lengths = {trial: found for trial in trials if (found := lengths.get(trial) or self._lengths(trial))}
        faults = {trial: fault for trial, found in lengths.items() if (fault := self._fault(trial, found))}
        for trial, fault in faults.items():
            trial.state, trial.value, trial.error = State.FAILED, None, fault
        return list(faults)

    def gaps(self, trial: Trial) -> str | None:
        """Return a sentence on the gaps that a trial's value leaves out, if it has any."""
        for name, curve in self._curves(trial).items():
            if count := np.isnan(curve).sum():
                return f"The fit leaves out {count:,} of the {len(curve):,} points of {name}, as gaps in the data."
        return None

    def _lengths(self, trial: Trial) -> list[int]:
        parts = self._fit.parts(trial) if self._fit.terms else _own_residuals(trial)
        return [int(np.count_nonzero(~np.isnan(part))) for part in parts]

    def _curves(self, trial: Trial) -> dict[str, Array]:
        outputs = named_outputs(trial) or {}
        if not self._fit.terms:
            return dict(zip([RESIDUALS], _own_residuals(trial), strict=False))
        return {name: curve for name, curve in outputs.items() if name in self._gappy and not isinstance(curve, float)}

    def _learn(self, trial: Trial, lengths: list[int]) -> bool:
        """Return whether it has something that no earlier trial had."""
        self._seen += 1
        longest = list(map(max, lengths, self._longest))
        is_news, self._longest = longest != self._longest, longest
        for name, curve in self._curves(trial).items():
            filled = self._filled.get(name, np.zeros(0, dtype=bool))
            self._filled[name] = filled = np.append(filled, np.zeros(max(0, len(curve) - len(filled)), dtype=bool))
            is_number = ~np.isnan(curve)
            is_news |= bool((is_number & ~filled[: len(curve)]).any())
            filled[: len(curve)] |= is_number
        return is_news

    def _fault(self, trial: Trial, lengths: list[int]) -> str | None:
        for name, curve in self._curves(trial).items():
            if len(holes := np.flatnonzero(np.isnan(curve) & self._filled[name][: len(curve)])):
                return f"{name}[{holes[0]}] is nan, where another trial has a number, so it is no gap in the data"
        for length, longest, share in zip(lengths, self._longest, self._shares or [LEAST_OF_A_SUM], strict=True):
            if length < share * longest:
                return (
                    f"it has too few residuals, as if the solver stopped early\nIt has {length:,}, where another trial "
                    f"has {longest:,}. If their number is meant to vary, minimise their sum as a plain output."
                )
        return None


def _own_residuals(trial: Trial) -> list[Array]:
    """Return those of its `Outcome`, if it has any. A dict of outputs may use their name for something else."""
    outputs = named_outputs(trial) or {}
    residuals, squares = outputs.get(RESIDUALS), outputs.get(VALUE)
    if trial.value is None or not (isinstance(residuals, np.ndarray) and isinstance(squares, float)):
        return []
    with np.errstate(all="ignore"):
        return [residuals] if math.isclose(np.nansum(np.square(residuals)), squares) else []
