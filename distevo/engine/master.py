"""The one loop: ask, submit, collect, tell."""

import logging
import math
from collections import Counter
from collections.abc import Callable
from contextlib import suppress

from distevo.engine.failures import FailureWatch
from distevo.engine.pacing import Pacer
from distevo.engine.progress import Progress, Status
from distevo.engine.run_state import RunState
from distevo.pools.base import Completion, Pool
from distevo.problem.budget import Budget
from distevo.problem.evaluation import Evaluation
from distevo.problem.stop import Reason, Stop
from distevo.problem.trial import ENDED, State, Trial, packed_vector
from distevo.results.result import Result
from distevo.support.durations import clock_text

log = logging.getLogger("distevo")

POLL = 0.2  # the longest that the loop looks away from signals and the progress line
HEARTBEAT = 1.0  # how often the clock is stored when nothing else is
STARTUP = 60.0  # a short time limit still leaves workers this long to start


class Master:
    def __init__(
        self,
        run: RunState,
        pool: Pool,
        budget: Budget,
        *,
        retries: int = 2,
        finish_running: bool = False,
        callback: Callable[[Trial], object] | None = None,
        progress: Progress | None = None,
        until: Callable[[], Stop | None] = lambda: None,
    ) -> None:
        """`until` can give a reason of its own to stop."""
        self._run, self._record, self._pool, self._budget = run, run.record, pool, budget
        self._retries, self._finish_running = retries, finish_running
        self._callback, self._progress, self._until = callback, progress, until
        self._running: dict[int, Trial] = {}
        self._crashes: Counter[int] = Counter()
        self._failures = FailureWatch()
        self._stop: Stop | None = None
        self._is_interrupted = self._lacks_workers = False
        self._next_tick = self._next_heartbeat = 0.0

    def interrupt(self, message: str) -> None:
        """Stop as soon as can be. Safe to call from a signal handler."""
        self._stop, self._is_interrupted = Stop(Reason.INTERRUPTED, message), True
        self._pool.interrupt()

    def run(self) -> Result:
        run, pool, budget = self._run, self._pool, self._budget
        run.begin(pool.capacity, budget)
        self._record.scratch = pool.scratch
        self._adopt()
        run.save(self._running.values())

        self._stop_if_due()
        self._await_first_worker()
        self._epoch = pool.now() - self._record.elapsed
        self._pacer = Pacer(budget, run.outlook, self._record.elapsed, steady=run.reproducible)
        try:
            while not self._stop:
                self._dispatch()
                self._collect(min(POLL, budget.time - self._read_clock()))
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

    def _adopt(self) -> None:
        trials = self._run.trials
        pending = [(trial.number, packed_vector(trial)) for trial in trials if trial.state not in ENDED]
        for number, worker in self._pool.adopt(pending).items():
            self._running[number] = trial = trials[number]
            self._run.resume(trial)
            trial.worker = worker
        self._failures.sent(list(self._running.values()))

    def _await_first_worker(self) -> None:
        pool = self._pool
        since, patience = pool.now(), max(STARTUP, self._budget.time - self._record.elapsed)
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
        run, pool, budget = self._run, self._pool, self._budget
        deadline = math.inf if self._finish_running else self._epoch + budget.time
        sent: list[Trial] = []
        while pool.free and not self._stop and (before := self._read_clock()) < budget.time:
            trials = self._next_batch()
            if not trials:
                break
            now = self._read_clock()
            self._pacer.thought(now - before, len(trials))
            worker = pool.submit([(trial.number, packed_vector(trial)) for trial in trials], deadline)
            for trial in trials:
                trial.started, trial.worker = now, worker
                self._running[trial.number] = trial
            sent += trials
        if sent:
            self._failures.sent(sent)
            run.save(sent)
            if not pool.free and self._pacer.thinks_ahead:
                before = pool.now()
                run.think_ahead()
                self._pacer.thought(pool.now() - before, asks=0)

    def _next_batch(self) -> list[Trial]:
        run, budget = self._run, self._budget
        left = budget.evals - run.tally.nfev - len(self._running)
        size = self._pacer.batch_size(left, budget.cpu - run.tally.cpu) if self._pool.takes_batch else 1
        trials: list[Trial] = []
        while len(trials) < min(size, left) and run.can_ask() and (trial := run.ask()):
            trials.append(trial)
        return trials

    def _collect(self, wait: float) -> None:
        run = self._run
        if self._record.elapsed >= self._next_tick:
            self._tick(self._record.elapsed)
        if self._running or run.can_ask():
            self._settle(self._pool.collect(max(0.0, wait)))
        self._record.workers = max(self._record.workers, self._pool.size)  # nodes may join
        self._pacer.look_ahead(self._read_clock(), run.tally.cpu, run.tally.nfev, len(self._running), self._pool.size)

    def _settle(self, completions: list[Completion]) -> None:
        self._read_clock()
        evaluations = []
        for completion in completions:
            trial = self._running.pop(completion.number)
            if evaluation := self._accepted(completion):
                self._time(trial, completion)
                trial.cpu = completion.cpu
                evaluations.append((trial, self._run.judged(trial, evaluation)))
            else:
                self._run.put_back(trial)
        if evaluations:
            self._run.tell(evaluations)
        self._pool.release(completion.number for completion in completions)
        for trial, evaluation in evaluations:
            if trial.state in ENDED:
                self._pacer.evaluated((trial.finished or 0.0) - (trial.started or 0.0))
                self._failures.ended(trial, evaluation, ever_succeeded=self._run.tally.has_succeeded)
                if self._callback and _is_true(self._callback(trial)):
                    self._stop = self._stop or Stop(Reason.CALLBACK, "The callback stopped the run.")

    def _time(self, trial: Trial, completion: Completion) -> None:
        started, finished = completion.started - self._epoch, completion.finished - self._epoch
        if started < (sent := trial.started or 0.0):  # the run's clock stood still while it had no master
            started, finished = sent, max(sent, min(sent + finished - started, self._record.elapsed))
        trial.started, trial.finished = started, finished

    def _accepted(self, completion: Completion) -> Evaluation | None:
        """None for a trial that is to be sent again."""
        evaluation = completion.evaluation
        if evaluation and evaluation.state is State.FAILED and self._is_interrupted:
            return None  # a scheduler's SIGTERM reaches workers and solvers too, which is no fault of the point
        if completion.crashed:
            self._crashes[completion.number] += 1
            if self._crashes[completion.number] <= self._retries:
                return None
        return evaluation

    def _stop_if_due(self) -> None:
        if not self._stop and (stop := self._reason_to_stop()):
            self._stop = self._stop or stop  # a signal may have come meanwhile

    def _reason_to_stop(self) -> Stop | None:
        run, target = self._run, self._budget.target
        if stop := self._until():
            return stop
        if run.reaches(target):
            return Stop(Reason.TARGET, f"The target of {target:g} was reached.")
        if stop := self._budget.spent(self._record.elapsed, run.tally.cpu, run.tally.nfev):
            return stop
        if run.goal.is_sweep and self._is_waiting_for_no_value():
            return Stop(Reason.OTHER, "Stopped, because target and patience need an objective, and there is none.")
        if not self._running and run.is_exhausted:
            return run.exhaustion()
        if run.tally.gains and not run.is_catching_up and (stop := run.tally.gains.spent(self._record.elapsed)):
            return stop
        return None if run.tally.has_succeeded else self._failures.reason_to_stop()

    def _is_waiting_for_no_value(self) -> bool:
        budget, tally = self._budget, self._run.tally
        is_endless = min(budget.time, budget.cpu, budget.evals) == math.inf
        return is_endless and tally.has_valueless and (budget.target is not None or tally.gains is not None)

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
        run, pool, tally = self._run, self._pool, self._run.tally
        queued = pool.queued if self._running else 0
        busy = max(0, pool.size - pool.free - queued) if self._running else 0
        workers = pool.size if self._running or not self._stop else self._record.workers
        name = str(run.goal.objective or "")
        return Status(
            self._budget, self._record.elapsed, tally.cpu, tally.nfev, tally.failures, tally.best, busy, workers, name,
            tally.front, queued,
        )  # fmt: skip

    def _read_clock(self) -> float:
        self._record.elapsed = elapsed = self._pool.now() - self._epoch
        return elapsed


def _is_true(answer: object) -> bool:
    """True or NumPy's True, and not whatever a callback's last call happened to return."""
    return answer is True or (type(answer).__name__ == "bool" and bool(answer))
