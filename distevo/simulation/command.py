"""A study's commands and their environment are read, checked and run here. A failure says why it happened."""

import logging
import math
import os
import re
import signal
import subprocess
import time
from collections.abc import Container, Generator, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from distevo.pools.workspace import STDERR, STDOUT, trial_number
from distevo.simulation.placeholders import Placeholders, written
from distevo.simulation.study_file import read_table, read_words
from distevo.simulation.template import Template
from distevo.support.decoding import tail
from distevo.support.processes import reaper
from distevo.support.processes.family import Family, end, members
from distevo.support.processes.marking import Marker
from distevo.support.text import invisible_characters

log = logging.getLogger("distevo")

SHELLS = {"sh", "bash", "dash", "zsh", "ksh", "csh", "tcsh"}
OPERATORS = {"<", ">", ">>", "2>", "2>&1", "&>", "|", "&&"}
LOOK_INTERVAL = 0.2  # seconds
LONGEST_SCRIPT = 2**16  # bytes that are searched for sbatch
_CALLS_SBATCH = re.compile(r"^[^#\n]*?(?<![\w.-])sbatch(\s|$)", re.MULTILINE)
_SBATCH_CURE = (
    'Let distevo submit the jobs: make the command the solver itself, as in ["srun", "solver"] or ["bash", "job.sh"], '
    "and put the options of sbatch in a table [slurm], such as nodes = 2. See docs/guides/slurm.md"
)


class ExitError(ValueError):
    """A command has ended with an exit code that does not mean success."""

    def __init__(self, message: str, code: int) -> None:
        super().__init__(message)
        self.code = code


def read_commands(simulation: Mapping[str, Any]) -> list[list[str]]:
    """Read `command` or `commands` from [simulation], as a list of commands that are each a list of words."""
    if ("command" in simulation) == ("commands" in simulation):
        cause = "give command or commands, not both" if "command" in simulation else "the key 'command' is missing"
        raise ValueError(f'{cause}. Several are written commands = [["blockMesh"], ["simpleFoam"]]')
    if "command" in simulation:
        return [read_words("command", simulation["command"])]
    commands = simulation["commands"]
    if not (isinstance(commands, list | tuple) and commands and all(isinstance(c, list | tuple) for c in commands)):
        raise ValueError(f'commands must be a list of lists, such as [["blockMesh"], ["simpleFoam"]], not {commands!r}')
    return [read_words("each of commands", command) for command in commands]


def read_environment(entry: Any) -> dict[str, str]:
    """Read the table `env` as text by name. Names that start with DISTEVO_ are reserved."""
    variables = read_table(entry) if entry != {} else {}
    for name, value in variables.items():
        if not re.fullmatch(r"(?!DISTEVO_)[!-<>-~]+", str(name)):
            raise ValueError(f"a variable cannot be called {name!r}{invisible_characters(str(name))}")
        if not isinstance(value, str | int | float) or "\0" in str(value):
            raise ValueError(f"{name} must be text or a number, not {value!r}")
    return {name: written(value, None) for name, value in variables.items()}


def extended(name: str, value: str) -> str:
    """Expand a variable's own name in its value, as in PATH = "/opt/bin:$PATH". Any other $ stays as it is."""
    own = re.escape(name)
    return re.sub(rf"\$(?:{own}\b|\{{{own}\}})", lambda _: os.environ.get(name, ""), value)


def located(command: list[str], template: Template, study_folder: Path) -> list[str]:
    """Return the command with its program's path resolved: in the template first, then from the study's folder."""
    if not command:
        raise ValueError('command is empty: give the program and its arguments, as in ["sh", "solve.sh"]')
    name = os.path.normpath(os.path.expanduser(command[0]))
    in_template = any(entry.name == name for entry in template.entries)
    if "/" in command[0] and not in_template and (study_folder / name).exists():
        return [str(study_folder / name), *command[1:]]
    return command


def refuse_shell_text(command: list[str], placeholders: Placeholders, example: Mapping[str, Any]) -> None:
    """Refuse a shell's operators where there is no shell, and choices that a shell would interpret in a script."""
    for word in command:
        if word in OPERATORS:
            raise ValueError(f'command runs without a shell: for {word}, write ["sh", "-c", "solver {word} ..."]')
    for program, flag, script in zip(command, command[1:], command[2:], strict=False):
        if Path(program).name in SHELLS and re.fullmatch(r"-\w*c", flag):
            for formula, _ in placeholders.find_in(script, example, "command"):
                _refuse_special_choices(str(formula), placeholders.options_of(formula))


def point_away_from_sbatch(commands: list[list[str]], template: Template, has_slurm: bool) -> None:
    """Warn of a command that calls sbatch, or whose #SBATCH lines will not be read.

    sbatch is refused only beside [slurm], since it can be made to work where the temporary folder is shared.
    """
    words = [word for command in commands for word in command]
    names = set(map(os.path.normpath, words))
    scripts = [entry.content or b"" for entry in template.entries if entry.name in names]
    texts = [*words, *(script[:LONGEST_SCRIPT].decode(errors="replace") for script in scripts)]
    if has_slurm and any(Path(command[0]).name == "sbatch" for command in commands):
        raise ValueError(f"with [slurm] the command already runs in a job, so it cannot be sbatch. {_SBATCH_CURE}")
    if any(map(_CALLS_SBATCH.search, texts)):
        log.warning(
            "distevo: the command calls sbatch. Other nodes cannot see a trial's folder, time in the queue counts "
            "towards the timeout, and the jobs outlive the run. %s", _SBATCH_CURE,
        )  # fmt: skip
    elif has_slurm and any(re.search("^#SBATCH", text, re.MULTILINE) for text in texts):
        log.warning("distevo: the #SBATCH lines of the command's script are not read: put their options in [slurm].")


def _refuse_special_choices(name: str, options: Iterable[Any]) -> None:
    for option in options:
        if not re.fullmatch(r"[\w.+/=:,@-]+", str(option)):
            raise ValueError(
                f"a shell would interpret the choice {option!r} of {name}: pass {{{{{name}}}}} as an "
                'argument of its own after the script, and use "$1" inside it'
            )


def execute(
    commands: list[list[str]],
    env: Mapping[str, str],
    folder: Path,
    timeout: float | None,
    grace: float,
    exit_codes: Container[int] = (0,),
) -> Generator[None, None, None]:
    """Run the commands in turn, and raise `ValueError` at the first that fails. They share the logs and timeout.

    This yields now and then while one is running. Closing it ends that command.
    """
    marker, deadline = Marker(), time.monotonic() + (timeout or math.inf)
    own = {"PWD": str(folder), "DISTEVO_TRIAL": str(trial_number() or 0)}
    variables = {**os.environ, **env, **marker.variables, **own}
    with _log(folder / STDOUT) as stdout, _log(folder / STDERR) as stderr, ExitStack() as clearing:
        for family in (marker.family, marker.heirs):
            clearing.callback(reaper.watch(family, grace))
        processes: list[subprocess.Popen[bytes]] = []
        groups: list[Family] = []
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
                groups.append(marker.heirs.led_by(process.pid))
                clearing.callback(reaper.watch(groups[-1], grace))
                code = yield from _waiting(process, deadline)
                if code not in exit_codes:
                    which = f"command {number}, {Path(command[0]).name}," if commands[1:] else "the command"
                    raise ExitError(f"{which} {_how_it_ended(code)}{_line_ends_hint(command, folder)}", code)
        finally:
            # Also after a success, so that nothing writes while the outputs are read.
            end(lambda: members([marker.family, marker.heirs, *groups]), grace)
            for process in processes:
                process.kill()
                process.wait()


def _waiting(process: subprocess.Popen[bytes], deadline: float) -> Generator[None, None, int]:
    while deadline - time.monotonic() > LOOK_INTERVAL:
        with suppress(subprocess.TimeoutExpired):
            return process.wait(LOOK_INTERVAL)
        yield
    return process.wait(max(0.0, deadline - time.monotonic()))


def hidden_log(path: Path) -> Path:
    """Return where a log is while the command runs, so that its `rm *.log` or `grep drag *.log` misses it."""
    return path.with_name(f".{path.stem}")


@contextmanager
def _log(path: Path) -> Iterator[BinaryIO]:
    hidden = hidden_log(path)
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
