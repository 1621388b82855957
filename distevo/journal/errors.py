"""What goes wrong with a run's folder, and what to do about it."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class JournalError(OSError):
    """A run's folder cannot be read, written or resumed. What it held is left as it was."""


class ChangedProblem(JournalError, ValueError):
    """The problem has changed, and old values must not be ranked against new ones that mean something else."""


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn what SQLite or the system raises into a message that says what to do."""
    try:
        yield
    except JournalError:
        raise
    except (sqlite3.Error, OSError) as error:
        name = getattr(error, "sqlite_errorname", "")
        if name.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB")):
            raise damaged(path, error) from None
        raise JournalError(
            f"cannot use {path}: {error}. Check that the disk is not full and that the folder is writable. "
            "What was stored is intact, and the same call resumes from it."
        ) from None


def damaged(path: Path, cause: object) -> JournalError:
    """Return the error for a journal that cannot be understood."""
    return JournalError(
        f"{path} is damaged or is not a distevo journal ({cause}). It has been left as it is: restore it from "
        "a backup, try the sqlite3 shell's .recover on a copy, or choose another run_dir."
    )
