"""One contract, for all four pools. tests/slurm runs it on a real Slurm too."""

import math
import time

import numpy as np
import pytest

from distevo.pools.opening import open_pool as open_real_pool
from distevo.pools.request import WorkerRequest
from distevo.pools.simulated import SimulatedPool
from distevo.pools.task import Task
from distevo.problem.goal import Goal
from distevo.problem.space import Space


def nap(x):
    """Sleeps for x[0] seconds, and fails if x[1] is set."""
    time.sleep(x[0])
    return 1 / 0 if x[1] else float(x[0])


@pytest.fixture(params=["inline", "simulated", "ray", "slurm"])
def open_pool(request, tmp_path):
    if request.param == "slurm":
        request.getfixturevalue("fake_slurm")
    yield from pool_opener(request.param, tmp_path)


def pool_opener(kind, run_dir):
    pools = []

    def start(timeout=math.inf):
        space = Space([(0, 100), (0, 1)])
        if kind == "simulated":
            task = Task(lambda x: nap(x * [0, 1]) + x[0], space, Goal(), timeout)
            pool = SimulatedPool(task, 2, lambda: pool.latest)
        else:
            request = WorkerRequest.read(2 * (kind != "inline"), None, None, (), {} if kind == "slurm" else None)
            pool = open_real_pool(Task(nap, space, Goal(), timeout), request, run_dir)
        pools.append(pool)
        return pool

    yield start
    for pool in pools:
        pool.close()


def submit(pool, number, seconds, fails=0, allowed=math.inf):
    while not pool.free:
        assert pool.collect(0.1) == []
    pool.latest = seconds
    return pool.submit([(number, np.array([seconds, fails], dtype=float).tobytes())], pool.now() + allowed)


def next_report(pool):
    while not (reports := pool.collect(0.1)):
        pass
    (report,) = reports
    return report


def test_jobs_come_back_with_their_endings_and_times(open_pool):
    pool = open_pool()
    before = pool.now()
    assert submit(pool, 7, 0.05)
    assert pool.free == pool.size - 1
    report = next_report(pool)
    assert (report.number, report.evaluation.state, report.evaluation.value) == (7, "done", 0.05)
    assert before <= report.started <= report.finished - 0.049 <= pool.now()

    submit(pool, 8, 0, fails=1)
    assert next_report(pool).evaluation.error.startswith("ZeroDivisionError")
    assert pool.free == pool.size and pool.stop() == []


def test_a_timeout_ends_one_job_and_the_pool_carries_on(open_pool):
    pool = open_pool(timeout=0.5)
    submit(pool, 0, 100)
    assert next_report(pool).evaluation.state == "timeout"
    while pool.size < pool.capacity:
        pool.collect(0.1)
    submit(pool, 1, 0)
    assert next_report(pool).evaluation.state == "done"


def test_what_runs_past_the_deadline_is_cancelled(open_pool):
    pool = open_pool()
    submit(pool, 0, 100, allowed=0.1)
    assert [(r.number, r.evaluation.state) for r in pool.collect(0.1) + pool.stop()] == [(0, "cancelled")]
