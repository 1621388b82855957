"""Points are read here from a table, whose columns are matched to the variables by name."""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from distevo.problem.space import Space
from distevo.problem.translation import onto_steps
from distevo.problem.variables import Choice, number_of
from distevo.report.table import LEADING, cell, option_texts, text_of, variable_headings
from distevo.support.arrays import Array
from distevo.support.tables.cells import RESPELLINGS, Typed, to_number
from distevo.support.tables.names import Names, plain
from distevo.support.tables.records import Records
from distevo.support.tables.sheets import LARGEST_FILE, Sheet, frame_sheet, is_frame, sheets_in
from distevo.support.tables.table import NoTable
from distevo.support.text import lasting_repr

SAME_OPTION = 1e-12  # relative
VARIABLE_PREFIX = re.compile(r"^(params_|config[/.])")  # of Optuna and Ray Tune


class Points(NamedTuple):
    """This holds a vector for each row of a table, and says which rows gave no valid point."""

    vectors: Array
    faults: dict[int, str]  # by row, why it has no point
    columns: dict[int, int]  # that they came from, by the variable's index


def tables_of(source: Any, space: Space, renamed: Mapping[str, str]) -> tuple[list[Records], list[NoTable]]:
    """Return the tables of a frame, a file or a sheet that have the variables, and why each other sheet has none."""
    if not isinstance(source, Sheet) and not is_frame(source):
        if (path := Path(source)).stat().st_size > LARGEST_FILE:
            raise ValueError(f"{path} is larger than the limit of {LARGEST_FILE / 1e6:g} MB")
        sheets = sheets_in(path, path.name, longest_line=LARGEST_FILE)
    else:
        sheets = [source if isinstance(source, Sheet) else frame_sheet(_with_entries(source, space))]

    def lacking(header: list[str]) -> list[str]:
        """Return the variables that have no column. A constant needs none, nor one that may be unused."""
        found = _candidates(with_names(header, renamed), space, bool(sheets[0].columns))
        return [space.names[index] for index in space.free if not (found[index] or index in space.conditional)]

    tables, failures = [], []
    for sheet in sheets:
        try:
            tables.append(Records(sheet, lacking))
        except NoTable as failure:
            failures.append(failure)
    if not tables:
        raise min(failures, key=lambda failure: failure.lacking, default=ValueError(f"{source} has no visible sheet"))
    return tables, failures


def _with_entries(frame: Any, space: Space) -> Any:
    """Return a data frame in which a column of whole arrays has become one for each entry."""
    for name in (name for name, variable in space.declared.items() if variable.size and name in frame.columns):
        entries = [space.names[index] for index in space.places(name)]
        rows = [cell if np.shape(cell) == (len(entries),) else [None] * len(entries) for cell in frame[name]]
        frame = frame.drop(columns=name).assign(**{entry: [row[i] for row in rows] for i, entry in enumerate(entries)})
    return frame


def with_names(header: Sequence[str], renamed: Mapping[str, str]) -> list[str]:
    """Return the header with the names that the user has given to some of its columns."""
    names = Names(header)
    given = {column: name for heading, name in renamed.items() for column in names.matches(heading)}
    return [given.get(column, "" if name in given.values() else name) for column, name in enumerate(header)]


def is_export(header: Sequence[str]) -> bool:
    """Return whether a header has the leading columns that `distevo export` writes."""
    return set(LEADING) <= set(header)


def read_points(table: Records, header: list[str], space: Space) -> Points:
    """Read a point from each row of a table. A constant with no column keeps its own value."""
    vectors = np.tile(space.lowest, (len(table.places), 1))
    vectors[:, [index for index in space.conditional if space.value_counts[index] > 1]] = np.nan
    columns = _columns(header, space, table)
    for index, column in columns.items():
        if index in space.choices:
            vectors[:, index] = list(map(_option_reader(space.choices[index], table.is_bare), table.cells(column)))
        else:
            vectors[:, index] = table.needed(column)
    vectors = onto_steps(space, vectors)
    faults: dict[int, str] = {}
    for index in np.flatnonzero(~np.isfinite(vectors).all(axis=0)).tolist():
        cells = table.cells(columns[index]) if index in columns else None
        cause = "is none of its options" if index in space.choices else "is not a number"
        for row in np.flatnonzero(~np.isfinite(vectors[:, index])).tolist():
            why = "is not given" if cells is None else cause if cells[row] else "is empty"
            faults.setdefault(row, f"{space.names[index]} {why}")
    return Points(vectors, faults, columns)


def _columns(header: list[str], space: Space, table: Records) -> dict[int, int]:
    variables: dict[int, int] = {}  # by column
    for index, found in enumerate(_candidates(header, space, table.is_bare)):
        if len(found) > 1:
            numbers = " and ".join(str(column + 1) for column in found[:10])
            raise ValueError(f"{table.name}: the columns {numbers} could each be {space.names[index]!r}")
        if found and variables.setdefault(found[0], index) != index:
            raise ValueError(f"{table.name}: the column {header[found[0]]!r} could be more than one variable")
    return {index: column for column, index in variables.items()}


def _candidates(header: list[str], space: Space, is_bare: bool) -> list[list[int]]:
    """Return the columns that could hold each variable. One whose prefix marks a variable goes first."""
    ours = variable_headings(space)
    exported = enumerate(header) if is_export(header) else ()
    exact = {text if is_bare else text_of(text): [column] for column, text in exported}
    marked = Names([VARIABLE_PREFIX.sub("", text) if VARIABLE_PREFIX.match(text) else "" for text in header])
    names, taken = Names(header), set(ours.values())
    return [
        exact.get(heading)
        or marked.matches(name)
        or names.matches(*{f"x.{name}"} - taken, heading, *([] if exact else [name]), cell(name))
        for name, heading in ours.items()
    ]


def _option_reader(choice: Choice, is_typed: bool) -> Callable[[str], float]:
    """Return a function from a cell to an option's index, or NaN. It tries the text, the number, then any case."""
    options = list(enumerate(choice.options))
    words = {option: index for index, option in options if isinstance(option, str)}
    written = {text.translate(RESPELLINGS).strip(): index for index, text in enumerate(option_texts(choice))}
    exact = {"" if option is None else str(option): index for index, option in options if not isinstance(option, str)}
    lenient: dict[str, set[int]] = {}
    for index, option in options:
        for text in _spellings(option):
            exact.setdefault(text, index)
            lenient.setdefault(plain(text).lower(), set()).add(index)
    numbers = np.array(list(map(number_of, choice.options)))

    @cache
    def look_up(text: str, is_word: bool) -> float:
        for known in (words if is_word else {}, {} if is_typed else written, exact):
            if (index := known.get(text if is_typed else text.strip())) is not None:
                return index
        near = np.flatnonzero(np.isclose(to_number(text.strip()), numbers, SAME_OPTION, atol=0)).tolist()
        near.sort(key=lambda index: isinstance(choice.options[index], bool))  # 1.0 is 1 before it is True
        indices = near[:1] or list(lenient.get(plain(text).lower(), ()))
        return indices[0] if len(indices) == 1 else np.nan

    return lambda text: look_up(text, is_typed and isinstance(text, Typed))


def _spellings(option: Any) -> list[str]:
    """Return the ways in which a person, a data frame or an export writes an option."""
    if option is None:
        return ["", "None"]
    if isinstance(option, str):
        return [option, cell(option), json.dumps(option)]
    return [str(option), lasting_repr(option), str(cell(option))]
