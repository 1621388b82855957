"""An aim says what to work on next: an end of the front or its middle, by wide steps or by local ones.

Wide steps follow the trend of a rugged objective, and local ones descend into a ripple. Which pays, and where, differs
with the problem and changes during a run. So each aim is drawn the oftener, the more it has lately added to the front.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from distevo import tuning
from distevo.support.arrays import Array


class Aim(NamedTuple):
    """An `Aim` names a part of the front, and says whether to improve it by local steps or by wide ones."""

    end: int | None = None  # the objective whose end it is, or None for anywhere on the front
    is_local: bool = False


class Direction:
    """A `Direction` scalarises the scaled losses, with weights that are drawn to suit an aim."""

    def __init__(self, aim: Aim, objectives: int, rng: Generator) -> None:
        self._is_an_end = aim.end is not None
        if self._is_an_end:
            self._weights = np.where(np.arange(objectives) == aim.end, 1, tuning.END_WEIGHT)
        else:
            self._weights = np.maximum(rng.dirichlet(np.ones(objectives)), 1e-3)

    def distances(self, scaled: Array) -> Array:
        """Return each row's weighted distance from the ideal point.

        Except at an end it is Chebyshev's, since a weighted sum never prefers the hollow of a front.
        """
        if self._is_an_end:
            return np.asarray(scaled @ self._weights)
        return np.asarray((scaled / self._weights).max(axis=1) + tuning.SUM_WEIGHT * scaled.sum(axis=1))


class Aims:
    """`Aims` is a bandit that draws the next aim, by the hypervolume that each has lately added.

    Results alone change it, so that a replay agrees. An aim is known by its index in `all`.
    """

    def __init__(self, objectives: int) -> None:
        self.all = [Aim(end, is_local) for is_local in (False, True) for end in (None, *range(objectives))]
        self._places = np.array([1 - tuning.END_SHARE] + [tuning.END_SHARE / objectives] * objectives)
        self._tries, self._yields = np.zeros((2, len(self.all)))

    def credit(self, index: int, hypervolume: float) -> None:
        """Reward an aim with the root of the hypervolume it has added, so that one lucky leap does not decide all."""
        for totals, amount in ((self._tries, 1), (self._yields, np.sqrt(hypervolume))):
            totals *= 1 - 1 / tuning.YIELD_MEMORY
            totals[index] += amount

    def drawn(self, may_be_local: bool, rng: Generator) -> int:
        local = tuning.LOCAL_SHARE * may_be_local
        usual = np.outer([1 - local, local], self._places).ravel()
        mean_yield = self._yields.sum() / max(1, self._tries.sum())
        # Each aim has one more try, of the mean yield. So one that is seldom tried is soon thought average again.
        leads = (self._yields / mean_yield + 1) / (self._tries + 1) if mean_yield > 0 else 1
        earned = np.sqrt(usual) * leads**tuning.GREED
        chances = tuning.FIXED_SHARE * usual + (1 - tuning.FIXED_SHARE) * earned / earned.sum()
        return int(rng.choice(len(chances), p=chances))
