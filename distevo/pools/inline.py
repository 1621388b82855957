"""One worker, in this process, where a debugger can reach the objective."""

import logging
import math
import os
import secrets
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import replace

from distevo.pools.base import CANCELLED, Completion, Pool
from distevo.pools.runner import Runner
from distevo.pools.task import Job, Task, scratch_folder
from distevo.support.environment import environment
from distevo.support.processes import reaper

log = logging.getLogger("distevo")

NAME = "local"
_NO_ALARM = nullcontext()


class InlinePool(Pool):
    """Limits are kept by an alarm, which waits for compiled code to return and needs the main thread.

    The process is the user's. So only what an evaluation started is ever ended, and only if that is cut short.
    """

    capacity = 1

    def __init__(self, task: Task) -> None:
        self.size = self.free = 0
        parent = scratch_folder() or tempfile.gettempdir()
        folder = task.scratch or os.path.join(parent, f"distevo-worker-{secrets.token_hex(4)}")
        self._task, self.scratch = replace(task, scratch=folder), {NAME: folder}
        self._runner: Runner | None = None
        self._opened = ExitStack()
        self._opened.callback(shutil.rmtree, folder, ignore_errors=True)
        self._job: Job | None = None
        self._deadline = math.inf
        self._interrupted = False
        self._has_alarm = hasattr(signal, "setitimer") and threading.current_thread() is threading.main_thread()

    def submit(self, jobs: list[Job], deadline: float) -> str:
        (self._job,) = jobs
        self._deadline, self.free = deadline, 0
        return NAME

    def collect(self, wait: float) -> list[Completion]:
        runner, timeout = self._runner or self._set_up(), self._task.timeout
        if self._job is None or self._interrupted:
            return []
        job, self._job, self.free = self._job, None, 1
        started = self.now()
        allowed = min(timeout, self._deadline - started)
        with self._alarm(runner, allowed) if allowed < math.inf and self._has_alarm else _NO_ALARM:
            completion = runner.run(job)
        # The grace of an evaluation that met the deadline does not make it a timeout.
        timeout_came_first = allowed == timeout or completion.evaluation is not CANCELLED
        if completion.finished - started >= timeout and timeout_came_first and not self._interrupted:
            return [completion._replace(evaluation=self._task.timed_out())]
        return [completion]

    def stop(self) -> list[Completion]:
        job, self._job, self.free = self._job, None, self.size
        return [Completion(job[0], CANCELLED, self.now(), self.now())] if job else []

    def interrupt(self) -> None:
        self._interrupted = True
        if self._runner:
            self._runner.interrupt()

    def close(self) -> None:
        try:
            self._opened.close()
        except Exception:  # must not cost the run's result
            log.warning("distevo: the objective failed to clear up.", exc_info=True)

    def _set_up(self) -> Runner:
        """Not before the first `collect`, so that a run with nothing left to do takes no licence."""
        self._runner = runner = Runner(self._task)
        self._opened.callback(runner.close)
        if runner.marker.knows_its_thread:
            self._opened.enter_context(environment(runner.marker.variables))
            self._opened.callback(reaper.watch(runner.marker.family, self._task.grace))
        self.size = self.free = 1
        return runner

    @contextmanager
    def _alarm(self, runner: Runner, seconds: float) -> Iterator[None]:
        started = self.now()
        handler = signal.signal(signal.SIGALRM, runner.interrupt)
        # It rings again and again, in case the first time is too early to find the evaluation under way.
        other, interval = signal.setitimer(signal.ITIMER_REAL, min(max(seconds, 1e-3), 1e8), 0.1)
        try:
            yield
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
            signal.signal(signal.SIGALRM, handler or signal.SIG_DFL)
            if other:  # someone else's alarm was set
                signal.setitimer(signal.ITIMER_REAL, max(1e-3, other - (self.now() - started)), interval)
