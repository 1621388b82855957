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
from contextlib import ExitStack, contextmanager
from dataclasses import replace

from distevo.pools.base import Completion, Pool
from distevo.pools.runner import Runner
from distevo.pools.task import Task
from distevo.pools.workspace import Job, scratch_folder
from distevo.problem.response import CANCELLED
from distevo.problem.trial import Step
from distevo.support.environment import environment
from distevo.support.processes import reaper

log = logging.getLogger("distevo")

NAME = "local"


class InlinePool(Pool):
    """This pool keeps its limits by an alarm, which waits for compiled code to return and needs the main thread.

    The process is the user's. So only what an evaluation started is ever ended, and only if that is cut short.
    """

    capacity = 1

    def __init__(self, task: Task) -> None:
        super().__init__()
        self.size = self.free = 0
        parent = scratch_folder() or tempfile.gettempdir()
        folder = task.scratch or os.path.join(parent, f"distevo-worker-{secrets.token_hex(4)}")
        self._task, self.scratch = replace(task, scratch=folder), {NAME: folder}
        self._runner: Runner | None = None
        self._opened = ExitStack()
        self._opened.callback(shutil.rmtree, folder, ignore_errors=True)
        self._job: Job | None = None
        self._deadline = math.inf
        self._interrupted = self._is_cancelled = False
        self._has_alarm = hasattr(signal, "setitimer") and threading.current_thread() is threading.main_thread()

    def submit(self, jobs: list[Job], deadline: float) -> str:
        (self._job,) = jobs
        self._deadline, self.free, self._is_cancelled = deadline, 0, False
        return NAME

    def collect(self, wait: float) -> list[Completion]:
        """Run the job to its next step or its end, however long that takes."""
        runner = self._runner or self._set_up()
        if self._job is None or self._interrupted:
            return []
        if self._is_cancelled:
            return self.stop()
        if runner.job is None:
            runner.start(self._job)
        timeout = self._task.timeout
        allowed = min(timeout, self._deadline - runner.started)
        if allowed < math.inf and self._has_alarm:
            with self._alarm(runner, runner.started + allowed - self.now()):
                answer = runner.advance()
        else:
            answer = runner.advance()
        if isinstance(answer, Step):
            self._report(self._job.number, [answer])
            if self.now() - runner.started >= allowed:  # quick steps would never let the alarm ring
                runner.cancel()
            return []
        self._job, self.free = None, 1
        # The grace of an evaluation that met the deadline does not make it a timeout.
        timeout_came_first = allowed == timeout or answer.response is not CANCELLED
        if answer.finished - answer.started >= timeout and timeout_came_first and not self._interrupted:
            return [answer._replace(response=self._task.timed_out())]
        return [answer]

    def cancel(self, number: int) -> None:
        self._is_cancelled |= self._job is not None and self._job.number == number

    def stop(self) -> list[Completion]:
        job, self._job, self.free = self._job, None, self.size
        if job and self._runner and self._runner.job:
            self._runner.cancel()
            return [answer for answer in [self._runner.advance()] if isinstance(answer, Completion)]
        return [Completion(job.number, CANCELLED, self.now(), self.now())] if job else []

    def interrupt(self) -> None:
        self._interrupted = True
        if self._runner:
            self._runner.interrupt()

    def close(self) -> None:
        try:
            self.stop()
            self._opened.close()
        except Exception:  # must not cost the run's result
            log.warning("distevo: the objective failed to clear up.", exc_info=True)

    def _set_up(self) -> Runner:
        """Set the objective up. That waits for the first `collect`, so that a finished run takes no licence."""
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
