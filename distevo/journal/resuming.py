"""Whether a stored run is of the problem that is now being asked."""

import logging
from pathlib import Path

from distevo.journal import spaces
from distevo.journal.errors import JournalError
from distevo.journal.reader import Stored
from distevo.problem.record import Record
from distevo.support.fingerprints import Fingerprint
from distevo.support.text import printable

log = logging.getLogger("distevo")

CURE = "Restore it to resume, or choose another run_dir."


def check_space(folder: Path, stored: Stored, asked: Record) -> None:
    if difference := spaces.difference(stored.entries["space"], spaces.describe(asked.space)):
        raise JournalError(f"the run in {folder} has a different space: {difference}. {CURE}")


def check_parts(folder: Path, earlier: Record, problem: Fingerprint) -> None:
    """Refuse what would mix results that mean different things, and say what may."""
    if not (earlier.trials and problem.digests):
        return
    changes = printable(problem.changes(earlier.digests))
    if changes and problem.refuses:
        raise JournalError(f"the run in {folder} is of another problem: {changes}. {CURE}")
    if changes:
        log.warning(
            "distevo: since the run in %s last went on, %s. Its %d earlier trials are kept, and compete with "
            "the new ones: choose another run_dir if they no longer hold.",
            folder, changes, len(earlier.trials),
        )  # fmt: skip
    elif not earlier.digests:
        log.warning("distevo: the run in %s has no record of its problem, and is taken to be of this one.", folder)
