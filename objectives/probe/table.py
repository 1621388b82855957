"""Tables of numbers, as laboratories save them. What is unclear is an error that names its line."""

import csv
import math
import os
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from distevo.decoding import read_text
from objectives.network import Array

LARGEST_FILE = 50_000_000
_SAMPLE = 200  # lines from which the separator is told
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eEdD][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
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
        if "," in marks and grouping[","]:
            line, cell = marks[","]
            raise ValueError(
                f"{self.path}, line {line}: the comma in {cell!r} could mark decimals or thousands. "
                "Save the file with decimal points and no thousands separator"
            )
        return values


def read_table(path: str | os.PathLike[str]) -> Table:
    path = Path(path)
    # A legacy code page can only garble titles and units: numbers are the same in all of them.
    text = read_text(path, LARGEST_FILE, fallback="cp1252").translate(_SPELLINGS)
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;"')]
    sample = [line for _, line in lines[:: 1 + len(lines) // _SAMPLE]]
    separator = max(("\t", ";", ",", "|", " "), key=lambda mark: _fit(sample, mark))

    headings: list[list[str]] = []
    rows: list[Row] = []
    for number, line in lines:
        remark = line.lstrip().startswith(("#", "%", "!", "//")) and not line.lstrip().startswith(("#N/", "#DIV"))
        if not (remark and rows):
            rows.append((number, _split(line.lstrip("#%!/ ") if remark else line, separator)))
            if remark:
                headings.append(rows.pop()[1])
            elif len(rows) == 1 and not _is_data(rows[0][1]):
                headings.append(rows.pop()[1])
    rows = [row for row in rows if row[1] not in headings]  # a logger may repeat its header
    if not rows:
        raise ValueError(f"{path} has no rows of numbers. Columns are split by commas, semicolons, tabs or spaces")
    return _squared(path, headings, rows, separator)


def _squared(path: Path, headings: list[list[str]], rows: list[Row], separator: str) -> Table:
    """Give every row the same width, or say which row cannot have it."""
    widths = Counter(len(cells) for _, cells in rows)
    width = max(widths, key=lambda w: (widths[w], w))
    # Lines such as "Mach, 0.3, 1" above the table are titles. A row that is all numbers never is.
    while len(rows[0][1]) < width - 1 and not all(map(_NUMBER.fullmatch, filter(None, rows[0][1]))):
        headings.append(rows.pop(0)[1])
    while len(rows) > 1 and len(rows[0][1]) < width and not any(map(_NUMBER.fullmatch, rows[1][1])):
        headings += [rows.pop(0)[1], rows.pop(0)[1]]

    named = max(map(len, headings[-2:]), default=0)
    for line, cells in rows:
        # A remark in a last, named column may be missing. A missing number may have shifted the others.
        extra = cells[width:]
        if len(cells) < width or len(cells) > max(width, named) or (separator == " " and extra):
            hint = ". If commas also mark decimals, use semicolons between columns" * (separator == ",")
            raise ValueError(f"{path}, line {line}: it has {len(cells)} columns, where most rows have {width}{hint}")
    if separator == "," and named > 2 and width > named + 1 and not any("." in "".join(cells) for _, cells in rows):
        raise ValueError(
            f"{path}, line {rows[0][0]}: it has {width} columns under {named} names. "
            "If commas also mark decimals, use semicolons between columns"
        )
    return Table(path, headings[::-1], [(line, cells[:width]) for line, cells in rows], separator != " ")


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


def _to_number(cell: str) -> float:
    return float(cell.replace(",", ".").lower().replace("d", "e")) if _NUMBER.fullmatch(cell) else math.nan
