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

from distevo.pools.base import CANCELLED, TIME_TO_LEAVE
from distevo.pools.inline import InlinePool
from distevo.pools.slurm import sources
from distevo.pools.slurm.controller import is_being_preempted
from distevo.pools.slurm.folders import ENDED, STARTED, JobFolder, Report
from distevo.pools.task import Task
from distevo.problem.evaluation import Files
from distevo.problem.trial import State

OVERRUN = 5.0  # beyond the timeout and the grace, for compiled code to return
LAST_WORDS = 1.0  # after SIGTERM, for a solver that has had it too to fail, and so to leave its logs


def main(folder: JobFolder) -> None:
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
        pool.submit([(order.number, bytes.fromhex(order.vector))], math.inf)
        (completion,) = pool.collect(0) or pool.stop()
        faulthandler.cancel_dump_traceback_later()

        evaluation, seconds = completion.evaluation or CANCELLED, completion.finished - completion.started
        was_signalled, was_preempted = signalled.is_set(), is_being_preempted()
        if (was_signalled or was_preempted) and evaluation.state is State.DONE:
            # A solver may answer SIGTERM with what it has so far.
            evaluation = CANCELLED._replace(files=evaluation.files and Files(evaluation.files.always))
        with suppress(OSError, ValueError):
            os.fsync(sys.stdout.fileno())  # the master reads the log as soon as it sees the report
        folder.write_report(ENDED, Report(evaluation, started, cpus, seconds, was_signalled, was_preempted))
        faulthandler.dump_traceback_later(TIME_TO_LEAVE, exit=True)


def allocated_cpus() -> int:
    """On all the job's nodes, from a list such as 72(x2),36."""
    groups = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_JOB_CPUS_PER_NODE", "1"))
    return sum(int(cpus) * int(nodes or 1) for cpus, nodes in groups)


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
