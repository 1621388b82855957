"""The files of an evaluation on its worker: its own folder, its neighbour's, and what is sent home of them."""

import bisect
import math
import os
import shutil
import tempfile
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from distevo import tuning
from distevo.problem import pareto
from distevo.problem.conditions import WHOLE, Part
from distevo.problem.fit import Fit
from distevo.problem.goal import NO_SCORE, Goal, Score
from distevo.problem.judging import judged
from distevo.problem.record import attempt_folder
from distevo.problem.response import Files, Response
from distevo.support import zipping
from distevo.support.decoding import tail
from distevo.support.processes import reaper

KEEP = ("none", "best", "failed", "all")  # each also keeps what those before it keep
STDOUT, STDERR = "distevo-stdout.log", "distevo-stderr.log"
LEFT_OUT = "distevo-left-out.txt"  # lists the files that were not sent home
LARGEST_RETURN = 256 * 2**20
LOG_KEPT = 2**20
LIKE_SIZES = 1.1  # as a ratio

_current: ContextVar["Workspace | None"] = ContextVar("workspace", default=None)


def trial_number() -> int | None:
    """Return the number of the trial that the objective is evaluating, for naming files.

    It is None outside an objective, and on any other thread.
    """
    workspace = _current.get()
    return workspace.job.trial if workspace else None


def trial_seed() -> int | None:
    """Return a seed for the objective's random numbers, from 1 to 900,000,000. It is None outside an objective.

    Under `noisy=True`, a few designs in a row share one, and each replication of a design gets another. Otherwise all
    the trials of a run have the same.

    Examples:
        >>> rng = np.random.default_rng(distevo.trial_seed())
    """
    workspace = _current.get()
    return workspace.job.seed if workspace else None


def trial_dir() -> Path:
    """Return a folder for the files of the evaluation that is under way. It begins empty, on the worker's own node.

    `keep` says whose folders are sent home to `run_dir`, where best/ is the winner's. The rest are deleted.

    Examples:
        >>> joblib.dump(model, distevo.trial_dir() / "model.joblib")
    """
    return current().folder


def nearest_dir() -> Path | None:
    """Return a copy of the `trial_dir` of the nearest finished design, or None if there is none yet.

    That is a design of the same case and fidelity, whose evaluation called this function too.
    """
    workspace = _current.get()
    return workspace.nearest if workspace else None


def current() -> "Workspace":
    """Return the workspace of the evaluation that is under way."""
    if not (workspace := _current.get()):
        raise RuntimeError("trial_dir() works only inside an objective that distevo is running, and on its own thread")
    return workspace


def scratch_folder() -> str | None:
    """Return, inside an objective, the folder that the master knows as its worker's. It may have to be made."""
    workspace = _current.get()
    return (workspace and workspace.scratch) or os.environ.get(reaper.SCRATCH)


class Job(NamedTuple):
    """A job is one evaluation, on its way to a worker."""

    number: int  # that no other job of its pool has
    vector: bytes
    trial: int
    part: Part = WHOLE
    warm_start: bytes | None = None  # a zip archive, from the nearest finished design
    restart: int = 0  # the trial at which the search last began again. Results before that may have been rejected
    seed: int = 1


class Workspace:
    """A workspace makes an evaluation's folders when they are first asked for, so most objectives pay nothing."""

    def __init__(self, job: Job, scratch: str | None) -> None:
        self.job, self.scratch = job, scratch
        self.handed_on: Callable[[Path], Mapping[str, Path]] = _files_in  # of its folder, to later designs
        self._made: list[Path] = []

    def __enter__(self) -> Self:
        self._outer = _current.set(self)
        return self

    def __exit__(self, *_: object) -> None:
        _current.reset(self._outer)

    @cached_property
    def folder(self) -> Path:
        """The folder is where `distevo status` says, unless something is left there."""
        scratch = scratch_folder()
        return self._new_folder(scratch and attempt_folder(scratch, self.job.trial))

    @cached_property
    def nearest(self) -> Path | None:
        if self.job.warm_start is None:
            return None
        zipping.unpack(self.job.warm_start, folder := self._new_folder())
        return folder

    @property
    def has_folder(self) -> bool:
        return "folder" in vars(self)

    def warm_start(self) -> bytes | None:
        """Pack what later designs are to start from, if the objective has asked for such a start itself."""
        files = self.handed_on(self.folder) if "nearest" in vars(self) else {}
        if (size := sum(path.lstat().st_size for path in files.values())) > LARGEST_RETURN:
            raise ValueError(f"{size >> 20:,} MiB are beyond a warm start's limit of {LARGEST_RETURN >> 20} MiB")
        return zipping.pack({name: path for name, path in files.items() if path.is_file()}) if files else None

    def clear(self) -> None:
        while self._made:
            shutil.rmtree(self._made.pop(), ignore_errors=True)

    def _new_folder(self, wanted: str | None = None) -> Path:
        if scratch := scratch_folder():
            os.makedirs(scratch, mode=0o700, exist_ok=True)
        if wanted and not os.path.exists(wanted):
            os.mkdir(wanted, mode=0o700)
            self._made.append(Path(wanted))
        else:
            self._made.append(Path(tempfile.mkdtemp(prefix="attempt-", dir=scratch)))
        return self._made[-1]


class Packer:
    """A packer decides which of one worker's folders are worth sending home. The master decides which to keep."""

    def __init__(self, goal: Goal, keep: str, noisy: bool) -> None:
        self._goal, self._keep = goal, keep
        self._luck_decides = noisy and bool(goal.constraints or goal.is_a_trade_off)
        self._leaders: dict[int, Contenders] = {}
        self._restart = 0
        self._fitted_outputs = goal.needed_outputs if Fit(goal).terms else set()

    def with_files(self, response: Response, workspace: Workspace) -> Response:
        """Return a response with the archives of its evaluation, which has a folder."""
        goal, keep, job, folder = self._goal, self._keep, workspace.job, workspace.folder
        verdict = response if goal.conditions else judged(goal, job.vector, response)
        files = Files()
        if job.restart != self._restart:
            self._restart, self._leaders = job.restart, {}
        try:
            if verdict.error or keep == "all":
                files = Files(always=_archive(folder, logs_only=keep in ("none", "best")))
            elif keep != "none" and self._may_win(verdict, job.part):
                files = Files(if_best=_archive(folder))
            files = files._replace(warm_start=None if verdict.error else workspace.warm_start())
        except (ValueError, OSError) as error:  # the result is paid for all the same
            response = response._replace(caution=f"files could not be passed on: {error}")
        return response._replace(files=files if any(files) else None)

    def _may_win(self, verdict: Response, part: Part) -> bool:
        """Judge by the other results on this worker. Of a design in parts or of statistics, only the master can tell.

        Under a noisy limit the best values are those that met it by luck, so any that has met it may win. In a fit
        the master may fail a result for being short, so each competes only with those of about its size.
        """
        goal, outputs = self._goal, verdict.outputs or {}
        if goal.conditions or goal.statistics:
            return part.fidelity == goal.conditions.truth
        score, size = goal.score(verdict), 1 + sum(np.size(outputs.get(name, ())) for name in self._fitted_outputs)
        rivals = self._leaders.setdefault(round(math.log(size, LIKE_SIZES)), Contenders(len(goal.objectives)))
        return rivals.admit(score) or (self._luck_decides and score.violation == 0)


class Contenders:
    """The contenders are one worker's best results. What they beat cannot be the run's best, or on its front."""

    def __init__(self, objectives: int) -> None:
        self._objectives, self._least_violation = objectives, math.inf
        self._front = pareto.GrowingFront(objectives)  # of the results that have that violation
        self._best_values: list[float] = []  # likewise

    def admit(self, score: Score) -> bool:
        """Return whether a result joins them. With one objective a few do, since luck may have ordered them."""
        if score is NO_SCORE or score.violation > self._least_violation:
            return False
        if score.violation < self._least_violation:
            self._least_violation, self._best_values = score.violation, []
            self._front = pareto.GrowingFront(self._objectives)
        if score.further_values:
            return self._front.add(np.array(score.values))
        place = bisect.bisect_right(self._best_values, score.value)
        self._best_values.insert(place, score.value)
        del self._best_values[tuning.SHORTLIST_PER_WORKER :]
        return place < tuning.SHORTLIST_PER_WORKER


def _files_in(folder: Path) -> dict[str, Path]:
    paths = (path for path in folder.rglob("*") if path.is_symlink() or path.is_file())
    return {path.relative_to(folder).as_posix(): path for path in paths}


def _archive(folder: Path, logs_only: bool = False) -> bytes | None:
    """Zip the ends of a solver's logs, and then the other files from the smallest up, while there is room."""
    logs = (name for name in (STDOUT, STDERR) if (folder / name).is_file())
    contents: dict[str, Path | bytes] = {name: tail(folder / name, LOG_KEPT) for name in logs}
    files = {} if logs_only else _files_in(folder)
    room, left_out = LARGEST_RETURN, []
    for size, name, path in sorted((path.lstat().st_size, name, path) for name, path in files.items()):
        if name in contents:
            continue
        if path.is_symlink():
            left_out.append(f"{name}: a link to {os.readlink(path)}\n")
        elif size > room or not os.access(path, os.R_OK):
            left_out.append(f"{name}: {size:,} bytes\n")
        else:
            contents[name], room = path, room - size
    if left_out:
        contents[LEFT_OUT] = "".join(left_out).encode(errors="replace")
    return zipping.pack(contents) if contents else None
