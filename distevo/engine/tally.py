"""What a run's results come to so far."""

from distevo.problem.goal import NO_SCORE, Score
from distevo.problem.patience import GainWatch, Patience
from distevo.problem.trial import State, Trial


class Tally:
    """Results that were known beforehand can be the best, and are not counted."""

    def __init__(self, patience: Patience) -> None:
        self.best: Trial | None = None
        self.best_score = NO_SCORE
        self.nfev = self.failures = 0
        self.cpu = 0.0
        self.gains = GainWatch(patience)

    @property
    def has_succeeded(self) -> bool:
        return self.nfev > self.failures

    def add(self, trial: Trial, score: Score, when: float, is_inherited: bool) -> None:
        if trial.source is None:
            self.nfev += 1
            self.cpu += trial.cpu
            self.failures += trial.state is not State.DONE
        if trial.outside:
            score = NO_SCORE
        elif trial.value is not None and score.rank < self.best_score.rank:
            self.best, self.best_score = trial, score
        self.gains.note(score, when, is_own=not is_inherited)
