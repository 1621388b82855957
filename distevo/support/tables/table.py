"""This module joins the stages of reading, to give a table's rows and numbers."""

import math
import os
import re
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import compress, islice
from pathlib import Path

import numpy as np

from distevo.support.arrays import Array
from distevo.support.tables import cells as cell
from distevo.support.tables.cells import COLUMN_TOTAL, UNCALCULATED, DecimalMarks, Typed, count_numbers
from distevo.support.tables.layout import Layout, Role, find_layout, head_of
from distevo.support.tables.names import Names, find_names
from distevo.support.tables.sheets import Line, Sheet, sheets_in
from distevo.support.tables.splitting import SEPARATORS, has_odd_quotes, leaves_quote_open, split, trimmed
from distevo.support.text import counted, shortened

ROWS_AT_ONCE = 10_000
NO_VALUE = 1e300  # from here on a solver's number is a mark for none, as OpenFOAM's is for a probe outside the mesh
_COMMAS = "If commas also mark decimals, use semicolons between columns, or points for decimals"
_CALCULATE = "If its cells are formulas, open it in a spreadsheet program and save it"


class NoTable(ValueError):
    """A sheet does not hold the table that is looked for. Another sheet of its workbook may."""

    def __init__(self, message: str, lacking: float = 0) -> None:
        super().__init__(message)
        self.lacking = lacking  # how many names


class Table:
    """A `Table` reads a text file or a workbook that holds one table. Columns count from 0.

    Text is read as it is needed, so memory does not grow with the file. In a `laboratory` file a row has at least three
    numbers, and a first line that counts the columns is a header.

    Attributes:
        path: The file.
        width: The number of columns.
        headings: The cells of the lines above the rows, nearest first: units, names, titles.
        delimited: Whether something other than spaces splits the columns.
    """

    _is_from_solver = False
    _cure = "Mend or remove the row"

    def __init__(self, path: str | os.PathLike[str], *, laboratory: bool = False) -> None:
        self.path, self._laboratory = Path(path), laboratory
        sheets = sheets_in(self.path, str(path))
        sheets = [s for s in sheets if s.is_text or find_layout(head_of(s), False, laboratory)] or sheets[:1]
        if len(sheets) != 1:
            raise ValueError(f"{path} has tables on {len(sheets)} visible sheets. Hide all but one")
        self._open(sheets[0])

    @property
    def name(self) -> str:
        """Return the file's name for messages, with the sheet's if it is a workbook."""
        return self._sheet.name

    def place(self, line: int) -> str:
        """Return the file and the number of a line as text, for messages."""
        return f"{self.name}, {self._sheet.unit} {line}"

    def column(self, name: str) -> int:
        """Return the column that a heading gives this name."""
        try:
            column = self._names.column(name)
        except ValueError as error:
            raise ValueError(f"{self.name}: {error}: give the number of one") from None
        if column is not None:
            return column
        for line in (line for line in self._layout.headings if re.search(rf"\b{re.escape(name)}\b", line.text)):
            cause = f"it mentions {name!r}, but that is not surely the name of one of the {self.width} columns below"
            raise self._mistake(line.number, f"{cause}: give the column's number, or the table's title as `after`")
        nameless = f"no line above the rows names its {self.width} columns: give a number for {name!r}"
        raise ValueError(f"{self.name}: {self._names.unknown(name) if self._names.headers else nameless}")

    def rows(self, *, gaps: bool = False) -> Iterator[tuple[int, list[str]]]:
        """Yield the number of each row's line, and its cells.

        With `gaps`, a row may begin with an empty cell, unless it is the last and so could be a total.
        """
        footer: Line | None = None
        unsure: list[Line] = []
        for role, line in self._body():
            if role is Role.TEXT:
                footer = footer or line
            elif role is Role.DOUBTFUL and (gaps or self._laboratory) and not line.cells[0] and not footer:
                unsure.append(line)
            elif role is Role.ROW and not footer:
                while unsure:
                    yield self._row(unsure.pop(0))
                yield self._row(line)
            elif role not in (Role.COMMENT, Role.REPEAT, Role.RULE, Role.BLANK):
                raise self._no_row(Role.TEXT if footer else role, footer or line)
        if unsure and not self._laboratory:
            raise self._no_row(Role.DOUBTFUL, unsure[0])
        yield from map(self._row, unsure)

    def numbers(self, columns: Sequence[int], most_rows: float = math.inf, *, gaps: bool = False) -> Array:
        """Return an array with a row for each row, and these columns. Only they have to hold numbers.

        With `gaps`, a cell that is empty, or says NaN or N/A, gives NaN.
        """
        batches = self._batches(columns, most_rows, cell.is_gap if gaps else lambda _: False, gaps)
        return np.vstack([numbers for _, numbers in batches])

    def _open(self, sheet: Sheet) -> None:
        self._sheet = sheet
        self._layout = layout = self._find_layout()
        self.width, self.delimited = layout.width, layout.separator != " "
        self.headings = [trimmed(line.cells) for line in layout.headings]

    def _find_layout(self) -> Layout:
        head = head_of(self._sheet)
        layout = find_layout(head, self._sheet.is_text, self._laboratory)
        if layout is None:
            hint = "Columns are split by commas, semicolons, tabs or spaces"
            raise NoTable(f"{self.name} has no rows of numbers. {hint if self._sheet.is_text else _CALCULATE}")
        named, width = layout.named, layout.width
        has_points = any("." in line.text for line in head if line.number >= layout.start)
        if layout.separator == "," and (2 < named < width - 1 or width == 2 * named) and not has_points:
            raise self._mistake(layout.start, f"it has {width} columns under {counted(named, 'name')}. {_COMMAS}")
        counts = width > 2 and layout.sample.cells == list(map(str, range(width))) and layout.separator != " "
        if counts and not (layout.headings or self._laboratory):
            raise self._mistake(layout.start, "this could be a row, or a header. Give the columns names")
        return layout

    @cached_property
    def _names(self) -> Names:
        return find_names(self._layout)

    def _body(self) -> Iterator[tuple[Role, Line]]:
        return self._layout.roles(self._sheet.lines(self._layout.start))

    def _row(self, line: Line) -> tuple[int, list[str]]:
        self._check_quotes(line)
        if (cells := line.cells if len(line.cells) == self.width else self._layout.completed(line.cells)) is None:
            cure = _COMMAS if self._layout.separator == "," and len(line.cells) > self.width / 2 else self._cure
            cause = f"it has {len(line.cells)} columns, where most rows have {self.width}"
            raise self._mistake(line.number, f"{cause}. {cure}")
        return line.number, list(cells)

    def _check_quotes(self, line: Line) -> None:
        """Refuse a stray quote that would take in the rows below it. A quoted note may run over several lines."""
        if has_odd_quotes(line.text) and (separator := self._layout.separator) in SEPARATORS[:-1]:
            later = (split(text, separator) for note in line.cells for text in note.split("\n")[1:])
            rows = (
                row for row in later if len(row) == self.width > 1 and count_numbers(row) >= len(self._layout.numeric)
            )
            if any(rows) or leaves_quote_open(line.text, separator):
                raise self._mistake(line.number, "a quote opens here, and takes in the rows below. Close it")

    def _batches(
        self, columns: Sequence[int], most_rows: float, is_gap: Callable[[str], bool], gaps: bool = False
    ) -> Iterator[tuple[Sequence[int], Array]]:
        """Yield the lines and the numbers of many rows at a time. Only a cell that `is_gap` may lack its number.

        Each batch is read with the last row of the one before, so that a unit cannot change unseen between them.
        """
        marks = DecimalMarks(point_may_group=not self._is_from_solver)  # a program writes no thousands separator
        rows, count, batch = self.rows(gaps=gaps), 0, list[tuple[int, list[str]]]()
        while len(batch := batch[-1:] + list(islice(rows, ROWS_AT_ONCE))) > (again := min(count, 1)):
            if (count := count + len(batch) - again) > most_rows:
                raise ValueError(f"{self.name} has more rows than the limit of {most_rows:,}")
            lines = [line for line, _ in batch]
            numbers = np.empty((len(batch), len(columns)))
            for index, column in enumerate(columns):
                numbers[:, index] = self._read(column, lines, [cells[column] for _, cells in batch], marks)
            for row, index in np.argwhere(~(np.abs(numbers) < (NO_VALUE if self._is_from_solver else np.inf))):
                if not is_gap(text := batch[row][1][columns[index]]):
                    cure = "" if cell.is_attempt(text) else f". {self._cure}"
                    raise self._mistake(lines[row], no_number(columns[index], text) + cure)
            yield lines[again:], numbers[again:]
        if not count:
            raise self._no_row(Role.TEXT, self._layout.sample)
        self._check(marks)

    def _read(self, column: int, lines: Sequence[int], cells: Sequence[str], marks: DecimalMarks) -> Array:
        if isinstance(cells, cell.Floats):
            return cells.numbers
        numbers = cell.to_numbers(cells, self._names.unit(column), self._is_from_solver)
        is_text = self._sheet.is_text or np.array([isinstance(text, Typed) for text in cells], dtype=bool)
        if not all(is_written := (np.isfinite(numbers) & is_text).tolist()):
            lines, cells = list(compress(lines, is_written)), list(compress(cells, is_written))
        marks.add(lines, cells)
        return numbers

    def _check(self, marks: DecimalMarks) -> None:
        if doubt := marks.doubt():
            raise self._mistake(*doubt)

    def _no_row(self, role: Role, line: Line) -> ValueError:
        text = repr(shortened(" ".join(line.text.split()), 60))
        causes = {
            Role.OTHER_HEADER: "the columns change their order or their names here. Keep one header throughout",
            Role.RULED_OFF: f"{text} stands alone below a ruled line, so it could be a total. {self._cure}",
        }
        return self._mistake(line.number, causes.get(role, f"{text} is no row like the others. {self._cure}"))

    def _mistake(self, line: int, cause: str) -> ValueError:
        return ValueError(f"{self.place(line)}: {cause}")


def no_number(column: int, text: str) -> str:
    """Return the phrase that says why a cell with this text gives no number."""
    causes = {
        "": "is empty",
        UNCALCULATED: "holds a formula that was never calculated. Open the workbook, and save it",
        COLUMN_TOTAL: "holds a formula that sums up other rows",
    }
    what = "which marks a missing value" if cell.NUMBER.fullmatch(text) else "which is not a finite number"
    return f"column {column + 1} " + causes.get(text, f"holds {text[:40]!r}, {what}")


class SolverTable(Table):
    """A `SolverTable` is one that a program wrote, so a point never groups thousands, and 1e300 means no value."""

    _is_from_solver = True
    _cure = "If the file holds more than this table, say which with `after`"

    def curve(self, column: int, most_rows: float) -> Array:
        """Return a column's numbers, without the rows in which the solver had none to write.

        Those say N/A, or are empty in a column that is mostly empty. But if the numbers stop for longer at the end than
        anywhere between them, the solver may have failed, and its last number would pass for the result.
        """
        batches = self._batches([column], most_rows, lambda text: text.upper() in ("", "N/A"))
        lines, numbers = map(np.concatenate, zip(*batches, strict=True))
        filled = np.flatnonzero(~np.isnan(numbers[:, 0]))
        if len(lines) > len(filled) > min(len(lines) / 2, len(lines) - 2):
            for line in (line for line, cells in self.rows() if not cells[column]):
                raise self._mistake(line, no_number(column, ""))
        if not len(filled) or len(lines) - filled[-1] > np.diff(filled).max(initial=1):
            stop = lines[filled[-1] + 1 if len(filled) else 0]
            raise self._mistake(stop, f"column {column + 1} is empty or N/A from here to the end")
        return np.asarray(numbers[filled, 0])
