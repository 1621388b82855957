"""A fit is analysed at its best trial: the model against the data, and how well the data pin down each variable."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import islice
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from distevo import tuning
from distevo.problem.fit import Fit
from distevo.problem.formulas.formula import Formula
from distevo.problem.names import Names
from distevo.problem.outputs import RESIDUALS, Outputs
from distevo.problem.scope import Scope
from distevo.problem.squares import Term
from distevo.problem.trial import Trial, named_outputs, vector_of, vectors_of
from distevo.report.summary import Summary
from distevo.support.arrays import Array
from distevo.support.text import shortened
from distevo.surrogate.standard_errors import standard_errors, telling_rows

UNSEEN = 1e-9  # of the curves' size: the rounding that hides whether two are the same
UNSEEN_IF_WEIGHTED = 1e-6  # likewise, once weights have been worked out from the difference of two trials
NAMES_SHOWN = 10


class FittedCurve(NamedTuple):
    """A fitted curve holds the measurements of one term of a fit, and by how much the model misses them."""

    name: str
    misfit: Array
    measured: Array | None  # None if the difference has no side that stays the same from trial to trial
    across: tuple[str, Array] | None = None  # such as the times of the measurements


def fitted_curves(fit: Fit, names: Names | None, trials: Sequence[Trial]) -> list[FittedCurve]:
    """Return the curves at the first trial. Whatever is the same in one or two others is taken for measured data."""
    outputs = [named_outputs(trial) or {} for trial in trials]
    constants = {name: value for name, value in outputs[0].items() if _is_same(value, outputs[1].get(name, ()))}
    if names and fit.terms:
        scopes = [Scope.at(names, vector_of(trial), each) for trial, each in zip(trials, outputs, strict=True)]
        curves = [_of_term(term, names, scopes, outputs) for term in fit.terms]
        constants = names.data | constants
    else:
        curves = [_of_residuals(RESIDUALS, [np.ravel(each[RESIDUALS]) for each in outputs], outputs)]
    return [curve._replace(across=curve.across or _abscissa(curve, constants)) for curve in curves]


def _of_term(term: Term, names: Names, scopes: list[Scope], outputs: list[Outputs]) -> FittedCurve:
    here, there, *_ = scopes
    for sides in _subtractions(term.difference, names):
        for model, data in (sides, sides[::-1]):
            modelled, measured = np.broadcast_arrays(np.ravel(here.finite(model)), np.ravel(here.finite(data)))
            if _is_same(here.finite(data), there.finite(data)):
                name = str(model) or str(data) or "curve"
                return FittedCurve(name, modelled - measured, measured, _interpolated_at(model, names, here))
    residuals = [np.ravel(scope.finite(term.difference)) for scope in scopes]
    return _of_residuals(str(term.difference) or RESIDUALS, residuals, outputs)


def _subtractions(formula: Formula, names: Names) -> Iterator[list[Formula]]:
    """Yield the two sides of a - b, also where that is weighted, as in (a - b) / sigma."""
    operation, operands = names.written_out(formula).split()
    if operation == "-" and len(operands) == 2:
        yield operands
    elif operation in ("*", "/"):
        for operand in operands[: 1 if operation == "/" else 2]:
            inner, sides = names.written_out(operand).split()
            yield from [sides] * (inner == "-" and len(sides) == 2)


def _interpolated_at(model: Formula, names: Names, scope: Scope) -> tuple[str, Array] | None:
    operation, operands = names.written_out(model).split()
    return (str(operands[0]), np.ravel(scope.finite(operands[0]))) if operation == "interp" and operands else None


def _of_residuals(name: str, residuals: list[Array], outputs: list[Outputs]) -> FittedCurve:
    """Return the curve of residuals whose formula shows no model, given those of two or three trials.

    The model is the output of which they are a weighted difference from some data. Two trials give the weights, if
    those are not simply 1 or -1, and the third must bear them out.
    """
    shapes_agree = len({each.shape for each in residuals}) == 1
    for output in _curves_like(residuals[0], outputs[0], *outputs) if shapes_agree else ():
        modelled, changes = np.array([each[output] for each in outputs]), residuals[0] - residuals[1]
        size = np.nanmax(np.abs(np.append(modelled, 0)))
        with np.errstate(all="ignore"):
            is_telling = np.abs(changes) > UNSEEN_IF_WEIGHTED * np.nanmax(np.abs(np.append(changes, 0)))
            spreads = np.where(is_telling, (modelled[0] - modelled[1]) / changes, np.nan)
        guesses = [(np.ones(1), UNSEEN), (-np.ones(1), UNSEEN), *[(spreads, UNSEEN_IF_WEIGHTED)] * (len(outputs) > 2)]
        for spread, unseen in guesses:
            measured = modelled - spread * np.array(residuals)
            is_a_model = not _is_same(*modelled[:2]) and (np.abs(measured[0]) > unseen * size).any()
            if is_a_model and np.allclose(measured, measured[0], unseen, unseen * size, equal_nan=True):
                return FittedCurve(output, spread * residuals[0], measured[0])
    return FittedCurve(name, residuals[0], None)


def _abscissa(curve: FittedCurve, constants: Outputs) -> tuple[str, Array] | None:
    """Return the first constant curve that always rises and is not the measurements, to serve as the x axis."""
    for name in _curves_like(curve.misfit, constants, constants):
        if not (np.diff(values := np.ravel(constants[name])) > 0).all():
            continue
        is_measured = curve.measured is not None and np.allclose(values, curve.measured, atol=UNSEEN * np.ptp(values))
        if not is_measured:
            return name, values
    return None


def _is_same(one: ArrayLike, other: ArrayLike) -> bool:
    return np.array_equal(one, other, equal_nan=True)


def _curves_like(curve: Array, names: Iterable[str], *sources: Outputs) -> list[str]:
    return [name for name in names if all(np.shape(source.get(name, 0.0)) == curve.shape for source in sources)]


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
        others = list(islice((trial for trial in differing if self._changes(trial) is not None), 2))
        return fitted_curves(self._fit, self._record.goal.names, [self._best, *others]) if others else []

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
