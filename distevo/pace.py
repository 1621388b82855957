"""From measured times to decisions: how far the budget will reach, how hard to think, how much to batch."""

import math

from distevo.algorithms.search import Outlook
from distevo.budget import Budget

IDLE_SHARE = 0.1  # of an evaluation's time, that its worker may wait while the search thinks
MASTER_SHARE = 0.5  # of the master's time, beyond which workers queue for it
LEAST_EFFORT = 0.002
BATCH_SECONDS = 0.05
LARGEST_BATCH = 32
QUICK_ASK = 3e-4  # a search that takes longer than this gains nothing from batches, and loses feedback


class Pace:
    def __init__(self, budget: Budget, outlook: Outlook, started: float, steady: bool) -> None:
        """With `steady`, nothing that the search sees may depend on timing."""
        self._budget, self._outlook, self._started = budget, outlook, started
        self._adapts = not steady and min(budget.time, budget.cpu) < math.inf
        self._may_batch = outlook.workers > 1 or self._adapts
        self._results = self._asks = 0
        self._duration = self._thought = 0.0
        self._ask_cost = math.inf

    def evaluated(self, duration: float) -> None:
        self._results += 1
        self._duration += (duration - self._duration) / min(self._results, 100)

    def thought(self, seconds: float, asks: int) -> None:
        self._thought += seconds
        self._asks += asks
        if self._results and (self._asks >= 32 or (self._asks and self._thought > 0.05)):
            self._ask_cost = self._thought / self._asks
            self._thought, self._asks = 0.0, 0
            if self._adapts and self._budget.time < math.inf:
                self._adjust_effort()

    def look_ahead(self, elapsed: float, cpu: float, nfev: int, running: int, workers: int) -> None:
        if not (self._adapts and self._results):
            return
        budget = self._budget
        # Running evaluations are half done on average, but count for little until some have ended.
        done = self._results + min(self._results, running / 2)
        by_time = nfev + (budget.time - elapsed) * done / max(elapsed - self._started, 1e-9)
        by_cpu = nfev * budget.cpu / max(cpu, 1e-9)
        self._outlook.horizon = max(1.0, min(budget.evals, by_time, by_cpu))
        self._outlook.workers = max(1, workers)

    @property
    def thinks_ahead(self) -> bool:
        """Whether to think while the workers are busy, because they would notice the wait."""
        noticeable = max(QUICK_ASK, self._duration / 300) < self._ask_cost < math.inf
        return noticeable and self._adapts and self._outlook.workers > 1

    def batch_size(self, evals_left: float, cpu_left: float) -> int:
        if not self._may_batch or self._ask_cost > QUICK_ASK:
            return 1
        workers = self._outlook.workers
        affordable = min(BATCH_SECONDS, cpu_left / workers / 2) / max(self._duration, 1e-9)
        # What is in flight stays a small share of what is known, so a short run is not searched blind.
        return max(1, int(min(LARGEST_BATCH, affordable, self._results / workers / 16, evals_left / workers)))

    def _adjust_effort(self) -> None:
        allowed = self._duration * min(IDLE_SHARE, MASTER_SHARE / self._outlook.workers)
        change = min(2.0, (allowed / max(self._ask_cost, 1e-9)) ** 0.7)
        self._outlook.effort = min(1.0, max(LEAST_EFFORT, self._outlook.effort * change))
