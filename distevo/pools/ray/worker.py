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

from distevo.pools.base import Completion
from distevo.pools.ray import transcript
from distevo.pools.ray.actor import PROGRESS, SLICE, SPOOL, TRANSCRIPT, Evaluator, Greeting
from distevo.pools.task import Task
from distevo.pools.workspace import Job
from distevo.problem.response import CANCELLED, Response
from distevo.support.processes.family import end, members

_Actor: Any = ray.remote(Evaluator)
LATENCY = 0.02  # the clock of an evaluation starts a little after we send it


class Stage(Enum):
    """A worker goes through these stages, and is waiting for one call at most in each."""

    STARTING = auto()
    LOADING = auto()
    READY = auto()  # busy or not
    UNFIT = auto()  # it could not load the objective
    STOPPING = auto()  # dismissed in the middle of an evaluation
    LEAVING = auto()


class Worker:
    """A worker is one actor, as the master knows it."""

    def __init__(self, slot: int, options: dict[str, Any], grace: float, is_extra: bool) -> None:
        """One that `is_extra` is beyond what the CPUs fit, and reserves none."""
        self.slot, self.is_extra, self.name = slot, is_extra, ""
        self.actor = _Actor.options(**options).remote(grace)
        self.born = time.monotonic()
        self.stage = Stage.STARTING
        self.is_local = False
        self.jobs: list[Job] = []
        self.overdue = math.inf  # when its stage has lasted too long
        self.verdict = CANCELLED  # what becomes of a job that it does not finish
        self.cancelled: set[int] = set()  # of its jobs
        self.steps_heard = 0  # of its jobs, all together
        self._sent, self._timeout_at = 0.0, math.inf
        self._is_fresh = True
        self._files = ExitStack()

    @property
    def may_have_descendants(self) -> bool:
        """This can be told only on our own node, where its reaper deletes its folder once they have ended."""
        return self.is_local and Path(self.greeting.scratch).exists()

    def meet(self, greeting: Greeting, own_node: str) -> None:
        self.name, self.greeting = f"{greeting.host}/{self.slot}", greeting
        if greeting.node == own_node:
            with suppress(OSError):  # open, they outlive the actor's folder
                self._spool = self._files.enter_context(io.FileIO(Path(greeting.scratch, SPOOL)))
                self._transcript = self._files.enter_context(io.FileIO(Path(greeting.scratch, TRANSCRIPT)))
                self.is_local = True

    def send(self, jobs: list[Job], deadline: float, timeout: float) -> Any:
        self.jobs, self._sent = jobs, time.monotonic()
        self.cancelled, self.steps_heard = set(), 0
        self.overdue = self._timeout_at = self._sent + timeout + LATENCY + (SLICE if len(jobs) > 1 else 0)
        return self.actor.evaluate.remote(jobs, deadline - self._sent)

    @property
    def progress_file(self) -> Path:
        return Path(self.greeting.scratch, f"{PROGRESS}{self.jobs[0].number}")

    def cancel(self, number: int, patience: float) -> None:
        """Note that one of its jobs has been cancelled, and should have stopped in this time."""
        self.cancelled.add(number)
        self.overdue = min(self.overdue, time.monotonic() + patience)

    def verdict_when_overdue(self, task: Task) -> Response | None:
        """Return what becomes of the job that it is on, or None if only a later one of its batch was cancelled."""
        if not self.jobs or (self.cancelled and self.jobs[len(self._salvage())].number in self.cancelled):
            return CANCELLED
        self.overdue = self._timeout_at
        return task.timed_out() if self._timeout_at <= time.monotonic() else None

    def returned(self, completions: list[Completion]) -> list[Completion]:
        """Put the actor's reports on our clock, and add the jobs that it did not start."""
        *earlier, last = completions
        response = last.response
        assert response
        if response.is_cancelled:
            verdict = self.verdict.with_output(response.printed)
            last = last._replace(response=verdict, cpu=last.finished - last.started)
        elif response.spoils_worker and (earlier or not self._is_fresh):
            last = last._replace(crashed=True)  # earlier evaluations may be to blame
        self._is_fresh = False
        return self._on_our_clock([*earlier, last])

    def kill(self) -> None:
        """Kill the actor. Its reaper then ends its descendants."""
        with suppress(Exception):  # Ray itself may be gone
            ray.kill(self.actor)

    def cut_short(self, crashed: bool) -> list[Completion]:
        """Return, after the actor's death, what it had finished, and the verdict for the job that it was on."""
        with self._files:
            if not self.jobs:
                return []
            completions = self._salvage()
            printed = transcript.read_end(self._transcript.fileno()) if self.is_local else b""
        started = completions[-1].finished if completions else 0.0
        finished = max(started, time.monotonic() - self._sent)
        number, response = self.jobs[len(completions)].number, self.verdict.with_output(printed)
        # Its CPU time died with it, and is taken to be its wall clock.
        return self._on_our_clock(
            [*completions, Completion(number, response, started, finished, finished - started, crashed)]
        )

    def _on_our_clock(self, completions: list[Completion]) -> list[Completion]:
        jobs, self.jobs, self.overdue = self.jobs, [], math.inf
        sent = self._sent
        placed = [
            Completion(r.number, r.response, sent + r.started, sent + r.finished, r.cpu, r.crashed) for r in completions
        ]
        unstarted = [job.number for job in jobs[len(completions) :]]
        return placed + [Completion(n, CANCELLED if n in self.cancelled else None, sent, sent) for n in unstarted]

    def _salvage(self) -> list[Completion]:
        """Return the completions of its batch so far, from its spool. Only a worker on this node gets batches."""
        completions: list[Completion] = []
        if len(self.jobs) < 2:
            return completions
        self._spool.seek(0)
        with suppress(EOFError, pickle.UnpicklingError):
            records = io.BytesIO(self._spool.readall())
            for job in self.jobs[:-1]:
                if (completion := pickle.load(records)).number != job.number:
                    break  # left from the batch before
                completions.append(completion)
        return completions


def await_reapers(workers: list[Worker], until: float) -> None:
    """See the descendants of killed workers ended. If a reaper is late, or was itself killed, do its work."""
    while (workers := [worker for worker in workers if worker.may_have_descendants]) and time.monotonic() < until:
        time.sleep(0.005)
    end(lambda: members([worker.greeting.family for worker in workers]), grace=0)
