"""A master's hold on a run's folder."""

import json
import logging
import os
import shutil
import sqlite3
import time
import weakref
from collections.abc import Collection
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from distevo import archives
from distevo.fingerprints import Fingerprint
from distevo.journal import format, lock, reader
from distevo.journal.format import JournalError
from distevo.journal.logs import Logs
from distevo.outcomes import Files
from distevo.result import About
from distevo.space import Space
from distevo.text import printable
from distevo.trial import Generation, Trial

log = logging.getLogger("distevo")

# A killed process loses no commit. A power cut loses those since the last sync, so there is one this often, and one
# for every evaluation that took this long.
SYNC_INTERVAL = 1.0
LOCAL_FILE_SYSTEMS = {
    "apfs", "bcachefs", "btrfs", "ext2", "ext3", "ext4", "f2fs", "hfs", "ntfs", "overlay", "tmpfs", "xfs", "zfs",
}  # fmt: skip


class Journal:
    def __init__(self, run_dir: str | os.PathLike[str], space: Space, about: About, problem: Fingerprint) -> None:
        self.folder = _folder(run_dir)
        self._path = self.folder / format.FILE
        self.logs = Logs(self.folder)
        self._opened = ExitStack()
        self.close = weakref.finalize(self, self._opened.close)
        try:
            with format.explained(self._path):
                self.folder.mkdir(parents=True, exist_ok=True)
                self._opened.enter_context(lock.acquire(self.folder))
                self.stored = self._resume(space, about, problem) if self._path.exists() else None
                if self.stored is None:
                    self._create(space, about, problem)
                self._open()
                if self.stored and problem.digests and problem.digests != self.stored.digests:
                    self._adopt(problem, self.stored)
        except BaseException:
            self.close()
            raise
        self._about: dict[str, object] = {}
        self._generations = len(self.stored.generations) if self.stored else 0
        self._synced = time.monotonic()

    def write(self, trials: Collection[Trial], generations: list[Generation], about: About) -> None:
        """Store all of this, or none of it."""
        if not self.close.alive:
            raise JournalError(f"the run in {self.folder} has been closed")
        # Syncing costs a millisecond. With a rollback journal the file's integrity depends on it.
        sync = self._write_ahead and (time.monotonic() - self._synced >= SYNC_INTERVAL or any(map(_was_dear, trials)))
        changed = [(key, json.dumps(v)) for key, v in vars(about).items() if self._about.get(key, ()) != v]
        fresh = [(number, *generations[number]) for number in range(self._generations, len(generations))]
        with format.explained(self._path):
            if sync:
                self._database.execute("PRAGMA synchronous = FULL")
            with self._database as database:
                database.executemany(
                    "REPLACE INTO trials VALUES (?,?,?,?,?,?,?,?,?,?,?)", map(format.trial_row, trials)
                )
                database.executemany("REPLACE INTO generations VALUES (?,?,?,?,?,?)", fresh)
                database.executemany("REPLACE INTO run VALUES (?,?)", changed)
            if sync:
                self._database.execute("PRAGMA synchronous = NORMAL")
                self._synced = time.monotonic()
        self._about, self._generations = dict(vars(about)), len(generations)

    def keep_files(self, number: int, files: Files, is_best: bool) -> None:
        with format.explained(self.folder):
            if files.always:
                _replace_folder(files.always, self.folder / "trials" / f"{number:06}")
            if is_best and (archive := files.if_best or files.always):
                _replace_folder(archive, self.folder / "best")

    def _resume(self, space: Space, about: About, problem: Fingerprint) -> reader.Stored:
        stored = reader.read(self._path, space)
        cure = "Restore it to resume, or choose another run_dir."
        if difference := format.difference(stored.description, format.describe(space)):
            raise JournalError(f"the run in {self.folder} has a different space: {difference}. {cure}")
        if stored.about.maximize != about.maximize:
            raise JournalError(f"the run in {self.folder} has maximize={stored.about.maximize}. {cure}")
        if problem.refuses and problem.digests and stored.trials and (changes := problem.changes(stored.digests)):
            raise JournalError(f"the run in {self.folder} is of another problem: {changes}. {cure}")
        return stored

    def _adopt(self, problem: Fingerprint, stored: reader.Stored) -> None:
        """Go on with a problem that has changed, or of which the journal had no record."""
        if stored.trials and (changes := problem.changes(stored.digests)):
            log.warning(
                "distevo: since the run in %s last went on, %s. Its %d earlier trials are kept, and compete with "
                "the new ones: choose another run_dir if they no longer hold.",
                self.folder, printable(changes), len(stored.trials),
            )  # fmt: skip
        elif stored.trials and not stored.digests:
            log.warning(
                "distevo: the run in %s has no record of its problem, and is taken to be of this one.", self.folder
            )
        with self._database as database:
            database.execute("REPLACE INTO run VALUES ('depends_on', ?)", [json.dumps(problem.digests)])

    def _create(self, space: Space, about: About, problem: Fingerprint) -> None:
        """Under another name first, so that a journal is either whole or absent."""
        draft = self.folder / "journal.new"
        for stale in (draft, *self.folder.glob(f"{format.FILE}-*")):
            stale.unlink(missing_ok=True)
        with closing(sqlite3.connect(draft)) as database, database:
            database.executescript(f"BEGIN; {format.SCHEMA}")
            entries = {"space": format.describe(space), "depends_on": problem.digests, **vars(about)}
            database.executemany("INSERT INTO run VALUES (?,?)", [(k, json.dumps(v)) for k, v in entries.items()])
        draft.replace(self._path)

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


def is_local(folder: Path) -> bool:
    """Whether the folder is known to be on this machine's own disks."""
    import psutil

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


def _replace_folder(archive: bytes, folder: Path) -> None:
    draft = folder.with_name(f"{folder.name}.new")
    shutil.rmtree(draft, ignore_errors=True)
    archives.unpack(archive, draft)
    shutil.rmtree(folder, ignore_errors=True)
    draft.rename(folder)
