"""An objective is rough if it is printed to few digits, or has a jitter from remeshing or a loose tolerance.

Jitter is measured as in Moré and Wild, "Estimating Computational Noise". A few points lie on a line that is so short
that a smooth objective is a parabola along it. The first of them alone clears most objectives.
"""

from collections import deque

import numpy as np

from distevo import tuning
from distevo.algorithms.archive import Archive
from distevo.algorithms.search import Child, Context
from distevo.problem.goal import Score
from distevo.problem.record import Roughness
from distevo.support.arrays import Array

FINEST_DIGIT, DIGIT_TOLERANCE = 1e-10, 1e-4  # of a value, and of a digit
LEAST_VALUE, LARGEST_VALUE = 1e-290, 1e290  # between which nothing here overflows


class RoughnessEstimator:
    """A `RoughnessEstimator` finds the size of the objective's last digit, or of its numerical noise.

    A `spread` is that of a population's values. Roughness matters only where it is not far below the spread.
    """

    def __init__(self, context: Context) -> None:
        self._context = context
        self._digit: Roughness | None = None
        self._measured: Roughness | None = None  # on the latest line that showed any
        self._spread = np.inf  # at the latest line
        self._usual_gap = 0.0  # between the best values, at the latest line
        self._line = np.empty((0, context.space.dimension))
        self._values: dict[int, float] = {}  # by place on the line
        self._unasked: deque[int] = deque()
        self._children: dict[Child, int] = {}  # that are pending

    def __contains__(self, child: Child) -> bool:
        return child in self._children

    @property
    def found(self) -> Roughness | None:
        return max(filter(None, (self._digit, self._measured)), default=None)

    @property
    def is_due(self) -> bool:
        """Return whether a point of the line is waiting to be asked for."""
        return bool(self._unasked)

    def inspect(self, archive: Archive, spread: float, is_stuck: bool) -> None:
        """Read the last digit of the best values, and plan a line of points if the search is stuck.

        Reading digits is free. A line costs evaluations, so there is only one for each scale of the spread.
        """
        if spread == np.inf or self._context.space.discrete.all():
            return
        rows = archive.ranking()[: tuning.INSPECTED_RESULTS]
        rows = rows[archive.violations[rows] == 0]
        values, first_of_each = np.unique(archive.values[rows], return_index=True)
        if len(values) < tuning.FEWEST_INSPECTED or not LEAST_VALUE < np.abs(values).max() < LARGEST_VALUE:
            return
        latest = archive.values[-tuning.FEWEST_INSPECTED :]  # the best may all be from a table of round numbers
        digit = last_digit(np.union1d(values, latest[np.abs(latest) < LARGEST_VALUE]))
        self._digit = Roughness(digit, is_stepped=True) if digit else None
        is_new_scale = FINEST_DIGIT * abs(values[0]) < spread < self._spread / tuning.SPREAD_FALL
        if is_stuck and is_new_scale and not (self._unasked or self._children):
            self._spread, self._usual_gap = spread, float(np.median(np.diff(values[: tuning.FEWEST_INSPECTED])))
            self._lay_line(archive, rows[first_of_each[tuning.LINE_RANK]], rows[0])

    def ask(self, tag: int) -> Child:
        child = Child(self._line[place := self._unasked.popleft()], tag)
        self._children[child] = place
        return child

    def absorb(self, child: Child, score: Score) -> bool:
        """Take in a result, and return whether it was on the line. In a replay, another point may have its place."""
        place, line, values = self._children.pop(child), self._line, self._values
        if np.linalg.norm(child.point - line[place]) > np.linalg.norm(line[1] - line[0]) / 2:
            self._spread = np.inf
            return False
        if not abs(score.value) < LARGEST_VALUE:
            return True
        values[place], telling = score.value, tuning.TELLING_SHARE * self._spread
        if place == 1 and values[1] == values[0] and not self.found:
            self._measured = Roughness(self._usual_gap, is_stepped=True)
        elif place == 1 and abs(values[1] - values[0]) > telling:
            self._unasked.extend(range(2, len(line)))
        elif len(values) == len(line) and (level := jitter(np.array([values[k] for k in sorted(values)]), telling)):
            self._measured = Roughness(level, is_stepped=False)
        return True

    def _lay_line(self, archive: Archive, row: int, best_row: int) -> None:
        """Plan a short line from a row towards the best. It does not start at the best, whose value is the luckiest."""
        origin = archive.points[row]
        direction = np.where(self._context.space.discrete, 0, archive.points[best_row] - origin)
        self._line = origin + tuning.LINE_SPACING * np.arange(tuning.LINE_POINTS)[:, None] * direction
        if np.abs(direction).max() > tuning.SHORTEST_LINE_SPAN and all(map(self._context.is_new, self._line[1:])):
            self._values = {0: float(archive.values[row])}
            self._unasked.append(1)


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
