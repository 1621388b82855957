"""Which points may still be evaluated: those that the rules allow, and that have not been."""

import itertools
from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from distevo import tuning
from distevo.algorithms.allowed.finding import evolved
from distevo.algorithms.allowed.sampling import SampledRegion
from distevo.problem.space import Space
from distevo.support.arrays import Array

REACHES = np.geomspace(1e-3, 2, 12).tolist()  # in the cube, of the steps away from a repeated point
RANDOM_TRIES, LAST_RANDOM_TRIES = 50, 5000  # before the space is listed, and where it cannot be
MOST_LISTED = 1_100_000  # points, among which the allowed ones are looked for


class Novelty:
    """Novelty remembers the points of a run, and finds another in place of one that is a repeat or breaks a rule."""

    def __init__(self, space: Space, region: SampledRegion | None, repeats: bool) -> None:
        self._space, self._region, self._repeats = space, region, repeats
        self._size = space.size
        self._can_be_listed = space.size < (MOST_LISTED if region else np.inf)
        self._seen: set[int] = set()
        self._everything: Iterator[Array] | None = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_everything": None}  # a generator, which can start again

    @property
    def is_exhausted(self) -> bool:
        return len(self._seen) >= self._size and not self._repeats

    def exhaustion(self) -> str:
        """Return a sentence on why there are no more points."""
        count = len(self._seen)
        if self._region and not self._can_be_listed and count < self._space.size:
            return f"After {count:,} points, no other that the rules allow could be found."
        return f"The space is exhausted: all its {count:,} {'allowed ' * bool(self._region)}points were evaluated."

    def is_new(self, point: Array) -> bool:
        vector = self._space.rounded(self._space.decode(point))
        return self._is_unseen(vector) and self._is_allowed(vector)

    def unseen(self, vectors: list[Array]) -> list[Array]:
        """Return the vectors that are new, each once."""
        distinct: dict[int, Array] = {}
        for vector in vectors:
            distinct.setdefault(self._identity(vector), vector)
        return [vector for identity, vector in distinct.items() if identity not in self._seen]

    def note(self, vectors: Array) -> None:
        self._seen.update(self._space.identities(self._space.encode(vectors)))

    def claim(self, vector: Array, point: Array, is_given: bool) -> bool:
        """Take a vector, whose encoding is `point`, if it may be evaluated. One that `is_given` always may."""
        identity = self._space.identity(point)
        if not (is_given or ((self._repeats or identity not in self._seen) and self._is_allowed(vector))):
            return False
        self._seen.add(identity)
        return True

    def claim_near(self, vector: Array, rng: Generator) -> Array | None:
        """Take another vector in this one's place. Return None if there is none left."""
        found = next(filter(self._is_unseen, self._alternatives(vector, rng)), None)
        if found is None:
            self._size = len(self._seen)
        else:
            self._seen.add(self._identity(found))
        return found

    def _alternatives(self, vector: Array, rng: Generator) -> Iterator[Array]:
        """Yield allowed vectors, found by ever dearer means."""
        space, region = self._space, self._region
        # With no list, it is the doubles between the bounds that run out, or the digits that a study writes.
        for reach in REACHES + [2.0] * (RANDOM_TRIES if self._can_be_listed or region else LAST_RANDOM_TRIES):
            neighbour = space.neighbour(vector, reach, rng)
            if self._is_allowed(neighbour):
                vector = neighbour
                yield vector
        for points in self._found_anywhere(region, rng) if region else ():
            yield from self._allowed(map(space.rounded, space.decode(points)))
        if self._can_be_listed:
            self._everything = self._everything or self._allowed(space.enumerate())
            while (listed := next(self._everything, None)) is not None:  # `yield from` would close it with this one
                yield listed

    def _found_anywhere(self, region: SampledRegion, rng: Generator) -> Iterator[Array]:
        yield region.sample(RANDOM_TRIES, rng)
        if not self._can_be_listed:
            yield region.sample(LAST_RANDOM_TRIES, rng)
            for _ in range(tuning.LAST_SEARCHES):
                yield evolved(region, rng.uniform(-1, 1, (tuning.RULE_POPULATION, self._space.dimension)), rng)

    def _allowed(self, vectors: Iterator[Array]) -> Iterator[Array]:
        while len(batch := np.array(list(itertools.islice(vectors, 1000)))):
            yield from batch[self._region.rules.allow(batch)] if self._region else batch

    def _is_allowed(self, vector: Array) -> bool:
        return self._region is None or bool(self._region.rules.allow(vector[None])[0])

    def _is_unseen(self, vector: Array) -> bool:
        return self._repeats or self._identity(vector) not in self._seen

    def _identity(self, vector: Array) -> int:
        return self._space.identity(self._space.encode(vector))
