"""An objective at work in this process: set up once, evaluated many times, cut short if need be, and left."""

import threading
import time
from contextlib import ExitStack

from distevo.pools.base import Completion
from distevo.pools.task import Call, Interruption, Task, entered
from distevo.pools.workspace import Job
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

    def start(self, job: Job, epoch: float = 0.0) -> None:
        """Take on a job, whose times are to be counted from the epoch. It then has to be advanced to its completion."""
        with self._ending_processes:  # another thread may still be ending those of the job before
            self.job, self._is_cancelled = job, False
        self._call, self._epoch, self.started = Call(self.task, job, self._objective), epoch, time.monotonic()
        self._meter.start()
        self.marker.__enter__()

    def advance(self) -> Step | Completion:
        """Run the job to its next step, or else to its end."""
        answer: Step | Response = CANCELLED
        try:
            self.evaluating = True
            if not self._is_cancelled:
                given = self._call.advance()
                if self.evaluating:  # or else a bare `except:` has swallowed an Interruption
                    self.evaluating, answer = False, given
        except Interruption as interruption:
            if interruption.args[0] is not self:  # this run is itself an evaluation of another
                raise
        finally:
            self.evaluating = False
            if not isinstance(answer, Step):
                self.marker.__exit__()
        if isinstance(answer, Step):
            return answer
        job, epoch = self.job, self._epoch
        assert job
        if answer is CANCELLED:
            self.end_processes(job)
            self._call.close()
        self.job = None
        return Completion(job.number, answer, self.started - epoch, time.monotonic() - epoch, self._meter.stop())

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
