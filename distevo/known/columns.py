"""This finds the columns of a table that hold results, and reads how each evaluation ended.

The table may be someone's own, another optimiser's export, or ours.
"""

import itertools
import re
from collections.abc import Iterator, Sequence

import numpy as np

from distevo.known.importer import NOT_ENDED, WAS_SET_ASIDE
from distevo.problem.goal import Goal
from distevo.problem.outputs import VALUE
from distevo.problem.response import State
from distevo.report.table import FORMULA_CONSTRAINTS, LAST, LEADING, MOST_COLUMNS, TRAILING, output_name, text_of
from distevo.results.points import VARIABLE_PREFIX, is_export
from distevo.support.checks import within
from distevo.support.tables.names import Names, without_unit
from distevo.support.tables.records import Records
from distevo.support.tables.table import NoTable
from distevo.support.text import shortened

_FIELD = re.compile(rf"(trial\.)*({'|'.join((*LEADING, *TRAILING, *LAST))})")  # of our export
_NOTE = re.compile(r"_*(constraint\[\d+\]|info\..*)", re.DOTALL)
_OUTPUT_PREFIX = re.compile(r"^(output\.|user_attrs_|values?_(?=\D)|')")  # ours, Optuna's, and a spreadsheet's
_RUN = r"run|trial|test|case|job|row|sample|design|dp|eval(uation)?|experiment|exp|serial|point|batch|part"
_IDENTIFIER = re.compile(
    rf"(({_RUN})[\W_]*)?(no|nr|num|number|index|idx|#|n\u00b0)\.?|{_RUN}"
    r"|(.*[\W_])?(id|date|time_?stamp)|datetime.*|pid|Unnamed: \d+",
    re.IGNORECASE,
)
STOPPED_EARLY = "it was stopped early"
_MEANINGS: dict[str, State | str] = {  # the state of its trial, or the reason for leaving the row. The first fit counts
    r"^(no errors?|)$": State.DONE,
    r"^rejected$": WAS_SET_ASIDE,
    r"time ?out|timed out": State.TIMEOUT,
    r"fail|error|crash|diverge|(not|un|non) ?converge|invalid|out of memory|^(nok|not ok)$": State.FAILED,
    r"pruned|stopped|abandon|abort|killed|interrupt|stale|out of date|outdated": STOPPED_EARLY,
    r"running|cancel|waiting|pending|paused|queued|candidate|staged|dispatched|planned|skipped|^not |^incom": NOT_ENDED,
    r"^(done|complete|terminated|finished|ok|succe|converged|pass|good|valid)": State.DONE,
}


class ResultColumns:
    """This finds the columns of a table that hold results.

    `needed` has the column of each output that the goal needs, by name, and `others` those that a later goal may want.
    `constraints` lists the columns that stand for an `Outcome`'s constraints.
    """

    def __init__(self, table: Records, header: list[str], goal: Goal, variables: set[int]) -> None:
        self._table, self._header, self._goal = table, header, goal
        self.is_export, self._first_variable = is_export(header), min(variables)
        self.free = [column for column in range(len(header)) if column not in variables]
        self._outputs = dict(self._exported() if self.is_export else self._foreign())  # by column
        unclaimed = set(self.free) - (self._outputs.keys() if self.is_export else set())
        self._names = Names([name if column in unclaimed else "" for column, name in enumerate(header)])
        self._output_names = Names([self._outputs.get(column, "") for column in range(len(header))])
        if self.is_export:
            self._refuse_other_variables()
        self.constraints = [] if goal.is_of_a_study else self._constraints()
        others = dict(itertools.islice(self._others(), MOST_COLUMNS))
        self.needed = dict(self._needed(has_others=bool(others)))
        is_plain = not (goal.names or goal.is_sweep) or (goal.names is None and VALUE in self.needed)
        taken = {*self.needed.values(), *self.constraints}
        self.others = {n: c for n, c in others.items() if not (is_plain or n in self.needed or c in taken)}

    def named(self, *names: str) -> int | None:
        """Return a column that is neither a variable nor a result."""
        taken = {*self.needed.values(), *self.constraints}
        return next((column for column in self._names.matches(*names) if column not in taken), None)

    def _exported(self) -> Iterator[tuple[int, str]]:
        """Yield the column and name of each output in our export. After the column `error`, any name may be one."""
        header = self._header if self._table.is_bare else list(map(text_of, self._header))
        start = header.index("error") if header[0] == "number" and "error" in header else len(header)
        taken = {*header[:start], *LEADING, *TRAILING, *LAST}
        for column, name in ((column, header[column]) for column in self.free):
            if not (_FIELD.fullmatch(name) or (column < start and _NOTE.fullmatch(name))):
                yield column, output_name(name, taken)

    def _foreign(self) -> Iterator[tuple[int, str]]:
        """Yield the column and name of each output in another table. Dakota's objective is obj_fn or response_fn_1."""
        is_alone = not {VALUE, "response_fn_2"} & set(self._header)
        for column, name in ((column, self._header[column]) for column in self.free):
            if not VARIABLE_PREFIX.match(name):
                is_value = is_alone and name in ("obj_fn", "response_fn_1")
                bare = VALUE if is_value else _OUTPUT_PREFIX.sub("", name)
                is_taken = bare in self._header and self._header.index(bare) in self.free
                yield column, name if is_taken else bare

    def _constraints(self) -> list[int]:
        """Return the columns of constraints. Dakota's count only if the goal has none, which might refer to them."""
        count = self._names.matches(f"trial.{FORMULA_CONSTRAINTS}", FORMULA_CONSTRAINTS)
        counts = self._table.needed(count[0])[:100] if count else ()  # so many first ones were an earlier goal's
        first = int(max((n for n in counts if 0 < n < 1e6), default=0))
        forms = ["_constraint[{}]", "constraint[{}]", *["nln_ineq_con_{1}"] * (not self._goal.constraints)]
        with within(self._table.name):
            found = (self._names.column(*(form.format(i, i + 1) for form in forms)) for i in itertools.count(first))
            return [column or 0 for column in itertools.takewhile(lambda column: column is not None, found)]

    def _needed(self, has_others: bool) -> Iterator[tuple[str, int]]:
        """Yield each needed output and its column. A formula that lacks its outputs may have a column of its own."""
        goal, values = self._goal, self._column(VALUE)
        has_values = values is not None and any(self._table.cells(values))
        is_optional = goal.is_sweep and (not has_values or (self.is_export and has_others))
        wanted = [] if goal.objective or is_optional else [VALUE]
        wanted += sorted(goal.needed_in(None)) * bool(goal.conditions.cases)
        for formula in () if goal.conditions.cases else goal.formulas:
            assert goal.names
            outputs = goal.names.outputs_in(formula)
            is_whole = all(self._column(name) is not None for name in outputs)
            has_own = not is_whole and formula.text not in goal.names.kinds and self._column(formula.text) is not None
            wanted += [formula.text] if has_own else outputs
        for name in dict.fromkeys(wanted):
            if (column := self._column(name)) is not None:
                yield name, column
            elif not (self.is_export and "done" not in self._table.cells(self._header.index("state"))):
                raise NoTable(f"{self._table.name}: {self._lack_of(name)}")

    def _others(self) -> Iterator[tuple[str, int]]:
        """Yield the outputs that a later goal may want, if they turn out to hold numbers."""
        if self._goal.names and (declared := self._goal.names.declared.outputs) is not None:
            found = ((name, self._column(name)) for name in declared if len(self._output_names.matches(name)) < 2)
            yield from ((name, column) for name, column in found if column is not None)
            return
        for column, name in self._outputs.items():
            if self.is_export:
                yield name, column
            elif name and not (name.lower().startswith("constraint[") or self._is_identifier(column)):
                yield without_unit(name) if self._output_names.matches(without_unit(name)) == [column] else name, column

    def _is_identifier(self, column: int) -> bool:
        """Return whether a column only labels the rows: its name says so, or it counts them left of the variables."""
        cells = self._table.cells(column)[:100]
        counts = len(cells) > 2 and all(map(str.isdecimal, cells)) and column < self._first_variable
        counts = counts and all(int(b[-18:]) == int(a[-18:]) + 1 for a, b in itertools.pairwise(cells))
        return counts or bool(_IDENTIFIER.fullmatch(self._outputs[column]))

    def _column(self, name: str) -> int | None:
        if self.is_export and name in self._outputs.values():
            return next(column for column, output in self._outputs.items() if output == name)
        with within(self._table.name):
            column = self._output_names.column(name)
            if column is None and (name == VALUE or not self.is_export):
                return self._names.column(name)
            # The first release exports a study's outputs as its info.
            return self._names.column(f"info.{name}") if column is None and self._goal.is_of_a_study else column

    def _lack_of(self, name: str) -> str:
        others = [shortened(self._header[column], 40) for column in self.free if self._header[column]]
        if name == VALUE and not self._goal.objective:
            cure = 'call the objective\'s column "value", or name it, as in objectives={"mass": "min"}'
            return f"it has no column of values: {cure}. It has: {shortened(', '.join(others), 300) or 'no other'}"
        curves = " A table holds no curves: give the run's folder, or its export as JSON." * self.is_export
        return f"the goal needs an output that it lacks. {Names(others).unknown(name)}.{curves}"

    def _refuse_other_variables(self) -> None:
        """Refuse an export that varies a variable which the space lacks. Its variables follow the column `feasible`."""
        first, last = self._header.index("feasible") + 1, self._header.index("cpu") if "cpu" in self._header else 0
        for column, name in ((column, name) for column, name in self._outputs.items() if first <= column < last):
            if len(set(self._table.cells(column))) > 1 and "started" not in self._header[:column]:
                raise ValueError(f"{self._table.name}: its results depend on the variable {name!r}, which is missing")


def states_of(table: Records, columns: ResultColumns, notes: list[str]) -> list[tuple[State | str, str]]:
    """Return for each row the state of its trial or the reason for leaving it, and the table's word for that.

    A word that is not known counts as done, with a note, except among an optimiser's own states.
    """
    named = {column for name in ("state", "trial_status", "status") if (column := columns.named(name)) is not None}
    states = [(state, "") for state in ([State.DONE] * len(table.places) if named else _by_iterations(table, columns))]
    for cells in map(table.cells, named):
        meanings: dict[str, State | str] = {}
        is_an_optimisers = not {"COMPLETE", "COMPLETED", "TERMINATED"}.isdisjoint(cells)
        for text in dict.fromkeys(cells):
            word = re.sub(r"[\W_]+", " ", text.lower()).strip().removeprefix("trialstate ").removeprefix("trialstatus ")
            meaning = next((meaning for pattern, meaning in _MEANINGS.items() if re.search(pattern, word)), None)
            meanings[text] = meaning or (f"its state is {text[:40]!r}" if is_an_optimisers else State.DONE)
            notes += [f"Took the state {text[:40]!r} for done."] * (not meaning and not is_an_optimisers)
        pairs = zip(states, cells, strict=True)
        states = [(meanings[text], text.lower()) if old[0] is State.DONE else old for old, text in pairs]
    return states


def _by_iterations(table: Records, columns: ResultColumns) -> Sequence[State | str]:
    """Return each row's state from its iterations, since Ray Tune's tables have no column of states.

    A trial that was pruned or failed has made fewer iterations than the others. That says nothing where a setting, such
    as the number of epochs, gives the iterations of the longest and of others.
    """
    settings = [column for column, name in enumerate(table.header) if name.startswith("config")]
    if (column := columns.named("training_iteration")) is None or not (settings and table.places):
        return [State.DONE] * len(table.places)
    iterations = np.nan_to_num(table.optional(column))
    is_whole = iterations == iterations.max()
    for setting in settings:
        is_planned = table.optional(setting) == iterations
        is_whole |= is_planned & is_planned[iterations.argmax()]
    if (column := columns.named("done")) is not None and ((is_done := table.optional(column) == 1) & is_whole).any():
        is_whole &= is_done
    return [State.DONE if whole else STOPPED_EARLY for whole in is_whole]
