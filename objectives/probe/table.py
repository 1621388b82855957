"""Tables of numbers, as laboratories save them. What is unclear is an error that names its line."""

import csv
import math
import os
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from distevo.inputs import read_text
from objectives.network import Array

LARGEST_FILE = 50_000_000
MOST_HEADINGS = 100
_SAMPLE = 200  # lines from which the separator is told
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eEdD][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_SPREADSHEET_ERROR = re.compile(r"#(\w/\w\b|NV\b|[\w/\u00a1\u00bf]+[!?]|#+[,;\t])")  # in any language
_SPOILT_NUMBER = re.compile(
    rf"\(?{_NUMBER.pattern} ?([\u00b0)-]|[a-z]{{1,4}})?|[+-]?(nan|inf)|n/?a|err(or)?|#.+", re.IGNORECASE
)
_TIME_STAMP = re.compile(r"\d+([-:/ T.]\d+){2,}Z?|\d+:\d+")
_SPELLINGS = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " "})

Row = tuple[int, list[str]]  # a line's number, and its cells


@dataclass(frozen=True)
class Table:
    path: Path
    headings: list[list[str]]  # the lines above the data, nearest first: units, names, titles
    rows: list[Row]
    delimited: bool  # by something other than spaces

    @property
    def width(self) -> int:
        return len(self.rows[0][1])

    def numbers(self, columns: list[int]) -> Array:
        """Only the columns that are used have to hold numbers."""
        marks: dict[str, tuple[int, str]] = {}
        grouping = {",": True, ".": True}  # whether every use of the mark could be a thousands separator
        values = np.empty((len(self.rows), len(columns)))
        for index, (line, cells) in enumerate(self.rows):
            for place, column in enumerate(columns):
                cell = cells[column]
                number = _to_number(cell)
                if not math.isfinite(number):
                    what = f"holds {cell[:40]!r}, which is not a finite number" if cell else "is empty"
                    raise ValueError(f"{self.path}, line {line}: column {column + 1} {what}. Mend or remove the row")
                values[index, place] = number
                if mark := "," if "," in cell else "." if "." in cell else "":
                    marks.setdefault(mark, (line, cell))
                    grouping[mark] = grouping[mark] and bool(_GROUPED.fullmatch(cell))
        if len(marks) == 2:
            (first, one), (second, other) = sorted(marks.values())
            raise ValueError(
                f"{self.path}, line {second}: {other!r} has another decimal mark than {one!r} on line {first}. "
                "Use one decimal mark, and no thousands separator"
            )
        used = (cells[column] for _, cells in self.rows for column in columns)
        for mark, (line, cell) in marks.items():
            # A point is only in doubt beside whole hundreds, as in 998 and 1.002.
            if grouping[mark] and (mark == "," or any(re.fullmatch(r"[+-]?\d{3}", cell) for cell in used)):
                raise ValueError(
                    f"{self.path}, line {line}: the {mark!r} in {cell!r} could mark decimals or thousands. "
                    "Save the file with no thousands separator, and with two or four decimals"
                )
        return values


def read_table(path: str | os.PathLike[str]) -> Table:
    path = Path(path)
    # A legacy code page can only garble titles and units: numbers are the same in all of them.
    text = read_text(path, LARGEST_FILE, fallback="cp1252").translate(_SPELLINGS)
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;"')]
    sample = [line for _, line in lines[:: 1 + len(lines) // _SAMPLE]]
    separator = max(("\t", ";", ",", "|", " "), key=lambda mark: _fit(sample, mark))

    rows = [(number, _split(line.lstrip("#%!/ ") if _is_remark(line) else line, separator)) for number, line in lines]
    remarks = {number for number, line in lines if _is_remark(line)}
    data = [index for index, (number, cells) in enumerate(rows) if number not in remarks and _is_data(cells)]
    if not data:
        raise ValueError(f"{path} has no rows of numbers. Columns are split by commas, semicolons, tabs or spaces")
    if len(data) > 1 and _counts_columns(rows[data[0]][1]):
        remarks.add(rows[data.pop(0)][0])
    widths = Counter(len(rows[index][1]) for index in data)
    width = max(widths, key=lambda w: (widths[w], w))

    # The table starts at its first whole row, or at broken rows just before it, which must not pass for titles.
    start = next(index for index in data if len(rows[index][1]) == width)
    while start and rows[start - 1][0] not in remarks and _may_be_data(rows[start - 1][1], width):
        start -= 1
    above = (cells for _, cells in reversed(rows[:start]))  # among them, samples that were commented out
    headings = [cells for cells in above if _counts_columns(cells) or not _is_data(cells)][:MOST_HEADINGS]
    _check_order(path, rows[start:], headings, width)
    rows = [row for row in rows[start:] if row[0] not in remarks and row[1] not in headings]  # loggers repeat those
    while not _may_be_data(rows[-1][1], width) and not re.search(r"\d", "".join(rows[-1][1])):  # "End of data"
        rows.pop()
    rows = _with_blank_notes(rows, width)
    _check_widths(path, rows, width, max(map(len, headings[:2]), default=0), separator)
    return Table(path, headings, [(line, cells[:width]) for line, cells in rows], separator != " ")


def _check_order(path: Path, rows: list[Row], headings: list[list[str]], width: int) -> None:
    """Files that were joined may each have a header in a comment, which would be passed over."""
    headers = [cells for cells in headings if len(cells) == width]
    names = [sorted(cells) for cells in headers]
    for line, cells in rows:
        if sorted(cells) in names and cells not in headers:
            raise ValueError(f"{path}, line {line}: the columns change their order here. Keep one order throughout")


def _with_blank_notes(rows: list[Row], width: int) -> list[Row]:
    """Where most rows end in text, the others may stop at their last number."""
    whole = next((cells for _, cells in rows if len(cells) == width), [])
    last = max((place for place, cell in enumerate(whole) if _NUMBER.fullmatch(cell)), default=width)
    return [
        (line, cells + [""] * (width - len(cells)) if len(cells) > last and _NUMBER.fullmatch(cells[last]) else cells)
        for line, cells in rows
    ]


def _check_widths(path: Path, rows: list[Row], width: int, named: int, separator: str) -> None:
    """A remark in a last, named column may be missing. A missing number may have shifted the others."""
    hint = ". If commas also mark decimals, use semicolons between columns" * (separator == ",")
    for line, cells in rows:
        spare = cells[width:]
        if len(cells) < width or (spare and (len(cells) > named or _NUMBER.fullmatch(spare[0]))):
            cure = hint if hint and len(cells) > width / 2 else ". Mend or remove the row"
            raise ValueError(f"{path}, line {line}: it has {len(cells)} columns, where most rows have {width}{cure}")
    if hint and 2 < named < width - 1 and not any("." in "".join(cells) for _, cells in rows):
        raise ValueError(f"{path}, line {rows[0][0]}: it has {width} columns under {named} names{hint}")


def _is_remark(line: str) -> bool:
    return line.lstrip().startswith(("#", "%", "!", "//")) and not _SPREADSHEET_ERROR.match(line.lstrip())


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = " ".join(line.split())
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if '"' in line else None
    except csv.Error:
        cells = None
    cells = [cell.strip() for cell in cells or line.split(separator)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _fit(lines: list[str], separator: str) -> int:
    """How well a separator explains the lines: numbers count for it, and cells it fails to split, against."""
    cells = [cell for line in lines for cell in _split(line[:10_000], separator)]
    return sum(1 if _NUMBER.fullmatch(c) else -4 * bool(re.search(r"\d[\s;|]+[+-]?\d+$|\d[;\t]", c)) for c in cells)


def _is_data(cells: list[str]) -> bool:
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
    return numbers >= 3 and 2 * numbers >= len(list(filter(None, cells)))


def _counts_columns(cells: list[str]) -> bool:
    """A header may number its ports, or all its columns."""
    numbers = [cell for cell in cells if _NUMBER.fullmatch(cell)]
    return any(numbers == [str(first + i) for i in range(len(numbers))] for first in (0, 1))


def _may_be_data(cells: list[str], width: int) -> bool:
    values = [cell for cell in cells if not _TIME_STAMP.fullmatch(cell)]
    starts_with_numbers = len(values) > 1 and all(map(_NUMBER.fullmatch, values[:2]))
    spoilt = sum(bool(_SPOILT_NUMBER.fullmatch(cell)) for cell in cells) > max(1, len(cells) / 2)
    return starts_with_numbers or ((spoilt or _is_data(cells)) and len(cells) >= width - 2)


def _to_number(cell: str) -> float:
    return float(cell.replace(",", ".").lower().replace("d", "e")) if _NUMBER.fullmatch(cell) else math.nan
