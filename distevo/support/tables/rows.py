"""A small table is read here as a list of dicts, whatever its columns are called."""

from pathlib import Path
from typing import Any

import numpy as np

from distevo.support.tables.cells import count_numbers
from distevo.support.tables.names import without_unit
from distevo.support.tables.records import Records
from distevo.support.tables.sheets import frame_sheet, is_frame, sheets_in

LARGEST_FILE = 1_000_000


def read_rows(source: Any, most: int) -> list[dict[str, Any]]:
    """Return the first rows of a file's first sheet, or of a data frame. Every line must be whole.

    A column has ints if none of its numbers is written with a fraction, and text if it has no number at all.
    """
    if is_frame(source):
        sheet = frame_sheet(source)
    elif Path(source).stat().st_size > LARGEST_FILE:
        raise ValueError(f"{source} is larger than the limit of {LARGEST_FILE / 1e6:g} MB")
    elif sheets := list(sheets_in(source, source.name, longest_line=LARGEST_FILE)):
        sheet = sheets[0]
    else:
        raise ValueError(f"{source} has no visible sheet")
    table = Records(sheet, _lacking)
    for reason, places in table.left.items():
        if reason != "it is commented out":
            raise ValueError(f"{table.name}, {table.unit} {places[0]}: {reason}")
    columns = {without_unit(name): _values(table, column) for column, name in enumerate(table.header)}
    table.check_decimal_marks()
    if len(columns) < len(table.header):
        raise ValueError(f"{table.name}: two columns have the same name")
    return [dict(zip(columns, row, strict=True)) for row in list(zip(*columns.values(), strict=True))[:most]]


def _lacking(header: list[str]) -> list[str]:
    """A line is no header if a name in it is missing, is a number, or holds what is rather the table's separator."""
    are_names = all(name and not {*name} & {*",;|\t"} for name in map(without_unit, header))
    return [] if are_names and not count_numbers(header) else ["a name for each column"]


def _values(table: Records, column: int) -> list[Any]:
    cells, numbers = [cell.strip() for cell in table.cells(column)], table.needed(column)
    is_number = np.isfinite(numbers)
    for place, cell, is_one in zip(table.places, cells, is_number, strict=True):
        if not cell or (is_number.any() and not is_one):
            what = f"{cell[:40]!r} is not a number" if cell else "it is empty"
            raise ValueError(f"{table.name}, {table.unit} {place}, column {table.header[column]!r}: {what}")
    if not is_number.any():
        return [{"true": True, "false": False}.get(cell.lower(), cell) for cell in cells]
    return list(map(int, cells)) if all(cell.lstrip("+-").isdecimal() for cell in cells) else list(numbers.tolist())
