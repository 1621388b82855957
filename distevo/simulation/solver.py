"""One attempt: a folder of its own, the command, the outputs, and the files to send home."""

import os
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from distevo.pools.task import GRACE, trial_number
from distevo.problem.evaluation import EvaluationFailed, Files, OutcomeWithFiles
from distevo.problem.goal import NO_SCORE, Goal
from distevo.simulation import placeholders
from distevo.simulation.goal import OutputGoal
from distevo.simulation.outputs import STDERR, STDOUT, Output, tail
from distevo.simulation.template import Template
from distevo.support import zipping
from distevo.support.durations import clock_text
from distevo.support.processes import reaper
from distevo.support.processes.family import end, members
from distevo.support.processes.marking import Marker
from distevo.support.text import LOG_SHOWN, last_lines

KEEP = ("none", "best", "failed", "all")  # each also keeps what those before it keep
LARGEST_RETURN = 256 * 2**20
LOG_KEPT = 2**20


@dataclass(eq=False)
class Solver:
    template: Template
    command: list[str]
    outputs: dict[str, Output]
    goal: OutputGoal
    timeout: float | None = None
    keep: str = "best"
    grace: float = GRACE
    _best: tuple[float, float] = NO_SCORE.rank  # on this worker: nothing worse can be the run's best

    def __call__(self, x: Mapping[str, Any]) -> OutcomeWithFiles:
        with _attempt_folder() as folder:
            try:
                values = self.attempt(x, folder)
            except EvaluationFailed as failure:
                failure.files = Files(_archive(folder, logs_only=self.keep in ("none", "best")))
                raise
            value, constraints = self.goal.judge(values)
            rank = Goal(self.goal.maximize).score(value, constraints).rank
            files = None
            if self.keep == "all":
                files = Files(always=_archive(folder))
            elif self.keep != "none" and rank < self._best:
                self._best, files = rank, Files(if_best=_archive(folder))
            return OutcomeWithFiles(value, constraints, values, files)

    def attempt(self, x: Mapping[str, Any], folder: Path) -> dict[str, float]:
        try:
            self.template.write(folder, x)
            self._execute(self.filled_command(x), folder)
            return {name: self._read(name, folder) for name in self.outputs}
        except subprocess.TimeoutExpired as late:
            cause = f"timeout: the command was killed after {clock_text(late.timeout)}"
            raise EvaluationFailed(cause + _log_ends(folder), timed_out=True) from None
        except ValueError as error:
            raise EvaluationFailed(str(error) + _log_ends(folder)) from None

    def filled_command(self, x: Mapping[str, Any]) -> list[str]:
        return [placeholders.fill(word, x) for word in self.command]

    def _execute(self, command: list[str], folder: Path) -> None:
        marker = Marker()
        variables = os.environ | marker.variables | {"PWD": str(folder), "DISTEVO_TRIAL": str(trial_number() or 0)}
        with _log(folder / STDOUT) as stdout, _log(folder / STDERR) as stderr, ExitStack() as clearing:
            for family in (marker.family, marker.heirs):
                clearing.callback(reaper.watch(family, self.grace))
            try:
                with marker:
                    process = subprocess.Popen(
                        command, cwd=folder, env=variables, stdin=subprocess.DEVNULL, stdout=stdout, stderr=stderr,
                        start_new_session=True,
                    )  # fmt: skip
            except OSError as error:
                raise ValueError(f"cannot start {command[0]!r}: {_why_not(command[0], folder, error)}") from None
            try:
                code = process.wait(self.timeout)
            finally:
                # Also after a success, so that nothing writes while the outputs are read.
                end(lambda: members([marker.family, marker.heirs]), self.grace)
                process.kill()
                process.wait()
        if code:
            raise ValueError(f"the command {_how_it_ended(code)}{_line_ends_hint(command, folder)}")

    def _read(self, name: str, folder: Path) -> float:
        try:
            return self.outputs[name].read(folder)
        except ValueError as error:
            raise ValueError(f"output {name}: {error}") from None


@contextmanager
def _attempt_folder() -> Iterator[Path]:
    folder = tempfile.mkdtemp(prefix="attempt-", dir=os.environ.get(reaper.SCRATCH))
    try:
        yield Path(folder)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def _log(path: Path) -> Iterator[BinaryIO]:
    """Hidden while the command runs, so that its `rm *.log` or `grep drag *.log` does not meet it."""
    hidden = path.with_name(f".{path.stem}")
    try:
        with hidden.open("wb") as file:
            yield file
    finally:
        with suppress(FileNotFoundError):
            hidden.replace(path)


def _why_not(program: str, folder: Path, error: OSError) -> str:
    if not os.path.isfile(folder / program):
        return str(error.strerror)
    if "/" not in program:
        return f'write "./{program}" for a program in the template'
    cure = ". A script needs its run bit (chmod +x), and a first line such as #!/bin/sh"
    return f"{error.strerror}{_line_ends_hint([program], folder) or cure}"


def _line_ends_hint(command: list[str], folder: Path) -> str:
    """A shell's own complaint about a carriage return is unreadable."""
    for word in command:
        with suppress(OSError):
            if (word == command[0] or word.endswith(".sh")) and tail(folder / word, 2) == b"\r\n":
                return f". {word} has Windows line ends, which a shell cannot read: save it with LF"
    return ""


def _how_it_ended(code: int) -> str:
    with suppress(ValueError):
        return f"was killed by {signal.Signals(-code).name}"
    return f"exited with status {code}"


def _log_ends(folder: Path) -> str:
    logs = {"standard output": STDOUT, "standard error": STDERR}
    return "".join(last_lines(title, tail(folder / name, LOG_SHOWN)) for title, name in logs.items())


def _archive(folder: Path, logs_only: bool = False) -> bytes:
    """The ends of the logs, and then the other files from the smallest up, while there is room."""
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
