"""Any number of workers on a clock that jumps from one event to the next."""

import heapq
import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from distevo.pools.base import Completion, Pool
from distevo.pools.task import Call, Job, Task, entered
from distevo.problem.response import CANCELLED, Response
from distevo.problem.trial import Step


def lognormal(mean: float = 1.0, sigma: float = 0.75, seed: int = 0) -> Callable[[], float]:
    """Return a function that draws the duration of an evaluation."""
    rng = np.random.default_rng([seed, 0xC10C])
    return lambda: mean * rng.lognormal(-(sigma**2) / 2, sigma)


@dataclass
class _Evaluating:
    """This is a job at work, with the step or the response that it will have reached at its next event."""

    job: Job
    worker: str
    call: Call
    started: float
    answer: Step | Response = CANCELLED


class SimulatedPool(Pool):
    """The objective is really called, and is deemed to take `duration()`, or that for each step of a generator.

    The master's own time is free.
    """

    def __init__(self, task: Task, workers: int, duration: Callable[[], float]) -> None:
        super().__init__()
        self.capacity = self.size = self.free = workers
        self.clock = 0.0
        self._task, self._duration = task, duration
        self._idle = [f"simulated-{index}" for index in reversed(range(workers))]
        self._evaluating: dict[int, _Evaluating] = {}  # by the number of the job
        self._events: list[tuple[float, int]] = []  # a heap of times, each with the number of its job
        self._resting: list[int] = []  # at a step, where the master may cancel them before they cost more
        self._entered = ExitStack()
        self._objective = self._entered.enter_context(entered(task.objective))

    def now(self) -> float:
        return self.clock

    def submit(self, jobs: list[Job], deadline: float) -> str:
        (job,), worker = jobs, self._idle.pop()
        self.free -= 1
        self._evaluating[job.number] = _Evaluating(job, worker, Call(self._task, job, self._objective), self.clock)
        self._advance(job.number)
        return worker

    def collect(self, wait: float) -> list[Completion]:
        while self._resting:
            self._advance(self._resting.pop(0))
        next_event = self._events[0][0] if self._events else math.inf
        self.clock = max(self.clock, min(math.nextafter(self.clock + wait, math.inf), next_event))
        return self._due()

    def cancel(self, number: int) -> None:
        evaluating = self._evaluating.get(number)
        has_ended = any(time <= self.clock for time, other in self._events if other == number)
        if evaluating and not (has_ended and isinstance(evaluating.answer, Response)):
            evaluating.answer = CANCELLED
            self._resting = [other for other in self._resting if other != number]
            self._events = sorted([(self.clock, number), *(event for event in self._events if event[1] != number)])

    def stop(self) -> list[Completion]:
        completions = self._due()
        completions += [self._completion(number, CANCELLED, self.clock) for number in list(self._evaluating)]
        self._events, self._resting = [], []
        return completions

    def close(self) -> None:
        self._entered.close()

    def _advance(self, number: int) -> None:
        evaluating, duration = self._evaluating[number], self._duration()
        call, before = evaluating.call, evaluating.call.steps
        evaluating.answer = call.advance()
        time = self.clock + duration * (call.steps - before if call.steps else 1)
        if time > (limit := evaluating.started + self._task.timeout):
            time, evaluating.answer = max(limit, self.clock), self._task.timed_out()
        heapq.heappush(self._events, (time, number))

    def _due(self) -> list[Completion]:
        completions = []
        while self._events and self._events[0][0] <= self.clock:
            time, number = heapq.heappop(self._events)
            evaluating = self._evaluating[number]
            if isinstance(answer := evaluating.answer, Step):
                self._report(number, [answer._replace(seconds=time - evaluating.started)])
                self._resting.append(number)
            else:
                completions.append(self._completion(number, answer, time))
        return completions

    def _completion(self, number: int, response: Response, time: float) -> Completion:
        evaluating = self._evaluating.pop(number)
        evaluating.call.close()
        self._idle.append(evaluating.worker)
        self.free += 1
        return Completion(number, response, evaluating.started, time, cpu=time - evaluating.started)
