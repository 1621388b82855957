"""The rows of a table as evaluations."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from distevo.known.columns import NoResults, ResultColumns
from distevo.known.offer import NOT_ENDED, Offer
from distevo.problem.evaluation import Evaluation, storable
from distevo.problem.goal import Goal
from distevo.problem.outputs import VALUE
from distevo.problem.points import read_points
from distevo.problem.space import Space
from distevo.problem.trial import State
from distevo.support.arrays import Array
from distevo.support.tables.sheet_files import Sheets
from distevo.support.tables.sheets import Sheet, is_blank
from distevo.support.text import shortened

GUESSES_NAMED = 10
_STATISTIC = r"\W*((grand |sub)?totals?|sum|mean|average|avg|median|std|st(d|andard)?\W*dev\w*|variance)"
_LABEL_OF_STATISTIC = re.compile(rf"{_STATISTIC}\b.*|\W*(min|max|minimum|maximum|count)\W*", re.IGNORECASE)
_ONLY_STATISTIC = re.compile(rf"{_STATISTIC}\W*", re.IGNORECASE)
_SPOILT_NUMBER = re.compile(r"\W*\d")
_FAILURES = dict.fromkeys(("failed", "fail", "error", "crashed", "diverged"), State.FAILED) | {"timeout": State.TIMEOUT}


def of_sheets(sheets: Sheets, space: Space, goal: Goal) -> list[Offer]:
    """A workbook may have other sheets, such as one of points that are only planned."""
    offers, lacks = [], []
    for sheet in sheets.found:
        try:
            offers.append(_of_sheet(sheet, space, goal))
        except NoResults as lack:
            lacks.append(f"{sheet.name}: {lack}")
    if not offers:
        raise ValueError(lacks[0])
    offers[-1].notes += [f"Passed over: {shortened(reason, 150)}." for reason in (*lacks, *sheets.passed_over)[:10]]
    return offers


def _of_sheet(sheet: Sheet, space: Space, goal: Goal) -> Offer:
    try:
        vectors, faults, variables = read_points(sheet, space)
        columns = ResultColumns(sheet, goal, variables)
    except NoResults:
        raise
    except ValueError as error:
        raise ValueError(f"{sheet.name}: {error}") from None
    faults |= dict.fromkeys(_statistics(sheet, columns.free, min(variables)), "it is a total or an average")
    results = list(_results(sheet, columns))
    sheet.check_decimal_marks()

    rows, evaluations = [], []
    for row, (place, result) in enumerate(zip(sheet.places, results, strict=True)):
        if isinstance(reason := faults.get(row, result), str):
            sheet.left.setdefault(reason, []).append(place)
        else:
            rows.append(row)
            evaluations.append(reason)
    if evaluations and not columns.is_export and all(each.state is not State.DONE for each in evaluations):
        hint = " If its cells are formulas, open it in a spreadsheet program and save it." * (sheet.unit == "row")
        raise NoResults(f"no row has a result. The first says: {evaluations[0].error}.{hint}")
    guesses = [f"{heading!r} as {name}" for heading, name in sheet.header.guesses.items()][:GUESSES_NAMED]
    notes = [f"Read {', '.join(guesses)}."] * bool(guesses)
    return Offer(
        sheet.name, sheet.unit, [sheet.places[row] for row in rows], vectors[rows], evaluations, sheet.left, notes
    )


def _statistics(sheet: Sheet, columns: list[int], first_variable: int) -> Iterator[int]:
    """Rows with a label such as "Mean". One to the right of the variables could be a remark that begins so."""
    for column in columns:
        cells, pattern = sheet.cells(column), _LABEL_OF_STATISTIC if column < first_variable else _ONLY_STATISTIC
        words = {cell for cell in cells if isinstance(cell, str) and not cell[-1:].isdigit()}
        if labels := set(filter(pattern.fullmatch, words)):
            yield from (row for row, cell in enumerate(cells) if isinstance(cell, str) and cell in labels)


def _results(sheet: Sheet, columns: ResultColumns) -> Iterator[Evaluation | str]:
    """For each row an evaluation, or the reason for leaving it."""
    count = len(sheet.places)
    outputs = {name: sheet.numbers(column) for name, column in columns.needed.items()}
    constraints = _stacked([sheet.numbers(column) for column in columns.constraints], count)
    outputs |= dict(_mostly_numbers(sheet, columns.others))
    numbers = _stacked(list(outputs.values()), count)
    required = {**columns.needed, **{sheet.header.names[column]: column for column in columns.constraints}}
    is_given = np.isfinite(np.hstack([numbers[:, : len(columns.needed)], constraints]))
    if columns.is_export:  # an objective may give fewer constraints at some points
        is_given[:, len(columns.needed) :] |= np.isnan(constraints[:, ::-1]).cumprod(axis=1, dtype=bool)[:, ::-1]
    is_whole = is_given.all(axis=1) & (bool(columns.needed) or columns.is_export or np.isfinite(numbers).any(axis=1))
    states, errors = (_cells(sheet, columns.named(*names)) for names in (("state", "status"), ("error",)))
    names, is_plain = list(outputs), list(outputs) == [VALUE]

    for row, (values, own, whole) in enumerate(
        zip(numbers.tolist(), constraints.tolist(), np.ravel(is_whole).tolist(), strict=True)
    ):
        while own and math.isnan(own[-1]):
            own.pop()
        state = states[row].strip().lower() if isinstance(states[row], str) else ""
        if state in ("running", "cancelled"):
            yield NOT_ENDED
        elif state in _FAILURES:
            error = errors[row] if isinstance(errors[row], str) and errors[row] else f"it is marked {state}"
            yield Evaluation(_FAILURES[state], None, tuple(own), error=storable(error))
        elif not whole:
            lacking = {
                name: sheet.cells(c)[row]
                for (name, c), has in zip(required.items(), is_given[row], strict=True)
                if not has
            }
            yield _failure(lacking, tuple(own))
        elif is_plain:
            yield Evaluation(State.DONE, values[0], tuple(own))
        else:
            given = {name: value for name, value in zip(names, values, strict=True) if not math.isnan(value)}
            yield Evaluation(State.DONE, None, tuple(own), outputs=given)


def _mostly_numbers(sheet: Sheet, columns: dict[str, int]) -> Iterator[tuple[str, Array]]:
    for name, column in columns.items():
        numbers = sheet.numbers(column, is_needed=False)
        found = int(np.isfinite(numbers).sum())
        if found and (found == len(numbers) or 2 * found > sum(not is_blank(cell) for cell in sheet.cells(column))):
            yield name, numbers


def _stacked(columns: list[Array], rows: int) -> Array:
    return np.array(columns, dtype=float).reshape(len(columns), rows).T


def _cells(sheet: Sheet, column: int | None) -> Sequence[Any]:
    return [None] * len(sheet.places) if column is None else sheet.cells(column)


def _failure(lacking: dict[str, Any], own: tuple[float, ...]) -> Evaluation | str:
    """A word in a number's place is a failure. A number that cannot be read must not pass for one."""
    for name, cell in lacking.items():
        if not isinstance(cell, str | float | bool | None) or (isinstance(cell, str) and _SPOILT_NUMBER.match(cell)):
            return f"{name} is not a plain number"
    name, cell = next(iter(lacking.items()), ("every output", None))
    what = "is empty" if is_blank(cell) else f"is {shortened(str(cell).strip(), 80)!r}"
    return Evaluation(State.FAILED, None, own, error=storable(f"no result is known: {name} {what}"))
