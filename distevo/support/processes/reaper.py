"""The reaper is a small process that clears up after this one, however this one ends. It runs `reaper_main.py`."""

import atexit
import json
import os
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

from distevo.support.processes.family import TOKENS, Family

SCRATCH = "DISTEVO_SCRATCH"  # on a worker, this variable names a folder that its reaper will delete


def watch(family: Family | None, grace: float = 0.0, folder: str | None = None) -> Callable[[], None]:
    """Have the family ended and the folder deleted when this process ends. Return a function that calls this off.

    With no family, the folder is a private Ray's, whose processes are ended.
    """
    reaper, duty = _reaper(os.getpid()), object()
    reaper.assign(duty, [family, grace, folder])
    return partial(reaper.assign, duty, None)


class _Reaper:
    """A `_Reaper` starts the reaper's process, and sends it the whole list of duties whenever that changes."""

    def __init__(self) -> None:
        self._duties: dict[object, Any] = {}
        self._lock = threading.RLock()
        process = subprocess.Popen(
            [sys.executable, Path(__file__).with_name("reaper_main.py")], bufsize=0, start_new_session=True,
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL,
            env={name: value for name, value in os.environ.items() if name != TOKENS},
        )  # fmt: skip
        process.wait()  # for its fork
        assert process.stdin and process.stdout
        self._orders, self._answer = process.stdin, process.stdout
        atexit.register(self._finish)
        os.register_at_fork(after_in_child=self._orders.close)  # or a child would keep the pipe open in our place

    def assign(self, duty: object, details: Any) -> None:
        with self._lock, suppress(OSError, ValueError):
            self._duties[duty] = details
            self._duties = {key: value for key, value in self._duties.items() if value}
            self._orders.write(json.dumps(list(self._duties.values())).encode() + b"\n")

    def _finish(self) -> None:
        """At an orderly exit, wait for the reaper, so that not even that outlives us."""
        with suppress(OSError, ValueError), self._orders, self._answer:
            self._orders.write(b"\n")
            self._answer.read()


@cache
def _reaper(pid: int) -> _Reaper:
    return _Reaper()
