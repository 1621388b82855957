"""What became of a job that has ended, by Slurm's account and by its own."""

import re
from typing import NamedTuple

from distevo.pools.slurm.controller import Listing
from distevo.pools.slurm.folders import ENDED, STARTED, JobFolder
from distevo.pools.task import Task
from distevo.problem.response import CANCELLED, Response, State


class Ending(NamedTuple):
    """An ending is a way in which a job can stop without its evaluation having come to an end."""

    cause: str
    state: State = State.FAILED
    crashed: bool = True  # the point is not to blame


ENDINGS = {
    "PREEMPTED": Ending("the job was pre-empted"),
    "NODE_FAIL": Ending("a node of the job failed"),
    "BOOT_FAIL": Ending("a node of the job failed to boot"),
    "CANCELLED": Ending("the job was cancelled"),
    "OUT_OF_MEMORY": Ending("the job ran out of memory: ask Slurm for more, with mem or mem-per-cpu", crashed=False),
    "TIMEOUT": Ending("timeout: the job reached its time limit in Slurm", State.TIMEOUT, crashed=False),
    "DEADLINE": Ending("timeout: the job reached its deadline in Slurm", State.TIMEOUT, crashed=False),
}
DIED = Ending("the job died without a result")
UNSTARTED = Ending("the job failed before its evaluation began")

# Slurm writes these into a job's log. They outlast its memory, and say more than the state FAILED does.
_LOGGED = {
    "OUT_OF_MEMORY": rb"error: .*(Exceeded job memory limit|oom[-_]kill event)",
    "TIMEOUT": rb"\*\*\* JOB .* DUE TO TIME LIMIT",
    "PREEMPTED": rb"\*\*\* JOB .* DUE TO PREEMPTION",
    "NODE_FAIL": rb"\*\*\* JOB .* DUE TO NODE FAILURE",
    "CANCELLED": rb"\*\*\* JOB .* CANCELLED AT",
}
_WATCHDOG = rb"Timeout \(\d+:\d\d:[\d.]+\)!"  # the words of Python's faulthandler


def final_state(listing: Listing | None, log: bytes) -> str:
    """Return a job's last state. One that Slurm has forgotten has completed, unless its log says otherwise."""
    if listing and listing.is_preempted:
        return "PREEMPTED"
    if listing and listing.state in ENDINGS:
        return listing.state
    logged = (state for state, pattern in _LOGGED.items() if re.search(pattern, log))
    return next(logged, listing.state if listing else "COMPLETED")


def verdict(task: Task, folder: JobFolder, listing: Listing | None) -> tuple[Response, Ending | None]:
    """Return what came of a job, and its ending. There is none if its evaluation succeeded, failed or timed out."""
    report, log = folder.report(ENDED), folder.printed()
    state = "PREEMPTED" if report and report.was_preempted else final_state(listing, log)
    if report and (report.response.state is State.DONE or not (state in ENDINGS or report.was_signalled)):
        return report.response, None
    if state not in ENDINGS and re.search(_WATCHDOG, log):
        return task.timed_out(), None
    ending = ENDINGS.get(state, DIED if folder.report(STARTED) else UNSTARTED)
    account = (
        f"Slurm's job {listing.id} has the state {listing.state}, and the reason {listing.reason}."
        if listing
        else "Slurm no longer lists it."
    )
    own = report.response if report else CANCELLED
    error = "\n".join(filter(None, [ending.cause, account, own.error]))
    return Response(ending.state, error=error, files=own.files), ending
