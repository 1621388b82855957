"""Between a search and its trials: starting points, no repeats, and a fixed order of results."""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager

import numpy as np

from distevo import tuning
from distevo.algorithms.creation import create_search
from distevo.algorithms.search import Child, Context, Outlook
from distevo.algorithms.settings import BGA, DE
from distevo.problem.goal import Score
from distevo.problem.record import Checkpoint, Generation
from distevo.problem.space import Space
from distevo.support.arrays import Array

REACHES = np.geomspace(1e-3, 2, 12).tolist()  # in the cube, of the steps away from a repeated point
RANDOM_TRIES, LAST_RANDOM_TRIES = 50, 5000  # before the space is listed, and where it cannot be


class Proposer:
    def __init__(
        self, space: Space, settings: DE | BGA | None, seed: int, outlook: Outlook, repeats: bool, reproducible: bool
    ) -> None:
        self._space, self._repeats = space, repeats
        self._size = space.size
        self._seen: set[int] = set()
        seen = self._seen  # not through self: a cycle would keep a dropped Optimizer, and its lock, alive

        def is_new(point: Array) -> bool:
            return repeats or space.identity(space.encode(space.rounded(space.decode(point)))) not in seen

        self._context = Context(space, seed, noisy=repeats, outlook=outlook, is_new=is_new)
        self._search = create_search(settings, self._context)
        self._starts: deque[Array] = deque()
        self._children: dict[int, Child] = {}  # by trial number, in order
        self._everything: Iterator[Array] | None = None

        # Trial n is then bred from exactly the results of the trials up to n - lag.
        self._lag = tuning.LAG_PER_WORKER * (outlook.workers - 1) + 1 if reproducible else None
        self._held: dict[int, Score] = {}

    @property
    def is_exhausted(self) -> bool:
        return len(self._seen) >= self._size and not self._repeats

    @property
    def generations(self) -> list[Generation]:
        return self._search.generations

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
        distinct: dict[int, Array] = {}
        for vector in map(self._space.rounded, vectors):
            distinct.setdefault(self._space.identity(self._space.encode(vector)), vector)
        self._starts.extend(vector for identity, vector in distinct.items() if identity not in self._seen)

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
        identity = space.identity(point)
        if given is None and identity in self._seen and not self._repeats:
            if (unseen := self._unseen_near(vector, number)) is None:
                self._size = len(self._seen)
                return None
            vector, point = unseen, space.encode(unseen)
            identity = space.identity(point)
        child.point = point
        self._children[number] = child
        self._seen.add(identity)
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

    def _unseen_near(self, vector: Array, number: int) -> Array | None:
        """Walk away from a repeated point in growing steps. Failing that, go through the whole space."""
        rng, can_be_listed = self._context.rng("repeat", number), self._space.size < np.inf
        for reach in REACHES + [2.0] * (RANDOM_TRIES if can_be_listed else LAST_RANDOM_TRIES):
            vector = self._space.neighbour(vector, reach, rng)
            if self._is_unseen(vector):
                return vector
        if not can_be_listed:
            return None  # the doubles between the bounds, or the digits that a study writes, have run out
        self._everything = self._everything or self._space.enumerate()
        return next(filter(self._is_unseen, self._everything), None)

    def _is_unseen(self, vector: Array) -> bool:
        return self._space.identity(self._space.encode(vector)) not in self._seen
