"""Any number of workers on a clock that jumps from one event to the next."""

import heapq
import math
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing
from typing import NamedTuple

import numpy as np

from distevo.pools.base import Completion, Pool
from distevo.pools.task import Call, Task, entered
from distevo.pools.workspace import Job
from distevo.problem.response import CANCELLED, Response
from distevo.problem.trial import Step


def lognormal(mean: float = 1.0, sigma: float = 0.75, seed: int = 0) -> Callable[[], float]:
    """Return a function that draws the duration of an evaluation."""
    rng = np.random.default_rng([seed, 0xC10C])
    return lambda: mean * rng.lognormal(-(sigma**2) / 2, sigma)


class _Due(NamedTuple):
    """This is a step or a response that has been worked out, and that the clock has yet to reach."""

    time: float
    number: int  # of its job
    order: int  # within that job
    answer: Step | Response


class SimulatedPool(Pool):
    """The objective is really called, and is deemed to take `duration()`, or that for each step of a generator.

    All workers share one objective, so each call runs to its end at once, and only its answers wait for the clock.
    The master's own time is free. `costs` scale the durations at coarse fidelities.
    """

    def __init__(
        self, task: Task, workers: int, duration: Callable[[], float], costs: Mapping[str, float] | None = None
    ) -> None:
        super().__init__()
        self.clock = 0.0
        self._task, self._duration, self._costs = task, duration, costs or {}
        self._busy: dict[int, tuple[str, float]] = {}  # by job: its worker, and when it started
        self._events: list[_Due] = []  # a heap
        self.resize(workers)
        self._entered = ExitStack()
        self._objective = self._entered.enter_context(entered(task.objective))

    def now(self) -> float:
        return self.clock

    def submit(self, jobs: list[Job], deadline: float) -> str:
        (job,), worker = jobs, self._idle.pop()
        self._busy[job.number] = worker, self.clock
        self._count()
        cost = self._costs.get(job.part.fidelity or "", 1.0)
        with closing(Call(self._task, job, self._objective)) as call:
            for order, (seconds, answer) in enumerate(self._answers(call, cost, deadline - self.clock)):
                heapq.heappush(self._events, _Due(self.clock + seconds, job.number, order, answer))
        return worker

    def resize(self, workers: int) -> None:
        busy = {worker for worker, _ in self._busy.values()}
        self.capacity = self._workers = workers
        self._idle = [name for index in reversed(range(workers)) if (name := f"simulated-{index}") not in busy]
        self._count()

    def collect(self, wait: float) -> list[Completion]:
        next_event = self._events[0].time if self._events else math.inf
        self.clock = max(self.clock, min(math.nextafter(self.clock + wait, math.inf), next_event))
        completions = []
        while self._events and self._events[0].time <= self.clock:
            time, number, _, answer = heapq.heappop(self._events)
            if isinstance(answer, Step):
                self._report(number, [answer])
            else:
                worker, started = self._busy.pop(number)
                self._idle.append(worker)
                self._count()
                completions.append(Completion(number, answer, started, time, cpu=time - started))
        return completions

    def cancel(self, number: int) -> None:
        events = [due for due in self._events if due.number != number or due.time <= self.clock]
        if len(events) < len(self._events):
            self._events = sorted([*events, _Due(self.clock, number, sys.maxsize, CANCELLED)])

    def stop(self) -> list[Completion]:
        completions = self.collect(0.0)
        completions += [
            Completion(number, CANCELLED, started, self.clock) for number, (_, started) in self._busy.items()
        ]
        self._events, self._busy = [], {}
        return completions

    def close(self) -> None:
        self._entered.close()

    def _count(self) -> None:
        self.size, self.free = max(self._workers, len(self._busy)), max(0, self._workers - len(self._busy))

    def _answers(self, call: Call, cost: float, time_left: float) -> Iterator[tuple[float, Step | Response]]:
        """Yield a call's steps and then its response, each with the seconds that it is deemed to have taken."""
        seconds = 0.0
        while seconds <= time_left:
            duration, steps_before = cost * self._duration(), call.steps
            answer = call.advance()
            seconds += duration * (call.steps - steps_before if call.steps else 1)
            if seconds > self._task.timeout:
                seconds, answer = self._task.timeout, self._task.timed_out()
            if isinstance(answer, Response):
                yield seconds, answer
                return
            yield seconds, answer._replace(seconds=seconds)
        yield seconds, CANCELLED
