"""One master to a folder.

The lock is SQLite's own, on an empty database. The system drops it when its process dies, a forked child
does not inherit it, and it also holds between two masters in one process.
"""

import sqlite3
from contextlib import closing
from pathlib import Path

from distevo.journal.format import JournalError

FILE = "master.lock"


def acquire(folder: Path) -> sqlite3.Connection:
    """The lock lasts until the connection is closed."""
    # The short wait outlasts a reader's look in `is_held`.
    holder = sqlite3.connect(folder / FILE, timeout=0.3, isolation_level=None, check_same_thread=False)
    try:
        holder.execute("PRAGMA journal_mode = OFF")
        holder.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        holder.close()
        if error.sqlite_errorname != "SQLITE_BUSY":
            raise
        raise JournalError(
            f"{folder} is in use by another running master: stop that one, or choose another run_dir"
        ) from None
    return holder


def is_held(folder: Path) -> bool:
    try:
        with closing(sqlite3.connect(f"{(folder / FILE).absolute().as_uri()}?mode=ro", uri=True, timeout=0)) as look:
            look.execute("PRAGMA user_version")
    except sqlite3.Error as error:
        return error.sqlite_errorname == "SQLITE_BUSY"
    return False
