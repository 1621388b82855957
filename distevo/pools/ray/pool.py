"""Ray actors as a pool that grows and shrinks with its cluster."""

import logging
import math
import time
from collections import deque
from collections.abc import Mapping
from typing import Any

from distevo.outcomes import Ending
from distevo.pools.base import CANCELLED, Job, Pool, Report
from distevo.pools.demand import Demand
from distevo.pools.parcel import Parcel
from distevo.pools.ray import connection  # before Ray itself
from distevo.pools.ray.worker import Worker, kill
from distevo.trial import State

import ray  # isort: skip
from ray.exceptions import OutOfMemoryError, RayError  # isort: skip

log = logging.getLogger("distevo")

CENSUS_INTERVAL = 1.0
RESTART_TIME = 10.0
FAILED_STARTS = 3  # for each worker, before any has started


class RayPool(Pool):
    def __init__(self, parcel: Parcel, demand: Demand) -> None:
        connection.connect(demand.address)
        self._parcel, self._demand = parcel, demand
        self._node = ray.get_runtime_context().get_node_id()
        nodes = list(_nodes().values())
        room = sum(map(demand.fitting, nodes))
        if demand.resources and not room:
            raise ValueError(demand.shortfall(nodes))
        self.capacity = demand.workers or max(1, room)
        self._options = _actor_options(demand, crowded=0 < room < self.capacity and not demand.resources)
        if demand.resources and room < self.capacity:
            log.warning("distevo: the resources now on offer fit only %d of the %d workers.", room, self.capacity)

        self.size = self.free = 0
        self._pickled = ray.put(parcel.pickled)
        self._bundle: Any = None
        self._seats: dict[int, Worker] = {}
        self._idle: deque[Worker] = deque()
        self._calls: dict[Any, Worker] = {}
        self._next_census = 0.0
        self._failed_starts: int | None = 0  # None once a worker has started
        self._stopped = False

    def submit(self, jobs: list[Job], deadline: float) -> str:
        worker = self._idle.popleft()
        self._calls[worker.send(jobs, deadline, self._parcel.task.timeout)] = worker
        self._count()
        return worker.name

    def collect(self, wait: float) -> list[Report]:
        if self.now() >= self._next_census:
            self._hire()
        timeouts = self._parcel.task.timeout < math.inf
        if timeouts:
            wait = min([wait, *(worker.overdue - self.now() for worker in self._calls.values())])
        reports = self._drain(max(0.0, wait))
        if timeouts and (late := [worker for worker in self._calls.values() if worker.overdue <= self.now()]):
            reports += self._dismiss(late, self._parcel.task.timed_out())
        self._count()
        return reports

    def stop(self) -> list[Report]:
        if self._stopped:
            return []
        self._stopped = True
        self._calls = {call: worker for call, worker in self._calls.items() if worker.jobs}
        reports: list[Report] = []
        try:
            reports += self._drain(0.0)
        finally:
            reports += self._dismiss(list(self._seats.values()), CANCELLED)
            self._count()
        return reports

    def _hire(self) -> None:
        """Fill empty seats. Ray starts each actor when a node has room, so lost ones return by themselves."""
        self._next_census = self.now() + CENSUS_INTERVAL
        nodes = _nodes()
        # An idle worker's death would otherwise be found out by a trial, and count against its retries.
        self._remove([worker for worker in self._idle if worker.node not in nodes])
        seats = self._demand.workers or max(1, sum(map(self._demand.fitting, nodes.values())))
        for seat in range(seats):
            if seat not in self._seats:
                worker = self._seats[seat] = Worker(seat, self._options)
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
            if worker.ready:
                reports += worker.returned(answer)
                self._idle.append(worker)
            elif worker.name:
                self._welcome(worker, answer)
            else:
                self._equip(worker, answer)
        return reports

    def _equip(self, worker: Worker, greeting: Any) -> None:
        worker.meet(greeting, self._node)
        surroundings, bundle = self._parcel.surroundings, None
        if not worker.is_local:  # another machine has an environment of its own, and ours may hold secrets
            self._bundle = self._bundle or ray.put(self._parcel.bundle)
            surroundings, bundle = surroundings._replace(variables={}), self._bundle
        self._calls[worker.actor.load.remote(self._pickled, surroundings, bundle)] = worker

    def _welcome(self, worker: Worker, failure: str | None) -> None:
        if failure is None:
            worker.ready, self._failed_starts = True, None
            self.size += 1
            self._idle.append(worker)
            return
        message = (
            f"worker {worker.name} cannot load the objective. Install what it needs on that node, "
            f"or move what is missing from the main script into a module.\n{failure}"
        )
        if self._failed_starts is not None and not self._calls:
            raise RuntimeError(message)
        log.warning("distevo: %s", message)  # it keeps its seat, so that it is not tried again

    def _mourn(self, worker: Worker, error: RayError) -> list[Report]:
        cause = "ran out of memory" if isinstance(error, OutOfMemoryError) else "crashed, was killed or lost its node"
        if self._failed_starts is not None:
            self._failed_starts += 1
            if self._failed_starts > FAILED_STARTS * self.capacity:
                raise RuntimeError(f"workers keep dying as they start. Is distevo installed on every node?\n{error}")
        ending = Ending(State.FAILED, error=f"the worker died: it {cause}\n{str(error)[:2000].expandtabs(2)}")
        return self._dismiss([worker], ending, crashed=True)

    def _dismiss(self, workers: list[Worker], ending: Ending, crashed: bool = False) -> list[Report]:
        self._remove(workers)
        if not self._stopped:
            self._hire()
        return [report for worker in workers for report in worker.cut_short(ending, crashed)]

    def _remove(self, workers: list[Worker]) -> None:
        kill(workers)
        for worker in workers:
            del self._seats[worker.seat]
        self._calls = {call: worker for call, worker in self._calls.items() if worker.seat in self._seats}
        self._idle = deque(worker for worker in self._idle if worker.seat in self._seats)
        self.size = sum(worker.ready for worker in self._seats.values())

    def _count(self) -> None:
        self.free = len(self._idle)
        # Only on this node can the results of an unfinished batch be saved from a kill.
        self.takes_batch = bool(self._idle) and self._idle[0].is_local
        self.recovering = not self.size and any(self.now() - w.born < RESTART_TIME for w in self._seats.values())


def _nodes() -> dict[str, Mapping[str, float]]:
    return {node["NodeID"]: node["Resources"] for node in ray.nodes() if node["Alive"]}  # type: ignore[no-untyped-call]


def _actor_options(demand: Demand, crowded: bool) -> dict[str, Any]:
    """More workers than CPUs is fine for objectives that wait. They then reserve no CPU."""
    needs = {} if crowded else demand.needs
    return {
        "num_cpus": needs.pop("CPU", 0),
        "num_gpus": needs.pop("GPU", 0),
        "memory": needs.pop("memory", None),
        "resources": needs,
        "scheduling_strategy": "SPREAD",
        "enable_task_events": False,
    }
