"""Which columns of a table hold results. It is someone's own, or an export of ours."""

import itertools
from collections.abc import Iterator

from distevo.problem.goal import Goal
from distevo.problem.outputs import VALUE
from distevo.report.table import FORMULA_CONSTRAINTS, LEADING, MOST_COLUMNS, ON_FRONT, PROVENANCE, TRAILING
from distevo.support import checks
from distevo.support.tables.names import without_unit
from distevo.support.tables.sheets import Sheet, is_blank
from distevo.support.text import shortened

BOOKKEEPING = (*LEADING, *TRAILING, *PROVENANCE, FORMULA_CONSTRAINTS, ON_FRONT)  # of an export


class NoResults(ValueError):
    pass


class ResultColumns:
    """`needed` and `others` are by the output's name. The `constraints` are an `Outcome`'s."""

    def __init__(self, sheet: Sheet, goal: Goal, variables: set[int]) -> None:
        self._sheet, self._header, self._goal = sheet, sheet.header, goal
        self._names = names = sheet.header.names
        self.is_export = set(LEADING) <= set(names)
        self.free = [column for column in range(len(names)) if column not in variables]
        if self.is_export:
            self._refuse_other_variables()
        numbered = (self._header.column(f"constraint[{index}]") for index in itertools.count(self._formula_count()))
        self.constraints = (
            [] if goal.is_of_a_study else [int(c or 0) for c in itertools.takewhile(self.free.__contains__, numbered)]
        )
        others = dict(itertools.islice(self._others(), MOST_COLUMNS))
        self.needed = dict(self._needed(has_others=bool(others)))
        is_plain = not (goal.names or goal.is_sweep) or (goal.names is None and VALUE in self.needed)
        self.others = (
            {}
            if is_plain
            else {n: c for n, c in others.items() if n not in self.needed and c not in self.needed.values()}
        )

    def named(self, *names: str) -> int | None:
        """One that is neither a variable nor a result."""
        taken = {*self.needed.values(), *self.constraints}
        return next(
            (column for column in self._header.matches(*names) if column in self.free and column not in taken), None
        )

    def _needed(self, has_others: bool) -> Iterator[tuple[str, int]]:
        """A formula whose outputs are not all there may have a column of its own, as in an export."""
        goal, values = self._goal, self._column(VALUE)
        has_values = values is not None and not all(map(is_blank, self._sheet.cells(values)))
        is_optional = goal.is_sweep and (not has_values or (self.is_export and has_others))
        wanted = [] if goal.objective or is_optional else [VALUE]
        for formula in goal.formulas:
            assert goal.names
            outputs = goal.names.outputs_in(formula)
            is_whole = all(self._column(name) is not None for name in outputs)
            has_own = not is_whole and formula.text not in goal.names.kinds and self._column(formula.text) is not None
            wanted += [formula.text] if has_own else outputs
        for name in dict.fromkeys(wanted):
            if (column := self._column(name)) is not None:
                yield name, column
            elif not (self.is_export and "done" not in self._sheet.cells(self._names.index("state"))):
                raise NoResults(self._lack_of(name))

    def _others(self) -> Iterator[tuple[str, int]]:
        """Those that a later goal may want, if they turn out to hold numbers."""
        if self._goal.names and (declared := self._goal.names.outputs) is not None:
            found = ((name, self._column(name)) for name in declared if len(self._header.matches(name)) < 2)
            yield from ((name, column) for name, column in found if column is not None)
            return
        for column in self.free:
            name = self._names[column]
            if self.is_export and not _is_bookkeeping(name):
                yield name.removeprefix("output."), column
            elif name and not (self.is_export or name.lower().startswith("constraint[")):
                is_alone = self._header.matches(without_unit(name)) == [column]
                yield without_unit(name) if is_alone else name, column

    def _column(self, name: str) -> int | None:
        column = self._header.column(f"output.{name}", f"'{name}", name)
        is_ours = self.is_export and name != VALUE and column is not None and _is_bookkeeping(self._names[column])
        if (column is None or is_ours) and self._goal.is_of_a_study:  # as the first release exports them
            return self._header.column(f"info.{name}")
        return column if column in self.free and not is_ours else None

    def _formula_count(self) -> int:
        """So many first constraints were those of the goal that it was exported under."""
        column = self._header.column(FORMULA_CONSTRAINTS)
        return (
            0 if column is None else int(max((n for n in self._sheet.numbers(column)[:100] if 0 < n < 1e6), default=0))
        )

    def _lack_of(self, name: str) -> str:
        others = [shortened(self._names[column], 40) for column in self.free if self._names[column]]
        if name == VALUE and not self._goal.objective:
            cure = 'call the objective\'s column "value", or name it, as in objectives={"mass": "min"}'
            return f"it has no column of values: {cure}. It has: {shortened(', '.join(others), 300) or 'no other'}"
        curves = " A table holds no curves: give the run's folder, or its export as JSON." * self.is_export
        return f"the goal needs an output that it lacks. {checks.unknown('column', name, others)}.{curves}"

    def _refuse_other_variables(self) -> None:
        """An export has its variables between `feasible` and the rest of its own columns, of which `cpu` is one."""
        first, last = self._names.index("feasible") + 1, self._names.index("cpu") if "cpu" in self._names else 0
        for column in (column for column in self.free if first <= column < last):
            if _is_bookkeeping(name := self._names[column]):
                return
            if len(set(map(str, self._sheet.cells(column)))) > 1:
                raise ValueError(f"its results depend on the variable {name!r}, which is missing")


def _is_bookkeeping(name: str) -> bool:
    return not name or name.removeprefix("trial.") in BOOKKEEPING or name.startswith(("constraint[", "info."))
