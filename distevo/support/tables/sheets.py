"""Tables whose columns are found by name, in a text file, a workbook or a data frame. Cells may hold anything."""

import csv
import io
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import compress, islice
from operator import methodcaller
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from distevo.support import checks
from distevo.support.arrays import Array
from distevo.support.decoding import read_text
from distevo.support.tables import workbooks
from distevo.support.tables.cells import SEPARATORS, is_remark, to_number, uncommented
from distevo.support.tables.decimal_marks import DecimalMarks
from distevo.support.tables.header import SPELLINGS, without_unit
from distevo.support.tables.lines import LONGEST_HEADING, RESPELLINGS
from distevo.support.text import shortened

LARGEST_FILE, MOST_ROWS = 500_000_000, 1_000_000
PROBED_ROWS = 100
_with_point = methodcaller("replace", ",", ".")

Row: TypeAlias = tuple[int, Sequence[Any]]  # its number in the file, and its cells
Finder: TypeAlias = Callable[["Header"], list[str]]  # gives the names that a header lacks


class Header:
    def __init__(self, cells: Iterable[Any]) -> None:
        self.names = ["" if cell is None else " ".join(str(cell).split()) for cell in cells]
        self._columns: list[dict[str, list[int]]] = [{} for _ in SPELLINGS]
        for spelling, columns in zip(SPELLINGS, self._columns, strict=True):
            for column, name in enumerate(self.names):
                columns.setdefault(spelling(name), []).append(column)

    def matches(self, *names: str) -> list[int]:
        """An exact name goes before one that has a unit, or another case. The first name goes before the others."""
        for spelling, columns in zip(SPELLINGS, self._columns, strict=True):
            for name in names:
                wanted = name.lower() if spelling is SPELLINGS[-1] and len(name) > 1 else name
                if found := columns.get(" ".join(wanted.split())):
                    return found
        return []

    def column(self, *names: str) -> int | None:
        found = self.matches(*names)
        if len(found) > 1:
            numbers = " and ".join(str(column + 1) for column in found[:10])
            raise ValueError(f"the columns {numbers} could each be {names[-1]!r}: rename all but one")
        return found[0] if found else None


class Sheet:
    """The rows below a header, without those that are empty or repeat it."""

    def __init__(self, name: str, unit: str, header: Header, rows: Iterable[Row], separator: str = "") -> None:
        self.name, self.unit, self.header = name, unit, header
        self.places: list[int] = []
        self.left: dict[str, list[int]] = {}  # by reason, the places of rows whose cells are not in their columns
        whole: list[Sequence[Any]] = []
        self._separator, self._marks = separator, DecimalMarks()
        width, names = len(header.names), sorted(filter(None, header.names))
        for place, cells in rows:
            if _is_empty(cells):
                continue
            if isinstance(cells[0], str) and cells[0].strip().lstrip("# ") in header.names:
                again = Header(cells if cells[0][:1] != "#" else [uncommented(cells[0]), *cells[1:]]).names
                if sorted(filter(None, again)) == names:
                    if list(filter(None, again)) != list(filter(None, header.names)):
                        raise ValueError(f"{name}, {unit} {place}: the columns change their order here")
                    continue
            if len(cells) != width and (separator == " " or not _is_empty(cells[width:])):
                self.left.setdefault(f"it has {len(cells)} cells, under {width} names", []).append(place)
                continue
            self.places.append(place)
            whole.append(cells if len(cells) >= width else [*cells, *[""] * (width - len(cells))])
            if len(whole) > MOST_ROWS:
                raise ValueError(f"{name} has more rows than the limit of {MOST_ROWS:,}")
        self._columns = list(zip(*whole, strict=False)) or [()] * width

    def cells(self, column: int) -> list[Any]:
        return list(self._columns[column])

    def numbers(self, column: int, is_needed: bool = True) -> Array:
        """NaN where a cell has none. The decimal marks of all the columns that are needed must agree."""
        cells = self.cells(column)
        try:
            has_commas = self._separator and "," in "".join(cells[:PROBED_ROWS])
            numbers = np.fromiter(map(float, map(_with_point, cells) if has_commas else cells), float, len(cells))
        except (ValueError, TypeError, OverflowError):
            numbers = np.array(list(map(_number, cells)))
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


def is_frame(item: Any) -> bool:
    return hasattr(item, "columns") and hasattr(item, "itertuples")


def is_blank(cell: Any) -> bool:
    return (
        cell is None or (isinstance(cell, str) and not cell.strip()) or (isinstance(cell, float) and math.isnan(cell))
    )


def read_sheets(source: Any, lacking: Finder) -> list[Sheet]:
    """Of a frame or a path. A workbook gives each of its sheets that has the names."""
    if is_frame(source):
        frame = source.reset_index() if any(source.index.names) else source
        cells = frame.astype(object).where(frame.notna(), None).itertuples(index=False, name=None)
        return _found(
            "the data frame",
            [("the data frame", "row", "", iter([(-1, list(frame.columns)), *enumerate(cells)]))],
            lacking,
        )
    path = Path(source)
    if workbooks.is_workbook(path):
        with workbooks.opened(path, LARGEST_FILE) as tabs:
            return _found(
                path.name, [(f"{path.name}, sheet {title}", "row", "", rows) for title, rows in tabs], lacking
            )
    text = read_text(path, LARGEST_FILE, fallback="cp1252")
    text = text if text.isascii() else text.translate(RESPELLINGS)
    readings = [
        (path.name, "line", separator, _text_rows(path.name, text, separator, lacking)) for separator in SEPARATORS
    ]
    return _found(path.name, readings, lacking, only_first=True)


def _found(
    name: str, readings: list[tuple[str, str, str, Iterator[Row]]], lacking: Finder, only_first: bool = False
) -> list[Sheet]:
    sheets, near_misses = [], []
    for title, unit, separator, rows in readings:
        for _, cells in islice(rows, LONGEST_HEADING):
            if missing := lacking(header := Header(cells)):
                near_misses.append((len(missing), -sum(map(_is_a_name, header.names)), missing, header.names))
                continue
            sheets.append(Sheet(title, unit, header, rows, separator))
            break
        if sheets and only_first:
            break
    if sheets:
        return sheets
    if not near_misses:
        raise ValueError(f"{name} is empty")
    _, _, missing, names = min(near_misses, key=lambda miss: miss[:2])
    listed = [shortened(without_unit(text), 40) for text in names if text]
    raise ValueError(
        f"{name} has no column for {shortened(', '.join(missing), 200)}: {checks.unknown('column', missing[0], listed)}"
    )


def _text_rows(name: str, text: str, separator: str, lacking: Finder) -> Iterator[Row]:
    """Lines above the header are read one by one, since a title may open a quote that it never closes."""
    lines = io.StringIO(text)
    for above, line in enumerate(lines, start=1):
        if line.strip():
            names = _split(uncommented(line.strip("\n")), separator)
            yield above, names
            if not lacking(Header(names)):
                break
    else:
        return
    if separator == " ":
        yield from ((n, _split(line, " ")) for n, line in enumerate(lines, above + 1) if not is_remark(line))
        return
    reader, place = csv.reader(lines, delimiter=separator, skipinitialspace=True), above + 1
    limit = csv.field_size_limit(LARGEST_FILE)
    try:
        for cells in reader:
            if reader.line_num + above > place and _has_swallowed_rows(cells, names, separator):
                raise ValueError(f"{name}, line {place}: a quote opens here, and takes in the rows below. Close it")
            if cells and not (is_remark(cells[0]) and not cells[0][1:2].isdigit()):
                yield place, cells
            place = above + reader.line_num + 1
    finally:
        csv.field_size_limit(limit)


def _has_swallowed_rows(cells: list[str], names: list[str], separator: str) -> bool:
    """A note may run over several lines, and the traceback in an export may look like anything."""
    later = (line for cell, name in zip(cells, names, strict=False) if name != "error" for line in cell.split("\n")[1:])
    return any(line.count(separator) >= len(names) - 1 and re.search(r"\d", line) for line in later)


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":  # a unit stays with its name
        return [cell.strip('"') for cell in re.findall(r'(?:"[^"]*"|\S+)(?: +[(\[][^\s\d]*[)\]](?!\S))?', line)]
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _is_empty(cells: Sequence[Any]) -> bool:
    return all(map(is_blank, cells))


def _is_a_name(text: str) -> bool:
    return bool(text) and math.isnan(to_number(text))


def _number(cell: Any) -> float:
    try:
        return float(cell.replace(",", ".") if isinstance(cell, str) else cell)
    except (ValueError, TypeError, OverflowError):
        return to_number(cell.strip()) if isinstance(cell, str) else math.nan
