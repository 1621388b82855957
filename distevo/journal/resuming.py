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


def check(folder: Path, stored: Stored, asked: Record, problem: Fingerprint) -> None:
    """Refuse what would mix results that mean different things, and say what may."""
    earlier, cure = stored.record, "Restore it to resume, or choose another run_dir."
    if difference := spaces.difference(stored.space_description, spaces.describe(asked.space)):
        raise JournalError(f"the run in {folder} has a different space: {difference}. {cure}")
    if earlier.goal != asked.goal:
        raise JournalError(f"the run in {folder} has maximize={earlier.goal.maximize}. {cure}")
    if not (earlier.trials and problem.digests):
        return
    changes = printable(problem.changes(earlier.digests))
    if changes and problem.refuses:
        raise JournalError(f"the run in {folder} is of another problem: {changes}. {cure}")
    if changes:
        log.warning(
            "distevo: since the run in %s last went on, %s. Its %d earlier trials are kept, and compete with "
            "the new ones: choose another run_dir if they no longer hold.",
            folder, changes, len(earlier.trials),
        )  # fmt: skip
    elif not earlier.digests:
        log.warning("distevo: the run in %s has no record of its problem, and is taken to be of this one.", folder)
