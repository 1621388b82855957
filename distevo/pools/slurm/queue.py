"""A run's jobs in Slurm's queue: asking politely, waiting out a controller that is down, and leaving none behind."""

import math
import time
from collections.abc import Container, Iterable, Sequence
from contextlib import suppress
from typing import TypeAlias

from distevo.pools.base import TIME_TO_LEAVE, Warnings
from distevo.pools.slurm.controller import ELSEWHERE, Controller, Listing, SlurmError
from distevo.pools.slurm.folders import JobFolder

Listings: TypeAlias = dict[str, Listing]  # by the names of the jobs' folders

# Seconds. A success is known from its report alone, so Slurm needs asking only about mishaps.
QUERY_INTERVAL = 30.0
QUICK_QUERY = 5.0  # while a failure or a submission awaits Slurm's word
TIME_TO_END = 90.0  # for cancelled jobs to leave the queue. By default Slurm sends SIGKILL after 30 s
REFUSALS = 2  # that are borne with, once Slurm has taken a job
USUAL_WAITS = {"None", "Priority", "Resources", "BeginTime", "Prolog", "Cleaning"}


class Queue:
    """A queue submits a run's jobs, and asks Slurm about them no more often than is polite."""

    def __init__(self, controller: Controller, warnings: Warnings, has_jobs: bool) -> None:
        """`has_jobs` says that an earlier master may have left some."""
        self._controller, self._warnings = controller, warnings
        self._has_taken_a_job = has_jobs
        self._setbacks = self._refusals = 0  # since a job was last taken
        self._asked, self._interval = -math.inf, QUICK_QUERY / 2  # it doubles: a mistake shows in the first jobs
        self._leaving: set[str] = set()
        self.takes_jobs = True  # false from a submission that failed to the next answer

    def submit(self, folder: JobFolder, command: Sequence[str], is_alone: bool) -> bool:
        """Return whether Slurm is known to have taken the job. A refusal ends the run only if the job `is_alone`."""
        try:
            self._controller.submit(folder.path, folder.log, command)
        except SlurmError as error:
            self._refusals += is_alone and not error.will_pass
            if self._refusals > (REFUSALS if self._has_taken_a_job else 0):
                raise ValueError(f"Slurm refuses the job. {error}") from None
            self._warnings.once(f"Slurm takes no job for now, and will be asked again. {error}")
            self.takes_jobs, self._asked = False, time.monotonic()
            self._setbacks += 1
        else:
            self._has_taken_a_job, self._setbacks, self._refusals = True, 0, 0
        return self.takes_jobs

    def let_leave(self, name: str) -> None:
        """Do not cancel this job, which has reported a success and may still be clearing up."""
        self._leaving.add(name)

    def poll(self, wanted: Container[str], is_awaited: bool) -> Listings | None:
        """Cancel the jobs that are not wanted, and list all. Return None if it is too soon, or Slurm is silent."""
        interval = QUICK_QUERY * max(1, self._setbacks) if is_awaited or not self.takes_jobs else self._interval
        if time.monotonic() - self._asked < min(interval, QUERY_INTERVAL):
            return None
        listings, self._interval = self._query(wanted), min(2 * self._interval, QUERY_INTERVAL)
        for listing in (listings or {}).values():
            if listing.state == "PENDING" and listing.reason not in USUAL_WAITS:
                self._warnings.once(f"a job waits in Slurm's queue, for the reason {listing.reason}.")
            elif listing.is_idle and listing.state != "PENDING":
                self._warnings.once(
                    f"a job is held in the state {listing.state}, for the reason {listing.reason}, and is waited for. "
                    f"To see it: squeue --me --name={self._controller.job_name}. `scontrol release` may free it, and "
                    "after `scancel` its trial is sent again."
                )
        return listings

    def cancel(self, listings: Iterable[Listing]) -> None:
        with suppress(SlurmError):  # the next query shows what is left
            self._controller.cancel(job for job in listings if not job.has_ended and job.state != "COMPLETING")

    def empty(self) -> Listings | None:
        """Cancel all jobs, and return their listings once they have gone. None if that cannot be seen to."""
        since, pause = time.monotonic(), QUICK_QUERY / 16
        while (listings := self._query(())) is None or not all(map(_has_left, listings.values())):
            if (waited := time.monotonic() - since) > TIME_TO_END:
                cure = f"Resume the run, or end them: scancel --me --name={self._controller.job_name}"
                self._warnings.once(f"Slurm may still have jobs of this run. {cure}")
                return None
            if waited > QUICK_QUERY / 2:
                self._warnings.once("waiting for Slurm to end the run's jobs.")
            if waited > TIME_TO_LEAVE:
                self._leaving.clear()
            time.sleep(pause)
            pause = min(2 * pause, QUICK_QUERY)
        return listings

    def _query(self, wanted: Container[str]) -> Listings | None:
        try:
            found = sorted(self._controller.query(), key=lambda listing: not listing.is_elsewhere)
            listings = {listing.folder: listing for listing in found}  # a sibling cluster's own word replaces REVOKED
        except SlurmError as error:
            self._warnings.once(f"Slurm does not answer, and will be asked again. Its jobs go on. {error}")
            self._setbacks += 1
            return None
        finally:
            self._asked = time.monotonic()
        self.takes_jobs = True
        self._leaving &= {name for name, listing in listings.items() if listing.state in ("RUNNING", ELSEWHERE)}
        self.cancel(listing for name, listing in listings.items() if name not in wanted and name not in self._leaving)
        return listings


def _has_left(listing: Listing) -> bool:
    """Return whether a job has ended. One on a sibling cluster has been told to, and no more can be learnt."""
    return listing.has_ended or listing.is_elsewhere
