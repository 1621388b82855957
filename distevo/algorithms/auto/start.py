"""A start is one population of "auto", from its first sample until the search restarts."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distevo import tuning
from distevo.algorithms.search import Context, Result
from distevo.problem.goal import NO_SCORE, Score, better
from distevo.support.arrays import Array


class Sizes(NamedTuple):
    """`Sizes` gives the number of members that a population began with, and the number that it has now."""

    first: int
    now: int


@dataclass(eq=False)
class Start:
    """A `Start` sets the size of one population, and tracks its progress."""

    context: Context
    restarts: int = 0  # before this start
    began_at: int = 0  # the number of results that the search had then been told
    is_local: bool = False  # it is only to descend a basin that exploration has found
    is_rough: bool = False  # its values are as close together as their noise
    leads: bool = True  # it has improved on all earlier starts
    best: Score = NO_SCORE
    sampled: int = 0  # points of its first sample, and the inherited results that stand for such points
    results: int = 0  # of the whole search since it began
    gained_at: int = 0  # the value of `results` at its latest gain
    stagnation: int = 0  # its own results since then
    progress: float = 0.0  # the sum of the small gains since then
    home: Array | None = None  # where its best has lately been
    results_at_home: int = 0

    @property
    def sizes(self) -> Sizes:
        """Return the sizes of the population, which shrinks linearly over the planned evaluations, as in L-SHADE."""
        horizon, d = self.context.outlook.horizon, self.context.space.dimension
        keeps_size = self.is_rough or self.context.noisy
        if self.is_local:
            size = max(tuning.FEWEST_MEMBERS, int((tuning.FIRST_MEMBERS if keeps_size else tuning.LOCAL_MEMBERS) * d))
            return Sizes(size, size)
        planned: float = d * (tuning.LONGEST_PLAN if horizon else tuning.USUAL_PLAN)
        planned *= 2.0 ** min(self.restarts, tuning.MOST_DOUBLINGS)
        if horizon:
            planned = max(1.0, min(planned, horizon - self.began_at))
        if self.restarts and planned < tuning.USUAL_PLAN * d:  # several quick starts see more than one half-hearted
            planned = min(planned, tuning.QUICK_PLAN * d)

        wanted = tuning.FIRST_MEMBERS * d * (planned / d / tuning.USUAL_PLAN) ** tuning.PLAN_EXPONENT
        affordable = min(tuning.MOST_MEMBERS, tuning.MOST_MEMBERS_BASE + tuning.MOST_MEMBERS_EACH * d)
        first = max(tuning.FEWEST_MEMBERS, min(wanted, planned / tuning.FEWEST_GENERATIONS, affordable))
        last = max(tuning.FEWEST_MEMBERS, min(tuning.LAST_MEMBERS * d, first / tuning.LEAST_SHRINKING))
        share_left = 1.0 if keeps_size else max(0.0, 1 - self.results / planned)
        now = last + (first - last) * share_left
        return Sizes(int(first), int(now))

    def take(self, result: Result, gain: float) -> None:
        """Note a new member, and what it has gained."""
        point, score = result
        self.stagnation, self.results_at_home = self.stagnation + 1, self.results_at_home + 1
        self.best, self.progress = better(self.best, score), self.progress + gain
        if self.progress >= 1:
            self.gained_at, self.stagnation, self.progress = self.results, 0, 0.0
            if self.home is None or np.abs(point - self.home).max() > tuning.HOME_MOVE:
                self.home, self.results_at_home = point, 0
