"""A run is opened here to look at, from its folder or from a table that was exported from it."""

import logging
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from distevo.journal.reader import read_folder
from distevo.known.branches import with_conditions
from distevo.known.importer import Importer
from distevo.known.sources import read_known
from distevo.problem.budget import Reason, Stop
from distevo.problem.problem import Problem
from distevo.problem.record import Record, Settings
from distevo.problem.translation import WIDE
from distevo.problem.variables import Choice, Real, Variable
from distevo.report.table import LEADING, TRAILING, text_of
from distevo.results.result import Result
from distevo.support.tables.cells import to_number
from distevo.support.tables.records import Records
from distevo.support.tables.sheets import LARGEST_FILE, sheets_in
from distevo.support.tables.table import NoTable

log = logging.getLogger("distevo")

TABLES = (".csv", ".tsv", ".txt", ".xlsx")
_AFTER_THE_VARIABLES = re.compile(rf"_*(constraint\[0\]|info\..*)|{TRAILING[0]}")


def load(run_dir: str | os.PathLike[str]) -> Result:
    """Return the result so far of the run in a folder, whether that is finished, killed or still going.

    The path may also be that of a table from `distevo export`. It has no goal, but it serves to predict from.
    Opening a run executes nothing from it.
    """
    path = Path(run_dir).expanduser()
    return Result.of(_exported(path) if path.is_file() and path.suffix.lower() in TABLES else read_folder(run_dir))


def _exported(path: Path) -> Record:
    """Return the trials of an export as those of a sweep, over the ranges that its variables have."""
    if path.stat().st_size > LARGEST_FILE:
        raise ValueError(f"{path} is larger than the limit of {LARGEST_FILE / 1e6:g} MB")
    sheets = sheets_in(path, path.name, longest_line=LARGEST_FILE)
    if not sheets:
        raise ValueError(f"{path} has no visible sheet")
    try:
        table = Records(sheets[0], lambda header: [name for name in (*LEADING, TRAILING[0]) if name not in header])
    except NoTable as error:
        cure = "Any other table can be given to a run as `known`"
        raise ValueError(f"this is no table from `distevo export`: {error}. {cure}") from None
    if not table.places:
        raise ValueError(f"{path} has no trials")
    if table.header.index(TRAILING[0]) <= table.header.index(LEADING[-1]) + 1:
        raise ValueError(f"the columns of {path} are not in the order of `distevo export`, which tells its variables")
    columns: dict[str, int] = {}
    for column, heading in list(enumerate(table.header))[table.header.index(LEADING[-1]) + 1 :]:
        if _AFTER_THE_VARIABLES.fullmatch(name := text_of(heading)):
            break
        is_prefixed = name.startswith("x.") and name[2:] in (*LEADING, *TRAILING)
        columns[name[2:] if is_prefixed else name] = column
    variables = _variables(table, columns)
    is_list = list(variables) == [f"x[{index}]" for index in range(len(variables))]
    space: Any = list(variables.values()) if is_list else variables
    problem = Problem.read(space, noisy=True).as_sweep()  # so that a repeated point keeps all its results
    (results,) = read_known(path, problem)
    trials, account = Importer(problem, []).take(results)
    if results.left:
        log.warning("distevo: %s", account)
    is_noisy = len(np.unique(results.vectors, axis=0)) < len(results.vectors)
    problem = Problem(problem.space, problem.goal, is_noisy)
    return Record(
        problem, Settings("export", 0), trials, stop=Stop(Reason.OTHER, f"The trials are those of {path.name}.")
    )


def _variables(table: Records, columns: dict[str, int]) -> dict[str, Variable]:
    """Return the variables. One with empty cells is conditional if another explains those, or else can be None."""
    cells = {name: [cell.strip() for cell in table.cells(column)] for name, column in columns.items()}
    found = {name: _variable(table, columns[name], list(filter(None, each)) or each) for name, each in cells.items()}
    if all(map(all, cells.values())):
        return found
    designs = [
        {
            name: text_of(cell) if isinstance(found[name], Choice) else to_number(cell)
            for name, cell in zip(cells, row, strict=True)
            if cell
        }
        for row in zip(*cells.values(), strict=True)
    ]
    found = with_conditions(found, designs)
    return {name: each if each.when else _variable(table, columns[name], cells[name]) for name, each in found.items()}


def _variable(table: Records, column: int, cells: list[str]) -> Variable:
    """Return a range if most cells are numbers, so that one slip does not make a choice of it."""
    if np.isfinite(list(map(to_number, cells))).mean() <= 0.9:
        return Choice([text_of(cell) if cell else None for cell in dict.fromkeys(cells)])
    numbers = table.needed(column)
    numbers = numbers[np.isfinite(numbers)]
    low, high = numbers.min(), numbers.max()
    return Real(low, high, log=bool(low > 0 and high / WIDE > low and np.median(numbers) < high / 10))
