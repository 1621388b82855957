"""A run's evaluations become a pool's jobs here, and what comes back is stored, sent again, or made to wait."""

import itertools
import logging
import math
from collections import Counter
from collections.abc import Container, Iterator
from typing import NamedTuple

from distevo.engine.neighbours import Neighbours
from distevo.engine.outages import OutageWatch
from distevo.engine.pacing import Pacer
from distevo.engine.plan import Plan
from distevo.engine.proposers import Key
from distevo.engine.run import Run
from distevo.pools.base import Completion, Pool
from distevo.pools.workspace import Job
from distevo.problem import corrections
from distevo.problem.conditions import WHOLE, Part
from distevo.problem.judging import Arrival, evaluated, judged
from distevo.problem.record import Change, Kind
from distevo.problem.response import ENDED, FAILURES, PRUNED, Response, State
from distevo.problem.seeds import first_seed, seed_of
from distevo.problem.trial import Trial, by_part, circumstances, failed_outright, is_disallowed, packed_vector, running
from distevo.support.durations import clock_text
from distevo.support.text import counted, printable, shortened

log = logging.getLogger("distevo")

MOST_POSTPONEMENTS = 1000  # of one evaluation. It then fails, since a design may itself cause what looks like an outage
REMINDER = 600.0  # seconds between warnings that evaluations are waiting


class _Sent(NamedTuple):
    """This is what a job was for, when it was sent, and to whom."""

    key: Key
    time: float
    worker: str


class Dispatcher:
    """A dispatcher keeps the run's clock, and follows every job from its sending to its stored result.

    An evaluation that has to wait keeps a worker idle, since a new design would fare no better there.
    """

    def __init__(self, plan: Plan, run: Run, pool: Pool, retries: int) -> None:
        self._plan, self._run, self._history, self._pool, self._retries = plan, run, run.history, pool, retries
        self.pacer = Pacer(run.outlook, run.history.elapsed, plan.reproducible, plan.calls_per_result)
        self.outage = OutageWatch()
        self.running: dict[int, _Sent] = {}  # by job
        self.postponed: dict[Key, float] = {}  # until when
        self.is_interrupted = False
        self._job_numbers, self._first_seed = itertools.count(), first_seed(run.history.settings.seed)
        self._pruned: set[int] = set()  # the jobs that have been told to stop
        self._controls: dict[int, _Sent] = {}  # by job. Their results are not stored
        self._neighbours = Neighbours(run.history)
        self._crashes: Counter[Key] = Counter()
        self._postponements: Counter[Key] = Counter()
        self._next_reminder = 0.0
        self.start_clock()

    @property
    def is_idle(self) -> bool:
        """Return whether nothing is running or waiting, and no outage is suspected or under way."""
        return not (self.running or self.postponed) and self.outage.suspected is None

    def start_clock(self) -> None:
        self.epoch = self._pool.now() - self._history.elapsed

    def read_clock(self) -> float:
        self._history.elapsed = elapsed = self._pool.now() - self.epoch
        return elapsed

    def adopt(self) -> list[Job]:
        """Take over the evaluations that have outlived an earlier master, and cancel the others that it left."""
        self._run.cancel_unsent()
        adopted = self._pool.adopt(list(map(self._job, self._run.open_keys())))
        for job, worker in adopted.items():
            started = by_part(self._history.trials[job.trial])[job.part].started
            self.running[job.number] = _Sent((job.trial, job.part), started or 0.0, worker)
            self._run.adopt((job.trial, job.part), worker)
        return list(adopted)

    def send(self, deadline: float) -> Iterator[Job]:
        """Give every free worker something to do, and yield each job once it has been sent."""
        pool, history = self._pool, self._history
        if self.postponed:
            self._put_back(due=self.read_clock())
        if self.outage.wants_a_control and pool.free:
            self._send_a_control(deadline)
        while pool.free > len(self.postponed) and not self.is_interrupted:
            if (before := self.read_clock()) >= history.budget.time or not (batch := self._next_batch()):
                break
            now = self.read_clock()
            self.pacer.thought(now - before, len(batch))
            worker = pool.submit(list(batch), deadline)
            for job, origin in batch.items():
                self.running[job.number] = _Sent((job.trial, job.part), now, worker)
                if history.folder or origin is not None:  # otherwise no one is watching
                    history.note(running(history.trials[job.trial], job.part, now, worker, origin))
            yield from batch

    def settle(self, completions: list[Completion]) -> list[Trial]:
        """Store the progress and the results that the pool has given. Return the trials that have ended."""
        self.read_clock()
        self._follow({completion.number for completion in completions})
        found = [self._arrival(self.running.pop(c.number), c) for c in completions if c.number in self.running]
        arrivals = list(filter(None, found))
        if len(found) > 1 and self._history.problem.conditions:
            arrivals = self._gathered(arrivals)
        ended = self._run.tell(arrivals) if arrivals else []
        for trial, response, part in arrivals:
            if response.files and response.files.warm_start:
                self._neighbours.keep((trial.number, part), response.files.warm_start)
        for completion in (each for each in completions if each.number in self._controls):
            self._judge_control(self._controls.pop(completion.number), completion.response)
        self._pool.release(completions)
        return ended

    def stop(self) -> list[Trial]:
        """End every job, and settle what came of them."""
        ended = self.settle(self._pool.stop())
        self._put_back(due=math.inf)
        return ended

    def close(self) -> None:
        self._neighbours.close()

    def _job(self, key: Key, warm_start: bytes | None = None) -> Job:
        history, seed = self._history, self._first_seed
        seed = seed_of(history.trials, key[0], history.settings.seed) if history.problem.noisy else seed
        vector = packed_vector(history.trials[key[0]])
        return Job(next(self._job_numbers), vector, *key, warm_start, self._run.inherited, seed)

    def _next_batch(self) -> dict[Job, int | None]:
        """Return jobs for one worker, each with the number of the trial that its warm start is from."""
        run, budget, left = self._run, self._history.budget, self.evals_left()
        size = self.pacer.batch_size(left, budget.cpu - run.tally.cpu) if self._pool.takes_batch else 1
        batch: dict[Job, int | None] = {}
        while len(batch) < min(size, left) and run.can_ask() and (key := run.ask()):
            origin, warm_start = self._neighbours.nearest(key, run.has_heard)
            batch[self._job(key, warm_start)] = origin
        return batch

    def evals_left(self) -> float:
        """Return how many more true evaluations `max_evals` allows. A remainder is not spent on coarse ones."""
        run, costs = self._run, self._run.costs
        under_way: float = len(self.running) + len(self.postponed)
        if self._history.problem.conditions.fidelities:
            keys = [*(sent.key for sent in self.running.values()), *self.postponed]
            under_way = sum(costs[part.fidelity] for _, part in keys)
        return self._history.budget.evals - math.ceil(round(run.tally.spent + under_way, 6))

    def _follow(self, ended: Container[int]) -> None:
        """Pass the jobs' progress on to the run, and stop those that it prunes.

        A result that comes all the same is kept. But in a reproducible run it must not matter which came first.
        """
        for job, steps in self._pool.take_progress().items():
            is_pruned, is_strict = job in self._pruned, self._plan.reproducible
            if job in self._controls or (is_pruned and is_strict):
                continue
            may_prune = not is_pruned and (is_strict or job not in ended)
            if not self._run.report(self.running[job].key, steps, may_prune):
                self._pruned.add(job)
                if job not in ended:
                    self._pool.cancel(job)

    def _arrival(self, sent: _Sent, completion: Completion) -> Arrival | None:
        """Return what to store of a completion, or None if its evaluation is to be made again."""
        (number, part), history = sent.key, self._history
        if not (response := self._accepted(sent.key, completion)):
            self._run.put_back(sent.key)
            return None
        goal, pending, times = history.problem.goal, history.trials[number], self._times(sent.time, completion)
        trial = evaluated(goal, pending, response, *times, completion.cpu, sent.worker, part)
        has_failed = _has_failed(trial, part)
        if has_failed and self._postpones(sent.key, response, response.error or trial.error or ""):
            history.note(running(pending, part))
            return None
        if has_failed and by_part(trial)[part].started_from is not None and not is_disallowed(trial):
            history.note(trial)
            self._run.put_back(sent.key)  # from cold, since the warm start may be to blame
            return None
        if response.state in ENDED:
            self.pacer.evaluated(times[1] - times[0])
            self._watch_for_an_outage(sent, has_failed)
        return Arrival(trial, response, part)

    def _gathered(self, arrivals: list[Arrival]) -> list[Arrival]:
        """Return the arrivals with each trial as all of them leave it. Several of its parts may come together."""
        history, latest = self._history, dict[int, Trial]()
        for trial, response, part in arrivals:
            own, so_far = by_part(trial)[part], latest.get(trial.number) or history.trials[trial.number]
            latest[trial.number] = evaluated(history.problem.goal, so_far, response, *circumstances(own)[:4], part)
        return [arrival._replace(trial=latest[arrival.trial.number]) for arrival in arrivals]

    def _accepted(self, key: Key, completion: Completion) -> Response | None:
        """Return the response of a job, or None if something other than its evaluation has ended it."""
        response = completion.response
        if completion.number in self._pruned:
            self._pruned.remove(completion.number)
            if self._plan.reproducible or not (response and response.state is State.DONE):
                return PRUNED._replace(printed=response.printed if response else b"")
        if self.is_interrupted and response and response.state is State.FAILED:
            return None  # a scheduler's SIGTERM reaches workers and solvers too, which is no fault of the point
        if completion.crashed:
            self._crashes[key] += 1
            if self._crashes[key] <= self._retries:
                return None
        return response

    def _times(self, sent: float, completion: Completion) -> tuple[float, float]:
        """Return when an evaluation started and finished, on the run's clock."""
        started, finished = completion.started - self.epoch, completion.finished - self.epoch
        if started < sent:  # that clock stood still while the run had no master
            return sent, max(sent, min(sent + finished - started, self._history.elapsed))
        return started, finished

    def _postpones(self, key: Key, response: Response, error: str) -> bool:
        """Make a failed evaluation wait if it asks to, or if there is an outage. Return whether it does."""
        now, pause = self._history.elapsed, response.retry_after
        if pause is None and self.outage.began is not None:
            pause = self.outage.pause(now)
            self.outage.failed(key, now, self._run.tally)
        if pause is None or self._postponements[key] >= MOST_POSTPONEMENTS:
            return False
        self._postponements[key] += 1
        self.postponed[key] = now + pause
        self._history.note_waiting(_cause(error))
        if now >= self._next_reminder:
            self._next_reminder = now + REMINDER
            text = "distevo: trial %d is not charged, and waits %s to be sent again: %s"
            log.warning(text, key[0], clock_text(pause), _cause(error))
        return True

    def _put_back(self, due: float) -> None:
        for key in [key for key, until in self.postponed.items() if until <= due]:
            del self.postponed[key]
            self._run.put_back(key)
        if not self.postponed and self.outage.began is None:
            self._history.note_waiting(None)

    def _watch_for_an_outage(self, sent: _Sent, has_failed: bool) -> None:
        outage, was_out = self.outage, self.outage.began is not None
        if has_failed and not self._plan.is_internal:
            outage.failed(sent.key, self._history.elapsed, self._run.tally)
        elif outage.worked(sent.time):
            for job in self._controls:
                self._pool.cancel(job)
            if was_out:
                self._note_recovery()

    def _send_a_control(self, deadline: float) -> None:
        """Send the quickest evaluation that has worked, and if possible one of a part that is now failing."""
        failing = {part for _, part in (*self.outage.streak, *self.postponed)}
        present = set(self._history.problem.conditions.parts)
        worked = {
            (trial.number, part): each
            for trial in self._history.trials
            if trial.state in (State.DONE, State.PRUNED) and not is_disallowed(trial)
            for part, each in by_part(trial).items()
            if each.state is State.DONE and part in present
        }

        def drawbacks(key: Key) -> tuple[bool, bool, float]:
            each = worked[key]
            return key[1] not in failing, each.source is not None, (each.finished or 0.0) - (each.started or 0.0)

        if not worked:  # they have been rejected since
            self.outage.control_worked()
            return
        job = self._job(key := min(worked, key=drawbacks))
        self._controls[job.number] = _Sent(key, self.read_clock(), self._pool.submit([job], deadline))
        self.outage.control_sent()

    def _judge_control(self, sent: _Sent, response: Response | None) -> None:
        outage, history, (number, part) = self.outage, self._history, sent.key
        if outage.suspected is None or sent.time < outage.suspected or self.is_interrupted:
            return
        if response and part == WHOLE:
            response = judged(history.problem.goal, packed_vector(history.trials[number]), response)
        if response is None or response.state not in ENDED:
            outage.wants_a_control = True
        elif response.state in FAILURES:
            self._take_back(outage.control_failed(history.elapsed), number, _cause(response.error or ""))
        else:
            if outage.began is None:
                text = "distevo: the last %d evaluations all failed. Trial %d still works, so the run goes on."
                log.warning(text, len(outage.streak), number)
            else:
                self._note_recovery()
            outage.control_worked()

    def _take_back(self, blamed: list[Key], control: int, cause: str) -> None:
        """Reopen the evaluations that an outage has failed, unless the user has dealt with them meanwhile."""
        history, trials = self._history, dict[int, Trial]()
        for number, part in blamed:
            trial = trials.get(number) or history.trials[number]
            if by_part(trial)[part].state in FAILURES and trial.state not in (State.DONE, State.REJECTED):
                trials[number] = corrections.reopened(trial, [part])
        if blamed:
            text = (
                f"At {clock_text(history.elapsed)}, an outage began: {counted(len(blamed), 'evaluation')} failed in a "
                f"row, and so did trial {control}, which had worked ({cause}). They are not charged. The run waits, "
                "and tries them again."
            )
            history.note_waiting(cause)
            self._next_reminder = history.elapsed + REMINDER
            self._run.revise(Change(Kind.OUTAGE, text, list(trials.values()), restarts=True))
            log.warning("distevo: %s", text)

    def _note_recovery(self) -> None:
        text = f"At {clock_text(self._history.elapsed)}, the outage was over."
        self._history.note_waiting(None)
        self._history.note_event(Kind.OUTAGE, text)
        log.warning("distevo: %s", text)


def _has_failed(trial: Trial, part: Part) -> bool:
    return failed_outright(trial) if part == WHOLE else by_part(trial)[part].state in FAILURES


def _cause(error: str) -> str:
    return shortened(printable(error.partition("\n")[0]), 200)
