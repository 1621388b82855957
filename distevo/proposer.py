"""Between a search and its trials: starting points, no repeats, a fixed order of results, and replay."""

from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np

from distevo._types import Array
from distevo.algorithms.breeder import BreederSearch
from distevo.algorithms.differential import DifferentialSearch
from distevo.algorithms.search import Child, Context, Outlook, Search
from distevo.algorithms.settings import BGA, DE
from distevo.space import Space
from distevo.trial import Score

LAG_PER_WORKER = 3
LAST_TRIES = 5000  # random points that must all be repeats, before a space that cannot be listed counts as exhausted


class Proposer:
    def __init__(
        self, space: Space, settings: DE | BGA | None, seed: int, outlook: Outlook, noisy: bool, reproducible: bool
    ) -> None:
        self.space = space
        self._seen: set[int] = set()
        seen = self._seen  # not through self: a cycle would keep a dropped Optimizer, and its lock, alive

        def is_new(point: Array) -> bool:
            return noisy or space.identity(space.encode(space.rounded(space.decode(point)))) not in seen

        self._context = Context(space, seed, noisy, outlook, is_new)
        self.search = _start(settings, self._context)
        self.starts: deque[Array] = deque()
        self._children: dict[int, Child] = {}  # by trial number, in order
        self._everything: Iterator[Array] | None = None

        # Trial n is then bred from exactly the results of the trials up to n - lag.
        self._lag = LAG_PER_WORKER * (outlook.workers - 1) + 1 if reproducible else None
        self._held: dict[int, Score] = {}

    @property
    def exhausted(self) -> bool:
        return len(self._seen) >= self.space.size and not self._context.noisy

    def ready(self) -> bool:
        """Whether the next point can be bred without results that are still pending."""
        return self._catch_up() if self._lag else self.search.ready

    def start_from(self, points: Sequence[Array]) -> None:
        distinct: dict[int, Array] = {}
        for values in map(self.space.rounded, points):
            distinct.setdefault(self.space.identity(self.space.encode(values)), values)
        self.starts.extend(values for identity, values in distinct.items() if identity not in self._seen)

    def propose(self, known: Array | None = None) -> bytes | None:
        """The values of the next trial, or None if no new point is left. A replay passes them as `known`."""
        if self._lag:
            self._catch_up()
        number = self.search.asked
        child = self.search.ask()
        space, given = self.space, self.starts.popleft() if known is None and self.starts else known
        values = space.rounded(space.decode(child.point)) if given is None else given
        point = space.encode(values)
        identity = space.identity(point)
        if given is None and identity in self._seen and not self._context.noisy:
            if (unseen := self._unseen_near(values, number)) is None:
                space.size = len(self._seen)
                return None
            values, point = unseen, space.encode(unseen)
            identity = space.identity(point)
        child.point = point
        self._children[number] = child
        self._seen.add(identity)
        return values.tobytes()

    def tell(self, number: int, score: Score) -> None:
        if self._lag:
            self._held[number] = score
        else:
            self.search.tell(self._children.pop(number), score)

    def flush(self) -> None:
        """Tell what was held back, when no more will be asked."""
        for number in sorted(self._held):
            self.search.tell(self._children.pop(number), self._held.pop(number))

    def _catch_up(self) -> bool:
        while self._children:
            oldest = next(iter(self._children))
            if oldest > self.search.asked - (self._lag or 0) and self.search.ready:
                break
            if oldest not in self._held:
                return False
            self.search.tell(self._children.pop(oldest), self._held.pop(oldest))
        return True

    def _unseen_near(self, values: Array, number: int) -> Array | None:
        """Walk away from a repeated point in growing steps. Failing that, go through the whole space."""
        rng = self._context.rng("repeat", number)
        for reach in np.geomspace(1e-3, 2, 12).tolist() + [2.0] * (50 if self.space.size < np.inf else LAST_TRIES):
            values = self.space.neighbour(values, reach, rng)
            if self._is_unseen(values):
                return values
        if self.space.size == np.inf:
            return None  # the doubles between the bounds, or the digits that a study writes, have run out
        self._everything = self._everything or self.space.enumerate()
        return next(filter(self._is_unseen, self._everything), None)

    def _is_unseen(self, values: Array) -> bool:
        return self.space.identity(self.space.encode(values)) not in self._seen


def _start(settings: DE | BGA | None, context: Context) -> Search:
    if settings is None:
        from distevo.algorithms.auto import AutoSearch  # SciPy, which plain evolution does without

        return AutoSearch(context)
    return DifferentialSearch(settings, context) if isinstance(settings, DE) else BreederSearch(settings, context)
