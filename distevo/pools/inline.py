"""One worker, in this process, where a debugger can reach the objective."""

import math
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache

from distevo.outcomes import Ending
from distevo.pools.base import CANCELLED, Interruption, Job, Pool, Report, Task, cpu_time
from distevo.processes import Family

_NO_ALARM = nullcontext()


@cache
def _descendants(pid: int) -> Family:
    """What objectives start in the process `pid` ends with it."""
    family = Family("worker")
    family.post_warden()
    return family


class InlinePool(Pool):
    """Limits are kept by an alarm, which waits for compiled code to return and needs the main thread."""

    capacity = size = 1

    def __init__(self, task: Task) -> None:
        self.free = 1
        self._task, self._family = task, _descendants(os.getpid())
        self._job: Job | None = None
        self._deadline = math.inf
        self._evaluating = self._interrupted = False
        self._has_alarm = hasattr(signal, "setitimer") and threading.current_thread() is threading.main_thread()

    def submit(self, jobs: list[Job], deadline: float) -> str:
        (self._job,) = jobs
        self._deadline, self.free = deadline, 0
        return "local"

    def collect(self, wait: float) -> list[Report]:
        if self._job is None or self._interrupted:
            return []
        number, values = self._job
        self._job, self.free = None, 1
        started, cpu = self.now(), cpu_time()
        ending = self._evaluate(values, min(self._task.timeout, self._deadline - started))
        finished = self.now()
        if finished - started >= self._task.timeout and not self._interrupted:
            ending = self._task.timed_out()
        return [Report(number, ending, started, finished, cpu_time() - cpu)]

    def stop(self) -> list[Report]:
        job, self._job, self.free = self._job, None, 1
        return [Report(job[0], CANCELLED, self.now(), self.now())] if job else []

    def interrupt(self) -> None:
        self._interrupted = True
        self._ring()

    def _evaluate(self, values: bytes, allowed: float) -> Ending:
        try:
            with self._family, self._alarm(allowed) if allowed < math.inf and self._has_alarm else _NO_ALARM:
                self._evaluating = True
                ending = self._task.evaluate(values)
                in_time, self._evaluating = self._evaluating, False  # a bare `except:` swallows an Interruption
            if in_time:
                return ending
        except Interruption as interruption:
            if interruption.args[0] is not self:  # this run is itself an evaluation of another
                raise
        self._family.kill()
        return CANCELLED

    @contextmanager
    def _alarm(self, seconds: float) -> Iterator[None]:
        started = self.now()
        handler = signal.signal(signal.SIGALRM, self._ring)
        other, interval = signal.setitimer(signal.ITIMER_REAL, min(max(seconds, 1e-3), 1e8))
        try:
            yield
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
            signal.signal(signal.SIGALRM, handler or signal.SIG_DFL)
            if other:  # someone else's alarm was set
                signal.setitimer(signal.ITIMER_REAL, max(1e-3, other - (self.now() - started)), interval)

    def _ring(self, *_: object) -> None:
        if self._evaluating:
            self._evaluating = False
            raise Interruption(self)
