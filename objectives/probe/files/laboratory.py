"""In a laboratory's table, a reading that is lost keeps its place."""

import os
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from distevo.support.tables import cells as cell
from distevo.support.tables.layout import Layout, Role, counts_columns, head_of, starting_at
from distevo.support.tables.sheets import LARGEST_FILE, Line, Sheet, lines_of_cells, sheets_in
from distevo.support.tables.splitting import split_lines, trimmed
from distevo.support.tables.table import ROWS_AT_ONCE, NoTable, Table, no_number
from objectives.network import Array
from objectives.probe.files import matlab


class Readings(NamedTuple):
    """`Readings` is a batch of a table's rows, with the fault of each row that could not be read."""

    numbers: Array  # a row for each, with NaN where it has none
    cells: list[list[str]]  # no fewer than the table has columns
    faults: dict[int, str]  # by row: its place, and why it lacks a number that is needed


class LaboratoryTable(Table):
    """A `LaboratoryTable` is a `Table` whose rows are readings. Open one with `all_in`."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        super().__init__(path, laboratory=True)

    @property
    def sheet(self) -> str:
        """Return the title of the table's sheet in a workbook, or empty text for any other file."""
        return self._sheet.title

    @staticmethod
    def all_in(path: str | os.PathLike[str]) -> list["LaboratoryTable"]:
        """Return the table of a text or MATLAB file, or one for each sheet of a workbook that has rows of numbers."""
        path, tables, failures = Path(path), [], []
        for sheet in [_matlab_sheet(path)] if matlab.is_matlab_file(path) else sheets_in(path, str(path)):
            try:
                tables.append(_OfSheet(path, sheet))
            except NoTable as failure:
                failures.append(failure)
        if not tables:
            raise failures[0] if failures else ValueError(f"{path} has no visible sheet")
        return list(tables)

    def readings(self, needed: Sequence[int], optional: Sequence[int] = ()) -> Iterator[Readings]:
        """Yield every reading, a batch at a time, with the numbers of these columns. A bad one is kept in its place."""
        marks, attempts = cell.DecimalMarks(point_may_group=True), self._attempts(len(needed))
        while batch := list(islice(attempts, ROWS_AT_ONCE)):
            lines, rows, causes = zip(*batch, strict=True)
            faults = {row: f"{self.place(lines[row])}: {cause}" for row, cause in enumerate(causes) if cause}
            texts = {c: ["" if cause else row[c] for _, row, cause in batch] for c in (*needed, *optional)}
            numbers = np.column_stack([self._read(c, lines, texts[c], marks) for c in (*needed, *optional)])
            numbers[np.isinf(numbers)] = np.nan
            for row, index in np.argwhere(np.isnan(numbers[:, : len(needed)])).tolist():
                cause = no_number(needed[index], rows[row][needed[index]])
                faults.setdefault(row, f"{self.place(lines[row])}: {cause}")
            yield Readings(numbers, list(rows), dict(sorted(faults.items())))
        self._check(marks)

    def _find_layout(self) -> Layout:
        """Find the table. The blanks or words of an instrument that was still starting are rows, not headings."""
        layout = super()._find_layout()
        lines = list(split_lines(head_of(self._sheet), layout.separator))
        start = first = next(index for index, line in enumerate(lines) if line.number == layout.start)
        header = next((i for i in range(first) if 2 * sum(map(cell.is_word, lines[i].cells)) > layout.width), first)
        for index in reversed(range(first)):
            line = layout.fitted(lines[index])
            is_empty = self._sheet.is_text and not line.text.strip(" ")
            if is_empty or (line.is_comment and header < index and len(line.cells) != layout.width):
                continue
            is_header = line.is_comment or (cell.count_numbers(line.cells) > 2 and counts_columns(line.cells))
            if is_header or not _has_failed(line.cells, layout.sample.cells, header < index):
                break
            start = index
        return starting_at(layout, lines, start)

    def _attempts(self, needed: int) -> Iterator[tuple[int, list[str], str]]:
        """Yield each reading's line, its cells, and what is wrong with it as a whole."""
        unsure: list[Line] = []  # blank rows and notes: lost readings, unless they end the table
        previous = self._layout.start - 1
        for role, line in self._body():
            self._check_quotes(line)
            is_next = line.number == previous + 1
            if role is Role.ROW and len(line.cells) == self.width and line.cells[0][-1:].isdigit() and not unsure:
                previous = line.number
                yield line.number, list(line.cells), ""  # as nearly all are
                continue
            previous = line.number if role in (Role.ROW, Role.DOUBTFUL) else previous
            is_empty = role is Role.BLANK and self._sheet.is_text and len(line.cells) < 2
            if role in (Role.COMMENT, Role.REPEAT, Role.RULE) or is_empty:
                continue
            if self._is_note(line.cells, needed):
                unsure.append(line)
            elif role is Role.OTHER_HEADER and not cell.are_units(line.cells):
                raise self._no_row(role, line)
            elif role is Role.OTHER_HEADER or self._is_new_heading(line.cells, is_next):
                cure = "Give each part a file of its own"
                raise self._mistake(line.number, f"the names or the units change here. {cure}")
            else:
                yield from (self._attempt(Role.TEXT, lost) for lost in unsure)
                yield self._attempt(role, line)
                unsure.clear()
        for line in unsure if self.width == needed else ():  # beside a time or a place, none would be all blank
            if any(line.cells):
                break
            yield self._attempt(Role.BLANK, line)

    def _is_note(self, cells: Sequence[str], needed: int) -> bool:
        """Return whether a line is a remark or a blank row, and not an attempt at a reading."""
        filled = list(filter(None, cells))
        if not filled or len(filled) >= needed or cell.is_value(filled[0]):
            return not filled
        return not (self._layout.has_labels and (len(cells) == self.width or cell.count_numbers(cells) > 0))

    def _is_new_heading(self, cells: Sequence[str], is_next: bool) -> bool:
        """Return whether a line of words is a new heading.

        One word over and over may be an instrument's complaint instead, if it comes straight after a row.
        """
        if len(cells) != self.width or not all(map(cell.is_word, cells)):
            return False
        starts_alike = any(heading[0] == cells[0] for heading in self.headings)
        return (self.delimited or starts_alike) and (len(set(cells[1:])) > 2 or not is_next)

    def _attempt(self, role: Role, line: Line) -> tuple[int, list[str], str]:
        label, cause = next(filter(None, line.cells), ""), ""
        # Among labels such as hub and tip, mean is a place.
        if role is Role.RULED_OFF or cell.is_total(label) or (cell.is_summary(label) and not self._layout.has_labels):
            cause = f"{label!r} is a summary of other rows"
        elif self._layout.completed(line.cells) is None:
            cause = f"it has {len(trimmed(line.cells))} cells, not {self.width}"
        return line.number, [*line.cells, *[""] * (self.width - len(line.cells))], cause


class _OfSheet(LaboratoryTable):
    """An `_OfSheet` is the table on a sheet that has been opened already."""

    def __init__(self, path: Path, sheet: Sheet) -> None:
        self.path, self._laboratory = path, True
        self._open(sheet)


def _has_failed(cells: Sequence[str], good: Sequence[str], is_below_header: bool) -> bool:
    """Return whether the cells are a reading like the `good` one, but without its values."""
    first, *rest = cells or [""]
    is_blank = len(cells) == len(good) and not any(map(cell.is_word, rest))
    if not first or cell.is_failure(first):
        return (is_blank and "-" not in rest) or (is_below_header and bool(first))  # a dash stands for no unit
    if cell.is_word(first):  # a label
        is_cut_short = cell.count_numbers(rest) == len(rest) > 0
        return (is_blank or is_cut_short) and is_below_header and cell.is_word(good[0])
    return cell.is_value(first) and cell.is_number(first) == cell.is_number(good[0]) and (is_blank or is_below_header)


def _matlab_sheet(path: Path) -> Sheet:
    if path.stat().st_size > LARGEST_FILE:
        raise ValueError(f"{path} is larger than the limit of {LARGEST_FILE / 1e6:g} MB")
    names, values = matlab.columns_of(path)
    rows = [(0, names), *((number, list(map(str, row))) for number, row in enumerate(values.tolist(), start=1))]
    return Sheet(str(path), partial(lines_of_cells, rows[not names :], ()))
