"""How many workers there should be, and what each one reserves."""

import logging
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import ray

from distevo.pools.ray.worker import Worker
from distevo.pools.request import WorkerRequest

log = logging.getLogger("distevo")

Nodes: TypeAlias = dict[str, Mapping[str, float]]  # the resources of each, by its id


def living_nodes() -> Nodes:
    return {node["NodeID"]: node["Resources"] for node in ray.nodes() if node["Alive"]}  # type: ignore[no-untyped-call]


class Slots:
    """More workers than CPUs is fine for objectives that wait. The extra ones move out as nodes with room join."""

    def __init__(self, request: WorkerRequest, grace: float) -> None:
        self._request, self._grace = request, grace
        nodes = living_nodes()
        self._room = self._room_on(nodes)
        if request.resources and not self._room:
            raise ValueError(request.shortfall(list(nodes.values())))
        self.capacity = request.workers or max(1, self._room)
        self.cpus_each = int(request.needs.get("CPU", 0))
        self.workers: dict[int, Worker] = {}  # by slot
        self._allows_extras = 0 < self._room < self.capacity and not request.resources
        if request.resources and self._room < self.capacity:
            log.warning("distevo: the resources now on offer fit only %d of the %d workers.", self._room, self.capacity)

    def fill(self, nodes: Nodes) -> Iterator[Worker]:
        """A new worker for each empty slot."""
        self._room = self._room_on(nodes)
        for slot in range(self._request.workers or max(1, self._room)):
            if slot not in self.workers:
                is_extra = self._allows_extras and 0 < self._room <= slot
                options = _actor_options({} if is_extra else self._request.needs)
                self.workers[slot] = Worker(slot, options, self._grace, is_extra)
                yield self.workers[slot]

    def should_move(self, worker: Worker) -> bool:
        return worker.is_extra and worker.slot < self._room

    def _room_on(self, nodes: Nodes) -> int:
        return sum(map(self._request.fitting, nodes.values()))


def _actor_options(needs: dict[str, float]) -> dict[str, Any]:
    return {
        "num_cpus": needs.pop("CPU", 0),
        "num_gpus": needs.pop("GPU", 0),
        "memory": needs.pop("memory", None),
        "resources": needs,
        "scheduling_strategy": "SPREAD",
        "enable_task_events": False,
    }
