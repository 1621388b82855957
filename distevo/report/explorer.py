"""The designs as a table that needs no script, and as columns for explorer.js to link."""

import base64
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from distevo.problem.outputs import VALUE
from distevo.problem.record import Record
from distevo.problem.trial import ENDED, Trial
from distevo.report import html, table
from distevo.report.style import drawable, range_without_outliers
from distevo.report.summary import Summary
from distevo.support.arrays import Array
from distevo.support.text import printable, shortened, value_text

MOST_BYTES = 4_500_000  # of numbers in the page, which their encoding makes a third more
PROBED_ROWS = 500  # from which the size of a row is told
MOST_LABELS, LONGEST_LABEL = 1000, 200  # of a column of notes
ROWS_SHOWN, COLUMNS_SHOWN = 20, 24
BEST_SHARE = 0.1  # of a sample, that goes to the best designs
SKEWED = 10  # a ratio of the greatest to the least, and of the range to its lower half, that calls for a logarithm
NOT_DRAWN = ("number", "state", "feasible", "cpu", *table.PROVENANCE)  # in parallel coordinates
LEFT_OUT = ("started", "finished", "worker", "error")


def section(summary: Summary) -> Iterator[str]:
    ranked = _ranked(summary)
    if len(ranked) < 2:
        return
    probe = _described(summary.record, _columns(summary.record, _sampled(ranked, PROBED_ROWS)))
    trials = _sampled(ranked, MOST_BYTES // sum(np.dtype(column["kind"].lower()).itemsize for column in probe))
    columns = _columns(summary.record, trials)
    described = _described(summary.record, columns)

    yield html.tag("h2", "Designs")
    if len(trials) < len(ranked):
        sample = (
            f"The page holds {len(trials):,} of the {len(ranked):,} designs: the best, and an even sample of the rest."
        )
        yield html.tag("p", f"{sample} `distevo export` has them all.", "note")
    listed = {column["name"]: columns[column["name"]][:ROWS_SHOWN] for column in described if column["listed"]}
    yield f'<div id="explorer">{_plain_table(listed, "best" if summary.best else "first")}</div>'
    yield html.data("designs", {"columns": described, "hasBest": summary.best is not None})


def _plain_table(columns: dict[str, list[Any]], which: str) -> str:
    rows = [["" if cell is None else value_text(cell) for cell in row] for row in zip(*columns.values(), strict=True)]
    note = html.tag("p", f"The {which} {len(rows)}. With scripts on, all can be sorted, plotted and selected.", "note")
    return note + html.table(rows, [shortened(name, 80) for name in columns])


def _ranked(summary: Summary) -> list[Trial]:
    """The best, the other feasible ones, the infeasible, those outside, and the failures."""
    goal, ended = summary.record.goal, [trial for trial in summary.record.trials if trial.state in ENDED]
    violations, values = np.array(list(map(goal.rank, ended))).reshape(-1, 2).T
    kinds = [-1 if trial is summary.best else 2 if trial.error else 1 if trial.outside else 0 for trial in ended]
    is_infeasible = [not trial.feasible for trial in ended] if goal.is_sweep else violations > 0
    return [ended[row] for row in np.lexsort((values, violations, is_infeasible, kinds)).tolist()]


def _sampled(ranked: list[Trial], count: int) -> list[Trial]:
    if len(ranked) <= count:
        return ranked
    best = math.ceil(BEST_SHARE * count)
    return ranked[:best] + [ranked[row] for row in np.linspace(best, len(ranked) - 1, count - best).astype(int)]


def _columns(record: Record, trials: list[Trial]) -> dict[str, list[Any]]:
    """Those of an export, without what is empty, or said twice."""
    columns = table.columns(replace(record, trials=trials))
    has_formulas = any(name.startswith(table.OWN_CONSTRAINT) for name in columns) or bool(record.goal.constraints)

    def is_wanted(name: str, cells: list[Any]) -> bool:
        if name in table.LEADING or name.removeprefix("x.") in record.space.names:
            return name not in LEFT_OUT
        if name in LEFT_OUT or (name.startswith("constraint[") and has_formulas) or not any(cells):
            return False
        if name.startswith("info."):
            is_plain = all(isinstance(cell, str | int | float | None) for cell in cells)
            texts = {cell for cell in cells if isinstance(cell, str)}
            is_short = len(texts) <= MOST_LABELS and all(len(text) <= LONGEST_LABEL for text in texts)
            return is_plain and is_short and name.removeprefix("info.") not in columns
        return True

    return {name: cells for name, cells in columns.items() if is_wanted(name, cells)}


def _described(record: Record, columns: dict[str, list[Any]]) -> list[dict[str, Any]]:
    space, objective = record.space, str(record.goal.objective or VALUE)
    variables = dict(zip(list(columns)[len(table.LEADING) :], space.variables, strict=False))
    described = []
    for name, cells in columns.items():
        is_numeric = set(map(type, cells)) <= {float, int, type(None)}
        column = (
            _numbers(cells, getattr(variables.get(name), "log", None if name not in variables else False))
            if is_numeric
            else _labels(cells)
        )
        is_repeat = name == VALUE and (objective != VALUE or column["low"] is None)
        varies = column["low"] is not None and column["low"] < column["high"]
        column |= {
            "name": name,
            "heading": table.cell(name),
            "variable": name in variables,
            "objective": name == objective,
        }
        column |= {
            "listed": name == "number" or (varies and not is_repeat and name != "cpu"),
            "plotted": varies and not is_repeat,
        }
        described.append(column | {"parallel": column["plotted"] and name not in NOT_DRAWN})
    for column in [column for column in described if column["listed"] and column["variable"]][COLUMNS_SHOWN // 2 :]:
        column["listed"] = False
    for column in [column for column in described if column["listed"]][COLUMNS_SHOWN:]:
        column["listed"] = False
    return described


def _numbers(cells: list[Any], is_log: bool | None) -> dict[str, Any]:
    """`is_log` is None for what is no variable. Its axis is then chosen to suit, and leaves outliers at its ends."""
    try:
        numbers = np.array(cells, dtype=float)
    except OverflowError:
        return _labels(cells)
    finite = drawable(numbers[np.isfinite(numbers)])
    if not len(finite):
        return _packed(numbers) | {"low": None, "high": None}
    low, high = float(finite.min()), float(finite.max())
    if is_log is None and not (
        is_log := low > 0 and high - low > SKEWED * (float(np.median(finite)) - low) and high > SKEWED * low
    ):
        low, high = range_without_outliers(finite, float(np.median(finite)))
    return _packed(numbers) | {"low": low, "high": high, "log": is_log and low > 0}


def _labels(cells: list[Any]) -> dict[str, Any]:
    codes: dict[str, int] = {}
    texts = (cell if type(cell) is str else "" if cell is None else str(table.cell(cell)) for cell in cells)
    numbers = np.array([codes.setdefault(text, len(codes)) for text in texts], dtype=float)
    labels = [shortened(printable(text), LONGEST_LABEL) for text in codes]
    return _packed(numbers) | {
        "low": 0,
        "high": len(codes) - 1,
        "labels": labels,
        "cells": list(map(table.cell, codes)),
    }


def _packed(numbers: Array) -> dict[str, Any]:
    """In the smallest of JavaScript's arrays that holds them exactly."""
    with np.errstate(all="ignore"):
        forms = (
            ("Uint8", numbers.astype("u1")),
            ("Float32", numbers.astype("<f4")),
            ("Float64", numbers.astype("<f8")),
        )
        kind, packed = next(form for form in forms if np.array_equal(form[1], numbers, equal_nan=True))
    return {"kind": kind, "data": base64.b64encode(packed.tobytes()).decode()}
