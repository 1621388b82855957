"""One worker, in this process, where a debugger can reach the objective."""

import logging
import math
import os
import secrets
import shutil
import signal
import tempfile
import threading
import time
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

    capacity, blocks = 1, True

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
        self._thread = threading.get_ident()
        self._interrupted = self._is_cancelled = False
        self._has_alarm = hasattr(signal, "setitimer") and threading.current_thread() is threading.main_thread()

    def submit(self, jobs: list[Job], deadline: float) -> str:
        (self._job,) = jobs
        self._deadline, self.free, self._is_cancelled = deadline, 0, False
        return NAME

    def resize(self, workers: int) -> None:
        raise ValueError("this run evaluates in its own process. To give it workers, stop it and resume it with some")

    def collect(self, wait: float) -> list[Completion]:
        """Run the job to its next step or its end, however long that takes."""
        if self._runner and self._job is None and not self._interrupted:
            time.sleep(wait)
        runner = self._runner or self._set_up()
        if self._job is None or self._interrupted:
            return []
        if self._is_cancelled:
            return self.stop()
        if runner.job is None:
            runner.start(self._job)
        if self._allowed(runner) < math.inf and self._has_alarm:
            with self._alarm(runner):
                answer = runner.advance()
        else:
            answer = runner.advance()
        timeout, allowed = self._task.timeout, self._allowed(runner)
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
        is_first, self._interrupted = not self._interrupted, True
        if threading.get_ident() == self._thread:
            if self._runner:
                self._runner.interrupt()
        elif is_first and self._has_alarm and callable(signal.getsignal(signal.SIGTERM)):
            signal.pthread_kill(self._thread, signal.SIGTERM)  # the master's handler calls this again, on that thread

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

    def _allowed(self, runner: Runner) -> float:
        """Return how long the job may take in all."""
        return min(self._task.timeout, self._deadline - runner.started)

    @contextmanager
    def _alarm(self, runner: Runner) -> Iterator[None]:
        def seconds_left() -> float:
            return runner.started + self._allowed(runner) - self.now()

        def set_alarm() -> tuple[float, float]:
            """It rings again and again, in case the first time is too early to find the evaluation under way."""
            return signal.setitimer(signal.ITIMER_REAL, min(max(seconds_left(), 1e-3), 1e8), 0.1)

        def ring(*_: object) -> None:
            if seconds_left() <= 0:
                runner.interrupt()
            elif is_wanted:  # the deadline has been moved
                set_alarm()

        started, is_wanted = self.now(), True
        handler = signal.signal(signal.SIGALRM, ring)
        other, interval = set_alarm()
        try:
            yield
        finally:
            is_wanted = False
            signal.setitimer(signal.ITIMER_REAL, 0)
            signal.signal(signal.SIGALRM, handler or signal.SIG_DFL)
            if other:  # someone else's alarm was set
                signal.setitimer(signal.ITIMER_REAL, max(1e-3, other - (self.now() - started)), interval)
