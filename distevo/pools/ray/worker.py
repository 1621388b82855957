"""The master's handle on one actor."""

import io
import math
import pickle
import time
from contextlib import suppress
from typing import Any

import ray

from distevo.outcomes import Ending
from distevo.pools.base import Job, Report
from distevo.pools.ray.actor import SLICE, Evaluator, Greeting
from distevo.processes import Family

_Actor: Any = ray.remote(Evaluator)
LATENCY = 0.02  # the clock of an evaluation starts a little after we send it


class Worker:
    def __init__(self, seat: int, options: dict[str, Any]) -> None:
        self.seat, self.name, self.node = seat, "", ""
        self.family = Family("worker")
        self.actor = _Actor.options(**options).remote(self.family.mark)
        self.born = time.monotonic()
        self.ready = False
        self.jobs: list[Job] = []
        self.overdue = math.inf
        self._sent = 0.0
        self._spool: io.FileIO | None = None

    @property
    def is_local(self) -> bool:
        return self._spool is not None

    def meet(self, greeting: Greeting, own_node: str) -> None:
        self.name, self.node = f"{greeting.host}/{self.seat}", greeting.node
        if greeting.node == own_node:
            with suppress(OSError):
                self._spool = io.FileIO(greeting.spool)  # open, it outlives the actor's folder

    def send(self, jobs: list[Job], deadline: float, timeout: float) -> Any:
        self.jobs, self._sent = jobs, time.monotonic()
        self.overdue = self._sent + timeout + LATENCY + (SLICE if len(jobs) > 1 else 0)
        return self.actor.evaluate.remote(jobs, deadline - self._sent)

    def returned(self, reports: list[Report]) -> list[Report]:
        """Put the actor's reports on our clock, and add the jobs that it did not start."""
        jobs, self.jobs, self.overdue = self.jobs, [], math.inf
        sent = self._sent
        placed = [Report(r.number, r.ending, sent + r.started, sent + r.finished, r.cpu, r.crashed) for r in reports]
        return placed + [Report(number, None) for number, _ in jobs[len(reports) :]]

    def cut_short(self, ending: Ending, crashed: bool = False) -> list[Report]:
        """After the actor's death: what it had finished, and `ending` for the job that it was on."""
        reports = self._salvage()
        if self.jobs:
            started = reports[-1].finished if reports else 0.0
            finished = max(started, time.monotonic() - self._sent)
            # Its CPU time died with it, and is taken to be its wall clock.
            reports.append(Report(self.jobs[len(reports)][0], ending, started, finished, finished - started, crashed))
        return self.returned(reports)

    def _salvage(self) -> list[Report]:
        reports: list[Report] = []
        if self._spool is None:
            return reports
        with self._spool as spool, suppress(EOFError, pickle.UnpicklingError):
            records = io.BytesIO(spool.readall())
            for number, _ in self.jobs[:-1]:
                if (report := pickle.load(records)).number != number:
                    break  # left from the batch before
                reports.append(report)
        return reports


def kill(workers: list[Worker]) -> None:
    """Each actor's warden ends its descendants. On this node, see that done before returning."""
    for worker in workers:
        with suppress(Exception):  # Ray itself may be gone
            ray.kill(worker.actor)
    patience = time.monotonic() + 0.2
    for worker in workers:
        if worker.is_local:
            while time.monotonic() < patience and worker.family.members():
                time.sleep(0.005)
            worker.family.kill()
