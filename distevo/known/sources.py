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
from distevo.problem.judging import judged_together
from distevo.problem.points import sheets_of
from distevo.problem.rejudging import misfit
from distevo.problem.space import Space
from distevo.results.result import Result, summary_of
from distevo.support.bulk import in_bulk
from distevo.support.checks import within
from distevo.support.tables.sheet_files import is_frame
from distevo.support.tables.sheets import MOST_ROWS
from distevo.support.text import described

_FORMS = "a run's folder, a Result, a table's file, a data frame, a list of those, or pairs of a point and its result"


@in_bulk()
def read_known(known: Any, space: Space, goal: Goal) -> list[Offer]:
    """Their evaluations are judged. A source of which nothing can be used is refused."""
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
        offers = [offer for item in items for offer in _offers(item, space, goal)]
    else:
        offers = [runs.of_pairs(items, space)]
    return [_judged(offer, goal) for offer in offers]


def _is_source(item: Any) -> bool:
    return isinstance(item, str | os.PathLike | Result) or is_frame(item)


def _offers(source: Any, space: Space, goal: Goal) -> list[Offer]:
    if isinstance(source, Result):
        return [runs.of_record(summary_of(source).record, "an earlier result", space, goal)]
    if not is_frame(source):
        source = Path(source).expanduser()
        if source.is_dir() or source.name == FILE:
            record = read_folder(source) if source.is_dir() else read(source).record
            return [runs.of_record(record, f"the run {source.absolute().name}", space, goal)]
        if source.suffix.lower() == ".json":
            return [runs.of_json(source, space, goal)]
    return tables.of_sheets(sheets_of(source, space), space, goal)


def _judged(offer: Offer, goal: Goal) -> Offer:
    with within(offer.source):
        if offer.left and not len(offer.places):
            raise ValueError(f"no row can be used. {offer.reasons()}")
        verdicts = judged_together(goal, offer.vectors, offer.evaluations)
        if error := misfit(offer.evaluations, verdicts):
            raise ValueError(f"the goal can judge none of its results: {error}")
    offer.evaluations = verdicts
    return offer
