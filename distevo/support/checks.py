"""These functions check users' arguments. Their errors name the value and the cure."""

import difflib
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from numbers import Integral, Real
from typing import Any

from distevo.support.text import invisible_characters

MISSPELT = 0.7  # the likeness, from 0 to 1, at which a name is taken for a slip of another


@contextmanager
def within(place: str) -> Iterator[None]:
    """Put `place` before the message of any `ValueError` in the block, to say where the mistake is."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None


def whole_number(name: str, value: Any, least: int, most: float = math.inf) -> int:
    """Return the value as an int, or raise a `ValueError` that names it and its range."""
    is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not is_whole or not least <= value <= most:
        raise ValueError(f"{name} must be a whole number{_range(least, most)}, not {value!r}")
    return int(value)


def number(name: str, value: Any, least: float = -math.inf, most: float = math.inf) -> float:
    """Return the value as a finite float, or raise a `ValueError` that names it and its range."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, not {value!r}")
    if not least <= float(value) <= most:
        raise ValueError(f"{name} must be a number{_range(least, most)}, not {value!r}")
    return float(value)


def flag(name: str, value: Any) -> bool:
    """Return the value as a bool, or raise a `ValueError` if it is neither true nor false."""
    if value not in (True, False):
        raise ValueError(f"{name} must be true or false, not {value!r}")
    return bool(value)


def one_of(kind: str, value: Any, known: Iterable[str]) -> str:
    """Return the value if it is a known name, or raise a `ValueError` that suggests the nearest."""
    names = list(known)
    if not isinstance(value, str) or value not in names:
        raise ValueError(unknown(kind, value, names))
    return value


def unknown(kind: str, value: Any, known: Iterable[str]) -> str:
    """Return the message for a name that is not among the known ones, which it lists."""
    names = list(known)
    close = nearest(str(value), names)
    hint = f"did you mean {close!r}? " if close else ""
    invisible = invisible_characters(str(value)) or invisible_characters(close or "")
    listed = ", ".join(names[:25]) + (", ..." if len(names) > 25 else "")
    return f"unknown {kind} {value!r}: {hint}Choose from: {listed or 'nothing is defined'}{invisible}"


def nearest(name: str, known: Iterable[str], likeness: float = 0.6) -> str | None:
    """Return the known name that was most likely meant, whatever its case, or None if none is alike enough."""
    lowered = {other.lower(): other for other in known}
    return next((lowered[close] for close in difflib.get_close_matches(name.lower(), lowered, 1, likeness)), None)


def has_slip_among(name: str, known: Iterable[str]) -> bool:
    """Return whether a known name differs from this by a typing slip. Weight and height do not, nor do t1 and t2."""
    return any(
        name[:1].lower() == other[:1].lower()
        and abs(len(name) - len(other)) <= 1
        and name.rstrip("0123456789") != other.rstrip("0123456789")
        and nearest(name, [other], MISSPELT)
        for other in known
    )


def _range(least: float, most: float) -> str:
    return f" of at least {least:,}" if most == math.inf else f" from {least:,} to {most:,}"
