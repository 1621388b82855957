"""What a run says of its fit: the curves at the best trial, and how well the data pin down each variable."""

from functools import cached_property
from typing import Self

import numpy as np

from distevo import tuning
from distevo.problem.fit import Fit
from distevo.problem.trial import Trial, vector_of, vectors_of
from distevo.report.fitted_curves import FittedCurve, fitted_curves
from distevo.report.summary import Summary
from distevo.support.arrays import Array
from distevo.support.text import shortened
from distevo.surrogate.standard_errors import standard_errors, telling_rows

NAMES_SHOWN = 10


class FitAnalysis:
    """This analyses a least-squares fit at its best trial: the curves, and each variable's standard error."""

    def __init__(self, summary: Summary, fit: Fit, best: Trial, residuals: Array) -> None:
        self._record, self._space = summary.record, summary.record.space
        self._fit, self._best, self._residuals = fit, best, residuals
        self._axes = np.flatnonzero(~self._space.discrete)
        self._centre = self._space.encode(vector_of(best))

    @classmethod
    def of(cls, summary: Summary) -> Self | None:
        fit, best = Fit(summary.record.goal), summary.best
        residuals = fit.residuals(best) if best else None
        return cls(summary, fit, best, residuals) if best and residuals is not None else None

    @cached_property
    def curves(self) -> list[FittedCurve]:
        differing = (trial for trial in self._record.trials if trial.value != self._best.value)
        other = next((trial for trial in differing if self._changes(trial) is not None), None)
        return fitted_curves(self._fit, self._record.goal.names, self._best, other) if other else []

    @cached_property
    def errors(self) -> Array | None:
        """Return each real variable's standard error in the cube, or None if the trials cannot tell."""
        space = self._space
        if not 0 < len(self._axes) <= tuning.MOST_FITTED_VARIABLES:
            return None
        trials = [trial for trial in self._record.trials if trial.value is not None and not trial.outside]
        steps = space.encode(vectors_of(trials, space)) - self._centre
        alike = np.flatnonzero(~steps[:, space.discrete].any(axis=1))
        steps = steps[:, self._axes]
        changes = {row: self._changes(trials[row]) for row in alike[telling_rows(steps[alike])].tolist()}
        known = {row: change for row, change in changes.items() if change is not None}
        return standard_errors(self._residuals, steps[list(known)], np.array(list(known.values())))

    def rows(self) -> list[tuple[str, str, str]]:
        """Return the name, the value and the standard error of each real variable, as text."""
        space, rows = self._space, []
        for axis, error in zip(self._axes, self.errors, strict=True) if self.errors is not None else ():
            index, ends = space.free[axis], np.tile(self._centre, (2, 1))
            ends[:, axis] = (self._centre[axis] + np.array([-error, error])).clip(-1, 1)
            own_error = np.ptp(space.decode(ends)[:, index] / 2) / np.ptp(ends[:, axis] / 2) * error
            verdict = "not pinned down" if error > tuning.LOOSE_ERROR else f"{own_error:.2g}"
            rows.append((shortened(space.names[index], 80), f"{vector_of(self._best)[index]:.6g}", verdict))
        return rows

    def verdict(self) -> str:
        if self.errors is None:
            return "The trials near the best point are too few or too rough to tell which variables the data pin down."
        loose = [name for (name, *_), error in zip(self.rows(), self.errors, strict=True) if error > tuning.LOOSE_ERROR]
        if not loose:
            return "The data pin down every variable to within a tenth of its range."
        if len(loose) > NAMES_SHOWN:
            loose[NAMES_SHOWN:] = [f"and {len(loose) - NAMES_SHOWN:,} more"]
        cure = "Fix one from other knowledge, or measure more."
        return f"The data cannot pin down {', '.join(loose)}: quite other values fit as well. {cure}"

    def _changes(self, trial: Trial) -> Array | None:
        residuals = self._fit.residuals(trial)
        return residuals - self._residuals if residuals is not None and len(residuals) == len(self._residuals) else None
