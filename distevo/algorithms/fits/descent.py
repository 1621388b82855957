"""One local descent of a fit. It moves the real variables, and leaves the others as they were at its start."""

from collections import deque
from typing import NamedTuple

import numpy as np

from distevo import tuning
from distevo.algorithms.search import Context
from distevo.problem.goal import Score
from distevo.support.arrays import Array


class Sample(NamedTuple):
    point: Array
    score: Score


class Descent:
    """Results alone change it, so that a replay agrees."""

    def __init__(self, context: Context, start: Sample) -> None:
        """The start's score may be yet to come."""
        self.start, self.best = start.point, start
        self.asked = self.misses = 0  # the latter since its last gain
        self.stride = tuning.AXIS_STEP  # the length of its last good step
        self._context = context
        self._history: deque[Score] = deque()  # of its best, after each of the latest results

    def take(self, result: Sample) -> None:
        self.misses += 1
        if result.score.rank < self.best.score.rank:
            self.stride = float(np.linalg.norm(result.point - self.best.point)) or self.stride
            self.best, self.misses = result, 0
        self._history.append(self.best.score)
        while len(self._history) > self._window:
            self._history.popleft()

    def gains(self, share: float, floor: float = 0.0) -> bool:
        """Whether it has of late closed this share of the gap to a sum of squares, or is too young to tell."""
        if len(self._history) < self._window:
            return True
        then, now = self._history[0], self._history[-1]
        if then.violation:
            return now.violation < (1 - share) * then.violation
        return squares(then) - squares(now) > share * (squares(now) - floor)

    @property
    def _window(self) -> int:
        context = self._context
        return tuning.WINDOW_PER_VARIABLE * context.space.dimension + tuning.WINDOW_PER_WORKER * context.outlook.workers


def squares(score: Score) -> float:
    """The value may be its root or its logarithm."""
    return np.inf if score.residuals is None else float(score.residuals @ score.residuals)
