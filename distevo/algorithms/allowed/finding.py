"""The first allowed points are sought by ever dearer means. All are bounded, so impossible rules are soon reported."""

import numpy as np
from numpy.random import Generator

from distevo import tuning
from distevo.algorithms.allowed.region import Region, projected
from distevo.operators import bounds, crossover, mutation
from distevo.support.arrays import Array
from distevo.support.text import point_text

BISECTIONS = 60


def drawn(region: Region, tries: int, rng: Generator) -> Array:
    """Draw `tries` random points, and return those that are allowed."""
    points = rng.uniform(-1, 1, (tries, region.space.dimension))
    return points[region.contains(points)]


def sought(region: Region, rng: Generator) -> Array:
    """Return allowed points found by projection or else by evolution, for when random points have failed.

    If none is found, the one row is the point that breaks the rules least.
    """
    space = region.space
    starts = rng.uniform(-1, 1, (tuning.RULE_POPULATION, space.dimension))
    ordered_axes = np.flatnonzero(space.options == 0)
    count = min(len(starts), max(2, tuning.PROJECTED_NUMBERS // space.dimension))
    projections = (projected(region, start, ordered_axes) for start in starts[:count])
    if found := [point for point in projections if point is not None]:
        return _drawn_in(region, np.array(found))
    return evolved(region, starts, rng)


def impossible(region: Region, nearest: Array) -> ValueError:
    """Return the error for rules that allow no point. It names the `nearest` point, and the rules that it breaks."""
    space = region.space
    vector = space.rounded(space.decode(nearest))
    broken = region.rules.broken_by(vector)
    listed = "; ".join(broken[:5]) + "; ..." * (len(broken) > 5)
    is_rounding = region.contains(nearest[None])[0]
    cure = "Give the placeholders more digits" if is_rounding else "Loosen the rules, or give an allowed point as x0"
    where = point_text(region.rules.full_space.present(vector))
    return ValueError(
        f"no point within the bounds was found that meets the rules. The nearest, {where}, breaks {listed}. {cure}"
    )


def _drawn_in(region: Region, points: Array) -> Array:
    """Move the points as near to the cube as is allowed. Along an unbounded logarithm, Newton's step goes too far."""
    inner = np.clip(points, -1, 1)
    for _ in range(BISECTIONS if (inner != points).any() else 0):
        middle = (inner + points) / 2
        is_in = region.contains(middle)[:, None]
        points, inner = np.where(is_in, middle, points), np.where(is_in, inner, middle)
    return points


def evolved(region: Region, members: Array, rng: Generator) -> Array:
    """Minimise the violation by DE/rand/1/bin, for rules that have no slope to follow.

    Return the allowed members, or else the one that breaks the rules least.
    """
    space, everyone = region.space, np.arange(len(members))
    violations = region.rules.violations(space.decode(members))
    for _ in range(min(tuning.RULE_GENERATIONS, tuning.EVOLVED_NUMBERS // members.size)):
        F, CR = rng.uniform(*tuning.F_RANGE, (len(members), 1)), rng.random((len(members), 1))
        mutants = mutation.rand(members, violations, everyone, F, rng)
        children = bounds.midpoint(
            crossover.binomial(members, mutants, CR, rng), members, space.lower, space.upper, rng
        )
        theirs = region.rules.violations(space.decode(children))
        members = np.where((theirs <= violations)[:, None], children, members)
        violations = np.minimum(theirs, violations)
        if np.median(violations) == 0:
            break
    return members[violations == 0] if violations.min() == 0 else members[[violations.argmin()]]
