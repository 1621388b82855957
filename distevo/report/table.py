"""Trials as columns, CSV and JSON."""

import csv
import json
import math
from typing import Any, TextIO

import numpy as np

from distevo.problem.goal import Goal
from distevo.problem.outputs import VALUE, scalars
from distevo.problem.record import Record
from distevo.problem.trial import Trial, named_outputs, vectors_of
from distevo.problem.variables import Choice, Integer
from distevo.report import findings
from distevo.support.text import printable

LEADING, TRAILING = ("number", "state", "value", "feasible"), ("started", "finished", "cpu", "worker", "error")
MOST_COLUMNS = 1000  # of info, and of outputs


def columns(record: Record) -> dict[str, list[Any]]:
    trials, space = record.trials, record.space
    table = {name: [getattr(trial, name) for trial in trials] for name in LEADING}
    table["state"] = [str(state) for state in table["state"]]

    def add(name: str, prefix: str, column: list[Any]) -> None:
        while name in table or name in TRAILING:
            name = prefix + name
        table[name] = column

    for name, variable, values in zip(space.names, space.variables, vectors_of(trials, space).T, strict=True):
        column = (values.astype(int) if isinstance(variable, Choice | Integer) else values).tolist()
        add(name, "x.", [variable.options[index] for index in column] if isinstance(variable, Choice) else column)
    for i in range(max((len(trial.constraints) for trial in trials), default=0)):
        add(f"constraint[{i}]", "_", [t.constraints[i] if i < len(t.constraints) else None for t in trials])
    for key in list({key: None for trial in trials for key in trial.info})[:MOST_COLUMNS]:
        add(f"info.{key}", "_", [trial.info.get(key) for trial in trials])
    table |= {name: [getattr(trial, name) for trial in trials] for name in TRAILING}
    if record.goal.names or any(named_outputs(trial) for trial in trials):
        rows = [_in_own_words(record.goal, trial) for trial in trials]
        for name in list({name: None for row in rows for name in row})[:MOST_COLUMNS]:
            add(name, "output.", [row.get(name) for row in rows])
    return table


def write_csv(record: Record, file: TextIO) -> None:
    table, writer = columns(record), csv.writer(file, lineterminator="\n")
    writer.writerow(map(_cell, table))
    writer.writerows(map(_cell, row) for row in zip(*table.values(), strict=True))


def write_json(record: Record, file: TextIO) -> None:
    """A list with an object for each trial."""
    fields = (*LEADING, "x", "constraints", "info", *TRAILING, "outputs", "values")
    rows = (json.dumps(jsonable({name: getattr(trial, name) for name in fields})) for trial in record.trials)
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


def _in_own_words(goal: Goal, trial: Trial) -> dict[str, Any]:
    """Outputs and derived values that are numbers, then the objective, then what each constraint limits."""
    row: dict[str, Any] = scalars((named_outputs(trial) or {}) | findings.derived_values(goal, trial))
    if trial.value is not None and goal.names:
        scope = findings.scope_of(goal, trial)
        formulas = [(goal.objective, trial.value)] if goal.objective else []
        formulas += [(c.quantity, findings.sides_of(c, scope)[0]) for c in goal.constraints]
        row |= {str(formula): value for formula, value in formulas if str(formula) not in (*row, *goal.names.columns)}
    if not goal.objective:
        row.pop(VALUE, None)
    return row


def _cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if isinstance(value, float | int | None):
        return value
    text = printable(value if isinstance(value, str) else json.dumps(jsonable(value)), keep="\n")
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
