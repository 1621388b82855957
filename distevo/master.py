"""The one loop: ask, submit, collect, record, tell."""

import logging
import math
from collections import Counter
from collections.abc import Callable
from contextlib import suppress

from distevo.budget import Budget, clock_text
from distevo.failures import FailureWatch
from distevo.ledger import Ledger
from distevo.outcomes import Ending
from distevo.pace import Pace
from distevo.pools.base import Pool, Report
from distevo.progress import Progress, Standing
from distevo.result import Result
from distevo.trial import ENDED, State, Trial

log = logging.getLogger("distevo")

POLL = 0.2  # the longest that the loop looks away from signals and the progress line
HEARTBEAT = 1.0  # how often the clock is stored when nothing else is
STARTUP = 60.0  # a short time limit still leaves workers this long to start


class Master:
    def __init__(
        self,
        ledger: Ledger,
        pool: Pool,
        budget: Budget,
        *,
        retries: int = 2,
        finish_running: bool = False,
        callback: Callable[[Trial], object] | None = None,
        progress: Progress | None = None,
        until: Callable[[], str | None] = lambda: None,
    ) -> None:
        """`until` can give a reason of its own to stop."""
        self.ledger, self.pool, self.budget = ledger, pool, budget
        self._retries, self._finish_running = retries, finish_running
        self._callback, self._progress, self._until = callback, progress, until
        self._running: dict[int, Trial] = {}
        self._crashes: Counter[int] = Counter()
        self._watch = FailureWatch()
        self._stopped: str | None = None
        self._interrupted = self._waiting = False
        self._next_tick = self._next_heartbeat = 0.0

    def interrupt(self, reason: str) -> None:
        """Stop as soon as can be. Safe to call from a signal handler."""
        self._stopped, self._interrupted = reason, True
        self.pool.interrupt()

    def run(self) -> Result:
        ledger, pool, budget, about = self.ledger, self.pool, self.budget, self.ledger.about
        about.time_limit, about.cpu_limit = (None if v == math.inf else v for v in (budget.time, budget.cpu))
        about.max_evals = None if budget.evals == math.inf else int(budget.evals)
        about.target = budget.target
        ledger.begin(pool.capacity, about.max_evals)
        ledger.save()

        self._check_budgets()
        self._await_first_worker()
        self._epoch = pool.now() - about.elapsed
        self._pace = Pace(budget, ledger.outlook, about.elapsed, steady=ledger.reproducible)
        try:
            while not self._stopped:
                self._dispatch()
                self._collect(min(POLL, budget.time - self._read_clock()))
                self._check_budgets()
            while self._finish_running and self._running and not self._interrupted:
                self._collect(POLL)
        except BaseException:
            # A callback or an operator has raised. What workers have finished meanwhile is still paid for.
            self._callback = None
            with suppress(Exception):
                self._settle(pool.stop())
            raise
        self._settle(pool.stop())

        ledger.proposer.flush()
        about.stopped = self._stopped
        for trial in ledger.unsent:
            trial.state = State.CANCELLED
        ledger.save(ledger.unsent)
        if self._progress:
            self._progress.finish(self._standing())
        return ledger.result()

    def _await_first_worker(self) -> None:
        since, patience = self.pool.now(), max(STARTUP, self.budget.time - self.ledger.about.elapsed)
        while not self._stopped and not self.pool.size:
            self.pool.collect(POLL)
            waited = self.pool.now() - since
            if waited > STARTUP / 4:
                self._notice_workers()
            if waited > patience and self.pool.recovering:
                log.warning("distevo: after %s, the workers are still setting up the objective.", clock_text(waited))
                patience *= 2
            elif waited > patience and not self.pool.size:
                self._stopped = f"No worker became ready in {clock_text(waited)}."

    def _dispatch(self) -> None:
        """Give every free worker something to do."""
        ledger, pool, budget = self.ledger, self.pool, self.budget
        deadline = math.inf if self._finish_running else self._epoch + budget.time
        sent: list[Trial] = []
        while pool.free and not self._stopped and (before := self._read_clock()) < budget.time:
            left = budget.evals - ledger.nfev - len(self._running)
            size = self._pace.batch_size(left, budget.cpu - ledger.cpu) if pool.takes_batch else 1
            trials: list[Trial] = []
            while len(trials) < min(size, left) and ledger.can_ask() and (trial := ledger.ask()):
                trials.append(trial)
            if not trials:
                break
            now = self._read_clock()
            self._pace.thought(now - before, len(trials))
            worker = pool.submit([(trial.number, trial._values) for trial in trials], deadline)
            for trial in trials:
                trial.started, trial.worker = now, worker
                self._running[trial.number] = trial
            sent += trials
        if sent:
            self._watch.sent(sent)
            ledger.save(sent)
            if not pool.free and self._pace.thinks_ahead:
                before = pool.now()
                ledger.proposer.search.prepare()
                self._pace.thought(pool.now() - before, asks=0)

    def _collect(self, wait: float) -> None:
        ledger = self.ledger
        if ledger.about.elapsed >= self._next_tick:
            self._tick(ledger.about.elapsed)
        if self._running or ledger.can_ask():
            self._settle(self.pool.collect(max(0.0, wait)))
        self._pace.look_ahead(self._read_clock(), ledger.cpu, ledger.nfev, len(self._running), self.pool.size)

    def _settle(self, reports: list[Report]) -> None:
        self._read_clock()
        endings = []
        for report in reports:
            trial = self._running.pop(report.number)
            if ending := self._ending(report):
                trial.started, trial.finished = report.started - self._epoch, report.finished - self._epoch
                trial.cpu = report.cpu
                endings.append((trial, ending))
            else:
                trial.started = trial.worker = None
                self.ledger.unsent.append(trial)
        if endings:
            self.ledger.record(endings)
        for trial, _ in endings:
            if trial.state in ENDED:
                self._pace.evaluated((trial.finished or 0.0) - (trial.started or 0.0))
                self._watch.ended(trial, self.ledger.best is not None)
                if self._callback and _is_true(self._callback(trial)):
                    self._stopped = self._stopped or "The callback stopped the run."

    def _ending(self, report: Report) -> Ending | None:
        """None for a trial that is to be sent again."""
        if report.ending and report.ending.state is State.FAILED and self._interrupted:
            return None  # a scheduler's SIGTERM reaches workers and solvers too, which is no fault of the point
        if report.crashed:
            self._crashes[report.number] += 1
            return None if self._crashes[report.number] <= self._retries else report.ending
        return report.ending

    def _check_budgets(self) -> None:
        ledger, budget, best = self.ledger, self.budget, self.ledger.best_score
        self._stopped = self._stopped or self._until()
        if self._stopped:
            return
        sign = -1 if ledger.about.maximize else 1
        if budget.target is not None and best.violation == 0 and best.value <= sign * budget.target:
            self._stopped = f"The target of {budget.target:g} was reached."
        elif ledger.nfev >= budget.evals:
            self._stopped = f"The budget of {budget.evals:,} evaluations was spent."
        elif ledger.about.elapsed >= budget.time:
            self._stopped = f"The time limit of {clock_text(budget.time)} was reached."
        elif ledger.cpu >= budget.cpu:
            self._stopped = f"The CPU limit of {clock_text(budget.cpu)} was reached."
        elif not self._running and not ledger.unsent and ledger.proposer.exhausted:
            self._stopped = f"The space is exhausted: all its {ledger.nfev:,} points were evaluated."
        elif not ledger.best:
            self._stopped = self._watch.verdict()

    def _tick(self, elapsed: float) -> None:
        self._next_tick = elapsed + POLL
        self._notice_workers()
        if self._progress:
            self._progress.show(self._standing())
        if elapsed >= self._next_heartbeat:
            self._next_heartbeat = elapsed + HEARTBEAT
            self.ledger.save()

    def _notice_workers(self) -> None:
        waiting = not self.pool.size and not self.pool.recovering
        if waiting and not self._waiting:
            log.warning("distevo: no worker is available. Waiting for one to join; the time limit still holds.")
        self._waiting = waiting

    def _standing(self) -> Standing:
        ledger, pool = self.ledger, self.pool
        busy = pool.size - pool.free if self._running else 0
        workers = pool.size if self._running or not self._stopped else ledger.about.workers
        return Standing(
            self.budget, ledger.about.elapsed, ledger.cpu, ledger.nfev, ledger.failures, ledger.best, busy, workers
        )

    def _read_clock(self) -> float:
        self.ledger.about.elapsed = elapsed = self.pool.now() - self._epoch
        return elapsed


def _is_true(answer: object) -> bool:
    """True or NumPy's True, and not whatever a callback's last call happened to return."""
    return answer is True or (type(answer).__name__ == "bool" and bool(answer))
