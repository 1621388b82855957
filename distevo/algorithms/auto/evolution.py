"""Evolution breeds many candidates by DE/rand-to-pbest/1/bin, and the model chooses among them.

The candidates have a range of F and CR, so the model picks the step, and no rule has to adapt it. Points are rows in
the cube. An `elite` is sorted from best to worst, and its first `size` rows are the population.
"""

import itertools

import numpy as np
from numpy.random import Generator

from distevo import tuning
from distevo.algorithms.auto.state import SearchState
from distevo.algorithms.search import Context
from distevo.operators import bounds, crossover
from distevo.problem.space import Space
from distevo.support.arrays import Array


def next_child(state: SearchState, rng: Generator) -> Array:
    """Return the next point of the population. With less time to think, one brood serves several evaluations."""
    if not state.offspring:
        count = min(tuning.MOST_BRED_AT_ONCE, round(1 / state.context.outlook.effort))
        members, size = state.archive.members, state.start.sizes.now
        if state.surrogate.refit_if_due():
            ranked = _evolved(state, count, rng)
            state.offspring.extend(list(itertools.islice(filter(state.context.is_new, ranked), count)) or ranked[:1])
        else:
            elite = members.ranked[: max(2 * size, len(members.front))].points
            state.offspring.extend(children(state.context, elite, max(size, len(elite) // 2), count, rng))
    return state.offspring.popleft()


def _evolved(state: SearchState, wanted: int, rng: Generator) -> Array:
    """Evolve candidates on the model, which costs no evaluation, and return them with the best first."""
    context, surrogate, size = state.context, state.surrogate, state.start.sizes.now
    judge = surrogate.judge(state.pending_points, rng)
    count, broods = tuning.BROODS[context.objectives]
    count, broods = max(tuning.FEWEST_CANDIDATES * wanted, count // wanted), broods // wanted
    pool = children(context, surrogate.best(2 * size).points, size, count, rng)
    demerits = judge(pool)
    for _ in range(1, broods):
        kept = np.lexsort(demerits)[: 2 * tuning.BROOD_PARENTS]
        brood = children(context, pool[kept], tuning.BROOD_PARENTS, count, rng)
        pool, demerits = np.vstack([pool[kept], brood]), np.hstack([demerits[:, kept], judge(brood)])
    return np.asarray(pool[np.lexsort(demerits)])


def children(context: Context, elite: Array, size: int, count: int, rng: Generator) -> Array:
    """Return `count` allowed children, bred from the elite by mutation and crossover.

    A child that leaves the box goes half-way to its edge, except for a few that go all the way.
    """
    space, size = context.space, min(size, len(elite))
    mutants = mutate(elite, size, count, rng)
    from_the_best = rng.random(count) < tuning.BEST_PARENT_SHARE
    parents = elite[rng.integers(np.where(from_the_best, best_count(size), size))]

    CR = np.array(tuning.CR_CHOICES)[rng.integers(len(tuning.CR_CHOICES), size=(count, 1))]
    bred = crossover.binomial(parents, mutants, CR, rng)
    if not space.continuous:
        bred = _vary_discrete(bred, parents, space, rng)
    clipped = round(tuning.CLIPPED_SHARE * count)
    bred[:clipped] = bred[:clipped].clip(space.lower, space.upper)
    bred = bounds.midpoint(bred, parents, space.lower, space.upper, rng)
    return _allowed(context, bred, elite[rng.integers(size, size=count)], rng)


def mutate(elite: Array, size: int, count: int, rng: Generator) -> Array:
    """Return `count` mutants, each x_r0 + F (x_pbest - x_r0 + x_r1 - x_r2).

    As in JADE, x_r2 may have been displaced from the population.
    """
    drawn_from = np.array([[size], [best_count(size)], [size], [len(elite)]])
    r0, pbest, r1, r2 = elite[(rng.random((4, count)) * drawn_from).astype(np.intp)]
    F = rng.uniform(*tuning.F_RANGE, (count, 1))
    return np.asarray(r0 + F * (pbest - r0 + r1 - r2))


def best_count(size: int) -> int:
    """Return how many of the best members x_pbest is drawn from, in a population of this size."""
    return max(2, size // tuning.P_BEST_DIVISOR)


def around(context: Context, centres: Array, steps: Array, rng: Generator) -> Array:
    """Return the centres moved by the steps, and then brought within the bounds and the rules."""
    moved = (centres + steps).clip(context.space.lower, context.space.upper)
    return _allowed(context, moved, np.broadcast_to(centres, moved.shape), rng)


def _allowed(context: Context, points: Array, anchors: Array, rng: Generator) -> Array:
    """Return points that can be evaluated. One that the rules push right back to its anchor tries an exchange."""
    space = context.space
    if space.branches:  # or a variable that comes into use would always begin at its stand-in
        points = np.where(space.used_axes(anchors) | (points != anchors), points, rng.uniform(-1, 1, points.shape))
    if region := context.region:
        points = region.retreated(points, anchors, rng)
        if (is_back := (points == anchors).all(axis=1)).any():
            points[is_back] = region.exchanged(points[is_back], rng)
    return context.space.snap(points)


def _vary_discrete(children: Array, parents: Array, space: Space, rng: Generator) -> Array:
    """Return the children with some discrete variables changed at random, and options taken whole from parents.

    DE's differences vanish once the population agrees on an integer, and mean nothing between options.
    """
    is_kicked = rng.random(children.shape) < tuning.DISCRETE_KICKS * space.discrete / space.discrete.sum()
    lengths = space.steps ** np.minimum(1, rng.uniform(0, 2, children.shape))  # half are one step, and the rest longer
    stepped = children + lengths * rng.choice([-1, 1], children.shape)
    numbers = np.where(is_kicked, stepped, children)
    inherited = np.where(children == parents, parents, rng.permutation(parents))
    options = np.where(is_kicked, rng.uniform(-1, 1, children.shape), inherited)
    return np.where(space.options > 0, options, numbers)
