"""An objective at work in this process: set up once, evaluated many times, cut short if need be, and left."""

import threading
import time
from contextlib import ExitStack

from distevo.pools.base import CANCELLED, Completion
from distevo.pools.task import Interruption, Job, Task, entered
from distevo.support.processes.cpu import CpuMeter
from distevo.support.processes.family import end, members
from distevo.support.processes.marking import Marker


class Runner:
    def __init__(self, task: Task) -> None:
        self.task, self.marker = task, Marker()
        self.evaluating = False
        self._meter = CpuMeter()
        self._ending_processes = threading.Lock()
        self._entered = ExitStack()
        self._objective = self._entered.enter_context(entered(task.objective))
        self._meter.reset()

    def run(self, job: Job, epoch: float = 0.0) -> Completion:
        """Times are counted from the epoch."""
        started = time.monotonic()
        self._meter.start()
        evaluation = CANCELLED
        try:
            with self.marker:
                self.evaluating = True
                answer = self.task.evaluate(job, self._objective)
                if self.evaluating:  # or else a bare `except:` has swallowed an Interruption
                    self.evaluating, evaluation = False, answer
        except Interruption as interruption:
            if interruption.args[0] is not self:  # this run is itself an evaluation of another
                raise
        finally:
            self.evaluating = False
        if evaluation is CANCELLED:
            self.end_processes()
        return Completion(job[0], evaluation, started - epoch, time.monotonic() - epoch, self._meter.stop())

    def interrupt(self, *_: object) -> None:
        """A signal handler. Processes go first: `subprocess.run` would answer the exception with SIGKILL."""
        if self.evaluating:
            self.evaluating = False
            self.end_processes()
            raise Interruption(self)

    def end_processes(self) -> None:
        """Those that the latest evaluation started. Any thread may call this."""
        with self._ending_processes:
            end(lambda: members([self.marker.family]), self.task.grace)

    def close(self) -> None:
        self._entered.close()
