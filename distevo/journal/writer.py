"""A master's hold on a run's folder."""

import itertools
import json
import os
import secrets
import sqlite3
import time
import weakref
from collections.abc import Collection, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple, NoReturn

import psutil

from distevo.journal import format, lock, problems, reader
from distevo.journal.errors import JournalError, explained
from distevo.problem.problem import Problem
from distevo.problem.record import Record
from distevo.problem.response import ENDED, SET_ASIDE
from distevo.problem.trial import Evaluation, Trial, has_details, is_itemised

# A killed process loses no commit. A power cut loses those since the last sync, so there is one this often, and one
# for every evaluation that took this long.
SYNC_INTERVAL = 1.0
LOCAL_FILE_SYSTEMS = {
    "apfs", "bcachefs", "btrfs", "ext2", "ext3", "ext4", "f2fs", "hfs", "ntfs", "overlay", "tmpfs", "xfs", "zfs",
}  # fmt: skip


class Journal:
    """A journal holds a run's folder against other masters, and writes its record there."""

    def __init__(self, run_dir: str | os.PathLike[str]) -> None:
        """Take the folder, and read the run that it has, if any. Nothing in the journal changes before `write`."""
        self.folder = _folder(run_dir)
        self._path = self.folder / format.FILE
        self._master, self._writes = secrets.token_hex(8), itertools.count()
        self._opened = ExitStack()
        self.close = weakref.finalize(self, self._opened.close)
        try:
            with explained(self._path):
                self.folder.mkdir(parents=True, exist_ok=True)
                self._opened.enter_context(lock.held(self.folder))
                self.stored = stored = reader.read(self._path) if self._path.exists() else None
        except BaseException:
            self.close()
            raise
        self._database: sqlite3.Connection | None = None
        self._written = _Written.of(stored) if stored else None
        self._synced = time.monotonic()

    def __getstate__(self) -> NoReturn:
        raise TypeError(
            f"a run with a run_dir cannot be pickled or copied: the same call resumes it from {self.folder}"
        )

    def write(self, record: Record, elapsed: float, trials: Collection[Trial]) -> None:
        """Store the clock, these trials and what else is new in the record, in one transaction that also migrates.

        So a kill leaves the run as it was before, or as it is now.
        """
        if not self.close.alive:
            raise JournalError(f"the run in {self.folder} has been closed")
        with explained(self._path):
            written = self._written = self._written or self._create(record)
            database = self._database = self._database or self._open()
            # Syncing costs a millisecond. With a rollback journal the file's integrity depends on it.
            is_due = time.monotonic() - self._synced >= SYNC_INTERVAL or any(map(_was_dear, trials))
            if sync := self._write_ahead and is_due:
                database.execute("PRAGMA synchronous = FULL")
            with database:
                self._sign(database, written.signature)
                updated = written.update(database, record, elapsed, trials, self._master)
            self._written, self.stored = updated, None
            if sync:
                database.execute("PRAGMA synchronous = NORMAL")
                self._synced = time.monotonic()

    def is_superseded(self) -> bool:
        """Return whether another master has written to the journal since this one."""
        assert self._database
        with suppress(sqlite3.Error):  # the next write will say what is wrong
            (last,) = self._database.execute("SELECT value FROM run WHERE key = 'signature'").fetchall()[0]
            return self._master not in last
        return False

    def _signature(self) -> str:
        return json.dumps(f"{self._master}/{next(self._writes)}")

    def _sign(self, database: sqlite3.Connection, last: str) -> None:
        """Begin a transaction, if the latest signature has `last` in it: our token, or what we read on resuming.

        So no result is overwritten, whatever the file system's locks do.
        """
        if last == "null":  # the journal is from before there were signatures
            database.execute("INSERT OR IGNORE INTO run VALUES ('signature', 'null')")
        signing = "UPDATE run SET value = ? WHERE key = 'signature' AND instr(value, ?)"
        if not database.execute(signing, [self._signature(), last]).rowcount:
            raise JournalError(
                f"{self.folder} is in use by another master, which has written to it. This one stops, and changes "
                "nothing more. Run only one at a time: the locks of this file system did not keep the other out"
            )

    def _create(self, record: Record) -> "_Written":
        """Make the journal under another name first, so that it is either whole or absent."""
        draft = self.folder / "journal.new"
        for stale in (draft, *self.folder.glob(f"{format.FILE}-*")):
            stale.unlink(missing_ok=True)
        with closing(sqlite3.connect(draft)) as database, database:
            marks = f"PRAGMA application_id = {format.APPLICATION_ID}", f"PRAGMA user_version = {format.VERSION}"
            database.executescript(";".join(["BEGIN", *marks, *format.CREATE.values()]))
            database.execute("INSERT INTO run VALUES ('signature', ?)", [self._signature()])
            written = _Written(self._master).update(database, record, record.elapsed, (), self._master)
        if self._path.exists():
            raise JournalError(f"{self.folder} is in use by another master, which has just begun a run there")
        draft.replace(self._path)
        return written

    def _open(self) -> sqlite3.Connection:
        database = sqlite3.connect(self._path, timeout=60, check_same_thread=False)
        self._opened.callback(_close, database)
        # SQLite's documentation: write-ahead logging needs shared memory, which a network file system lacks.
        mode = "WAL" if is_local(self.folder) else "DELETE"
        self._write_ahead = database.execute(f"PRAGMA journal_mode = {mode}").fetchone()[0] == "wal"
        # Deleting a rollback journal is what commits, and only EXTRA syncs that.
        database.execute(f"PRAGMA synchronous = {'NORMAL' if self._write_ahead else 'EXTRA'}")
        if self._write_ahead:
            database.execute("SELECT count(*) FROM run").fetchall()  # creates the log and its index
            for holder in lock.keep_in_use(self._path):
                self._opened.enter_context(holder)
        return database


class _Written(NamedTuple):
    """This is what the file is known to hold, so that a write adds only what is new."""

    signature: str  # or a part of it
    version: int = format.VERSION
    record: Record | None = None  # that was written last
    entries: Mapping[str, Any] = MappingProxyType({})
    generations: int = 0
    events: int = 0
    steps: Mapping[tuple[int, int], int] = MappingProxyType({})  # counted, for each evaluation that has not ended
    evaluations: Mapping[int, Sequence[Evaluation]] = MappingProxyType({})  # of the trials that are not final
    problem: Problem | None = None  # that it holds. As read back it lacks the user's objects, so is not rewritten

    @classmethod
    def of(cls, stored: reader.Stored) -> "_Written":
        record, signature = stored.record, json.dumps(stored.entries.get("signature"))
        events = len(record.events) if stored.version >= 5 else 0
        reported = format.progress_of(filter(has_details, record.trials))
        steps = {key: len(steps) for key, steps, has_ended in reported if steps and not has_ended}
        listed = {trial.number: () for trial in record.trials if not _is_final(trial) and has_details(trial)}
        counts = len(record.generations), events
        return cls(signature, stored.version, None, stored.entries, *counts, steps, listed, record.problem)

    def update(
        self, database: sqlite3.Connection, record: Record, elapsed: float, trials: Collection[Trial], signature: str
    ) -> "_Written":
        """Bring the file up to date, and return what it will hold once that is committed."""
        for version in range(self.version, format.VERSION):
            for statement in (*format.MIGRATIONS[version], f"PRAGMA user_version = {version + 1}"):
                database.execute(statement)
        entries = {} if record is self.record else format.run_entries(record)
        entries["elapsed"], entries["scratch"] = elapsed, dict(record.scratch)  # which a pool keeps up to date
        if record.problem is not self.problem:
            entries |= problems.describe(record.problem)
        if not self.record or len(record.events) > self.events:
            entries |= format.event_entries(record)
            _replace(database, "events", format.event_rows(record, self.events))
        changed = {key: value for key, value in entries.items() if self.entries.get(key, ()) != value}
        _replace(database, "run", [(key, json.dumps(value)) for key, value in changed.items()])
        _replace(database, "trials", list(map(format.trial_row, trials)))
        if len(record.generations) != self.generations:
            database.execute("DELETE FROM generations WHERE number >= ?", [len(record.generations)])
            _replace(database, "generations", format.generation_rows(record, self.generations))
        steps, evaluations = self.steps, self.evaluations
        # A trial that has no progress or warm start may have had them, before its evaluation began again.
        if detailed := [trial for trial in trials if has_details(trial) or trial.number in evaluations]:
            plain = [(trial.number,) for trial in detailed if not is_itemised(trial)]
            database.executemany("DELETE FROM evaluations WHERE trial = ?", plain)
            _replace(database, "evaluations", list(format.evaluation_rows(detailed, evaluations)))
            steps = self._update_progress(database, detailed)
            evaluations = {**evaluations, **{trial.number: trial.evaluations for trial in detailed}}
            for trial in filter(_is_final, detailed):
                evaluations.pop(trial.number, None)
        entries, counts = {**self.entries, **changed}, (len(record.generations), len(record.events))
        return _Written(signature, format.VERSION, record, entries, *counts, steps, evaluations, record.problem)

    def _update_progress(self, database: sqlite3.Connection, trials: list[Trial]) -> dict[tuple[int, int], int]:
        """Write the steps that are new, and return the new counts."""
        counts = dict(self.steps)
        for key, steps, has_ended in format.progress_of(trials):
            count = counts.pop(key, 0)
            if len(steps) < count:  # the evaluation has begun again, and is always written before its first step
                database.execute("DELETE FROM progress WHERE trial = ? AND evaluation = ?", key)
                count = 0
            _replace(database, "progress", [format.step_row(key, step) for step in steps[count:]])
            if steps and not has_ended:
                counts[key] = len(steps)
        return counts


def _replace(database: sqlite3.Connection, table: str, rows: list[format.Row]) -> None:
    if rows:
        database.executemany(f"REPLACE INTO {table} VALUES (?{',?' * (len(rows[0]) - 1)})", rows)


def is_local(folder: Path) -> bool:
    """Return whether the folder is known to be on this machine's own disks."""
    real = folder.resolve()
    mounts = {Path(mount.mountpoint): mount.fstype for mount in psutil.disk_partitions(all=True)}
    nearest = next((mounts[parent] for parent in (real, *real.parents) if parent in mounts), "")
    return nearest.lower() in LOCAL_FILE_SYSTEMS


def _is_final(trial: Trial) -> bool:
    """Return whether a trial's rows in the table of evaluations can only ever be added to."""
    return trial.state in ENDED and trial.state not in SET_ASIDE


def _was_dear(trial: Trial) -> bool:
    return (trial.finished or 0.0) - (trial.started or 0.0) >= SYNC_INTERVAL


def _folder(run_dir: object) -> Path:
    if not isinstance(run_dir, str | os.PathLike) or run_dir == "":
        raise ValueError(f"run_dir must be the path of a folder, or None, not {run_dir!r}")
    folder = Path(run_dir).expanduser().absolute()
    if file := next((path for path in (folder, *folder.parents) if os.path.isfile(path)), None):
        raise JournalError(f"run_dir must be a folder, but {file} is a file")
    return folder


def _close(database: sqlite3.Connection) -> None:
    with closing(database), suppress(sqlite3.Error):  # if a reader is in the way, the log is merged later
        database.execute("PRAGMA busy_timeout = 0")
        database.execute("PRAGMA journal_mode = DELETE")  # a stopped run is one file, safe to copy
