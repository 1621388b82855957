"""Running an attempt's commands, and saying why one failed."""

import os
import signal
import subprocess
import time
from collections.abc import Container, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from distevo.pools.task import trial_number
from distevo.simulation.wildcards import STDERR, STDOUT
from distevo.support.decoding import tail
from distevo.support.processes import reaper
from distevo.support.processes.family import end, members
from distevo.support.processes.marking import Marker
from distevo.support.text import invisible_characters


def execute(
    commands: list[list[str]],
    env: Mapping[str, str],
    folder: Path,
    timeout: float | None,
    grace: float,
    exit_codes: Container[int] = (0,),
) -> None:
    """Run the commands in turn, and raise `ValueError` at the first that fails. They share the logs and timeout."""
    marker, started = Marker(), time.monotonic()
    own = {"PWD": str(folder), "DISTEVO_TRIAL": str(trial_number() or 0)}
    variables = {**os.environ, **env, **marker.variables, **own}
    with _log(folder / STDOUT) as stdout, _log(folder / STDERR) as stderr, ExitStack() as clearing:
        for family in (marker.family, marker.heirs):
            clearing.callback(reaper.watch(family, grace))
        processes: list[subprocess.Popen[bytes]] = []
        try:
            for number, command in enumerate(commands, start=1):
                try:
                    with marker:
                        process = subprocess.Popen(
                            command, cwd=folder, env=variables, stdin=subprocess.DEVNULL, stdout=stdout, stderr=stderr,
                            start_new_session=True,
                        )  # fmt: skip
                        processes.append(process)
                except OSError as error:
                    raise ValueError(f"cannot start {command[0]!r}: {_why_not(command[0], folder, error)}") from None
                code = process.wait(timeout and max(0.0, started + timeout - time.monotonic()))
                if code not in exit_codes:
                    which = f"command {number}, {Path(command[0]).name}," if commands[1:] else "the command"
                    raise ValueError(f"{which} {_how_it_ended(code)}{_line_ends_hint(command, folder)}")
        finally:
            # Also after a success, so that nothing writes while the outputs are read.
            end(lambda: members([marker.family, marker.heirs]), grace)
            for process in processes:
                process.kill()
                process.wait()


@contextmanager
def _log(path: Path) -> Iterator[BinaryIO]:
    """Open a log that is hidden while the command runs, so that its `rm *.log` or `grep drag *.log` misses it."""
    hidden = path.with_name(f".{path.stem}")
    try:
        with hidden.open("wb") as file:
            yield file
    finally:
        with suppress(FileNotFoundError):
            hidden.replace(path)


def _why_not(program: str, folder: Path, error: OSError) -> str:
    if not os.path.isfile(folder / program):
        return f"{error.strerror}{invisible_characters(program)}"
    if "/" not in program:
        return f'write "./{program}" for a program in the template'
    cure = ". A script needs its run bit (chmod +x), and a first line such as #!/bin/sh"
    return f"{error.strerror}{_line_ends_hint([program], folder) or cure}"


def _line_ends_hint(command: list[str], folder: Path) -> str:
    """Return a hint if a script has Windows line ends, since a shell's own complaint about them is unreadable."""
    for word in command:
        with suppress(OSError):
            if (word == command[0] or word.endswith(".sh")) and tail(folder / word, 2) == b"\r\n":
                return f". {word} has Windows line ends, which a shell cannot read: save it with LF"
    return ""


def _how_it_ended(code: int) -> str:
    with suppress(ValueError):
        return f"was killed by {signal.Signals(-code).name}"
    return f"exited with status {code}"
