"""Ray actors as a pool that grows and shrinks with its cluster."""

import atexit
import logging
import math
import time
from collections import deque
from contextlib import suppress
from typing import Any

from distevo.outcomes import Ending
from distevo.pools.base import CANCELLED, Job, Pool, Report
from distevo.pools.demand import Demand
from distevo.pools.parcel import Parcel
from distevo.pools.ray import connection  # before Ray itself
from distevo.pools.ray.actor import TIME_TO_LEAVE
from distevo.pools.ray.relay import Relays
from distevo.pools.ray.seating import Seating, living_nodes
from distevo.pools.ray.worker import Stage, Worker, await_wardens
from distevo.trial import State

import ray  # isort: skip
from ray.exceptions import OutOfMemoryError, RayError  # isort: skip

log = logging.getLogger("distevo")

CENSUS_INTERVAL = 1.0
RESTART_TIME = 10.0
FAILED_STARTS = 3  # for each worker, before any has started
RETRY_LOADING = 60.0  # after a worker could not set the objective up, as when no licence is free
ANSWER_TIME = 0.2  # beyond the grace, for a dismissed worker to report. Compiled code that takes longer is killed


class RayPool(Pool):
    """A worker that is no longer wanted is dismissed: it stops its evaluation, clears up, and only then is killed."""

    def __init__(self, parcel: Parcel, demand: Demand) -> None:
        connection.connect(demand.address)
        self._parcel, self._grace = parcel, parcel.task.grace
        self._node = ray.get_runtime_context().get_node_id()
        self._seating = Seating(demand, self._grace)
        self._workers = self._seating.workers
        self.capacity = self._seating.capacity
        self.size = self.free = 0
        self._relays = Relays()
        self._pickled = ray.put(parcel.pickled)
        self._bundle: Any = None
        self._idle: deque[Worker] = deque()
        self._calls: dict[Any, Worker] = {}  # a worker has one at most, which its stage explains
        self._killed: list[Worker] = []  # whose descendants may still be in their grace
        self._next_census = 0.0
        self._deadline = math.inf
        self._failed_starts: int | None = 0  # None once a worker has started
        self._complaints: set[str] = set()
        self._stopped_at: float | None = None

    def submit(self, jobs: list[Job], deadline: float) -> str:
        worker, self._deadline = self._idle.popleft(), min(self._deadline, deadline)
        self._calls[worker.send(jobs, deadline, self._parcel.task.timeout)] = worker
        self._count()
        return worker.name

    def collect(self, wait: float) -> list[Report]:
        if self.now() >= self._next_census and self._stopped_at is None:
            self._hire()
        soonest = min((worker.overdue for worker in self._workers.values()), default=math.inf)
        reports = self._drain(max(0.0, min(wait, soonest - self.now())))
        if soonest <= (now := self.now()):
            for worker in [worker for worker in self._workers.values() if worker.overdue <= now]:
                reports += self._hurry(worker)
        self._count()
        return reports

    def stop(self) -> list[Report]:
        if self._stopped_at is not None:
            return []
        self._stopped_at = self.now()
        reports: list[Report] = []
        for worker in list(self._workers.values()):
            self._dismiss(worker, CANCELLED)
        while any(worker.jobs for worker in self._workers.values()):
            reports += self.collect(ANSWER_TIME)
        return reports

    def interrupt(self) -> None:
        self._deadline = self.now()

    def close(self) -> None:
        """Workers are given until the deadline to clear up. Those that need longer finish before this process ends."""
        self.stop()
        briefly = (self._stopped_at or 0.0) + self._grace + 1.5 * ANSWER_TIME
        while self._calls and (left := max(briefly, self._deadline) - self.now()) > 0:
            self.collect(min(left, ANSWER_TIME))
        await_wardens(self._killed, until=max(briefly, min(self._deadline, self.now() + self._grace + ANSWER_TIME)))
        self._killed.clear()
        self._relays.keep(())
        if self._calls:
            atexit.register(_await_leaving, list(self._calls), 2 * self._grace + TIME_TO_LEAVE)
        for worker in self._workers.values():  # Ray ends an actor that has no handle, once it has answered
            worker.cut_short(crashed=False)
        self._workers.clear()
        self._calls.clear()

    def _hire(self) -> None:
        """Fill empty seats. Ray starts each actor when a node has room, so lost ones return by themselves."""
        self._next_census = self.now() + CENSUS_INTERVAL
        nodes = living_nodes()
        self._relays.keep(nodes)
        # An idle worker's death would otherwise be found out by a trial, and count against its retries.
        for worker in [worker for worker in self._idle if worker.greeting.node not in nodes]:
            self._remove(worker)
        for worker in self._seating.fill(nodes):
            self._calls[worker.actor.greet.remote()] = worker

    def _drain(self, wait: float) -> list[Report]:
        if not self._calls:
            time.sleep(wait)
            return []
        ready, waiting = ray.wait(list(self._calls), timeout=wait)
        if ready and waiting:  # `wait` gives any one ready call, and others would starve
            ready += ray.wait(waiting, num_returns=len(waiting), timeout=0)[0]
        reports = []
        for call in ready:
            worker = self._calls.pop(call)
            try:
                answer = ray.get(call)
            except RayError as error:
                reports += self._mourn(worker, error)
                continue
            if worker.jobs:
                reports += self._debrief(worker, answer)
            elif worker.stage is Stage.STARTING:
                self._equip(worker, answer)
            elif worker.stage is Stage.LOADING:
                self._welcome(worker, answer)
            else:
                self._complain(answer and f"a worker failed to clear up after the objective.\n{answer}")
                self._remove(worker)
        return reports

    def _equip(self, worker: Worker, greeting: Any) -> None:
        worker.meet(greeting, self._node)
        worker.stage = Stage.LOADING
        self._relays.cover(worker)
        surroundings, bundle = self._parcel.surroundings, None
        if not worker.is_local:  # another machine has an environment of its own, and ours may hold secrets
            self._bundle = self._bundle or ray.put(self._parcel.bundle)
            surroundings, bundle = surroundings._replace(variables={}), self._bundle
        self._calls[worker.actor.load.remote(self._pickled, surroundings, bundle, self._seating.cpus_each)] = worker

    def _welcome(self, worker: Worker, failure: str | None) -> None:
        if failure is None:
            worker.stage, self._failed_starts = Stage.READY, None
            self.size += 1
            self._idle.append(worker)
            return
        worker.stage, worker.overdue = Stage.UNFIT, self.now() + RETRY_LOADING
        message = (
            f"a worker on {worker.greeting.host} cannot load the objective, or set it up. If something is missing, "
            f"install it on that node, or move it from the main script into a module.\n{failure}"
        )
        if self._failed_starts is not None and not self._calls:
            raise RuntimeError(message)
        self._complain(message)

    def _debrief(self, worker: Worker, answer: list[Report]) -> list[Report]:
        reports = worker.returned(answer)
        is_spoilt = bool(answer[-1].ending and answer[-1].ending.spoils_worker)
        if worker.stage is Stage.STOPPING:
            self._send_home(worker)
        elif is_spoilt or self._seating.should_move(worker):
            self._dismiss(worker, CANCELLED)
        else:
            self._idle.append(worker)
        return reports

    def _hurry(self, worker: Worker) -> list[Report]:
        if worker.stage in (Stage.READY, Stage.UNFIT):
            self._dismiss(worker, self._parcel.task.timed_out())
            return []
        if worker.stage is Stage.LEAVING:
            self._complain(f"a worker was killed, because it had not cleared up after {TIME_TO_LEAVE:g} s.")
        return self._remove(worker)

    def _dismiss(self, worker: Worker, verdict: Ending) -> None:
        if worker.stage is Stage.STARTING:
            self._remove(worker)
        elif worker.stage not in (Stage.STOPPING, Stage.LEAVING):
            self._relays.dismiss(worker)
            self._stand_down(worker)
            if worker.jobs:
                worker.verdict, worker.overdue = verdict, self.now() + self._grace + ANSWER_TIME
            else:
                self._send_home(worker)

    def _send_home(self, worker: Worker) -> None:
        worker.stage, worker.overdue = Stage.LEAVING, self.now() + self._grace + TIME_TO_LEAVE - 1
        self._forget_call(worker)  # if it is still loading, `leave` follows that
        self._calls[worker.actor.leave.remote()] = worker

    def _mourn(self, worker: Worker, error: RayError) -> list[Report]:
        if worker.stage in (Stage.STOPPING, Stage.LEAVING):
            return self._remove(worker)
        cause = "ran out of memory" if isinstance(error, OutOfMemoryError) else "crashed, was killed or lost its node"
        details = str(error)[:2000].expandtabs(2)
        worker.verdict = Ending(State.FAILED, error=f"the worker died: it {cause}\n{details}")
        reports = self._remove(worker, crashed=True)
        if self._failed_starts is not None:
            self._failed_starts += 1
            if self._failed_starts > FAILED_STARTS * self.capacity:
                raise RuntimeError(f"workers keep dying as they start. Is distevo installed on every node?\n{error}")
        return reports

    def _remove(self, worker: Worker, crashed: bool = False) -> list[Report]:
        worker.kill()
        self._killed = [*(other for other in self._killed if other.may_have_descendants), worker]
        self._stand_down(worker)
        self._forget_call(worker)
        del self._workers[worker.seat]
        self._next_census = 0.0
        return worker.cut_short(crashed)

    def _stand_down(self, worker: Worker) -> None:
        self.size -= worker.stage is Stage.READY
        worker.stage = Stage.STOPPING
        with suppress(ValueError):
            self._idle.remove(worker)

    def _forget_call(self, worker: Worker) -> None:
        self._calls = {call: other for call, other in self._calls.items() if other is not worker}

    def _complain(self, message: str | None) -> None:
        if message and message not in self._complaints:
            self._complaints.add(message)
            log.warning("distevo: %s", message)

    def _count(self) -> None:
        self.free = len(self._idle)
        # Only on this node can the results of an unfinished batch be saved from a kill.
        self.takes_batch = bool(self._idle) and self._idle[0].is_local
        is_hiring = not self._next_census
        self.recovering = not self.size and (is_hiring or any(map(self._is_on_its_way, self._workers.values())))

    def _is_on_its_way(self, worker: Worker) -> bool:
        """Or about to be replaced. One that does not start is waiting for a node."""
        if worker.stage is Stage.STARTING:
            return self.now() - worker.born < RESTART_TIME
        return worker.stage is not Stage.UNFIT


def _await_leaving(calls: list[Any], patience: float) -> None:
    if ray.is_initialized():
        with suppress(Exception):  # they may be those of an earlier connection
            ray.wait(calls, num_returns=len(calls), timeout=patience)
