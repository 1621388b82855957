"""A run that has worked, and suddenly does nothing but fail, has met either bad designs or an outage.

To tell which, it evaluates a *control*: a design that has worked before. If that fails too, no design is to blame.
"""

import math

from distevo.engine.proposers import Key
from distevo.engine.stopping import Tally

SHORTEST_STREAK, BY_CHANCE = 8, 1e-6  # a suspicious streak has so many designs at least, and is this unlikely
PAUSE_SHARE, SHORTEST_PAUSE, LONGEST_PAUSE = 0.25, 2.0, 300.0  # between tries: of the outage so far, and in seconds
# With no time limit, a run waits for so many times as long as it had run, and for so many seconds at least.
PATIENCE_RATIO, LEAST_PATIENCE = 20, 60.0


class OutageWatch:
    """An outage watch follows the streak of failures, and says when a control is due. Times are on the run's clock."""

    def __init__(self) -> None:
        self._shortest_streak = SHORTEST_STREAK
        self._forget()

    def _forget(self) -> None:
        self.streak: list[Key] = []
        self.suspected: float | None = None  # when the streak became suspicious
        self.began: float | None = None  # when a control first failed
        self.wants_a_control = False
        self._next_control = 0.0

    @property
    def is_in_doubt(self) -> bool:
        """Return whether a streak is suspicious, and no control has yet said why."""
        return self.suspected is not None and self.began is None

    def worked(self, sent: float) -> bool:
        """Note a success, and return whether it lifts a suspicion. One that was sent earlier had its licence then."""
        if self.suspected is None:
            self.streak.clear()
            return False
        if is_over := sent >= self.suspected:
            self._forget()
        return is_over

    def failed(self, key: Key, now: float, tally: Tally) -> None:
        """Note a failure. In an outage a control only ever follows one, so that it is seldom paid for."""
        if self.began is not None:
            self.wants_a_control |= now >= self._next_control
            return
        self.streak.append(key)
        if self.suspected is None and self._is_suspicious(tally):
            self.suspected, self.wants_a_control = now, True

    def control_sent(self) -> None:
        self.wants_a_control, self._next_control = False, math.inf

    def control_failed(self, now: float) -> list[Key]:
        """Note that there is an outage, and return the evaluations that were wrongly blamed for it."""
        self.began = now if self.began is None else self.began
        self._next_control = now + self.pause(now)
        blamed, self.streak = self.streak, []
        return blamed

    def control_worked(self) -> None:
        """Note that there is no outage. After a false alarm, it takes twice the streak to raise another."""
        if self.began is None:
            self._shortest_streak *= 2
        self._forget()

    def pause(self, now: float) -> float:
        """Return how long an evaluation that fails in the outage waits before it is sent again."""
        return min(LONGEST_PAUSE, max(SHORTEST_PAUSE, PAUSE_SHARE * (now - (self.began or 0.0))))

    def is_endless(self, now: float) -> bool:
        return self.began is not None and now - self.began > max(LEAST_PATIENCE, PATIENCE_RATIO * self.began)

    def _is_suspicious(self, tally: Tally) -> bool:
        if len(self.streak) < self._shortest_streak or not tally.has_succeeded:
            return False
        designs = len({number for number, _ in self.streak})
        usual_rate = (max(0, tally.failures - designs) + 1) / (max(0, tally.nfev - designs) + 2)
        return designs >= self._shortest_streak and usual_rate**designs < BY_CHANCE
