"""DE and BGA share one frame: a first population, then children bred a few at a time or in whole generations."""

from abc import abstractmethod
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.random import Generator

from distevo import tuning
from distevo.algorithms.search import Child, Context, Result, Search, points_of, spread_best
from distevo.algorithms.settings import Evolution, Operator, bred_at_once
from distevo.operators.bounds import REPAIRS, outside
from distevo.operators.sampling import SAMPLINGS
from distevo.problem.goal import NO_SCORE, Score, better
from distevo.problem.record import Checkpoint
from distevo.support.arrays import Array, Indices

if TYPE_CHECKING:
    from distevo.algorithms.screening import Surrogate

# It takes the indices of planned children and a Generator, and returns their points and their parents' points.
Breed: TypeAlias = Callable[[Indices, Generator], tuple[Array, Array]]

MOST_REJECTED_GENERATIONS = 1000  # with nothing but rejected children, after which they are repaired


class PopulationSearch(Search):
    """A `PopulationSearch` handles the bounds, rules and pre-screening for a subclass that breeds and selects."""

    def __init__(self, settings: Evolution, context: Context, size: int, generation_size: int) -> None:
        """`size` is the population's, and `generation_size` the number of children in a generation."""
        super().__init__(context)
        self.size, self._generation_size = size, generation_size
        self.rng = context.rng("evolution")
        self._settings = settings
        self._repair = operator(settings.bounds, REPAIRS)
        self._best = NO_SCORE
        self._children_in_generation = generation_size - size  # results and rejections since the last generation closed
        self._violations = self._rejected_in_a_row = 0

        shape = (size, context.space.dimension)
        first = operator(settings.init, SAMPLINGS)(*shape, context.rng("first population"))
        self.members = context.allowed_design(checked("init", first, shape).copy())
        self._offspring = deque(Child(point.copy(), slot) for slot, point in enumerate(self.members))
        self._sample_size = size  # less those whose place an inherited result has taken

        self._surrogate: Surrogate | None = None
        if settings.screening > 1:
            from distevo.algorithms import screening  # SciPy, which is slow to import

            self._surrogate = screening.Surrogate(context)

    @abstractmethod
    def _plan(self, count: int) -> tuple[list[Child], Breed]:
        """Return the next `count` children, whose points are yet to be bred, and the function that breeds them."""

    @abstractmethod
    def _select(self, child: Child, score: Score) -> None: ...

    def _close_generation(self) -> None:
        self._measure(self.members, self._best, self._violations)
        self._children_in_generation = self._violations = 0

    @property
    def ready(self) -> bool:
        return not (self._settings.generational and self.pending and not self._offspring)

    def checkpoint(self) -> Checkpoint | None:
        return self._surrogate.checkpoint if self._surrogate else None

    def inherit(self, points: Array, scores: Sequence[Score]) -> None:
        for place, row in enumerate(spread_best(points, scores, self.size, self.context.noisy)):
            if self.asked < self._sample_size:
                self._sample_size -= 1
                self._absorb(Child(points[row], self._offspring.pop().tag), scores[row])
            else:
                self._absorb(Child(points[row], (self.asked + place) % self.size), scores[row])

    def observe(self, points: Array, scores: Sequence[Score]) -> None:
        if self._surrogate:
            self._surrogate.observe(points, scores)

    def _restore(self, checkpoint: Checkpoint) -> None:
        if self._surrogate:
            self._surrogate.restore(checkpoint)

    def _propose(self) -> Child:
        while not self._offspring:
            self._breed_offspring()
        return self._offspring.popleft()

    def _absorb(self, child: Child, score: Score) -> None:
        self._best = better(self._best, score)
        self._select(child, score)
        if self._surrogate:
            self._surrogate.archive.add(result := Result(child.point, score))
            self._surrogate.admit(result, self.size)
        self._count_child()

    def _count_child(self) -> None:
        self._children_in_generation += 1
        if self._children_in_generation == self._generation_size:
            self._close_generation()

    def _breed_offspring(self) -> None:
        count = 1 if self._surrogate else max(1, min(bred_at_once(self._settings), self.size // 4))
        children, breed = self._plan(self._generation_size if self._settings.generational else count)
        space = self.context.space
        points, parents = breed(np.arange(len(children)), self.rng)
        are_outside = np.asarray(outside(points, space.lower, space.upper).any(axis=1))
        if are_outside.any():
            points = self._repaired(points, parents, self.rng)
        if self.context.region:
            points = self._allowed(points, parents, breed)
        if self._surrogate and self._thinking:
            points = self._screened(self._surrogate, points, breed)

        rejecting = self._settings.bounds == "reject"
        for child, point, is_outside in zip(children, points, are_outside.tolist(), strict=True):
            self._violations += is_outside
            self._rejected_in_a_row = self._rejected_in_a_row + 1 if is_outside else 0
            if rejecting and 0 < self._rejected_in_a_row <= MOST_REJECTED_GENERATIONS * self.size:
                self._count_child()
            else:
                child.point = point
                self._offspring.append(child)

    def _repaired(self, points: Array, parents: Array, rng: Generator) -> Array:
        space = self.context.space
        return checked("bounds", self._repair(points, parents, space.lower, space.upper, rng), points.shape)

    def _allowed(self, points: Array, parents: Array, breed: Breed) -> Array:
        """Return the points with each forbidden one bred again or, if that keeps failing, drawn towards its parent."""
        region, points, rows = self.context.region, points.copy(), np.arange(len(points))
        assert region
        for _ in range(tuning.REBREEDINGS):
            if not len(rows := rows[~region.contains(points[rows])]):
                return points
            points[rows] = self._repaired(*breed(rows, self.rng), self.rng)
        return region.retreated(points, parents, self.rng)

    def _screened(self, surrogate: "Surrogate", points: Array, breed: Breed) -> Array:
        """Give each child siblings, and keep whichever the surrogate likes best."""
        surrogate.save_if_due(self.asked)
        if not surrogate.refit_if_due():
            return points
        rng = self.context.rng("screening", self.asked)
        extra = self._settings.screening - 1
        siblings = self._repaired(*breed(np.arange(len(points)).repeat(extra), rng), rng)
        families = np.concatenate([points[:, None], siblings.reshape(len(points), extra, -1)], axis=1)
        candidates = self.context.space.snap(families.reshape(-1, points.shape[1]))
        judge = surrogate.judge(points_of(self.pending, points.shape[1]), rng)
        demerits = judge(candidates).reshape(-1, *families.shape[:2])
        rankings = np.lexsort(demerits) + self._settings.screening * np.arange(len(points))[:, None]
        is_new = self.context.is_new
        return candidates[[next((row for row in rows if is_new(candidates[row])), rows[0]) for rows in rankings]]


def operator(choice: Operator, known: Mapping[str, Any], **options: dict[str, Any]) -> Callable[..., Any]:
    """Return the user's own function, or the named operator with the options that are listed under its name."""
    return choice if callable(choice) else partial(known[choice], **options.get(choice, {}))


def checked(name: str, result: Any, shape: tuple[int, ...]) -> Array:
    """Return an operator's result as an array of floats. Refuse it unless it is finite and has this shape."""
    points = np.asarray(result, dtype=float)
    if points.shape != shape:
        raise ValueError(f"the {name} operator must return an array of shape {shape}, not {points.shape}")
    if not np.isfinite(points).all():
        raise ValueError(f"the {name} operator returned NaN or infinity")
    return points
