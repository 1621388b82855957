"""Telling a busy actor to stop. Ray cannot interrupt a call, and its kill lets nothing clear up."""

import os
import signal
import time
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from distevo.pools.ray import connection
from distevo.pools.ray.actor import ANSWER, DISMISSAL, Greeting
from distevo.pools.ray.worker import Worker


class Relay:
    def dismiss(self, scratch: str) -> None:
        with suppress(OSError):
            Path(scratch, DISMISSAL).touch()

    def kill_if_stuck(self, worker: Greeting, patience: float) -> None:
        """The patience counts from its dismissal, which a relay that was still starting has passed on late."""
        with suppress(OSError):
            waited = time.time() - Path(worker.scratch, DISMISSAL).stat().st_mtime
            time.sleep(max(0.0, patience - waited))
            if is_stuck(worker):
                os.kill(worker.family.founder, signal.SIGKILL)


def is_stuck(worker: Greeting) -> bool:
    """On its own node: whether it is alive, and in compiled code that its dismissal cannot interrupt."""
    return Path(worker.scratch).exists() and not Path(worker.scratch, ANSWER).exists()


_Actor: Any = ray.remote(Relay)


class Relays:
    """A small actor on each other node that has workers. It starts with the first of them, to be there in time."""

    def __init__(self) -> None:
        self._by_node: dict[str, Any] = {}

    def cover(self, worker: Worker) -> None:
        if not worker.is_local and (node := worker.greeting.node) not in self._by_node:
            place = NodeAffinitySchedulingStrategy(node, soft=False)
            options = {"scheduling_strategy": place, "runtime_env": connection.actor_environment()}
            self._by_node[node] = _Actor.options(num_cpus=0, max_restarts=-1, **options).remote()

    def dismiss(self, worker: Worker) -> None:
        if worker.is_local:
            Relay().dismiss(worker.greeting.scratch)
        elif relay := self._by_node.get(worker.greeting.node):
            relay.dismiss.remote(worker.greeting.scratch)

    def is_unwinding(self, worker: Worker, patience: float) -> bool:
        """Whether a dismissed worker is on its way out of the objective. If one elsewhere is not, it soon dies."""
        if worker.is_local:
            return not is_stuck(worker.greeting)
        if relay := self._by_node.get(worker.greeting.node):
            relay.kill_if_stuck.remote(worker.greeting, patience)
        return relay is not None

    def keep(self, nodes: Collection[str]) -> None:
        """An actor whose handle is dropped ends when it has answered its calls."""
        self._by_node = {node: relay for node, relay in self._by_node.items() if node in nodes}
