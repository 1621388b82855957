"""The rows of a table are read here as evaluations."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal, InvalidOperation
from typing import Any

import numpy as np

from distevo.known.columns import ResultColumns, states_of
from distevo.known.importer import WAS_SET_ASIDE, KnownResults
from distevo.known.parts import columns_by_part, parts_of_rows, results_by_column
from distevo.problem.conditions import Part
from distevo.problem.goal import Goal
from distevo.problem.outputs import VALUE
from distevo.problem.response import SET_ASIDE, Response, State, storable
from distevo.problem.rules import Rules
from distevo.problem.variables import Real
from distevo.report.table import FORMULA_CONSTRAINTS, text_of
from distevo.results.points import is_export, read_points, tables_of, with_names
from distevo.support.arrays import Array
from distevo.support.tables.cells import STATISTIC, SUM, Floats
from distevo.support.tables.names import Names, plain
from distevo.support.tables.records import Records
from distevo.support.tables.table import NoTable
from distevo.support.text import shortened

NOTES_NAMED = 10
_SUMMARY = rf"\W*({SUM}|{STATISTIC}|variance)"
_LABEL_OF_SUMMARY = re.compile(rf"{_SUMMARY}\b.*|\W*(min|max|minimum|maximum|count)\W*", re.IGNORECASE)
_ONLY_SUMMARY = re.compile(rf"{_SUMMARY}\W*", re.IGNORECASE)
COARSEST = 0.005  # of a variable's range. A rounder number, such as 0.3, is taken at its word


def of_tables(
    source: Any, renamed: Mapping[str, str], rules: Rules, goal: Goal, hints: Sequence[str]
) -> list[KnownResults]:
    """Return the results of each sheet that has any. A workbook may have others, such as one of planned points."""
    tables, failures = tables_of(source, rules.full_space, renamed)
    headers = Names(*(table.header for table in tables))
    for heading in (heading for heading in renamed if not headers.matches(heading)):
        raise ValueError(f"{tables[0].name}: {headers.unknown(heading)}")
    found, lacks, units = [], [], dict[str, str]()
    for table in tables:
        try:
            header = with_names(table.header, renamed)
            by_part = columns_by_part(header, goal.conditions)
            if not (by_part and goal.conditions.cases):
                found.append(_of_table(table, header, rules, goal, units, hints))
            if by_part and (goal.conditions.cases or not _has_own_constraints(table, header)):
                found.append(_of_columns(table, header, by_part, rules, goal))
        except NoTable as lack:
            lacks.append(lack)
    if not found:
        raise lacks[0]
    reasons = [str(lack).partition(": unknown")[0] for lack in lacks + failures if lack.lacking < math.inf]
    found[-1].notes += [f"Passed over: {shortened(reason, 150)}." for reason in reasons[:NOTES_NAMED]]
    return found


def _has_own_constraints(table: Records, header: list[str]) -> bool:
    """Return whether an export has constraints beyond those of its own goal's formulas."""
    counts = table.needed(header.index(FORMULA_CONSTRAINTS)) if FORMULA_CONSTRAINTS in header else np.zeros(0)
    return f"constraint[{np.nan_to_num(counts).max(initial=0):.0f}]" in header


def _of_columns(
    table: Records, header: list[str], columns: dict[Part, dict[str, int]], rules: Rules, goal: Goal
) -> KnownResults:
    """Return the results of a table that has a row for each design, and columns for each case."""
    if _has_own_constraints(table, header):
        raise ValueError(f"{table.name} does not say which case each constraint is of: give the run's folder instead")
    vectors, faults, _ = read_points(table, header, rules.full_space)
    states = table.cells(header.index("state")) if is_export(header) else ()
    faults |= {row: WAS_SET_ASIDE for row, state in enumerate(states) if state in SET_ASIDE}
    found = [each for each in results_by_column(table, columns, goal) if each[0] not in faults]
    found.sort(key=lambda each: each[0])
    left = dict(table.left) if goal.conditions.cases else {}  # or the rows have been accounted for as the truth's
    table.check_decimal_marks()
    for row in sorted(set(range(len(vectors))) - {row for row, _, _ in found}):
        left.setdefault(faults.get(row, "it has no case with all the outputs needed"), []).append(table.places[row])
    rows, parts, responses = [each[0] for each in found], [each[1] for each in found], [each[2] for each in found]
    places = [table.places[row] for row in rows]
    return KnownResults(table.name, table.unit, places, vectors[rows], responses, left, parts=parts)


def _of_table(
    table: Records, header: list[str], rules: Rules, goal: Goal, units: dict[str, str], hints: Sequence[str]
) -> KnownResults:
    """Return one table's rows. Its units must agree with the `units` of earlier sheets, and are added to those."""
    space = rules.full_space
    vectors, faults, variables = read_points(table, header, space)
    conditions, parts, telling = goal.conditions, list[Part | str](), set[int]()
    if conditions:
        coarse = {column for each in columns_by_part(header, conditions).values() for column in each.values()}
        parts, telling = parts_of_rows(table, header, conditions, [*hints, *[str(conditions.truth)] * bool(coarse)])
        telling |= coarse
        faults = {row: part for row, part in enumerate(parts) if isinstance(part, str)} | faults
    columns = ResultColumns(table, header, goal, {*variables.values(), *telling})
    faults |= dict.fromkeys(_summaries(table, columns, min(variables.values())), "it is a total or an average")
    notes: list[str] = []
    results = list(_results(table, columns, notes))
    table.check_decimal_marks()
    onto_equalities(vectors, {index: table.cells(column) for index, column in variables.items()}, rules)

    rows, responses = [], []
    for row, (place, result) in enumerate(zip(table.places, results, strict=True)):
        if isinstance(reason := "it is hidden" if place in table.hidden else faults.get(row, result), str):
            table.left.setdefault(reason, []).append(place)
        else:
            rows.append(row)
            responses.append(reason)
    if responses and not columns.is_export and all(each.state is not State.DONE for each in responses):
        raise NoTable(f"{table.name}: no row has a result. The first says: {responses[0].error}.")
    read = {space.names[index]: column for index, column in variables.items()} | columns.needed
    guesses = [f"{table.header[c]!r} as {n}" for n, c in read.items() if plain(table.header[c]).lower() != n.lower()]
    notes[NOTES_NAMED:] = [f"Read {', '.join(guesses[:NOTES_NAMED])}."] * bool(guesses and not columns.is_export)
    for name, column in read.items():
        if (unit := table.unit_of(column)) and units.setdefault(name, unit) != unit:
            raise ValueError(f"{table.name}: {name} is in {unit}, but an earlier sheet has it in {units[name]}")
    places = [table.places[row] for row in rows]
    found = [part for row in rows if parts and isinstance(part := parts[row], Part)]
    return KnownResults(table.name, table.unit, places, vectors[rows], responses, table.left, notes, parts=found)


def _summaries(table: Records, columns: ResultColumns, first_variable: int) -> Iterator[int]:
    """Yield the rows with a label such as "Mean". One to the right of the variables could be a remark that begins so.

    An optimiser's export has no such rows. In a column that has a word in nearly every row, "mean" is a setting.
    """
    if columns.is_export or columns.named("trial_status", "trial_id") or "state" in table.header[-1:]:
        return
    for column in set(columns.free) - set(columns.needed.values()):
        cells, pattern = table.cells(column), _LABEL_OF_SUMMARY if column < first_variable else _ONLY_SUMMARY
        words = () if isinstance(cells, Floats) else {cell for cell in cells if not cell[-1:].isdigit()}
        labels = set(filter(pattern.fullmatch, words))
        if labels and (column < first_variable or not all(cells)):
            yield from (row for row, cell in enumerate(cells) if cell in labels)


def _results(table: Records, columns: ResultColumns, notes: list[str]) -> Iterator[Response | str]:
    """Yield for each row an evaluation, or the reason for leaving it."""
    count = len(table.places)
    outputs = {name: table.needed(column) for name, column in columns.needed.items()}
    constraints = _stacked([table.needed(column) for column in columns.constraints], count)
    outputs |= dict(_mostly_numbers(table, columns.others))
    numbers = _stacked(list(outputs.values()), count)
    required = {**columns.needed, **{table.header[column]: column for column in columns.constraints}}
    is_given = np.isfinite(np.hstack([numbers[:, : len(columns.needed)], constraints]))
    if columns.is_export:  # an objective may give fewer constraints at some points
        is_given[:, len(columns.needed) :] |= np.isnan(constraints[:, ::-1]).cumprod(axis=1, dtype=bool)[:, ::-1]
    is_whole = is_given.all(axis=1) & (bool(columns.needed) or columns.is_export or np.isfinite(numbers).any(axis=1))
    errors = _cells(table, columns.named("error"))
    listed = _cells(table, columns.named("system_attrs_constraints", "constraints"))
    names, is_plain, has_gaps = list(outputs), list(outputs) == [VALUE], np.isnan(numbers).sum(axis=1).tolist()

    states = states_of(table, columns, notes)
    rows = zip(states, numbers.tolist(), constraints.tolist(), np.ravel(is_whole).tolist(), strict=True)
    for row, ((state, word), values, own, whole) in enumerate(rows):
        while own and math.isnan(own[-1]):
            own.pop()
        if listed[row].startswith(("(", "[")):  # Optuna's, which hold at <= 0 as ours do
            own = [float(text) for text in re.findall(r"(?<![\w.])-?(?:\d[\d.]*(?:e[+-]?\d+)?|inf)", listed[row])]
        if not isinstance(state, State):
            yield state
        elif state is not State.DONE:
            yield Response(state, (), tuple(own), error=storable(text_of(errors[row]) or f"it is marked {word}"))
        elif not whole:
            cells = (table.cells(column)[row] for column in required.values())
            lacking = {name: cell for name, cell, has in zip(required, cells, is_given[row], strict=True) if not has}
            yield _failure(lacking, tuple(own))
        elif is_plain:
            yield Response(State.DONE, (values[0],), tuple(own))
        else:
            given = dict(zip(names, values, strict=True))
            given = {name: value for name, value in given.items() if not math.isnan(value)} if has_gaps[row] else given
            yield Response(State.DONE, (), tuple(own), outputs=given)


def _mostly_numbers(table: Records, columns: dict[str, int]) -> Iterator[tuple[str, Array]]:
    for name, column in columns.items():
        numbers = table.optional(column)
        found = np.count_nonzero(~np.isnan(numbers))
        if found and (2 * found > len(numbers) or 2 * found > sum(map(bool, table.cells(column)))):
            yield name, numbers


def _stacked(columns: list[Array], rows: int) -> Array:
    return np.array(columns, dtype=float).reshape(len(columns), rows).T


def _cells(table: Records, column: int | None) -> Sequence[str]:
    return [""] * len(table.places) if column is None else table.cells(column)


def _failure(lacking: dict[str, str], own: tuple[float, ...]) -> Response | str:
    """Return a failure if a number's cell is empty or has a word, or a reason to skip a number that is unreadable."""
    for name in (name for name, cell in lacking.items() if re.match(r"\W*\d", cell)):
        return f"{name} is not a plain number"
    name, cell = next(iter(lacking.items()), ("every output", ""))
    what = f"is {shortened(cell, 80)!r}" if cell else "is empty"
    return Response(State.FAILED, (), own, error=storable(f"no result is known: {name} {what}"))


def onto_equalities(vectors: Array, cells: Mapping[int, Sequence[str]], rules: Rules) -> None:
    """Move each point onto the equalities, if that is possible within the last printed digits of its reals.

    A table's rounding can make a point miss an equality, as 0.333 three times misses a sum of 1.
    """
    space, (coefficients, constants) = rules.full_space, rules.linear_system()
    involved = np.flatnonzero(coefficients.any(axis=0)).tolist()
    reals = [i for i in involved if isinstance(v := space.variables[i], Real) and v.step is None and i in space.free]
    rows = np.flatnonzero(np.isfinite(vectors).all(axis=1))
    if not reals or not len(rows := rows[~rules.allow(vectors[rows])]):
        return
    points, slopes, low, high = vectors[rows][:, reals], coefficients[:, reals], space.lowest, space.highest
    room = np.array([_half_digits([cells[index][row] for index in reals]) for row in rows.tolist()])
    room = np.minimum(room, COARSEST * (high - low)[reals]) * ((points != low[reals]) & (points != high[reals]))

    # With these weights, least squares uses the same share of each variable's room.
    weighted = (room / np.linalg.norm(slopes, axis=0))[:, :, None] * slopes.T
    misses = np.nan_to_num(space.numbers(vectors[rows])) @ coefficients.T + constants
    moves = -(weighted @ np.linalg.pinv(slopes @ weighted) @ misses[:, :, None])[:, :, 0]
    moved = vectors[rows]
    moved[:, reals] += moves
    fits = (np.abs(moves) <= room * (1 + 1e-9)).all(axis=1) & rules.allow(moved)
    vectors[rows[fits]] = moved[fits]


def _half_digits(cells: list[str]) -> list[float]:
    """Return half a unit in the last digit of each cell.

    Trailing zeros may have been dropped, so each cell counts as having the most decimals, or figures, of any.
    """
    try:
        numbers = [Decimal(cell.replace(",", ".")) for cell in cells]
    except InvalidOperation:
        return [0.0] * len(cells)
    places = [int(number.as_tuple().exponent) for number in numbers]
    figures = max(len(number.as_tuple().digits) for number in numbers)
    return [0.5 * 10.0 ** min(0, max(min(places), number.adjusted() + 1 - figures)) for number in numbers]
