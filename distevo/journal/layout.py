"""These are the places of the trials' folders and logs, beside the journal. Only engine/folders.py writes there."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from distevo.problem.conditions import WHOLE, Part

BEST, FRONT, TRIALS, SHORTLIST, UNFINISHED, LOGS = "best", "front", "trials", "shortlist", "unfinished", "logs"
FORMER_BEST = ".former-best"
LABEL = ".distevo-trial"  # in best/, with its trial's number


def numbered(parent: Path, number: int) -> Path:
    """Return the path of a trial's folder."""
    return parent / f"{number:06}"


def label_of(folder: Path) -> int | None:
    """Return the number of the trial that a folder such as best/ is of, if that can be told."""
    with suppress(OSError, ValueError):
        return int((folder / LABEL).read_text()) if (folder / LABEL).is_file() else None
    return None


def folders_of(run_dir: Path, number: int, part: Part = WHOLE) -> Iterator[Path]:
    """Yield each copy that is kept of the folder of a trial, or of one of its parts."""
    places = [numbered(run_dir / parent, number) for parent in (FRONT, SHORTLIST)]
    places += [run_dir / name for name in (BEST, FORMER_BEST) if label_of(run_dir / name) == number]
    places += [numbered(run_dir / parent, number) for parent in (TRIALS, UNFINISHED)]
    return filter(Path.is_dir, (place / str(part) for place in places))


def log_of(run_dir: Path, number: int, part: Part) -> Path:
    """Return the path of the file that has what a Python objective printed."""
    return run_dir / LOGS / ".".join(filter(None, [f"{number:06}", *part, "log"]))
