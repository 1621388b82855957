"""The one loop: ask, submit, collect, tell."""

import itertools
import logging
import math
from collections import Counter
from collections.abc import Callable, Container
from contextlib import closing, suppress

from distevo.engine.history import History
from distevo.engine.neighbours import Neighbours
from distevo.engine.pacing import Pacer
from distevo.engine.progress import Progress, Status
from distevo.engine.proposers import Key
from distevo.engine.run import Plan, Run
from distevo.engine.stopping import FailureWatch
from distevo.pools.base import Completion, Pool
from distevo.pools.workspace import Job
from distevo.problem.budget import Reason, Stop
from distevo.problem.conditions import WHOLE, Part
from distevo.problem.judging import Arrival, evaluated
from distevo.problem.response import ENDED, FAILURES, PRUNED, Response, State
from distevo.problem.trial import Trial, by_part, failed_outright, packed_vector, running
from distevo.results.result import Result
from distevo.support.durations import clock_text

log = logging.getLogger("distevo")

POLL = 0.2  # the longest that the loop looks away from signals and the progress line
HEARTBEAT = 1.0  # how often the clock is stored when nothing else is
STARTUP = 60.0  # a short time limit still leaves workers this long to start


class Master:
    """The master keeps a pool's workers busy with a run's evaluations, until there is a reason to stop."""

    def __init__(
        self,
        plan: Plan,
        history: History,
        pool: Pool,
        *,
        retries: int = 2,
        finish_running: bool = False,
        callback: Callable[[Trial], object] | None = None,
        progress: Progress | None = None,
        until: Callable[[], Stop | None] = lambda: None,
    ) -> None:
        """`until` can give a reason of its own to stop."""
        self._history, self._pool = history, pool
        self._run = Run(plan, history, pool.capacity, pool.scratch)
        self._pacer = Pacer(self._run.outlook, history.elapsed, plan.reproducible, plan.calls_per_result)
        self._retries, self._finish_running = retries, finish_running
        self._callback, self._progress, self._until = callback, progress, until
        self._job_numbers = itertools.count()
        self._running: dict[int, tuple[Key, float, str]] = {}  # by job: what was sent, when, and to whom
        self._pruned: set[int] = set()  # the jobs that have been told to stop
        self._neighbours, self._is_reproducible = Neighbours(history), plan.reproducible
        self._crashes: Counter[Key] = Counter()
        self._failures = FailureWatch()
        self._stop: Stop | None = None
        self._is_interrupted = self._lacks_workers = False
        self._next_tick = self._next_heartbeat = 0.0

    def interrupt(self, message: str) -> None:
        """Stop as soon as can be. This is safe to call from a signal handler."""
        self._stop, self._is_interrupted = Stop(Reason.INTERRUPTED, message), True
        self._pool.interrupt()

    def run(self) -> Result:
        with closing(self._neighbours):
            return self._loop()

    def _loop(self) -> Result:
        run, pool = self._run, self._pool
        self._adopt()
        run.save()
        self._stop_if_due()
        self._await_first_worker()
        self._epoch = pool.now() - self._history.elapsed
        try:
            while not self._stop:
                self._dispatch()
                self._collect(min(POLL, self._history.budget.time - self._read_clock()))
                self._stop_if_due()
            while self._finish_running and self._running and not self._is_interrupted:
                self._collect(POLL)
        except BaseException:
            # A callback or an operator has raised. What workers have finished meanwhile is still paid for.
            self._callback = None
            with suppress(Exception):
                self._settle(pool.stop())
            raise
        self._settle(pool.stop())

        run.finish(self._stop)
        if self._progress:
            self._progress.finish(self._status())
        return run.result()

    def _job(self, key: Key, warm_start: bytes | None = None) -> Job:
        return Job(next(self._job_numbers), packed_vector(self._history.trials[key[0]]), *key, warm_start)

    def _adopt(self) -> None:
        """Take over the evaluations that have outlived an earlier master."""
        trials = self._history.trials
        adopted = self._pool.adopt(list(map(self._job, self._run.open_keys())))
        for job, worker in adopted.items():
            started = by_part(trials[job.trial])[job.part].started
            self._running[job.number] = (job.trial, job.part), started or 0.0, worker
            self._run.adopt((job.trial, job.part), worker)
        self._failures.sent([trials[job.trial] for job in adopted])

    def _await_first_worker(self) -> None:
        pool = self._pool
        since, patience = pool.now(), max(STARTUP, self._history.budget.time - self._history.elapsed)
        while not self._stop and not pool.size:
            pool.collect(POLL)
            waited = pool.now() - since
            if waited > STARTUP / 4:
                self._notice_lack_of_workers()
            if waited > patience and pool.is_starting_workers:
                log.warning("distevo: after %s, the workers are still setting up the objective.", clock_text(waited))
                patience *= 2
            elif waited > patience and not pool.size:
                self._stop = Stop(Reason.NO_WORKERS, f"No worker became ready in {clock_text(waited)}.")

    def _dispatch(self) -> None:
        """Give every free worker something to do."""
        run, pool, time_limit = self._run, self._pool, self._history.budget.time
        deadline = math.inf if self._finish_running else self._epoch + time_limit
        has_sent = False
        while pool.free and not self._stop and (before := self._read_clock()) < time_limit:
            if not (batch := self._next_batch()):
                break
            now, trials = self._read_clock(), self._history.trials
            self._pacer.thought(now - before, len(batch))
            worker = pool.submit(list(batch), deadline)
            for job, origin in batch.items():
                self._running[job.number] = (job.trial, job.part), now, worker
                if self._history.folder or origin is not None:  # otherwise no one is watching
                    self._history.note(running(trials[job.trial], job.part, now, worker, origin))
            self._failures.sent([trials[job.trial] for job in batch])
            has_sent = True
        if has_sent:
            run.save()
            if not pool.free and self._pacer.thinks_ahead:
                before = pool.now()
                run.think_ahead()
                self._pacer.thought(pool.now() - before, asks=0)

    def _next_batch(self) -> dict[Job, int | None]:
        """Return jobs for one worker, each with the number of the trial that its warm start is from."""
        run, budget, left = self._run, self._history.budget, self._evals_left()
        size = self._pacer.batch_size(left, budget.cpu - run.tally.cpu) if self._pool.takes_batch else 1
        batch: dict[Job, int | None] = {}
        while len(batch) < min(size, left) and run.can_ask() and (key := run.ask()):
            origin, warm_start = self._neighbours.nearest(key, run.has_heard)
            batch[self._job(key, warm_start)] = origin
        return batch

    def _evals_left(self) -> float:
        """Return how many more true evaluations `max_evals` allows. A remainder is not spent on coarse ones."""
        run, costs = self._run, self._run.costs
        under_way: float = len(self._running)
        if self._history.problem.conditions.fidelities:
            under_way = sum(costs[part.fidelity] for (_, part), _, _ in self._running.values())
        return self._history.budget.evals - math.ceil(round(run.tally.spent + under_way, 6))

    def _collect(self, wait: float) -> None:
        history, pool = self._history, self._pool
        if history.elapsed >= self._next_tick:
            self._tick(history.elapsed)
        if self._running or self._run.can_ask():
            self._settle(pool.collect(max(0.0, wait)))
        tally = self._run.tally
        if pool.size > history.settings.workers:  # nodes may join
            history.note_workers(pool.size)
        self._pacer.look_ahead(history.budget, self._read_clock(), tally.cpu, tally.nfev, len(self._running), pool.size)

    def _settle(self, completions: list[Completion]) -> None:
        """Store the progress and the results that the pool has given."""
        run, history = self._run, self._history
        self._read_clock()
        self._follow({completion.number for completion in completions})
        accepted = []
        for completion in completions:
            key, sent, worker = self._running.pop(completion.number)
            if response := self._accepted(key, completion):
                accepted.append((key, response, self._times(sent, completion), completion.cpu, worker))
            else:
                run.put_back(key)
        arrivals, latest = [], dict[int, Trial]()  # several parts of one trial may come together
        for (number, part), response, (started, finished), cpu, worker in accepted:
            trial = latest.get(number) or history.trials[number]
            latest[number] = evaluated(history.problem.goal, trial, response, started, finished, cpu, worker, part)
            if self._deserves_a_cold_start(latest[number], part):
                history.note(latest[number])
                run.put_back((number, part))
                latest[number] = history.trials[number]
                continue
            arrivals.append(Arrival(latest[number], response, part))
            if response.state in ENDED:
                self._pacer.evaluated(finished - started)
        arrivals = [arrival._replace(trial=latest[arrival.trial.number]) for arrival in arrivals]
        ended = run.tell(arrivals) if arrivals else []
        for trial, response, part in arrivals:
            if response.files and response.files.warm_start:
                self._neighbours.keep((trial.number, part), response.files.warm_start)
        self._pool.release(completions)
        for trial in ended:
            self._failures.ended(trial, ever_succeeded=run.tally.has_succeeded)
            if self._callback and trial.state is not State.PRUNED and _is_true(self._callback(trial)):
                self._stop = self._stop or Stop(Reason.CALLBACK, "The callback stopped the run.")

    def _follow(self, ended: Container[int]) -> None:
        """Pass the jobs' progress on to the run, and stop those that it prunes.

        A result that comes all the same is kept. But in a reproducible run it must not matter which came first.
        """
        for job, steps in self._pool.take_progress().items():
            is_pruned, is_strict = job in self._pruned, self._is_reproducible
            may_prune = not is_pruned and (is_strict or job not in ended)
            if not (is_pruned and is_strict) and not self._run.report(self._running[job][0], steps, may_prune):
                self._pruned.add(job)
                if job not in ended:
                    self._pool.cancel(job)

    def _deserves_a_cold_start(self, trial: Trial, part: Part) -> bool:
        """Return whether an evaluation has failed after a warm start, which may be to blame."""
        evaluation = by_part(trial)[part]
        if evaluation.started_from is None or trial.outside:
            return False
        return failed_outright(trial) if part == WHOLE else evaluation.state in FAILURES

    def _times(self, sent: float, completion: Completion) -> tuple[float, float]:
        """Return when an evaluation started and finished, on the run's clock."""
        started, finished = completion.started - self._epoch, completion.finished - self._epoch
        if started < sent:  # that clock stood still while the run had no master
            return sent, max(sent, min(sent + finished - started, self._history.elapsed))
        return started, finished

    def _accepted(self, key: Key, completion: Completion) -> Response | None:
        """Return the response to store, or None if the job is to be sent again."""
        response = completion.response
        if completion.number in self._pruned:
            self._pruned.remove(completion.number)
            if self._is_reproducible or not (response and response.state is State.DONE):
                return PRUNED._replace(printed=response.printed if response else b"")
        if self._is_interrupted and response and response.state is State.FAILED:
            return None  # a scheduler's SIGTERM reaches workers and solvers too, which is no fault of the point
        if completion.crashed:
            self._crashes[key] += 1
            if self._crashes[key] <= self._retries:
                return None
        return response

    def _stop_if_due(self) -> None:
        if not self._stop and (stop := self._reason_to_stop()):
            self._stop = self._stop or stop  # a signal may have come meanwhile

    def _reason_to_stop(self) -> Stop | None:
        run, history, budget, tally = self._run, self._history, self._history.budget, self._run.tally
        if stop := self._until():
            return stop
        if budget.target is not None and history.reaches(budget.target):
            return Stop(Reason.TARGET, f"The target of {budget.target:g} was reached.")
        spent = round(tally.spent, 6)
        if stop := budget.spent(history.elapsed, tally.cpu, spent if self._running else math.ceil(spent)):
            return stop
        if tally.has_valueless and self._is_waiting_for_a_value():
            return Stop(Reason.OTHER, "Stopped, because target and patience need an objective, and there is none.")
        if not self._running and (stop := run.exhaustion()):
            return stop
        if tally.gains and not run.is_catching_up and (stop := tally.gains.spent(history.elapsed)):
            return stop
        return None if tally.has_succeeded else self._failures.reason_to_stop()

    def _is_waiting_for_a_value(self) -> bool:
        budget = self._history.budget
        is_endless = min(budget.time, budget.cpu, budget.evals) == math.inf
        return is_endless and (budget.target is not None or self._run.tally.gains is not None)

    def _tick(self, elapsed: float) -> None:
        self._next_tick = elapsed + POLL
        self._notice_lack_of_workers()
        if self._progress:
            self._progress.show(self._status())
        if elapsed >= self._next_heartbeat:
            self._next_heartbeat = elapsed + HEARTBEAT
            self._run.save()

    def _notice_lack_of_workers(self) -> None:
        lacks_workers = not self._pool.size and not self._pool.is_starting_workers
        if lacks_workers and not self._lacks_workers:
            log.warning("distevo: no worker is available. Waiting for one to join; the time limit still holds.")
        self._lacks_workers = lacks_workers

    def _status(self) -> Status:
        history, pool, tally, standings = self._history, self._pool, self._run.tally, self._history.standings
        queued = pool.queued if self._running else 0
        busy = max(0, pool.size - pool.free - queued) if self._running else 0
        workers = pool.size if self._running or not self._stop else history.settings.workers
        name = str(history.problem.goal.objective or "")
        return Status(
            history.budget, history.elapsed, tally.cpu, tally.nfev, tally.failures, standings.leader, busy, workers,
            name, standings.front, queued, tally.nfev - tally.spent,
        )  # fmt: skip

    def _read_clock(self) -> float:
        self._history.elapsed = elapsed = self._pool.now() - self._epoch
        return elapsed


def _is_true(answer: object) -> bool:
    """Return whether it is True or NumPy's True, and not whatever a callback's last call happened to return."""
    return answer is True or (type(answer).__name__ == "bool" and bool(answer))
