"""Reading a run, whether it is finished, killed or still going. Nothing here writes to it."""

import json
import os
import shutil
import sqlite3
import tempfile
from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from distevo.journal import format, lock
from distevo.journal.errors import JournalError, damaged, explained
from distevo.problem.budget import Reason, Stop
from distevo.problem.record import Record
from distevo.support.bulk import in_bulk
from distevo.support.text import printable, shortened

RUNNING = Stop(Reason.RUNNING, "The run is still going.")
UNFINISHED = Stop(Reason.UNFINISHED, "The run has not ended, and no master is running it. The same call resumes it.")


class Stored(NamedTuple):
    """This is what a journal held when it was read."""

    record: Record
    entries: dict[str, Any]  # the table `run`
    version: int


def read_folder(run_dir: str | os.PathLike[str]) -> Record:
    """Read a run to look at it. Where it has not ended, the record's stop says whether a master is running it."""
    path = journal_in(run_dir)
    running = lock.is_held(path.parent)
    record = read(path).record
    stop = RUNNING if running else UNFINISHED
    if running and record.waiting:
        stop = Stop(Reason.RUNNING, f"The run is waiting to send evaluations again: {record.waiting}.")
    return replace(record, stop=record.stop or stop)


def journal_in(run_dir: str | os.PathLike[str]) -> Path:
    """Return the path of a folder's journal, which must exist."""
    folder = Path(run_dir).expanduser()
    if not (folder / format.FILE).is_file():
        raise JournalError(f"no run is stored in {folder}: it has no {format.FILE}")
    return folder / format.FILE


@in_bulk()
def read(path: Path) -> Stored:
    """Read a journal of any format."""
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
        version = _version(database, shown)
        names = format.TABLES if version >= 5 else format.FIRST_TABLES
        _check(database, names, shown)
        try:
            order = {"evaluations": "1, 2", "progress": "1, 2, 3"}
            tables = {
                name: database.execute(f"SELECT * FROM {name} ORDER BY {order.get(name, 1)}").fetchall()
                for name in names
            }
        except sqlite3.OperationalError as error:  # text that is not UTF-8, for one
            raise damaged(shown, error) from None
    try:
        entries = {key: json.loads(value) for key, value in tables["run"]}
        if needs := shortened(printable(", ".join(entries.get("needs", ()))), 200):
            raise JournalError(f"the run in {shown.parent} uses {needs}, which this distevo lacks: upgrade distevo")
        return Stored(format.record_of(tables, objects={}), entries, version)
    except (ValueError, TypeError, KeyError, IndexError, RecursionError) as error:
        raise damaged(shown, error) from None


def _version(database: sqlite3.Connection, path: Path) -> int:
    if database.execute("PRAGMA application_id").fetchone()[0] != format.APPLICATION_ID:
        raise damaged(path, "it lacks a journal's mark")
    version: int = database.execute("PRAGMA user_version").fetchone()[0]
    if version < 1:
        raise damaged(path, f"there is no format {version}")
    if version > format.VERSION:
        raise JournalError(
            f"{path} has format {version}, which is newer than this distevo's {format.VERSION}: upgrade distevo"
        )
    return version


def _check(database: sqlite3.Connection, tables: Iterable[str], path: Path) -> None:
    kinds = dict(database.execute("SELECT name, type FROM sqlite_master"))
    if "trigger" in kinds.values() or any(kinds.get(name) != "table" for name in tables):
        raise damaged(path, "its tables are not a journal's")
    if (verdict := database.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
        raise damaged(path, " ".join(verdict.split()))
