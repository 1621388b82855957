"""The report lists the designs as a table that needs no script, and as columns for its scripts to link."""

import base64
import itertools
import math
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from distevo.journal import layout
from distevo.pools.workspace import STDOUT
from distevo.problem import pareto
from distevo.problem.outputs import VALUE
from distevo.problem.response import EVALUATED, FAILURES, State
from distevo.problem.trial import Trial, part_of
from distevo.problem.variables import Choice, Variable
from distevo.report import html, table
from distevo.report.analysis import Analysis
from distevo.report.answer import marked_limits
from distevo.report.style import drawable, range_without_outliers
from distevo.report.summary import Summary
from distevo.report.table import Column, Role
from distevo.support.arrays import Array
from distevo.support.decoding import tail
from distevo.support.text import LOG_SHOWN, last_lines, printable, shortened, value_text

MOST_BYTES = 4_500_000  # of numbers in the page, which their encoding makes a third more
PROBED_ROWS = 500  # from which the size of a row is told
MOST_LABELS, LONGEST_LABEL = 1000, 200  # of a column of notes
ROWS_SHOWN, AXES, RESULTS_AMONG_THEM = 20, 15, 6  # that are shown at first. Results get more where variables are few
MOST_WORDS = 1_000_000  # characters of errors and logs in the page
MOST_LOGS = 500  # of the best trials, whose logs are looked for
BEST_SHARE = 0.1  # of a sample, that goes to the best designs
SKEWED = 10  # a ratio of the greatest to the least, and of the range to its lower half, that calls for a logarithm
LEFT_OUT = ("started", "finished", "worker", "error")


def section(run: Analysis, run_dir: Path | None, folder: str) -> Iterator[str]:
    """Yield the HTML of the report's section on designs. A large run is sampled, to keep the page small."""
    summary, ranked = run.summary, _ranked(run.summary)
    if len(ranked) < 2:
        return
    probe = _described(run, _columns(summary, _sampled(ranked, PROBED_ROWS)))
    trials = _sampled(ranked, MOST_BYTES // sum(np.dtype(column["kind"].lower()).itemsize for column in probe))
    columns = _columns(summary, trials)
    described = _described(run, columns)

    yield html.tag("h2", "Designs")
    if len(trials) < len(ranked):
        sample = (
            f"The page holds {len(trials):,} of the {len(ranked):,} designs: the best, and an even sample of the rest."
        )
        yield html.tag("p", f"{sample} `distevo export` has them all.", "note")
    listed = {column["name"]: columns[column["name"]].cells[:ROWS_SHOWN] for column in described if column["shown"]}
    yield f'<div id="explorer">{_plain_table(listed, "best" if summary.best else "first")}</div>'
    words = dict(_words(trials, run_dir))
    yield html.data("designs", {"columns": described, "hasBest": bool(summary.best), "words": words, "folder": folder})


def _words(trials: list[Trial], run_dir: Path | None) -> Iterator[tuple[int, str]]:
    """Yield the error of each trial that has one, and the end of the logs of the best, while there is room."""
    room = MOST_WORDS
    for place, trial in enumerate(trials):
        text = trial.error or ""
        if run_dir and place < MOST_LOGS and trial.state not in FAILURES:  # whose errors end with their logs
            text += _log_of(trial, run_dir)
        if text and (room := room - len(text)) >= 0:
            yield trial.number, printable(text.strip(), keep="\n")


def _log_of(trial: Trial, run_dir: Path) -> str:
    """Return the end of what the trial's latest evaluation printed. No link is followed out of the run's folder."""
    whose = run_dir, trial.number, part_of(trial.evaluations[-1])
    paths = [*(folder / STDOUT for folder in layout.folders_of(*whose)), layout.log_of(*whose)]
    own = (path for path in paths if os.path.isfile(path) and path.resolve().is_relative_to(run_dir.resolve()))
    with suppress(OSError):
        return next((last_lines("its log", tail(path, LOG_SHOWN)) for path in own), "")
    return ""


def _plain_table(columns: dict[str, list[Any]], which: str) -> str:
    rows = [["" if cell is None else value_text(cell) for cell in row] for row in zip(*columns.values(), strict=True)]
    note = html.tag("p", f"The {which} {len(rows)}. With scripts on, all can be sorted, plotted and selected.", "note")
    return note + html.table(rows, [shortened(name, 80) for name in columns])


def _ranked(summary: Summary) -> list[Trial]:
    """Return the trials in order: the best, the front, other feasible ones, infeasible, outside, and failed."""
    goal, ended = summary.record.goal, [trial for trial in summary.record.trials if trial.state in EVALUATED]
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
    columns = table.described_columns(summary, trials)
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


def _described(run: Analysis, columns: dict[str, Column]) -> list[dict[str, Any]]:
    """Describe the columns for the scripts. Those that vary are `plotted`, and those that matter most `shown`."""
    record, value = run.record, (Role.FIELD, VALUE)
    variables = dict(zip(record.space.names, record.space.variables, strict=True))
    named = {c.key: c[:2] for c in reversed(columns.values()) if c.role in (Role.VARIABLE, Role.QUANTITY)}
    objectives = [named.get(str(formula), value) if formula else value for formula, _ in record.goal.objectives]
    described = {}
    for name, (role, key, cells) in columns.items():
        is_variable, is_field = role is Role.VARIABLE, role is Role.FIELD and key != VALUE
        column = _values(cells, variables[str(key)] if is_variable else None)
        is_plotted = column["low"] < column["high"] and ((role, key) != value or value in objectives)
        column |= {"name": name, "heading": table.cell(name), "field": key if is_field else None}
        column |= {"variable": is_variable, "objective": (role, key) in objectives, "plotted": is_plotted}
        described[role, key] = column | {"shown": is_plotted and is_field and key != "cpu"}

    shares = run.importance.shares if run.importance else np.zeros(len(variables))
    important = [(Role.VARIABLE, record.space.names[index]) for index in np.argsort(-shares, kind="stable")]
    leading = [*objectives, *(named.get(key, (Role.CONSTRAINT, key)) for key in _limited(run)), *important, *described]
    drawn = [described[key] for key in dict.fromkeys(leading) if key in described]
    inputs, results = (
        [c for c in drawn if c["plotted"] and not c["field"] and c["variable"] is v] for v in (True, False)
    )
    results = results[: max(RESULTS_AMONG_THEM, AXES - len(inputs))]
    for column in results + inputs[: AXES - len(results)]:
        column["shown"] = True
    return list(described.values())


def _limited(run: Analysis) -> list[str | int]:
    """Return the keys of the columns that are limited, with those first that bind the best design."""
    goal, best = run.record.goal, run.summary.best
    keys: list[str | int] = [str(limit.quantity) for limit in (*goal.constraints, *goal.rules)]
    if not best:
        return keys
    keys += range(len(goal.constraints), len(best.constraints))
    marks = [mark for mark, _ in marked_limits(run.record, best)]
    return [key for _, key in sorted(zip(marks, keys, strict=True), key=lambda pair: pair[0] == "met")]


def _values(cells: list[Any], variable: Variable | None) -> dict[str, Any]:
    """Return a column's values and its axis. A result's axis is chosen to suit it, and sets outliers apart."""
    try:
        numbers = np.array(cells, dtype=float) if set(map(type, cells)) <= {float, int, type(None)} else None
    except OverflowError:
        numbers = None
    if numbers is None:
        return _labels(cells, variable.options if isinstance(variable, Choice) else ())
    finite = drawable(numbers[np.isfinite(numbers)])
    low, middle, high = map(float, np.quantile(finite, [0, 0.5, 1])) if len(finite) else (0, 0, 0)
    is_skewed = high > SKEWED * low and high - low > SKEWED * (middle - low)
    is_log = low > 0 and (getattr(variable, "log", False) if variable else is_skewed)
    extremes = {"least": low, "most": high}
    if not (variable or is_log):
        low, high = range_without_outliers(finite, middle)
    return _packed(numbers) | extremes | {"low": low, "high": high, "log": is_log}


def _labels(cells: list[Any], options: Sequence[Any]) -> dict[str, Any]:
    """Return a column of text. Its labels are in the order of the options, or of the alphabet, whoever is leading."""

    def text_of(cell: Any) -> str:
        return cell if type(cell) is str else "" if cell is None else str(table.cell(cell))

    texts, places = list(map(text_of, cells)), {text_of(option): place for place, option in enumerate(options)}
    ordered = sorted(set(texts), key=lambda text: (places.get(text, len(places)), text))
    codes = {text: code for code, text in enumerate(ordered)}
    numbers = np.array([codes[text] for text in texts], dtype=float)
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
