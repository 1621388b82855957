"""Reading a run, whether it is finished, killed or still going. Nothing here writes to it."""

import json
import os
import shutil
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from distevo.journal import format, lock, spaces
from distevo.journal.errors import JournalError, damaged, explained
from distevo.problem.record import Generation, Record
from distevo.problem.space import Space
from distevo.problem.stop import Reason, Stop
from distevo.problem.trial import vectors_of
from distevo.support.arrays import Array
from distevo.support.bulk import in_bulk

RUNNING = Stop(Reason.RUNNING, "The run is still going.")
UNFINISHED = Stop(Reason.UNFINISHED, "The run has not ended, and no master is running it. The same call resumes it.")


class Stored(NamedTuple):
    record: Record
    entries: dict[str, Any]  # the table `run`


def read_folder(run_dir: str | os.PathLike[str]) -> Record:
    """For looking at. Where the run has not ended, the record's stop says whether a master is running it."""
    folder = Path(run_dir).expanduser()
    if not (folder / format.FILE).is_file():
        raise JournalError(f"no run is stored in {folder}: it has no {format.FILE}")
    running = lock.is_held(folder)
    record = read(folder / format.FILE).record
    record.stop = record.stop or (RUNNING if running else UNFINISHED)
    return record


@in_bulk()
def read(path: Path) -> Stored:
    with explained(path):
        try:
            return _read(path, path, "ro")
        except sqlite3.OperationalError as error:
            if not error.sqlite_errorname.startswith(
                ("SQLITE_READONLY", "SQLITE_CANTOPEN", "SQLITE_IOERR", "SQLITE_FULL")
            ):
                raise
        # After a kill SQLite may have to write in order to recover, so let it do that to a copy.
        with tempfile.TemporaryDirectory() as folder:
            for part in path.parent.glob(f"{format.FILE}*"):
                shutil.copyfile(part, Path(folder, part.name))
            return _read(Path(folder, format.FILE), path, "rw")


def _read(path: Path, shown: Path, mode: str) -> Stored:
    uri = f"{path.absolute().as_uri()}?mode={mode}"
    with closing(sqlite3.connect(uri, uri=True, timeout=30, isolation_level=None)) as database:
        database.execute("PRAGMA trusted_schema = OFF")
        database.execute("BEGIN")  # one snapshot of all the tables
        _check(database, shown)
        try:
            run, trials, generations = (
                database.execute(f"SELECT * FROM {table} ORDER BY 1").fetchall()
                for table in ("run", "trials", "generations")
            )
        except sqlite3.OperationalError as error:  # text that is not UTF-8, for one
            raise damaged(shown, error) from None
    try:
        return _parse(run, trials, generations)
    except (ValueError, TypeError, KeyError, IndexError, RecursionError) as error:
        raise damaged(shown, error) from None


def _check(database: sqlite3.Connection, path: Path) -> None:
    if database.execute("PRAGMA application_id").fetchone()[0] != format.APPLICATION_ID:
        raise damaged(path, "it lacks a journal's mark")
    version = database.execute("PRAGMA user_version").fetchone()[0]
    if version < 1:
        raise damaged(path, f"there is no format {version}")
    if version > format.VERSION:
        raise JournalError(
            f"{path} has format {version}, which is newer than this distevo's {format.VERSION}: upgrade distevo"
        )
    kinds = dict(database.execute("SELECT name, type FROM sqlite_master"))
    if "trigger" in kinds.values() or any(kinds.get(t) != "table" for t in ("run", "trials", "generations")):
        raise damaged(path, "its tables are not a journal's")
    if (verdict := database.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
        raise damaged(path, " ".join(verdict.split()))


def _parse(run: list[Any], rows: list[Any], generations: list[Any]) -> Stored:
    entries = {key: json.loads(value) for key, value in run}
    space = spaces.rebuild(entries["space"], entries.get("former_options", {}))
    record = format.entries_record(entries, space)
    trials = [format.row_trial(row, space, record.goal) for row in rows]
    if trials and (trials[0].number, trials[-1].number) != (0, len(trials) - 1):
        raise ValueError("some trials are missing")
    if not 0 <= record.inherited <= len(trials):
        raise ValueError("some inherited trials are missing")
    if not all(0 <= number < len(trials) for number in record.shortlist):
        raise ValueError("it lists trials that are missing")
    if record.reference is not None and len(record.reference) != len(record.goal.objectives):
        raise ValueError("its reference point is of another goal")
    vectors = vectors_of(trials, space)
    _check_points(space, vectors, inside=vectors[[not trial.outside for trial in trials]])
    record.trials, record.generations = trials, [Generation(*row[1:]) for row in generations]
    return Stored(record, entries)


def _check_points(space: Space, vectors: Array, inside: Array) -> None:
    are_options = all(np.isin(vectors[:, i], range(len(choice.options))).all() for i, choice in space.choices.items())
    with np.errstate(all="ignore"):
        if not (np.isfinite(vectors).all() and are_options and (np.abs(space.encode(inside)) <= 3 * space.upper).all()):
            raise ValueError("a point lies outside the space")
