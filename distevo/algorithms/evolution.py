"""The frame of DE and BGA: a first population, then litters of children, with or without generations."""

from abc import abstractmethod
from collections import deque
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.random import Generator

from distevo._types import Array, Indices
from distevo.algorithms.search import Child, Context, Search
from distevo.algorithms.settings import Evolution, Operator
from distevo.operators.bounds import REPAIRS, outside
from distevo.operators.sampling import SAMPLINGS
from distevo.trial import NO_SCORE, Score

if TYPE_CHECKING:
    from distevo.surrogate.screen import Screen

# Given which children of the litter to breed, and a Generator: their points, and their parents' points.
Breed: TypeAlias = Callable[[Indices, Generator], tuple[Array, Array]]

PATIENCE = 1000  # generations of nothing but rejected children, after which they are repaired


class Evolving(Search):
    def __init__(self, settings: Evolution, context: Context, size: int, brood: int) -> None:
        """`size` is the population's, and `brood` the number of children in a generation."""
        super().__init__(context)
        self.size, self._brood = size, brood
        self.rng = context.rng("evolution")
        self._settings = settings
        self._repair = operator(settings.bounds, REPAIRS)
        self._best = NO_SCORE
        self._turns = brood - size  # results and rejections since the last generation closed
        self._violations = self._rejected_in_a_row = 0

        shape = (size, context.space.dimension)
        first = operator(settings.init, SAMPLINGS)(*shape, context.rng("first population"))
        self.members = checked("init", first, shape).copy()
        self._litter = deque(Child(point.copy(), slot) for slot, point in enumerate(self.members))

        if settings.screening > 1:
            from distevo.surrogate.screen import Screen  # SciPy, which plain evolution does without

            self.screen = Screen(context)

    @abstractmethod
    def _plan(self, count: int) -> tuple[list[Child], Breed]:
        """The next `count` children, whose points are yet to be bred, and the way to breed them."""

    @abstractmethod
    def _select(self, child: Child, score: Score) -> None: ...

    def _close_generation(self) -> None:
        self._measure(self.members, self._best, self._violations)
        self._turns = self._violations = 0

    @property
    def ready(self) -> bool:
        return not (self._settings.generational and self.pending and not self._litter)

    def _propose(self) -> Child:
        while not self._litter:
            self._breed_litter()
        return self._litter.popleft()

    def _absorb(self, child: Child, score: Score) -> None:
        self._best = min(self._best, score)
        self._select(child, score)
        if self.screen:
            self.screen.add(child.point, score, self.size)
        self._take_turn()

    def _take_turn(self) -> None:
        self._turns += 1
        if self._turns == self._brood:
            self._close_generation()

    def _breed_litter(self) -> None:
        count = 1 if self.screen else max(1, min(self._settings._litter, self.size // 4))
        children, breed = self._plan(self._brood if self._settings.generational else count)
        space = self.context.space
        points, parents = breed(np.arange(len(children)), self.rng)
        strays = np.asarray(outside(points, space.lower, space.upper).any(axis=1))
        if strays.any():
            points = self._repaired(points, parents, self.rng)
        if self.screen and self.thinking:
            points = self._screened(self.screen, points, breed)

        rejecting = self._settings.bounds == "reject"
        for child, point, stray in zip(children, points, strays.tolist(), strict=True):
            self._violations += stray
            self._rejected_in_a_row = self._rejected_in_a_row + 1 if stray else 0
            if rejecting and 0 < self._rejected_in_a_row <= PATIENCE * self.size:
                self._take_turn()
            else:
                child.point = point
                self._litter.append(child)

    def _repaired(self, points: Array, parents: Array, rng: Generator) -> Array:
        space = self.context.space
        return checked("bounds", self._repair(points, parents, space.lower, space.upper, rng), points.shape)

    def _screened(self, screen: "Screen", points: Array, breed: Breed) -> Array:
        """Give each child siblings, and keep whichever the surrogate likes best."""
        if not screen.refresh(self.asked):
            return points
        rng = self.context.rng("screening", self.asked)
        extra = self._settings.screening - 1
        siblings = self._repaired(*breed(np.arange(len(points)).repeat(extra), rng), rng)
        families = np.concatenate([points[:, None], siblings.reshape(len(points), extra, -1)], axis=1)
        return screen.choose(families, self.pending)


def operator(choice: Operator, known: Mapping[str, Any], **options: dict[str, Any]) -> Callable[..., Any]:
    """A user's own function, or the named one with the options listed under its name."""
    return choice if callable(choice) else partial(known[choice], **options.get(choice, {}))


def checked(name: str, result: Any, shape: tuple[int, ...]) -> Array:
    """What an operator returned, refused unless it is usable."""
    points = np.asarray(result, dtype=float)
    if points.shape != shape:
        raise ValueError(f"the {name} operator must return an array of shape {shape}, not {points.shape}")
    if not np.isfinite(points).all():
        raise ValueError(f"the {name} operator returned NaN or infinity")
    return points
