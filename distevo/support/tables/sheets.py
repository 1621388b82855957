"""A table whose columns have names. Its cells may hold anything."""

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import compress
from operator import methodcaller
from typing import Any, TypeAlias

import numpy as np

from distevo.support.arrays import Array
from distevo.support.tables.cells import is_remark, to_number, uncommented
from distevo.support.tables.decimal_marks import DecimalMarks
from distevo.support.tables.names import Header

MOST_ROWS = 1_000_000
PROBED_ROWS = 100
_with_point = methodcaller("replace", ",", ".")

Row: TypeAlias = tuple[int, Sequence[Any]]  # its number in the file, and its cells
Finder: TypeAlias = Callable[[Header], list[str]]  # gives the names that a header lacks


class Sheet:
    """The rows below a header, without those that repeat it. A `separator` says that they are lines of text."""

    def __init__(
        self, name: str, unit: str, header: Header, rows: Iterable[Row], lacking: Finder, separator: str = ""
    ) -> None:
        self.name, self.unit, self.header = name, unit, header
        self.left: dict[str, list[int]] = {}  # by reason, the places of rows that cannot be read
        self._lacking, self._separator, self._marks = lacking, separator, DecimalMarks()
        width, kept, remarks = len(header.names), list[Row](), list[Row]()
        for place, cells in rows:
            if not any(map(_starts_like_a_number, cells)) and self._is_header(place, cells):
                continue
            if separator and is_remark(cells[0]) and not cells[0][1:2].isdigit():
                remarks += [(place, cells)] * (len(cells) == width)
            elif len(cells) != width and (separator == " " or not all(map(is_blank, cells[width:]))):
                self.left.setdefault(f"it has {len(cells)} cells, under {width} names", []).append(place)
            else:
                kept.append((place, cells if len(cells) >= width else [*cells, *[""] * (width - len(cells))]))
            if len(kept) + len(remarks) > MOST_ROWS:
                raise ValueError(f"{name} has more rows than the limit of {MOST_ROWS:,}")
        if kept and remarks:  # if all begin with a #, that is how they are labelled
            self.left["it is commented out"] = [place for place, _ in remarks]
        self.places = [place for place, _ in kept or remarks]
        self._columns = list(zip(*(cells for _, cells in kept or remarks), strict=False)) or [()] * width

    def cells(self, column: int) -> Sequence[Any]:
        return self._columns[column]

    def numbers(self, column: int, is_needed: bool = True) -> Array:
        """NaN where a cell has none. The decimal marks of all the columns that are needed must agree."""
        cells = self.cells(column)
        try:
            has_commas = self._separator and "," in "".join(cells[:PROBED_ROWS])
            numbers = np.fromiter(map(float, map(_with_point, cells) if has_commas else cells), float, len(cells))
        except (ValueError, TypeError, OverflowError):
            numbers = np.array(list(map(_number, cells)))
        if not self._separator and {bool} < set(map(type, cells)) - {type(None)}:  # as =IF(ok, x) leaves among numbers
            numbers[[type(cell) is bool for cell in cells]] = np.nan

        marks = self._marks if is_needed else DecimalMarks()
        is_text = np.array(bool(self._separator) or [isinstance(cell, str) for cell in cells], dtype=bool)
        is_written = (np.isfinite(numbers) & is_text).tolist()
        marks.add_all(list(compress(self.places, is_written)), list(compress(cells, is_written)))
        if not is_needed and marks.doubt(self._separator != ",") and not self._marks.agrees_with(marks):
            return np.full(len(cells), np.nan)
        return numbers

    def check_decimal_marks(self) -> None:
        """Once the needed columns have been read."""
        if doubt := self._marks.doubt(point_may_group=self._separator != ","):
            raise ValueError(f"{self.name}, {self.unit} {doubt[0]}: {doubt[1]}")

    def _is_header(self, place: int, cells: Sequence[Any]) -> bool:
        again = Header([uncommented(cells[0]) if self._separator else cells[0], *cells[1:]])
        if self._lacking(again):
            return False
        if "\n".join(again.names).rstrip().lower() != "\n".join(self.header.names).rstrip().lower():
            cure = "Give all the rows one header, or a file for each"
            raise ValueError(f"{self.name}, {self.unit} {place}: the columns change their names or order here. {cure}")
        return True


def is_blank(cell: Any) -> bool:
    return not cell.strip() if isinstance(cell, str) else cell is None or (isinstance(cell, float) and math.isnan(cell))


def _starts_like_a_number(cell: Any) -> bool:
    return cell.lstrip("+-. ")[:1].isdigit() if isinstance(cell, str) else isinstance(cell, int | float)


def _number(cell: Any) -> float:
    try:
        return float(cell.replace(",", ".") if isinstance(cell, str) else cell)
    except (ValueError, TypeError, OverflowError):
        return to_number(cell.strip()) if isinstance(cell, str) else math.nan
