"""From a run's trials to its tally and its proposer, whether they have just ended or were stored."""

import itertools
from collections.abc import Callable, Container

from distevo.engine.proposer import Proposer
from distevo.engine.tally import Tally
from distevo.problem.fit import Fit
from distevo.problem.goal import NO_SCORE, Score
from distevo.problem.record import Record
from distevo.problem.trial import ENDED, Trial, vector_of, vectors_of
from distevo.support.bulk import in_bulk


class Feedback:
    """A trial is inherited if it was known, or came before the latest change of question. The rest are the search's."""

    def __init__(self, record: Record, proposer: Proposer, tally: Tally, counts: Callable[[Trial], bool]) -> None:
        self._record, self._proposer, self._tally, self._counts = record, proposer, tally, counts
        self._fit = Fit(record.goal)
        self._gathered = 0  # of the proposer's generations

    def is_inherited(self, trial: Trial) -> bool:
        return trial.number < self._record.inherited or trial.source is not None

    @in_bulk()
    def replay(self, retried: Container[Trial]) -> None:
        """Put the search through its stored trials as if it had proposed them, whichever search did."""
        record, proposer = self._record, self._proposer
        with proposer.replaying(record.checkpoint):
            for is_inherited, group in itertools.groupby(record.trials, self.is_inherited):
                trials = list(group)
                if is_inherited:
                    self.introduce(trials)
                for trial in trials:
                    if not is_inherited:
                        proposer.propose(trial.number, given=vector_of(trial))
                    if trial.state in ENDED and trial not in retried:
                        self.absorb(trial)
        # The journal has the generations as they were, which a replay in order only approximates.
        stored_until = record.generations[-1].evals if record.generations else -1
        self._gathered = sum(generation.evals <= stored_until for generation in proposer.generations)

    def introduce(self, inherited: list[Trial]) -> None:
        """Before any of them is absorbed."""
        space = self._record.space
        self._proposer.pass_over(vectors_of([trial for trial in inherited if not trial.outside], space))
        if outside := [trial for trial in inherited if trial.outside and trial.value is not None]:
            self._proposer.observe(vectors_of(outside, space), list(map(self._score, outside)))

    def absorb(self, trial: Trial) -> None:
        """One that has ended."""
        if not self._counts(trial):
            self._proposer.tell(trial, NO_SCORE)
            return
        score, is_inherited = self._score(trial), self.is_inherited(trial)
        self._tally.add(trial, score, is_own=not is_inherited)
        # One that only a later goal fails says nothing of where the objective fails.
        if not (trial.outside or (is_inherited and score is NO_SCORE and trial.outputs)):
            self._proposer.tell(trial, score)

    def gather_findings(self) -> None:
        """Bring what the search and the tally have found into the record."""
        if self._tally.front is not None:
            self._record.reference = self._tally.front.fixed_reference
        self._record.roughness = self._proposer.roughness or self._record.roughness
        for generation in self._proposer.generations[self._gathered :]:
            best = None if generation.best is None else self._record.goal.sign * generation.best
            self._record.generations.append(generation._replace(best=best))
            self._gathered += 1

    def _score(self, trial: Trial) -> Score:
        score, residuals = self._record.goal.score_of(trial), self._fit.residuals(trial)
        return score if residuals is None else score._replace(residuals=residuals)
