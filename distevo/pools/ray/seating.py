"""How many workers there should be, and what each one reserves."""

import logging
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import ray

from distevo.pools.demand import Demand
from distevo.pools.ray.worker import Worker

log = logging.getLogger("distevo")

Nodes: TypeAlias = dict[str, Mapping[str, float]]  # the resources of each, by its id


def living_nodes() -> Nodes:
    return {node["NodeID"]: node["Resources"] for node in ray.nodes() if node["Alive"]}  # type: ignore[no-untyped-call]


class Seating:
    """More workers than CPUs is fine for objectives that wait. The extra ones move out as nodes with room join."""

    def __init__(self, demand: Demand, grace: float) -> None:
        self._demand, self._grace = demand, grace
        nodes = living_nodes()
        self._room = self._room_on(nodes)
        if demand.resources and not self._room:
            raise ValueError(demand.shortfall(list(nodes.values())))
        self.capacity = demand.workers or max(1, self._room)
        self.cpus_each = int(demand.needs.get("CPU", 0))
        self.workers: dict[int, Worker] = {}  # by seat
        self._allows_extras = 0 < self._room < self.capacity and not demand.resources
        if demand.resources and self._room < self.capacity:
            log.warning("distevo: the resources now on offer fit only %d of the %d workers.", self._room, self.capacity)

    def fill(self, nodes: Nodes) -> Iterator[Worker]:
        """A new worker for each empty seat."""
        self._room = self._room_on(nodes)
        for seat in range(self._demand.workers or max(1, self._room)):
            if seat not in self.workers:
                is_extra = self._allows_extras and 0 < self._room <= seat
                options = _actor_options({} if is_extra else self._demand.needs)
                self.workers[seat] = Worker(seat, options, self._grace, is_extra)
                yield self.workers[seat]

    def should_move(self, worker: Worker) -> bool:
        return worker.is_extra and worker.seat < self._room

    def _room_on(self, nodes: Nodes) -> int:
        return sum(map(self._demand.fitting, nodes.values()))


def _actor_options(needs: dict[str, float]) -> dict[str, Any]:
    return {
        "num_cpus": needs.pop("CPU", 0),
        "num_gpus": needs.pop("GPU", 0),
        "memory": needs.pop("memory", None),
        "resources": needs,
        "scheduling_strategy": "SPREAD",
        "enable_task_events": False,
    }
