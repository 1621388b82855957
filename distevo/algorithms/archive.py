"""The archive holds the results that a search remembers. It is bounded, so an ask costs no more as a run grows.

Each result is stored once, and is kept for as long as it has a role or is among the latest:

    member   one of the best or the latest results of the present population
    niche    the best result of some small part of the box, whichever population found it
    outside  a result from beyond the bounds, for the model alone to learn from
"""

from collections import deque
from collections.abc import Iterator, Mapping
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from distevo import tuning
from distevo.algorithms.search import Context, Result
from distevo.problem import pareto
from distevo.problem.goal import NO_SCORE, Score
from distevo.problem.pieces import contenders
from distevo.support.arrays import Array, Indices, Mask
from distevo.surrogate.local_model import Training


class Role(IntEnum):
    """A `Role` is a reason to keep a result."""

    MEMBER, NICHE, OUTSIDE = range(3)


class _Table(NamedTuple):
    """A `_Table` has each result as an object, and as a row of numbers: its violation, its losses and its point."""

    context: Context
    results: list[Result]
    numbers: Array


class Results:
    """`Results` is a selection from the archive, whose columns are gathered when they are first used."""

    def __init__(self, table: _Table, rows: Indices) -> None:
        self._table, self.rows, self._objectives = table, rows, table.context.objectives

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[Result]:
        return map(self._table.results.__getitem__, self.rows.tolist())

    def __getitem__(self, chosen: Indices | Mask | slice) -> "Results":
        return Results(self._table, self.rows[chosen])

    def at(self, row: int) -> Result:
        return self._table.results[int(self.rows[row])]

    @cached_property
    def violations(self) -> Array:
        return np.asarray(self._table.numbers[self.rows, 0])

    @cached_property
    def losses(self) -> Array:
        """Return a column for each objective."""
        return self._table.numbers[self.rows, 1 : 1 + self._objectives]

    @cached_property
    def points(self) -> Array:
        return self._table.numbers[self.rows, 1 + self._objectives :]

    @cached_property
    def ranked(self) -> "Results":
        """Return the results from best to worst. Among equals the newer goes first, so a search can cross a plateau."""
        violations, losses = self.violations[::-1], self.losses[::-1]
        order = pareto.ranking(violations, losses) if self._objectives > 1 else np.lexsort((losses[:, 0], violations))
        return self[::-1][order]

    @cached_property
    def front(self) -> "Results":
        """Return the Pareto front: the results that are feasible, and that no other dominates."""
        feasible = self[self.violations == 0]
        return feasible[pareto.front_rows(feasible.losses)]

    @cached_property
    def penalties(self) -> Mask:
        """Mark the values that lie beyond a huge gap above the others, as when an objective returns 1e30 to fail."""
        return np.asarray(np.any(list(map(_penalties, self.losses.T, self.front.losses.T)), axis=0))

    def spaced(self, spacing: float) -> "Results":
        """Return the results without those that are within `spacing` of an earlier one that is kept."""
        distances, is_free, kept = cdist(self.points, self.points), np.ones(len(self), dtype=bool), []
        for row in range(len(self)):
            if is_free[row]:
                kept.append(row)
                is_free &= distances[row] >= spacing
        return self[np.array(kept)]

    def constraints(self) -> Array:
        """Return a column for each constraint.

        An objective that stops at a broken constraint may give fewer, and the rest are NaN. If it varies their number
        in any other way, only the total violation can be modelled, and that is the one column.
        """
        given = [score.constraints for _, score in self]
        counts = set(map(len, given))
        if len(counts) == 1:
            return np.array(given)
        if np.isfinite(self.losses).all():
            return self.violations[:, None]
        return np.array([each + (np.nan,) * (max(counts) - len(each)) for each in given])

    def training(self, objective: int, with_constraints: bool) -> Training:
        """Return what a model of one objective is fitted to, with the constraints that are most often broken."""
        context, known = self._table.context, None
        constraints = self.constraints() if with_constraints else np.empty((len(self), 0))
        modelled = np.argsort(-(constraints > 0).sum(axis=0), kind="stable")[: tuning.MOST_CONSTRAINTS]
        pieces = {}
        if composition := context.composition:
            of_results, quantities = [score.pieces for _, score in self], [objective]
            if all(len(score.constraints) == constraints.shape[1] for _, score in self):
                quantities += (self._objectives + modelled).tolist()
            found = (contenders(of_results, quantity, tuning.MOST_PIECES) for quantity in quantities)
            pieces = {place: columns for place, columns in enumerate(found) if columns is not None}
            known = composition.known_part(objective, context.space)
        doubts = np.array([score.doubt for _, score in self])
        return Training(self.points, self.losses[:, objective], constraints[:, modelled], pieces, known, doubts)


class Archive:
    """An `Archive` stores results with their roles. It keeps the points that failed apart from them."""

    def __init__(self, context: Context) -> None:
        self.failures: deque[Array] = deque(maxlen=tuning.FAILURES_KEPT)
        self.niche_spacing = tuning.NICHE_SPACING  # it widens when there are too many
        self._table = _Table(context, [], np.empty((0, 1 + context.objectives + context.space.dimension)))
        self._roles: Mask = np.empty((0, len(Role)), dtype=bool)
        self._selections: dict[tuple[Role, ...], Results] = {}

    @property
    def everything(self) -> Results:
        return Results(self._table, np.arange(len(self._table.results)))

    @property
    def members(self) -> Results:
        return self.having(Role.MEMBER)

    @property
    def niches(self) -> Results:
        return self.having(Role.NICHE)

    def having(self, *roles: Role) -> Results:
        """Return the results that have any of these roles, from the oldest to the latest."""
        if roles not in self._selections:
            self._selections[roles] = Results(self._table, np.flatnonzero(self._roles[:, roles].any(axis=1)))
        return self._selections[roles]

    def add(self, result: Result) -> None:
        point, score = result
        if score is NO_SCORE:
            self.failures.append(point)
            return
        if len(self._table.results) == len(self._roles):
            self._make_room()
        row, first_variable = self._table.numbers[len(self._table.results)], -len(point)
        row[0], row[1:first_variable], row[first_variable:] = score.violation, score.values, point
        self._table.results.append(result)

    def revise(self, scores: Mapping[bytes, Score]) -> None:
        """Give results other scores. They keep their roles, unless they have now failed."""
        (context, results, numbers), roles = self._table, self._roles
        self._table, self._roles = _Table(context, [], np.empty_like(numbers)), np.zeros_like(roles)
        for result, its_roles in zip(results, roles, strict=False):
            self.add(result := result.revised(scores))
            if result.score is not NO_SCORE:
                self._roles[len(self._table.results) - 1] = its_roles
        self._selections.clear()

    def appoint(self, result: Result, role: Role) -> None:
        """Give a role to a result that has been added. One that has been dropped since is added again."""
        if result.score is NO_SCORE:
            return
        results = self._table.results
        row = next((row for row in reversed(range(len(results))) if results[row] is result), None)
        if row is None:
            self.add(result)
        self._roles[len(self._table.results) - 1 if row is None else row, role] = True
        self._selections.clear()

    def restrict(self, role: Role, *kept: Results) -> None:
        """Take a role from all results but these."""
        self._roles[:, role] = False
        for results in kept:
            self._roles[results.rows, role] = True
        self._selections.clear()

    def offer_niche(self, result: Result) -> None:
        """Make a result a niche in the place of those beside it, if it beats them."""
        niches = self.niches
        is_near = cdist(result.point[None], niches.points)[0] < self.niche_spacing
        if result.score is NO_SCORE or not all(beats(result.score, other.score) for other in niches[is_near]):
            return
        self.restrict(Role.NICHE, niches[~is_near])
        self.appoint(result, Role.NICHE)
        while len(self.niches) > tuning.MOST_NICHES:
            self.niche_spacing *= tuning.NICHE_WIDENING
            self.restrict(Role.NICHE, self.niches.ranked.spaced(self.niche_spacing))

    def _make_room(self) -> None:
        """Move the results that are still wanted to a new table. Earlier selections keep the old one."""
        is_kept = np.asarray(self._roles.any(axis=1))
        is_kept[-tuning.LATEST_KEPT :] = True
        kept, room = self.everything[is_kept], ((0, tuning.LATEST_KEPT), (0, 0))
        self._table = _Table(self._table.context, list(kept), np.pad(self._table.numbers[is_kept], room))
        self._roles = np.pad(self._roles[is_kept], room)
        self._selections.clear()


def beats(score: Score, other: Score) -> bool:
    """Return whether a score is nearer to feasible than another, or as near and better in some objective."""
    if score.violation != other.violation:
        return score.violation < other.violation
    return any(ours < theirs for ours, theirs in zip(score.values, other.values, strict=False))


def _penalties(values: Array, on_front: Array) -> Mask:
    """Mark the penalties among one objective's values.

    The gap must be in the front's upper half, since an end that has converged is as far below all the rest.
    """
    has_value = np.isfinite(values)
    heights = np.zeros(len(values))
    heights[has_value] = values[has_value] / 2 - values.min() / 2  # halved, or it could overflow
    steps = np.sort(heights[has_value])[tuning.FEWEST_RESULTS - 1 :]  # enough for a fit always remain
    if len(levels := np.unique(on_front)):
        steps = steps[steps >= levels[(len(levels) - 1) // 2] / 2 - values.min() / 2]
    below, above = steps[:-1], steps[1:]
    below_gaps = below[(above / tuning.PENALTY_GAP > below) & (below > 0)]
    return np.asarray(heights > (below_gaps[-1] if len(below_gaps) else np.inf))
