"""Trials are laid out here as columns, and written as CSV or JSON."""

import csv
import json
import math
import re
from collections import Counter
from collections.abc import Container, Iterator, Sequence
from contextlib import suppress
from enum import Enum, auto
from itertools import count, islice
from typing import Any, NamedTuple, TextIO

import numpy as np

from distevo.problem.outputs import VALUE
from distevo.problem.space import Space
from distevo.problem.trial import Evaluation, Trial, part_of, response_of, vectors_of
from distevo.problem.variables import Choice
from distevo.report.parts import governing_cases
from distevo.report.quantities import quantities
from distevo.report.summary import Summary
from distevo.support.arrays import Array
from distevo.support.tables.cells import RESPELLINGS
from distevo.support.text import lasting_repr, printable

LEADING, TRAILING = ("number", "state", "value", "feasible"), ("started", "finished", "cpu", "worker", "error")
PROVENANCE = ("source", "outside")
FORMULA_CONSTRAINTS = "formula_constraints"  # how many of the first are the goal's. The rest are an `Outcome`'s
ON_FRONT = "on_front"  # with several objectives
LAST = (ON_FRONT, FORMULA_CONSTRAINTS, *PROVENANCE)  # after the outputs
MOST_COLUMNS = 1000  # of info


class Role(Enum):
    """A role says what kind of thing a column holds."""

    FIELD = auto()  # of a trial or the run
    VARIABLE = auto()
    CONSTRAINT = auto()
    INFO = auto()
    QUANTITY = auto()


class Column(NamedTuple):
    """A column has a cell for each trial, and a role and a key that identify it whatever its heading."""

    role: Role
    key: str | int  # what it is called within its role
    cells: list[Any]


class Written(str):
    """This text goes into a cell as it is, with no further escaping."""


def columns(summary: Summary) -> dict[str, list[Any]]:
    """Return the cells of each column of a run's export, by heading."""
    return {name: column.cells for name, column in described_columns(summary, summary.record.trials).items()}


def _front(summary: Summary) -> set[Trial]:
    return set(summary.front.members if summary.front else ())


def described_columns(summary: Summary, trials: Sequence[Trial]) -> dict[str, Column]:
    """Return the columns of these trials, by heading. A heading that is already taken gets a prefix."""
    record, goal, front = summary.record, summary.record.goal, _front(summary)
    table = {name: _field(name, trials) for name in LEADING}

    def add(name: str, prefix: str, column: Column) -> None:
        while name in table or name in TRAILING:
            name = prefix + name
        table[name] = column

    headings = variable_headings(record.space)
    for name, cells in variable_columns(record.space, vectors_of(trials, record.space)).items():
        table[headings[name]] = Column(Role.VARIABLE, name, cells)
    for i in range(max((len(trial.constraints) for trial in trials), default=0)):
        cells = [trial.constraints[i] if i < len(trial.constraints) else None for trial in trials]
        add(f"constraint[{i}]", "_", Column(Role.CONSTRAINT, i, cells))
    notes = [trial.info for trial in trials]
    for key in list({key: None for info in notes for key in info})[:MOST_COLUMNS]:
        add(f"info.{key}", "_", Column(Role.INFO, key, [info.get(key) for info in notes]))
    table |= {name: _field(name, trials) for name in TRAILING}
    taken = {*table, *LAST}
    has_outputs = any(trial.outputs.keys() - {VALUE} for trial in trials)  # or else `value` says it all
    for name, numbers in quantities(record, trials).items():
        if goal.objective or name != VALUE or has_outputs:
            cells = [None if math.isnan(number) else number for number in numbers.tolist()]
            table[output_heading(name, taken)] = Column(Role.QUANTITY, name, cells)
    limits = [*map(str, goal.objectives), *map(str, goal.constraints)]
    for name, cases in zip(limits, zip(*governing_cases(record, trials), strict=True), strict=False):
        if any(cases):
            add(f"governs {name}", "_", Column(Role.INFO, f"governs {name}", list(cases)))
    if goal.is_a_trade_off:
        add(ON_FRONT, "trial.", Column(Role.FIELD, ON_FRONT, [trial in front for trial in trials]))
    if goal.constraints:
        counts = [len(goal.constraints)] * len(trials)
        add(FORMULA_CONSTRAINTS, "trial.", Column(Role.FIELD, FORMULA_CONSTRAINTS, counts))
    for name in PROVENANCE if any(trial.source or trial.outside for trial in trials) else ():
        add(name, "trial.", _field(name, trials))
    return table


def variable_headings(space: Space) -> dict[str, str]:
    """Return the heading of each variable's column, which is x.NAME where its name is taken."""
    headings, taken = {}, {*LEADING, *TRAILING}
    for name in space.names:
        headings[name] = name
        while headings[name] in taken:
            headings[name] = f"x.{headings[name]}"
        taken.add(headings[name])
    return headings


def output_heading(name: str, taken: Container[str]) -> str:
    """Return the heading of an output's column, which is output.NAME where its name is taken."""
    stem = re.sub(r"^(output\.)+", "", name)
    return next(islice(_free_headings(stem, taken), name.count("output.") - stem.count("output."), None))


def output_name(heading: str, taken: Container[str]) -> str:
    """Return the name for which `output_heading` gave this."""
    stem = re.sub(r"^(output\.)+", "", heading)
    return "output." * next(n for n, free in enumerate(_free_headings(stem, taken)) if len(free) >= len(heading)) + stem


def _free_headings(stem: str, taken: Container[str]) -> Iterator[str]:
    return (heading for n in count() if (heading := "output." * n + stem) not in taken)


def _field(name: str, trials: Sequence[Trial]) -> Column:
    cells = [getattr(trial, name) for trial in trials]
    return Column(Role.FIELD, name, list(map(str, cells)) if name == "state" else cells)


def variable_columns(space: Space, vectors: Array) -> dict[str, list[Any]]:
    """Return a column for each variable, with its values as users know them, or None where it is unused."""
    found = [space.present_column(index, vectors[:, index]) for index in range(len(space.names))]
    for row, index in np.argwhere(space.unused(vectors)).tolist():
        found[index][row] = None
    return dict(zip(space.names, found, strict=True))


def exact_variable_columns(space: Space, vectors: Array) -> dict[str, list[Any]]:
    """Return each variable's column by its heading, with options written so that they can be told apart when read."""
    found, is_unused = variable_columns(space, vectors), space.unused(vectors)
    for index, choice in space.choices.items():
        texts = option_texts(choice)
        cells = zip(vectors[:, index], is_unused[:, index], strict=True)
        found[space.names[index]] = [None if is_empty else Written(texts[int(option)]) for option, is_empty in cells]
    return {heading: found[name] for name, heading in variable_headings(space).items()}


def write_csv(summary: Summary, file: TextIO) -> None:
    """Write a row for each trial as CSV."""
    space, trials = summary.record.space, summary.record.trials
    write_table(columns(summary) | exact_variable_columns(space, vectors_of(trials, space)), file)


def write_table(table: dict[str, list[Any]], file: TextIO) -> None:
    """Write columns as CSV, escaping any text that a spreadsheet would run as a formula."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(exact_cell, table))
    writer.writerows(map(cell, row) for row in zip(*table.values(), strict=True))


def write_json(summary: Summary, file: TextIO) -> None:
    """Write a JSON list with an object for each trial."""
    fields = (*LEADING, "x", "constraints", "info", *TRAILING, "outputs", "values", *PROVENANCE)
    record, front = summary.record, _front(summary)

    def part(trial: Trial, evaluation: Evaluation) -> dict[str, Any]:
        response, constants = response_of(evaluation), record.problem.conditions.constants(part_of(evaluation))
        own = {"x": trial.x | constants, "constraints": response.constraints, "info": response.info or {}}
        return {name: getattr(evaluation, name) for name in ("case", "fidelity", "state", "outputs", *TRAILING)} | own

    def row(trial: Trial) -> str:
        entries = {name: getattr(trial, name) for name in fields} | {FORMULA_CONSTRAINTS: len(record.goal.constraints)}
        if record.problem.conditions:
            entries["evaluations"] = [part(trial, evaluation) for evaluation in trial.evaluations]
        return json.dumps(jsonable(entries | {ON_FRONT: trial in front} if record.goal.is_a_trade_off else entries))

    file.write("[\n" + ",\n".join(map(row, record.trials)) + "\n]\n")


WRITERS = {"csv": write_csv, "json": write_json}


def jsonable(item: Any) -> Any:
    """Return an item as strict JSON can hold it. NaN and infinity become None, and unknown objects their repr."""
    if isinstance(item, float):
        return item if math.isfinite(item) else None
    if isinstance(item, dict):
        return {str(key): jsonable(value) for key, value in item.items()}
    if isinstance(item, list | tuple | np.ndarray):
        return [jsonable(entry) for entry in (item.tolist() if isinstance(item, np.ndarray) else item)]
    return item if isinstance(item, str | int | None) else repr(item)


def cell(value: Any) -> Any:
    """Return a value as a CSV cell. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if isinstance(value, float | int | Written | None):
        return value
    text = printable(value if isinstance(value, str) else json.dumps(jsonable(value)), keep="\n")
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def exact_cell(text: str) -> str:
    """Return the cell for a text, or the text as JSON if reading that cell back would give another text."""
    return str(cell(text)) if text and text_of(cell(text).translate(RESPELLINGS).strip()) == text else json.dumps(text)


def text_of(written: str) -> str:
    """Return the text for which `exact_cell` gave this."""
    with suppress(ValueError):
        if written.startswith('"'):
            return str(json.loads(written))
    return re.sub(r"^'(?=\s*[=+@-])", "", written)


def option_texts(choice: Choice) -> list[str]:
    """Return the cell of each option. Where two would look alike, as 1 and "1" do, all words are put in quotes."""
    texts = ["" if option is None else str(cell(option)) for option in choice.options]
    if len({text.translate(RESPELLINGS).strip() for text in texts}) == len(texts):
        return texts
    texts = [json.dumps(option) if isinstance(option, str) else lasting_repr(option) for option in choice.options]
    uses = Counter(texts)
    return [printable(text) + f" #{index}" * (uses[text] > 1) for index, text in enumerate(texts)]
