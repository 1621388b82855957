"""A hill test tells whether there is a hill between two results. In one bowl or straight valley there never is.

This is the test of Ursem, "Multinational Evolutionary Algorithms".
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.random import Generator

from distevo import tuning
from distevo.algorithms.auto.strategy import Strategy, Turn
from distevo.algorithms.search import Context, Result
from distevo.problem.goal import Score
from distevo.support.arrays import Array

TOLERANCE = 0.01  # the share of the way by which a study may round a point


class HillTest(NamedTuple):
    """A `HillTest` is the point half-way between two results."""

    middle: Array
    tolerance: float
    ends: tuple[Score, Score]

    @classmethod
    def between(cls, one: Result, other: Result, context: Context) -> Self:
        middle = context.space.snap((one.point + other.point)[None] / 2)[0]
        return cls(middle, TOLERANCE * np.abs(one.point - other.point).max(), (one.score, other.score))

    def shows_hill(self, result: Result) -> bool:
        """Return whether, in some objective, a result beats neither end. A replay may not have put it in the middle."""
        ranks = ([(score.violation, value) for value in score.values] for score in (result.score, *self.ends))
        is_there = np.abs(result.point - self.middle).max() <= self.tolerance
        return bool(is_there) and any(middle >= max(ends) for middle, *ends in zip(*ranks, strict=False))


class RippleProbe(Strategy[HillTest]):
    """A `RippleProbe` makes hill tests while the population is stuck, to tell ripples from a narrow valley.

    The model smooths from when a hill is found until the population has sunk into one of the ripples.
    """

    _tested_at = 0  # the number of results that had been selected
    _rugged_spread = 0.0  # at which a hill was found

    def share(self) -> float:
        state, d = self.state, self.context.space.dimension
        is_stuck = d >= tuning.FEWEST_RUGGED_VARIABLES and state.start.stagnation >= tuning.STUCK_PER_VARIABLE * d
        is_due = is_stuck and state.selected >= self._tested_at + tuning.HILL_INTERVAL and not state.surrogate.smooths
        return float(is_due and self.context.outlook.has_time_to_model and state.spread < np.inf)

    def plan(self) -> HillTest:
        self._tested_at, best = self.state.selected, self.state.population[: tuning.HILL_RANK]
        return HillTest.between(best.at(0), best.at(-1), self.context)

    def propose(self, plan: HillTest, rng: Generator) -> Array | None:
        return plan.middle if self.context.is_new(plan.middle) else None

    def observe(self, turn: Turn[HillTest], result: Result) -> None:
        state = self.state
        super().observe(turn, result)
        if turn.start is state.start and not result.score.violation and turn.plan.shows_hill(result):
            self._rugged_spread = state.spread
            state.surrogate.smooth(True)

    def overhear(self, result: Result) -> None:
        state = self.state
        if self._rugged_spread and state.spread < self._rugged_spread / tuning.RUGGED_FALL:
            self._rugged_spread = 0.0
            state.surrogate.smooth(state.start.is_rough)
