"""An objective at work in this process: set up once, evaluated many times, cut short if need be, and left."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ContextDecorator, ExitStack, contextmanager
from typing import Any

from distevo.pools.base import CANCELLED, Interruption, Job, Report, Task
from distevo.processes.cpu import CpuMeter
from distevo.processes.marking import Marker


@contextmanager
def entered(objective: Any) -> Iterator[Callable[[Any], Any]]:
    """What to call with points. A context manager is called itself if it can be, and else what entering it gives."""
    if not isinstance(objective, AbstractContextManager):
        yield objective
        return
    with objective as given:
        function = objective if callable(objective) and not isinstance(objective, ContextDecorator) else given
        if not callable(function):
            raise ValueError(f"the objective has no __call__, and entering it gave {given!r}, which is no function")
        yield function


class Runner:
    def __init__(self, task: Task) -> None:
        self.task, self.marker = task, Marker()
        self.evaluating = False
        self._meter = CpuMeter()
        self._ending_processes = threading.Lock()
        self._entered = ExitStack()
        self._objective = self._entered.enter_context(entered(task.objective))

    def run(self, job: Job, epoch: float = 0.0) -> Report:
        """Times are counted from the epoch."""
        started = time.monotonic()
        self._meter.start()
        ending = CANCELLED
        try:
            with self.marker:
                self.evaluating = True
                answer = self.task.evaluate(job, self._objective)
                if self.evaluating:  # or else a bare `except:` has swallowed an Interruption
                    self.evaluating, ending = False, answer
        except Interruption as interruption:
            if interruption.args[0] is not self:  # this run is itself an evaluation of another
                raise
        finally:
            self.evaluating = False
        if ending is CANCELLED:
            self.end_processes()
        return Report(job[0], ending, started - epoch, time.monotonic() - epoch, self._meter.stop())

    def interrupt(self, *_: object) -> None:
        """A signal handler. Processes go first: `subprocess.run` would answer the exception with SIGKILL."""
        if self.evaluating:
            self.evaluating = False
            self.end_processes()
            raise Interruption(self)

    def end_processes(self) -> None:
        """Those that the latest evaluation started. Any thread may call this."""
        with self._ending_processes:
            self.marker.family.end(self.task.grace)

    def close(self) -> None:
        self._entered.close()
