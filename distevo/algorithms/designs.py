"""Plain designs of experiments give vectors. A seed fixes them, so a resumed sweep can skip those that it has."""

import itertools
import math
from collections.abc import Callable, Iterator
from fractions import Fraction

import numpy as np
from numpy.random import Generator

from distevo.algorithms.allowed.sampling import SampledRegion
from distevo.algorithms.settings import Design
from distevo.operators.sampling import latin
from distevo.problem.grid import Grid
from distevo.problem.space import Space
from distevo.problem.variables import Choice, number_of
from distevo.problem.variation import Variation
from distevo.support.arrays import Array

MOST_PLANNED = 10_000_000  # numbers in a Latin hypercube, or points in a grid
BLOCK = 256  # points that are drawn at once. Sobol's sequence is balanced at powers of two


def check_size(design: Design, space: Space, most: float) -> None:
    """Refuse a design that is too large, or that does not fit a budget of `most` evaluations."""
    if design is Design.LHS and most == math.inf:
        raise ValueError('"lhs" needs max_evals, to know its size. For a time limit alone, use "sobol"')
    if design is Design.LHS and most * space.dimension > MOST_PLANNED:
        raise ValueError(f'a Latin hypercube holds {MOST_PLANNED:,} numbers at most: use "sobol", which has no limit')
    if design is Design.GRID and most == space.size == math.inf:
        raise ValueError('"grid" needs max_evals, or a step for each real variable, to know how fine to be')
    if design is Design.GRID:
        _refinements(space, most)


def latin_hypercube(space: Space, region: SampledRegion | None, count: int, rng: Generator) -> Iterator[Array]:
    """Yield a Latin hypercube of `count` vectors, and then random ones, in case some were already evaluated."""
    first = _vectors(space, region, latin(count, _width(space), rng), rng)
    return itertools.chain(first, _endless(space, region, lambda: rng.random((BLOCK, _width(space))), rng))


def sobol_sequence(space: Space, region: SampledRegion | None, rng: Generator) -> Iterator[Array]:
    """Yield the vectors of a scrambled Sobol sequence without end. Those that break a rule are replaced."""
    from scipy.stats import qmc  # takes a second to import

    sequence = qmc.Sobol(_width(space), rng=rng)
    return _endless(space, region, lambda: sequence.random(BLOCK), rng)


def grid_levels(space: Space, most: float, left: float, taken: Array) -> list[Array]:
    """Return each variable's values in the finest grid that the budget allows.

    The grid has at most `most` points, and at most `left` of them are not among the `taken` vectors.
    """
    is_unused = space.unused(taken)
    for counts in reversed(_refinements(space, most)):
        levels = [_levels(space, index, count) for index, count in enumerate(counts)]
        is_on_grid = np.all([np.isin(taken[:, i], levels[i]) | is_unused[:, i] for i in space.free], axis=0)
        if space.count(list(map(len, levels)), levels.__getitem__) - len(np.unique(taken[is_on_grid], axis=0)) <= left:
            break
    return levels


def grid_points(space: Space, region: SampledRegion | None, levels: list[Array]) -> Iterator[Array]:
    """Yield each combination of the levels that the rules allow."""
    for block in space.combinations(levels.__getitem__):
        vectors = np.array(list(map(space.rounded, block)))
        yield from vectors[region.rules.allow(vectors)] if region else vectors


def _refinements(space: Space, most: float) -> list[tuple[int, ...]]:
    """Return each variable's number of levels in ever finer grids, from the corners up to `most` points.

    Each grid gives one more level to the variable that has the fewest.
    """

    def size(counts: list[int]) -> float:
        return space.count(counts, lambda index: _levels(space, index, counts[index]))

    values = space.value_counts
    if space.size <= most:
        if space.size > MOST_PLANNED:
            raise ValueError(f"the full grid is beyond the limit of {MOST_PLANNED:,} points: give a lower max_evals")
        return [tuple(map(int, values))]
    # A choice keeps all its options if there is room, and always if they have no order.
    unordered = set(space.free[space.options > 0])
    for whole in (space.choices, unordered):
        counts = [int(total if index in whole else min(2, total)) for index, total in enumerate(values)]
        if size(counts) <= most:
            break
    if (least := size(counts)) > most:
        needed = f"{least:,}" if least < 1e15 else f"over {10**15:,}"
        raise ValueError(f'the coarsest grid has {needed} points, and max_evals is {most:,}: raise it, or use "lhs"')
    found = [tuple(counts)]
    while True:
        unfinished = (index for index, count in enumerate(counts) if count < values[index])
        in_turn = sorted(unfinished, key=lambda index: (counts[index], values[index]))
        finer = ([count + (place == index) for place, count in enumerate(counts)] for index in in_turn)
        refined = next((each for each in finer if size(each) > size(counts)), None)  # an unused variable adds no point
        if refined is None or size(refined) > min(most, MOST_PLANNED):
            return found
        found.append(tuple(counts := refined))


def _levels(space: Space, index: int, count: int) -> Array:
    """Return a variable's levels from bound to bound, evenly spaced in its value, its logarithm or its options."""
    low, high, variable = space.lowest[index], space.highest[index], space.variables[index]
    total, grid = space.value_counts[index], Grid([variable])
    if isinstance(variable, Choice) and 1 < count < total:
        by_size = np.argsort(list(map(number_of, variable.options)))
        return np.asarray(by_size[np.linspace(0, total - 1, count).round().astype(int)], dtype=float)
    if getattr(variable, "log", False) and count < total:
        levels = np.array([low, *(float(f"{level:.13g}") for level in np.geomspace(low, high, count)[1:-1]), high])
    else:
        levels = _evenly_spaced(float(low), float(high), count)
    if total < math.inf:
        return np.unique(grid.nearest(levels).clip(low, high)) if total > 1 else np.array([low])
    if rounding := space.roundings.get(space.names[index]):
        levels = np.array(list(map(rounding, levels.tolist())))
    return np.asarray(np.unique(levels.clip(low, high)) + 0.0)


def _evenly_spaced(low: float, high: float, count: int) -> Array:
    """Return evenly spaced levels, worked out in exact decimals.

    That gives 0.3 and not 0.30000000000000004, and the same double in every grid that has the level.
    """
    (a, b), (c, d) = (Fraction(repr(end)).as_integer_ratio() for end in (low, high))
    steps = max(1, count - 1)
    return np.array([(a * d * (steps - step) + c * b * step) / (b * d * steps) for step in range(count)])


def _endless(space: Space, region: SampledRegion | None, draw: Callable[[], Array], rng: Generator) -> Iterator[Array]:
    while True:
        yield from _vectors(space, region, 2 * draw() - 1, rng)


def _vectors(space: Space, region: SampledRegion | None, points: Array, rng: Generator) -> Iterator[Array]:
    points, places = np.hsplit(points, [space.dimension])
    vectors = space.decode(region.filled(points, rng) if region else points)
    return map(space.rounded, Variation(space).drawn(vectors, places))


def _width(space: Space) -> int:
    """Count the coordinates of a random design, which draws the uncertain variables too."""
    return space.dimension + len(Variation(space).uncertain)
