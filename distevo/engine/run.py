"""A run joins a history to a search: it says which trial is next, and tells the search each stored result."""

import math
import os
import secrets
from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from distevo.algorithms.allowed.sampling import SampledRegion
from distevo.algorithms.designs import check_size
from distevo.algorithms.search import Outlook
from distevo.algorithms.settings import BGA, DE, Design, resolve
from distevo.engine import retrying
from distevo.engine.history import History
from distevo.engine.proposers import Proposer, SearchProposer, SweepProposer
from distevo.engine.stopping import Tally
from distevo.known.importer import Importer
from distevo.known.sources import read_known
from distevo.problem.budget import Budget, Reason, Stop
from distevo.problem.problem import Problem
from distevo.problem.record import Settings
from distevo.problem.response import ENDED, Response, State
from distevo.problem.trial import Evaluation, Trial, cancelled, circumstances, is_charged, running, with_evaluation
from distevo.results.result import Result
from distevo.support import checks
from distevo.support.arrays import Array


def _always(_: Trial) -> bool:
    return True


@dataclass(frozen=True)
class Plan:
    """A plan is how one call means to go about a problem. Reading it refuses all it can, before a folder is touched."""

    problem: Problem
    algorithm: DE | BGA | Design | None
    region: SampledRegion | None  # that the rules allow
    budget: Budget
    seed: int | None
    reproducible: bool
    amend: bool | None  # None where the user has no way to ask for it, or for `retry_failed`
    retry_failed: bool
    repeats: bool = False  # a point may be evaluated twice, although the objective is not noisy
    counts: Callable[[Trial], bool] = _always  # whether a trial is charged to the budget, and teaches the search

    @classmethod
    def read(
        cls,
        problem: Problem,
        algorithm: Any,
        budget: Budget,
        *,
        seed: Any = None,
        reproducible: Any = False,
        amend: Any = False,
        retry_failed: Any = False,
    ) -> Self:
        """Read the arguments of `minimize`."""
        algorithm = resolve(algorithm)
        problem.goal.check_options(budget.target, problem.noisy)
        if problem.goal.is_a_trade_off and isinstance(algorithm, DE) and algorithm.selection != "greedy":
            raise ValueError("DE's selection compares one value: leave it out, and dominance selects among several")
        if isinstance(algorithm, Design):
            problem = problem.as_sweep()
            check_size(algorithm, problem.rules.space, budget.evals)
        return cls(
            problem,
            algorithm,
            SampledRegion(problem.rules, list(problem.starts)) if problem.rules else None,
            budget,
            None if seed is None else checks.whole_number("seed", seed, 0),
            checks.flag("reproducible", reproducible),
            None if amend is None else checks.flag("amend", amend),
            checks.flag("retry_failed", retry_failed),
        )

    def settings(self, usual_seed: int, workers: int = 1) -> Settings:
        name = repr(self.algorithm) if self.algorithm else "auto"
        return Settings(name, usual_seed if self.seed is None else self.seed, workers, self.budget)

    def open_history(self, run_dir: str | os.PathLike[str] | None = None, known: Any = None) -> History:
        """Return the history to go on from, which its caller must close."""
        with checks.within("known"):
            found = read_known(known, self.problem)
        return History.open(self.problem, self.settings(secrets.randbits(48)), run_dir, found, self.amend)


class Run:
    """A run hands out the trials that an earlier master left, and then those of its search.

    The search and the tally follow from the history. So whenever an event changes that, they are made again.
    """

    def __init__(self, plan: Plan, history: History, workers: int, scratch: Mapping[str, str]) -> None:
        self.history, self._plan = history, plan
        self._importer = Importer(history.problem, history.trials)
        earlier = history.record
        retried, since = retrying.round_of(earlier, self._importer, plan.retry_failed)
        is_new_round = bool(retried) and earlier.retries_since is None
        history.begin(plan.settings(earlier.settings.seed, workers), scratch, earlier.goal.is_sweep or is_new_round)
        history.note_retries(since)
        retrying.report_skipped_starts(earlier, self._importer, retried)

        unsent = [trial for trial in history.trials if trial in retried or not (trial.state in ENDED or trial.outside)]
        for trial in unsent:
            if trial.state is State.RUNNING:
                history.note(cancelled(trial))
        unsent.sort(key=lambda trial: trial.source is not None)
        self._unsent = OrderedDict.fromkeys(trial.number for trial in unsent)  # asked for, and still to be handed out
        self._overdue = set(self._unsent)  # from before the search was made, and yet to end
        self.outlook = Outlook(workers, horizon=None)
        self._replay()

    @property
    def is_catching_up(self) -> bool:
        """Tell whether trials from before the run was resumed have yet to end."""
        return bool(self._overdue)

    def exhaustion(self) -> Stop | None:
        """Return why there will never be another trial to ask for, if that is so."""
        is_exhausted = not self._unsent and self._proposer.is_exhausted
        return Stop(Reason.EXHAUSTED, self._proposer.exhaustion()) if is_exhausted else None

    def can_ask(self) -> bool:
        if self._unsent:
            return True
        # An inherited trial has no place in the fixed order of results, so it must come before them all.
        trials, proposer = self.history.trials, self._proposer
        must_wait = self._plan.reproducible and any(proposer.is_inherited(trials[number]) for number in self._overdue)
        return not (must_wait or proposer.is_exhausted) and proposer.ready()

    def ask(self) -> Trial | None:
        """Return the next trial to evaluate, or None if no point is left."""
        trials, problem = self.history.trials, self.history.problem
        if self._unsent:
            trial = running(trials[self._unsent.popitem(last=False)[0]])
        elif self._proposer.is_exhausted or (vector := self._proposer.propose(len(trials))) is None:
            return None
        else:
            trial = Trial(len(trials), vector.tobytes(), problem.space, problem.goal.objective_names)
        self.history.note(trial)
        return trial

    def think_ahead(self) -> None:
        self._proposer.think_ahead()

    def adopt(self, trial: Trial, worker: str) -> None:
        """Note that a trial's evaluation has outlived an earlier master, so it is not to be handed out again."""
        self._unsent.pop(trial.number, None)
        self.history.note(running(trial, trial.started, worker))

    def put_back(self, trial: Trial) -> None:
        """Note that a trial was not evaluated after all, and is to be handed out again."""
        if trial.outside:  # it was adopted after an amendment
            self.history.note(cancelled(running(trial)))
            self.save()
        else:
            self.history.note(running(trial))
            self._unsent[trial.number] = None

    def tell(self, results: Sequence[tuple[Trial, Response]]) -> list[Trial]:
        """Store trials that have been evaluated, and then tell the search. Return the trials as they were stored."""
        history = self.history
        events, asked = len(history.events), len(history.trials)
        if history.folder:
            self._note_findings()
        trials = history.conclude(results)
        ended = [trial for trial in trials if trial.state in ENDED]
        for trial in ended:
            self._overdue.discard(trial.number)
            self._unsent.pop(trial.number, None)
        if len(history.events) > events:  # these results have changed earlier ones
            self._overdue |= {trial.number for trial in history.trials if trial.state is State.RUNNING}
            self._replay()
            return trials
        for trial in ended:
            if trial.number >= asked:
                self._proposer.introduce([trial])
            self._count(trial)
            self._proposer.tell(trial)
        return trials

    def add(self, vector: Array, response: Response, verdict: Response) -> Trial:
        """Bring in a result that nobody asked for. One that the run already has is not added again."""
        waiting = next((trial for trial in self._importer.trials_at(vector) if trial.number in self._unsent), None)
        if waiting and verdict.state is State.DONE:
            trial = with_evaluation(waiting, Evaluation(response, *circumstances(waiting)), verdict)
        elif (trial := self._importer.add(vector, response, verdict)).number < len(self.history.trials):
            return trial
        return self.tell([(trial, response)])[0]

    def save(self) -> None:
        """Store where the run stands."""
        if self.history.folder:
            self._note_findings()
            self.history.save()

    def finish(self, stop: Stop) -> None:
        self._proposer.flush()
        unsent = [self.history.trials[number] for number in self._unsent]
        for trial in unsent:
            if trial.state is State.RUNNING:  # a failure stands until it has been tried again
                self.history.note(cancelled(trial))
        self._note_findings()
        self.history.finish(stop)
        retrying.report_unsent(unsent)

    def result(self) -> Result:
        self._note_findings()
        return Result.of(self.history.snapshot())

    def _replay(self) -> None:
        """Make the search and the tally from the trials as they now stand."""
        record, plan, outlook = self.history.record, self._plan, self.outlook
        retried = {number for number in self._overdue if record.trials[number].state in ENDED}
        outlook.inherited = sum(is_charged(t) or t.number in retried for t in record.trials[: record.inherited])
        most = record.settings.budget.evals
        outlook.horizon = None if most == math.inf else max(1, int(most) - outlook.inherited)
        self._proposer: Proposer
        if isinstance(plan.algorithm, Design):
            starts = sum(not self._importer.trials_at(record.space.rounded(vector)) for vector in record.problem.starts)
            self._proposer = SweepProposer(record, plan.region, plan.algorithm, starts)
        else:
            self._proposer = SearchProposer(
                record, plan.region, plan.algorithm, outlook, plan.repeats, plan.reproducible, plan.counts
            )
        self._proposer.replay(record, retried)
        self.tally = Tally(record.goal, record.settings.budget.patience)
        for trial in record.trials:
            if trial.state in ENDED and trial.number not in retried:
                self._count(trial)
        self._note_findings()  # a sweep's plan, which the next replay must find

    def _count(self, trial: Trial) -> None:
        if self._plan.counts(trial):
            self.tally.add(trial, self._proposer.is_inherited(trial))

    def _note_findings(self) -> None:
        proposer = self._proposer
        self.history.note_findings(proposer.checkpoint(), proposer.roughness, proposer.new_generations())
