"""The one loop: ask, submit, collect, tell."""

import itertools
import logging
import math
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress

from distevo.engine.history import History
from distevo.engine.pacing import Pacer
from distevo.engine.progress import Progress, Status
from distevo.engine.run import Plan, Run
from distevo.engine.stopping import FailureWatch
from distevo.pools.base import Completion, Pool
from distevo.pools.task import Job
from distevo.problem.budget import Reason, Stop
from distevo.problem.judging import evaluated
from distevo.problem.response import ENDED, Response, State
from distevo.problem.trial import Trial, packed_vector, running, with_steps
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
        self._pacer = Pacer(self._run.outlook, history.elapsed, steady=plan.reproducible)
        self._retries, self._finish_running = retries, finish_running
        self._callback, self._progress, self._until = callback, progress, until
        self._job_numbers = itertools.count()
        self._running: dict[int, tuple[int, float, str]] = {}  # by job: its trial, when it was sent, and to whom
        self._crashes: Counter[int] = Counter()  # by trial
        self._failures = FailureWatch()
        self._stop: Stop | None = None
        self._is_interrupted = self._lacks_workers = False
        self._next_tick = self._next_heartbeat = 0.0

    def interrupt(self, message: str) -> None:
        """Stop as soon as can be. This is safe to call from a signal handler."""
        self._stop, self._is_interrupted = Stop(Reason.INTERRUPTED, message), True
        self._pool.interrupt()

    def run(self) -> Result:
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

    def _jobs(self, trials: Iterable[Trial]) -> list[Job]:
        return [Job(next(self._job_numbers), packed_vector(trial), trial.number) for trial in trials]

    def _adopt(self) -> None:
        """Take over the evaluations that have outlived an earlier master."""
        trials = self._history.trials
        adopted = self._pool.adopt(self._jobs(trial for trial in trials if trial.state not in ENDED))
        for job, worker in adopted.items():
            self._running[job.number] = job.trial, trials[job.trial].started or 0.0, worker
            self._run.adopt(trials[job.trial], worker)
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
            if not (trials := self._next_batch()):
                break
            now, jobs = self._read_clock(), self._jobs(trials)
            self._pacer.thought(now - before, len(trials))
            worker = pool.submit(jobs, deadline)
            for job in jobs:
                self._running[job.number] = job.trial, now, worker
            for trial in trials if self._history.folder else ():  # for those who watch the journal
                self._history.note(running(trial, now, worker))
            self._failures.sent(trials)
            has_sent = True
        if has_sent:
            run.save()
            if not pool.free and self._pacer.thinks_ahead:
                before = pool.now()
                run.think_ahead()
                self._pacer.thought(pool.now() - before, asks=0)

    def _next_batch(self) -> list[Trial]:
        run, budget = self._run, self._history.budget
        left = budget.evals - run.tally.nfev - len(self._running)
        size = self._pacer.batch_size(left, budget.cpu - run.tally.cpu) if self._pool.takes_batch else 1
        trials: list[Trial] = []
        while len(trials) < min(size, left) and run.can_ask() and (trial := run.ask()):
            trials.append(trial)
        return trials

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
        for number, steps in self._pool.take_progress().items():
            history.note(with_steps(history.trials[self._running[number][0]], steps))
        results = []
        for completion in completions:
            number, sent, worker = self._running.pop(completion.number)
            trial, goal = history.trials[number], history.problem.goal
            if response := self._accepted(trial, completion):
                started, finished = self._times(sent, completion)
                results.append((evaluated(goal, trial, response, started, finished, completion.cpu, worker), response))
            else:
                run.put_back(trial)
        stored = run.tell(results) if results else []
        self._pool.release(completions)
        for trial in stored:
            if trial.state in ENDED:
                self._pacer.evaluated((trial.finished or 0.0) - (trial.started or 0.0))
                self._failures.ended(trial, ever_succeeded=run.tally.has_succeeded)
                if self._callback and _is_true(self._callback(trial)):
                    self._stop = self._stop or Stop(Reason.CALLBACK, "The callback stopped the run.")

    def _times(self, sent: float, completion: Completion) -> tuple[float, float]:
        """Return when an evaluation started and finished, on the run's clock."""
        started, finished = completion.started - self._epoch, completion.finished - self._epoch
        if started < sent:  # that clock stood still while the run had no master
            return sent, max(sent, min(sent + finished - started, self._history.elapsed))
        return started, finished

    def _accepted(self, trial: Trial, completion: Completion) -> Response | None:
        """Return the response to store, or None if the trial is to be sent again."""
        response = completion.response
        if self._is_interrupted and response and response.state is State.FAILED:
            return None  # a scheduler's SIGTERM reaches workers and solvers too, which is no fault of the point
        if completion.crashed:
            self._crashes[trial.number] += 1
            if self._crashes[trial.number] <= self._retries:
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
        if stop := budget.spent(history.elapsed, tally.cpu, tally.nfev):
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
            name, standings.front, queued,
        )  # fmt: skip

    def _read_clock(self) -> float:
        self._history.elapsed = elapsed = self._pool.now() - self._epoch
        return elapsed


def _is_true(answer: object) -> bool:
    """Return whether it is True or NumPy's True, and not whatever a callback's last call happened to return."""
    return answer is True or (type(answer).__name__ == "bool" and bool(answer))
