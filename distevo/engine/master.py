"""The one loop: ask, submit, collect, tell. Between its turns it obeys commands, and decides whether to stop."""

import logging
import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, nullcontext, suppress

from distevo.engine.deputy import Deputy
from distevo.engine.dispatching import Dispatcher
from distevo.engine.history import History
from distevo.engine.plan import Plan
from distevo.engine.progress import Progress, Status
from distevo.engine.run import Run
from distevo.engine.steering import answer_to, change_for
from distevo.engine.stopping import FailureWatch
from distevo.journal.commands import Command, answer_all
from distevo.pools.base import Pool
from distevo.problem.budget import Reason, Stop
from distevo.problem.record import Kind
from distevo.problem.response import State
from distevo.problem.trial import Trial
from distevo.results.result import Result
from distevo.support.durations import clock_text

log = logging.getLogger("distevo")

POLL = 0.2  # the longest that the loop looks away from signals, commands and the progress line
HEARTBEAT = 1.0  # how often the clock is stored when nothing else is
STARTUP = 60.0  # a short time limit still leaves workers this long to start
BUDGETS = (Reason.TIME_LIMIT, Reason.CPU_LIMIT, Reason.MAX_EVALS)
GAVE_UP = "Stopped, because an outage did not end. The same call resumes the run, with nothing lost."
STOPPED = "Stopped by `distevo stop`. The same call resumes the run."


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
        self._plan, self._history, self._pool = plan, history, pool
        self._run = Run(plan, history, pool.capacity, pool.scratch)
        self._jobs = Dispatcher(plan, self._run, pool, retries)
        self._finish_running = finish_running
        self._callback, self._progress, self._until = callback, progress, until
        self._failures = FailureWatch()
        self._deputy: AbstractContextManager[None] = nullcontext()
        self._stop: Stop | None = None
        self._is_draining = self._lacks_workers = False
        self._next_tick = self._next_heartbeat = 0.0
        self._workers = 0  # that were ready at the last look

    def interrupt(self, message: str) -> None:
        """Stop as soon as can be. This is safe to call from a signal handler."""
        if not self._jobs.is_interrupted:
            self._stop, self._jobs.is_interrupted = Stop(Reason.INTERRUPTED, message), True
        self._pool.interrupt()

    def obey(self, command: Command) -> str:
        """Carry out a user's command and return the answer, or raise `ValueError` and change nothing."""
        change = change_for(self._history.record, command)
        if self._plan.is_internal and change.kind is not Kind.HALT:
            raise ValueError("this run stands in for a function of SciPy or scikit-learn, and can only be stopped")
        if change.settings:
            self._plan.check(change.settings.budget)
            if command.get("workers") is not None:
                self._pool.resize(change.settings.workers)
        self._run.revise(change)
        log.warning("distevo: %s", change.text)

        if change.settings:
            self._pool.move_deadline(self._deadline)
            if self._stop and self._stop.reason in BUDGETS:  # it was only waiting for its last evaluations
                self._stop = None
        if change.kind is Kind.HALT and command.get("drain"):
            self._is_draining = True
            return f"{change.text} There are {len(self._jobs.running):,} of those."
        if change.kind is Kind.HALT:
            self.interrupt(STOPPED)
        has_no_room = change.kind is Kind.SUGGEST and self._jobs.evals_left() < 1
        cure = " It waits, since max_evals leaves no room: raise that with `distevo set`." * has_no_room
        return answer_to(change, self._history) + cure

    def run(self) -> Result:
        with ExitStack() as opened:
            opened.enter_context(closing(self._jobs))
            if self._history.folder and self._pool.blocks:
                self._deputy = opened.enter_context(closing(Deputy(self._attend)))
            return self._loop()

    def _loop(self) -> Result:
        run, jobs = self._run, self._jobs
        self._failures.sent([job.trial for job in jobs.adopt()])
        run.save()
        self._stop_if_due()
        self._await_first_worker()
        jobs.start_clock()
        try:
            while not self._stop or (self._finish_running and jobs.running and not jobs.is_interrupted):
                if not (self._stop or self._is_draining or self._gives_up_waiting):
                    self._dispatch()
                self._collect(POLL if self._stop else min(POLL, self._history.budget.time - jobs.read_clock()))
                self._stop_if_due()
        except BaseException:
            # A callback or an operator has raised. What workers have finished meanwhile is still paid for.
            with suppress(Exception):
                jobs.stop()
            raise
        self._hear_of(jobs.stop())

        run.finish(self._stop)
        if self._progress:
            self._progress.finish(self._status())
        return run.result()

    @property
    def _deadline(self) -> float:
        """Return the time on the pool's clock beyond which nothing is to run."""
        return math.inf if self._finish_running else self._jobs.epoch + self._history.budget.time

    @property
    def _gives_up_waiting(self) -> bool:
        return self._jobs.outage.is_endless(self._history.elapsed) and self._history.budget.time == math.inf

    def _await_first_worker(self) -> None:
        pool = self._pool
        since, patience = pool.now(), max(STARTUP, self._history.budget.time - self._history.elapsed)
        while not self._stop and not pool.size:
            pool.collect(POLL)
            self._jobs.start_clock()  # which stands still until there is a worker
            self._attend()
            waited = pool.now() - since
            if waited > STARTUP / 4:
                self._notice_lack_of_workers()
            if waited > patience and pool.is_starting_workers:
                log.warning("distevo: after %s, the workers are still setting up the objective.", clock_text(waited))
                patience *= 2
            elif waited > patience and not pool.size:
                self._stop = Stop(Reason.NO_WORKERS, f"No worker became ready in {clock_text(waited)}.")
            elif self._is_draining:
                self._stop_if_due()

    def _dispatch(self) -> None:
        run, pool, pacer = self._run, self._pool, self._jobs.pacer
        if sent := [job.trial for job in self._jobs.send(self._deadline)]:
            self._failures.sent(sent)
            run.save()
            if not pool.free and pacer.thinks_ahead:
                before = pool.now()
                run.think_ahead()
                pacer.thought(pool.now() - before, asks=0)

    def _collect(self, wait: float) -> None:
        history, pool, jobs = self._history, self._pool, self._jobs
        if history.elapsed >= self._next_tick:
            self._tick(history.elapsed)
        if not jobs.is_idle or self._run.can_ask():
            with self._deputy:
                completions = pool.collect(max(0.0, wait))
            self._hear_of(jobs.settle(completions))
        if pool.size > self._workers and pool.size > history.settings.workers:  # nodes may join
            history.note_workers(pool.size)
        self._workers, tally = pool.size, self._run.tally
        jobs.pacer.look_ahead(history.budget, jobs.read_clock(), tally.cpu, tally.nfev, len(jobs.running), pool.size)

    def _hear_of(self, ended: Sequence[Trial]) -> None:
        for trial in ended:
            self._failures.ended(trial, ever_succeeded=self._run.tally.has_succeeded)
            if self._callback and trial.state is not State.PRUNED and _is_true(self._callback(trial)):
                self._stop = self._stop or Stop(Reason.CALLBACK, "The callback stopped the run.")

    def _attend(self) -> None:
        if self._history.folder:
            self._jobs.read_clock()
            answer_all(self._history.folder, self.obey)

    def _stop_if_due(self) -> None:
        if not self._stop and (stop := self._reason_to_stop()):
            self._stop = self._stop or stop  # a signal may have come meanwhile

    def _reason_to_stop(self) -> Stop | None:
        run, jobs, history, budget, tally = self._run, self._jobs, self._history, self._history.budget, self._run.tally
        if stop := self._until():
            return stop
        if budget.target is not None and history.reaches(budget.target):
            return Stop(Reason.TARGET, f"The target of {budget.target:g} was reached.")
        spent = 0 if jobs.running or jobs.outage.is_in_doubt else math.ceil(round(tally.spent, 6))
        if stop := budget.spent(history.elapsed, tally.cpu, spent):
            return stop
        if self._is_draining and not jobs.running:
            return Stop(Reason.INTERRUPTED, STOPPED)
        if tally.has_valueless and self._is_waiting_for_a_value():
            return Stop(Reason.OTHER, "Stopped, because target and patience need an objective, and there is none.")
        if jobs.is_idle and (stop := run.exhaustion()):
            return stop
        if jobs.outage.suspected is not None:
            return Stop(Reason.OUTAGE, GAVE_UP) if self._gives_up_waiting and not jobs.running else None
        if tally.gains and not (run.is_catching_up or jobs.postponed) and (stop := tally.gains.spent(history.elapsed)):
            return stop
        return None if tally.has_succeeded else self._failures.reason_to_stop()

    def _is_waiting_for_a_value(self) -> bool:
        budget = self._history.budget
        is_endless = min(budget.time, budget.cpu, budget.evals) == math.inf
        return is_endless and (budget.target is not None or self._run.tally.gains is not None)

    def _tick(self, elapsed: float) -> None:
        self._next_tick = elapsed + POLL
        self._attend()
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
        is_running = bool(self._jobs.running)
        queued = pool.queued if is_running else 0
        busy = max(0, pool.size - pool.free - queued) if is_running else 0
        workers = pool.size if is_running or not self._stop else history.settings.workers
        name = str(history.problem.goal.objective or "")
        return Status(
            history.budget, history.elapsed, tally.cpu, tally.nfev, tally.failures, standings.leader, busy, workers,
            name, standings.front, queued, tally.nfev - tally.spent, len(self._jobs.postponed),
            bool(history.problem.goal.statistics),
        )  # fmt: skip


def _is_true(answer: object) -> bool:
    """Return whether it is True or NumPy's True, and not whatever a callback's last call happened to return."""
    return answer is True or (type(answer).__name__ == "bool" and bool(answer))
