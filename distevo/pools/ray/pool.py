"""Ray actors as a pool that grows and shrinks with its cluster."""

import atexit
import math
import os
import time
from collections import deque
from contextlib import AbstractContextManager, suppress
from typing import Any

from distevo.pools.base import TIME_TO_LEAVE, Completion, Pool, Warnings
from distevo.pools.payload import Payload
from distevo.pools.ray import connection  # before Ray itself
from distevo.pools.ray.actor import CANCELLATION, DISMISSAL
from distevo.pools.ray.relay import Relays
from distevo.pools.ray.slots import Slots, living_nodes
from distevo.pools.ray.worker import Stage, Worker, await_reapers
from distevo.pools.request import WorkerRequest
from distevo.pools.workspace import Job
from distevo.problem.response import CANCELLED, Response, State
from distevo.problem.trial import Step

import ray  # isort: skip
from ray.exceptions import OutOfMemoryError, RayError  # isort: skip

NODE_CHECK_INTERVAL = 1.0
RESTART_TIME = 10.0
FAILED_STARTS = 3  # for each worker, before any has started
RETRY_LOADING = 60.0  # after a worker could not set the objective up, as when no licence is free
ANSWER_TIME = 0.2  # beyond the grace, for a dismissed worker to report. Compiled code that takes longer is killed
TIME_TO_CANCEL = 3.0  # likewise for one whose job is cancelled. It is longer, to save the worker's set-up
PROGRESS_INTERVAL = 0.2


class RayPool(Pool):
    """This pool runs jobs on Ray actors.

    A worker that is no longer wanted is dismissed: it stops its evaluation, clears up, and only then is killed.
    """

    def __init__(self, payload: Payload, request: WorkerRequest) -> None:
        super().__init__()
        connection.connect(request.address)
        self._payload, self._grace = payload, payload.task.grace
        self._node = ray.get_runtime_context().get_node_id()
        self._slots = Slots(request, self._grace)
        self._workers = self._slots.workers
        self.capacity = self._slots.capacity
        self.size = self.free = 0
        self._scratch: dict[str, str] = {}
        self.scratch = self._scratch
        self._relays = Relays()
        self._pickled = ray.put(payload.pickled)
        self._bundle: Any = None
        self._idle: deque[Worker] = deque()
        self._calls: dict[Any, Worker] = {}  # a worker has one at most, which its stage explains
        self._killed: list[Worker] = []  # whose descendants may still be in their grace
        self._next_node_check = self._next_progress = 0.0
        self._failed_starts: int | None = 0  # None once a worker has started
        self._warnings = Warnings()
        self._stopped_at: float | None = None

    def submit(self, jobs: list[Job], deadline: float) -> str:
        worker, self._deadline = self._idle.popleft(), min(self._deadline, deadline)
        self._calls[worker.send(jobs, deadline, self._payload.task.timeout)] = worker
        self._scratch[worker.name] = worker.greeting.scratch
        self._count()
        return worker.name

    def resize(self, workers: int) -> None:
        self._slots.resize(workers)
        self.capacity, self._next_node_check = workers, 0.0
        for worker in [
            worker for worker in self._workers.values() if self._slots.is_surplus(worker) and not worker.jobs
        ]:
            self._dismiss(worker, CANCELLED)
        self._count()

    def collect(self, wait: float) -> list[Completion]:
        if self.now() >= self._next_node_check and self._stopped_at is None:
            self._start_workers()
        if self.now() >= self._next_progress:
            self._next_progress = self.now() + PROGRESS_INTERVAL
            for worker, steps in self._relays.progress([worker for worker in self._workers.values() if worker.jobs]):
                self._hear(worker, steps)
        soonest = min((worker.overdue for worker in self._workers.values()), default=math.inf)
        completions = self._drain(max(0.0, min(wait, soonest - self.now())))
        if soonest <= (now := self.now()):
            for worker in [worker for worker in self._workers.values() if worker.overdue <= now]:
                completions += self._on_overdue(worker)
        self._count()
        return completions

    def cancel(self, number: int) -> None:
        for worker in self._workers.values():
            if worker.stage is Stage.READY and any(job.number == number for job in worker.jobs):
                self._relays.touch(worker, f"{CANCELLATION}{number}")
                worker.cancel(number, self._grace + TIME_TO_CANCEL)

    def stop(self) -> list[Completion]:
        if self._stopped_at is not None:
            return []
        self._stopped_at = self.now()
        self._slots.demand(0)
        completions: list[Completion] = []
        for worker in list(self._workers.values()):
            self._dismiss(worker, CANCELLED)
        while any(worker.jobs for worker in self._workers.values()):
            completions += self.collect(ANSWER_TIME)
        return completions

    def interrupt(self) -> None:
        self._deadline = self.now()

    def close(self) -> None:
        """Workers are given until the deadline to clear up. Those that need longer finish before this process ends."""
        self.stop()
        briefly = (self._stopped_at or 0.0) + self._grace + 1.5 * ANSWER_TIME
        while self._calls and (left := max(briefly, self._deadline) - self.now()) > 0:
            self.collect(min(left, ANSWER_TIME))
        await_reapers(self._killed, until=max(briefly, min(self._deadline, self.now() + self._grace + ANSWER_TIME)))
        self._killed.clear()
        self._relays.keep(())
        if self._calls:
            atexit.register(_await_leaving, list(self._calls), 2 * self._grace + TIME_TO_LEAVE)
        for worker in self._workers.values():  # Ray ends an actor that has no handle, once it has answered
            worker.cut_short(crashed=False)
        self._workers.clear()
        self._calls.clear()

    def _start_workers(self) -> None:
        """Fill empty slots. Ray starts each actor when a node has room, so lost ones return by themselves."""
        self._next_node_check = self.now() + NODE_CHECK_INTERVAL
        nodes = living_nodes()
        self._relays.keep(nodes)
        # An idle worker's death would otherwise be found out by a trial, and count against its retries.
        for worker in [worker for worker in self._idle if worker.greeting.node not in nodes]:
            self._remove(worker)
        for worker in self._slots.fill(nodes):
            self._calls[worker.actor.greet.remote()] = worker

    def _drain(self, wait: float) -> list[Completion]:
        if not self._calls:
            time.sleep(wait)
            return []
        ready, waiting = ray.wait(list(self._calls), timeout=wait)
        if ready and waiting:  # `wait` gives any one ready call, and others would starve
            ready += ray.wait(waiting, num_returns=len(waiting), timeout=0)[0]
        completions = []
        for call in ready:
            worker = self._calls.pop(call)
            try:
                answer = ray.get(call)
            except RayError as error:
                completions += self._on_death(worker, error)
                continue
            if worker.jobs:
                completions += self._on_results(worker, *answer)
            elif worker.stage is Stage.STARTING:
                self._on_greeting(worker, answer)
            elif worker.stage is Stage.LOADING:
                self._on_loaded(worker, answer)
            else:
                self._warnings.once(answer and f"a worker failed to clear up after the objective.\n{answer}")
                self._remove(worker)
        return completions

    def _on_greeting(self, worker: Worker, greeting: Any) -> None:
        worker.meet(greeting, self._node)
        worker.stage = Stage.LOADING
        self._relays.cover(worker)
        surroundings, bundle = self._payload.surroundings, None
        if not worker.is_local:  # another machine has an environment of its own, and ours may hold secrets
            self._bundle = self._bundle or ray.put(self._payload.bundle)
            surroundings, bundle = surroundings._replace(variables={}), self._bundle
        call = worker.actor.load.remote(self._pickled, surroundings, bundle, self._slots.cpus_each, os.nice(0))
        self._calls[call] = worker

    def _on_loaded(self, worker: Worker, failure: str | None) -> None:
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
        self._warnings.once(message)

    def _hear(self, worker: Worker, steps: list[tuple[int, Step]]) -> None:
        worker.steps_heard += len(steps)
        for number, step in steps:
            self._report(number, [step])

    def _on_results(self, worker: Worker, answer: list[Completion], steps: list[tuple[int, Step]]) -> list[Completion]:
        self._hear(worker, steps[worker.steps_heard :])
        completions = worker.returned(answer)
        is_spoilt = bool(answer[-1].response and answer[-1].response.spoils_worker)
        if worker.stage is Stage.STOPPING:
            self._let_leave(worker)
        elif is_spoilt or self._slots.should_move(worker) or self._slots.is_surplus(worker):
            self._dismiss(worker, CANCELLED)
        else:
            self._idle.append(worker)
        return completions

    def _on_overdue(self, worker: Worker) -> list[Completion]:
        if worker.stage in (Stage.READY, Stage.UNFIT):
            if verdict := worker.verdict_when_overdue(self._payload.task):
                self._dismiss(worker, verdict)
            return []
        has_exit = isinstance(self._payload.task.objective, AbstractContextManager)
        if worker.stage is Stage.STOPPING and has_exit and self._relays.is_unwinding(worker, self._grace + ANSWER_TIME):
            completions = worker.cut_short(crashed=False)  # the run does not wait for its `finally` blocks
            self._let_leave(worker)
            return completions
        if worker.stage is Stage.LEAVING:
            self._warnings.once(f"a worker was killed, because it had not cleared up after {TIME_TO_LEAVE:g} s.")
        return self._remove(worker)

    def _dismiss(self, worker: Worker, verdict: Response) -> None:
        if worker.stage is Stage.STARTING:
            self._remove(worker)
        elif worker.stage not in (Stage.STOPPING, Stage.LEAVING):
            self._relays.touch(worker, DISMISSAL)
            self._take_out_of_service(worker)
            if worker.jobs:
                worker.verdict, worker.overdue = verdict, self.now() + self._grace + ANSWER_TIME
            else:
                self._let_leave(worker)

    def _let_leave(self, worker: Worker) -> None:
        worker.stage, worker.overdue = Stage.LEAVING, self.now() + self._grace + TIME_TO_LEAVE - 1
        self._forget_call(worker)  # if it is still loading, `leave` follows that
        self._calls[worker.actor.leave.remote()] = worker

    def _on_death(self, worker: Worker, error: RayError) -> list[Completion]:
        if worker.stage in (Stage.STOPPING, Stage.LEAVING):
            return self._remove(worker)
        cause = "ran out of memory" if isinstance(error, OutOfMemoryError) else "crashed, was killed or lost its node"
        details = str(error)[:2000].expandtabs(2)
        worker.verdict = Response(State.FAILED, error=f"the worker died: it {cause}\n{details}")
        completions = self._remove(worker, crashed=True)
        if self._failed_starts is not None:
            self._failed_starts += 1
            if self._failed_starts > FAILED_STARTS * self.capacity:
                raise RuntimeError(f"workers keep dying as they start. Is distevo installed on every node?\n{error}")
        return completions

    def _remove(self, worker: Worker, crashed: bool = False) -> list[Completion]:
        worker.kill()
        self._killed = [*(other for other in self._killed if other.may_have_descendants), worker]
        self._take_out_of_service(worker)
        self._forget_call(worker)
        del self._workers[worker.slot]
        self._next_node_check = 0.0
        return worker.cut_short(crashed)

    def _take_out_of_service(self, worker: Worker) -> None:
        self.size -= worker.stage is Stage.READY
        worker.stage = Stage.STOPPING
        with suppress(ValueError):
            self._idle.remove(worker)

    def _forget_call(self, worker: Worker) -> None:
        self._calls = {call: other for call, other in self._calls.items() if other is not worker}

    def _count(self) -> None:
        self.free = len(self._idle)
        # Only on this node can the results of an unfinished batch be saved from a kill.
        self.takes_batch = bool(self._idle) and self._idle[0].is_local
        will_start_more = not self._next_node_check
        self.is_starting_workers = not self.size and (
            will_start_more or any(map(self._is_on_its_way, self._workers.values()))
        )

    def _is_on_its_way(self, worker: Worker) -> bool:
        """Return whether a worker is starting, or about to be replaced. One that does not start awaits a node."""
        if worker.stage is Stage.STARTING:
            return self.now() - worker.born < RESTART_TIME
        return worker.stage is not Stage.UNFIT


def _await_leaving(calls: list[Any], patience: float) -> None:
    if ray.is_initialized():
        with suppress(Exception):  # they may be those of an earlier connection
            ray.wait(calls, num_returns=len(calls), timeout=patience)
