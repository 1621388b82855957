"""What evaluations send home to the run's folder, beside the journal: their logs, and a study's folders.

A folder gets its name, and loses it, by one rename. So whenever the master is killed, it is whole and is that of the
trial that it names. best/ names its trial in a hidden file.
"""

import logging
import shutil
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path

from distevo.journal.errors import explained
from distevo.problem.record import Record
from distevo.support import zipping

log = logging.getLogger("distevo")

MOST_LOG_BYTES = 256 * 2**20
FOLDERS = ("best", "front", "trials")  # of a study
LABEL = ".distevo-trial"
BLOCK = 4096  # the least that a file takes


class KeptFiles:
    """Trials are given by their numbers."""

    def __init__(self, run_dir: Path, keeps_folders: bool) -> None:
        self.keeps_folders = keeps_folders
        self._run_dir, self._logs = run_dir, run_dir / "logs"
        self._best, self._front, self._trials = (run_dir / name for name in FOLDERS)
        self._shortlist = run_dir / "shortlist"
        self._former_best, self._draft = run_dir / ".former-best", run_dir / ".draft"
        self._used: int | None = None
        self._has_warned = False

    def keep_log(self, number: int, printed: bytes) -> None:
        """A trial that is sent again adds to its file. Trouble here must not end the run."""
        try:
            if self._used is None:
                self._logs.mkdir(exist_ok=True)
                self._used = sum(max(BLOCK, path.stat().st_size) for path in self._logs.glob("[0-9]*.log"))
            if self._used >= MOST_LOG_BYTES:
                raise OSError(f"they have reached the limit of {MOST_LOG_BYTES >> 20} MiB")
            with (self._logs / f"{number:06}.log").open("ab") as file:
                self._used += max(BLOCK, file.write(printed))
        except OSError as error:
            if not self._has_warned:
                log.warning("distevo: from trial %d on, logs are not kept in %s: %s", number, self._logs, error)
            self._has_warned = True

    def has_folder(self, number: int) -> bool:
        return self._find(number) is not None

    def is_filed(self, number: int) -> bool:
        """Whether its folder is in trials/, where it stays."""
        return numbered(self._trials, number).is_dir()

    def discard(self, number: int) -> None:
        """Remove the folders of a trial's earlier attempt."""
        with explained(self._run_dir):
            while folder := self._find(number):
                self._remove(folder)

    def arrange(
        self,
        best: int | None,
        members: Collection[int],
        shortlist: Collection[int],
        archives: Mapping[int, bytes | Path],
        filed: Collection[int] = (),
        files_the_rest: bool = False,
    ) -> None:
        """Give these trials their folders, from the new archives or from where they are, and the `filed` ones too.

        A folder that has no place any more is removed, unless this `files_the_rest` in trials/.
        """
        with explained(self._run_dir):
            self._retire(self._former_best, is_kept=True)  # if a kill has left one
            if self._best.is_dir() and _label(self._best) != best:
                self._best.rename(self._former_best)
            places = {numbered(self._trials, number): number for number in filed}
            places |= {numbered(self._front, number): number for number in members}
            places |= {numbered(self._shortlist, n): n for n in shortlist if not (n in filed or self.is_filed(n))}
            for place, number in (places | ({} if best is None else {self._best: best})).items():
                if not place.exists():
                    self._fill(place, number, archives.get(number))
            for folder in {self._former_best, *self._front.glob("[0-9]*"), *self._shortlist.glob("[0-9]*")} - {*places}:
                is_a_copy = _label(folder) in places.values() if folder == self._former_best else False
                self._retire(folder, is_kept=files_the_rest and not is_a_copy)
            if not shortlist:
                with suppress(OSError):
                    self._shortlist.rmdir()

    def label_best(self, stored: Record) -> None:
        """Label a best/ from a release before 0.3.0. It is the stored best's, unless its successor was half written."""
        if not (self.keeps_folders and self._best.is_dir()) or _label(self._best) is not None:
            return
        best, interrupted = stored.goal.best(stored.trials), self._run_dir / "best.new"
        if self._shortlist.is_dir() or stored.shortlist or (stored.goal.is_a_trade_off and best and best.feasible):
            self._remove(self._best)  # it was only a copy
        elif best and best.source is None and not interrupted.exists():
            (self._best / LABEL).write_text(f"{best.number}\n")
        shutil.rmtree(interrupted, ignore_errors=True)

    def _find(self, number: int) -> Path | None:
        places = [numbered(parent, number) for parent in (self._front, self._shortlist)]
        places += [folder for folder in (self._best, self._former_best) if _label(folder) == number]
        return next(filter(Path.is_dir, [*places, numbered(self._trials, number)]), None)

    def _fill(self, place: Path, number: int, archive: bytes | Path | None) -> None:
        shutil.rmtree(self._draft, ignore_errors=True)
        try:
            if archive:
                zipping.unpack(archive, self._draft)
            elif folder := self._find(number):
                shutil.copytree(folder, self._draft, symlinks=True)
            else:
                return
            if place == self._best:
                (self._draft / LABEL).write_text(f"{number}\n")
            place.parent.mkdir(exist_ok=True)
            self._draft.rename(place)
        finally:
            shutil.rmtree(self._draft, ignore_errors=True)  # a full disk needs the room

    def _retire(self, folder: Path, is_kept: bool) -> None:
        """Remove a folder, or move it to trials/ if it `is_kept`. One whose trial is unknown always is."""
        if not folder.is_dir():
            return
        number = int(folder.name) if folder.name.isdecimal() else _label(folder)
        if number is None and folder == self._former_best:
            place = self._trials / f"unknown-{folder.stat().st_ino}"
            log.warning("distevo: it cannot be told whose folder %s was. It is now %s.", self._best, place)
        elif is_kept and number is not None and not self.is_filed(number):
            place = numbered(self._trials, number)
        else:
            self._remove(folder)
            return
        self._trials.mkdir(exist_ok=True)
        folder.rename(place)

    def _remove(self, folder: Path) -> None:
        shutil.rmtree(self._draft, ignore_errors=True)
        shutil.rmtree(folder.rename(self._draft), ignore_errors=True)


def numbered(parent: Path, number: int) -> Path:
    return parent / f"{number:06}"


def _label(folder: Path) -> int | None:
    with suppress(OSError, ValueError):
        return int((folder / LABEL).read_text())
    return None
