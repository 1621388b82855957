"""How many workers there should be, and what each one reserves."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeAlias

import ray

from distevo.pools.ray import connection
from distevo.pools.ray.worker import Worker
from distevo.pools.request import WorkerRequest

log = logging.getLogger("distevo")

Nodes: TypeAlias = dict[str, Mapping[str, float]]  # the resources of each, by its id

_Demand: Any = ray.remote(lambda: None)


def living_nodes() -> Nodes:
    """Return the resources of each node that is alive."""
    return {node["NodeID"]: node["Resources"] for node in ray.nodes() if node["Alive"]}  # type: ignore[no-untyped-call]


class Slots:
    """Each slot holds one worker. There may be more than CPUs, and the extra ones move as nodes with room join.

    An extra worker reserves nothing, so an autoscaler would not see it. A task that waits for its resources shows it.
    """

    def __init__(self, request: WorkerRequest, grace: float) -> None:
        self._request, self._grace = request, grace
        nodes = living_nodes()
        self._room = self._room_on(nodes)
        self._may_grow = connection.may_grow()
        if request.resources and not self._room:
            shortfall = request.shortfall(list(nodes.values()))
            if not self._may_grow:
                raise ValueError(shortfall)
            log.warning("distevo: waiting for the cluster to grow, since so far %s.", shortfall)
        self.cpus_each = int(request.needs.get("CPU", 0))
        self.workers: dict[int, Worker] = {}  # by slot
        self._demands: list[Any] = []
        self.resize(request.workers)

    def resize(self, workers: int | None) -> None:
        """Have so many slots, or with None as many as there is room for."""
        self._request = request = replace(self._request, workers=workers)
        self.capacity = workers or max(1, self._room)
        self._allows_extras = 0 < self._room < self.capacity and not request.resources
        if request.resources and 0 < self._room < self.capacity:
            log.warning("distevo: the resources now on offer fit only %d of the %d workers.", self._room, self.capacity)

    def fill(self, nodes: Nodes) -> Iterator[Worker]:
        """Yield a new worker for each empty slot."""
        self._room = self._room_on(nodes)
        for slot in range(self._request.workers or max(1, self._room)):
            if slot not in self.workers:
                is_extra = self._allows_extras and 0 < self._room <= slot
                options = _options({} if is_extra else self._request.needs)
                options |= {"scheduling_strategy": "SPREAD", "runtime_env": connection.actor_environment()}
                self.workers[slot] = Worker(slot, options, self._grace, is_extra)
                yield self.workers[slot]
        self.demand(sum(worker.is_extra and not self.should_move(worker) for worker in self.workers.values()))

    def demand(self, count: int) -> None:
        """Show an autoscaler that so many more workers are wanted. Unlike `request_resources`, it ends with us."""
        if not self._may_grow:
            return
        waiting = self._demands and ray.wait(self._demands, num_returns=len(self._demands), timeout=0)[1]
        for surplus in waiting[count:]:
            with suppress(Exception):  # Ray itself may be gone
                ray.cancel(surplus)
        fresh = [_Demand.options(**_options(self._request.needs)).remote() for _ in range(count - len(waiting))]
        self._demands = waiting[:count] + fresh

    def should_move(self, worker: Worker) -> bool:
        return worker.is_extra and worker.slot < self._room

    def is_surplus(self, worker: Worker) -> bool:
        return self._request.workers is not None and worker.slot >= self._request.workers

    def _room_on(self, nodes: Nodes) -> int:
        return sum(map(self._request.fitting, nodes.values()))


def _options(needs: dict[str, float]) -> dict[str, Any]:
    return {
        "num_cpus": needs.pop("CPU", 0),
        "num_gpus": needs.pop("GPU", 0),
        "memory": needs.pop("memory", None),
        "resources": needs,
        "enable_task_events": False,
    }
