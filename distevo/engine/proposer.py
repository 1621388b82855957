"""Where a run's points come from. None is a repeat or breaks a rule, and the user's own go first."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext

from distevo.algorithms.allowed.sampling import SampledRegion
from distevo.engine.novelty import Novelty
from distevo.problem.goal import Score
from distevo.problem.record import Checkpoint, Generation, Roughness
from distevo.problem.space import Space
from distevo.problem.trial import Trial
from distevo.support.arrays import Array


class Proposer(ABC):
    """As it stands here it takes no notice of results."""

    def __init__(self, space: Space, region: SampledRegion | None, repeats: bool) -> None:
        self._space = region.space if region else space
        self._novelty = Novelty(self._space, region, repeats)
        self._starts: deque[Array] = deque()

    @abstractmethod
    def propose(self, number: int, given: Array | None = None) -> Array | None:
        """The vector of a new trial, or None if no new point is left. A `given` one replaces its own."""

    def start_from(self, vectors: Sequence[Array]) -> None:
        self._starts.extend(self._novelty.unseen([self._space.rounded(vector) for vector in vectors]))

    def pass_over(self, vectors: Array) -> None:
        """Those of trials that it did not propose."""
        self._novelty.note(vectors)
        self._starts = deque(self._novelty.unseen(list(self._starts)))

    @property
    def is_exhausted(self) -> bool:
        return self._novelty.is_exhausted

    def exhaustion(self) -> str:
        return self._novelty.exhaustion()

    def ready(self) -> bool:
        """Whether the next point can be had without results that are still pending."""
        return True

    @property
    def generations(self) -> list[Generation]:
        return []

    @property
    def roughness(self) -> Roughness | None:
        return None

    def checkpoint(self) -> Checkpoint | None:
        return None

    def replaying(self, checkpoint: Checkpoint | None) -> AbstractContextManager[None]:
        return nullcontext()

    def tell(self, trial: Trial, score: Score) -> None:
        """Of any trial inside the space, whoever proposed it."""
        return

    def observe(self, vectors: Array, scores: Sequence[Score]) -> None:
        """Of trials outside it."""
        return

    def think_ahead(self) -> None:
        return

    def flush(self) -> None:
        """No more will be asked."""
        return
