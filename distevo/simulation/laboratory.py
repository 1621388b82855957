"""A study with no [simulation] is evaluated by hand. Its designs go out in batches, and come back with results."""

import logging
import math
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from distevo.engine.plan import Plan
from distevo.engine.run import Run
from distevo.known.batches import MOST_ROWS, Row, batch_columns, read_batch
from distevo.known.importer import Importer, KnownResults
from distevo.problem import corrections
from distevo.problem.budget import Budget
from distevo.problem.joining import outputs_of
from distevo.problem.judging import judged
from distevo.problem.record import Record
from distevo.problem.response import State
from distevo.problem.trial import (
    Evaluation,
    Trial,
    by_part,
    earlier_result,
    is_disallowed,
    open_parts,
    part_of,
    vector_of,
)
from distevo.simulation import study_file
from distevo.simulation.statement import Statement
from distevo.support import checks
from distevo.support.arrays import Array
from distevo.support.checks import within
from distevo.support.text import counted, point_text, trials_text

log = logging.getLogger("distevo")

SAME = 1e-9  # relative. A spreadsheet may drop the digits beyond
NOTABLE_MOVE = 0.1  # of a variable's range, between what was asked for and what was used


class Laboratory(Statement):
    """A laboratory is a study whose results are measured by hand. Any unknown name in its goal is such a result."""

    REQUIRED = ("variables", "run")

    def ask(self, count: int | None, overwritten: Path | None = None) -> dict[str, list[Any]]:
        """Return the columns of the next batch, which begins with the trials that still await a result.

        The `overwritten` file must not hold a result that the run lacks.
        """
        count = checks.whole_number("the size of a batch", count or self.options.get("workers") or 1, 1, MOST_ROWS)
        with self._opened(count) as run:
            if overwritten and overwritten.is_file() and overwritten.stat().st_size:
                _refuse_to_overwrite(overwritten, run.history.record)
            trials, waiting = run.history.trials, set(run.begun_keys())
            keys = list(islice(iter(partial(run.hand_out, lambda: run.history.elapsed), None), count))
            if not keys:
                stop = run.exhaustion()
                raise ValueError(f"there is nothing left to ask for. {stop.message if stop else ''}")
            if again := [number for number, _ in waiting.intersection(keys)]:
                log.warning(
                    "distevo: the batch begins with %s, whose results are still to be told.", trials_text(again)
                )
            return batch_columns(run.history.problem, [(trials[number], part) for number, part in keys], self._outputs)

    def tell(self, path: Path, may_replace: bool) -> tuple[list[str], Record]:
        """Store a batch's results, or refuse them all. Return sentences on what was done, and the run."""
        with self._opened(self.options.get("workers") or 1) as run:
            history, rows = run.history, read_batch(path, run.history.problem)
            telling = _Telling(history.record, may_replace)
            for row in _numbered(rows, history.record, may_replace):
                with within(row.place):
                    telling.take(row)
            if telling.trials:
                run.revise(corrections.telling(list(telling.trials.values()), telling.replaced))
            sentences = list(telling.account())
            count = len(history.trials)
            if telling.added:
                history.take(_as_known(path, telling.added, history.record), is_announced=False)
            if added := range(count, len(history.trials)):
                sentences.append(f"Added {trials_text(added)} of your own. To correct one, give its row that number.")
            if pending := [number for number, _ in run.open_keys()]:
                sentences.append(f"Still pending: {trials_text(pending)}.")
            return sentences, history.snapshot()

    @contextmanager
    def _opened(self, workers: int) -> Iterator[Run]:
        options = self.options
        problem = replace(self.problem, noisy=options.get("noisy", False))
        budget, amend = Budget(evals=options.get("max_evals", math.inf)), options.get("amend", False)
        plan = Plan.read(problem, options["algorithm"], budget, seed=options.get("seed"), amend=amend)
        with closing(plan.open_history(options["run_dir"], options.get("known"))) as history:
            yield Run(plan, history, workers, scratch={})

    def _refuse_the_other_kind(self) -> None:
        if "simulation" in self._content:
            raise ValueError("ask and tell are for a study with no [simulation]. For this one, use `distevo run`")

    def _read_outputs(self, table: Any) -> None:
        self._outputs = list(study_file.read_new_names(table, dict.fromkeys(self._variables, "[variables]")))

    def _read_the_rest(self) -> None:
        goal, declared = self.problem.goal, self._outputs
        needed = sorted({name for part in goal.conditions.parts for name in goal.needed_in(part.case)})
        with within("[run]"):
            for name in needed if declared else ():
                checks.one_of("output", name, declared)
            if not (needed or declared):
                raise ValueError("nothing is to be measured: name a result in the goal, or list some in [outputs]")
            if not self.options.get("run_dir"):
                raise ValueError("run_dir must name a folder, which keeps the trials between ask and tell")
        self._outputs = declared or needed


class _Telling:
    """A telling works out what a batch's rows change, before anything is stored."""

    def __init__(self, record: Record, may_replace: bool) -> None:
        self._record, self._may_replace = record, may_replace
        self.trials: dict[int, Trial] = {}  # that have changed
        self.replaced: list[int] = []
        self.added: list[Row] = []
        self._places: dict[object, str] = {}
        self._settings: dict[int, Array] = {}
        self._told, self._unfinished, self._remarks = 0, list[int](), list[str]()

    def take(self, row: Row) -> None:
        if row.number is None:
            self.added += [row] * bool(row.response and row.response.state is not State.ABANDONED)
            return
        trial = self.trials.get(row.number) or _trial_of(row, self._record)
        if self._places.setdefault((row.number, row.part), row.place) != row.place:
            raise ValueError(f"trial {row.number} has another row too, at {self._places[row.number, row.part]}")
        if row.response is None:
            self._unfinished += [row.number] * (row.has_numbers and row.part in open_parts(trial))
        elif not _is_near(self._settings.setdefault(row.number, row.vector), row.vector):
            raise ValueError(f"another row of trial {row.number} has other settings, and its cases must share them")
        elif _is_stored(row, earlier_result(trial, row.part), trial) and not self._may_replace:
            cure = "If it has come out the same, add --replace."
            self._remarks.append(f"Left trial {row.number}: that is its result from before the rerun. {cure}")
        elif not _is_stored(row, by_part(trial)[row.part], trial):
            self.trials[row.number] = self._changed(trial, row)

    def _changed(self, trial: Trial, row: Row) -> Trial:
        assert row.response
        record, is_pending = self._record, row.part in open_parts(trial)
        if row.response.state is State.ABANDONED:
            if not is_pending or trial.state is State.DONE:
                raise ValueError(f"trial {trial.number} has a result. To set that aside, use `distevo reject`")
            return corrections.abandoned(trial)
        if not (is_pending or self._may_replace):
            raise ValueError(
                f"trial {trial.number} has been told already, with another result or other settings. To correct it, "
                "add --replace. Nothing was stored"
            )
        vector = None if _is_near(row.vector, vector_of(trial)) else row.vector
        told = corrections.retold(record.problem, trial, row.part, row.response, vector, record.elapsed)
        self._told += 1
        self.replaced += [trial.number] * (not is_pending)
        if is_disallowed(told):
            self._remarks.append(f"Trial {told.number} cannot win, since {told.outside}.")
        elif np.ptp(record.space.encode(np.array([row.vector, vector_of(trial)])), axis=0).max() > 2 * NOTABLE_MOVE:
            self._remarks.append(f"Check trial {told.number}: it was asked for at {point_text(trial.x)}.")
        return told

    def account(self) -> Iterator[str]:
        yield f"Took {counted(self._told, 'result')}."
        yield from filter(None, [corrections.telling(list(self.trials.values()), self.replaced).text])
        yield from self._remarks
        if self._unfinished:
            yield f"Left {trials_text(self._unfinished)} for later: a result that the goal needs is missing."


def _trial_of(row: Row, record: Record) -> Trial:
    if row.number is None or row.number >= len(record.trials) or row.part not in by_part(record.trials[row.number]):
        which = " ".join(filter(None, [f"trial {row.number}", str(row.part)]))
        raise ValueError(f"{which} has not been asked for. Leave the number empty for an experiment of your own")
    return record.trials[row.number]


def _numbered(rows: list[Row], record: Record, may_replace: bool) -> Iterator[Row]:
    """Yield the rows. One with no number gets that of the trial at its settings, as a repeat or a correction.

    Under noise it may be a replicate instead, so it gets a number only with `may_replace`, and only that of a trial
    which was added in the same way and which no other row restates.
    """
    importer = Importer(record.problem, record.trials)
    for row in rows:
        there = [t for t in importer.trials_at(row.vector) if row.part in by_part(t)] if row.number is None else []
        if record.problem.noisy and there:
            restated = {t for t in there for other in rows if _is_stored(other, by_part(t).get(other.part), t)}
            is_new = not any(_is_stored(row, by_part(t)[row.part], t) for t in there)
            there = [t for t in there if t.source and t not in restated and is_new and may_replace]
        yield row._replace(number=there[0].number) if there else row


def _is_stored(row: Row, stored: Evaluation | None, trial: Trial) -> bool:
    """Return whether an evaluation of a trial is what a row says, as when a growing sheet is told again."""
    if not (stored and row.response) or stored.state is not row.response.state:
        return False
    ours, theirs = stored.outputs, outputs_of(row.response)
    is_same = all(name in ours and _is_near(ours[name], value) for name, value in theirs.items())
    return stored.state is State.ABANDONED or (is_same and _is_near(row.vector, vector_of(trial)))


def _is_near(one: Any, other: Any) -> bool:
    return bool(np.allclose(one, other, rtol=SAME, atol=0))


def _as_known(path: Path, rows: list[Row], record: Record) -> KnownResults:
    responses = [row.response for row in rows if row.response]
    verdicts = [judged(record.goal, row.vector.tobytes(), each) for row, each in zip(rows, responses, strict=True)]
    vectors, parts = np.array([row.vector for row in rows]), [row.part for row in rows]
    places = range(1, len(rows) + 1)
    return KnownResults(path.name, "added row", places, vectors, responses, verdicts=verdicts, parts=parts)


def _refuse_to_overwrite(path: Path, record: Record) -> None:
    cure = "Choose another name for the new batch"
    try:
        rows = read_batch(path, record.problem)
        for row in (row for row in rows if row.response or row.has_numbers):
            trials = record.trials if row.number is None else [_trial_of(row, record)]
            own = ((each, trial) for trial in trials for each in trial.evaluations if part_of(each) == row.part)
            if not any(_is_stored(row, *each) for each in own):
                raise ValueError(f"{row.place} has a result that has not been told")
    except ValueError as error:
        raise ValueError(f"{path} is not overwritten: {error}. {cure}") from None
