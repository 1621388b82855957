"""This module tells what a cell looks like, and reads the numbers of a column."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np

from distevo.support.arrays import Array

# A typesetter's minus and spaces, a byte-order mark, and the wide digits of East Asian text.
RESPELLINGS = {0x2212: "-", 0xA0: " ", 0x202F: " ", 0xFEFF: ""} | {ord(c) + 0xFEE0: c for c in "+-.0123456789"}
UNCALCULATED = "#UNCALCULATED!"  # stands for a workbook's formula that has no value
COLUMN_TOTAL = "#TOTAL!"  # and for one that sums up its own column

# Fortran writes D for E, and drops the letter before an exponent of three digits.
NUMBER = re.compile(r"[+-]?\d?\.\d+[+-]\d{3}(?![.\d])|[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eEdDqQ][+-]?\d+)?", re.ASCII)
SCALE = re.compile(r"(?:[fpnu\u00b5\u03bcmkKMGT]|(?i:meg)[a-zA-Z]*)\b")  # SPICE writes 4700 as 4.7k
_ONE_UNIT = (
    r"\(?(?:[pnu\u00b5\u03bcmcdhkMGT]?(?:[mgsAKNJWVFHTSCLlt\u03a9]|mol|Pa|Hz|[Oo]hms?|bar|rad|eV|Wh|Nm|cal)"
    r"|(?:deg|degrees?|\u00b0) ?[CFK]?|%|dB\w?|min|hr?|sec|rpm|[pk]s[if][ag]?|in|ft|lb[fm]?|atm|Torr|ppm|mph|kn"
    r"|(?:mm|in)(?:Hg|H2O)|\u00c5|USD|EUR|[$\u20ac])(?:\^?-?\d|[\u00b2\u00b3])?\)?"
)
UNIT = re.compile(rf"(?:1/)?{_ONE_UNIT}(?:[/*\u00b7. ]{_ONE_UNIT})*")
SUM, STATISTIC = r"(grand |sub)?(totals?|sum|summe|gesamt)", r"mean|average|avg|median|st(d|andard)?\W*dev\w*|std"
_TOTAL = re.compile(rf"({SUM})\W*", re.IGNORECASE)
_SUMMARY = re.compile(rf"({SUM}|{STATISTIC}|min|max|minimum|maximum)\W*", re.IGNORECASE)
_QUANTITY = re.compile(rf"({NUMBER.pattern})(?!{SCALE.pattern}$|\d) ?({UNIT.pattern})")
_FAILURE = re.compile(  # what a program or an instrument writes in place of a number
    r"[+-]?(nan(\(\w+\))?|inf(inity)?|(over|under)[ _-]?(flow|load|range)?|ovf|ovl|ol)|n/?a|none|null|#.+|[-*]{2,}|\?+"
    r"|bad|fault|fail(ed)?|invalid|missing|timeout|err(or)?\b[^[(]*",
    re.IGNORECASE,
)
_SPOILT_NUMBER = re.compile(rf"\(?(?:{NUMBER.pattern}) ?(?:[\u00b0%)-]|[a-zA-Z]{{1,4}})?")
_TIME_STAMP = re.compile(r"\d+(([-:/T.]| +)\d+){2,}Z?|\d+:\d+")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}(?!\d|[eEdD]?[+-]|[eEdD]\d)", re.ASCII)


class Typed(str):
    """A `Typed` cell is one that a workbook or a data frame holds as text, and not as a number."""


class Percentage(str):
    """A `Percentage` is a workbook's fraction, such as 0.2, in a cell that shows it as 20%."""


class Floats(Sequence[str]):
    """`Floats` wraps a data frame's column of floats, and turns a cell into text only if it is looked at."""

    def __init__(self, numbers: Array) -> None:
        self.numbers = numbers

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, index: Any) -> Any:
        found = self.numbers[index]
        return Floats(found) if isinstance(index, slice) else "" if math.isnan(found) else str(found)


def is_number(cell: str) -> bool:
    """Return whether the cell is a number, with or without a unit."""
    return bool(NUMBER.fullmatch(cell) or _QUANTITY.fullmatch(cell))


def count_numbers(cells: Sequence[str]) -> int:
    """Return how many of the cells are numbers, with or without a unit."""
    return sum(map(is_number, cells))


def is_failure(cell: str) -> bool:
    """Return whether the cell is what a program or an instrument writes in place of a number, such as NaN or OVF."""
    return bool(_FAILURE.fullmatch(cell))


def is_attempt(cell: str) -> bool:
    """Return whether the cell is a number, a spoilt one such as (5), or a mark for one that is missing."""
    return is_number(cell) or is_failure(cell) or bool(_SPOILT_NUMBER.fullmatch(cell))


def is_value(cell: str) -> bool:
    """Return whether the cell is an attempt at a number, or a time stamp."""
    return is_attempt(cell) or bool(_TIME_STAMP.fullmatch(cell))


def is_word(cell: str) -> bool:
    """Return whether the cell has a letter or an equals sign, and is not a value."""
    return bool(re.search(r"[^\W\d]|=", cell)) and not is_value(cell)


def is_total(cell: str) -> bool:
    """Return whether the cell labels a sum, as "Total" and "Subtotal" do."""
    return bool(_TOTAL.fullmatch(cell))


def is_summary(cell: str) -> bool:
    """Return whether the cell labels a total, or a statistic such as the mean."""
    return bool(_SUMMARY.fullmatch(cell))


def is_gap(cell: str) -> bool:
    """Return whether the cell is empty, or says NaN or N/A."""
    return bool(re.fullmatch(r"|[+-]?nan|#?n/?a", cell, re.IGNORECASE))


def are_units(cells: Sequence[str]) -> bool:
    """Return whether the cells look like a row of units: a third of the filled ones are units, and none is a number.

    A plain 1 counts as a unit.
    """
    filled = list(filter(None, cells))
    units = sum(cell[0] in "([-" or cell == "1" or bool(UNIT.fullmatch(cell)) for cell in filled)
    return 3 * units >= len(filled) > 0 and not any(is_number(cell) for cell in filled if cell != "1")


def to_number(cell: str) -> float:
    """Return the cell's number, or NaN if it is anything else."""
    if not NUMBER.fullmatch(cell):
        return float(cell) if cell in ("inf", "-inf") else math.nan
    try:
        return float(cell)
    except ValueError:
        return float(re.sub(r"[dDqQ]|(?<=\d)(?=[+-])", "e", cell.replace(",", ".")))


def to_numbers(cells: Sequence[str], unit: str, is_from_solver: bool) -> Array:
    """Return the numbers of a column whose heading states this unit, or none. A cell that has no number gives NaN.

    Cells may carry that unit. If none is stated they may carry another, as long as none is plain. But only a solver's
    20% is surely 20, and not 0.2.
    """
    if unit == "%":
        cells = [str(Decimal(repr(float(cell))).scaleb(2)) if isinstance(cell, Percentage) else cell for cell in cells]
    if "_" not in (joined := "".join(cells)) and joined.isascii():  # Python would take 1_5 for 15
        for plain in (cells, (cell.replace(",", ".") or "nan" for cell in cells)):
            with suppress(ValueError):  # this is many times as quick as what follows
                return np.fromiter(map(float, plain), float, len(cells))
    if all(cell.lower() in ("true", "false", "") for cell in cells):
        return np.array([cell.lower() == "true" if cell else np.nan for cell in cells], dtype=float)
    found = {cell: to_number(cell.strip()) for cell in set(cells)}
    quantities = {cell: parts for cell in found if (parts := _QUANTITY.fullmatch(cell))}
    if quantities and not unit and all(map(math.isnan, found.values())):
        units = Counter(quantities[cell][2] for cell in cells if cell in quantities)
        unit = max(units, key=units.__getitem__).replace("%", "%" if is_from_solver else "")
    found |= {cell: to_number(parts[1]) for cell, parts in quantities.items() if _degrees(parts[2]) == _degrees(unit)}
    return np.array([found[cell] for cell in cells])


def _degrees(unit: str) -> str:
    return re.sub(r"deg(rees?)? ?", "\u00b0", unit)


class DecimalMarks:
    """`DecimalMarks` watches the points and commas in a table's numbers, which must all mark decimals."""

    def __init__(self, point_may_group: bool) -> None:
        self._first: dict[str, tuple[int, str]] = {}  # the line and the cell in which each was met
        self._may_group = {",": True, ".": point_may_group}  # whether every use of it could be a thousands separator
        self._has_hundreds = False

    def add(self, lines: Sequence[int], cells: Sequence[str]) -> None:
        for mark in filter("".join(cells).__contains__, ",."):
            self._first.setdefault(mark, next((n, cell) for n, cell in zip(lines, cells, strict=True) if mark in cell))
            self._may_group[mark] &= all(_GROUPED.match(cell) for cell in cells if mark in cell)
        if self._may_group["."] and not self._has_hundreds:
            self._has_hundreds = any(re.fullmatch(r"[+-]?\d{3}", cell) for cell in cells if len(cell) < 5)

    def doubt(self) -> tuple[int, str] | None:
        """Return a line and what is wrong with it. A point is in doubt only beside hundreds, as in 998 and 1.002."""
        if len(self._first) == 2:
            (first, one), (second, other) = sorted(self._first.values())
            cure = "Use one decimal mark, and no thousands separator"
            return second, f"{other!r} has another decimal mark than {one!r} on line {first}. {cure}"
        for mark, (line, cell) in self._first.items():
            if self._may_group[mark] and (mark == "," or self._has_hundreds):
                cure = "Save the file with no thousands separator, and with two or four decimals"
                return line, f"the {mark!r} in {cell!r} could mark decimals or thousands. {cure}"
        return None
