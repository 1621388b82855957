"""What evaluations send home to the run's folder, beside the journal: their logs, and their own folders.

A folder gets its name, and loses it, by one rename. So whenever the master is killed, it is whole and is that of the
trial that it names. best/ names its trial in a hidden file.

With cases or fidelities, a trial's folder holds one for each part. They gather in unfinished/ while it may yet win.
"""

import logging
import shutil
from collections.abc import Callable, Collection, Container, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from distevo import tuning
from distevo.conclusion import concluded, estimated_front, estimates
from distevo.journal import layout
from distevo.journal.errors import explained
from distevo.journal.layout import LABEL, folders_of, label_of, numbered
from distevo.problem.conditions import WHOLE, Part
from distevo.problem.judging import Arrival
from distevo.problem.record import Record
from distevo.problem.response import ENDED, Files, State
from distevo.problem.trial import Trial, is_sample
from distevo.standings import Standings
from distevo.support import zipping

log = logging.getLogger("distevo")

MOST_LOG_BYTES = 256 * 2**20
FOLDERS = (layout.BEST, layout.FRONT, layout.TRIALS)
CLAIM = ".distevo-folders"  # a Python objective has sent a folder home. Until then, those names are the user's
BLOCK = 4096  # the least that a file takes


class KeptFiles:
    """The kept files follow from a run's standings: best/, front/, shortlist/ and trials/, and logs/."""

    def __init__(self, run_dir: Path, is_of_a_study: bool) -> None:
        self.keeps_folders = is_of_a_study or (run_dir / CLAIM).exists()
        self._run_dir, self._logs = run_dir, run_dir / layout.LOGS
        self._best, self._front, self._trials = (run_dir / name for name in FOLDERS)
        self._shortlist, self._unfinished = run_dir / layout.SHORTLIST, run_dir / layout.UNFINISHED
        self._former_best, self._draft = run_dir / layout.FORMER_BEST, run_dir / ".draft"
        self._used: int | None = None
        self._has_warned = False

    def receive(
        self, record: Record, standings: Standings, results: Sequence[Arrival], hopefuls: Callable[[], Container[int]]
    ) -> list[int] | None:
        """Keep what stored trials have sent home, and return the new shortlist if the run has one.

        Until the run ends, best/ goes by measured values.
        """
        for trial, response, part in results:
            if not self.keeps_folders and response.files and (response.files.always or response.files.if_best):
                self._claim()
            if response.printed:
                self._keep_log(trial.number, part, response.printed)
            if response.files and part != WHOLE:
                self._keep_part(trial.number, part, response.files)
        if not self.keeps_folders:
            return None
        sent = {trial.number: response.files for trial, response, part in results if response.files and part == WHOLE}
        archives = {number: archive for number, files in sent.items() if (archive := files.if_best or files.always)}
        filed, best, shortlist = [number for number, files in sent.items() if files.always], standings.best, None
        if record.problem.noisy or record.goal.statistics or record.findings.roughness or record.shortlist:
            listed = {*record.shortlist, *(each.trial.number for each in results if each.response.files)}
            listed |= {label} if record.goal.statistics and (label := label_of(self._best)) is not None else set()
            listed = {number for number in listed if _may_win(record.trials[number])}
            listed |= {best.number} if best and self.has_folder(best.number) else set()
            spare = [n for n in listed if not ((best and n == best.number) or n in filed or self._is_filed(n))]
            shortlist = sorted(listed - _least_promising(spare, record, best))
        self._arrange(best, standings.members, shortlist or (), archives, filed)
        with explained(self._run_dir):
            wanted = hopefuls()
            for folder in list(self._unfinished.glob("[0-9]*")):
                state = record.trials[int(folder.name)].state
                if state in ENDED and not (state is State.PRUNED and int(folder.name) in wanted):
                    self._remove(folder)
        with suppress(OSError):
            self._unfinished.rmdir()
        return shortlist

    def show_result(self, record: Record) -> None:
        """Make best/ and front/ those of the result. A trial may have won without a folder, so no other is lost."""
        if self.keeps_folders:
            _, winner, front = concluded(record)
            members = front.members if front else []
            self._arrange(winner and winner.trial, members, record.shortlist, {}, files_the_rest=True)

    def has_folder(self, number: int, part: Part = WHOLE) -> bool:
        return any(folders_of(self._run_dir, number, part))

    def discard(self, number: int, part: Part) -> None:
        """Remove the folders of an earlier attempt."""
        with explained(self._run_dir):
            for folder in list(folders_of(self._run_dir, number, part)):
                self._remove(folder)

    def label_best(self, stored: Record) -> None:
        """Label a best/ from a release before 0.3.0. It is the stored best's, unless its successor was half written."""
        if not (self.keeps_folders and self._best.is_dir()) or label_of(self._best) is not None:
            return
        best, interrupted = Standings(stored).best, self._run_dir / "best.new"
        if self._shortlist.is_dir() or stored.shortlist or (stored.goal.is_a_trade_off and best and best.feasible):
            self._remove(self._best)  # it was only a copy
        elif best and best.source is None and not interrupted.exists():
            (self._best / LABEL).write_text(f"{best.number}\n")
        shutil.rmtree(interrupted, ignore_errors=True)

    def _claim(self) -> None:
        """Begin to keep folders. Any that the user has made under the same names are moved aside."""
        ours = self._best, self._front, self._trials, self._shortlist, self._unfinished
        with explained(self._run_dir):
            for folder in filter(Path.exists, ours):
                place = folder.rename(f"{folder}-{folder.stat().st_ino}")
                log.warning("distevo: %s is needed for the folders of trials. What was there is in %s.", folder, place)
            (self._run_dir / CLAIM).touch()
        self.keeps_folders = True

    def _keep_log(self, number: int, part: Part, printed: bytes) -> None:
        """A trial that is sent again adds to its file. Trouble here must not end the run."""
        try:
            if self._used is None:
                self._logs.mkdir(exist_ok=True)
                self._used = sum(max(BLOCK, path.stat().st_size) for path in self._logs.glob("[0-9]*.log"))
            if self._used >= MOST_LOG_BYTES:
                raise OSError(f"they have reached the limit of {MOST_LOG_BYTES >> 20} MiB")
            with layout.log_of(self._run_dir, number, part).open("ab") as file:
                self._used += max(BLOCK, file.write(printed))
        except OSError as error:
            if not self._has_warned:
                log.warning("distevo: from trial %d on, logs are not kept in %s: %s", number, self._logs, error)
            self._has_warned = True

    def _keep_part(self, number: int, part: Part, files: Files) -> None:
        if archive := files.always or files.if_best:
            place = numbered(self._trials if files.always else self._unfinished, number) / str(part)
            with explained(self._run_dir):
                if not place.exists():
                    self._fill(place, number, archive)

    def _arrange(
        self,
        best: Trial | None,
        members: Collection[Trial],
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
            if self._best.is_dir() and label_of(self._best) != (best and best.number):
                self._best.rename(self._former_best)
            places = {numbered(self._trials, number): number for number in filed}
            places |= {numbered(self._front, member.number): member.number for member in members}
            places |= {numbered(self._shortlist, n): n for n in shortlist if not (n in filed or self._is_filed(n))}
            for place, number in (places | ({} if best is None else {self._best: best.number})).items():
                if not place.exists():
                    self._fill(place, number, archives.get(number))
            for folder in {self._former_best, *self._front.glob("[0-9]*"), *self._shortlist.glob("[0-9]*")} - {*places}:
                is_a_copy = label_of(folder) in places.values() if folder == self._former_best else False
                self._retire(folder, is_kept=files_the_rest and not is_a_copy)
            if not shortlist:
                with suppress(OSError):
                    self._shortlist.rmdir()

    def _is_filed(self, number: int) -> bool:
        """Return whether a trial's folder is in trials/, where it stays."""
        return numbered(self._trials, number).is_dir()

    def _fill(self, place: Path, number: int, archive: bytes | Path | None) -> None:
        shutil.rmtree(self._draft, ignore_errors=True)
        try:
            if archive:
                zipping.unpack(archive, self._draft)
            for folder in () if archive else folders_of(self._run_dir, number):  # its parts may be in several
                self._draft.mkdir(exist_ok=True)
                shutil.copytree(folder, self._draft, symlinks=True, dirs_exist_ok=True, ignore=self._drafted(folder))
            if not self._draft.exists():
                return
            if place == self._best:
                (self._draft / LABEL).write_text(f"{number}\n")
            place.parent.mkdir(parents=True, exist_ok=True)
            self._draft.rename(place)
        finally:
            shutil.rmtree(self._draft, ignore_errors=True)  # a full disk needs the room

    def _drafted(self, folder: Path) -> Callable[[str, list[str]], list[str]]:
        """Return a filter for `copytree` that passes over what the draft has already."""
        present = [entry.name for entry in self._draft.iterdir()]
        return lambda parent, _: present if Path(parent) == folder else []

    def _retire(self, folder: Path, is_kept: bool) -> None:
        """Remove a folder, or move it to trials/ if it `is_kept`. One whose trial is unknown always is."""
        if not folder.is_dir():
            return
        number = int(folder.name) if folder.name.isdecimal() else label_of(folder)
        if number is None and folder == self._former_best:
            place = self._trials / f"unknown-{folder.stat().st_ino}"
            log.warning("distevo: it cannot be told whose folder %s was. It is now %s.", self._best, place)
        elif is_kept and number is not None and not self._is_filed(number):
            place = numbered(self._trials, number)
        else:
            self._remove(folder)
            return
        self._trials.mkdir(exist_ok=True)
        folder.rename(place)

    def _remove(self, folder: Path) -> None:
        shutil.rmtree(self._draft, ignore_errors=True)
        shutil.rmtree(folder.rename(self._draft), ignore_errors=True)


def _may_win(trial: Trial) -> bool:
    return trial.state is State.DONE and not is_sample(trial)


def _least_promising(spare: list[int], record: Record, best: Trial | None) -> set[int]:
    """Return the trials to drop from a full shortlist. Several go at once, since ranking them may take a model."""
    room = tuning.FRONT_SHORTLIST if record.goal.is_a_trade_off else 1
    if len(spare) < room * tuning.SHORTLIST:
        return set()
    if record.goal.statistics or record.goal.is_a_trade_off:  # the latest are the best, but for an estimated front
        members = {each.trial.number for each in ([] if record.goal.statistics else estimated_front(record))}
        return set(sorted(spare, key=lambda n: (n in members, n))[: -room * tuning.SHORTLIST_AFTER_PRUNING])
    has_noisy_limits = record.problem.noisy and best and best.feasible and best.constraints
    places = {each.trial: place for place, each in enumerate(estimates(record) if has_noisy_limits else ())}
    trials = [record.trials[number] for number in spare]
    trials.sort(key=lambda t: (places.get(t, len(places)), bool(t.outside), record.goal.rank(t), t.number))
    return {trial.number for trial in trials[tuning.SHORTLIST_AFTER_PRUNING :]}
