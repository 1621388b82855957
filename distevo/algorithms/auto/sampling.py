"""A start begins with a sample. It is a Latin hypercube, unless points from all over the box keep doing badly.

They do badly if they fail, or if they are worse than the user's own point. The sample then gathers round the best
result. Its steps shrink until one does well, and from then on they are about as long as the longest that did.
"""

from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from distevo import tuning
from distevo.algorithms.archive import beats
from distevo.algorithms.auto.evolution import around
from distevo.algorithms.auto.state import SearchState
from distevo.algorithms.auto.strategy import Strategy, Turn
from distevo.algorithms.search import Result
from distevo.operators.sampling import latin
from distevo.problem.goal import NO_SCORE, Score, better
from distevo.support.arrays import Array


class Draw(NamedTuple):
    """A `Draw` plans one point of the sample: a step of up to `reach` on each axis, or without a centre, anywhere."""

    place: int  # in the hypercube
    centre: Array | None = None
    reach: float = np.inf


class Sampling(Strategy[Draw]):
    """`Sampling` takes every evaluation until the population can breed, and some while it alone improves on x0."""

    _design: Array | None

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._guesses = list(self.context.starts)  # whose results are yet to come
        self._start = state.start
        self._begin()

    def share(self) -> float:
        start, d = self.state.start, self.context.space.dimension
        if not self.state.can_breed:
            return 1.0
        if start is not self._start or self._bar is NO_SCORE or self._is_outdone:
            return 0.0
        return tuning.LATE_SAMPLE_SHARE * (self._steps < 2 * tuning.REACH_LEVELS and len(self._good_reaches()) <= d)

    def plan(self) -> Draw:
        start = self.state.start
        if start is not self._start:
            self._begin()
        place, rng = start.sampled, self.context.rng("draw", start.restarts, start.sampled)
        is_far = not self.state.can_breed and rng.random() < self._share_from_anywhere()
        start.sampled += 1
        if is_far or (centre := self._centre()) is None:
            return Draw(place)
        if good := self._good_reaches():
            reach = max(good) * tuning.REACH_FACTOR ** rng.uniform(-1, 1)
        else:
            reach = tuning.REACH_FACTOR ** -(1 + self._steps % tuning.REACH_LEVELS)
        self._steps += 1
        return Draw(place, centre, min(reach, 1))

    def propose(self, plan: Draw, rng: Generator) -> Array:
        context, d = self.context, self.context.space.dimension
        if plan.centre is not None:
            near = around(context, plan.centre, plan.reach * rng.uniform(-1, 1, (1, d)), rng)[0]
            if context.is_new(near):
                return np.asarray(near)
        if self._design is None:
            self._design = self._hypercube()
        if plan.place < len(self._design):
            return np.asarray(self._design[plan.place])
        return np.asarray(context.region.sample(1, rng)[0]) if context.region else rng.uniform(-1, 1, d)

    def observe(self, turn: Turn[Draw], result: Result) -> None:
        super().observe(turn, result)
        if not self._note_guess(result) and turn.start is self._start:
            self._drawn.append((turn.plan, result.score))
            self._is_outdone |= turn.plan.centre is None and result is self.state.record and not self._guesses

    def overhear(self, result: Result) -> None:
        self._is_outdone |= not self._note_guess(result) and result is self.state.record and not self._guesses

    def _begin(self) -> None:
        self._start, self._steps, self._is_outdone = self.state.start, 0, False
        self._design = None
        self._drawn: deque[tuple[Draw, Score]] = deque(maxlen=tuning.FAILURES_KEPT)
        self._bar = NO_SCORE  # that a point must beat to do well

    def _hypercube(self) -> Array:
        """The first is drawn towards the middle, since a few points in many variables would be far from everything.

        See Meunier, Doerr, Rapin and Teytaud, "Variance Reduction for Better Sampling in Continuous Domains".
        """
        context, restarts, count = self.context, self._start.restarts, self._start.sizes.first
        space = context.space
        design = latin(count, space.dimension, context.rng("first population", restarts))
        width = 1 if restarts else np.clip(np.sqrt(np.log(count) / space.dimension), tuning.NARROWEST_SAMPLE, 1)
        return context.allowed_design(np.where(space.discrete, design, width * design), restarts)

    def _note_guess(self, result: Result) -> bool:
        """Return whether a result is that of one of the user's points, and let it raise the bar."""
        others = [guess for guess in self._guesses if not np.array_equal(guess, result.point)]
        is_guess, self._guesses = len(others) < len(self._guesses), others
        if is_guess:
            self._bar = better(self._bar, result.score)
        return is_guess

    def _good_reaches(self) -> list[float]:
        """Return the reaches of the steps that beat the bar, or were about as steep as the steepest shorter step."""
        steps = [(draw.reach, score) for draw, score in self._drawn if draw.centre is not None]
        reaches = np.array([reach for reach, _ in steps])
        slopes = np.array([abs(score.value - self._bar.value) / reach for reach, score in steps])
        is_shorter = (reaches * tuning.MUCH_SHORTER < reaches[:, None]) & np.isfinite(slopes)
        least, most = np.outer(tuning.LIKE_SLOPES, np.where(is_shorter, slopes, 0).max(axis=1, initial=0))
        is_better = np.array([beats(score, self._bar) for _, score in steps], dtype=bool)
        return list(reaches[is_better | ((least < slopes) & (slopes < most))])

    def _share_from_anywhere(self) -> float:
        scores = [score for draw, score in self._drawn if draw.centre is None]
        good, working = (sum(beats(score, bar) for score in scores) for bar in (self._bar, NO_SCORE))
        has_guess = (self._guesses and not self._start.restarts) or self._bar is not NO_SCORE
        return (1 + tuning.GOOD_DRAW * good + tuning.WORKING_DRAW * working) / (1 + len(scores) + 2 * bool(has_guess))

    def _centre(self) -> Array | None:
        state = self.state
        if len(state.archive.members):
            return state.ranking.ordered(state.archive.members).at(0).point
        return state.record.point if state.record else next(iter(self._guesses), None)
