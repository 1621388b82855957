"""A Slurm pool with no master, and an objective for it."""

import math
import os
import signal
import time

import numpy as np

from distevo.pools.opening import open_pool
from distevo.pools.request import WorkerRequest
from distevo.pools.task import Task
from distevo.pools.workspace import Job
from distevo.problem.goal import Goal
from distevo.problem.space import Space
from tests.helpers import wait_for


def nap(x):
    """For x[0] seconds. Then it fails if x[1] is 1, and dies if that is 2."""
    time.sleep(x[0])
    if x[1] == 2:
        os.kill(os.getpid(), signal.SIGKILL)
    return 1 / 0 if x[1] else float(x[0])


class Bench:
    """A pool, driven by hand."""

    def __init__(self, folder, objective=nap, timeout=math.inf, workers=4):
        task = Task(objective, Space([(0, 100), (0, 2)]), Goal(), timeout)
        self.pool = open_pool(task, WorkerRequest.read(workers, None, None, (), {}), folder)

    def send(self, number, *x):
        self.pool.submit([Job(number, np.array(x, float).tobytes(), number)], math.inf)
        assert self.pool.collect(0) == []

    def completion(self):
        (completion,) = wait_for(lambda: self.pool.collect(0.01))
        return completion

    def idle(self, seconds):
        until = time.monotonic() + seconds
        while time.monotonic() < until:
            assert self.pool.collect(0.01) == []
