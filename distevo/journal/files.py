"""What evaluations send home to the run's folder, beside the journal: their logs, and a study's folders."""

import logging
import shutil
from pathlib import Path

from distevo.journal.errors import explained
from distevo.problem.evaluation import Evaluation
from distevo.problem.trial import Trial
from distevo.support import zipping

log = logging.getLogger("distevo")

MOST_LOG_BYTES = 256 * 2**20
BLOCK = 4096  # the least that a file takes


class KeptFiles:
    def __init__(self, run_dir: Path, keeps_folders: bool) -> None:
        self._keeps_folders = keeps_folders
        self._run_dir, self._logs = run_dir, run_dir / "logs"
        self._used: int | None = None
        self._has_warned = False

    def keep(self, number: int, evaluation: Evaluation, is_best: bool) -> None:
        if evaluation.printed:
            self._keep_log(number, evaluation.printed)
        if files := evaluation.files:
            with explained(self._run_dir):
                if files.always:
                    _replace_folder(files.always, self._trial_folder(number))
                if is_best and (archive := files.if_best or files.always):
                    _replace_folder(archive, self._run_dir / "best")

    def follow(self, former: Trial | None, best: Trial | None) -> None:
        """Another trial has become the best without being evaluated. No folder may pass for it, and none is lost."""
        folder = self._run_dir / "best"
        if former is best or not self._keeps_folders:
            return
        with explained(self._run_dir):
            if former and folder.is_dir():
                kept = self._trial_folder(former.number)
                kept.parent.mkdir(exist_ok=True)
                shutil.rmtree(kept, ignore_errors=True)
                folder.rename(kept)
            if best and self._trial_folder(best.number).is_dir() and not folder.exists():
                shutil.copytree(self._trial_folder(best.number), folder, symlinks=True)

    def _trial_folder(self, number: int) -> Path:
        return self._run_dir / "trials" / f"{number:06}"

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


def _replace_folder(archive: bytes, folder: Path) -> None:
    draft = folder.with_name(f"{folder.name}.new")
    shutil.rmtree(draft, ignore_errors=True)
    zipping.unpack(archive, draft)
    shutil.rmtree(folder, ignore_errors=True)
    draft.rename(folder)
