"""What runs on a worker."""

import atexit
import os
import pickle
import secrets
import signal
import socket
import sys
import tempfile
import threading
import time
import traceback
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import ray
from threadpoolctl import threadpool_limits

from distevo.pools.base import TIME_TO_LEAVE, Completion
from distevo.pools.ray.transcript import Transcript
from distevo.pools.runner import Runner
from distevo.pools.surroundings import Surroundings
from distevo.pools.task import Job, Task
from distevo.support import zipping
from distevo.support.processes import marking, reaper
from distevo.support.processes.family import Family

SLICE = 0.1  # a batch that has run this long hands back the jobs that it has not started
POLL = 0.03  # between looks for a dismissal

# Files in a worker's scratch folder. A busy actor takes no calls, so the master dismisses it by creating the third,
# and it creates the fourth when it is on its way out.
SPOOL, TRANSCRIPT, DISMISSAL, ANSWER = "spool", "transcript", "dismissal", "answer"

# Each mpirun would pin its ranks to the first cores, as if it were alone. For Open MPI 4, Open MPI 5 and Intel MPI.
UNPINNED_RANKS = {
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "I_MPI_PIN": "0",
}


class Greeting(NamedTuple):
    node: str
    host: str
    scratch: str
    family: Family


class Evaluator:
    def __init__(self, grace: float) -> None:
        # Ray's handler raises SystemExit, which would pass for the point's failure. A death is retried.
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        self._scratch = Path(tempfile.gettempdir(), f"distevo-worker-{secrets.token_hex(6)}")
        os.environ[reaper.SCRATCH] = str(self._scratch)
        self._family = marking.mark_everything()
        reaper.watch(self._family, grace, str(self._scratch))
        self._scratch.mkdir(mode=0o700)  # only now, or a kill while the reaper starts would leave it behind
        # Results wait here until their batch returns, so that a kill or a crash cannot take them.
        self._spool = (self._scratch / SPOOL).open("wb", buffering=0)
        self._transcript = Transcript(self._scratch / TRANSCRIPT)
        self._runner: Runner | None = None
        self._dismissed = False
        threading.Thread(target=self._await_dismissal, args=[grace], daemon=True).start()

    def greet(self) -> Greeting:
        return Greeting(ray.get_runtime_context().get_node_id(), socket.gethostname(), str(self._scratch), self._family)

    def load(self, pickled: bytes, master: Surroundings, bundle: bytes | None, cpus: int, niceness: int) -> str | None:
        """Only another node gets a `bundle`. Returns the traceback if loading or setting up fails."""
        self._transcript.take()  # Ray's own announcements
        try:
            if bundle is None:
                sys.path[:0] = master.import_path
                os.environ.update(master.variables)
            else:
                zipping.unpack(bundle, self._scratch)
                sys.path.insert(0, str(self._scratch / "code"))
                sys.path.extend(master.import_path)  # in case the file system is shared after all
            for place in (self._scratch / "files", Path(master.folder)):
                if place.is_dir():
                    os.chdir(place)
                    break
            _allow_threads(cpus)
            os.nice(max(0, niceness - os.nice(0)))  # a master that was told to be nice has nice workers
            for name, value in UNPINNED_RANKS.items():
                os.environ.setdefault(name, value)
            master.adopt_settings()
            task: Task = pickle.loads(pickled)
            self._runner = Runner(task)
        except (Exception, SystemExit):
            return self._trouble()
        signal.signal(signal.SIGUSR2, self._interrupt)
        return None

    def evaluate(self, jobs: list[Job], time_left: float) -> list[Completion]:
        """Reports on the jobs that were started, with times counted from this call."""
        runner, begun = self._runner, time.monotonic()
        assert runner
        completions: list[Completion] = []
        if len(jobs) > 1:
            self._spool.seek(0)
            self._spool.truncate()
        for job in jobs:
            completion = runner.run(job, epoch=begun)
            evaluation = completion.evaluation
            assert evaluation
            if completion.finished - completion.started > runner.task.timeout and not evaluation.is_cancelled:
                completion = completion._replace(evaluation=(evaluation := runner.task.timed_out()))
            if printed := self._transcript.take():
                completion = completion._replace(evaluation=evaluation.with_output(printed))
            completions.append(completion)
            is_last = len(completions) == len(jobs) or completion.finished > min(SLICE, time_left)
            if is_last or self._dismissed or evaluation.spoils_worker or runner.task.meets_target(job, evaluation):
                break
            self._spool.write(pickle.dumps(completion))
        return completions

    def leave(self) -> str | None:
        """Clear up as a program does at its end, which an actor never reaches. Returns the traceback of a failure."""
        self._answer_dismissal()
        try:
            if self._runner:
                self._runner.close()
        except (Exception, SystemExit):
            return self._trouble()
        finally:
            _run_exit_functions()
        return None

    def _interrupt(self, *_: object) -> None:
        if self._runner and self._dismissed:
            self._answer_dismissal()
            self._runner.interrupt()

    def _answer_dismissal(self) -> None:
        with suppress(OSError):
            (self._scratch / ANSWER).touch()

    def _trouble(self) -> str:
        return traceback.format_exc() + self._transcript.take()[-2000:].decode(errors="replace")

    def _await_dismissal(self, grace: float) -> None:
        while not (self._scratch / DISMISSAL).exists():
            time.sleep(POLL)
            with suppress(OSError):
                self._transcript.trim()
        self._dismissed = True
        give_up = time.monotonic() + 2 * grace + TIME_TO_LEAVE
        while time.monotonic() < give_up:
            if (runner := self._runner) and runner.evaluating:
                signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGUSR2)
                runner.end_processes()  # the handler cannot run while the objective is in `os.system`, for one
            time.sleep(POLL)
        os._exit(1)


def _run_exit_functions() -> None:
    """In Python's own order: executors stop before `multiprocessing` waits for its children. The reaper is last."""
    for function in reversed(getattr(threading, "_threading_atexits", [])):
        with suppress(Exception):
            function()
    atexit.unregister(ray.shutdown)  # we have yet to answer
    atexit._run_exitfuncs()  # noqa: SLF001


def _allow_threads(cpus: int) -> None:
    """Ray gives an actor a thread for each of its CPUs, unless the variable is set, as `ray up` and `ray submit` do."""
    if cpus > 1 and os.environ.get("OMP_NUM_THREADS") == "1":
        os.environ["OMP_NUM_THREADS"] = str(cpus)
        if not any(f"{library}_NUM_THREADS" in os.environ for library in ("OPENBLAS", "MKL")):
            threadpool_limits(cpus)  # NumPy has read it already
