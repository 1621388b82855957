"""One master to a folder.

These locks belong to an open file, so the system drops them when the master dies. The usual kind belongs to a
process, which loses it on closing any descriptor of the file, as when a callback copies the run's folder.
"""

import fcntl
import io
import os
import struct
import sys
import time
import weakref
from contextlib import suppress
from pathlib import Path

from distevo.journal.errors import JournalError

FILE = "master.lock"
PATIENCE = 0.3  # outlasts a reader's look in `is_held`
# The bytes that SQLite locks while it has a database, and its log's index, open: offset and length.
IN_USE = {"": (2**30 + 2, 510), "-shm": (128, 1)}

_holders: weakref.WeakSet[io.FileIO] = weakref.WeakSet()


def acquire(folder: Path) -> io.FileIO:
    """The lock lasts until the file is closed."""
    holder, give_up = _open(folder / FILE, "a"), time.monotonic() + PATIENCE
    while not _take(holder, fcntl.LOCK_EX):
        if time.monotonic() > give_up:
            holder.close()
            raise JournalError(
                f"{folder} is in use by another running master: stop that one, or choose another run_dir"
            )
        time.sleep(0.01)
    return holder


def is_held(folder: Path) -> bool:
    with suppress(OSError), io.FileIO(folder / FILE) as look:
        return not _take(look, fcntl.LOCK_SH)
    return False


def keep_in_use(journal: Path) -> list[io.FileIO]:
    """SQLite's own locks are of the usual kind. Without them, the next reader to leave would delete the log."""
    holders = []
    if sys.platform == "linux":
        for suffix, (offset, length) in IN_USE.items():
            holders.append(_open(Path(f"{journal}{suffix}"), "r"))
            region = struct.pack("hhqqi0q", fcntl.F_RDLCK, os.SEEK_SET, offset, length, 0)
            with suppress(OSError):
                fcntl.fcntl(holders[-1], fcntl.F_OFD_SETLK, region)
    return holders


def _open(path: Path, mode: str) -> io.FileIO:
    _holders.add(holder := io.FileIO(path, mode))
    return holder


def _take(file: io.FileIO, kind: int) -> bool:
    try:
        fcntl.flock(file, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _let_go() -> None:
    """A forked child would keep the locks after its parent's death."""
    for holder in list(_holders):
        holder.close()


os.register_at_fork(after_in_child=_let_go)
