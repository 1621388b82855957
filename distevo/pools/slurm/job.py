"""What runs in a job: one evaluation, and a report of it. It needs no living master."""

import faulthandler
import math
import os
import pickle
import re
import signal
import sys
import threading
import time
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

from distevo.pools.base import TIME_TO_LEAVE, Completion, append_step
from distevo.pools.inline import InlinePool
from distevo.pools.slurm import sources
from distevo.pools.slurm.controller import is_being_preempted
from distevo.pools.slurm.folders import ENDED, STARTED, JobFolder, Report
from distevo.pools.task import Task
from distevo.problem.response import CANCELLED, Files, State

OVERRUN = 5.0  # beyond the timeout and the grace, for compiled code to return
LAST_WORDS = 1.0  # after SIGTERM, for a solver that has had it too to fail, and so to leave its logs


def main(folder: JobFolder) -> None:
    """Carry out the order in a job's folder."""
    if folder.success():
        return  # requeued on its way out
    faulthandler.enable()
    folder.clear()
    if not (order := folder.order()):
        sys.exit(f"distevo: {folder.path} has no order that can be read")
    task = replace(_load(folder.path.parent / order.task), scratch=str(folder.scratch))

    with closing(InlinePool(task)) as pool:
        pool.collect(0)  # sets the objective up
        signalled = _stop_on_sigterm(pool)
        started, cpus = time.time(), allocated_cpus()
        folder.write_report(STARTED, Report(CANCELLED, started, cpus))
        if task.timeout < math.inf:  # unlike an alarm, this needs no help from Python
            faulthandler.dump_traceback_later(min(task.timeout + task.grace + OVERRUN, 1e8), exit=True)
        pool.submit([folder.job(order)], math.inf)
        completion = _followed(pool, folder)
        faulthandler.cancel_dump_traceback_later()

        response, seconds = completion.response or CANCELLED, completion.finished - completion.started
        was_signalled, was_preempted = signalled.is_set(), is_being_preempted()
        if (was_signalled or was_preempted) and response.state is State.DONE:
            # A solver may answer SIGTERM with what it has so far.
            response = CANCELLED._replace(files=response.files and Files(response.files.always))
        with suppress(OSError, ValueError):
            os.fsync(sys.stdout.fileno())  # the master reads the log as soon as it sees the report
        folder.write_report(ENDED, Report(response, started, cpus, seconds, was_signalled, was_preempted))
        faulthandler.dump_traceback_later(TIME_TO_LEAVE, exit=True)


def allocated_cpus() -> int:
    """Return the CPUs on all the job's nodes, from a list such as 72(x2),36."""
    groups = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_JOB_CPUS_PER_NODE", "1"))
    return sum(int(cpus) * int(nodes or 1) for cpus, nodes in groups)


def _followed(pool: InlinePool, folder: JobFolder) -> Completion:
    """Run the pool's job, and write its progress down. A pool that has neither a step nor an end was interrupted."""
    while not (completions := pool.collect(0)) and (steps := pool.take_progress().get(0)):
        for step in steps:
            append_step(folder.progress, 0, step)
    return (completions or pool.stop())[0]


def _load(path: Path) -> Task:
    surroundings, own_code, pickled = pickle.loads(path.read_bytes())
    sources.import_from(own_code)
    sys.path[:0] = surroundings.import_path
    with suppress(OSError):  # the master's working folder need not be shared
        os.chdir(surroundings.folder)
    surroundings.adopt_settings()
    task: Task = pickle.loads(pickled)
    return task


def _stop_on_sigterm(pool: InlinePool) -> threading.Event:
    signalled = threading.Event()

    def stop(*_: object) -> None:
        if signalled.is_set():
            pool.interrupt()
        else:
            signalled.set()
            again = threading.Timer(LAST_WORDS, signal.pthread_kill, [threading.get_ident(), signal.SIGTERM])
            again.daemon = True
            again.start()

    signal.signal(signal.SIGTERM, stop)
    return signalled


if __name__ == "__main__":
    main(JobFolder(Path(sys.argv[1])))
