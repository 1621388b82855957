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

from distevo.pools.base import TIME_TO_LEAVE, Completion, append_step
from distevo.pools.ray.transcript import Transcript
from distevo.pools.runner import Runner
from distevo.pools.surroundings import Surroundings
from distevo.pools.task import Task
from distevo.pools.workspace import Job
from distevo.problem.trial import Step
from distevo.support import zipping
from distevo.support.processes import marking, reaper
from distevo.support.processes.family import Family

SLICE = 0.1  # a batch that has run this long hands back the jobs that it has not started
POLL = 0.03  # between looks for a dismissal or a cancellation

# A busy actor takes no calls, so it has files in its scratch folder. The master creates the dismissal, to which the
# actor creates the answer when it is on its way out. The last two are followed by the number of a job.
SPOOL, TRANSCRIPT, DISMISSAL, ANSWER = "spool", "transcript", "dismissal", "answer"
CANCELLATION, PROGRESS = "cancel-", "progress-"

# Each mpirun would pin its ranks to the first cores, as if it were alone. For Open MPI 4, Open MPI 5 and Intel MPI.
UNPINNED_RANKS = {
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "I_MPI_PIN": "0",
}


class Greeting(NamedTuple):
    """An actor that has started says where it is, and how to tell its processes."""

    node: str
    host: str
    scratch: str
    family: Family


class Evaluator:
    """An evaluator is the Ray actor that sets the objective up once, and then runs jobs."""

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
        self._cancelled: Job | None = None
        threading.Thread(target=self._watch, args=[grace], daemon=True).start()

    def greet(self) -> Greeting:
        return Greeting(ray.get_runtime_context().get_node_id(), socket.gethostname(), str(self._scratch), self._family)

    def load(self, pickled: bytes, master: Surroundings, bundle: bytes | None, cpus: int, niceness: int) -> str | None:
        """Set the objective up, and return the traceback if that fails. Only another node gets a `bundle`."""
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

    def evaluate(self, jobs: list[Job], time_left: float) -> tuple[list[Completion], list[tuple[int, Step]]]:
        """Return the completions of the jobs that were started, with times counted from this call, and their steps."""
        runner, begun = self._runner, time.monotonic()
        assert runner
        completions: list[Completion] = []
        steps: list[tuple[int, Step]] = []
        progress = f"{PROGRESS}{jobs[0].number}"
        if len(jobs) > 1:
            self._spool.seek(0)
            self._spool.truncate()
        for job in jobs:
            runner.start(job, epoch=begun)
            while isinstance(answer := runner.advance(), Step):
                steps.append((job.number, answer))
                append_step(self._scratch / progress, job.number, answer)
            assert answer.response
            completion, response = answer, answer.response
            if completion.finished - completion.started > runner.task.timeout and not response.is_cancelled:
                completion = completion._replace(response=(response := runner.task.timed_out()))
            if printed := self._transcript.take():
                completion = completion._replace(response=response.with_output(printed))
            completions.append(completion)
            is_last = len(completions) == len(jobs) or completion.finished > min(SLICE, time_left)
            if is_last or self._dismissed or response.spoils_worker or runner.task.meets_target(job, response):
                break
            self._spool.write(pickle.dumps(completion))
        if steps:
            (self._scratch / progress).unlink(missing_ok=True)
        return completions, steps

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
        if self._dismissed:
            self._answer_dismissal()
        if self._runner and self._runner.job and (self._dismissed or self._runner.job is self._cancelled):
            self._runner.interrupt()

    def _answer_dismissal(self) -> None:
        with suppress(OSError):
            (self._scratch / ANSWER).touch()

    def _trouble(self) -> str:
        return traceback.format_exc() + self._transcript.take()[-2000:].decode(errors="replace")

    def _watch(self, grace: float) -> None:
        """Look for the master's files, on a thread of its own."""
        while not (self._scratch / DISMISSAL).exists():
            time.sleep(POLL)
            with suppress(OSError):
                self._transcript.trim()
                if (job := self._runner and self._runner.job) and self._is_cancelled(job):
                    self._cancelled = job
                    self._signal(job)
        self._dismissed = True
        give_up = time.monotonic() + 2 * grace + TIME_TO_LEAVE
        while time.monotonic() < give_up:
            if job := self._runner and self._runner.job:
                self._signal(job)
            time.sleep(POLL)
        os._exit(1)

    def _is_cancelled(self, job: Job) -> bool:
        return (self._scratch / f"{CANCELLATION}{job.number}").exists()

    def _signal(self, job: Job) -> None:
        assert self._runner
        was_evaluating = self._runner.evaluating
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGUSR2)
        if was_evaluating:  # the handler cannot run while the objective is in `os.system`, for one
            self._runner.end_processes(job)


def _run_exit_functions() -> None:
    """Run them in Python's own order: executors stop before `multiprocessing` waits, and the reaper is last."""
    for function in reversed(getattr(threading, "_threading_atexits", [])):
        with suppress(Exception):
            function()
    atexit.unregister(ray.shutdown)  # we have yet to answer
    atexit._run_exitfuncs()  # noqa: SLF001


def _allow_threads(cpus: int) -> None:
    """Allow a thread for each CPU. Ray does that too, unless the variable is set, as it is under `ray up`."""
    if cpus > 1 and os.environ.get("OMP_NUM_THREADS") == "1":
        os.environ["OMP_NUM_THREADS"] = str(cpus)
        if not any(f"{library}_NUM_THREADS" in os.environ for library in ("OPENBLAS", "MKL")):
            threadpool_limits(cpus)  # NumPy has read it already
