"""A run's folder, as a result."""

import os

from distevo.journal.reader import read_folder
from distevo.results.result import Result


def load(run_dir: str | os.PathLike[str]) -> Result:
    """The result so far of the run in a folder, whether that is finished, killed or still going.

    Opening a run executes nothing from it.
    """
    return Result.of(read_folder(run_dir))
