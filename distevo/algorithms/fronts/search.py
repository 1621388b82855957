"""The search for a Pareto front is an asynchronous DE, whose population is the least dominated of all results.

Its candidates are bred for a few generations on the models, which costs no evaluation.
"""

import itertools
from collections import deque
from collections.abc import Callable, Sequence

import numpy as np
from numpy.random import Generator

from distevo import tuning
from distevo.algorithms import candidates
from distevo.algorithms.fronts.aims import Aims
from distevo.algorithms.fronts.screening import FrontScreen, front_scale
from distevo.algorithms.initialisation import FirstSample, failures, is_enough, spread_best
from distevo.algorithms.search import UNBRED, Child, Context, Search
from distevo.algorithms.start import Plan, Sizes, population_sizes
from distevo.problem import pareto
from distevo.problem.goal import NO_SCORE, Score, better
from distevo.problem.record import Checkpoint
from distevo.support.arrays import Array
from distevo.surrogate.numerics import squared_norms

Judge = Callable[[Array], Array]  # from candidates to keys for `np.lexsort`


class FrontSearch(Search):
    """A `FrontSearch` is "auto" for several objectives. A child's tag is the index of the aim that it was bred for."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._screen, self._first_sample = FrontScreen(context), FirstSample(context)
        self._aims, self._aim = Aims(context.objectives), 0
        self._offspring: deque[Array] = deque()  # bred, and not yet asked for
        self._best = NO_SCORE  # by the first objective
        self._told = self._turned_at = self._inherited = 0

    def checkpoint(self) -> Checkpoint | None:
        return self._screen.checkpoint

    def think_ahead(self) -> None:
        if self._offspring:
            return
        first, size = self._sizes()
        sampled, known = self.asked + self._inherited, len(self._screen.archive)
        if is_enough(sampled, known, first, self.context.space.dimension):
            self._offspring.extend(self._breed(min(size, known)))
        else:
            point = self._first_sample.point(sampled, first, self.asked)
            self._offspring.append(self._drawn_in(point, first) if sampled < first else point)

    def inherit(self, points: Array, scores: Sequence[Score]) -> None:
        first, size = self._sizes()
        rows = spread_best(points, scores, self._screen.capacity(first), noisy=False)
        for row in failures(scores) + rows[::-1]:
            self._screen.add(points[row], scores[row], size)
            self._best = better(self._best, scores[row])
        self._inherited += len(rows)
        self._offspring.clear()

    def observe(self, points: Array, scores: Sequence[Score]) -> None:
        self._screen.observe(points, scores)

    def _restore(self, checkpoint: Checkpoint) -> None:
        self._screen.restore(checkpoint)

    def _propose(self) -> Child:
        if not self._thinking:
            return Child(UNBRED, self._aim)
        self.think_ahead()
        return Child(self._offspring.popleft(), self._aim)

    def _absorb(self, child: Child, score: Score) -> None:
        self._told += 1
        self._best = better(self._best, score)
        (first, size), archive = self._sizes(), self._screen.archive
        if self.context.outlook.has_time_to_model:
            if len(archive) > first:
                self._aims.credit(child.tag, self._added_hypervolume(score))
            if self._told - self._turned_at >= self._screen.refit_interval:
                self._turn()
        self._screen.add(child.point, score, size)
        if self._told % tuning.SHORTEST_GENERATION == 0 and len(archive):
            self._measure(archive.points[archive.ranking()[:size]], self._best, violations=0)

    def _added_hypervolume(self, score: Score) -> float:
        archive, losses = self._screen.archive, np.array(score.values)
        if score.violation or not len(front := archive.losses[archive.front()]) or (front <= losses).all(axis=1).any():
            return 0.0
        scale = front_scale(archive)
        return pareto.contribution(scale(losses), scale(front), np.full(len(losses), tuning.YIELD_REFERENCE))

    def _turn(self) -> None:
        """Draw the next aim. Local aims wait at first, since they would polish the first ripple that they came to."""
        space = self.context.space
        wait = space.dimension * np.clip(tuning.LOCAL_FROM * self._plan, *tuning.LOCAL_FROM_EACH)
        may_be_local = self._told + self._inherited > wait and not space.discrete.all()
        self._aim, self._turned_at = self._aims.drawn(may_be_local, self.context.rng("aim", self._told)), self._told
        self._screen.turn_to(self._aims.all[self._aim])

    @property
    def _plan(self) -> float:
        """Return the number of evaluations that are planned for each variable."""
        horizon = self.context.outlook.horizon
        return horizon / self.context.space.dimension if horizon else tuning.USUAL_PLAN

    def _sizes(self) -> Sizes:
        """Return the population's sizes. A short plan gets fewer members, since it has a whole front to find."""
        share = float(np.interp(self._plan, (tuning.SHORT_PLAN, tuning.USUAL_PLAN), (tuning.SHORT_PLAN_MEMBERS, 1)))
        first, now = (int(share * size) for size in population_sizes(self.context, Plan(), self._told))
        return Sizes(max(tuning.FEWEST_MEMBERS, first), max(tuning.FEWEST_FRONT_MEMBERS, now))

    def _drawn_in(self, point: Array, count: int) -> Array:
        """Move a point towards the middle, since a few points in many variables would all be far from everything.

        See Meunier, Doerr, Rapin and Teytaud, "Variance Reduction for Better Sampling in Continuous Domains".
        """
        space, region = self.context.space, self.context.region
        width = np.clip(np.sqrt(np.log(count) / space.dimension), tuning.NARROWEST_SAMPLE, 1)
        nearer = np.where(space.discrete, point, width * point)
        return point if region and not region.contains(nearer[None])[0] else nearer

    def _breed(self, size: int) -> list[Array]:
        screen, archive, context = self._screen, self._screen.archive, self.context
        breeder = CandidateBreeder(context, context.rng("front", self.asked))
        count = min(tuning.MOST_BRED_AT_ONCE, round(1 / context.outlook.effort))
        spread = archive.points[archive.ranking()[: max(2 * size, len(archive.front()))]]
        if not screen.refit_if_due(self.asked):
            return list(breeder.children(spread, max(size, len(spread) // 2), count))
        judge, aimed = screen.judge(self.pending), archive.points[screen.aimed_rows()[: 2 * size]]
        if screen.aim.is_local:
            ranked = breeder.local(aimed[0], archive.points, judge)
        else:
            ranked = breeder.wide(aimed, spread, size, judge)
        return list(itertools.islice(filter(context.is_new, ranked), count)) or [ranked[0]]


class CandidateBreeder:
    """A `CandidateBreeder` breeds the candidates of one ask. It takes points as rows in the cube, the best first."""

    def __init__(self, context: Context, rng: Generator) -> None:
        self._context, self._space, self._rng = context, context.space, rng

    def children(self, elite: Array, size: int, count: int) -> Array:
        """Return `count` allowed children of DE, whose population is the first `size` of the elite."""
        size, ranks = min(size, len(elite)), np.arange(len(elite), dtype=float)
        bred = candidates.breed(elite, ranks, size, count, self._space, None, self._rng, tuning.CLIPPED_SHARE)
        return self._allowed(bred, elite[:size])

    def wide(self, aimed: Array, spread: Array, size: int, judge: Judge) -> Array:
        """Evolve candidates on the models, and return them with the best first.

        Their ancestors are the points that are best for the aim, and some from all along the front.
        """
        strangers = int(tuning.BROOD * tuning.SPREAD_SHARE)
        of_the_aim = self.children(aimed, size, tuning.BROOD - strangers)
        pool = np.vstack([of_the_aim, self.children(self._rng.permutation(spread), len(spread), strangers)])
        demerits = judge(pool)
        for _ in range(1, round(tuning.BROODS[self._context.objectives] * self._context.outlook.effort)):
            kept = np.lexsort(demerits)[: 2 * tuning.BROOD_PARENTS]
            brood = self.children(pool[kept], tuning.BROOD_PARENTS, tuning.BROOD)
            pool, demerits = np.vstack([pool[kept], brood]), np.hstack([demerits[:, kept], judge(brood)])
        return np.asarray(pool[np.lexsort(demerits)])

    def local(self, anchor: Array, known: Array, judge: Judge) -> Array:
        """Return candidates round the anchor, the best first.

        They are nearer than the anchor's neighbours, so each miss makes the next step shorter.
        """
        rng, is_real = self._rng, ~self._space.discrete
        distances = np.sqrt(np.sort(squared_norms(known - anchor))[: tuning.LOCAL_NEIGHBOUR + 1])
        radius = distances[-1] * np.exp(rng.uniform(*np.log(tuning.LOCAL_RADII)))

        def ranked(directions: Array) -> Array:
            lengths = radius * rng.uniform(0.5, 1, len(directions))
            steps = directions * (lengths / np.sqrt(squared_norms(directions)))[:, None]
            pool = self._allowed((anchor + steps).clip(self._space.lower, self._space.upper), anchor[None])
            return np.asarray(pool[np.lexsort(judge(pool))])

        first = ranked(rng.normal(size=(2 * tuning.BROOD, len(anchor))) * is_real)
        scatter = rng.normal(0, tuning.LOCAL_SCATTER / np.sqrt(is_real.sum()), (tuning.BROOD, len(anchor))) * is_real
        downhill = (first[: tuning.LOCAL_PARENTS] - anchor).mean(axis=0) / (radius or 1)
        return ranked(downhill + scatter)

    def _allowed(self, points: Array, parents: Array) -> Array:
        if region := self._context.region:
            points = region.retreated(points, parents[self._rng.integers(len(parents), size=len(points))], self._rng)
        return self._space.snap(points)
