"""The forms in which `known` may be given."""

import os
from collections.abc import Iterable, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

from distevo.journal.format import FILE
from distevo.journal.reader import read, read_folder
from distevo.known import runs, tables
from distevo.known.offer import Offer
from distevo.problem.goal import Goal
from distevo.problem.judging import judged_together, misfit
from distevo.problem.problem import Problem
from distevo.problem.rules import Rules
from distevo.results.result import Result, summary_of
from distevo.support.bulk import in_bulk
from distevo.support.checks import one_of, within
from distevo.support.tables.records import MOST_ROWS
from distevo.support.tables.sheets import is_frame, json_records, json_sheet
from distevo.support.text import described

_FORMS = "a run's folder, a Result, a table's file, a data frame, a list of those, or pairs of a point and its result"


@in_bulk()
def read_known(known: Any, problem: Problem) -> list[Offer]:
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
        offers = [offer for item in items for offer in _offers(item, rules, goal)]
    else:
        offers = [runs.of_pairs(items, rules.full_space)]
    return [_judged(offer, goal) for offer in offers]


def _is_source(item: Any) -> bool:
    is_mapped = isinstance(item, Mapping) and "file" in item
    return isinstance(item, str | os.PathLike | Result) or is_frame(item) or is_mapped


def _offers(source: Any, rules: Rules, goal: Goal) -> list[Offer]:
    space = rules.full_space
    source, renamed = _file_and_columns(source) if isinstance(source, Mapping) else (source, {})
    if isinstance(source, Result):
        return [runs.of_record(summary_of(source).record, "an earlier result", space, goal)]
    if not is_frame(source):
        path = source = Path(source).expanduser()
        is_run = path.is_dir() or path.name == FILE
        rows = [] if is_run or path.suffix.lower() not in (".json", ".jsonl") else json_records(path)
        is_export = bool(rows) and all("state" in row and isinstance(row.get("x"), dict | list) for row in rows)
        if renamed and (is_run or is_export):
            raise ValueError(f"{path} holds a run, and only a table's columns can be given other names")
        if is_run:
            record = read_folder(path) if path.is_dir() else read(path).record
            return [runs.of_record(record, f"the run {path.absolute().name}", space, goal)]
        if is_export or (path.suffix.lower() == ".json" and not rows):
            return [runs.of_json(path.name, rows, space, goal)]
        source = json_sheet(path.name, rows) if rows else path
    return tables.of_tables(source, renamed, rules, goal)


def _file_and_columns(entry: Mapping[str, Any]) -> tuple[Any, Mapping[str, str]]:
    for key in entry:
        one_of("key", key, ("file", "columns"))
    file, columns = entry["file"], entry.get("columns", {})
    if not (isinstance(file, str | os.PathLike) or is_frame(file)):
        raise ValueError(f"file must be a table's path or a data frame, not {described(file)}")
    if not (isinstance(columns, Mapping) and all(isinstance(name, str) for pair in columns.items() for name in pair)):
        raise ValueError(f"columns must map headings to names, as in {{'P1': 'width'}}, not {described(columns)}")
    return file, columns


def _judged(offer: Offer, goal: Goal) -> Offer:
    with within(offer.source):
        if offer.left and not len(offer.places):
            raise ValueError(f"no row can be used. {offer.reasons()}")
        verdicts = judged_together(goal, offer.vectors, offer.responses)
        if error := misfit(offer.responses, verdicts):
            raise ValueError(f"the goal can judge none of its results: {error}")
    offer.verdicts = verdicts
    return offer
