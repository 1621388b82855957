"""An objective at work in this process: set up once, evaluated many times, cut short if need be, and left."""

import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack

from distevo.pools.base import Completion
from distevo.pools.task import Call, Interruption, Job, Task, entered
from distevo.problem.response import CANCELLED, Response
from distevo.problem.trial import Step
from distevo.support.processes.cpu import CpuMeter
from distevo.support.processes.family import end, members
from distevo.support.processes.marking import Marker


class Runner:
    """A runner evaluates one job at a time, measures its CPU time, and ends its processes if it is cut short."""

    def __init__(self, task: Task) -> None:
        self.task, self.marker = task, Marker()
        self.job: Job | None = None  # that is under way
        self.evaluating = False  # the objective's own code is running
        self._is_cancelled = False
        self._meter = CpuMeter()
        self._ending_processes = threading.Lock()
        self._entered = ExitStack()
        self._objective = self._entered.enter_context(entered(task.objective))
        self._meter.reset()

    def run(self, job: Job, epoch: float = 0.0) -> Iterator[Step | Completion]:
        """Yield a job's steps, and then its completion, whose times are counted from the epoch."""
        with self._ending_processes:  # another thread may still be ending those of the job before
            self.job, self._is_cancelled = job, False
        started, call, response = time.monotonic(), Call(self.task, job, self._objective), CANCELLED
        self._meter.start()
        try:
            with self.marker:
                while not self._is_cancelled:
                    self.evaluating = True
                    answer = call.advance()
                    if not self.evaluating:  # a bare `except:` has swallowed an Interruption
                        break
                    self.evaluating = False
                    if isinstance(answer, Response):
                        response = answer
                        break
                    yield answer
        except Interruption as interruption:
            if interruption.args[0] is not self:  # this run is itself an evaluation of another
                raise
        finally:
            self.evaluating = False
        if response is CANCELLED:
            self.end_processes(job)
            call.close()
        self.job = None
        yield Completion(job.number, response, started - epoch, time.monotonic() - epoch, self._meter.stop())

    def cancel(self) -> None:
        """Let the job go no further than its latest step."""
        self._is_cancelled = True

    def interrupt(self, *_: object) -> None:
        """Stop the job from a signal handler. Processes go first: `subprocess.run` would answer with SIGKILL."""
        self.cancel()
        if self.evaluating:
            self.evaluating = False
            self.end_processes(self.job)
            raise Interruption(self)

    def end_processes(self, job: Job | None) -> None:
        """End the processes that a job has started, if it is still under way. Any thread may call this."""
        with self._ending_processes:
            if job and job is self.job:
                end(lambda: members([self.marker.family]), self.task.grace)

    def close(self) -> None:
        self._entered.close()
