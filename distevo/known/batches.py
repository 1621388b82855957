"""A batch is a table of designs for a laboratory, which comes back with results beside the settings really used."""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from distevo.known.columns import ResultColumns
from distevo.known.parts import parts_of_rows
from distevo.known.tables import onto_equalities
from distevo.problem.conditions import WHOLE, Part
from distevo.problem.outputs import Outputs
from distevo.problem.problem import Problem
from distevo.problem.response import Response, State, storable
from distevo.problem.trial import Trial, vectors_of
from distevo.report import table as export
from distevo.results.points import read_points, tables_of
from distevo.support.arrays import Array
from distevo.support.tables.records import Records
from distevo.support.text import shortened

NUMBER = "number"
MOST_ROWS = 10_000
_WORDS = {State.FAILED: re.compile(r"fail", re.IGNORECASE), State.ABANDONED: re.compile(r"abandon", re.IGNORECASE)}


class Row(NamedTuple):
    """A row is one experiment of a batch."""

    place: str
    number: int | None  # None if the laboratory has added it
    part: Part
    vector: Array
    response: Response | None  # None while a result that the goal needs is missing
    has_numbers: bool


def batch_columns(
    problem: Problem, asked: Sequence[tuple[Trial, Part]], outputs: Sequence[str]
) -> dict[str, list[Any]]:
    """Return the columns of a batch. Those of the outputs are empty."""
    space, conditions, parts = problem.space, problem.conditions, [part for _, part in asked]
    columns: dict[str, list[Any]] = {NUMBER: [trial.number for trial, _ in asked]}
    columns |= {
        kind: list(names) for kind, names in zip(Part._fields, zip(*parts, strict=True), strict=True) if names[0]
    }
    columns |= export.exact_variable_columns(space, vectors_of([trial for trial, _ in asked], space))
    columns |= {name: [conditions.constants(part)[name] for part in parts] for name in conditions.values}
    return columns | {export.output_heading(name, columns): [None] * len(asked) for name in outputs}


def read_batch(path: Path, problem: Problem) -> list[Row]:
    """Read a batch. Any row that is in doubt refuses the whole, since a skipped one would be a lost experiment."""
    return [row for table in tables_of(path, problem.space, {})[0] for row in _rows(table, problem)]


def _rows(table: Records, problem: Problem) -> Iterator[Row]:
    if len(table.places) > MOST_ROWS:
        raise ValueError(f"{table.name} has more rows than a batch's limit of {MOST_ROWS:,}")
    headings = [heading.strip().lower() for heading in table.header]
    if NUMBER not in headings:
        raise ValueError(f"{table.name} has no column {NUMBER!r}, by which its rows are matched to what was asked for")
    numbered = headings.index(NUMBER)
    header = ["" if column == numbered else heading for column, heading in enumerate(table.header)]
    vectors, faults, variables = read_points(table, header, problem.space)
    parts, telling = parts_of_rows(table, header, problem.conditions, ()) if problem.conditions else ([], set())
    columns = ResultColumns(table, header, problem.goal, {numbered, *variables.values(), *telling})
    numbers = {name: table.needed(column) for name, column in columns.needed.items()}
    numbers |= {name: table.optional(column) for name, column in columns.others.items()}
    labels = table.needed(numbered)
    table.check_decimal_marks()
    onto_equalities(vectors, {index: table.cells(column) for index, column in variables.items()}, problem.rules)
    for cause, places in table.left.items():
        raise ValueError(f"{table.place(places[0])}: {cause}")

    for row, place in enumerate(map(table.place, table.places)):
        part, label = parts[row] if parts else WHOLE, table.cells(numbered)[row].strip()
        if isinstance(part, str) or row in faults:
            raise ValueError(f"{place}: {faults.get(row, part)}")
        for kind, name in ((kind, name) for kind, name in part._asdict().items() if name and kind in headings):
            if (written := table.cells(headings.index(kind))[row].strip()) not in (name, ""):
                raise ValueError(
                    f"{place}: its {kind} is {shortened(written, 40)!r}, but its constants are of {name!r}"
                )
        if label and not (labels[row] >= 0 and float(labels[row]).is_integer()):
            raise ValueError(f"{place}: {shortened(label, 40)!r} is not the number of a trial")
        outputs: Outputs = {name: float(each[row]) for name, each in numbers.items() if math.isfinite(each[row])}
        lacking = {name: table.cells(c)[row].strip() for name, c in columns.needed.items() if name not in outputs}
        is_whole = bool(outputs) and problem.goal.needed_in(part.case) <= outputs.keys()
        response = _in_words(lacking, place) or (Response(State.DONE, outputs=outputs) if is_whole else None)
        yield Row(place, int(labels[row]) if label else None, part, np.array(vectors[row]), response, bool(outputs))


def _in_words(cells: dict[str, str], place: str) -> Response | None:
    """Return the response that a word in place of a number stands for, or None if the cells are empty."""
    for name, cell in ((name, cell) for name, cell in cells.items() if cell):
        for state in (state for state, word in _WORDS.items() if word.match(cell)):
            return Response(state, error=storable(cell) if state is State.FAILED else None)
        raise ValueError(
            f'{place}: {name} is {shortened(cell, 40)!r}. Give a number, "failed" or "abandoned", or leave it empty'
        )
    return None
