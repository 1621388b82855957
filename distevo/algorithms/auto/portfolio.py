"""The default search gives each evaluation to one of its strategies. See docs/auto.md."""

from collections.abc import Mapping, Sequence
from typing import Any

from distevo import tuning
from distevo.algorithms.auto import evolution
from distevo.algorithms.auto.exploration import Exploration
from distevo.algorithms.auto.gauss_newton import GaussNewton
from distevo.algorithms.auto.hills import RippleProbe
from distevo.algorithms.auto.jumps import Jumps
from distevo.algorithms.auto.model_step import ModelStep
from distevo.algorithms.auto.roughness import NoiseProbe
from distevo.algorithms.auto.sampling import Sampling
from distevo.algorithms.auto.state import SearchState
from distevo.algorithms.auto.strategy import Allocator, Strategy, Turn
from distevo.algorithms.auto.wide_step import WideStep
from distevo.algorithms.search import UNBRED, Child, Context, Result, Search, latest_failures, spread_best
from distevo.problem.goal import Score
from distevo.problem.record import Checkpoint
from distevo.support.arrays import Array

STRATEGIES = (GaussNewton, NoiseProbe, Jumps, Exploration, Sampling, WideStep, RippleProbe, ModelStep)  # by priority


class AutoSearch(Search):
    """An `AutoSearch` is a portfolio of strategies. Evolution breeds every point that none of them proposes."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._state = SearchState(context, self.pending)
        self._strategies: list[Strategy[Any]] = [strategy(self._state) for strategy in STRATEGIES]
        self._allocator = Allocator(self._strategies)
        self._turns: dict[Child, tuple[Strategy[Any], Turn[Any]]] = {}
        self._next: Child | None = None  # that has been thought of ahead
        self._measured_at = 0

    def checkpoint(self) -> Checkpoint | None:
        return self._state.surrogate.checkpoint

    def think_ahead(self) -> None:
        self._next = self._propose()

    def inherit(self, points: Array, scores: Sequence[Score]) -> None:
        state = self._state
        capacity = state.surrogate.capacity(state.start.sizes.first)
        rows = spread_best(points, scores, capacity, self.context.noisy)
        for row in latest_failures(scores) + rows[::-1]:
            state.store(result := Result(points[row], scores[row]))
            state.inherit(result)
            for strategy in self._strategies:
                strategy.overhear(result)

    def observe(self, points: Array, scores: Sequence[Score]) -> None:
        self._state.surrogate.observe(points, scores)

    def revise(self, scores: Mapping[bytes, Score]) -> None:
        self._state.revise(scores)
        for strategy in self._strategies:
            strategy.revise(scores)

    def _restore(self, checkpoint: Checkpoint) -> None:
        self._state.surrogate.restore(checkpoint)

    def _propose(self) -> Child:
        if self._next:
            child, self._next = self._next, None
            return child
        state, strategy = self._state, self._allocator.choose()
        turn, child = Turn(strategy.plan(), state.start), Child(UNBRED)
        if self._thinking:
            if not state.offspring:
                state.surrogate.save_if_due(self.asked)
            rng = self.context.rng("auto", self.asked)
            point = strategy.propose(turn.plan, rng)
            child.point = evolution.next_child(state, rng) if point is None else point
        self._turns[child] = strategy, turn
        return child

    def _absorb(self, child: Child, score: Score) -> None:
        state, result, (proposer, turn) = self._state, Result(child.point, score), self._turns.pop(child)
        state.told += 1
        state.store(result)
        proposer.observe(turn, result)
        for strategy in self._strategies:
            if strategy is not proposer:
                strategy.overhear(result)
        self.roughness = state.roughness
        generation = max(state.start.sizes.now, tuning.SHORTEST_GENERATION)
        if state.selected - self._measured_at >= generation and len(state.population):
            self._measured_at = state.selected
            self._measure(state.population.points, state.best, violations=0)
        state.restart_if_due()
