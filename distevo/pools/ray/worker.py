"""The master's handle on one actor."""

import io
import math
import pickle
import time
from contextlib import ExitStack, suppress
from enum import Enum, auto
from pathlib import Path
from typing import Any

import ray

from distevo.pools.base import CANCELLED, Job, Report
from distevo.pools.ray import transcript
from distevo.pools.ray.actor import SLICE, SPOOL, TRANSCRIPT, Evaluator, Greeting
from distevo.processes.family import end, members

_Actor: Any = ray.remote(Evaluator)
LATENCY = 0.02  # the clock of an evaluation starts a little after we send it


class Stage(Enum):
    STARTING = auto()
    LOADING = auto()
    READY = auto()  # busy or not
    UNFIT = auto()  # it could not load the objective
    STOPPING = auto()  # dismissed in the middle of an evaluation
    LEAVING = auto()


class Worker:
    def __init__(self, seat: int, options: dict[str, Any], grace: float, is_extra: bool) -> None:
        """One that `is_extra` is beyond what the CPUs fit, and reserves none."""
        self.seat, self.is_extra, self.name = seat, is_extra, ""
        self.actor = _Actor.options(**options).remote(grace)
        self.born = time.monotonic()
        self.stage = Stage.STARTING
        self.is_local = False
        self.jobs: list[Job] = []
        self.overdue = math.inf  # when its stage has lasted too long
        self.verdict = CANCELLED  # the ending of a job that it does not finish
        self._sent = 0.0
        self._is_fresh = True
        self._files = ExitStack()

    @property
    def may_have_descendants(self) -> bool:
        """Known on this node only, where its warden deletes its folder when they have ended."""
        return self.is_local and Path(self.greeting.scratch).exists()

    def meet(self, greeting: Greeting, own_node: str) -> None:
        self.name, self.greeting = f"{greeting.host}/{self.seat}", greeting
        if greeting.node == own_node:
            with suppress(OSError):  # open, they outlive the actor's folder
                self._spool = self._files.enter_context(io.FileIO(Path(greeting.scratch, SPOOL)))
                self._transcript = self._files.enter_context(io.FileIO(Path(greeting.scratch, TRANSCRIPT)))
                self.is_local = True

    def send(self, jobs: list[Job], deadline: float, timeout: float) -> Any:
        self.jobs, self._sent = jobs, time.monotonic()
        self.overdue = self._sent + timeout + LATENCY + (SLICE if len(jobs) > 1 else 0)
        return self.actor.evaluate.remote(jobs, deadline - self._sent)

    def returned(self, reports: list[Report]) -> list[Report]:
        """Put the actor's reports on our clock, and add the jobs that it did not start."""
        last = reports[-1].ending
        assert last
        if last.is_cancelled:
            wall = reports[-1].finished - reports[-1].started
            reports[-1] = reports[-1]._replace(ending=self.verdict.with_output(last.printed), cpu=wall)
        elif last.spoils_worker and not (self._is_fresh and len(reports) == 1):
            reports[-1] = reports[-1]._replace(crashed=True)  # earlier evaluations may be to blame, so it is retried
        self._is_fresh = False
        return self._placed(reports)

    def kill(self) -> None:
        """Its warden then ends its descendants."""
        with suppress(Exception):  # Ray itself may be gone
            ray.kill(self.actor)

    def cut_short(self, crashed: bool) -> list[Report]:
        """After the actor's death: what it had finished, and the verdict for the job that it was on."""
        with self._files:
            if not self.jobs:
                return []
            reports = self._salvage() if self.is_local else []
            printed = transcript.read_end(self._transcript.fileno()) if self.is_local else b""
        started = reports[-1].finished if reports else 0.0
        finished = max(started, time.monotonic() - self._sent)
        number, ending = self.jobs[len(reports)][0], self.verdict.with_output(printed)
        # Its CPU time died with it, and is taken to be its wall clock.
        return self._placed([*reports, Report(number, ending, started, finished, finished - started, crashed)])

    def _placed(self, reports: list[Report]) -> list[Report]:
        jobs, self.jobs, self.overdue = self.jobs, [], math.inf
        sent = self._sent
        placed = [Report(r.number, r.ending, sent + r.started, sent + r.finished, r.cpu, r.crashed) for r in reports]
        return placed + [Report(number, None) for number, _ in jobs[len(reports) :]]

    def _salvage(self) -> list[Report]:
        reports: list[Report] = []
        with suppress(EOFError, pickle.UnpicklingError):
            records = io.BytesIO(self._spool.readall())
            for number, _ in self.jobs[:-1]:
                if (report := pickle.load(records)).number != number:
                    break  # left from the batch before
                reports.append(report)
        return reports


def await_wardens(workers: list[Worker], until: float) -> None:
    """See the descendants of killed workers ended. If a warden is late, or was itself killed, do its work."""
    while (workers := [worker for worker in workers if worker.may_have_descendants]) and time.monotonic() < until:
        time.sleep(0.005)
    end(lambda: members([worker.greeting.family for worker in workers]), grace=0)
