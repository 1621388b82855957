"""When evaluations go to the search for a better basin, and of which kind they are."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np
from scipy.spatial.distance import cdist

from distevo import tuning
from distevo.algorithms.basins.atlas import Atlas, spaced
from distevo.algorithms.basins.local_steps import local_step
from distevo.algorithms.basins.survey import Survey
from distevo.algorithms.basins.wide_steps import by_the_model, into_a_gap
from distevo.algorithms.hills import HillTests
from distevo.algorithms.search import UNBRED, Child, Context
from distevo.problem.goal import Score
from distevo.support.arrays import Array
from distevo.surrogate.numerics import NUMERICAL_ERRORS, one_thread


class Scouts:
    """All that they remember comes from results, so a replay need not think."""

    def __init__(self, context: Context) -> None:
        self._context, self._dimension = context, context.space.dimension
        self._atlas = Atlas(self._dimension)
        self.have_seen_hill = False
        self._hill_tests, self._hills_sought = HillTests(context), 0
        self._credit = 0.0  # evaluations that are owed to them
        self._in_vain = 0  # their asks since they last found a better basin

    @property
    def are_ready(self) -> bool:
        return self._can_work and len(self._atlas) >= tuning.LEAST_ATLAS_PER_VARIABLE * self._dimension

    @property
    def is_due(self) -> bool:
        """Whether the next ask is theirs."""
        return self._credit >= 1 and self.are_ready

    def overhear(self, point: Array, score: Score) -> None:
        """Of any result."""
        if self._can_work:
            self._atlas.enter(point, score)
            self.have_seen_hill = self.have_seen_hill or self._hill_tests.shows_hill(point, score)

    def hill_test(self) -> Array | None:
        """Half-way from the best result to the next best of those far from it, until a few have been tried."""
        if self._hills_sought >= tuning.HILL_TESTS:
            return None
        self._hills_sought += 1
        atlas, spacing = self._atlas, tuning.HILL_SPACING * np.sqrt(self._dimension)
        rows = spaced(cdist(atlas.points, atlas.points), atlas.ranking(), spacing)
        if len(rows) <= self._hills_sought:
            return None
        return self._hill_tests.between(atlas, rows[0], rows[self._hills_sought])

    def earn(self, spare_share: float) -> None:
        """For each ask of the population. The longer they find nothing, the less they get."""
        patience = tuning.SCOUT_PATIENCE * self._dimension
        deserved = tuning.SCOUT_SHARE * self._context.outlook.effort * patience / max(patience, self._in_vain)
        share = min(spare_share, deserved)
        self._credit += share / (1 - share)

    def point(self, asked: int, pending: Iterable[Child], thinking: bool) -> Array:
        self._credit -= 1
        self._in_vain += 1
        if not thinking:
            return UNBRED
        with one_thread(strict=False):
            points = [child.point for child in pending]
            candidates = _candidates(Survey(self._context, self._atlas, points, self._context.rng("scout", asked)))
        return np.asarray(next(filter(self._context.is_new, candidates), candidates[0]))

    def hand_over(self, point: Array, score: Score, count: int) -> list[tuple[Array, Score]]:
        """The results nearest to a find, which is the last of them."""
        self._credit, self._in_vain = 0.0, 0
        atlas = self._atlas
        atlas.enter(point, score)
        rows = cdist(point[None], atlas.points)[0].argsort()[:count]
        return [(atlas.points[row].copy(), atlas.score(row)) for row in rows[::-1]]

    @property
    def _can_work(self) -> bool:
        has_time = self._context.outlook.has_time_to_model
        return has_time and self._dimension <= tuning.MOST_SCOUTED_VARIABLES and not self._context.noisy


def _candidates(survey: Survey) -> Array:
    """From best to worst, of a kind that is drawn at random."""
    with suppress(*NUMERICAL_ERRORS), np.errstate(all="raise", under="ignore"):
        if survey.rng.random() < tuning.LOCAL_STEP_SHARE and (downhill := local_step(survey)) is not None:
            return downhill
        if survey.rng.random() < tuning.MODELLED_SHARE:
            return by_the_model(survey)
    return into_a_gap(survey)
