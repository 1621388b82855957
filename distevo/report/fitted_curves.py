"""The two sides of a fit at its best trial: what the model gave, and what was measured."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from distevo.problem.fit import Fit
from distevo.problem.formulas.formula import Formula
from distevo.problem.formulas.names import Names
from distevo.problem.formulas.scope import Scope
from distevo.problem.formulas.squares import Term
from distevo.problem.outputs import RESIDUALS, Outputs
from distevo.problem.trial import Trial, named_outputs, vector_of
from distevo.support.arrays import Array

UNSEEN = 1e-9  # of the curves' size: the rounding that hides whether two are the same


class FittedCurve(NamedTuple):
    """A fitted curve holds the measurements of one term of a fit, and by how much the model misses them."""

    name: str
    misfit: Array
    measured: Array | None  # None if the difference has no side that stays the same from trial to trial
    across: tuple[str, Array] | None = None  # such as the times of the measurements


def fitted_curves(fit: Fit, names: Names | None, best: Trial, other: Trial) -> list[FittedCurve]:
    """Return the curves at the best trial. Whatever is the same in the `other` trial is taken for measured data."""
    outputs, others = named_outputs(best) or {}, named_outputs(other) or {}
    constants = {name: value for name, value in outputs.items() if _is_same(value, others.get(name, ()))}
    if names and fit.terms:
        scopes = Scope.at(names, vector_of(best), outputs), Scope.at(names, vector_of(other), others)
        curves = [_of_term(term, names, *scopes) for term in fit.terms]
        constants = names.data | constants
    else:
        curves = [_of_outcome(outputs, others)]
    return [curve._replace(across=curve.across or _abscissa(curve, constants)) for curve in curves]


def _of_term(term: Term, names: Names, here: Scope, there: Scope) -> FittedCurve:
    for sides in _subtractions(term.difference, names):
        for model, data in (sides, sides[::-1]):
            modelled, measured = np.broadcast_arrays(np.ravel(here.finite(model)), np.ravel(here.finite(data)))
            if _is_same(here.finite(data), there.finite(data)):
                name = str(model) or str(data) or "curve"
                return FittedCurve(name, modelled - measured, measured, _interpolated_at(model, names, here))
    return FittedCurve(str(term.difference) or RESIDUALS, np.ravel(here.finite(term.difference)), None)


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


def _of_outcome(outputs: Outputs, others: Outputs) -> FittedCurve:
    """Return the curve of an `Outcome`'s residuals. The model is the output that changes just as they do."""
    residuals = np.ravel(outputs[RESIDUALS])
    for name in _curves_like(residuals, (name for name in outputs if name != RESIDUALS), outputs, others):
        modelled = np.ravel(outputs[name])
        tolerance = UNSEEN * np.nanmax(np.abs(np.r_[0, modelled, others[name]]))
        for sign in (1, -1):
            measured = modelled - sign * residuals
            if np.allclose(measured, others[name] - sign * others[RESIDUALS], UNSEEN, tolerance, equal_nan=True):
                return FittedCurve(name, sign * residuals, measured)
    return FittedCurve(RESIDUALS, residuals, None)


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
