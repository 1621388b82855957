"""One attempt makes a folder of its own, runs the commands, reads the outputs, and packs the files to send home."""

import math
import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from distevo.pools.task import GRACE, evaluated_part, scratch_folder, trial_number
from distevo.problem.fit import Fit
from distevo.problem.goal import Goal, Score
from distevo.problem.judging import judged
from distevo.problem.outputs import Outputs, Value, scalars
from distevo.problem.record import attempt_folder
from distevo.problem.response import EvaluationFailed, Files, OutcomeWithFiles, returned
from distevo.simulation import wildcards
from distevo.simulation.command import execute, extended
from distevo.simulation.outputs import Output, Phrase, Tables
from distevo.simulation.placeholders import Placeholders
from distevo.simulation.template import Template
from distevo.simulation.wildcards import STDERR, STDOUT
from distevo.standings import Contenders
from distevo.support import zipping
from distevo.support.checks import within
from distevo.support.decoding import tail
from distevo.support.durations import clock_text
from distevo.support.text import LOG_SHOWN, last_lines

KEEP = ("none", "best", "failed", "all")  # each also keeps what those before it keep
LARGEST_RETURN = 256 * 2**20
LOG_KEPT = 2**20
LIKE_SIZES = 1.1  # as a ratio


class Reading(NamedTuple):
    """A reading is the value of one output, with the file that it came from."""

    name: str
    value: Value
    path: Path
    files: int  # that matched


@dataclass(eq=False)
class Solver:
    """A solver is a study's objective. It fills in the template, runs the commands there, and reads the outputs."""

    template: Template
    placeholders: Placeholders
    commands: list[list[str]]
    env: dict[str, str]
    outputs: dict[str, Output]
    goal: Goal
    timeout: float | None = None
    keep: str = "best"
    grace: float = GRACE
    phrases: Sequence[Phrase] = ()
    exit_codes: Sequence[int] = (0,)
    has_noisy_limits: bool = False

    def __post_init__(self) -> None:
        self._leaders: dict[int, Contenders] = {}
        self._fitted_outputs = self.goal.needed_outputs if Fit(self.goal).terms else set()

    def __call__(self, x: Mapping[str, Any]) -> OutcomeWithFiles:
        with _attempt_folder() as folder:
            try:
                outputs = {reading.name: reading.value for reading in self.attempt(x, folder)}
            except EvaluationFailed as failure:
                failure.files = self._files_of_failure(folder)
                raise
            if self.goal.conditions:  # only the master can tell whether the whole design may win
                return OutcomeWithFiles(outputs, info=scalars(outputs), files=self._files_of_part(folder))
            # The master judges the outputs. Here that only tells which files are worth sending.
            verdict = judged(self.goal, self.placeholders.names.space.parse(x).tobytes(), returned(outputs))
            score = self.goal.score(verdict)
            files = None
            if verdict.error:
                files = self._files_of_failure(folder)
            elif self.keep == "all":
                files = Files(always=_archive(folder))
            elif self.keep != "none" and self._may_win(score, outputs):
                files = Files(if_best=_archive(folder))
            return OutcomeWithFiles(outputs, info=scalars(outputs), files=files)

    def attempt(self, x: Mapping[str, Any], folder: Path) -> Iterator[Reading]:
        try:
            fill = self.placeholders.filler(x)
            self.template.write(folder, fill)
            stale = {file: wildcards.stamps(folder, file) for file in files_read(self.outputs, self.phrases)}
            env = {name: fill(extended(name, value)) for name, value in self.env.items()}
            commands = [list(map(fill, command)) for command in self.commands]
            execute(commands, env, folder, self.timeout, self.grace, self.exit_codes)
            for phrase in self.phrases:
                phrase.check(folder, stale.get(phrase.file or "", {}))
            tables: Tables = {}
            for name, output in self.outputs.items():
                with within(f"output {name}"):
                    if not (paths := wildcards.written(folder, output.file, stale[output.file])):
                        raise wildcards.not_written(output.file)
                    path = wildcards.last(paths, folder, output.file)
                    value = output.read(path, folder, tables)
                yield Reading(name, value, path, len(paths))
        except subprocess.TimeoutExpired:
            cause = f"timeout: the command was killed after {clock_text(self.timeout or 0)}"
            raise EvaluationFailed(cause + _log_ends(folder), timed_out=True) from None
        except ValueError as error:
            raise EvaluationFailed(str(error) + _log_ends(folder)) from None

    def _may_win(self, score: Score, outputs: Outputs) -> bool:
        """Return whether a result's folder is worth sending, judging by the other results on this worker.

        Under a noisy limit the best values are those that met it by luck, so any that has met it may win. In a fit
        the master may fail a result for being short, so each competes only with those of about its size.
        """
        size = 1 + sum(np.size(outputs[name]) for name in self._fitted_outputs)
        rivals = self._leaders.setdefault(round(math.log(size, LIKE_SIZES)), Contenders(len(self.goal.objectives)))
        return rivals.admit(score) or (self.has_noisy_limits and score.violation == 0)

    def _files_of_part(self, folder: Path) -> Files | None:
        if self.keep == "all":
            return Files(always=_archive(folder))
        may_win = self.keep != "none" and evaluated_part().fidelity == self.goal.conditions.truth
        return Files(if_best=_archive(folder)) if may_win else None

    def _files_of_failure(self, folder: Path) -> Files:
        return Files(_archive(folder, logs_only=self.keep in ("none", "best")))


def files_read(outputs: Mapping[str, Output], phrases: Sequence[Phrase]) -> set[str]:
    """Return the names of the files that an attempt must write afresh."""
    return {output.file for output in outputs.values()} | {phrase.file for phrase in phrases if phrase.file}


@contextmanager
def _attempt_folder() -> Iterator[Path]:
    """Make a temporary folder for an attempt. It is where `distevo status` says, unless something is left there."""
    scratch, number = scratch_folder(), trial_number()
    if scratch:
        os.makedirs(scratch, mode=0o700, exist_ok=True)
    if scratch and number is not None and not os.path.exists(folder := attempt_folder(scratch, number)):
        os.mkdir(folder, mode=0o700)
    else:
        folder = tempfile.mkdtemp(prefix="attempt-", dir=scratch)
    try:
        yield Path(folder)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _log_ends(folder: Path) -> str:
    logs = {"standard output": STDOUT, "standard error": STDERR}
    return "".join(last_lines(title, tail(folder / name, LOG_SHOWN)) for title, name in logs.items())


def _archive(folder: Path, logs_only: bool = False) -> bytes:
    """Zip the ends of the logs, and then the other files from the smallest up, while there is room."""
    contents: dict[str, Path | bytes] = {name: tail(folder / name, LOG_KEPT) for name in (STDOUT, STDERR)}
    paths = [] if logs_only else [path for path in folder.rglob("*") if path.is_symlink() or path.is_file()]
    room, left_out = LARGEST_RETURN, []
    for size, path in sorted((path.lstat().st_size, path) for path in paths):
        name = path.relative_to(folder).as_posix()
        if name in contents:
            continue
        if path.is_symlink():
            left_out.append(f"{name}: a link to {os.readlink(path)}\n")
        elif size > room or not os.access(path, os.R_OK):
            left_out.append(f"{name}: {size:,} bytes\n")
        else:
            contents[name], room = path, room - size
    if left_out:
        contents["distevo-left-out.txt"] = "".join(left_out).encode(errors="replace")
    return zipping.pack(contents)
