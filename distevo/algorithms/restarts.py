"""How large the population of "auto" is in each of its starts, and when a start has little more to give."""

from typing import NamedTuple

import numpy as np

from distevo import tuning
from distevo.algorithms import corners
from distevo.algorithms.archive import Archive
from distevo.algorithms.search import Context
from distevo.support.arrays import Indices
from distevo.surrogate.gaussian_process import quadratic_terms


class Sizes(NamedTuple):
    first: int
    now: int


class Plan(NamedTuple):
    restarts: int = 0  # before this start
    results_before: int = 0
    is_local: bool = False  # it is only to descend a basin that a scout has found


def population_sizes(context: Context, plan: Plan, results_since: int, keeps_size: bool = False) -> Sizes:
    """It shrinks in a straight line over the evaluations that are planned for this start, as in L-SHADE."""
    horizon, d = context.outlook.horizon, context.space.dimension
    if plan.is_local:
        size = max(tuning.FEWEST_MEMBERS, int((tuning.FIRST_MEMBERS if keeps_size else tuning.LOCAL_MEMBERS) * d))
        return Sizes(size, size)
    planned: float = d * (tuning.LONGEST_PLAN if horizon else tuning.USUAL_PLAN)
    planned *= 2.0 ** min(plan.restarts, tuning.MOST_DOUBLINGS)
    if horizon:
        planned = max(1.0, min(planned, horizon - plan.results_before))
    if plan.restarts and planned < tuning.USUAL_PLAN * d:  # several quick starts see more than one half-hearted
        planned = min(planned, tuning.QUICK_PLAN * d)

    wanted = tuning.FIRST_MEMBERS * d * (planned / d / tuning.USUAL_PLAN) ** tuning.PLAN_EXPONENT
    affordable = min(tuning.MOST_MEMBERS, tuning.MOST_MEMBERS_BASE + tuning.MOST_MEMBERS_EACH * d)
    first = max(tuning.FEWEST_MEMBERS, min(wanted, planned / tuning.FEWEST_GENERATIONS, affordable))
    last = max(tuning.FEWEST_MEMBERS, min(tuning.LAST_MEMBERS * d, first / tuning.LEAST_SHRINKING))
    if keeps_size:
        last = first

    share_left = max(0.0, 1 - results_since / planned)
    return Sizes(int(first), int(last + (first - last) * share_left))


def has_settled(context: Context, archive: Archive, results_at_home: int, extent: float, is_rough: bool) -> bool:
    """Whether the best members lie within that extent, and have stopped travelling along a valley."""
    terms = quadratic_terms(context.space.dimension)  # the local model needs about so many results to move on
    if is_rough and results_at_home > tuning.ROUGH_SETTLING * terms:  # they may never draw together
        return True
    rows = _leading_rows(archive, context.space.dimension + 2)
    return results_at_home >= terms and bool(np.ptp(archive.points[rows], axis=0).max() < extent)


def is_time_to_polish(context: Context, asked: int) -> bool:
    """Whether no more evaluations are left than a descent to the last digits may need."""
    outlook, d = context.outlook, context.space.dimension
    reserve = tuning.POLISH_PER_TERM * d * quadratic_terms(d) + tuning.POLISH_PER_WORKER * outlook.workers
    return (outlook.horizon or np.inf) - asked < reserve


def has_converged(context: Context, archive: Archive, size: int, stagnation: int, best_value: float) -> bool:
    """`stagnation` counts the results since this start's last gain, and `best_value` is that of all starts."""
    rows = _leading_rows(archive, min(size, context.space.dimension + 2))
    feasible = not archive.violations[rows].any()
    values = archive.values[rows] / 2 if feasible else archive.violations[rows]  # halved, or differences could overflow
    spread = values[-1] - values[0]
    extent = np.ptp(archive.points[rows], axis=0).max()

    is_cornered = corners.in_corner(archive.points[rows[0]], context.space, tuning.CORNER_REACHED)
    if extent < (tuning.CORNER_ZONE if is_cornered else tuning.COLLAPSED):
        return True
    # On a plateau the values agree at once, and the search is given a generation to find its edge.
    if spread <= tuning.AGREEMENT * abs(values[0]) and (stagnation >= size or extent < tuning.PLATEAU):
        return True
    # A basin that is no better than an earlier one is not worth polishing.
    behind = values[0] - best_value / 2 if feasible else 0.0
    return bool(extent < tuning.SETTLED and spread < tuning.HOPELESS * behind)


def has_stalled(context: Context, size: int, stagnation: int, results: int) -> bool:
    """Never near the end of the budget, where a new start could not catch up."""
    patience = tuning.PATIENCE_PER_VARIABLE * context.space.dimension
    patience += tuning.PATIENCE_PER_MEMBER * size + tuning.PATIENCE_PER_WORKER * context.outlook.workers
    results_left = (context.outlook.horizon or np.inf) - results
    return stagnation > patience and results_left > patience


def _leading_rows(archive: Archive, count: int) -> Indices:
    return archive.ranking()[: max(tuning.FEWEST_MEMBERS, count)]
