"""From measured times to decisions: how far the budget will reach, how hard to think, how much to batch."""

import math

from distevo import tuning
from distevo.algorithms.search import Outlook
from distevo.problem.budget import Budget

MOMENT = 1e-9  # seconds; stands for a time of zero in a divisor


class Pacer:
    """A pacer keeps a search's outlook up to date, and sizes the batches that go to workers."""

    def __init__(self, outlook: Outlook, started: float, steady: bool, cases: int = 1) -> None:
        """With `steady`, nothing that the search sees may depend on timing. Each of its results takes `cases` calls."""
        self._outlook, self._started, self._is_steady, self._cases = outlook, started, steady, cases
        self._adapts = self._has_deadline = False
        self._results = 0
        self._duration = 0.0  # of an evaluation, as a moving mean
        self._ask_cost = math.inf  # the time that the search takes to think of one point
        self._asks, self._thinking_time = 0, 0.0  # since that was measured

    def evaluated(self, duration: float) -> None:
        self._results += 1
        self._duration += (duration - self._duration) / min(self._results, tuning.DURATION_MEMORY)

    def thought(self, seconds: float, asks: int) -> None:
        self._thinking_time += seconds
        self._asks += asks
        is_enough = self._asks >= tuning.TIMED_ASKS or (self._asks and self._thinking_time > tuning.TIMED_SECONDS)
        if self._results and is_enough:
            self._ask_cost = self._thinking_time / self._asks
            self._asks, self._thinking_time = 0, 0.0
            if self._adapts and self._has_deadline:
                self._adjust_effort()

    def look_ahead(self, budget: Budget, elapsed: float, cpu: float, nfev: int, running: int, workers: int) -> None:
        self._has_deadline = budget.time < math.inf
        self._adapts = not self._is_steady and (self._has_deadline or budget.cpu < math.inf)
        if not (self._adapts and self._results):
            return
        # Running evaluations are half done on average, but count for little until some have ended.
        done = self._results + min(self._results, running / 2)
        by_time = nfev + (budget.time - elapsed) * done / max(elapsed - self._started, MOMENT)
        by_cpu = nfev * budget.cpu / max(cpu, MOMENT)
        by_count = budget.evals * self._outlook.thrift
        self._outlook.horizon = max(1.0, min(by_count, by_time, by_cpu) / self._cases - self._outlook.inherited)
        self._outlook.workers = max(1, math.ceil(workers / self._cases))
        self._outlook.seconds_left = min(budget.time, elapsed * budget.cpu / max(cpu, MOMENT)) - elapsed

    @property
    def thinks_ahead(self) -> bool:
        """Tell whether to think while the workers are busy, because they would notice the wait."""
        noticeable = max(tuning.QUICK_ASK, self._duration * tuning.NOTICEABLE_SHARE)
        return noticeable < self._ask_cost < math.inf and self._adapts and self._outlook.workers > 1

    def batch_size(self, evals_left: float, cpu_left: float) -> int:
        if self._ask_cost > tuning.QUICK_ASK or not (self._adapts or self._outlook.workers > 1):
            return 1
        workers = self._outlook.workers
        seconds = min(tuning.BATCH_SECONDS, cpu_left / workers / 2)
        by_time = seconds / max(self._duration, MOMENT)
        by_knowledge = self._results / workers * tuning.IN_FLIGHT_SHARE
        return max(1, int(min(tuning.LARGEST_BATCH, by_time, by_knowledge, evals_left / workers)))

    def _adjust_effort(self) -> None:
        allowed = self._duration * min(tuning.IDLE_SHARE, tuning.MASTER_SHARE / self._outlook.workers)
        change = (allowed / max(self._ask_cost, MOMENT)) ** tuning.EFFORT_DAMPING
        effort = self._outlook.effort * min(tuning.LARGEST_EFFORT_RISE, change)
        self._outlook.effort = min(1.0, max(tuning.LEAST_EFFORT, effort))
