"""A run's state. Each result goes to the journal first, and only then to the search."""

import logging
import math
import os
import secrets
from collections import deque
from collections.abc import Collection
from typing import Any

from distevo.algorithms.allowed.sampling import SampledRegion
from distevo.algorithms.designs import check_size
from distevo.algorithms.search import Outlook
from distevo.algorithms.settings import DE, Design, resolve
from distevo.engine import retrying
from distevo.engine.feedback import Feedback
from distevo.engine.proposer import Proposer
from distevo.engine.searching import SearchProposer
from distevo.engine.sweeping import SweepProposer
from distevo.engine.tally import Tally
from distevo.journal.writer import Journal
from distevo.known.intake import Intake
from distevo.known.offer import Offer
from distevo.known.sources import read_known
from distevo.problem.budget import Budget
from distevo.problem.evaluation import Evaluation
from distevo.problem.judging import judged
from distevo.problem.record import Record
from distevo.problem.statement import Statement
from distevo.problem.stop import Reason, Stop
from distevo.problem.trial import ENDED, State, Trial, is_charged, packed_vector
from distevo.results.result import Result
from distevo.support import checks
from distevo.support.arrays import Array
from distevo.support.bulk import in_bulk
from distevo.support.fingerprints import Fingerprint
from distevo.support.text import printable

log = logging.getLogger("distevo")


class RunState:
    """Construction checks the arguments and reads the journal. `begin` starts the search."""

    def __init__(
        self,
        space: Any,
        algorithm: Any = "auto",
        *,
        objectives: Any = None,
        constraints: Any = (),
        x0: Any = None,
        seed: int | None = None,
        maximize: bool = False,
        noisy: bool = False,
        reproducible: bool = False,
        run_dir: str | os.PathLike[str] | None = None,
        depends_on: Any = None,
        known: Any = None,
        amend: bool | None = False,
        retry_failed: bool = False,
        max_evals: float = math.inf,
        target: float | None = None,
        repeats: bool = False,
    ) -> None:
        """`repeats` lets a point be evaluated twice, although the objective is not noisy.

        `amend` is None where the user has no way to ask for it. `max_evals` and `target` are only checked.
        """
        self._settings = resolve(algorithm)
        is_sweep = isinstance(self._settings, Design)
        statement = Statement.read(space, objectives, constraints, maximize, x0, is_sweep)
        self.space, self.goal, rules, self._starts = statement
        self._region = SampledRegion(rules, self._starts) if rules else None
        self.reproducible = checks.flag("reproducible", reproducible)
        self.record = record = Record(
            self.space,
            self.goal,
            algorithm=repr(self._settings) if self._settings else "auto",
            seed=secrets.randbits(48) if seed is None else checks.whole_number("seed", seed, 0),
            noisy=checks.flag("noisy", noisy),
        )
        self._repeats = repeats or record.noisy
        self._unsent: deque[Trial] = deque()  # asked for earlier, and still to be evaluated
        self._overdue: set[Trial] = set()  # from before it was resumed, and yet to end
        self._has_lost_info = False

        # All that can be refused is read before the journal is touched.
        self.goal.check_options(target, record.noisy)
        if self.goal.is_a_trade_off and isinstance(self._settings, DE) and self._settings.selection != "greedy":
            raise ValueError("DE's selection compares one value: leave it out, and dominance selects among several")
        self.retries_failed = checks.flag("retry_failed", retry_failed)
        self.can_amend = amend is not None
        amend = checks.flag("amend", amend) if self.can_amend else None
        if isinstance(self._settings, Design):
            check_size(self._settings, rules.space, max_evals)
        with checks.within("known"):
            offers = read_known(known, self.space, self.goal)
        self._journal = None if run_dir is None else Journal(run_dir, record, rules, Fingerprint.of(depends_on), amend)
        self.folder = self._journal.folder if self._journal else None
        self.previous_stop = self._journal.stored_stop if self._journal else None
        if seed is None and self._journal and self._journal.stored_seed is not None:
            record.seed = self._journal.stored_seed
        self.trials = record.trials
        self._intake = Intake(record, rules)
        for offer in offers:
            self._take_in(offer)

    def begin(self, workers: int, budget: Budget) -> None:
        record = self.record
        record.workers, record.budget = workers, budget
        if isinstance(self._settings, Design):
            record.inherited = len(self.trials)
        inherited = sum(map(is_charged, self.trials[: record.inherited]))
        horizon = None if budget.evals == math.inf else max(1, int(budget.evals) - inherited)
        self.outlook, self.tally = Outlook(workers, horizon, inherited=inherited), Tally(self.goal, budget.patience)
        self._proposer = self._new_proposer()
        self._feedback = Feedback(record, self._proposer, self.tally, self.counts)
        retried = retrying.chosen(self._intake, self.trials, self._starts, self.space, self.retries_failed)
        self._unsent.extend(sorted(self._feedback.replay(retried), key=lambda trial: trial.source is not None))
        self._overdue.update(self._unsent)
        self._proposer.start_from(self._starts)

    @property
    def is_catching_up(self) -> bool:
        """Whether trials from before it was resumed have yet to end."""
        return bool(self._overdue)

    @property
    def is_exhausted(self) -> bool:
        """Whether there will never be another trial to ask for."""
        return not self._unsent and self._proposer.is_exhausted

    def exhaustion(self) -> Stop:
        return Stop(Reason.EXHAUSTED, self._proposer.exhaustion())

    def can_ask(self) -> bool:
        if self._unsent:
            return True
        # An inherited trial has no place in the fixed order of results, so it must come before them all.
        must_wait = self.reproducible and any(map(self._feedback.is_inherited, self._overdue))
        return not (must_wait or self._proposer.is_exhausted) and self._proposer.ready()

    def ask(self) -> Trial | None:
        if self._unsent:
            trial = self._unsent.popleft()
            trial.state = State.RUNNING
            trial.finished = trial.error = trial.source = None
            return trial
        vector = None if self._proposer.is_exhausted else self._proposer.propose(len(self.trials))
        return None if vector is None else self._new_trial(vector)

    def ask_for(self, vector: Array) -> Trial:
        """A trial of a point that the search did not choose."""
        self._proposer.propose(len(self.trials), given=vector)
        return self._new_trial(vector)

    def add(self, vector: Array, evaluation: Evaluation, source: str) -> Trial:
        """A result that nobody asked for. It has been judged. One that the run already has is not added again."""
        waiting = next((trial for trial in self._intake.trials_at(vector) if trial in self._unsent), None)
        if waiting and evaluation.state is State.DONE:
            self.tell([(waiting, evaluation)])
            self.withdraw(waiting)
            return waiting
        trial, is_new = self._intake.add(vector, evaluation, source)
        if is_new:
            try:
                self.save([trial])
            except OSError:
                self._intake.forget(trial)
                raise
            self._feedback.introduce([trial])
            self._feedback.absorb(trial)
        return trial

    def resume(self, trial: Trial) -> None:
        """Its evaluation has outlived an earlier master, so it is not to be handed out again."""
        self.withdraw(trial)
        trial.state, trial.finished = State.RUNNING, None

    def put_back(self, trial: Trial) -> None:
        """It was not evaluated after all, and is to be handed out again."""
        trial.started = trial.worker = None
        if trial.outside:  # it was resumed after an amendment
            trial.state = State.CANCELLED
            self.save([trial])
        else:
            self._unsent.append(trial)

    def withdraw(self, trial: Trial) -> None:
        """It was waiting to be handed out, and no longer is."""
        if not trial.outside:
            self._unsent.remove(trial)

    def think_ahead(self) -> None:
        self._proposer.think_ahead()

    def judged(self, trial: Trial, evaluation: Evaluation) -> Evaluation:
        return judged(self.goal, packed_vector(trial), evaluation)

    def tell(self, evaluations: list[tuple[Trial, Evaluation]]) -> None:
        """They have been `judged`."""
        for trial, evaluation in evaluations:
            retrying.with_earlier_outputs(trial, evaluation).enter_in(trial)
        if self._journal:
            self.save([trial for trial, _ in evaluations])
        for trial, evaluation in evaluations:
            if trial.state in ENDED:
                self._overdue.discard(trial)
                self._feedback.absorb(trial)
            if evaluation.losses:
                self._warn_of_losses(trial, evaluation.losses)
            if self._journal:
                self._journal.files.keep(trial, evaluation, self.tally.best, self.tally.front)
                self._feedback.gather_findings()
                self._journal.files.keep_shortlist(trial, evaluation.files, self.tally.best, self.record)

    @staticmethod
    def counts(trial: Trial) -> bool:
        """Whether a trial that has ended is charged to the budgets, and teaches the search."""
        return True

    def save(self, trials: Collection[Trial] = ()) -> None:
        """Store these trials, and where the run stands."""
        if self._journal:
            self._feedback.gather_findings()
            self.record.checkpoint = self._proposer.checkpoint()
            self._journal.write(trials, self.record)

    def finish(self, stop: Stop) -> None:
        self._proposer.flush()
        self.record.stop, self.record.scratch = stop, {}
        for trial in self._unsent:
            if trial.state not in ENDED:  # a failure stands until it has been tried again
                trial.state = State.CANCELLED
        self.save(self._unsent)
        if self._journal and self.record.shortlist:
            self._journal.files.show(self.result().best)
        retrying.report_unsent(self._unsent)

    def result(self) -> Result:
        self._feedback.gather_findings()
        return Result.of(self.record.snapshot())

    def close(self) -> None:
        if self._journal:
            self._journal.close()

    def _new_proposer(self) -> Proposer:
        record, settings = self.record, self._settings
        if isinstance(settings, Design):
            starts = sum(not self._intake.trials_at(self.space.rounded(vector)) for vector in self._starts)
            return SweepProposer(settings, record, self._region, starts)
        return SearchProposer(
            record, self._region, self._starts, settings, self.outlook, self._repeats, self.reproducible
        )

    @in_bulk()
    def _take_in(self, offer: Offer) -> None:
        record = self.record
        best, before = record.goal.best(record.trials), len(record.trials)
        taken, account = self._intake.take(offer)
        if taken:
            record.history.append(account)
            if any(trial.number < before for trial in taken):  # no replay can tell of those
                record.inherited, record.checkpoint = len(record.trials), None
        if taken and self._journal:
            self._journal.write(taken, record)
            self._journal.files.follow(best, record)
        log.warning("distevo: %s", account)

    def _new_trial(self, vector: Array) -> Trial:
        self.trials.append(Trial(len(self.trials), vector.tobytes(), self.space, self.goal.objective_names))
        return self.trials[-1]

    def _warn_of_losses(self, trial: Trial, losses: tuple[str, ...]) -> None:
        if not self._has_lost_info:
            text = printable("; ".join(losses))
            log.warning("distevo: in trial %d, %s. Later losses will not be reported.", trial.number, text)
        self._has_lost_info = True
