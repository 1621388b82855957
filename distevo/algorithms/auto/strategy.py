"""A strategy is one way to choose a point. The allocator shares the evaluations among the strategies."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

from numpy.random import Generator

from distevo.algorithms.auto.state import SearchState, Start
from distevo.algorithms.search import Result
from distevo.problem.goal import Score
from distevo.support.arrays import Array

Plan = TypeVar("Plan")


class Turn(NamedTuple, Generic[Plan]):
    """A `Turn` is one evaluation that has been given to a strategy, with the start of that moment."""

    plan: Plan
    start: Start


class Strategy(ABC, Generic[Plan]):
    """A `Strategy` asks for a share of the evaluations, proposes their points, and observes their results.

    A replay skips `propose`. So all that a strategy remembers must come from its other methods.
    """

    def __init__(self, state: SearchState) -> None:
        self.state, self.context = state, state.context

    @abstractmethod
    def share(self) -> float:
        """Return the share that it wants now, of the evaluations that the strategies before it have left."""

    @abstractmethod
    def plan(self) -> Plan:
        """Take the next evaluation, and return whatever `propose` and `observe` will need to know of it."""

    @abstractmethod
    def propose(self, plan: Plan, rng: Generator) -> Array | None:
        """Return the point to evaluate, or None to leave it to evolution."""

    def observe(self, turn: Turn[Plan], result: Result) -> None:
        """Take in the result of one of its own turns. As a rule, that joins the population."""
        self.state.place(result, turn.start)

    def overhear(self, result: Result) -> None:
        """Take in a result that was inherited, or that another strategy asked for."""

    def revise(self, scores: Mapping[bytes, Score]) -> None:
        """Replace the scores of the results that it remembers, as `Search.revise` does."""


class Allocator:
    """An `Allocator` credits strategies with their shares in order, until one has earned a whole evaluation."""

    def __init__(self, strategies: Sequence[Strategy[Any]]) -> None:
        self._credits = dict.fromkeys(strategies, 0.0)

    def choose(self) -> Strategy[Any]:
        for strategy in self._credits:
            self._credits[strategy] += strategy.share()
            if self._credits[strategy] >= 1:
                self._credits[strategy] -= 1
                return strategy
        raise AssertionError("the last strategy must take all that is left")
