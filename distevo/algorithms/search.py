"""What every search has in common, and what it knows of the run that it serves."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator

from distevo._types import Array
from distevo.space import Space
from distevo.trial import Generation, Score

if TYPE_CHECKING:
    from distevo.surrogate.screen import Screen

UNBRED = np.empty(0)  # in place of a point that will be filled in


@dataclass
class Outlook:
    """The run as its master sees it now."""

    workers: int = 1
    horizon: float | None = None  # the evaluations expected in all
    effort: float = 1.0  # the share of a surrogate's usual thinking that the workers can wait for


@dataclass(frozen=True)
class Context:
    space: Space
    seed: int
    noisy: bool
    outlook: Outlook
    is_new: Callable[[Array], bool]

    def rng(self, purpose: str, *position: int) -> Generator:
        """A stream that no other purpose or position shares, so skipping one never shifts another."""
        return np.random.default_rng([self.seed, int.from_bytes(purpose.encode()), *position])


@dataclass(slots=True, eq=False)
class Child:
    """A point on its way to be evaluated. Whoever asked for it may replace the point."""

    point: Array
    slot: int = 0
    F: float | None = None
    CR: float | None = None


class Search(ABC):
    """Any number of children may be pending, and they return in any order.

    A run is resumed by asking and telling it all again. So that this is quick, a search must reach the
    same state whether or not it was `thinking`, given the same points. Its `screen` is the exception.
    """

    screen: "Screen | None" = None

    def __init__(self, context: Context) -> None:
        self.context = context
        self.pending: dict[Child, None] = {}  # a set that keeps its order
        self.generations: list[Generation] = []
        self.asked = 0
        self.thinking = True

    @property
    def ready(self) -> bool:
        """False while the search would rather wait for pending results."""
        return True

    def prepare(self) -> None:  # noqa: B027 (a search that thinks little has nothing to prepare)
        """Think for the next ask now, at the price of not knowing the results that come before it."""

    def ask(self) -> Child:
        child = self._propose()
        self.pending[child] = None
        self.asked += 1
        return child

    def tell(self, child: Child, score: Score) -> None:
        del self.pending[child]
        self._absorb(child, score)

    @abstractmethod
    def _propose(self) -> Child: ...

    @abstractmethod
    def _absorb(self, child: Child, score: Score) -> None: ...

    def _measure(self, members: Array, best: Score, violations: int) -> None:
        """Close a generation. The cube is 2 wide, and lengths are given in ranges."""
        spread = members - members.mean(axis=0)
        # Each member is paired with one other: a sample of the difference vectors, at a cost linear in size.
        differences = members - np.roll(members, len(members) // 3 + 1, axis=0)
        self.generations.append(
            Generation(
                evals=self.asked - len(self.pending),
                best=best.value if best.violation == 0 else None,
                diversity=_mean_length(spread) / 2,
                difference=_mean_length(differences) / 2,
                violations=violations,
            )
        )


def merits(violations: Array, values: Array) -> Array:
    """One number that ranks feasibility first: an infeasible point is worse than all feasible ones."""
    feasible = violations == 0
    if feasible.all():
        return values
    worst = values[feasible].max() if feasible.any() else 0.0
    return np.where(feasible, values, worst + np.maximum(violations, np.spacing(abs(worst))))


def _mean_length(vectors: Array) -> float:
    return float(np.sqrt(np.einsum("ij,ij->i", vectors, vectors)).sum()) / len(vectors)
