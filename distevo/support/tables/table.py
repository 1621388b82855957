"""A table's rows and numbers. The file is read as it is needed, so memory does not grow with it."""

import math
import os
import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from distevo.support.arrays import Array
from distevo.support.checks import within
from distevo.support.tables import cells as cell
from distevo.support.tables.blocks import first_block
from distevo.support.tables.cells import NUMBER
from distevo.support.tables.decimal_marks import DecimalMarks
from distevo.support.tables.header import named_column
from distevo.support.tables.layout import Role, find_layout, head_of
from distevo.support.tables.lines import Line, last_matching, lines_from, lines_of
from distevo.support.text import invisible_characters

_COMMAS = "If commas also mark decimals, use semicolons between columns, or points for decimals"
_WARNING = re.compile(r"\W*warning", re.IGNORECASE)


class Table:
    """A file that holds one table. Columns count from 0.

    In a `laboratory` file a row has at least three numbers, and a first line that counts the columns is a header.

    Attributes:
        path: The file.
        name: The file, and the sheet if it is one of several.
        width: The number of columns.
        headings: The cells of the lines above the rows, nearest first: units, names, titles.
        delimited: Whether something other than spaces splits the columns.
    """

    _point_may_group = True
    _titles = 0
    _line = "line"
    _separator = ""  # unless it is known, the likeliest
    _cure = "Mend or remove the row"

    def __init__(self, path: str | os.PathLike[str], *, laboratory: bool = False) -> None:
        self.path = Path(path)
        head = self._head()
        if any("\0" in line.text for line in head):
            raise ValueError(f"{self.path} is not a text file. If it is a spreadsheet, export it as CSV")
        layout = find_layout(head, laboratory, self._titles, self._separator)
        if layout is None:
            raise self._no_rows()
        self._layout, self.width, self.delimited = layout, layout.width, layout.separator != " "
        self.headings = [layout.split(text) for text in layout.headings]
        self._named = max(map(len, self.headings[:2]), default=0)
        self._check_commas(head)
        self._check_first_row()

    @property
    def name(self) -> str:
        return str(self.path)

    def place(self, line: int) -> str:
        """Where a line is, for messages."""
        return f"{self.name}, {self._line} {line}"

    def column(self, name: str) -> int:
        """The one that a heading gives this name."""
        try:
            return named_column(self._layout, name)
        except ValueError as error:
            raise ValueError(f"{self.path}: {error}") from None

    def rows(self, *, gaps: bool = False) -> Iterator[tuple[int, list[str]]]:
        """The number of each row's line, and its cells.

        With `gaps`, a row may begin with an empty cell, unless it is the last and so could be a total.
        """
        footer = None
        unsure: list[tuple[Line, list[str]]] = []
        for line, cells in self._body():
            if cell.is_remark(line.text):
                continue
            role = self._layout.role(cells, line.follows_gap)
            if role is Role.TEXT:
                footer = footer or line
            elif gaps and not footer and role is Role.DOUBTFUL and cell.is_gap(cells[0] if cells else ""):
                unsure.append((line, cells))
            elif footer or role is Role.DOUBTFUL:
                raise self._no_row(footer or line)
            else:
                while unsure:
                    yield unsure[0][0].number, self._whole(*unsure.pop(0))
                yield line.number, self._whole(line, cells)
        if unsure:
            raise self._no_row(unsure[0][0])

    def numbers(self, columns: Sequence[int], most_rows: float = math.inf, *, gaps: bool = False) -> Array:
        """(rows, columns). Only the columns that are used have to hold numbers.

        With `gaps`, a cell that is empty, or says NaN or N/A, gives NaN.
        """
        values, marks = array("d"), DecimalMarks()
        for count, (line, cells) in enumerate(self.rows(gaps=gaps), start=1):
            if count > most_rows:
                raise ValueError(f"{self.name} has more rows than the limit of {most_rows:,}")
            for column in columns:
                if not math.isfinite(number := cell.to_number(text := cells[column])) and not (
                    gaps and cell.is_gap(text)
                ):
                    raise self._mistake(line, f"{no_number(column, text)}. {self._cure}")
                values.append(number)
                marks.add(line, text)
        if doubt := marks.doubt(self._point_may_group):
            raise self._mistake(*doubt)
        return np.array(values).reshape(-1, len(columns))

    def _lines(self) -> Iterable[Line]:
        return lines_of(self.path)

    def _head(self) -> list[Line]:
        return head_of(self._lines())

    def _no_rows(self) -> ValueError:
        return ValueError(
            f"{self.name} has no rows of numbers. Columns are split by commas, semicolons, tabs or spaces"
        )

    def _no_row(self, line: Line) -> ValueError:
        return self._mistake(line.number, f"{line.text.strip()[:60]!r} is no row like the others. {self._cure}")

    def _body(self) -> Iterator[tuple[Line, list[str]]]:
        first = self._layout.first.number
        return self._split(line for line in self._lines() if line.number >= first)

    def _split(self, lines: Iterable[Line]) -> Iterator[tuple[Line, list[str]]]:
        """Loggers repeat their headings, and files that were joined may each have one."""
        layout = self._layout
        headings = [cells for cells in self.headings if layout.laboratory or cell.count_numbers(cells) < len(cells)]
        headers = [sorted(cells) for cells in headings if len(cells) == self.width]
        names = {name for header in headers for name in header}
        for line in lines:
            if (cells := layout.split(line.text)) and cells in headings:
                continue
            if cells and cells[0] in names and sorted(cells) in headers:
                raise self._mistake(line.number, "the columns change their order here. Keep one order throughout")
            yield line, layout.padded(line.text, cells)

    def _whole(self, line: Line, cells: list[str]) -> list[str]:
        """A remark in a last, named column may be missing. A missing number may have shifted the others."""
        width, last = self.width, self._layout.numeric[-1]
        if last < len(cells) < width and NUMBER.fullmatch(cells[last]):
            return cells + [""] * (width - len(cells))
        if len(cells) < width or (len(cells) > width and (len(cells) > self._named or NUMBER.fullmatch(cells[width]))):
            cure = _COMMAS if self._layout.separator == "," and len(cells) > width / 2 else self._cure
            raise self._mistake(line.number, f"it has {len(cells)} columns, where most rows have {width}. {cure}")
        return cells[:width]

    def _check_commas(self, head: list[Line]) -> None:
        named, width, first = self._named, self.width, self._layout.first.number
        has_points = any("." in line.text for line in head if line.number >= first)
        has_few_names = len(self.headings) > self._titles and (2 < named < width - 1 or width == 2 * named)
        if self._layout.separator == "," and has_few_names and not has_points:
            raise self._mistake(first, f"it has {width} columns under {named} name{'s' * (named > 1)}. {_COMMAS}")

    def _check_first_row(self) -> None:
        layout = self._layout
        counts = layout.split(layout.first.text) == list(map(str, range(self.width)))
        if counts and self.width > 2 and self.delimited and not (layout.headings or layout.laboratory):
            raise self._mistake(layout.first.number, "this could be a row, or a header. Give the columns names")

    def _mistake(self, line: int, cause: str) -> ValueError:
        return ValueError(f"{self.place(line)}: {cause}")


def no_number(column: int, text: str) -> str:
    return f"column {column + 1} " + (f"holds {text[:40]!r}, which is not a finite number" if text else "is empty")


class SolverTable(Table):
    """A program writes no thousands separator."""

    _point_may_group = False
    _cure = "If the file holds more than this table, say which with `after`"


class TitledTable(SolverTable):
    """The rows that follow the last line that matches a pattern, up to the next line of text."""

    _titles = 1
    _cure = "The table is broken there"

    def __init__(self, path: Path, after: str) -> None:
        title = last_matching(re.compile(after), path)
        if title is None:
            raise ValueError(f"nothing in {path} matches '{after}'{invisible_characters(after)}")
        self._after, self._title = after, title
        super().__init__(path)

    def rows(self, *, gaps: bool = False) -> Iterator[tuple[int, list[str]]]:
        for line, cells in self._body():
            is_remark = cell.is_remark(line.text)
            if (is_remark and cell.is_data(cells, self.width)) or _WARNING.match(line.text):
                continue
            role = Role.TEXT if is_remark else self._layout.role(cells, line.follows_gap)
            is_set_apart = line.follows_gap and line != self._layout.first
            goes_on = len(cells) == self.width and cell.is_numeric(cells[0])
            if role is Role.TEXT or (is_set_apart and not goes_on):
                return
            if role is Role.DOUBTFUL and cell.is_total(cells[0]):
                return
            if role is Role.DOUBTFUL:
                raise self._no_row(line)
            yield line.number, self._whole(line, cells)

    def _lines(self) -> Iterable[Line]:
        return lines_from(self.path, self._title)

    def _head(self) -> list[Line]:
        head = super()._head()
        with within(str(self.path)):
            return first_block(head)

    def _no_rows(self) -> ValueError:
        return ValueError(f"no rows of numbers follow the last '{self._after}' in {self.path}")
