"""Commands reach a run's master as small files of JSON in its folder, so no port is opened.

A sender leaves NAME.sent. The master takes that by renaming it, obeys it, and leaves NAME.answer. A sender that tires
of waiting deletes its file. Only one of the two can succeed, so a command is either obeyed or withdrawn.
"""

import json
import os
import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

from distevo.journal import lock

Command: TypeAlias = dict[str, Any]  # its `name`, and its arguments

PREFIX = ".command-"
PATIENCE, PAUSE = 20.0, 0.05  # seconds that a sender waits for its command to be taken, and between its looks
STALE = 120.0  # seconds, after which a file's sender must have died
LARGEST = 2**20  # bytes


class NoMaster(ValueError):
    """No master is running in the folder, so nothing has been changed."""


def send(folder: Path, command: Command) -> str:
    """Have the folder's master obey a command, and return its answer. Its refusal is raised as a `ValueError`."""
    absent = NoMaster(f"no master is running in {folder}")
    if not lock.is_held(folder):
        raise absent
    sent = folder / f"{PREFIX}{time.time_ns()}-{secrets.token_hex(4)}.sent"
    answer, give_up = sent.with_suffix(".answer"), time.monotonic() + PATIENCE
    _write(sent, command)
    try:
        while True:
            is_running = lock.is_held(folder)
            if answer.name in os.listdir(folder):  # NFS would remember that a lookup of the name had failed
                break
            if (not is_running or time.monotonic() > give_up) and _withdraw(sent):
                cause = "It may still be starting, or be an Optimizer, which takes no commands"
                raise ValueError(f"the master in {folder} does not answer. {cause}") if is_running else absent
            if not is_running:
                raise ValueError("the master died as it took the command: `distevo status` shows whether it obeyed")
            time.sleep(PAUSE)
        reply = _read(answer)
    finally:
        _withdraw(sent)
        _withdraw(answer)
    if "refusal" in reply:
        raise ValueError(str(reply["refusal"]))
    return str(reply.get("answer"))


def answer_all(folder: Path, obey: Callable[[Command], str]) -> None:
    """Obey the commands that wait in a folder, in order. `obey` refuses one by raising `ValueError`."""
    try:
        waiting = sorted(name for name in os.listdir(folder) if name.startswith(PREFIX))
    except OSError:  # the journal's next write will say what is wrong
        return
    for path in (folder / name for name in waiting):
        if _is_stale(path):
            _withdraw(path)
        elif path.suffix == ".sent" and (taken := _take(path)):
            try:
                reply = {"answer": obey(_read(taken))}
            except ValueError as error:
                reply = {"refusal": str(error)}
            with suppress(OSError):
                _write(path.with_suffix(".answer"), reply)
            _withdraw(taken)


def _is_stale(path: Path) -> bool:
    """Go by the file system's own clock, which the master's lease shows. Those of two nodes may differ."""
    with suppress(OSError):
        return (path.parent / lock.LEASE_FILE).stat().st_mtime - path.lstat().st_mtime > STALE
    return False


def _take(sent: Path) -> Path | None:
    with suppress(OSError):
        return sent.rename(sent.with_suffix(".taken"))
    return None


def _withdraw(path: Path) -> bool:
    with suppress(OSError):
        path.unlink()
        return True
    return False


def _write(path: Path, content: dict[str, Any]) -> None:
    """Write a file whole or not at all. Another user may have to read it."""
    draft = path.with_suffix(".draft")
    with draft.open("x", encoding="utf-8") as file:
        json.dump(content, file)
    draft.chmod(0o644)
    draft.replace(path)


def _read(path: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError, RecursionError):
        is_plain = path.is_file() and not path.is_symlink() and path.stat().st_size <= LARGEST
        if is_plain and isinstance(content := json.loads(path.read_bytes()), dict):
            return content
    raise ValueError(f"{path.name} is no JSON object of at most {LARGEST:,} bytes")
