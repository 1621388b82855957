"""What the pools' contract means on Ray in particular: other nodes, batches, and code that cannot be interrupted."""

import ctypes
import math
import os
import signal
from itertools import count, islice

import numpy as np
import pytest

from distevo.pools.workspace import Job
from tests.helpers import wait_for
from tests.pools import test_contract as contract
from tests.pools.test_contract import next_report, submit

pytestmark = pytest.mark.slow


@pytest.fixture
def open_pool(tmp_path):
    yield from contract.pool_opener("ray", tmp_path)


def test_a_job_on_another_node_reports_and_is_cancelled_through_its_relay(open_pool, tmp_path, monkeypatch):
    from distevo.pools.ray.pool import Worker

    meet = Worker.meet
    monkeypatch.setattr(Worker, "meet", lambda worker, greeting, _: meet(worker, greeting, "another node"))
    diary = tmp_path / "diary"
    contract.test_a_job_reports_while_it_runs_and_can_be_cancelled_at_no_cost_to_its_worker(open_pool, diary)


def busy(x):
    """Waits for a program if x[1] is 0, and else in compiled code that takes no signal and holds the GIL."""
    if x[1]:
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR2])
        ctypes.PyDLL(None).sleep(int(x[0]))
    os.system(f"sleep {x[0]}")
    return os.getpid()


@pytest.mark.parametrize("is_stuck", [0, 1])
def test_a_cancellation_costs_a_worker_only_if_it_is_stuck(open_pool, is_stuck, monkeypatch):
    def process_ids():
        wait_for(lambda: not pool.collect(0.01) and pool.free == 2)
        return {(submit(pool, number, 0), next_report(pool).response.values) for number in islice(numbers, 2)}

    pool, numbers = open_pool(objective=busy), count(1)
    monkeypatch.setattr("distevo.pools.ray.pool.TIME_TO_CANCEL", 0.5 if is_stuck else 30)
    before = process_ids()
    submit(pool, 0, 100, is_stuck)
    assert pool.collect(0.3) == []
    pool.cancel(0)
    assert next_report(pool).response.state == "cancelled" and len(process_ids() - before) == is_stuck


def test_cancelling_a_later_job_of_a_batch_spares_the_one_that_is_running(open_pool, monkeypatch):
    pool = open_pool()
    monkeypatch.setattr("distevo.pools.ray.pool.TIME_TO_CANCEL", 0)
    wait_for(lambda: not pool.collect(0.01) and pool.takes_batch)
    pool.submit([Job(number, np.array([1.5, 0]).tobytes(), number) for number in range(3)], math.inf)
    pool.cancel(1)
    reports = wait_for(lambda: pool.collect(0.1))
    assert [report.response and report.response.state for report in reports] == ["done", "cancelled", None]
