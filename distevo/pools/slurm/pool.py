"""Slurm's queue as a pool. A worker is a place in that queue, and each evaluation is a job."""

import math
import os
import pickle
import shutil
import sys
import time
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from distevo.pools.base import Completion, Pool, Warnings, read_steps
from distevo.pools.payload import Payload
from distevo.pools.slurm import endings, folders, sources
from distevo.pools.slurm.controller import ELSEWHERE, Controller, Listing
from distevo.pools.slurm.folders import ENDED, PROGRESS, STARTED, JobFolder, Order, Report
from distevo.pools.slurm.queue import Listings, Queue
from distevo.pools.workspace import Job
from distevo.problem.response import CANCELLED, Response
from distevo.support.text import counted, last_lines, lasting_repr

LOOK_INTERVAL = 0.5  # seconds between listings of the reports
FILE_LAG = 90.0  # NFS may hide a new file from other nodes for a minute
FAILED_STARTS = 3  # before any job has begun its evaluation


@dataclass
class _Ticket:
    """A ticket stands for a job that has yet to come back."""

    number: int
    folder: JobFolder
    worker: str
    issued: float = -math.inf
    is_taken: bool = False  # Slurm is known to have had it
    half_ended: float = math.inf  # since when only one of its report and Slurm has said that it is over
    is_cancelled: bool = False
    steps_heard: int = 0


class SlurmPool(Pool):
    """This pool runs Slurm jobs. Whenever the master is killed, the next one finds all that was paid for.

    A job goes to Slurm only in `collect`, after the journal has its trial, and its folder stays until `release`.
    A pool whose run another master has taken over leaves all jobs to that one.
    """

    def __init__(
        self, payload: Payload, workers: int, options: tuple[str, ...], folder: Path, is_superseded: Callable[[], bool]
    ) -> None:
        super().__init__()
        self._payload, self._task, self._folder = payload, payload.task, folder
        self._own_code = sources.snapshot(payload.own_modules.values())
        self._warnings = Warnings()
        self._has_jobs = bool(folders.job_folders(folder))
        self._is_superseded = is_superseded
        self._queue = Queue(Controller(folder, options), self._warnings, self._has_jobs)
        self._scratch: dict[str, str] = {}
        self.scratch = self._scratch
        self._tickets: dict[str, _Ticket] = {}  # by the names of their folders
        self._unsent: dict[str, Job] = {}  # likewise
        self._withdrawn: list[Completion] = []  # of jobs that were cancelled before Slurm had them
        self._returned: dict[int, JobFolder] = {}  # whose results may not be stored yet
        self._any_has_started, self._failed_starts = False, 0
        self._next_look = 0.0
        self.resize(workers)

    def adopt(self, jobs: list[Job]) -> dict[Job, str]:
        wanted, adopted = list(jobs), {}
        for folder in folders.job_folders(self._folder):
            order = folder.order()
            if order and (job := next((job for job in wanted if self._is_for(order, job)), None)):
                adopted[job] = self._issue(job.number, folder).worker
                wanted.remove(job)
            else:
                folder.remove()  # if its job lives, the first query ends that
        if adopted:
            self._warnings.once(f"taking over {counted(len(adopted), 'Slurm job')} of the last master.")
        return adopted

    def submit(self, jobs: list[Job], deadline: float) -> str:
        (job,), self._deadline = jobs, min(self._deadline, deadline)
        ticket = self._issue(job.number, JobFolder.new(self._folder, job.trial))
        ticket.issued, self._unsent[ticket.folder.name] = self.now(), job
        return ticket.worker

    def resize(self, workers: int) -> None:
        busy = {ticket.worker for ticket in self._tickets.values()}
        self._idle = deque(name for slot in range(workers) if (name := f"slurm/{slot}") not in busy)
        self.capacity = self.size = workers
        self.free = max(0, workers - len(self._tickets))

    def collect(self, wait: float) -> list[Completion]:
        until = self.now() + wait
        if self._is_superseded():  # the journal stops its master within a second
            time.sleep(wait)
            return []
        while self._unsent and self._queue.takes_jobs and self.now() < self._deadline:
            self._send(self._tickets[next(iter(self._unsent))])
            if self.now() >= until:
                break
        completions, self._withdrawn = self._withdrawn, []
        if self._has_jobs and self.now() >= self._next_look:
            wanted = {name for name, ticket in self._tickets.items() if not ticket.is_cancelled}
            is_awaited = any(0 < self.now() - ticket.half_ended < FILE_LAG for ticket in self._tickets.values())
            completions += self._look(self._queue.poll(wanted, is_awaited or len(wanted) < len(self._tickets)))
            self._next_look = self.now() + LOOK_INTERVAL
        if not completions:
            time.sleep(max(0.0, until - self.now()))
        return completions

    def cancel(self, number: int) -> None:
        """The next query of the queue cancels the job, since it is no longer wanted."""
        for name, ticket in list(self._tickets.items()):
            ticket.is_cancelled |= ticket.number == number
            if ticket.is_cancelled and name in self._unsent:
                del self._unsent[name]
                self._withdrawn.append(self._completion(ticket, CANCELLED))

    def release(self, completions: Iterable[Completion]) -> None:
        for completion in completions:
            if folder := self._returned.pop(completion.number, None):
                folder.remove()

    def interrupt(self) -> None:
        self._deadline = self.now()

    def stop(self) -> list[Completion]:
        if self._is_superseded():
            return []
        completions, self._withdrawn = self._withdrawn, []
        completions += self._look(None)  # so that those that have succeeded may clear up
        listings = self._queue.empty() if self._has_jobs else {}
        self._has_jobs = False
        self._unsent.clear()
        for name, ticket in list(self._tickets.items()):
            listing = (listings or {}).get(name)
            response, ending = endings.verdict(self._task, ticket.folder, listing)
            is_cut_short = bool(ending and ending.crashed)
            completions.append(self._completion(ticket, CANCELLED if is_cut_short else response))
            if is_cut_short and (listings is None or (listing and listing.state in ("COMPLETED", ELSEWHERE))):
                del self._returned[ticket.number]  # it may yet have a result for the next master to find
        return completions

    def close(self) -> None:
        self.stop()
        if not self._is_superseded() and not any(folder.order() for folder in folders.job_folders(self._folder)):
            shutil.rmtree(self._folder, ignore_errors=True)

    def _issue(self, number: int, folder: JobFolder) -> _Ticket:
        """Give a job a ticket and a worker's name. More jobs may be adopted than there are workers now."""
        worker = self._idle.popleft() if self._idle else f"slurm/{len(self._tickets)}"
        self._tickets[folder.name] = ticket = _Ticket(number, folder, worker)
        self._scratch[worker] = str(folder.scratch)
        self.free, self.queued = max(0, self.capacity - len(self._tickets)), self.queued + 1
        return ticket

    def _point(self, job: Job) -> dict[str, str]:
        x = self._task.space.entries(np.frombuffer(job.vector)) | self._task.goal.conditions.constants(job.part)
        # An int may have become a real.
        return {name: lasting_repr(value).removesuffix(".0") for name, value in x.items()}

    def _is_for(self, order: Order, job: Job) -> bool:
        """Return whether an order is for this point and these constants. The journal may have been replaced."""
        return order.number == job.trial and all(
            order.point.get(n, text) == text for n, text in self._point(job).items()
        )

    @cached_property
    def _task_file(self) -> str:
        surroundings = self._payload.surroundings._replace(variables={})  # they may be secret, and Slurm brings them
        return folders.write_task(self._folder, pickle.dumps((surroundings, self._own_code, self._payload.pickled)))

    def _send(self, ticket: _Ticket) -> None:
        folder = ticket.folder
        job = self._unsent.pop(folder.name)
        folder.write_order(
            Order(job.trial, job.vector.hex(), self._point(job), self._task_file, *job.part, job.seed), job.warm_start
        )
        self._has_jobs = True
        program = [sys.executable, "-u", "-m", "distevo.pools.slurm.job", str(folder.path)]
        is_alone = not any(other.is_taken for other in self._tickets.values())
        ticket.is_taken = self._queue.submit(folder, [str(self._folder / folders.SCRIPT), *program], is_alone)

    def _look(self, listings: Listings | None) -> list[Completion]:
        """Look at the reports. That follows the query, so that what a job wrote before its end is not missed."""
        reports: set[str] = set()
        with suppress(OSError):
            reports.update(os.listdir(folders.reports_folder(self._folder)))
        self._any_has_started |= bool(reports)
        completions = []
        for name, ticket in list(self._tickets.items()):
            if name + PROGRESS in reports:
                self._hear(ticket)
            if name + ENDED in reports and (success := ticket.folder.success()):
                self._queue.let_leave(name)
                completions.append(self._completion(ticket, success.response, report=success))
            elif listings is not None and name not in self._unsent:
                completions += self._if_ended(ticket, listings.get(name))
            elif name + ENDED in reports:  # Slurm may be what made it fail
                ticket.half_ended = min(ticket.half_ended, self.now())
        self.queued = sum(name + STARTED not in reports for name in self._tickets)
        return completions

    def _hear(self, ticket: _Ticket) -> None:
        steps = read_steps(ticket.folder.progress, ticket.steps_heard)
        ticket.steps_heard += len(steps)
        self._report(ticket.number, (step for _, step in steps))

    def _if_ended(self, ticket: _Ticket, listing: Listing | None) -> list[Completion]:
        folder = ticket.folder
        ticket.is_taken = ticket.is_taken or bool(listing) or folder.log.exists()
        if not ticket.is_taken:
            return [self._completion(ticket, CANCELLED if ticket.is_cancelled else None)]
        if listing and listing.failed_to_launch:
            self._queue.cancel([listing])
            listing = listing._replace(state="NODE_FAIL")
        if listing and not (listing.has_ended or (listing.is_elsewhere and folder.report(ENDED))):
            return []
        if ticket.is_cancelled and not folder.success():
            return [self._completion(ticket, CANCELLED)]
        if not folder.report(ENDED) and endings.final_state(listing, folder.printed()) == "COMPLETED":
            ticket.half_ended = min(ticket.half_ended, self.now())
            if self.now() - ticket.half_ended < FILE_LAG:
                return []

        response, ending = endings.verdict(self._task, folder, listing)
        if ending is endings.UNSTARTED and not self._any_has_started:
            self._failed_starts += 1
            if self._failed_starts >= FAILED_STARTS:
                sharing = f" It left no log: the nodes must share {self._folder.parent}."
                evidence = last_lines("its log", folder.printed()) or sharing
                raise ValueError(f"no job can start. Of the latest: {response.error}{evidence}")
            return [self._completion(ticket, None)]
        if ending and ending.crashed:
            self._warnings.once(f"{ending.cause}. Such a trial is sent again, as often as `retries` allows.")
        return [self._completion(ticket, response, crashed=bool(ending and ending.crashed))]

    def _completion(
        self, ticket: _Ticket, response: Response | None, crashed: bool = False, report: Report | None = None
    ) -> Completion:
        """Hand in a ticket. A `report` saves reading that again, which with long curves takes a while."""
        folder, now = ticket.folder, self.now()
        self._hear(ticket)
        del self._tickets[folder.name]
        self._returned[ticket.number] = folder
        self._idle.append(ticket.worker)
        self.free = max(0, self.capacity - len(self._tickets))
        response = response and response.with_output(folder.printed())
        if not (report := report or folder.report(ENDED) or folder.report(STARTED)):
            return Completion(ticket.number, response, now, now, crashed=crashed)
        seconds = report.seconds
        with suppress(OSError):  # Slurm's last words are the only clock of a job that was killed
            seconds = seconds or max(0.0, folder.log.stat().st_mtime - report.started)
        # The node's clock may be off from ours.
        started = min(max(now - (time.time() - report.started), ticket.issued), now - seconds)
        return Completion(ticket.number, response, started, started + seconds, seconds * report.cpus, crashed)
