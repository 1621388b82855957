"""How long a run may go on without a gain."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

from distevo.problem.goal import NO_SCORE, Score
from distevo.problem.stop import Reason, Stop
from distevo.support import checks
from distevo.support.durations import clock_text, seconds
from distevo.support.text import counted


@dataclass(frozen=True)
class Patience:
    evals: float = math.inf
    time: float = math.inf
    least_gain: float = 0.0

    @classmethod
    def read(cls, patience: Any, min_gain: Any) -> Self:
        """A bare number counts evaluations, also as text from a command line."""
        least_gain = checks.number("min_gain", min_gain, 0)
        if patience is None:
            if least_gain:
                raise ValueError("min_gain says what counts as a gain for patience: give that too")
            return cls()
        if isinstance(patience, str) and patience.strip().isdecimal() and len(patience) < 100:
            patience = int(patience)
        if isinstance(patience, Real):
            return cls(evals=checks.whole_number("patience, in evaluations,", patience, 1), least_gain=least_gain)
        return cls(time=seconds("patience", patience), least_gain=least_gain)


class GainWatch:
    def __init__(self, patience: Patience) -> None:
        self._patience = patience
        self._to_beat = NO_SCORE
        self._evals = 0  # since the last gain
        self._since: float | None = None

    def note(self, score: Score, started: float, finished: float, is_own: bool) -> None:
        """A result that is not the search's own starts the wait anew, from the next that is."""
        least = self._to_beat
        is_gain = score.rank < (least.violation, least.value - self._patience.least_gain)
        self._evals += 1
        if is_gain:
            self._to_beat = score
        if not is_own:
            self._evals, self._since = 0, None
        elif is_gain:
            self._evals, self._since = 0, max(self._since or 0.0, finished)
        elif self._since is None:
            self._since = started

    def spent(self, elapsed: float) -> Stop | None:
        """Never before a result has shown that there is no gain."""
        patience = self._patience
        if self._to_beat is NO_SCORE or not self._evals or self._since is None:
            return None
        if self._evals < patience.evals and elapsed - self._since < patience.time:
            return None
        span = clock_text(patience.time) if patience.time < math.inf else counted(int(patience.evals), "evaluation")
        gain = f"gain of more than {patience.least_gain:g}" if patience.least_gain else "gain"
        return Stop(Reason.NO_GAIN, f"There was no {gain} in {span}.")
