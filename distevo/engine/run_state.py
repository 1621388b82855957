"""A run's state. Each result goes to the journal first, and only then to the search."""

import logging
import math
import os
import secrets
from collections import deque
from collections.abc import Collection
from typing import Any

from distevo.algorithms.allowed.sampling import SampledRegion
from distevo.algorithms.search import Outlook
from distevo.algorithms.settings import resolve
from distevo.engine.proposer import Proposer
from distevo.journal.writer import Journal
from distevo.problem.budget import Budget
from distevo.problem.evaluation import Evaluation
from distevo.problem.goal import NO_SCORE
from distevo.problem.judging import judged
from distevo.problem.record import Record
from distevo.problem.statement import Statement
from distevo.problem.stop import Reason, Stop
from distevo.problem.trial import ENDED, State, Trial, packed_vector, vector_of
from distevo.results.result import Result
from distevo.support import checks
from distevo.support.arrays import Array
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
        repeats: bool = False,
    ) -> None:
        """`repeats` lets a point be evaluated twice, although the objective is not noisy."""
        self.space, self.goal, rules, self._starts = Statement.read(space, objectives, constraints, maximize, x0)
        self._settings = resolve(algorithm)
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
        self._has_lost_info = False
        self.best: Trial | None = None
        self.best_score = NO_SCORE
        self.nfev = self.failures = 0
        self.cpu = 0.0

        self._journal = None if run_dir is None else Journal(run_dir, record, rules, Fingerprint.of(depends_on))
        self.folder = self._journal.folder if self._journal else None
        self.previous_stop: Stop | None = None
        if self._journal and (stored := self._journal.stored):
            record.trials, record.generations = stored.trials, stored.generations
            record.elapsed, record.checkpoint = stored.elapsed, stored.checkpoint
            record.seed = stored.seed if seed is None else record.seed
            self.previous_stop = stored.stop
        self.trials = record.trials

    def begin(self, workers: int, budget: Budget) -> None:
        record = self.record
        record.workers, record.budget = workers, budget
        self.outlook = Outlook(workers, horizon=None if budget.evals == math.inf else int(budget.evals))
        self._proposer = Proposer(
            self.space, self._region, self._settings, record.seed, self.outlook, self._repeats, self.reproducible
        )
        self._replay()
        self._proposer.start_from(self._starts)

    @property
    def is_exhausted(self) -> bool:
        """Whether there will never be another trial to ask for."""
        return not self._unsent and self._proposer.is_exhausted

    def exhaustion(self) -> Stop:
        return Stop(Reason.EXHAUSTED, self._proposer.exhaustion(self.nfev))

    def can_ask(self) -> bool:
        return bool(self._unsent) or (not self._proposer.is_exhausted and self._proposer.ready())

    def ask(self) -> Trial | None:
        if self._unsent:
            trial = self._unsent.popleft()
            trial.state, trial.finished = State.RUNNING, None
            return trial
        vector = None if self._proposer.is_exhausted else self._proposer.propose()
        return None if vector is None else self._new_trial(vector)

    def ask_for(self, vector: Array) -> Trial:
        """A trial of a point that the search did not choose."""
        self._proposer.propose(given=vector)
        return self._new_trial(vector)

    def put_back(self, trial: Trial) -> None:
        """It was not evaluated after all, and is to be handed out again."""
        trial.started = trial.worker = None
        self._unsent.append(trial)

    def withdraw(self, trial: Trial) -> None:
        """It was waiting to be handed out, and no longer is."""
        self._unsent.remove(trial)

    def think_ahead(self) -> None:
        self._proposer.think_ahead()

    def judged(self, trial: Trial, evaluation: Evaluation) -> Evaluation:
        return judged(self.goal, packed_vector(trial), evaluation)

    def tell(self, evaluations: list[tuple[Trial, Evaluation]]) -> None:
        """They have been `judged`."""
        for trial, evaluation in evaluations:
            evaluation.enter_in(trial)
        if self._journal:
            self.save([trial for trial, _ in evaluations])
        for trial, evaluation in evaluations:
            if trial.state in ENDED:
                self._absorb(trial)
            if evaluation.losses:
                self._warn_of_losses(trial, evaluation.losses)
            if self._journal:
                self._journal.files.keep(trial.number, evaluation, is_best=trial is self.best)

    def counts(self, trial: Trial) -> bool:
        """Whether a trial that has ended is charged to the budgets, and teaches the search."""
        return True

    def save(self, trials: Collection[Trial] = ()) -> None:
        """Store these trials, and where the run stands."""
        if self._journal:
            self._gather_generations()
            self.record.checkpoint = self._proposer.checkpoint()
            self._journal.write(trials, self.record)

    def finish(self, stop: Stop) -> None:
        self._proposer.flush()
        self.record.stop, self.record.scratch = stop, {}
        for trial in self._unsent:
            trial.state = State.CANCELLED
        self.save(self._unsent)

    def result(self) -> Result:
        self._gather_generations()
        return Result.of(self.record.snapshot())

    def close(self) -> None:
        if self._journal:
            self._journal.close()

    def _absorb(self, trial: Trial) -> None:
        if not self.counts(trial):
            self._proposer.tell(trial.number, NO_SCORE)
            return
        score = self.goal.score(trial.value, trial.constraints)
        self.nfev += 1
        self.cpu += trial.cpu
        if trial.value is None:
            self.failures += 1
        elif score.rank < self.best_score.rank:
            self.best, self.best_score = trial, score
        self._proposer.tell(trial.number, score)

    def _new_trial(self, vector: Array) -> Trial:
        self.trials.append(Trial(len(self.trials), vector.tobytes(), self.space, self.goal.objective_name))
        return self.trials[-1]

    def _replay(self) -> None:
        """Put the search through the stored trials as if it had proposed them, whichever search did."""
        with self._proposer.replaying(self.record.checkpoint):
            for trial in self.trials:
                self._proposer.propose(given=vector_of(trial))
                if trial.state in ENDED:
                    self._absorb(trial)
                else:
                    trial.state = State.CANCELLED
                    self._unsent.append(trial)
        # The journal has the generations as they were, which a replay in order only approximates.
        stored = self.record.generations
        stored_until = stored[-1].evals if stored else -1
        self._gathered = sum(generation.evals <= stored_until for generation in self._proposer.generations)

    def _gather_generations(self) -> None:
        for generation in self._proposer.generations[self._gathered :]:
            best = None if generation.best is None else self.goal.sign * generation.best
            self.record.generations.append(generation._replace(best=best))
            self._gathered += 1

    def _warn_of_losses(self, trial: Trial, losses: tuple[str, ...]) -> None:
        if not self._has_lost_info:
            text = printable("; ".join(losses))
            log.warning("distevo: in trial %d, %s. Later losses will not be reported.", trial.number, text)
        self._has_lost_info = True
