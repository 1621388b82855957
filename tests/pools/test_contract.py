"""One contract, for all four pools. tests/slurm runs it on a real Slurm too."""

import math
import threading
import time

import numpy as np
import pytest

from distevo.pools.opening import open_pool as open_real_pool
from distevo.pools.request import WorkerRequest
from distevo.pools.simulated import SimulatedPool
from distevo.pools.slurm.pool import SlurmPool
from distevo.pools.task import Task
from distevo.pools.workspace import Job
from distevo.problem.goal import Goal
from distevo.problem.space import Space
from tests.helpers import note, wait_for


def nap(x):
    """Sleeps for x[0] seconds, and fails if x[1] is set."""
    time.sleep(x[0])
    return 1 / 0 if x[1] else float(x[0])


@pytest.fixture(
    params=["inline", "simulated", *(pytest.param(kind, marks=pytest.mark.slow) for kind in ("ray", "slurm"))]
)
def open_pool(request, tmp_path):
    if request.param == "slurm":
        request.getfixturevalue("fake_slurm")
    yield from pool_opener(request.param, tmp_path)


def pool_opener(kind, run_dir):
    pools = []

    def start(timeout=math.inf, objective=None):
        space = Space([(0, 100), (0, 1)])
        if kind == "simulated":
            if objective:
                objective.sleeps = False
            task = Task(objective or (lambda x: nap(x * [0, 1]) + x[0]), space, Goal(), timeout)
            pool = SimulatedPool(task, 2, lambda: pool.latest)
        else:
            request = WorkerRequest.read(2 * (kind != "inline"), None, None, (), {} if kind == "slurm" else None)
            pool = open_real_pool(Task(objective or nap, space, Goal(), timeout), request, run_dir)
        pools.append(pool)
        return pool

    yield start
    for pool in pools:
        pool.close()


def submit(pool, number, seconds, fails=0, allowed=math.inf):
    while not pool.free:
        assert pool.collect(0.1) == []
    pool.latest = seconds
    return pool.submit([Job(number, np.array([seconds, fails], dtype=float).tobytes(), number)], pool.now() + allowed)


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
    assert (report.number, report.response.state, report.response.values) == (7, "done", (0.05,))
    assert before <= report.started <= report.finished - 0.049 <= pool.now()

    submit(pool, 8, 0, fails=1)
    assert next_report(pool).response.error.startswith("ZeroDivisionError")
    assert pool.free == pool.size and pool.stop() == []


def test_a_timeout_ends_one_job_and_the_pool_carries_on(open_pool):
    pool = open_pool(timeout=0.5)
    submit(pool, 0, 100)
    assert next_report(pool).response.state == "timeout"
    while pool.size < pool.capacity:
        pool.collect(0.1)
    submit(pool, 1, 0)
    assert next_report(pool).response.state == "done"


def test_what_runs_past_the_deadline_is_cancelled(open_pool):
    pool = open_pool()
    submit(pool, 0, 100, allowed=0.1)
    assert [(r.number, r.response.state) for r in pool.collect(0.1) + pool.stop()] == [(0, "cancelled")]


def test_a_job_outlives_a_deadline_that_has_been_moved(open_pool):
    pool = open_pool()
    submit(pool, 0, 0.4, allowed=0.2)
    threading.Timer(0.05, pool.move_deadline, [math.inf]).start()
    assert next_report(pool).response.state == "done"


def test_a_pool_shrinks_without_losing_a_job_and_grows_again(open_pool):
    pool = open_pool()
    if pool.blocks:
        with pytest.raises(ValueError, match="in its own process"):
            pool.resize(2)
        return
    submit(pool, 0, 0.3), submit(pool, 1, 0.3)
    pool.resize(1)
    reports = []
    wait_for(lambda: reports.extend(pool.collect(0.1)) or len(reports) == 2)
    assert [report.response.state for report in reports] == ["done"] * 2 and pool.size == pool.free == 1
    pool.resize(2)
    wait_for(lambda: not pool.collect(0.1) and pool.free == 2)


@pytest.fixture
def diary(tmp_path):
    return tmp_path / "diary"


class Trainer:
    """Takes a step every x[0] seconds: three of them, or very many if x[1] is set. It notes all that it does."""

    def __init__(self, diary):
        self.diary, self.sleeps = diary, True

    def __enter__(self):
        note(self.diary, "set up")

    def __exit__(self, *_):
        pass

    def __call__(self, x):
        try:
            for step in range(1, 10**5 if x[1] else 4):
                if self.sleeps:
                    time.sleep(x[0])
                yield {"loss": 1 / step, "weights": [1.0, 2.0]}
        finally:
            note(self.diary, "cleared up")


def test_each_step_comes_once_and_in_order_and_the_last_is_the_result(open_pool, diary):
    pool = open_pool(objective=Trainer(diary))
    submit(pool, 4, 0.15)
    report = next_report(pool)
    steps = pool.take_progress().pop(4)
    assert [(step.number, step.outputs) for step in steps] == [(n, {"loss": 1 / n}) for n in (1, 2, 3)]
    assert all(step.seconds >= 0.149 * step.number for step in steps) and pool.take_progress() == {}
    assert (report.response.outputs["loss"], list(report.response.outputs["weights"])) == (1 / 3, [1, 2])


def test_a_job_reports_while_it_runs_and_can_be_cancelled_at_no_cost_to_its_worker(open_pool, diary):
    pool = open_pool(objective=Trainer(diary))
    wait_for(lambda: not pool.collect(0.01) and pool.size == pool.capacity)
    submit(pool, 4, 0.01, fails=1)
    assert wait_for(lambda: pool.collect(0.01) or pool.take_progress())[4][0].number == 1
    set_ups = diary.read_text().count("set up")

    pool.cancel(99)  # which is no job
    pool.cancel(4)
    report = next_report(pool)
    assert (report.number, report.response.state, report.crashed) == (4, "cancelled", False)
    assert diary.read_text().count("cleared up") == 1 and pool.free == pool.size == pool.capacity
    for number in (5, 6):
        submit(pool, number, 0)
        assert next_report(pool).response.state == "done"
    assert diary.read_text().count("set up") == set_ups or isinstance(pool, SlurmPool)  # whose every job sets up


def test_cancelling_one_job_leaves_the_others_alone(open_pool):
    pool = open_pool()
    wait_for(lambda: not pool.collect(0.01) and pool.size == pool.capacity)
    submit(pool, 0, 100)
    if pool.free:
        submit(pool, 1, 0.5)
        assert pool.collect(0.1) == []
    pool.cancel(0)
    reports = []
    wait_for(lambda: reports.extend(pool.collect(0.1)) or len(reports) == pool.capacity)
    assert sorted((r.number, r.response.state) for r in reports) == [(0, "cancelled"), (1, "done")][: pool.capacity]


def test_a_timeout_ends_a_generator_whose_steps_are_all_quick(open_pool, diary):
    pool = open_pool(timeout=0.3, objective=Trainer(diary))
    submit(pool, 0, 1e-4, fails=1)
    assert next_report(pool).response.state == "timeout" and diary.read_text().count("cleared up") == 1
    assert 10 < len(pool.take_progress()[0]) < 300
