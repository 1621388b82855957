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
from distevo.engine import keeping, retrying
from distevo.engine.feedback import Feedback
from distevo.engine.proposer import Proposer
from distevo.engine.searching import SearchProposer
from distevo.engine.sweeping import SweepProposer
from distevo.engine.tally import Tally
from distevo.journal.files import KeptFiles
from distevo.journal.writer import Journal
from distevo.known.intake import Intake
from distevo.known.offer import Offer
from distevo.known.sources import read_known
from distevo.problem.budget import Budget
from distevo.problem.completeness import Completeness
from distevo.problem.evaluation import Evaluation
from distevo.problem.judging import judged
from distevo.problem.record import Record
from distevo.problem.statement import Statement
from distevo.problem.stop import Reason, Stop
from distevo.problem.trial import ENDED, State, Trial, cause, is_charged, packed_vector
from distevo.results.result import Result
from distevo.support import checks
from distevo.support.arrays import Array
from distevo.support.bulk import in_bulk
from distevo.support.fingerprints import Fingerprint
from distevo.support.text import counted, printable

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
        self._repeats = repeats
        self._unsent: deque[Trial] = deque()  # asked for earlier, and still to be evaluated
        self._overdue: set[Trial] = set()  # from before it was resumed, and yet to end
        self._has_said: set[str] = set()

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
            offers = read_known(known, rules, self.goal)
        self._journal = None if run_dir is None else Journal(run_dir, record, rules, Fingerprint.of(depends_on), amend)
        self.folder = self._journal.folder if self._journal else None
        self.previous_stop = self._journal.stored_stop if self._journal else None
        if seed is None and self._journal and self._journal.stored_seed is not None:
            record.seed = self._journal.stored_seed
        self.trials = record.trials
        self._intake = Intake(record, rules)
        self._completeness = Completeness(record.goal)
        self._recanted: list[Trial] = []  # of a fit, until the journal has them as failed
        try:
            self._gather(offers)
        except BaseException:
            self.close()  # or a traceback that is kept would go on holding the folder
            raise

    def begin(self, workers: int, budget: Budget) -> None:
        record = self.record
        record.workers, record.budget = workers, budget
        is_new_round = record.retries_since is None
        retried = retrying.round_of(record, self._intake, self.retries_failed)
        if isinstance(self._settings, Design) or (retried and is_new_round):
            self._inherit_all()
        retrying.report_skipped_starts(self._starts, record, self._intake, retried)
        unsent = [trial for trial in self.trials if trial in retried or not (trial.state in ENDED or trial.outside)]
        for trial in unsent:
            trial.state = trial.state if trial.state in ENDED else State.CANCELLED
        self._unsent.extend(sorted(unsent, key=lambda trial: trial.source is not None))
        self._overdue.update(unsent)
        self.outlook = Outlook(workers, horizon=None)
        self._start_search()

    def reaches(self, target: float | None) -> bool:
        return self.goal.reaches(self.tally.best_score, target) and self._completeness.is_settled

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
                self._store([trial], is_unasked=True)
            except OSError:
                self._intake.forget(trial)
                raise
            self._warn_of(trial, evaluation)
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
        trials = [trial for trial, _ in evaluations]
        evaluations = [(trial, self._entered(trial, evaluation)) for trial, evaluation in evaluations]
        self._store(trials)
        for trial, evaluation in evaluations:
            self._warn_of(trial, evaluation)
        if self._journal:
            self._keep_files(self._journal.files, evaluations)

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
        self.record.stop, self.record.scratch, self.record.retries_since = stop, {}, None
        for trial in self._unsent:
            if trial.state not in ENDED:  # a failure stands until it has been tried again
                trial.state = State.CANCELLED
        self.save(self._unsent)
        if self._journal and self.record.shortlist:
            keeping.show_result(self._journal.files, self.record)
        retrying.report_unsent(self._unsent)

    def result(self) -> Result:
        self._feedback.gather_findings()
        return Result.of(self.record.snapshot())

    def is_superseded(self) -> bool:
        return self._journal is not None and self._journal.is_superseded()

    def close(self) -> None:
        if self._journal:
            self._journal.close()

    def _gather(self, offers: list[Offer]) -> None:
        """Join the known results to the stored ones, and let the folders show the best of them all."""
        for offer in offers:
            self._take_in(offer)
        self._recanted = self._completeness.review(self.trials, self.trials)
        if self._recanted:
            self._store_recanted([])
        if self._journal:
            keeping.show_result(self._journal.files, self.record)

    def _start_search(self) -> None:
        """Start the tally and the search from the trials as they now stand."""
        record, outlook, most = self.record, self.outlook, self.record.budget.evals
        retried = {trial for trial in self._overdue if trial.state in ENDED}
        outlook.inherited = sum(is_charged(trial) or trial in retried for trial in self.trials[: record.inherited])
        outlook.horizon = None if most == math.inf else max(1, int(most) - outlook.inherited)
        self.tally, self._proposer = Tally(record), self._new_proposer()
        self._feedback = Feedback(record, self._proposer, self.tally, self.counts)
        self._feedback.replay(retried)
        self._proposer.start_from(self._starts)

    def _inherit_all(self) -> None:
        """Results of earlier trials are to change, which no replay can tell of. So the search starts from them all."""
        self.record.inherited = len(self.trials)
        if not isinstance(self._settings, Design):  # whose checkpoint is its plan
            self.record.checkpoint = None

    def _entered(self, trial: Trial, evaluation: Evaluation) -> Evaluation:
        """An earlier attempt's folder goes before the journal has the new result, so that it never passes for that."""
        kept = self._journal.files if self._journal else None
        is_replaced = evaluation.state in ENDED and not retrying.keeps_earlier_outputs(trial, evaluation)
        if kept and kept.keeps_folders and is_replaced and kept.has_folder(trial.number) and not self.is_superseded():
            kept.discard(trial.number)
        evaluation = retrying.with_earlier_outputs(trial, evaluation)
        evaluation.enter_in(trial)
        return evaluation

    def _store(self, fresh: list[Trial], is_unasked: bool = False) -> None:
        """Save new results, and then let the search have them. If they fail earlier ones, it begins again from all."""
        self._recanted += [trial for trial in self._completeness.review(fresh, self.trials) if trial not in fresh]
        ended = [trial for trial in fresh if trial.state in ENDED]
        if self._recanted:
            self.record.checkpoint = self._proposer.checkpoint()
            self._store_recanted(fresh)
            self._overdue = {*self._overdue, *(t for t in self.trials if t.state is State.RUNNING)} - {*ended}
            self._start_search()
            return
        if self._journal:
            self.save(fresh)
        self._overdue.difference_update(ended)
        if is_unasked:
            self._feedback.introduce(ended)
        for trial in ended:
            self._feedback.absorb(trial)

    def _store_recanted(self, fresh: list[Trial]) -> None:
        """Trials of a fit that had been taken for whole have been failed, and what was learnt from them goes too."""
        first, count = self._recanted[0], counted(len(self._recanted), "earlier trial")
        self._inherit_all()
        self.record.generations, self.record.reference = [], None
        self.record.history.append(f"Failed {count} of the fit, such as trial {first.number}: {cause(first)}.")
        self._write(fresh + self._recanted)
        self._recanted = []
        log.warning("distevo: %s", self.record.history[-1])

    def _keep_files(self, kept: KeptFiles, evaluations: list[tuple[Trial, Evaluation]]) -> None:
        for trial, evaluation in evaluations:
            if evaluation.printed:
                kept.keep_log(trial.number, evaluation.printed)
        if kept.keeps_folders:
            self._feedback.gather_findings()
            sent = [(trial, evaluation.files) for trial, evaluation in evaluations if evaluation.files]
            keeping.keep_folders(kept, self.record, self.tally, sent)

    def _write(self, trials: list[Trial]) -> None:
        if self._journal:
            self._journal.write(trials, self.record)

    def _new_proposer(self) -> Proposer:
        record, settings = self.record, self._settings
        if isinstance(settings, Design):
            starts = sum(not self._intake.trials_at(self.space.rounded(vector)) for vector in self._starts)
            return SweepProposer(settings, record, self._region, starts)
        return SearchProposer(
            record, self._region, self._starts, settings, self.outlook, self._repeats or record.noisy, self.reproducible
        )

    @in_bulk()
    def _take_in(self, offer: Offer) -> None:
        before = len(self.trials)
        taken, account = self._intake.take(offer)
        if taken:
            self.record.history.append(account)
            if any(trial.number < before for trial in taken):
                self._inherit_all()
            self._write(taken)
        log.warning("distevo: %s", account)

    def _new_trial(self, vector: Array) -> Trial:
        self.trials.append(Trial(len(self.trials), vector.tobytes(), self.space, self.goal.objective_names))
        return self.trials[-1]

    def _warn_of(self, trial: Trial, evaluation: Evaluation) -> None:
        """Each kind of remark is made once."""
        if evaluation.losses:
            losses = printable("; ".join(evaluation.losses))
            self._say_once("losses", f"in trial {trial.number}, {losses}. Later losses will not be reported.")
        if evaluation.caution:
            self._say_once("caution", f"in trial {trial.number}, {evaluation.caution}.")
        if evaluation.outputs and trial.value is not None and (doubt := self._completeness.reservation(trial)):
            self._say_once("residuals", doubt)

    def _say_once(self, kind: str, text: str) -> None:
        if kind not in self._has_said:
            self._has_said.add(kind)
            log.warning("distevo: %s", text)
