"""What a master can ask of a pool. tests/pools/test_contract.py holds every pool to it."""

import json
import logging
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

from distevo.pools.workspace import Job
from distevo.problem.response import Response
from distevo.problem.trial import Step

TIME_TO_LEAVE = 30.0  # for the objective's `__exit__` and `atexit` functions
LONGEST_OUTPUT = 256 * 2**10  # bytes that are kept, from the end of what an evaluation prints


class Completion(NamedTuple):
    """A completion says what came of a job, with times on the pool's clock. One that never started has no response."""

    number: int
    response: Response | None
    started: float = 0.0
    finished: float = 0.0
    cpu: float = 0.0
    crashed: bool = False  # its worker is to blame, so it may be sent again


class Warnings:
    """Each of a pool's warnings is given only once."""

    def __init__(self) -> None:
        self._given: set[str] = set()

    def once(self, message: str | None) -> None:
        if message and message not in self._given:
            self._given.add(message)
            logging.getLogger("distevo").warning("distevo: %s", message)


class Pool(ABC):
    """A pool runs evaluations. Every job comes back in exactly one completion, from `collect` or from `stop`."""

    capacity: int  # the workers that were expected when the pool was opened
    size: int  # the workers that are ready now, busy or not
    free: int
    queued = 0  # of the workers that are not free, those whose jobs wait for a scheduler
    blocks = False  # whether `collect` evaluates on the caller's thread, however long that takes
    takes_batch = False  # whether the next free worker can be given several jobs
    is_starting_workers = False  # whether those that are missing are on their way
    scratch: Mapping[str, str] = MappingProxyType({})  # the folder of each worker by its name, kept up to date

    def __init__(self) -> None:
        self._progress: dict[int, list[Step]] = {}
        self._deadline = math.inf

    def now(self) -> float:
        return time.monotonic()

    def adopt(self, jobs: list[Job]) -> dict[Job, str]:
        """Return the worker of each of these jobs that has outlived an earlier master, and so counts as submitted."""
        return {}

    @abstractmethod
    def submit(self, jobs: list[Job], deadline: float) -> str:
        """Give jobs to a free worker, and name it. Nothing is to run beyond the deadline."""

    def move_deadline(self, deadline: float) -> None:
        """Give the jobs that are under way another deadline."""
        self._deadline = deadline

    @abstractmethod
    def resize(self, workers: int) -> None:
        """Have so many workers from now on, or raise `ValueError`. A surplus worker first finishes its job."""

    @abstractmethod
    def collect(self, wait: float) -> list[Completion]:
        """Return all that has ended, waiting about this long at most if nothing has, and enforce the task's timeout."""

    def take_progress(self) -> dict[int, list[Step]]:
        """Return the steps that have been collected since the last call, by job.

        Each comes once, in order, and no later than its job's completion. A worker that is killed may lose its last.
        """
        progress, self._progress = self._progress, {}
        return progress

    @abstractmethod
    def cancel(self, number: int) -> None:
        """Stop one job. It soon comes back as cancelled, unless it ends first.

        Its worker keeps the objective that it has set up, unless it is in code that cannot be interrupted.
        """

    @abstractmethod
    def stop(self) -> list[Completion]:
        """End what is running, and report on every job that is left."""

    def release(self, completions: Iterable[Completion]) -> None:  # noqa: B027 (most pools keep nothing)
        """Forget these jobs, since what came of them has been stored."""

    def interrupt(self) -> None:  # noqa: B027 (most pools return from `collect` soon enough)
        """Cut `collect` short. This is called from a signal handler."""

    def close(self) -> None:
        """Leave the objective, where it is a context manager."""
        self.stop()

    def _report(self, number: int, steps: Iterable[Step]) -> None:
        for step in steps:
            self._progress.setdefault(number, []).append(step)


def append_step(path: Path, number: int, step: Step) -> None:
    """Add a job's step to a file that its pool reads from another process. Progress is not worth a failure."""
    with suppress(OSError), path.open("a", encoding="utf-8") as file:
        file.write(json.dumps([number, *step]) + "\n")


def read_steps(path: Path, start: int) -> list[tuple[int, Step]]:
    """Return the jobs' numbers and steps in that file, from line `start` on. Its last line may be half written."""
    steps = []
    with suppress(OSError, ValueError, TypeError):
        for line in path.read_bytes().split(b"\n")[start:-1]:
            number, *fields = json.loads(line)
            steps.append((number, Step(*fields)))
    return steps
