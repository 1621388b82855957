"""These operators and functions are all that a formula can do.

A formula is worked out for many points at once, and the last axis of a value runs over them:

    a number  (points,)          or (1,) if it is the same at all of them
    a curve   (length, points)   or (length, 1)

A curve with gaps, as measurements have, is a masked array. What is worked out from a gap is a gap, and whatever makes
one number of a curve passes over them. NumPy's masked arithmetic is not used, since it would also hide a division by 0.

A condition is 1 where it holds, 0 where it does not, and NaN where that cannot be told. A word, such as an option of a
choice, is held as the number that `code` gives it.
"""

import hashlib
import math
from collections.abc import Callable
from enum import Enum, auto
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from distevo.support.arrays import Array
from distevo.support.text import lasting_repr

ROUNDING = 1e-15  # relative: a few units in the last place


class Kind(Enum):
    """A `Kind` is what is known of a value before any evaluation."""

    WHOLE = auto()
    REAL = auto()
    CURVE = auto()
    TEXT = auto()
    TEXTS = auto()  # an array of choices
    UNKNOWN = auto()


class Function(NamedTuple):
    """A `Function` says how an operation is worked out, what kind it gives, and how many arguments it takes."""

    apply: Callable[..., Array]
    kind: Callable[..., Kind]  # of its result, from those of its arguments
    fewest: int = 1  # arguments
    most: float = 1


def code(option: Any) -> float:
    """Return the number that stands for a word, or for any other option that is no number. No real design has it."""
    digest = hashlib.blake2b(lasting_repr(option).encode(errors="replace"), digest_size=6).digest()
    return 2.0**100 * (1 + int.from_bytes(digest) / 2**48)


def _real(*kinds: Kind) -> Kind:
    return next((kind for kind in (Kind.CURVE, Kind.UNKNOWN) if kind in kinds), Kind.REAL)


def _whole_if_all_are(*kinds: Kind) -> Kind:
    return Kind.WHOLE if set(kinds) == {Kind.WHOLE} else _real(*kinds)


def _whole(kind: Kind) -> Kind:
    return Kind.WHOLE if kind is Kind.REAL else kind


def _truth(*kinds: Kind) -> Kind:
    return Kind.CURVE if Kind.TEXTS in kinds else _whole(_real(*kinds))


def _either(condition: Kind, *branches: Kind) -> Kind:
    if {Kind.TEXT, Kind.TEXTS}.isdisjoint(branches):
        return _whole_if_all_are(_whole(condition), *branches)
    return Kind.TEXTS if Kind.CURVE is _truth(condition, *branches) else Kind.TEXT


def _of_curves(result: Kind, *kinds: Kind) -> Kind:
    # The greatest of a single number would pass for a peak.
    if {Kind.WHOLE, Kind.REAL, Kind.TEXT} & set(kinds):
        raise ValueError("this needs a curve, and is given one number. An output with `column` or `all` is a curve")
    return result


def _same_lengths(*values: Array) -> tuple[Array, ...]:
    lengths = sorted({len(value) for value in values if value.ndim == 2})
    if len(lengths) > 1:
        raise ValueError(f"its curves have {lengths[0]:,} and {lengths[-1]:,} numbers: match them with interp")
    return values


def _curve(value: Array) -> Array:
    if not len(value):
        raise ValueError("the curve is empty")
    return np.atleast_2d(value)


def without_gaps(*values: Array) -> tuple[Array, ...]:
    """Return curves of one length without the places at which any has a gap. Single numbers stay as they are."""
    gaps = [np.ma.getmaskarray(value).any(axis=1) for value in values if np.ma.isMaskedArray(value)]
    if not gaps:
        return values
    kept = ~np.any(gaps, axis=0)
    return tuple(np.ma.getdata(value)[kept] if len(value) == len(kept) else value for value in values)


def _keeping_gaps(function: Callable[..., Array], *values: Array) -> Array:
    gaps = [np.ma.getmaskarray(value) for value in values if isinstance(value, np.ma.MaskedArray)]
    if not gaps:
        return np.asarray(function(*values))
    result = function(*map(np.ma.getdata, values))
    return np.ma.array(result, mask=np.broadcast_to(reduce(np.logical_or, gaps), result.shape))


def _reduced(function: Callable[..., Array], curve: Array) -> Array:
    return function(_curve(*without_gaps(curve)), axis=0)


def _elementwise(function: Callable[..., Array], kind: Callable[..., Kind] = _real, arguments: int = 1) -> Function:
    return Function(lambda *values: _keeping_gaps(function, *_same_lengths(*values)), kind, arguments, arguments)


def _reduction(function: Callable[..., Array], kind: Kind = Kind.REAL) -> Function:
    return Function(partial(_reduced, function), partial(_of_curves, kind))


def _extreme(of_two: np.ufunc) -> Function:
    """Return min or max, as a function that takes either one curve or several arguments."""

    def apply(*values: Array) -> Array:
        if values[1:]:
            return reduce(partial(_keeping_gaps, of_two), _same_lengths(*values))
        return _reduced(of_two.reduce, values[0])

    def kind(*kinds: Kind) -> Kind:
        return _whole_if_all_are(*kinds) if kinds[1:] else _of_curves(Kind.REAL, *kinds)

    return Function(apply, kind, most=math.inf)


def _comparison(relation: np.ufunc) -> Function:
    """Return a comparison by which numbers that differ only by rounding are equal, as 0.1 + 0.2 and 0.3 are."""

    def compared(left: Array, right: Array) -> Array:
        is_same = np.abs(left - right) <= ROUNDING * np.minimum(np.abs(left), np.abs(right))
        return np.where(np.isnan(left) | np.isnan(right), np.nan, relation(np.where(is_same, right, left), right))

    return _elementwise(compared, _truth, 2)


def _not(value: Array) -> Array:
    return 1 - np.abs(np.sign(value))


def _and(one: Array, other: Array) -> Array:
    return np.where((one == 0) | (other == 0), 0.0, np.abs(np.sign(one) * np.sign(other)))


def _if(then: Array, condition: Array, otherwise: Array) -> Array:
    return np.where(condition == 0, otherwise, np.where(np.isnan(condition), np.nan, then))


def _breach(condition: Array, margin: Array) -> Array:
    """Return by how much a condition is broken, which is above zero exactly where it does not hold."""
    return _if(np.fmin(-margin, 0), condition, np.fmax(-margin, np.finfo(float).eps))


def _interpolate(at: Array, xs: Array, ys: Array) -> Array:
    xs, ys = np.broadcast_arrays(*map(_curve, without_gaps(*_same_lengths(_curve(xs), _curve(ys)))))
    if np.ma.isMaskedArray(at):
        return _keeping_gaps(lambda places: _interpolate(places, xs, ys), at)
    if xs.shape[1] > 1:
        ats = np.broadcast_to(at, (*at.shape[:-1], xs.shape[1]))
        return np.concatenate([_interpolate(ats[..., [i]], xs[:, [i]], ys[:, [i]]) for i in range(xs.shape[1])], -1)
    direction = 1 if xs[0, 0] <= xs[-1, 0] else -1
    if not (np.diff(xs[::direction, 0]) >= 0).all():
        raise ValueError("the second argument of interp must only rise, or only fall")
    return np.asarray(np.interp(at, xs[::direction, 0], ys[::direction, 0]))


def _integral(ys: Array, xs: Array) -> Array:
    ys, xs = without_gaps(*_same_lengths(_curve(ys), _curve(xs)))
    return np.asarray(np.trapezoid(ys, xs, axis=0))


def _places(value: Array) -> Array:
    if value.ndim == 2 or not (np.isfinite(value).all() and (value == np.rint(value)).all()):
        raise ValueError("an index must be a whole number")
    return value


def _element(curve: Array, index: Array) -> Array:
    curve = _curve(curve)
    if len(beyond := index[(_places(index) < -len(curve)) | (index >= len(curve))]):
        raise ValueError(f"there is no index {beyond[0]:.0f} in a curve of {len(curve):,} numbers, counted from 0")
    return np.asarray(np.take_along_axis(curve, index.astype(np.intp)[None], axis=0)[0])


def _slice(curve: Array, *limits: Array | None) -> Array:
    if any(limit is not None and np.ptp(_places(limit)) for limit in limits):
        raise ValueError("the slice differs from point to point")
    return np.atleast_2d(curve)[slice(*(None if limit is None else int(limit[0]) for limit in limits))]


COMPARISONS = {
    "<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal, "==": np.equal, "!=": np.not_equal,
}  # fmt: skip
OPERATORS = {
    "+": _elementwise(np.add, _whole_if_all_are, 2),
    "-": _elementwise(np.subtract, _whole_if_all_are, 2),
    "*": _elementwise(np.multiply, _whole_if_all_are, 2),
    "/": _elementwise(np.divide, _real, 2),
    "//": _elementwise(np.floor_divide, _whole_if_all_are, 2),
    "%": _elementwise(np.mod, _whole_if_all_are, 2),
    "**": _elementwise(np.power, _whole_if_all_are, 2),
    "negative": _elementwise(np.negative, _whole_if_all_are),
    "element": Function(_element, lambda curve, _: Kind.TEXT if curve is Kind.TEXTS else _of_curves(Kind.REAL, curve)),
    "slice": Function(_slice, lambda curve, *_: curve if curve is Kind.TEXTS else _of_curves(Kind.CURVE, curve)),
    **{sign: _comparison(relation) for sign, relation in COMPARISONS.items()},
    "not": _elementwise(_not, _truth),
    "and": _elementwise(_and, _truth, 2),
    "or": _elementwise(lambda one, other: _not(_and(_not(one), _not(other))), _truth, 2),
    "if": _elementwise(_if, lambda then, condition, otherwise: _either(condition, then, otherwise), 3),
    "breach": _elementwise(_breach, arguments=2),
}
TAKE_WORDS = {"==": (0, 1), "!=": (0, 1), "if": (0, 2), "element": (0,), "slice": (0,)}  # as these arguments

_OF_CURVES = ("sum", "mean", "std", "rms", "len", "diff", "interp", "trapezoid")
_OF_REALS = "sqrt exp log log2 log10 sin cos tan asin acos atan sinh cosh tanh degrees radians"
FUNCTIONS = {
    **{name: _elementwise(getattr(np, name)) for name in _OF_REALS.split()},
    **{name: _elementwise(getattr(np, name), _whole) for name in ("round", "floor", "ceil", "sign")},
    **{name: _elementwise(getattr(np, name), arguments=2) for name in ("atan2", "hypot")},
    **{name: _reduction(getattr(np, name)) for name in ("sum", "mean", "std")},
    "abs": _elementwise(np.abs, _whole_if_all_are),
    "min": _extreme(np.minimum),
    "max": _extreme(np.maximum),
    "rms": _reduction(lambda curve, axis: np.sqrt(np.mean(curve**2, axis))),
    "len": Function(
        lambda curve: np.array([float(len(*without_gaps(curve)))]) if curve.ndim == 2 else np.ones(1),
        lambda _: Kind.WHOLE,
    ),
    "diff": Function(lambda curve: np.diff(_curve(curve), axis=0), partial(_of_curves, Kind.CURVE)),
    "interp": Function(_interpolate, lambda at, *curves: _of_curves(_real(at), *curves), 3, 3),
    "trapezoid": Function(_integral, partial(_of_curves, Kind.REAL), 2, 2),
}


def is_elementwise(operation: str, arguments: int) -> bool:
    """Return whether each entry of an operation's result follows from that entry of each argument."""
    if operation in ("min", "max"):
        return arguments > 1
    return bool(arguments) and operation not in (*_OF_CURVES, "element", "slice")


# These are of many evaluations, so a model works them out. Each takes so many arguments.
STATISTICS = {"expected": 1, "stdev": 1, "quantile": 2, "prob": 1}

CONSTANTS = {"pi": math.pi}
