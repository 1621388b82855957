"""Any number of workers on a clock that jumps from one event to the next."""

import heapq
import math
import time
from collections.abc import Callable
from contextlib import ExitStack

import numpy as np

from distevo.pools.base import CANCELLED, Job, Pool, Report, Task
from distevo.pools.runner import entered


def lognormal(mean: float = 1.0, sigma: float = 0.75, seed: int = 0) -> Callable[[], float]:
    """Durations of evaluations."""
    rng = np.random.default_rng([seed, 0xC10C])
    return lambda: mean * rng.lognormal(-(sigma**2) / 2, sigma)


class SimulatedPool(Pool):
    """The objective is really called, and is deemed to have taken `duration()` of wall clock and CPU.

    The master's own time is free, unless `charged`: then the clock also runs while the master works.
    """

    def __init__(self, task: Task, workers: int, duration: Callable[[], float], charged: bool = False) -> None:
        self.capacity = self.size = self.free = workers
        self._task, self._duration, self._charged = task, duration, charged
        self._idle = [f"simulated-{index}" for index in reversed(range(workers))]
        self._events: list[tuple[float, int, str, Report]] = []
        self._offset = -time.perf_counter() if charged else 0.0
        self._entered = ExitStack()
        self._objective = self._entered.enter_context(entered(task.objective))

    def now(self) -> float:
        return self._offset + time.perf_counter() if self._charged else self._offset

    def submit(self, jobs: list[Job], deadline: float) -> str:
        (job,) = jobs
        number = job[0]
        started, duration = self.now(), self._duration()
        ending = self._task.evaluate(job, self._objective)
        if duration > self._task.timeout:
            duration, ending = self._task.timeout, self._task.timed_out()
        worker = self._idle.pop()
        self.free -= 1
        report = Report(number, ending, started, started + duration, duration)
        heapq.heappush(self._events, (report.finished, number, worker, report))
        self._offset -= self.now() - started  # that was the worker's time, not the master's
        return worker

    def collect(self, wait: float) -> list[Report]:
        now = self.now()
        until = max(now, min(math.nextafter(now + wait, math.inf), self._events[0][0] if self._events else math.inf))
        self._offset = self._offset + (until - now) if self._charged else until
        reports = []
        while self._events and self._events[0][0] <= until:
            _, _, worker, report = heapq.heappop(self._events)
            self._idle.append(worker)
            self.free += 1
            reports.append(report)
        return reports

    def stop(self) -> list[Report]:
        reports, now = self.collect(0.0), self.now()
        reports += [Report(number, CANCELLED, report.started, now) for _, number, _, report in self._events]
        self._events.clear()
        return reports

    def close(self) -> None:
        self._entered.close()
