"""The points in a table, whose columns are matched to the variables by name."""

import json
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from distevo.problem.membership import onto_steps
from distevo.problem.space import Space
from distevo.problem.variables import Choice, number_of
from distevo.support.arrays import Array
from distevo.support.tables.cells import to_number
from distevo.support.tables.names import Header, plain
from distevo.support.tables.sheet_files import Sheets, read_sheets
from distevo.support.tables.sheets import Sheet, is_blank
from distevo.support.text import lasting_repr, printable

SAME_OPTION = 1e-12  # relative


class Points(NamedTuple):
    vectors: Array
    faults: dict[int, str]  # by row, why it has no point
    columns: set[int]  # that they came from


def sheets_of(source: Any, space: Space) -> Sheets:
    """Of a frame or a path."""
    return read_sheets(source, lambda header: lacking_variables(header, space))


def lacking_variables(header: Header, space: Space) -> list[str]:
    """A constant needs no column."""
    return [name for name in map(space.names.__getitem__, space.free) if not header.matches(f"x.{name}", name)]


def read_points(sheet: Sheet, space: Space) -> Points:
    vectors = np.tile(space.lowest, (len(sheet.places), 1))
    faults: dict[int, str] = {}
    columns = _columns(sheet.header, space)
    for index, column in columns.items():
        name, cells = space.names[index], sheet.cells(column)
        if index in space.choices:
            vectors[:, index] = list(map(_option_reader(space.choices[index]), cells))
            cause = f"{name} is none of its options"
        else:
            vectors[:, index] = sheet.numbers(column)
            cause = f"{name} is not a number"
        for row in np.flatnonzero(~np.isfinite(vectors[:, index])).tolist():
            faults.setdefault(row, f"{name} is empty" if is_blank(cells[row]) else cause)
    return Points(onto_steps(space, vectors), faults, set(columns.values()))


def _columns(header: Header, space: Space) -> dict[int, int]:
    """By the variable's index. An export calls a variable x.NAME where its name is taken."""
    columns: dict[int, int] = {}
    for index, name in enumerate(space.names):
        if (column := header.column(f"x.{name}", name)) is not None:
            if column in columns.values():
                raise ValueError(
                    f"the column {header.names[column]!r} could be more than one variable: name each exactly"
                )
            columns[index] = column
    return columns


def _option_reader(choice: Choice) -> Callable[[Any], float]:
    """From a cell to an option's index, or NaN. Its text goes before its number, and that before another case."""
    exact: dict[str, int] = {}
    lenient: dict[str, set[int]] = {}
    for index, option in sorted(enumerate(choice.options), key=lambda pair: not isinstance(pair[1], str)):
        for text in _spellings(option):
            exact.setdefault(text, index)
            lenient.setdefault(plain(text).lower(), set()).add(index)
    numbers = np.array(list(map(number_of, choice.options)))

    @cache
    def look_up(text: str) -> float:
        if text in exact:
            return exact[text]
        near = np.flatnonzero(np.isclose(to_number(text.strip()), numbers, SAME_OPTION, atol=0)).tolist()
        indices = near[:1] or list(lenient.get(plain(text).lower(), ()))
        return indices[0] if len(indices) == 1 else np.nan

    return lambda cell: look_up("" if cell is None else str(cell))


def _spellings(option: Any) -> list[str]:
    """As a person, a data frame or an export writes it."""
    if isinstance(option, str):
        return [option, f"'{option}", printable(option, keep="\n")]
    if option is None:
        return ["", "None"]
    try:
        as_json = json.dumps(option, default=lambda item: item.tolist() if isinstance(item, np.ndarray) else repr(item))
    except (TypeError, ValueError):
        as_json = str(option)
    return [str(option), lasting_repr(option), as_json]
