"""Between a search and its trials: starting points, no repeats, no broken rule, and a fixed order of results."""

from collections import deque
from collections.abc import Sequence
from contextlib import AbstractContextManager

from distevo import tuning
from distevo.algorithms.allowed.sampling import SampledRegion
from distevo.algorithms.creation import create_search
from distevo.algorithms.search import Child, Context, Outlook
from distevo.algorithms.settings import BGA, DE
from distevo.engine.novelty import Novelty
from distevo.problem.goal import Score
from distevo.problem.record import Checkpoint, Generation
from distevo.problem.space import Space
from distevo.support.arrays import Array


class Proposer:
    def __init__(
        self,
        space: Space,
        region: SampledRegion | None,
        settings: DE | BGA | None,
        seed: int,
        outlook: Outlook,
        repeats: bool,
        reproducible: bool,
    ) -> None:
        self._space = region.space if region else space
        self._novelty = Novelty(self._space, region, repeats)
        self._context = Context(self._space, seed, repeats, outlook, self._novelty.is_new, region)
        self._search = create_search(settings, self._context)
        self._starts: deque[Array] = deque()
        self._children: dict[int, Child] = {}  # by trial number, in order

        # Trial n is then bred from exactly the results of the trials up to n - lag.
        self._lag = tuning.LAG_PER_WORKER * (outlook.workers - 1) + 1 if reproducible else None
        self._held: dict[int, Score] = {}

    @property
    def is_exhausted(self) -> bool:
        return self._novelty.is_exhausted

    @property
    def generations(self) -> list[Generation]:
        return self._search.generations

    def exhaustion(self, count: int) -> str:
        return self._novelty.exhaustion(count)

    def checkpoint(self) -> Checkpoint | None:
        return self._search.checkpoint()

    def replaying(self, checkpoint: Checkpoint | None) -> AbstractContextManager[None]:
        return self._search.replaying(checkpoint)

    def think_ahead(self) -> None:
        self._search.think_ahead()

    def ready(self) -> bool:
        """Whether the next point can be bred without results that are still pending."""
        return self._catch_up() if self._lag else self._search.ready

    def start_from(self, vectors: Sequence[Array]) -> None:
        self._starts.extend(self._novelty.unseen([self._space.rounded(vector) for vector in vectors]))

    def propose(self, given: Array | None = None) -> Array | None:
        """The vector of the next trial, or None if no new point is left. A `given` one replaces the search's own."""
        if self._lag:
            self._catch_up()
        space, number = self._space, self._search.asked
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
        self._children[number] = child
        return vector

    def tell(self, number: int, score: Score) -> None:
        if self._lag:
            self._held[number] = score
        else:
            self._search.tell(self._children.pop(number), score)

    def flush(self) -> None:
        """Tell what was held back, when no more will be asked."""
        for number in sorted(self._held):
            self._search.tell(self._children.pop(number), self._held.pop(number))

    def _catch_up(self) -> bool:
        while self._children:
            oldest = next(iter(self._children))
            if oldest > self._search.asked - (self._lag or 0) and self._search.ready:
                break
            if oldest not in self._held:
                return False
            self._search.tell(self._children.pop(oldest), self._held.pop(oldest))
        return True
