"""Known results in a table: someone's own, or an export of ours."""

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from distevo.known.offer import Offer
from distevo.known.runs import NOT_ENDED
from distevo.problem.evaluation import Evaluation, storable
from distevo.problem.goal import Goal
from distevo.problem.outputs import VALUE
from distevo.problem.points import read_points
from distevo.problem.space import Space
from distevo.problem.trial import ENDED, State
from distevo.report.table import LEADING, MOST_COLUMNS, OWN_CONSTRAINT, PROVENANCE, TRAILING
from distevo.support import checks
from distevo.support.checks import within
from distevo.support.tables.header import without_unit
from distevo.support.tables.sheets import Sheet, is_blank
from distevo.support.text import shortened

_STATISTIC = re.compile(r"\s*((grand |sub)?totals?|sum|mean|average|avg|median|min|max|minimum|maximum|std)\W*", re.I)
_SPOILT_NUMBER = re.compile(r"\W*\d")
_CONSTRAINT = re.compile(r"constraint\[\d+\]")


def of_sheet(sheet: Sheet, space: Space, goal: Goal) -> Offer:
    with within(sheet.name):
        vectors, faults, used = read_points(sheet, space)
        results = _Results(sheet, goal, used)
    sheet.check_decimal_marks()
    rows, evaluations, left = [], [], sheet.left
    for row, (place, result) in enumerate(zip(sheet.places, results, strict=True)):
        if isinstance(reason := faults.get(row, result), str):
            left.setdefault(reason, []).append(place)
        else:
            rows.append(row)
            evaluations.append(reason)
    if evaluations and not results.is_export and all(each.state is not State.DONE for each in evaluations):
        hint = " If its cells are formulas, open it in a spreadsheet program and save it." * (sheet.unit == "row")
        raise ValueError(f"{sheet.name}: no row has a result. The first says: {evaluations[0].error}.{hint}")
    return Offer(sheet.name, sheet.unit, [sheet.places[row] for row in rows], vectors[rows], evaluations, left)


class _Results:
    """For each row an evaluation, or the reason for leaving it."""

    def __init__(self, sheet: Sheet, goal: Goal, variables: set[int]) -> None:
        self._sheet, self._goal, self._names = sheet, goal, sheet.header.names
        self.is_export = set(LEADING) <= set(self._names)
        self._free = [c for c, name in enumerate(self._names) if name and c not in variables]
        self._needed = dict(self._needed_columns())
        self._outputs = {name: sheet.numbers(column) for name, column in self._needed.items()}
        self._constraints = [sheet.numbers(column) for column in self._constraint_columns()]
        if goal.names or (goal.is_sweep and not self._needed):
            self._outputs |= dict(self._other_outputs())
        if not self._outputs:
            raise ValueError("it has no column of results")
        self._has_labels = 0 in self._free or not self._names[0]
        if self.is_export:
            self._refuse_other_variables(variables)

    def __iter__(self) -> Iterator[Evaluation | str]:
        sheet, count = self._sheet, len(self._sheet.places)
        outputs = np.column_stack(list(self._outputs.values()))
        needed = np.isfinite(outputs[:, : len(self._needed)])
        is_whole = np.asarray(needed.all(axis=1) if self._needed else np.isfinite(outputs).any(axis=1)).tolist()
        cells = {name: sheet.cells(column) for name, column in self._needed.items()}
        states, errors = (self._exported(name) for name in ("state", "error"))
        labels = sheet.cells(0) if self._has_labels else [None] * count
        constraints = np.array(self._constraints).T.tolist() or [[]] * count
        names, is_plain = list(self._outputs), list(self._outputs) == [VALUE]

        for row, numbers in enumerate(outputs.tolist()):
            own = tuple(number for number in constraints[row] if not math.isnan(number))
            if states[row] is not None and states[row] not in ENDED:
                yield NOT_ENDED
            elif isinstance(label := labels[row], str) and _STATISTIC.fullmatch(label):
                yield "it is a total or an average"
            elif is_whole[row] and is_plain:
                yield Evaluation(State.DONE, numbers[0], own)
            elif is_whole[row]:
                given = {name: number for name, number in zip(names, numbers, strict=True) if not math.isnan(number)}
                yield Evaluation(State.DONE, None, own, outputs=given)
            elif errors[row]:
                yield Evaluation(
                    State(states[row] if states[row] != State.DONE else "failed"),
                    None,
                    own,
                    error=storable(str(errors[row])),
                )
            else:
                lacking = {name: cells[name][row] for name, has in zip(cells, needed[row], strict=True) if not has}
                yield _failure(lacking, own)

    def _needed_columns(self) -> Iterator[tuple[str, int]]:
        """A formula whose outputs are not all there may have a column of its own, as in an export."""
        goal = self._goal
        wanted = [] if goal.objective or (goal.is_sweep and not self._has_values()) else [VALUE]
        for formula in goal.formulas:
            assert goal.names
            outputs = goal.names.outputs_in(formula)
            is_whole = all(self._column(name) is not None for name in outputs)
            has_own = formula.text not in goal.names.kinds and self._column(formula.text) is not None
            wanted += [formula.text] if has_own and not is_whole else outputs
        for name in dict.fromkeys(wanted):
            if (column := self._column(name)) is None:
                raise ValueError(self._lack_of(name))
            yield name, column

    def _has_values(self) -> bool:
        """The export of a sweep has the column, and nothing in it."""
        column = self._column(VALUE)
        return column is not None and not all(map(is_blank, self._sheet.cells(column)))

    def _column(self, name: str) -> int | None:
        header = self._sheet.header
        column = header.column(f"output.{name}", f"'{name}", name)
        is_ours = (
            self.is_export and name != VALUE and column is not None and self._names[column] in (*LEADING, *TRAILING)
        )
        if (column is None or is_ours) and self._goal.is_of_a_study:  # as the first release exports them
            return header.column(f"info.{name}")
        return column if column in self._free and not is_ours else None

    def _lack_of(self, name: str) -> str:
        others = [shortened(without_unit(self._names[column]), 40) for column in self._free]
        if name == VALUE and not self._goal.objective:
            cure = 'call the objective\'s column "value", or name it, as in objectives={"mass": "min"}'
            return f"it has no column of values: {cure}. It has: {shortened(', '.join(others), 300) or 'no other'}"
        curves = " A table holds no curves: give the run's folder, or its export as JSON." * self.is_export
        return f"the goal needs an output that it lacks. {checks.unknown('column', name, others)}.{curves}"

    def _other_outputs(self) -> Iterator[tuple[str, Any]]:
        """Columns of numbers that a later goal may want."""
        assert self._goal.names or self._goal.is_sweep
        declared = self._goal.names.outputs if self._goal.names else None
        if declared is not None:
            columns = {name: self._column(name) for name in declared if len(self._sheet.header.matches(name)) < 2}
        elif self.is_export:
            columns = {self._names[c].removeprefix("output."): c for c in self._after("error")}
        else:
            columns = {without_unit(self._names[c]): c for c in self._free if not _CONSTRAINT.fullmatch(self._names[c])}
        for name, column in list(columns.items())[:MOST_COLUMNS]:
            if column is not None and name not in self._needed and column not in self._needed.values():
                numbers = self._sheet.numbers(column, is_needed=False)
                if 2 * np.isfinite(numbers).sum() > sum(not is_blank(cell) for cell in self._sheet.cells(column)):
                    yield name, numbers

    def _constraint_columns(self) -> list[int]:
        """Those of an `Outcome`. Where an export had formulas too, it lists them apart."""
        if self._goal.is_of_a_study:
            return []
        if apart := [column for column in self._free if self._names[column].startswith(OWN_CONSTRAINT)]:
            return apart
        has_formulas = self.is_export and bool(self._after("error"))
        return [] if has_formulas else [c for c in self._free if _CONSTRAINT.fullmatch(self._names[c])]

    def _after(self, name: str) -> list[int]:
        start = self._names.index(name) if name in self._names else self._names.index(LEADING[-1])
        return [c for c in self._free if c > start and not self._is_bookkeeping(self._names[c])]

    def _refuse_other_variables(self, variables: set[int]) -> None:
        for column in range(self._names.index(LEADING[-1]) + 1, len(self._names)):
            if self._is_bookkeeping(name := self._names[column]):
                return
            if column not in (*variables, *self._needed.values()) and len(set(map(str, self._sheet.cells(column)))) > 1:
                raise ValueError(f"its results depend on the variable {name!r}, which is missing")

    def _exported(self, name: str) -> list[Any]:
        has_it = self.is_export and name in self._names
        return self._sheet.cells(self._names.index(name)) if has_it else [None] * len(self._sheet.places)

    @staticmethod
    def _is_bookkeeping(name: str) -> bool:
        return name in (*LEADING, *TRAILING, *PROVENANCE) or name.startswith(("constraint[", "info.", OWN_CONSTRAINT))


def _failure(lacking: dict[str, Any], own: tuple[float, ...]) -> Evaluation | str:
    """A word in a number's place is a failure. A number that cannot be read must not pass for one."""
    for name, cell in lacking.items():
        if not isinstance(cell, str | float | None) or (isinstance(cell, str) and _SPOILT_NUMBER.match(cell)):
            return f"{name} is not a plain number"
    name, cell = next(iter(lacking.items()), ("every output", None))
    what = "is empty" if is_blank(cell) else f"is {shortened(str(cell).strip(), 80)!r}"
    return Evaluation(State.FAILED, None, own, error=storable(f"no result is known: {name} {what}"))
