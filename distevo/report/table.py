"""Trials as columns, CSV and JSON."""

import csv
import json
import math
from typing import Any, TextIO

import numpy as np

from distevo.problem.outputs import VALUE
from distevo.problem.record import Record
from distevo.problem.space import Space
from distevo.problem.trial import Trial, vectors_of
from distevo.problem.variables import Integer
from distevo.report import findings
from distevo.report.quantities import quantities
from distevo.support.arrays import Array
from distevo.support.text import printable

LEADING, TRAILING = ("number", "state", "value", "feasible"), ("started", "finished", "cpu", "worker", "error")
PROVENANCE = ("source", "outside")
OWN_CONSTRAINT = "outcome_constraint["
MOST_COLUMNS = 1000  # of info


def columns(record: Record) -> dict[str, list[Any]]:
    trials, space = record.trials, record.space
    table = {name: [getattr(trial, name) for trial in trials] for name in LEADING}
    table["state"] = [str(state) for state in table["state"]]

    def add(name: str, prefix: str, column: list[Any]) -> None:
        while name in table or name in TRAILING:
            name = prefix + name
        table[name] = column

    for name, column in variable_columns(space, vectors_of(trials, space)).items():
        add(name, "x.", column)
    count = max((len(trial.constraints) for trial in trials), default=0)
    for i in range(count):
        add(f"constraint[{i}]", "_", [t.constraints[i] if i < len(t.constraints) else None for t in trials])
    for key in list({key: None for trial in trials for key in trial.info})[:MOST_COLUMNS]:
        add(f"info.{key}", "_", [trial.info.get(key) for trial in trials])
    table |= {name: [getattr(trial, name) for trial in trials] for name in TRAILING}
    own_words = quantities(record, trials)
    if not record.goal.objective:
        own_words.pop(VALUE, None)
    for name, numbers in own_words.items():
        add(name, "output.", [None if math.isnan(number) else number for number in numbers.tolist()])
    if own_words or record.goal.constraints:  # or else those above are all an Outcome's
        for i in range(len(record.goal.constraints), count):
            table[f"{OWN_CONSTRAINT}{i - len(record.goal.constraints)}]"] = table[f"constraint[{i}]"]
    if any(trial.source or trial.outside for trial in trials):
        for name in PROVENANCE:
            add(name, "trial.", [getattr(trial, name) for trial in trials])
    return table


def variable_columns(space: Space, vectors: Array) -> dict[str, list[Any]]:
    table = {}
    for index, (name, values) in enumerate(zip(space.names, vectors.T.tolist(), strict=True)):
        if index in space.choices:
            values = [space.choices[index].options[int(value)] for value in values]
        elif isinstance(space.variables[index], Integer):
            values = [int(value) if value.is_integer() else value for value in values]
        table[name] = values
    return table


def write_csv(record: Record, file: TextIO) -> None:
    write_table(columns(record), file)


def write_table(table: dict[str, list[Any]], file: TextIO) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(cell, table))
    writer.writerows(map(cell, row) for row in zip(*table.values(), strict=True))


def write_json(record: Record, file: TextIO) -> None:
    """A list with an object for each trial."""
    fields = (*LEADING, "x", "constraints", "info", *TRAILING, "outputs", "values", *PROVENANCE)

    def entries(trial: Trial) -> dict[str, Any]:
        own = findings.unnamed_constraints(record.goal, trial)
        return {name: getattr(trial, name) for name in fields} | {"outcome_constraints": own}

    rows = (json.dumps(jsonable(entries(trial))) for trial in record.trials)
    file.write("[\n" + ",\n".join(rows) + "\n]\n")


WRITERS = {"csv": write_csv, "json": write_json}


def jsonable(item: Any) -> Any:
    """Strict JSON has no NaN, so that becomes null."""
    if isinstance(item, float):
        return item if math.isfinite(item) else None
    if isinstance(item, dict):
        return {str(key): jsonable(value) for key, value in item.items()}
    if isinstance(item, list | tuple | np.ndarray):
        return [jsonable(entry) for entry in (item.tolist() if isinstance(item, np.ndarray) else item)]
    return item if isinstance(item, str | int | None) else repr(item)


def cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if isinstance(value, float | int | None):
        return value
    text = printable(value if isinstance(value, str) else json.dumps(jsonable(value)), keep="\n")
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
