"""A master's hold on a run's folder."""

import itertools
import json
import logging
import os
import secrets
import sqlite3
import time
import weakref
from collections.abc import Collection
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import NoReturn

import psutil

from distevo.journal import format, goals, lock, reader, resuming, spaces
from distevo.journal.amending import Amendment
from distevo.journal.errors import JournalError, explained
from distevo.journal.files import KeptFiles
from distevo.problem.record import Record
from distevo.problem.rules import Rules
from distevo.problem.stop import Stop
from distevo.problem.trial import Trial
from distevo.support.bulk import in_bulk
from distevo.support.fingerprints import Fingerprint

log = logging.getLogger("distevo")

# A killed process loses no commit. A power cut loses those since the last sync, so there is one this often, and one
# for every evaluation that took this long.
SYNC_INTERVAL = 1.0
LOCAL_FILE_SYSTEMS = {
    "apfs", "bcachefs", "btrfs", "ext2", "ext3", "ext4", "f2fs", "hfs", "ntfs", "overlay", "tmpfs", "xfs", "zfs",
}  # fmt: skip


class Journal:
    def __init__(
        self,
        run_dir: str | os.PathLike[str],
        record: Record,
        rules: Rules,
        problem: Fingerprint,
        amend: bool | None = False,
    ) -> None:
        """Creates the journal of a new run. Or else the record is given the run that the folder has."""
        self.folder = _folder(run_dir)
        self.files = KeptFiles(self.folder, record.goal.is_of_a_study)
        self.stored_seed: int | None = None
        self.stored_stop: Stop | None = None
        self._path = self.folder / format.FILE
        self._master, self._writes = secrets.token_hex(8), itertools.count()
        self._opened = ExitStack()
        self.close = weakref.finalize(self, self._opened.close)
        try:
            with explained(self._path):
                self.folder.mkdir(parents=True, exist_ok=True)
                self._opened.enter_context(lock.held(self.folder))
                if self._path.exists():
                    self._resume(record, rules, problem, amend)
                else:
                    self._create(record, rules, problem)
        except BaseException:
            self.close()
            raise
        self._entries: dict[str, object] = {}  # as they were last written
        self._generations = len(record.generations)
        self._synced = time.monotonic()

    def __getstate__(self) -> NoReturn:
        raise TypeError(
            f"a run with a run_dir cannot be pickled or copied: the same call resumes it from {self.folder}"
        )

    def write(self, trials: Collection[Trial], record: Record) -> None:
        """Store these trials, and what else is new in the record: all of it, or none."""
        if not self.close.alive:
            raise JournalError(f"the run in {self.folder} has been closed")
        # Syncing costs a millisecond. With a rollback journal the file's integrity depends on it.
        sync = self._write_ahead and (time.monotonic() - self._synced >= SYNC_INTERVAL or any(map(_was_dear, trials)))
        entries, generations = format.run_entries(record), record.generations
        changed = [(key, json.dumps(value)) for key, value in entries.items() if self._entries.get(key, ()) != value]
        fresh = [(number, *generations[number]) for number in range(self._generations, len(generations))]
        with explained(self._path):
            if sync:
                self._database.execute("PRAGMA synchronous = FULL")
            with self._database as database:
                self._sign(last=self._master)
                database.executemany(format.STORE_TRIAL, map(format.trial_row, trials))
                if len(generations) < self._generations:
                    database.execute("DELETE FROM generations WHERE number >= ?", [len(generations)])
                database.executemany("REPLACE INTO generations VALUES (?,?,?,?,?,?)", fresh)
                database.executemany("REPLACE INTO run VALUES (?,?)", changed)
            if sync:
                self._database.execute("PRAGMA synchronous = NORMAL")
                self._synced = time.monotonic()
        self._entries, self._generations = entries, len(generations)

    def is_superseded(self) -> bool:
        """Whether another master has written to the journal since this one."""
        with suppress(sqlite3.Error):  # the next write will say what is wrong
            (last,) = self._database.execute("SELECT value FROM run WHERE key = 'signature'").fetchall()[0]
            return self._master not in last
        return False

    def _signature(self) -> str:
        return json.dumps(f"{self._master}/{next(self._writes)}")

    def _sign(self, last: str) -> None:
        """Begin a transaction, if the latest signature has `last` in it: our token, or what we read on resuming.

        So no result is overwritten, whatever the file system's locks do.
        """
        signing = "UPDATE run SET value = ? WHERE key = 'signature' AND instr(value, ?)"
        if not self._database.execute(signing, [self._signature(), last]).rowcount:
            raise JournalError(
                f"{self.folder} is in use by another master, which has written to it. This one stops, and changes "
                "nothing more. Run only one at a time: the locks of this file system did not keep the other out"
            )

    @in_bulk()
    def _resume(self, record: Record, rules: Rules, problem: Fingerprint, amend: bool | None) -> None:
        stored = reader.read(self._path)
        earlier = stored.record
        amendment = Amendment(self.folder, stored, record, rules, amend)
        resuming.check_parts(self.folder, earlier, problem)
        self.stored_seed, self.stored_stop = earlier.seed, earlier.stop
        self.files.label_best(earlier)
        rewritten = amendment.enter_in(record)
        entries = _problem_entries(record, rules, problem.digests or earlier.digests)
        state = format.run_entries(record)
        entries |= {
            key: state[key] for key in ("maximize", "noisy", "inherited", "history", "memo", "roughness", "reference")
        }
        changed = [(key, json.dumps(value)) for key, value in entries.items() if stored.entries.get(key) != value]
        self._open()
        with self._database as database:  # one transaction, so that a kill leaves the old run or the new
            database.execute("BEGIN IMMEDIATE")
            database.execute("INSERT OR IGNORE INTO run VALUES ('signature', 'null')")
            self._sign(last=json.dumps(stored.entries.get("signature")))
            for version in range(database.execute("PRAGMA user_version").fetchone()[0], format.VERSION):
                for statement in (*format.MIGRATIONS[version], f"PRAGMA user_version = {version + 1}"):
                    database.execute(statement)
            database.executemany(format.STORE_TRIAL, map(format.trial_row, rewritten))
            database.execute("DELETE FROM generations WHERE number >= ?", [len(record.generations)])
            database.executemany("REPLACE INTO run VALUES (?,?)", changed)
        for account in record.history[len(earlier.history) :]:
            log.warning("distevo: %s", account)

    def _create(self, record: Record, rules: Rules, problem: Fingerprint) -> None:
        """Under another name first, so that a journal is either whole or absent."""
        draft = self.folder / "journal.new"
        for stale in (draft, *self.folder.glob(f"{format.FILE}-*")):
            stale.unlink(missing_ok=True)
        with closing(sqlite3.connect(draft)) as database, database:
            database.executescript(f"BEGIN; {format.SCHEMA}")
            entries = _problem_entries(record, rules, problem.digests) | format.run_entries(record)
            database.executemany("INSERT INTO run VALUES (?,?)", [(k, json.dumps(v)) for k, v in entries.items()])
            database.execute("INSERT INTO run VALUES ('signature', ?)", [self._signature()])
        if self._path.exists():
            raise JournalError(f"{self.folder} is in use by another master, which has just begun a run there")
        draft.replace(self._path)
        self._open()

    def _open(self) -> None:
        self._database = sqlite3.connect(self._path, timeout=60, check_same_thread=False)
        self._opened.callback(_close, self._database)
        # SQLite's documentation: write-ahead logging needs shared memory, which a network file system lacks.
        mode = "WAL" if is_local(self.folder) else "DELETE"
        self._write_ahead = self._database.execute(f"PRAGMA journal_mode = {mode}").fetchone()[0] == "wal"
        # Deleting a rollback journal is what commits, and only EXTRA syncs that.
        self._database.execute(f"PRAGMA synchronous = {'NORMAL' if self._write_ahead else 'EXTRA'}")
        if self._write_ahead:
            self._database.execute("SELECT count(*) FROM run").fetchall()  # creates the log and its index
            for holder in lock.keep_in_use(self._path):
                self._opened.enter_context(holder)


def _problem_entries(record: Record, rules: Rules, digests: dict[str, str]) -> dict[str, object]:
    return {
        "space": spaces.describe(record.space),
        "former_options": spaces.describe_former(record.space),
        "goal": goals.describe(record.goal),
        "sweep": record.goal.is_sweep,
        "rule_functions": len(rules.functions),
        "depends_on": digests,
    }


def is_local(folder: Path) -> bool:
    """Whether the folder is known to be on this machine's own disks."""
    real = folder.resolve()
    mounts = {Path(mount.mountpoint): mount.fstype for mount in psutil.disk_partitions(all=True)}
    nearest = next((mounts[parent] for parent in (real, *real.parents) if parent in mounts), "")
    return nearest.lower() in LOCAL_FILE_SYSTEMS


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
