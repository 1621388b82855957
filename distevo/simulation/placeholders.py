"""{{name}}, {{name:WIDTH}} and {{name:FORMAT}} in text."""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from distevo.support import checks

LONGEST_NUMBER = 20  # characters. CalculiX, for one, reads no more of a number, and does not say so
NAME = r"[^\W\d][\w.-]*"
_PLACEHOLDER = re.compile(rf"\{{\{{[ \t]*({NAME})[ \t]*(?::[ \t]*([^{{}}\s]+)[ \t]*)?\}}\}}")
_OPENING = re.compile(rf"\{{\{{[ \t]*({NAME})[^{{}}\r\n]{{0,40}}\}}{{0,2}}")


class Placeholder(NamedTuple):
    name: str
    form: str | None


def found_in(text: str, example: Mapping[str, Any], where: str) -> set[Placeholder]:
    """Refuses one that could not be filled from `example`."""
    found = set()
    for opening in _OPENING.finditer(text):
        try:
            if match := _PLACEHOLDER.match(text, opening.start()):
                found.add(Placeholder(checks.one_of("placeholder", match[1], example), match[2]))
                written(example[match[1]], match[2])
            elif opening[1] in example:  # it would reach the solver unfilled
                raise ValueError(f"{opening[0]!r} is not a placeholder, which holds a name and at most a :format")
        except ValueError as error:
            raise ValueError(f"{where}, line {text.count(chr(10), 0, opening.start()) + 1}: {error}") from None
    return found


def fill(text: str, x: Mapping[str, Any]) -> str:
    return _PLACEHOLDER.sub(lambda match: written(x[match[1]], match[2]), text)


def written(value: Any, form: str | None) -> str:
    """With no form a number has every digit that it needs, or as many as fit LONGEST_NUMBER characters."""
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
    """The closest text that fits. A real keeps its point, without which Fortran would rescale it."""
    if not isinstance(value, float):
        return str(value).ljust(columns) if isinstance(value, str) else str(value).rjust(columns)
    digits = range(min(columns, 17))
    forms = [f"{value:#.{n}f}" for n in digits] + [re.sub(r"E([+-])0", r"E\1", f"{value:#.{n}E}") for n in digits]
    fitting = [text for text in forms if len(text) <= columns and (float(text) or not value)]
    return min(fitting, key=lambda text: abs(float(text) - value), default=repr(value)).rjust(columns)
