"""Between a search and its trials: the cube, results that it did not ask for, and a fixed order of the others."""

from collections.abc import Sequence
from contextlib import AbstractContextManager

import numpy as np

from distevo import tuning
from distevo.algorithms.allowed.sampling import SampledRegion
from distevo.algorithms.creation import create_search
from distevo.algorithms.search import Child, Context, Outlook
from distevo.algorithms.settings import BGA, DE
from distevo.engine.proposer import Proposer
from distevo.problem.fit import Fit
from distevo.problem.goal import Score
from distevo.problem.record import Checkpoint, Generation, Record, Roughness
from distevo.problem.trial import Trial, vectors_of
from distevo.support.arrays import Array


class SearchProposer(Proposer):
    def __init__(
        self,
        record: Record,
        region: SampledRegion | None,
        starts: Sequence[Array],
        settings: DE | BGA | None,
        outlook: Outlook,
        repeats: bool,
        reproducible: bool,
    ) -> None:
        super().__init__(record.space, region, repeats)
        self._context = Context(
            self._space, record.seed, repeats, outlook, self._novelty.is_new, region,
            objectives=len(record.goal.objectives),
            starts=[self._space.encode(self._space.rounded(vector)) for vector in starts],
            is_fit=bool(Fit(record.goal).terms),
        )  # fmt: skip
        self._search = create_search(settings, self._context)
        self._children: dict[int, tuple[int, Child]] = {}  # by trial number, in order. Each with the count of its ask
        self._unasked: dict[int, tuple[Trial, Score]] = {}  # handed over together, so that a replay does the same

        # Ask n is then bred from exactly the results of the asks up to n - lag.
        self._lag = tuning.LAG_PER_WORKER * (outlook.workers - 1) + 1 if reproducible else None
        self._held: dict[int, Score] = {}

    @property
    def generations(self) -> list[Generation]:
        return self._search.generations

    @property
    def roughness(self) -> Roughness | None:
        return self._search.roughness

    def checkpoint(self) -> Checkpoint | None:
        return self._search.checkpoint()

    def replaying(self, checkpoint: Checkpoint | None) -> AbstractContextManager[None]:
        return self._search.replaying(checkpoint)

    def think_ahead(self) -> None:
        self._search.think_ahead()

    def ready(self) -> bool:
        return self._catch_up() if self._lag else self._search.ready

    def propose(self, number: int, given: Array | None = None) -> Array | None:
        if self._lag:
            self._catch_up()
        if self._unasked:
            trials, scores = zip(*(self._unasked.pop(other) for other in sorted(self._unasked)), strict=True)
            self._search.inherit(self._space.encode(vectors_of(trials, self._space)), scores)
        space, asked = self._space, self._search.asked
        child = self._search.ask()
        if given is None and self._starts:
            given = self._starts.popleft()
        vector = space.rounded(space.decode(child.point)) if given is None else given
        point = space.encode(vector)
        if not self._novelty.claim(vector, point, is_given=given is not None):
            if (other := self._novelty.claim_near(vector, self._context.rng("repeat", number))) is None:
                return None
            vector, point = other, space.encode(other)
        child.point = point
        self._children[number] = asked, child
        return vector

    def tell(self, trial: Trial, score: Score) -> None:
        if (number := trial.number) not in self._children:
            self._unasked[number] = trial, score
        elif self._lag:
            self._held[number] = score
        else:
            self._hand_over(number, score)

    def observe(self, vectors: Array, scores: Sequence[Score]) -> None:
        """The cube has no place for another value of a fixed variable, or for a former option."""
        space = self._space
        rows = np.flatnonzero((vectors <= space.highest)[:, list(space.choices)].all(axis=1))
        with np.errstate(all="ignore"):
            points = space.encode(vectors[rows])
            nearest = space.decode(np.nan_to_num(points).clip(space.lower, space.upper))
        is_fixed = ~np.isin(np.arange(len(space.names)), space.free)
        has_place = np.isclose(vectors[rows], nearest, rtol=1e-9, atol=0)[:, is_fixed].all(axis=1)
        has_place &= (np.abs(points) < tuning.FARTHEST_OBSERVED).all(axis=1)
        if has_place.any():
            self._search.observe(points[has_place], [scores[row] for row in rows[has_place]])

    def flush(self) -> None:
        for number in sorted(self._held):
            self._hand_over(number, self._held.pop(number))

    def _hand_over(self, number: int, score: Score) -> None:
        self._search.tell(self._children.pop(number)[1], score)

    def _catch_up(self) -> bool:
        while self._children:
            oldest, (asked, _) = next(iter(self._children.items()))
            if asked > self._search.asked - (self._lag or 0) and self._search.ready:
                break
            if oldest not in self._held:
                return False
            self._hand_over(oldest, self._held.pop(oldest))
        return True
