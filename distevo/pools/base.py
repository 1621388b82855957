"""What a master can ask of a pool. tests/pools/test_contract.py holds every pool to it."""

import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import NamedTuple

from distevo.pools.task import Job
from distevo.problem.evaluation import Evaluation
from distevo.problem.trial import State

CANCELLED = Evaluation(State.CANCELLED)
TIME_TO_LEAVE = 30.0  # for the objective's `__exit__` and `atexit` functions
LONGEST_OUTPUT = 256 * 2**10  # bytes that are kept, from the end of what an evaluation prints


class Completion(NamedTuple):
    """What came of a job, with times on the pool's clock. A job that was never started has no evaluation."""

    number: int
    evaluation: Evaluation | None
    started: float = 0.0
    finished: float = 0.0
    cpu: float = 0.0
    crashed: bool = False  # its worker is to blame, so it may be sent again


class Warnings:
    def __init__(self) -> None:
        self._given: set[str] = set()

    def once(self, message: str | None) -> None:
        if message and message not in self._given:
            self._given.add(message)
            logging.getLogger("distevo").warning("distevo: %s", message)


class Pool(ABC):
    """Every job that is submitted comes back in exactly one completion, from `collect` or from `stop`."""

    capacity: int  # the workers that were expected when the pool was opened
    size: int  # the workers that are ready now, busy or not
    free: int
    queued = 0  # of the workers that are not free, those whose jobs wait for a scheduler
    takes_batch = False  # whether the next free worker can be given several jobs
    is_starting_workers = False  # whether those that are missing are on their way
    scratch: Mapping[str, str] = MappingProxyType({})  # the folder of each worker by its name, kept up to date

    def now(self) -> float:
        return time.monotonic()

    def adopt(self, jobs: list[Job]) -> dict[int, str]:
        """Of the jobs that an earlier master left, name the worker of each that outlived it and counts as submitted."""
        return {}

    @abstractmethod
    def submit(self, jobs: list[Job], deadline: float) -> str:
        """Give jobs to a free worker, and name it. Nothing is to run beyond the deadline."""

    @abstractmethod
    def collect(self, wait: float) -> list[Completion]:
        """All that has ended, waiting about this long at most if nothing has. Enforces the task's timeout."""

    @abstractmethod
    def stop(self) -> list[Completion]:
        """End what is running, and report on every job that is left."""

    def release(self, numbers: Iterable[int]) -> None:  # noqa: B027 (most pools keep nothing)
        """What came of these jobs has been stored."""

    def interrupt(self) -> None:  # noqa: B027 (most pools return from `collect` soon enough)
        """Called from a signal handler, to cut `collect` short."""

    def close(self) -> None:
        """Leave the objective, where it is a context manager."""
        self.stop()
