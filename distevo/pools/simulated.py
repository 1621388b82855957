"""Any number of workers on a clock that jumps from one event to the next."""

import heapq
import math
from collections.abc import Callable
from contextlib import ExitStack

import numpy as np

from distevo.pools.base import CANCELLED, Completion, Pool
from distevo.pools.task import Job, Task, entered


def lognormal(mean: float = 1.0, sigma: float = 0.75, seed: int = 0) -> Callable[[], float]:
    """Durations of evaluations."""
    rng = np.random.default_rng([seed, 0xC10C])
    return lambda: mean * rng.lognormal(-(sigma**2) / 2, sigma)


class SimulatedPool(Pool):
    """The objective is really called, and is deemed to have taken `duration()`. The master's own time is free."""

    def __init__(self, task: Task, workers: int, duration: Callable[[], float]) -> None:
        self.capacity = self.size = self.free = workers
        self.clock = 0.0
        self._task, self._duration = task, duration
        self._idle = [f"simulated-{index}" for index in reversed(range(workers))]
        self._events: list[tuple[float, int, str, Completion]] = []  # a heap, by when they finish
        self._entered = ExitStack()
        self._objective = self._entered.enter_context(entered(task.objective))

    def now(self) -> float:
        return self.clock

    def submit(self, jobs: list[Job], deadline: float) -> str:
        (job,) = jobs
        duration = self._duration()
        evaluation = self._task.evaluate(job, self._objective)
        if duration > self._task.timeout:
            duration, evaluation = self._task.timeout, self._task.timed_out()
        worker = self._idle.pop()
        self.free -= 1
        completion = Completion(job[0], evaluation, self.clock, self.clock + duration, cpu=duration)
        heapq.heappush(self._events, (completion.finished, completion.number, worker, completion))
        return worker

    def collect(self, wait: float) -> list[Completion]:
        next_event = self._events[0][0] if self._events else math.inf
        self.clock = max(self.clock, min(math.nextafter(self.clock + wait, math.inf), next_event))
        completions = []
        while self._events and self._events[0][0] <= self.clock:
            _, _, worker, completion = heapq.heappop(self._events)
            self._idle.append(worker)
            self.free += 1
            completions.append(completion)
        return completions

    def stop(self) -> list[Completion]:
        completions = self.collect(0.0)
        completions += [Completion(cut.number, CANCELLED, cut.started, self.clock) for *_, cut in self._events]
        self._events.clear()
        return completions

    def close(self) -> None:
        self._entered.close()
