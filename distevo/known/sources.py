"""`known` is read here in each of its forms.

A run, its export as JSON and a program's own pairs come whole, curves and all. Tables have a module of their own.
"""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from distevo.journal.format import FILE
from distevo.journal.reader import read, read_folder
from distevo.known import tables
from distevo.known.importer import NOT_ENDED, WAS_SET_ASIDE, KnownResults
from distevo.known.optuna import is_study, study_sheet
from distevo.problem.conditions import Part
from distevo.problem.goal import Goal
from distevo.problem.judging import judged_together, misfit, paid_for
from distevo.problem.outputs import VALUE
from distevo.problem.problem import Problem
from distevo.problem.record import Record
from distevo.problem.relabelling import Relabelling
from distevo.problem.response import ENDED, SET_ASIDE, Outcome, Response, State, returned, storable, told
from distevo.problem.rules import Rules
from distevo.problem.space import Space
from distevo.problem.translation import onto_steps, translated
from distevo.problem.trial import Trial, by_part, response_of, vectors_of
from distevo.problem.variables import Choice
from distevo.report.table import FORMULA_CONSTRAINTS, jsonable
from distevo.results.result import Result, summary_of
from distevo.support.arrays import Array
from distevo.support.bulk import in_bulk
from distevo.support.checks import one_of, within
from distevo.support.tables.records import MOST_ROWS
from distevo.support.tables.sheets import is_frame, json_records, json_sheet
from distevo.support.text import described, shortened

KEYS = ("file", "columns", "case", "fidelity")  # of a source that is given as a dict
_FORMS = (
    "a run's folder, a Result, a table's file, a data frame, an Optuna study, a list of those, "
    "or pairs of a point and its result"
)


@in_bulk()
def read_known(known: Any, problem: Problem) -> list[KnownResults]:
    """Read and judge the `known` of `minimize`. A source of which nothing can be used is refused."""
    rules, goal = problem.rules, problem.goal
    if known is None:
        return []
    if _is_source(known):
        known = [known]
    if isinstance(known, Mapping | bytes) or not isinstance(known, Iterable):
        raise ValueError(f"expected {_FORMS}, not {described(known)}")
    items = list(islice(known, MOST_ROWS + 1))
    if len(items) > MOST_ROWS:
        raise ValueError(f"there are more results than the limit of {MOST_ROWS:,}")
    if all(map(_is_source, items)):
        found = [results for item in items for results in _read_source(item, rules, goal)]
    else:
        found = [of_pairs(items, rules.full_space, goal)]
    return [_judged(results, goal) for results in found]


def _is_source(item: Any) -> bool:
    is_mapped = isinstance(item, Mapping) and "file" in item
    return isinstance(item, str | os.PathLike | Result) or is_frame(item) or is_study(item) or is_mapped


def _read_source(source: Any, rules: Rules, goal: Goal) -> list[KnownResults]:
    space = rules.full_space
    hints = _names_of_part(source, goal) if isinstance(source, Mapping) else []
    source, renamed = _file_and_columns(source) if isinstance(source, Mapping) else (source, {})
    if isinstance(source, Result):
        return [of_record(summary_of(source).record, "an earlier result", space, goal, hints)]
    if is_study(source):
        source = study_sheet(source, goal)
    elif not is_frame(source):
        path = source = Path(source).expanduser()
        is_run = path.is_dir() or path.name == FILE
        rows = [] if is_run or path.suffix.lower() not in (".json", ".jsonl") else json_records(path)
        is_export = bool(rows) and all("state" in row and isinstance(row.get("x"), dict | list) for row in rows)
        if renamed and (is_run or is_export):
            raise ValueError(f"{path} holds a run, and only a table's columns can be given other names")
        if is_run:
            record = read_folder(path) if path.is_dir() else read(path).record
            return [of_record(record, f"the run {path.absolute().name}", space, goal, hints)]
        if is_export or (path.suffix.lower() == ".json" and not rows):
            return [of_json(path.name, rows, space, goal, hints)]
        source = json_sheet(path.name, rows) if rows else path
    return tables.of_tables(source, renamed, rules, goal, hints)


def _names_of_part(entry: Mapping[str, Any], goal: Goal) -> list[str]:
    groups = {"case": goal.conditions.cases, "fidelity": goal.conditions.fidelities}
    return [one_of(kind, entry[kind], group) for kind, group in groups.items() if kind in entry]


def _file_and_columns(entry: Mapping[str, Any]) -> tuple[Any, Mapping[str, str]]:
    for key in entry:
        one_of("key", key, KEYS)
    file, columns = entry["file"], entry.get("columns", {})
    if not (isinstance(file, str | os.PathLike | Result) or is_frame(file) or is_study(file)):
        raise ValueError(f"file must be a table's path or a data frame, not {described(file)}")
    if not (isinstance(columns, Mapping) and all(isinstance(name, str) for pair in columns.items() for name in pair)):
        raise ValueError(f"columns must map headings to names, as in {{'P1': 'width'}}, not {described(columns)}")
    return file, columns


def _judged(results: KnownResults, goal: Goal) -> KnownResults:
    with within(results.source):
        if results.left and not len(results.places):
            raise ValueError(f"no row can be used. {results.reasons()}")
        if goal.conditions:  # a design is judged once its parts have been gathered
            return results
        verdicts = judged_together(goal, results.vectors, results.responses)
        if error := misfit(results.responses, verdicts):
            raise ValueError(f"the goal can judge none of its results: {error}")
    results.verdicts = verdicts
    return results


def of_record(record: Record, source: str, space: Space, goal: Goal, hints: Sequence[str]) -> KnownResults:
    """Return the ended trials of another run, translated into this space."""
    with within(source):
        vectors, former = translated(vectors_of(record.trials, record.space), record.space, space)
        has_parts = bool(goal.conditions or record.problem.conditions)
        relabelling = Relabelling(
            record.problem, goal.conditions, hints, 'give it as {{"file": ..., "{kind}": "{name}"}}'
        )
        relabelled = list(map(relabelling.trial, record.trials)) if has_parts else record.trials
    left: dict[str, list[int]] = {}
    trials = []
    for trial, vector in zip(relabelled, vectors, strict=True):
        if trial.state in SET_ASIDE:
            left.setdefault(WAS_SET_ASIDE, []).append(trial.number)
        elif trial.state not in ENDED and not has_parts:
            left.setdefault(NOT_ENDED, []).append(trial.number)
        elif names := [space.names[index] for index in former if vector[index] > space.highest[index]]:
            left.setdefault(f"{names[0]} is none of its options", []).append(trial.number)
        else:
            trials.append(trial)
    if has_parts:
        return _of_evaluations(trials, vectors, source, goal, left)
    numbers = [trial.number for trial in trials]
    return KnownResults(
        source, "trial", numbers, vectors[numbers], [paid_for(t, record.goal, goal) for t in trials], left
    )


def _of_evaluations(
    trials: list[Trial], vectors: Array, source: str, goal: Goal, left: dict[str, list[int]]
) -> KnownResults:
    numbers, parts, responses, present = [], [], [], set(goal.conditions.parts)
    for trial in trials:
        for part, evaluation in by_part(trial).items():
            if evaluation.state not in ENDED or part not in present:
                reason = NOT_ENDED if part in present else "its constants are those of no case or fidelity"
                left.setdefault(reason, []).append(trial.number)
            else:
                numbers.append(trial.number)
                parts.append(part)
                responses.append(response_of(evaluation))
    return KnownResults(source, "trial", numbers, vectors[numbers], responses, left, parts=parts)


def of_pairs(pairs: list[Any], space: Space, goal: Goal) -> KnownResults:
    """Return a program's pairs of a point and its result. A mistake is refused, whereas a table's row is skipped."""
    vectors, responses, parts = [], [], []
    for place, pair in enumerate(pairs):
        with within(f"item {place}"):
            if not isinstance(pair, tuple | list) or len(pair) != 2:
                raise ValueError(f"expected a pair of a point and its result, not {described(pair)}")
            x, part = goal.conditions.split(pair[0])
            vectors.append(space.parse(x, anywhere=True))
            parts.append(part)
            try:
                responses.append(told(pair[1]))
            except TypeError as error:
                raise ValueError(str(error)) from None
    return KnownResults("the pairs given", "item", range(len(pairs)), _stacked(vectors, space), responses, parts=parts)


def of_json(name: str, rows: list[dict[str, Any]], space: Space, goal: Goal, hints: Sequence[str]) -> KnownResults:
    """Return the rows of a run's export as JSON. One that cannot be read is skipped, and the reason is kept."""
    if len(rows) > MOST_ROWS:
        raise ValueError(f"{name} has more rows than the limit of {MOST_ROWS:,}")
    left: dict[str, list[int]] = {}
    places, vectors, responses, parts = [], [], [], []
    listed = [(place, each) for place, trial in enumerate(rows) for each in _exported_parts(trial, goal)]
    for place, row in listed:
        try:
            if row.get("state") in list(SET_ASIDE):
                raise ValueError(WAS_SET_ASIDE)
            x, part = goal.conditions.split(row["x"], [*hints, *(str(row.get(kind)) for kind in Part._fields)])
            vector, response = _exported_point(x, space), _exported_evaluation(row, goal)
        except (ValueError, TypeError, KeyError) as error:
            left.setdefault(shortened(str(error), 150), []).append(place)
            continue
        places.append(place)
        vectors.append(vector)
        responses.append(response)
        parts.append(part)
    return KnownResults(name, "item", places, _stacked(vectors, space), responses, left, parts=parts)


def _exported_parts(row: dict[str, Any], goal: Goal) -> list[dict[str, Any]]:
    """Return an exported trial's evaluations, each in the form of a trial, if the problem has cases or fidelities."""
    if row["state"] in list(SET_ASIDE) or not (goal.conditions and isinstance(listed := row.get("evaluations"), list)):
        return [row]
    return [each if isinstance(each, dict) else {} for each in listed]


def _exported_point(x: Any, space: Space) -> Array:
    """Return an exported point's vector. An option is recognised by its JSON, in which a tuple has become a list."""
    if isinstance(x, dict):
        x = space.by_entry(x)
        for name, variable in zip(space.names, space.variables, strict=True):
            if isinstance(variable, Choice) and name in x:
                same = (option for option in variable.options if repr(jsonable(option)) == repr(x[name]))
                x[name] = next(same, x[name])
    return space.parse(x, anywhere=True)


def _exported_evaluation(row: dict[str, Any], goal: Goal) -> Response:
    if (state := State(row["state"])) not in ENDED:
        raise ValueError(NOT_ENDED)
    info, outputs = dict(row.get("info") or {}), dict(row.get("outputs") or {})
    own = () if goal.is_of_a_study else (row.get("constraints") or ())[row.get(FORMULA_CONSTRAINTS, 0) :]
    own = tuple(math.nan if constraint is None else float(constraint) for constraint in own)
    if goal.is_of_a_study and outputs.keys() <= {VALUE}:  # the first release has a study's outputs as its info
        outputs = info if state is State.DONE else {}
    if state is not State.DONE and (not outputs or any(map(math.isnan, own))):
        return Response(state, (), own, None, info or None, storable(str(row.get("error") or state)))
    return returned(Outcome(outputs if outputs.keys() - {VALUE} else outputs.get(VALUE, row.get(VALUE)), own, info))


def _stacked(vectors: list[Array], space: Space) -> Array:
    return onto_steps(space, np.array(vectors).reshape(-1, len(space.names)))
