"""An objective is rough if it is printed to few digits, or has a jitter from remeshing or a loose tolerance.

Jitter is measured as in Moré and Wild, "Estimating Computational Noise". A few points lie on a line that is so short
that a smooth objective is a parabola along it. The first of them alone clears most objectives.
"""

from collections import deque

import numpy as np
from numpy.random import Generator

from distevo import tuning
from distevo.algorithms.auto.state import SearchState
from distevo.algorithms.auto.strategy import Strategy, Turn
from distevo.algorithms.search import Result
from distevo.problem.record import Roughness
from distevo.support.arrays import Array

FINEST_DIGIT, DIGIT_TOLERANCE = 1e-10, 1e-4  # of a value, and of a digit
LEAST_VALUE, LARGEST_VALUE = 1e-290, 1e290  # between which nothing here overflows


class NoiseProbe(Strategy[int]):
    """A `NoiseProbe` finds the size of the objective's last digit, or of its jitter. Its plan is a place on the line.

    The model smooths once the spread of the population's values has come near that size.
    """

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._digit: Roughness | None = None
        self._measured: Roughness | None = None  # on the latest line that showed any
        self._spread = np.inf  # at the latest line
        self._usual_gap = 0.0  # between the best values, at the latest line
        self._line = np.empty((0, self.context.space.dimension))
        self._values: dict[int, float] = {}  # by place on the line
        self._unasked: deque[int] = deque()
        self._awaited = 0

    def share(self) -> float:
        return float(bool(self._unasked))

    def plan(self) -> int:
        self._awaited += 1
        return self._unasked.popleft()

    def propose(self, plan: int, rng: Generator) -> Array:
        return np.asarray(self._line[plan])

    def observe(self, turn: Turn[int], result: Result) -> None:
        self._awaited -= 1
        place, line = turn.plan, self._line
        is_on_line = np.linalg.norm(result.point - line[place]) <= np.linalg.norm(line[1] - line[0]) / 2
        if not is_on_line:  # a replay has put another point in its place
            self._spread = np.inf
        elif abs(result.score.value) < LARGEST_VALUE:
            self._measure(place, result.score.value)
            self._smooth_if_rough()
        if result is self.state.record or not is_on_line:  # or it would only crowd the population
            super().observe(turn, result)

    def overhear(self, result: Result) -> None:
        state = self.state
        if state.is_check_due and not self.context.space.discrete.all() and (spread := state.spread) < np.inf:
            self._inspect(spread)
            self._smooth_if_rough()

    @property
    def _found(self) -> Roughness | None:
        return max(filter(None, (self._digit, self._measured)), default=None)

    def _smooth_if_rough(self) -> None:
        if (found := self._found) and self.state.spread < tuning.ROUGH_SPREAD * found.level:
            self.state.take_as_rough(found)

    def _inspect(self, spread: float) -> None:
        """Read the last digit of the best values, and plan a line of points if the search is stuck.

        Reading digits is free. A line costs evaluations, so there is only one for each scale of the spread.
        """
        members = self.state.archive.members
        best = members.ranked[: tuning.INSPECTED_RESULTS]
        best = best[best.violations == 0]
        values, first_of_each = np.unique(best.losses, return_index=True)
        has_enough = min(len(values), self.state.told) >= tuning.FEWEST_INSPECTED
        if not (has_enough and LEAST_VALUE < np.abs(values).max() < LARGEST_VALUE):
            return
        latest = members.losses[-tuning.FEWEST_INSPECTED :]  # the best may all be from a table of round numbers
        digit = last_digit(np.union1d(values, latest[np.abs(latest) < LARGEST_VALUE]))
        self._digit = Roughness(digit, is_stepped=True) if digit else None
        is_new_scale = FINEST_DIGIT * abs(values[0]) < spread < self._spread / tuning.SPREAD_FALL
        if self.state.start.stagnation >= tuning.STAGNATION and is_new_scale and not (self._unasked or self._awaited):
            self._spread, self._usual_gap = spread, float(np.median(np.diff(values[: tuning.FEWEST_INSPECTED])))
            self._lay_line(best.at(first_of_each[tuning.LINE_RANK]), best.at(0).point)

    def _lay_line(self, origin: Result, best: Array) -> None:
        """Plan a short line towards the best. It does not start there, since that value is the luckiest."""
        direction = np.where(self.context.space.discrete, 0, best - origin.point)
        self._line = origin.point + tuning.LINE_SPACING * np.arange(tuning.LINE_POINTS)[:, None] * direction
        if np.abs(direction).max() > tuning.SHORTEST_LINE_SPAN and all(map(self.context.is_new, self._line[1:])):
            self._values = {0: origin.score.value}
            self._unasked.append(1)

    def _measure(self, place: int, value: float) -> None:
        values, telling = self._values, tuning.TELLING_SHARE * self._spread
        values[place] = value
        if place == 1 and values[1] == values[0] and not self._found:
            self._measured = Roughness(self._usual_gap, is_stepped=True)
        elif place == 1 and abs(values[1] - values[0]) > telling:
            self._unasked.extend(range(2, len(self._line)))
        elif len(values) == len(self._line) and (level := jitter(np.array(sorted(values.items()))[:, 1], telling)):
            self._measured = Roughness(level, is_stepped=False)


def jitter(values: Array, least: float) -> float:
    """Return the standard deviation of evenly spaced values about a parabola, or 0 if they are smooth or one step."""
    if np.median(np.abs(np.diff(values))) <= least:
        return 0.0
    extent = np.ptp(values)
    squares = np.polyfit(np.arange(len(values)), (values - values[0]) / extent, 2, full=True)[1].sum()
    scatter = np.sqrt(squares / (len(values) - 3))
    return float(scatter * extent) if scatter > tuning.LEAST_JITTER else 0.0


def last_digit(values: Array) -> float:
    """Return the greatest power of ten of which these sorted values are distinct multiples, or 0 if there is none."""
    largest = np.abs(values).max()
    digits = 10.0 ** np.arange(np.floor(np.log10(largest)), np.log10(FINEST_DIGIT * largest), -1)
    multiples = np.round(ratios := values / digits[:, None])
    fits = (np.abs(ratios - multiples) < DIGIT_TOLERANCE).all(axis=1) & np.diff(multiples).all(axis=1)
    return float(digits[fits][0]) if fits.any() else 0.0
