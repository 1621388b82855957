"""What a master can ask of a pool, and the evaluation of one point, which all pools share."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from distevo import outcomes
from distevo.budget import clock_text
from distevo.outcomes import Ending
from distevo.space import Space
from distevo.trial import State

Job: TypeAlias = tuple[int, bytes]  # a trial's number and values

CANCELLED = Ending(State.CANCELLED)
GRACE = 0.5  # seconds between SIGTERM and SIGKILL. With much more, a call could not return within 1 s of its deadline

_evaluated: ContextVar[int | None] = ContextVar("trial_number", default=None)


def trial_number() -> int | None:
    """Inside an objective, the number of its trial, for naming files. None anywhere else, as on another thread."""
    return _evaluated.get()


class Report(NamedTuple):
    """What came of a job, with times on the pool's clock. A job that was never started has no ending."""

    number: int
    ending: Ending | None
    started: float = 0.0
    finished: float = 0.0
    cpu: float = 0.0
    crashed: bool = False


class Interruption(BaseException):
    """Thrown into a running objective. It is no Exception, so that the objective does not catch it."""


@dataclass(frozen=True)
class Task:
    objective: Any  # a function of a point, or a context manager that gives one
    space: Space
    timeout: float = math.inf
    target: float | None = None
    maximize: bool = False
    grace: float = GRACE

    def evaluate(self, job: Job, function: Callable[[Any], Any]) -> Ending:
        """`function` is the objective, once it has been entered."""
        number, values = job
        outer = _evaluated.set(number)
        try:
            return outcomes.returned(function(self.space.present(np.frombuffer(values))))
        except (Interruption, KeyboardInterrupt):
            raise
        except BaseException as error:
            return outcomes.raised(error)
        finally:
            _evaluated.reset(outer)

    def timed_out(self) -> Ending:
        return Ending(State.TIMEOUT, error=f"timeout: killed after the eval_timeout of {clock_text(self.timeout)}")

    def meets_target(self, ending: Ending) -> bool:
        if self.target is None or ending.value is None or any(c > 0 for c in ending.constraints):
            return False
        return ending.value >= self.target if self.maximize else ending.value <= self.target


class Pool(ABC):
    """Every job that is submitted comes back in exactly one report, from `collect` or from `stop`."""

    capacity: int  # the workers that were expected when the pool was opened
    size: int  # the workers that are ready now, busy or not
    free: int
    takes_batch = False  # whether the next free worker can be given several jobs
    recovering = False  # whether workers that are missing are only being started, or restarted

    def now(self) -> float:
        return time.monotonic()

    @abstractmethod
    def submit(self, jobs: list[Job], deadline: float) -> str:
        """Give jobs to a free worker, and name it. Nothing is to run beyond the deadline."""

    @abstractmethod
    def collect(self, wait: float) -> list[Report]:
        """All that has ended, waiting about this long at most if nothing has. Enforces the task's timeout."""

    @abstractmethod
    def stop(self) -> list[Report]:
        """End what is running, and report on every job that is left."""

    def interrupt(self) -> None:  # noqa: B027 (most pools return from `collect` soon enough)
        """Called from a signal handler, to cut `collect` short."""

    def close(self) -> None:
        """Leave the objective, where it is a context manager."""
        self.stop()
