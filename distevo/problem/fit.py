"""This finds the residuals of a least-squares fit, and checks that a trial has them all.

Fewer residuals make a smaller sum, so a solver that stops early would win if nobody checked.
"""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from distevo.problem.goal import Goal
from distevo.problem.outputs import IMAGINARY, RESIDUALS, VALUE
from distevo.problem.response import State
from distevo.problem.scope import Scope
from distevo.problem.squares import terms_of
from distevo.problem.trial import Trial, named_outputs, vector_of, verdict_of, with_verdict
from distevo.support.arrays import Array, Mask

# An adaptive grid may vary the number of residuals, which a mean bears better than a sum.
SHARE_OF_LONGEST, SHARE_OF_LONGEST_IN_A_MEAN, SHARE_OF_USUAL = 0.5, 0.25, 0.9
WITNESSES = 3  # trials that must have been seen before any is trusted to be whole
LEAST_PENALTY = 10  # residuals that are all one number of this size say that there was no result


class Fit:
    """A goal is a fit if its one objective rises with a sum of squares, or its `Outcome`s give residuals."""

    def __init__(self, goal: Goal) -> None:
        is_possible = not (goal.is_a_trade_off or goal.maximize or goal.statistics)
        self._names = goal.names
        self._is_plain = is_possible and goal.objective_names == (VALUE,)
        self.terms = terms_of(goal.objective, goal.names) if is_possible and goal.names and goal.objective else []

    def residuals(self, trial: Trial) -> Array | None:
        """Return a trial's residuals without gaps, or None if this is no fit or it has none, as a table's row has."""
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
    """Return the residuals of a trial's `Outcome` with their gaps, and then any imaginary parts.

    A dict of outputs may use their name for something else, so their squares must add up to its value.
    """
    outputs = named_outputs(trial) or {}
    parts = [part for name in (RESIDUALS, IMAGINARY) if isinstance(part := outputs.get(name), np.ndarray)]
    if trial.value is None or RESIDUALS not in outputs or not isinstance(squares := outputs.get(VALUE), float):
        return []
    with np.errstate(all="ignore"):
        return parts if math.isclose(sum(np.nansum(np.square(part)) for part in parts), squares) else []


class Completeness:
    """This check fails the trials of a fit that lack residuals.

    Only other trials can show what one lacks, so a trial that was taken for complete may be failed later.
    """

    def __init__(self, goal: Goal) -> None:
        self._fit = Fit(goal)
        self._gappy = goal.names.outputs_with_gaps if goal.names else frozenset()
        self._terms = [_Lengths(term.is_mean) for term in self._fit.terms] or [_Lengths(is_mean=False)]
        self._filled: dict[str, Mask] = {}  # by output, the places at which any trial has had a number

    @property
    def is_settled(self) -> bool:
        return not 0 < self._terms[0].counts.total() < WITNESSES

    def review(self, fresh: Sequence[Trial], trials: Sequence[Trial]) -> dict[int, Trial]:
        """Learn from the fresh trials. Return, by number and as failed, all that are now seen to be incomplete."""
        if not any(map(named_outputs, fresh)):
            return {}
        lengths = {trial: found for trial in fresh if named_outputs(trial) and (found := self._lengths(trial))}
        if [trial for trial, found in lengths.items() if self._learn(trial, found)]:
            lengths = {
                trial: found for trial in trials if trial not in lengths and (found := self._lengths(trial))
            } | lengths
        return {
            trial.number: with_verdict(trial, verdict_of(trial)._replace(state=State.FAILED, values=(), error=fault))
            for trial, found in lengths.items()
            if (fault := self._fault(trial, found))
        }

    def reservation(self, trial: Trial) -> str | None:
        """Return a sentence on the residuals that a trial's value leaves out, if any are known of."""
        for name, curve in self._curves(trial).items():
            if count := np.isnan(curve).sum():
                return f"The fit leaves out {count:,} of the {len(curve):,} points of {name}, as gaps in the data."
        if any(len(term.counts) > 1 and not term.is_mean for term in self._terms):
            return "The fit's trials have different numbers of residuals, and those with fewer are favoured."
        return None

    def _lengths(self, trial: Trial) -> list[int]:
        """Return the number of residuals in each term. A penalty has none, and so sets no standard."""
        parts = self._fit.parts(trial) if self._fit.terms else own_residuals(trial)[:1]
        if all(len(part) > 1 and abs(part[0]) >= LEAST_PENALTY and (part == part[0]).all() for part in parts):
            return []
        return [int(np.count_nonzero(~np.isnan(part))) for part in parts]

    def _curves(self, trial: Trial) -> dict[str, Array]:
        """Return the outputs in which NaN may be a gap."""
        if not self._fit.terms:
            return {RESIDUALS: parts[0]} if (parts := own_residuals(trial)) else {}
        outputs = named_outputs(trial) or {}
        return {name: curve for name, curve in outputs.items() if name in self._gappy and not isinstance(curve, float)}

    def _learn(self, trial: Trial, lengths: list[int]) -> bool:
        """Take account of a trial, and return whether it raises the standard that the others must meet."""
        rises = [term.learn(length) for term, length in zip(self._terms, lengths, strict=True)]
        for name, curve in self._curves(trial).items():
            filled = self._filled.get(name, np.zeros(0, dtype=bool))
            self._filled[name] = filled = np.append(filled, np.zeros(max(0, len(curve) - len(filled)), dtype=bool))
            is_number = ~np.isnan(curve)
            rises.append(bool((is_number & ~filled[: len(curve)]).any()))
            filled[: len(curve)] |= is_number
        return any(rises)

    def _fault(self, trial: Trial, lengths: list[int]) -> str | None:
        for name, curve in self._curves(trial).items():
            is_missing = np.isnan(curve)
            if len(holes := np.flatnonzero(is_missing & self._filled[name][: len(curve)])):
                return f"{name}[{holes[0]}] is nan, where another trial has a number, so it is no gap in the data"
            if len(curve) and is_missing[(len(curve) - 1) // 2 :].all():
                return f"more than the last half of {name} is nan, as if the solver stopped early"
        for term, length in zip(self._terms, lengths, strict=True):
            if length < term.least:
                return (
                    f"it has too few residuals, as if the solver stopped early\nIt has {length:,}, where another trial "
                    f"has {max(term.counts):,}. If their number is meant to vary, minimise their sum as a plain output."
                )
        return None


class _Lengths:
    """This counts the numbers of residuals that one term has had, and keeps the least that it should have."""

    def __init__(self, is_mean: bool) -> None:
        self.is_mean, self.least = is_mean, 0.0
        self.counts: Counter[int] = Counter()

    def learn(self, length: int) -> bool:
        """Count a length, and return whether it raises the least. It is usual if a third of the trials have it."""
        self.counts[length] += 1
        is_usual = self.counts[length] >= max(WITNESSES, self.counts.total() / 3)
        share = SHARE_OF_LONGEST_IN_A_MEAN if self.is_mean else SHARE_OF_USUAL if is_usual else SHARE_OF_LONGEST
        former, self.least = self.least, max(self.least, share * length)
        return self.least > former
