"""What a run's results come to so far."""

import logging

from distevo.problem.budget import ENDLESS
from distevo.problem.front import Front
from distevo.problem.goal import NO_SCORE, Score
from distevo.problem.patience import GainWatch
from distevo.problem.record import Record
from distevo.problem.trial import State, Trial

log = logging.getLogger("distevo")


class Tally:
    """Results that were known beforehand can be the best, and are not counted."""

    def __init__(self, record: Record) -> None:
        goal, patience = record.goal, record.budget.patience
        self.front = Front(goal, record.reference) if goal.is_a_trade_off else None
        self.best: Trial | None = None  # by the first objective
        self.best_score = NO_SCORE
        self.nfev = self.failures = 0
        self.cpu = 0.0
        self.has_valueless = False  # a trial that is done, in a sweep with no objective
        self.gains = None if patience == ENDLESS else GainWatch(patience, len(goal.objectives))
        self._has_warned = False

    @property
    def has_succeeded(self) -> bool:
        return self.nfev > self.failures

    def add(self, trial: Trial, score: Score, is_own: bool) -> None:
        """`is_own` says that it is of the present search, and not inherited."""
        if trial.source is None:
            self.nfev += 1
            self.cpu += trial.cpu
            self.failures += trial.state is not State.DONE
            if self.best and self.best.source and len(self.best.constraints) < len(trial.constraints):
                self._warn_of_unchecked(self.best)
        if trial.value is None:
            self.has_valueless |= trial.state is State.DONE
        if trial.outside:
            score = NO_SCORE
        elif trial.value is not None and score.rank < self.best_score.rank:
            self.best, self.best_score = trial, score
        if self.front is not None and score.violation == 0:
            self.front.add(trial)
        if self.gains:
            self.gains.note(score, trial.started or 0.0, trial.finished or 0.0, is_own)

    def _warn_of_unchecked(self, best: Trial) -> None:
        if not self._has_warned:
            log.warning(
                "distevo: the best trial, %d from %s, has fewer constraints than the objective returns, and is taken "
                "to meet the rest. A table can give them as the columns constraint[0], constraint[1] and so on.",
                best.number, best.source,
            )  # fmt: skip
        self._has_warned = True
