"""Known results that come whole, curves and all: a run, its export as JSON, or a program's own pairs."""

import math
from typing import Any

import numpy as np

from distevo.known.offer import NOT_ENDED, Offer
from distevo.problem.goal import Goal
from distevo.problem.judging import paid_for
from distevo.problem.outputs import VALUE
from distevo.problem.record import Record
from distevo.problem.response import ENDED, Outcome, Response, State, returned, storable, told
from distevo.problem.space import Space
from distevo.problem.translation import onto_steps, translated
from distevo.problem.trial import vectors_of
from distevo.problem.variables import Choice
from distevo.report.table import FORMULA_CONSTRAINTS, jsonable
from distevo.support.arrays import Array
from distevo.support.checks import within
from distevo.support.tables.records import MOST_ROWS
from distevo.support.text import described, shortened


def of_record(record: Record, source: str, space: Space, goal: Goal) -> Offer:
    """Return the ended trials of another run, translated into this space."""
    with within(source):
        vectors, former = translated(vectors_of(record.trials, record.space), record.space, space)
    left: dict[str, list[int]] = {}
    trials = []
    for trial, vector in zip(record.trials, vectors, strict=True):
        if trial.state not in ENDED:
            left.setdefault(NOT_ENDED, []).append(trial.number)
        elif names := [space.names[index] for index in former if vector[index] > space.highest[index]]:
            left.setdefault(f"{names[0]} is none of its options", []).append(trial.number)
        else:
            trials.append(trial)
    numbers = [trial.number for trial in trials]
    return Offer(source, "trial", numbers, vectors[numbers], [paid_for(t, goal) for t in trials], left)


def of_pairs(pairs: list[Any], space: Space) -> Offer:
    """Return a program's pairs of a point and its result. A mistake is refused, whereas a table's row is skipped."""
    vectors, responses = [], []
    for place, pair in enumerate(pairs):
        with within(f"item {place}"):
            if not isinstance(pair, tuple | list) or len(pair) != 2:
                raise ValueError(f"expected a pair of a point and its result, not {described(pair)}")
            vectors.append(space.parse(pair[0], anywhere=True))
            try:
                responses.append(told(pair[1]))
            except TypeError as error:
                raise ValueError(str(error)) from None
    return Offer("the pairs given", "item", range(len(pairs)), _stacked(vectors, space), responses)


def of_json(name: str, rows: list[dict[str, Any]], space: Space, goal: Goal) -> Offer:
    """Return the rows of a run's export as JSON. One that cannot be read is skipped, and the reason is kept."""
    if len(rows) > MOST_ROWS:
        raise ValueError(f"{name} has more rows than the limit of {MOST_ROWS:,}")
    left: dict[str, list[int]] = {}
    places, vectors, responses = [], [], []
    for place, row in enumerate(rows):
        try:
            vector, response = _exported_point(row["x"], space), _exported_evaluation(row, goal)
        except (ValueError, TypeError) as error:
            left.setdefault(shortened(str(error), 150), []).append(place)
            continue
        places.append(place)
        vectors.append(vector)
        responses.append(response)
    return Offer(name, "item", places, _stacked(vectors, space), responses, left)


def _exported_point(x: Any, space: Space) -> Array:
    """Return an exported point's vector. An option is recognised by its JSON, in which a tuple has become a list."""
    if isinstance(x, dict):
        x = dict(x)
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
