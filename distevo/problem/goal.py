"""An evaluation gives numbers, and a goal judges them. Every ranking of trials comes from here."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from distevo.problem.trial import Trial

LARGEST_VIOLATION = 1e300  # keeps every result ahead of a failure


class Score(NamedTuple):
    """A result as a search sees it: always to be minimised."""

    violation: float  # the sum of the constraints that are above zero
    value: float
    constraints: tuple[float, ...] = ()

    @property
    def rank(self) -> tuple[float, float]:
        """Feasibility first, then value. The lower is the better."""
        return self[:2]


NO_SCORE = Score(math.inf, math.inf)


@dataclass(frozen=True)
class Goal:
    maximize: bool = False

    @property
    def sign(self) -> int:
        """Turns the user's values into ones to minimise, and back."""
        return -1 if self.maximize else 1

    def score(self, value: float | None, constraints: tuple[float, ...]) -> Score:
        if value is None:
            return NO_SCORE
        violation = min(sum(c for c in constraints if c > 0), LARGEST_VIOLATION) if constraints else 0.0
        return Score(violation, -value if self.maximize else value, constraints)

    def rank(self, trial: Trial) -> tuple[float, float]:
        return self.score(trial.value, trial.constraints).rank

    def best(self, trials: Iterable[Trial]) -> Trial | None:
        """Of those that gave a value."""
        return min((trial for trial in trials if trial.value is not None), key=self.rank, default=None)

    def reaches(self, score: Score, target: float | None) -> bool:
        return target is not None and score.violation == 0 and score.value <= self.sign * target
