"""Talking to a busy actor through its files. Ray cannot interrupt a call, and its kill lets nothing clear up."""

import os
import signal
import time
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import ray
from ray.exceptions import RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from distevo.pools.base import read_steps
from distevo.pools.ray import connection
from distevo.pools.ray.actor import ANSWER, DISMISSAL, Greeting
from distevo.pools.ray.worker import Worker
from distevo.problem.trial import Step

REMOTE_INTERVAL = 1.0  # seconds between requests for the progress on another node


class Relay:
    """A relay reaches the files of the workers on its own node."""

    def touch(self, scratch: str, name: str) -> None:
        with suppress(OSError):
            Path(scratch, name).touch()

    def read_progress(self, files: list[tuple[Path, int]]) -> list[list[tuple[int, Step]]]:
        return [read_steps(path, start) for path, start in files]

    def kill_if_stuck(self, worker: Greeting, patience: float) -> None:
        """Kill a worker that has not answered in time. That counts from when its dismissal was passed on."""
        with suppress(OSError):
            waited = time.time() - Path(worker.scratch, DISMISSAL).stat().st_mtime
            time.sleep(max(0.0, patience - waited))
            if is_stuck(worker):
                os.kill(worker.family.founder, signal.SIGKILL)


def is_stuck(worker: Greeting) -> bool:
    """Return, on its own node, whether a worker is alive, and in compiled code that its dismissal cannot interrupt."""
    return Path(worker.scratch).exists() and not Path(worker.scratch, ANSWER).exists()


_Actor: Any = ray.remote(Relay)


class Relays:
    """Each other node that has workers has a relay. It starts with the first of them, to be there in time."""

    def __init__(self) -> None:
        self._by_node: dict[str, Any] = {}
        self._requests: dict[str, tuple[Any, dict[Worker, tuple[Path, int]]]] = {}  # for progress, by node
        self._next_request = 0.0

    def cover(self, worker: Worker) -> None:
        if not worker.is_local and (node := worker.greeting.node) not in self._by_node:
            place = NodeAffinitySchedulingStrategy(node, soft=False)
            options = {"scheduling_strategy": place, "runtime_env": connection.actor_environment()}
            self._by_node[node] = _Actor.options(num_cpus=0, max_restarts=-1, **options).remote()

    def touch(self, worker: Worker, name: str) -> None:
        """Create a file in a worker's folder."""
        if worker.is_local:
            Relay().touch(worker.greeting.scratch, name)
        elif relay := self._by_node.get(worker.greeting.node):
            relay.touch.remote(worker.greeting.scratch, name)

    def progress(self, busy: list[Worker]) -> Iterator[tuple[Worker, list[tuple[int, Step]]]]:
        """Yield the steps that busy workers have newly written. Another node's come a call or more after asking."""
        yield from ((w, read_steps(w.progress_file, w.steps_heard)) for w in busy if w.is_local)
        for node, (call, asked) in list(self._requests.items()):
            if ray.wait([call], timeout=0)[0]:
                del self._requests[node]
                with suppress(RayError):
                    for (worker, file), steps in zip(asked.items(), ray.get(call), strict=True):
                        if worker.jobs and file == (worker.progress_file, worker.steps_heard):
                            yield worker, steps
        if self._by_node and time.monotonic() >= self._next_request:
            self._next_request = time.monotonic() + REMOTE_INTERVAL
            files: dict[str, dict[Worker, tuple[Path, int]]] = {}
            for worker in busy:
                files.setdefault(worker.greeting.node, {})[worker] = worker.progress_file, worker.steps_heard
            for node in files.keys() & self._by_node.keys() - self._requests.keys():
                self._requests[node] = self._by_node[node].read_progress.remote([*files[node].values()]), files[node]

    def is_unwinding(self, worker: Worker, patience: float) -> bool:
        """Return whether a dismissed worker is on its way out of the objective. One elsewhere that is not soon dies."""
        if worker.is_local:
            return not is_stuck(worker.greeting)
        if relay := self._by_node.get(worker.greeting.node):
            relay.kill_if_stuck.remote(worker.greeting, patience)
        return relay is not None

    def keep(self, nodes: Collection[str]) -> None:
        """Drop the relays of all other nodes. Each ends once it has answered its calls."""
        self._by_node = {node: relay for node, relay in self._by_node.items() if node in nodes}
