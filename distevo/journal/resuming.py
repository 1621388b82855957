"""Whether a stored run's results are of the objective that is now being called."""

import logging
from pathlib import Path

from distevo.journal.errors import JournalError
from distevo.problem.record import Record
from distevo.support.fingerprints import Fingerprint
from distevo.support.text import printable

log = logging.getLogger("distevo")

CURE = "Restore it to resume, or choose another run_dir: no amendment can make the old results hold."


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
