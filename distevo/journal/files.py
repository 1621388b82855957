"""What evaluations send home to the run's folder, beside the journal: their logs, and a study's folders."""

import logging
import shutil
from pathlib import Path

from distevo import tuning
from distevo.journal.errors import explained
from distevo.problem.evaluation import Evaluation, Files
from distevo.problem.front import Front
from distevo.problem.record import Record
from distevo.problem.trial import Trial
from distevo.support import zipping

log = logging.getLogger("distevo")

MOST_LOG_BYTES = 256 * 2**20
FOLDERS = ("best", "front", "trials")  # of a study
BLOCK = 4096  # the least that a file takes


class KeptFiles:
    def __init__(self, run_dir: Path, keeps_folders: bool) -> None:
        self._keeps_folders = keeps_folders
        self._run_dir, self._logs = run_dir, run_dir / "logs"
        self._best, self._front, self._trials = (run_dir / name for name in FOLDERS)
        self._shortlist = run_dir / "shortlist"
        self._balanced: Trial | None = None  # whose folder best/ is known to be
        self._used: int | None = None
        self._has_warned = False

    def keep(self, trial: Trial, evaluation: Evaluation, best: Trial | None, front: Front | None) -> None:
        """`best` and `front` are the run's, with this trial in it."""
        if evaluation.printed:
            self._keep_log(trial.number, evaluation.printed)
        if files := evaluation.files:
            with explained(self._run_dir):
                if files.always:
                    _replace_folder(files.always, _folder(self._trials, trial))
                if (archive := files.if_best or files.always) and front:
                    self._keep_member(trial, archive, front)
                elif archive and trial is best:
                    _replace_folder(archive, self._best)

    def keep_shortlist(self, trial: Trial, files: Files | None, best: Trial | None, record: Record) -> None:
        """After `keep`. Under noise or roughness the trial to report is not known until the end, so several are kept.

        From then on best/ is only a copy.
        """
        if not (self._keeps_folders and (record.noisy or record.roughness or record.shortlist)):
            return
        with explained(self._run_dir):
            if not record.shortlist and best and best is not trial and self._best.is_dir():
                _copy_if_absent(self._best, _folder(self._shortlist, best))
                record.shortlist.append(best.number)
            if files and trial.value is not None:
                self._shortlist.mkdir(exist_ok=True)  # even if it stays empty, it tells `follow` that best/ is a copy
                if files.if_best:
                    _replace_folder(files.if_best, _folder(self._shortlist, trial))
                record.shortlist.append(trial.number)
            listed = (record.trials[number] for number in record.shortlist)
            spare = [each for each in listed if _folder(self._shortlist, each).is_dir()]
            spare.sort(key=lambda each: (bool(each.outside), record.goal.rank(each)))
            for displaced in spare[tuning.SHORTLIST :]:
                record.shortlist.remove(displaced.number)
                shutil.rmtree(_folder(self._shortlist, displaced), ignore_errors=True)

    def show(self, reported: Trial | None) -> None:
        """Make best/ a copy of that trial's folder. One that was `known` has none."""
        with explained(self._run_dir):
            shutil.rmtree(self._best, ignore_errors=True)
            if reported and reported.source is None:
                for parent in (self._shortlist, self._trials):
                    _copy_if_absent(_folder(parent, reported), self._best)

    def follow(self, former: Trial | None, record: Record) -> None:
        """Others may have become the best, or members, without being evaluated.

        No folder may pass for theirs, and none is lost.
        """
        if not self._keeps_folders:
            return
        goal = record.goal
        best, members = goal.best(record.trials), goal.front(record.trials) if goal.is_a_trade_off else []
        with explained(self._run_dir):
            if record.shortlist:
                self.show(best)
            elif self._shortlist.is_dir():  # a trade-off has none, and best/ was only a copy
                for folder in list(self._shortlist.glob("[0-9]*")):
                    _move(folder, self._trials / folder.name)
                shutil.rmtree(self._best, ignore_errors=True)
                shutil.rmtree(self._shortlist)
            elif former and former is not best and self._best.is_dir():
                _move(self._best, _folder(self._trials, former))
            for folder in self._displaced(members):
                _move(folder, self._trials / folder.name)
            for member in members:
                _copy_if_absent(_folder(self._trials, member), _folder(self._front, member))
            if best:
                _copy_if_absent(_folder(self._front if members else self._trials, best), self._best)

    def _keep_member(self, trial: Trial, archive: bytes | Path, front: Front) -> None:
        """best/ is a copy of the balanced member's folder."""
        if trial not in (members := front.members):
            return
        _replace_folder(archive, _folder(self._front, trial))
        for folder in self._displaced(members):
            shutil.rmtree(folder, ignore_errors=True)
        if (balanced := front.balanced) is not self._balanced:
            shutil.rmtree(self._best, ignore_errors=True)
            _copy_if_absent(_folder(self._front, balanced), self._best)
            self._balanced = balanced

    def _displaced(self, members: list[Trial]) -> set[Path]:
        return set(self._front.glob("[0-9]*")) - {_folder(self._front, member) for member in members}

    def _keep_log(self, number: int, printed: bytes) -> None:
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


def _folder(parent: Path, trial: Trial) -> Path:
    return parent / f"{trial.number:06}"


def _move(folder: Path, place: Path) -> None:
    place.parent.mkdir(exist_ok=True)
    shutil.rmtree(place, ignore_errors=True)
    folder.rename(place)


def _copy_if_absent(folder: Path, place: Path) -> None:
    if folder.is_dir() and not place.exists():
        shutil.copytree(folder, place, symlinks=True)


def _replace_folder(archive: bytes | Path, folder: Path) -> None:
    draft = folder.with_name(f"{folder.name}.new")
    shutil.rmtree(draft, ignore_errors=True)
    zipping.unpack(archive, draft)
    shutil.rmtree(folder, ignore_errors=True)
    draft.rename(folder)
