"""A small table is read here as a list of dicts, whatever its columns are called."""

import math
import re
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from distevo.support.tables.cells import count_numbers, is_total
from distevo.support.tables.names import without_unit
from distevo.support.tables.records import Records
from distevo.support.tables.sheets import Sheet, frame_sheet, is_frame, sheets_in
from distevo.support.tables.splitting import trimmed
from distevo.support.tables.table import NoTable

LARGEST_FILE = 1_000_000
_GROUPED = re.compile(r"[-+]?\d{1,3}([\s,.']\d{3})+([.,]\d*)?")  # a number whose thousands are marked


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
    table = _table_in(sheet)
    for reason, places in table.left.items():
        if reason != "it is commented out":
            raise ValueError(f"{table.name}, {table.unit} {places[0]}: {reason}")
    header = trimmed(table.header)
    for column in (column for column in range(len(header), table.width) if any(table.cells(column))):
        raise ValueError(f"{table.name}: column {column + 1} has no name")
    columns = {without_unit(name): _values(table, column) for column, name in enumerate(header)}
    table.check_decimal_marks()
    if len(columns) < len(header):
        raise ValueError(f"{table.name}: two columns have the same name")
    return [dict(zip(columns, row, strict=True)) for row in list(zip(*columns.values(), strict=True))[:most]]


def _table_in(sheet: Sheet) -> Records:
    """Return the table. A title looks like the header of a single column, so several columns are looked for first."""
    with suppress(NoTable):
        if (table := Records(sheet, partial(_lacking, least=2))).delimited or not table.left:
            return table
    try:
        return Records(sheet, partial(_lacking, least=1))
    except NoTable as error:
        if error.lacking == math.inf:
            raise
        raise ValueError(f"{sheet.name} has no line with a name for each column") from None


def _lacking(header: list[str], least: int) -> list[str]:
    """A line is no header if a name in it is missing, is a number, or holds what is rather the table's separator."""
    names = [without_unit(name) for name in trimmed(header)]
    are_names = len(names) >= least and all(name and not {*name} & {*",;|\t"} for name in names)
    return [] if are_names and not count_numbers(header) else ["names"]


def _values(table: Records, column: int) -> list[Any]:
    cells, numbers = [cell.strip() for cell in table.cells(column)], table.needed(column)
    is_number = np.isfinite(numbers)
    for place, cell, is_one in zip(table.places, cells, is_number, strict=True):
        where = f"{table.name}, {table.unit} {place}, column {table.header[column]!r}"
        if not cell or (not is_one and (is_number.any() or _GROUPED.fullmatch(cell))):
            raise ValueError(f"{where}: {f'{cell[:40]!r} is not a number' if cell else 'it is empty'}")
        if is_total(cell) and place == table.places[-1]:
            raise ValueError(f"{where}: this row looks like a total. Remove it, or give it another name")
    if not is_number.any():
        return [{"true": True, "false": False}.get(cell.lower(), cell) for cell in cells]
    return list(map(int, cells)) if all(cell.lstrip("+-").isdecimal() for cell in cells) else list(numbers.tolist())
