"""The report lists the designs as a table that needs no script, and as columns for explorer.js to link."""

import base64
import itertools
import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from distevo.problem import pareto
from distevo.problem.outputs import VALUE
from distevo.problem.record import Record
from distevo.problem.response import ENDED, State
from distevo.problem.trial import Trial
from distevo.problem.variables import Variable
from distevo.report import html, table
from distevo.report.style import drawable, range_without_outliers
from distevo.report.summary import Summary
from distevo.report.table import Column, Role
from distevo.support.arrays import Array
from distevo.support.text import printable, shortened, value_text

MOST_BYTES = 4_500_000  # of numbers in the page, which their encoding makes a third more
PROBED_ROWS = 500  # from which the size of a row is told
MOST_LABELS, LONGEST_LABEL = 1000, 200  # of a column of notes
ROWS_SHOWN, COLUMNS_SHOWN = 20, 12  # so many variables, and as many other columns
BEST_SHARE = 0.1  # of a sample, that goes to the best designs
SKEWED = 10  # a ratio of the greatest to the least, and of the range to its lower half, that calls for a logarithm
LEFT_OUT = ("started", "finished", "worker", "error")


def section(summary: Summary) -> Iterator[str]:
    """Yield the HTML of the report's section on designs. A large run is sampled, to keep the page small."""
    ranked = _ranked(summary)
    if len(ranked) < 2:
        return
    probe = _described(summary.record, _columns(summary, _sampled(ranked, PROBED_ROWS)))
    trials = _sampled(ranked, MOST_BYTES // sum(np.dtype(column["kind"].lower()).itemsize for column in probe))
    columns = _columns(summary, trials)
    described = _described(summary.record, columns)

    yield html.tag("h2", "Designs")
    if len(trials) < len(ranked):
        sample = (
            f"The page holds {len(trials):,} of the {len(ranked):,} designs: the best, and an even sample of the rest."
        )
        yield html.tag("p", f"{sample} `distevo export` has them all.", "note")
    listed = {column["name"]: columns[column["name"]].cells[:ROWS_SHOWN] for column in described if column["listed"]}
    yield f'<div id="explorer">{_plain_table(listed, "best" if summary.best else "first")}</div>'
    yield html.data("designs", {"columns": described, "hasBest": summary.best is not None})


def _plain_table(columns: dict[str, list[Any]], which: str) -> str:
    rows = [["" if cell is None else value_text(cell) for cell in row] for row in zip(*columns.values(), strict=True)]
    note = html.tag("p", f"The {which} {len(rows)}. With scripts on, all can be sorted, plotted and selected.", "note")
    return note + html.table(rows, [shortened(name, 80) for name in columns])


def _ranked(summary: Summary) -> list[Trial]:
    """Return the trials in order: the best, the front, other feasible ones, infeasible, outside, and failed."""
    goal, ended = summary.record.goal, [trial for trial in summary.record.trials if trial.state in ENDED]
    violations, values = np.array(list(map(goal.rank, ended))).reshape(-1, 2).T
    kinds = [
        -1 if trial is summary.best else 2 if trial.state is not State.DONE else 1 if trial.outside else 0
        for trial in ended
    ]
    is_infeasible = [not trial.feasible for trial in ended]  # which a rank does not show where there is no value
    if summary.front:
        members, has_values = set(summary.front.members), np.isfinite(values)
        losses = goal.losses(list(itertools.compress(ended, has_values)))
        values[has_values] = pareto.Scale.of(goal.losses(summary.front.members)).distances(losses)
        violations[[trial in members for trial in ended]] = -1
    return [ended[row] for row in np.lexsort((values, violations, is_infeasible, kinds)).tolist()]


def _sampled(ranked: list[Trial], count: int) -> list[Trial]:
    if len(ranked) <= count:
        return ranked
    best = math.ceil(BEST_SHARE * count)
    return ranked[:best] + [ranked[row] for row in np.linspace(best, len(ranked) - 1, count - best).astype(int)]


def _columns(summary: Summary, trials: list[Trial]) -> dict[str, Column]:
    """Return the columns of an export, without those that are empty, bulky, or repeat another."""
    record = summary.record
    columns = table.described_columns(record, trials, set(summary.front.members if summary.front else ()))
    quantities = {column.key for column in columns.values() if column.role is Role.QUANTITY}

    def is_wanted(column: Column) -> bool:
        role, key, cells = column
        if role is Role.INFO:
            texts = {cell for cell in cells if isinstance(cell, str)}
            is_short = len(texts) <= MOST_LABELS and all(len(text) <= LONGEST_LABEL for text in texts)
            return is_short and key not in quantities and all(isinstance(c, str | int | float | None) for c in cells)
        if role is Role.CONSTRAINT:
            return int(key) >= len(record.goal.constraints)
        return role is not Role.FIELD or key not in LEFT_OUT

    return {name: column for name, column in columns.items() if is_wanted(column)}


def _described(record: Record, columns: dict[str, Column]) -> list[dict[str, Any]]:
    """Describe the columns for the script. One that varies is `plotted`, and may be `listed` and `parallel` too."""
    variables = dict(zip(record.space.names, record.space.variables, strict=True))
    value = (Role.FIELD, VALUE)
    named = {c.key: c[:2] for c in reversed(columns.values()) if c.role in (Role.VARIABLE, Role.QUANTITY)}
    objectives = [named.get(str(formula), value) if formula else value for formula, _ in record.goal.objectives]
    described, listed = [], Counter[bool]()
    for name, (role, key, cells) in columns.items():
        is_variable, is_field = role is Role.VARIABLE, role is Role.FIELD and key != VALUE
        column = _values(cells, variables[str(key)] if is_variable else None)
        is_plotted = column["low"] < column["high"] and ((role, key) != value or value in objectives)
        is_listed = is_plotted and not (is_field and key == "cpu") and listed[is_variable] < COLUMNS_SHOWN
        is_listed |= is_plotted and ((role, key) in objectives or (role, key) == (Role.FIELD, table.ON_FRONT))
        listed[is_variable] += is_listed
        column |= {"name": name, "heading": table.cell(name), "field": key if is_field else None}
        column |= {"variable": is_variable, "objective": (role, key) in objectives}
        described.append(column | {"plotted": is_plotted, "listed": is_listed, "parallel": is_plotted and not is_field})
    return described


def _values(cells: list[Any], variable: Variable | None) -> dict[str, Any]:
    """Return a column's values and its axis. A result's axis is chosen to suit it, and leaves outliers at its ends."""
    try:
        numbers = np.array(cells, dtype=float) if set(map(type, cells)) <= {float, int, type(None)} else None
    except OverflowError:
        numbers = None
    if numbers is None:
        return _labels(cells)
    finite = drawable(numbers[np.isfinite(numbers)])
    low, middle, high = map(float, np.quantile(finite, [0, 0.5, 1])) if len(finite) else (0, 0, 0)
    is_skewed = high > SKEWED * low and high - low > SKEWED * (middle - low)
    is_log = low > 0 and (getattr(variable, "log", False) if variable else is_skewed)
    if not (variable or is_log):
        low, high = range_without_outliers(finite, middle)
    return _packed(numbers) | {"low": low, "high": high, "log": is_log}


def _labels(cells: list[Any]) -> dict[str, Any]:
    codes: dict[str, int] = {}
    texts = (cell if type(cell) is str else "" if cell is None else str(table.cell(cell)) for cell in cells)
    numbers = np.array([codes.setdefault(text, len(codes)) for text in texts], dtype=float)
    labels = [shortened(printable(text), LONGEST_LABEL) for text in codes]
    described = {"low": 0, "high": len(codes) - 1, "labels": labels, "cells": list(map(table.cell, codes))}
    return _packed(numbers) | described


def _packed(numbers: Array) -> dict[str, Any]:
    """Encode numbers as the smallest of JavaScript's typed arrays that holds them exactly."""
    with np.errstate(all="ignore"):
        forms = (
            ("Uint8", numbers.astype("u1")),
            ("Float32", numbers.astype("<f4")),
            ("Float64", numbers.astype("<f8")),
        )
        kind, packed = next(form for form in forms if np.array_equal(form[1], numbers, equal_nan=True))
    return {"kind": kind, "data": base64.b64encode(packed.tobytes()).decode()}
