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

from distevo.pools.base import CANCELLED, Completion
from distevo.pools.ray import transcript
from distevo.pools.ray.actor import SLICE, SPOOL, TRANSCRIPT, Evaluator, Greeting
from distevo.pools.task import Job
from distevo.support.processes.family import end, members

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
        self._sent = 0.0
        self._is_fresh = True
        self._files = ExitStack()

    @property
    def may_have_descendants(self) -> bool:
        """Known on this node only, where its reaper deletes its folder when they have ended."""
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
        self.overdue = self._sent + timeout + LATENCY + (SLICE if len(jobs) > 1 else 0)
        return self.actor.evaluate.remote(jobs, deadline - self._sent)

    def returned(self, completions: list[Completion]) -> list[Completion]:
        """Put the actor's reports on our clock, and add the jobs that it did not start."""
        *earlier, last = completions
        evaluation = last.evaluation
        assert evaluation
        if evaluation.is_cancelled:
            verdict = self.verdict.with_output(evaluation.printed)
            last = last._replace(evaluation=verdict, cpu=last.finished - last.started)
        elif evaluation.spoils_worker and (earlier or not self._is_fresh):
            last = last._replace(crashed=True)  # earlier evaluations may be to blame
        self._is_fresh = False
        return self._on_our_clock([*earlier, last])

    def kill(self) -> None:
        """Its reaper then ends its descendants."""
        with suppress(Exception):  # Ray itself may be gone
            ray.kill(self.actor)

    def cut_short(self, crashed: bool) -> list[Completion]:
        """After the actor's death: what it had finished, and the verdict for the job that it was on."""
        with self._files:
            if not self.jobs:
                return []
            completions = self._salvage() if self.is_local else []
            printed = transcript.read_end(self._transcript.fileno()) if self.is_local else b""
        started = completions[-1].finished if completions else 0.0
        finished = max(started, time.monotonic() - self._sent)
        number, evaluation = self.jobs[len(completions)][0], self.verdict.with_output(printed)
        # Its CPU time died with it, and is taken to be its wall clock.
        return self._on_our_clock(
            [*completions, Completion(number, evaluation, started, finished, finished - started, crashed)]
        )

    def _on_our_clock(self, completions: list[Completion]) -> list[Completion]:
        jobs, self.jobs, self.overdue = self.jobs, [], math.inf
        sent = self._sent
        placed = [
            Completion(r.number, r.evaluation, sent + r.started, sent + r.finished, r.cpu, r.crashed)
            for r in completions
        ]
        return placed + [Completion(number, None) for number, _ in jobs[len(completions) :]]

    def _salvage(self) -> list[Completion]:
        completions: list[Completion] = []
        with suppress(EOFError, pickle.UnpicklingError):
            records = io.BytesIO(self._spool.readall())
            for number, _ in self.jobs[:-1]:
                if (completion := pickle.load(records)).number != number:
                    break  # left from the batch before
                completions.append(completion)
        return completions


def await_reapers(workers: list[Worker], until: float) -> None:
    """See the descendants of killed workers ended. If a reaper is late, or was itself killed, do its work."""
    while (workers := [worker for worker in workers if worker.may_have_descendants]) and time.monotonic() < until:
        time.sleep(0.005)
    end(lambda: members([worker.greeting.family for worker in workers]), grace=0)
