"""A value as the text that a solver reads."""

import math
import re
from typing import Any

LONGEST_NUMBER = 20  # characters. CalculiX, for one, reads no more of a number, and does not say so


def written(value: Any, form: str | None) -> str:
    """Return a value as the text that a solver reads, given a width or a format.

    With neither, a number has every digit that it needs, or as many as fit in LONGEST_NUMBER characters.
    """
    if isinstance(value, bool):
        value = str(value).lower()
    if form is None:
        return _shortened(value) if isinstance(value, float) else str(value)
    width = re.fullmatch(r"(?:.?[<>^=])?[+\- ]?#?(\d*).*", form)
    columns = int(width[1][:9] or 0) if width else 0
    if columns > 1000:
        raise ValueError(f"the width in {form!r} is beyond the limit of 1,000")
    try:
        text = _fitted(value, columns) if form.isdigit() else format(value, form)
    except (ValueError, TypeError):
        raise ValueError(f"{form!r} is not a width, or a format such as 10.4f that suits {value!r}") from None
    if columns and len(text) > columns:
        raise ValueError(f"{value!r} does not fit in {columns} columns")
    return text


def _shortened(value: float) -> str:
    roundings = (float(f"{value:.{digits}g}") for digits in range(17, 0, -1))
    return next((repr(r) for r in roundings if len(repr(r)) <= LONGEST_NUMBER and math.isfinite(r)), str(value))


def _fitted(value: Any, columns: int) -> str:
    """Return the closest text that fits the columns. A real keeps its point, or Fortran would rescale it."""
    if not isinstance(value, float):
        return str(value).ljust(columns) if isinstance(value, str) else str(value).rjust(columns)
    digits = range(min(columns, 17))
    forms = [f"{value:#.{n}f}" for n in digits] + [re.sub(r"E([+-])0", r"E\1", f"{value:#.{n}E}") for n in digits]
    forms += [text.replace("E+", "E") for text in forms]
    fitting = [text for text in forms if len(text) <= columns and (float(text) or not value)]
    return min(fitting, key=lambda text: abs(float(text) - value), default=repr(value)).rjust(columns)
