"""A table of records is found by the names in its header, so its cells may hold anything."""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice, zip_longest

import numpy as np

from distevo.support.arrays import Array
from distevo.support.tables.cells import UNCALCULATED, DecimalMarks, are_units, count_numbers, is_number
from distevo.support.tables.layout import LONGEST_HEADING, Layout, Role, head_of, is_filler, layout_of
from distevo.support.tables.names import Names, splittings
from distevo.support.tables.sheets import Line, Sheet
from distevo.support.tables.splitting import GIVEN, SEPARATORS, has_odd_quotes, split, split_lines
from distevo.support.tables.table import NoTable, Table, no_number
from distevo.support.text import shortened

MOST_ROWS = 1_000_000
_SAMPLE = 100  # rows


class Records(Table):
    """`Records` holds a whole table in memory. A row that cannot be read is set aside, and the others still count.

    Attributes:
        header: The names of the columns.
        places: The number of each row's line.
        hidden: The numbers of the rows that a workbook hides.
        left: The numbers of the lines that were set aside, by reason.
    """

    def __init__(self, sheet: Sheet, lacking: Callable[[list[str]], list[str]]) -> None:
        """Read the sheet. Its header is the first line in which no name is `lacking`."""
        self._lacking, self.unit, self.is_bare = lacking, sheet.unit, bool(sheet.columns)
        self._open(sheet)
        self._marks = DecimalMarks(point_may_group=self._layout.separator != ",")
        self.left: dict[str, list[int]] = {}
        rows = list(islice(self._rows(), MOST_ROWS + 1))
        if max([len(rows), *map(len, sheet.columns)]) > MOST_ROWS:
            raise ValueError(f"{self.name} has more rows than the limit of {MOST_ROWS:,}")
        if not all(line.is_comment for line in rows):  # or else that is how they are labelled
            for line in (line for line in rows if line.is_comment):
                self._leave(line, "it is commented out")
            rows = [line for line in rows if not line.is_comment]
        self._columns = sheet.columns or list(zip(*(line.cells for line in rows), strict=True)) or [()] * self.width
        self.places = [line.number for line in rows] or range(len(self._columns[0]))
        self.hidden = {line.number for line in rows if line.is_hidden}

    def cells(self, column: int) -> Sequence[str]:
        return self._columns[column]

    def needed(self, column: int) -> Array:
        """Return a column's numbers, with NaN where it has none. Call `check_decimal_marks` after the last."""
        numbers = self._read(column, self.places, cells := self.cells(column), self._marks)
        for row in (row for row in np.flatnonzero(np.isnan(numbers)).tolist() if cells[row] == UNCALCULATED):
            raise self._mistake(self.places[row], no_number(column, UNCALCULATED))
        return numbers

    def optional(self, column: int) -> Array:
        """Return a column's numbers, or only NaN if its decimal marks are in doubt beside the needed ones'."""
        numbers = self._read(column, self.places, self.cells(column), marks := copy.deepcopy(self._marks))
        return np.full(len(numbers), np.nan) if marks.doubt() else numbers

    def unit_of(self, column: int) -> str:
        return self._names.unit(column)

    def check_decimal_marks(self) -> None:
        self._check(self._marks)

    def _find_layout(self) -> Layout:
        """Find the header. A title may have the names too, so prefer a line with as many cells as the one below it."""
        found, misses = None, []
        for separator, header, below in self._headers():
            if missing := self._lacking(list(header.cells)):
                fit = header.is_comment and separator == " ", count_numbers(header.cells) - sum(map(bool, header.cells))
                misses.append((len(missing), fit, missing, header.cells))
            elif separator != " " or not below or len(header.cells) == len(below[0].cells):
                return self._layout_below(header, separator, below)
            else:
                found = found or (header, separator, below)
        if found:
            return self._layout_below(*found)
        if not misses:
            raise NoTable(f"{self.name} is empty", math.inf)
        *_, missing, cells = min(misses, key=lambda miss: miss[:2])
        hint = Names(cells).unknown(missing[0])
        raise NoTable(f"{self.name} has no column for {shortened(', '.join(missing), 200)}: {hint}", len(missing))

    def _headers(self) -> Iterator[tuple[str, Line, list[Line]]]:
        """Yield each separator with each line that could be the header, and with the first lines below that."""
        head = head_of(self._sheet)
        for separator in SEPARATORS if self._sheet.is_text else [GIVEN]:
            lines = (line for line in split_lines(head, separator) if self.is_bare or not is_filler(line))
            first = list(islice(lines, LONGEST_HEADING + _SAMPLE))
            for index, line in enumerate(first[:LONGEST_HEADING]):
                below = [row for row in first[index + 1 :] if not row.is_comment]
                for names in filter(any, [line.cells] if self.is_bare else splittings(line, separator)):
                    if index and separator != " " and sum(map(bool, first[index - 1].cells)) > 1:  # of two levels
                        names = [own or top for own, top in zip_longest(names, first[index - 1].cells, fillvalue="")]
                    yield separator, line._replace(cells=names), below

    def _layout_below(self, header: Line, separator: str, below: list[Line]) -> Layout:
        self.header, headings = list(header.cells), [header]
        pairs = zip(below[0].cells, below[1].cells, strict=False) if below[1:] else ()
        if {are_units([text]) and text != "1" and is_number(under) for text, under in pairs if text} == {True}:
            headings.insert(0, below.pop(0))
        self._names = Names(*(line.cells for line in headings))
        start = headings[0].number + headings[0].text.count("\n") + 1
        return replace(layout_of(separator, len(header.cells), below), headings=tuple(headings), start=start)

    def _rows(self) -> Iterator[Line]:
        separator = self._layout.separator
        for role, line in self._body():
            if role is Role.ROW and len(line.cells) == self.width and not has_odd_quotes(line.text):
                yield line
                continue
            if role is Role.OTHER_HEADER or (
                role is Role.TEXT and self.width > 1 and not self._lacking(list(line.cells))
            ):
                cure = "Give all the rows one header, or a file for each"
                raise self._mistake(line.number, f"the columns change their names or order here. {cure}")
            if role is Role.COMMENT:  # but #1 is a label
                cells = line.cells if separator == GIVEN else split(line.text, separator)
                line = self._layout.fitted(line._replace(cells=cells, is_comment=not cells[0][1:2].isdigit()))
            missing = self.width - len(line.cells)
            if role in (Role.REPEAT, Role.RULE, Role.BLANK) or (missing and line.is_comment):
                continue
            self._check_quotes(line)
            if role is Role.RULED_OFF:
                self._leave(line, "it stands alone below a ruled line, as a total does")
            elif missing < 0 or (missing and separator == " "):
                self._leave(line, f"it has {len(line.cells)} cells, under {self.width} names")
            else:
                yield line._replace(cells=[*line.cells, *[""] * missing]) if missing else line

    def _leave(self, line: Line, reason: str) -> None:
        self.left.setdefault(reason, []).append(line.number)
