"""A laboratory's tables, in a text file, a workbook or a MATLAB file."""

import os
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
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
    cells: list[list[str]]  # no fewer than the table has columns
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
            texts = list(zip(*rows, strict=False))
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
        previous = self._layout.above.number
        lines = (line for line in self._lines(blank_rows=True) if line.number > self._layout.above.number)
        for line, cells in self._split(lines):
            is_next, previous = line.number == previous + 1, line.number
            if cell.is_remark(line.text):
                continue
            if len(cells) == self.width and cells[0].lstrip("-")[:1].isdigit() and not unsure:  # as nearly all are
                yield line.number, cells, ""
            elif self._is_note(cells, needed):
                unsure.append((line, cells))
            elif self._is_new_heading(cells, is_next):
                raise self._mistake(line.number, "the names or the units change here. Give each part a file of its own")
            else:
                yield from starmap(self._attempt, [*unsure, (line, cells)])
                unsure.clear()
        if self.width == needed:  # with a time or a place beside it, a last reading would not be all blank
            for line, cells in unsure:
                if any(cells):
                    break
                yield self._attempt(line, cells)

    @cached_property
    def _has_labels(self) -> bool:
        return any(map(cell.is_word, self._layout.split(self._layout.first.text)[:1]))

    def _is_note(self, cells: list[str], needed: int) -> bool:
        """Or blank."""
        filled = list(filter(None, cells))
        if not filled or len(filled) >= needed or cell.is_numeric(filled[0]) or cell.is_failure(filled[0]):
            return not filled
        return not (self._has_labels and (len(cells) == self.width or cell.count_numbers(cells) > 0))

    def _is_new_heading(self, cells: list[str], is_next: bool) -> bool:
        """One word over and over may be an instrument's complaint, if it comes straight after a row."""
        if len(cells) != self.width or not all(map(cell.is_name, cells[1:])):
            return False
        starts_alike = any(heading[:1] == cells[:1] for heading in self.headings)
        return (self.delimited or starts_alike) and (len(set(cells[1:])) > 2 or not is_next) and cell.is_name(cells[0])

    def _attempt(self, line: Line, cells: list[str]) -> tuple[int, list[str], str]:
        label = next(filter(None, cells), "")
        padded = cells + [""] * (self.width - len(cells))
        # Among labels such as hub and tip, mean is a place.
        if cell.is_total(label) or (not self._has_labels and cell.is_statistic(label)):
            return line.number, padded, f"{self.place(line.number)}: {label!r} is a summary of other rows"
        try:
            self._whole(line, cells)
        except ValueError:
            return line.number, padded, f"{self.place(line.number)}: it has {len(cells)} cells, not {self.width}"
        return line.number, padded, ""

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
    titles = [
        title
        for title, lines in written.items()
        if find_layout(head_of(line for line in lines if line.text.strip()), laboratory=True, separator="\t")
    ]
    if not titles:
        raise ValueError(f"{path} has no sheet with rows of numbers. If they are formulas, open it and save it again")
    return [_Cells(path, title, written[title]) for title in titles]


def _as_lines(rows: Iterable[tuple[int, Sequence[Any]]]) -> list[Line]:
    """With the empty rows between the others, and none after them."""
    texts = {number: text for number, values in rows if (text := "\t".join(map(_as_text, values))).strip()}
    tabs = max((text.rstrip("\t").count("\t") for text in texts.values()), default=0)
    every = ((number, texts.get(number, "")) for number in range(min(texts, default=1), max(texts, default=0) + 1))
    return [Line(number, text + "\t" * (tabs - text.count("\t"))) for number, text in every]


def _as_text(value: Any) -> str:
    if isinstance(value, str):
        return " ".join(value.translate(RESPELLINGS).split())
    return "" if value is None else str(value)
