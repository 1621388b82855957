"""A laboratory's tables, in a text file, a workbook or a MATLAB file."""

import os
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, compress, islice, starmap
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from distevo.support.arrays import Array
from distevo.support.tables import cells as cell
from distevo.support.tables import matlab, workbooks
from distevo.support.tables.decimal_marks import DecimalMarks
from distevo.support.tables.layout import find_layout, head_of
from distevo.support.tables.lines import RESPELLINGS, Line, lines_of
from distevo.support.tables.table import Table, no_number

ROWS_AT_ONCE = 10_000
LARGEST_PACKED = 500_000_000  # bytes of a MATLAB file, or of a workbook when it is unpacked


class Readings(NamedTuple):
    numbers: Array  # a row for each, with NaN where it has none
    cells: list[list[str]]  # as many as the table has columns
    faults: dict[int, str]  # by row: its place, and why it lacks a number that is needed


class LaboratoryTable(Table):
    """A `Table` whose rows are readings. Open one with `all_in`.

    Attributes:
        sheet: Its title in a workbook. Empty in any other file.
    """

    sheet = ""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        super().__init__(path, laboratory=True)

    @staticmethod
    def all_in(path: str | os.PathLike[str]) -> list["LaboratoryTable"]:
        """The table of a text or MATLAB file, or one for each sheet of a workbook that has rows of numbers."""
        path = Path(path)
        if workbooks.is_workbook(path):
            return _sheets(path)
        if not matlab.is_matlab_file(path):
            return [LaboratoryTable(path)]
        if path.stat().st_size > LARGEST_PACKED:
            raise ValueError(f"{path} is larger than the limit of {LARGEST_PACKED / 1e6:g} MB")
        names, values = matlab.columns_of(path)
        rows = ((number, row.tolist()) for number, row in enumerate(values, start=1))
        return [_Cells(path, "", _as_lines(chain([(0, names)] * bool(names), rows)))]

    def readings(self, needed: Sequence[int], optional: Sequence[int] = ()) -> Iterator[Readings]:
        """Every reading, a batch at a time, with the numbers of these columns. A bad one is kept in its place."""
        columns, marks = [*needed, *optional], DecimalMarks()
        attempts = self._attempts(len(needed))
        while batch := list(islice(attempts, ROWS_AT_ONCE)):
            lines, rows, causes = zip(*batch, strict=True)
            texts = list(zip(*rows, strict=True))
            faults = {row: cause for row, cause in enumerate(causes) if cause}
            numbers = np.column_stack([cell.to_numbers(texts[column]) for column in columns])
            numbers[list(faults)] = np.nan
            numbers[np.isinf(numbers)] = np.nan
            for column, values in zip(columns, numbers.T, strict=True):
                is_read = np.isfinite(values).tolist()
                marks.add_all(list(compress(lines, is_read)), list(compress(texts[column], is_read)))
            for row, index in np.argwhere(np.isnan(numbers[:, : len(needed)])).tolist():
                if row not in faults:
                    faults[row] = f"{self.place(lines[row])}: {no_number(needed[index], rows[row][needed[index]])}"
            yield Readings(numbers, list(rows), dict(sorted(faults.items())))
        if doubt := marks.doubt(self._point_may_group):
            raise self._mistake(*doubt)

    def _attempts(self, needed: int) -> Iterator[tuple[int, list[str], str]]:
        """Each one's line, its cells, and what is wrong with it as a whole."""
        unsure: list[tuple[Line, list[str]]] = []  # blank rows and notes: lost readings, unless they end the table
        first = self._layout.split(self._layout.first.text)
        has_labels = bool(first) and cell.is_word(first[0])
        lines = (line for line in self._lines(blank_rows=True) if line.number > self._layout.above.number)
        for line, cells in self._split(lines):
            if cell.is_remark(line.text):
                continue
            if len(cells) == self.width and cells[0].lstrip("-")[:1].isdigit() and not unsure:  # as nearly all are
                yield line.number, cells, ""
                continue
            filled = [text for text in cells if text]
            is_note = 0 < len(filled) < needed and cell.is_word(filled[0]) and not cell.is_failure(filled[0])
            is_labelled = has_labels and (len(cells) == self.width or cell.count_numbers(cells) > 0)
            if not filled or (is_note and not is_labelled):
                unsure.append((line, cells))
                continue
            yield from starmap(self._attempt, unsure)
            yield self._attempt(line, cells)
            unsure.clear()
        if self.width == needed:  # with a time or a place beside it, a last reading would not be all blank
            for line, cells in unsure:
                if any(cells):
                    break
                yield self._attempt(line, cells)

    def _attempt(self, line: Line, cells: list[str]) -> tuple[int, list[str], str]:
        label = next(filter(None, cells), "")
        try:
            if label[:1].isalpha() and (cell.is_total(label) or cell.is_statistic(label)):
                raise self._mistake(line.number, f"{label!r} is a summary of other rows")
            return line.number, self._whole(line, cells), ""
        except ValueError as error:
            return line.number, (cells + [""] * self.width)[: self.width], str(error).partition(". ")[0]

    def _lines(self, blank_rows: bool = False) -> Iterable[Line]:
        return lines_of(self.path, blank_rows=blank_rows)


class _Cells(LaboratoryTable):
    """Cells that were not text, written out so that their headings and rows are found in the same way."""

    _point_may_group = False
    _line = "row"
    _separator = "\t"

    def __init__(self, path: Path, sheet: str, lines: list[Line]) -> None:
        self.sheet, self._written = sheet, lines
        super().__init__(path)

    @property
    def name(self) -> str:
        return f"{self.path}, sheet {self.sheet}" if self.sheet else str(self.path)

    def _lines(self, blank_rows: bool = False) -> Iterable[Line]:
        return (line for line in self._written if blank_rows or line.text.strip())


def _sheets(path: Path) -> list[LaboratoryTable]:
    with workbooks.opened(path, LARGEST_PACKED) as tabs:
        written = {title: _as_lines(rows) for title, rows in tabs}
    titles = [title for title, lines in written.items() if find_layout(head_of(lines), laboratory=True, separator="\t")]
    if not titles:
        raise ValueError(f"{path} has no sheet with rows of numbers. If they are formulas, open it and save it again")
    return [_Cells(path, title, written[title]) for title in titles]


def _as_lines(rows: Iterable[tuple[int, Sequence[Any]]]) -> list[Line]:
    """With the empty rows between the others, and none after them."""
    lines: list[Line] = []
    for number, values in rows:
        text = "\t".join(map(_as_text, values))
        if text.strip():
            blank = "\t" * len(values)
            lines += [Line(empty, blank) for empty in range(lines[-1].number + 1 if lines else number, number)]
            lines.append(Line(number, text))
    return lines


def _as_text(value: Any) -> str:
    if isinstance(value, str):
        return " ".join(value.translate(RESPELLINGS).split())
    return "" if value is None else str(value)
