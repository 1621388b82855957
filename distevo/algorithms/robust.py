"""The robust search finds its model's best nominal design, and evaluates the inputs that would make it surer of that.

Each round descends from the last best design. It also descends on a model that is shifted at random within its errors,
as in Thompson sampling, which finds the other places that may be better. A front has other weights in each round.
"""

import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from distevo import tuning
from distevo.algorithms.allowed.sampling import SampledRegion
from distevo.problem.space import Space
from distevo.support.arrays import Array, Indices
from distevo.uncertainty.estimators import Allows, Chance, Sample
from distevo.uncertainty.model import Column
from distevo.uncertainty.modelled_goal import Figures, ModelledGoal, Verdict

DIFFERENCE_STEP = 1e-4  # in the cube


class Design(NamedTuple):
    """A design is a point of the cube, with what the model makes of it."""

    point: Array
    vector: Array
    figures: Figures
    verdict: Verdict


class Round:
    """A round works on one model. It ranks designs by one number, and by the constraints before that."""

    def __init__(
        self,
        goal: ModelledGoal,
        space: Space,
        region: SampledRegion | None,
        earlier: Array,
        failed: Array,
        weights: Array,
        rng: Generator,
    ) -> None:
        """`earlier` has the points that earlier rounds chose, the latest last, and `failed` the vectors that failed."""
        self._goal, self._space, self._region, self._failed, self._rng = goal, space, region, failed, rng
        self._weights, self._count, self._draws = weights, goal.objectives, tuning.ROUND_DRAWS
        self._candidates = self._drawn(earlier)
        self._near = space.decode(earlier[-1]) if len(earlier) else None
        self._screened = rows = goal.screened(space.decode(self._candidates), self._near)
        low, high = np.quantile(rows, [0.1, 0.9], axis=1, method="nearest")
        self._units = np.minimum(np.where(high > low, high - low, 1.0), goal.widest)
        ends = rows[: self._count, [self._order(rows, rows[each])[0] for each in range(self._count)]]
        self._ideal = ends.min(axis=1)
        if self._count > 1:
            self._units[: self._count] = np.where(np.ptp(ends, axis=1) > 0, np.ptp(ends, axis=1), 1.0)

    def best(self, latest: Array | None) -> Design:
        """Return the model's best design, from the `latest` round's or from the most promising candidate."""
        first = self._order(self._screened, self._loss(self._screened))[0]
        starts = [self._candidates[first]] if latest is None else [latest]
        if latest is not None and self._differ(self._candidates[first], latest):
            starts.append(self._candidates[first])
        return min((self._settled(self._judged(start)) for start in starts), key=self._rank)

    def challenger(self, best: Design) -> Design | None:
        """Return another design that would be better if the model erred in its favour, if one is found."""
        columns = {column: None for each in self._goal.estimators.values() for column in each.quantity.columns}
        luck = dict(zip(columns, tuning.LUCK * self._rng.normal(size=len(columns)), strict=True))
        vectors = self._space.decode(self._candidates)
        rows = self._goal.screened(vectors, self._near, _shifts(luck, vectors))
        found = self._descended(self._judged(self._candidates[self._order(rows, self._loss(rows))[0]]), luck)
        is_other = self._differ(found.point, best.point)
        hoped = found.verdict._replace(values=found.verdict.values - tuning.LUCK * found.verdict.errors)
        return found if is_other and self._rank(found._replace(verdict=hoped)) < self._rank(best) else None

    def cautious(self, design: Design) -> Design:
        """Return the design moved inside its limits by their errors, so that a later model will agree that it holds."""
        self._draws = tuning.FINE_DRAWS
        first = design = self._judged(design.point)
        for _ in range(tuning.CAUTIOUS_DESCENTS):
            margins = tuning.SAFETY * design.verdict.errors + tuning.LEAST_SAFETY * self._units
            design = self._descended(design, margins=np.minimum(margins, tuning.MOST_SAFETY * self._units))
        return design if self._rank(design)[0] <= self._rank(first)[0] else first

    def samples(self, design: Design, pending: Sequence[Sample], allows: Allows) -> Iterator[Sample]:
        """Yield a sample for each estimator whose doubt could change the verdict on a design, the worst first."""
        values, pending = design.verdict.values, list(pending)
        matters = np.abs(values) < tuning.NEAR_LIMIT * design.verdict.errors + tuning.SLACK * self._units
        matters[: self._count] = True
        matters |= values > 0
        stakes = {key: (matters * each / self._units).max() for key, each in design.verdict.doubts.items()}
        for key in sorted(stakes, key=lambda key: -stakes[key]):
            estimator, figure = self._goal.estimators[key], design.figures[key]
            is_settled = figure.error < tuning.NEGLIGIBLE_ERROR * (
                1 if isinstance(estimator, Chance) else abs(figure.value)
            )
            is_wanted = stakes[key] > tuning.LEAST_STAKE * max(stakes.values()) and not is_settled
            if is_wanted and (sample := estimator.best_sample(design.vector, pending, allows)):
                pending.append(sample)
                yield sample

    def _judged(self, point: Array) -> Design:
        vector = self._space.rounded(self._space.decode(point))
        figures = self._goal.figures(vector, self._draws)
        return Design(point, vector, figures, self._goal.verdict(vector, figures))

    def _drawn(self, earlier: Array) -> Array:
        """Return candidates: the earlier choices, neighbours of those, and points from anywhere."""
        space, rng, count = self._space, self._rng, tuning.ROBUST_CANDIDATES // 2
        anywhere = self._region.sample(count, rng) if self._region else rng.uniform(-1, 1, (count, space.dimension))
        centres = earlier[-1 if self._count == 1 else 0 :]
        near = centres[rng.integers(len(centres), size=count)] if len(centres) else anywhere
        reaches = np.maximum(rng.uniform(0, 1, (count, 1)) ** 2 / 2, space.steps / 2)
        is_moved = rng.random(near.shape) < max(0.5, 1 / space.dimension)
        near = np.clip(near + is_moved * reaches * rng.normal(size=near.shape), space.lower, space.upper)
        points = space.snap(np.vstack([earlier[-count:], near, anywhere]))
        is_allowed = self._region.contains(points) if self._region else np.ones(len(points), dtype=bool)
        is_safe = is_allowed & (self._danger(space.decode(points)) <= 0)
        return np.asarray(points[is_safe if is_safe.any() else is_allowed])

    def _differ(self, one: Array, other: Array) -> bool:
        return bool(np.linalg.norm(one - other) > tuning.SAME_DESIGN or (one != other)[self._space.discrete].any())

    def _danger(self, vectors: Array) -> Array:
        """Return how much nearer each vector is to a failure than to a success."""
        if not len(self._failed):
            return np.full(len(vectors), -1.0)
        measured = self._goal.model.measured
        success, failure = (
            cdist(measured.inputs(vectors), measured.inputs(each)) for each in (measured.vectors, self._failed)
        )
        return np.asarray(success.min(axis=1) - failure.min(axis=1))

    def _loss(self, rows: Array) -> Array:
        """Return one number for each column. For a front it is a rounded form of Chebyshev's distance."""
        losses = (rows[: self._count] - self._ideal[:, None]) / self._units[: self._count, None]
        sharpness = tuning.CHEBYSHEV_SHARPNESS
        return np.asarray(np.logaddexp.reduce(sharpness * self._weights[:, None] * losses) / sharpness)

    def _violations(self, rows: Array) -> Array:
        return np.asarray(
            np.maximum(rows[self._count :] / self._units[self._count :, None] - tuning.SLACK, 0).sum(axis=0)
        )

    def _order(self, rows: Array, losses: Array) -> Indices:
        return np.lexsort((losses, self._violations(rows)))

    def _rank(self, design: Design) -> tuple[float, float]:
        rows = design.verdict.values[:, None]
        return self._violations(rows)[0], self._loss(rows)[0]

    def _settled(self, start: Design) -> Design:
        """Descend again from the end of a long descent, since its draws suited only the start. Return the best end."""
        ends = [start]
        for _ in range(tuning.REDESCENTS):
            ends.append(end := self._descended(ends[-1]))
            if not (self._rank(end)[0] or self._differ(end.point, ends[-2].point)) or end is ends[-2]:
                break
        return min(ends[::-1], key=self._rank)

    def _descended(
        self, start: Design, luck: Mapping[Column, float] | None = None, margins: Array | float = 0.0
    ) -> Design:
        """Descend in the real variables, on a few draws whose errors at the start are corrected."""
        goal, space = self._goal, self._space
        axes = np.flatnonzero(~space.discrete & (space.lowest < space.highest)[space.free])
        if not len(axes):
            return start
        draws = {key: each.draws(start.vector, tuning.SEARCH_DRAWS) for key, each in goal.estimators.items()}

        def estimates(vectors: Array, luck: Mapping[Column, float]) -> dict[Hashable, Array]:
            shifts = _shifts(luck, vectors)
            return {key: each.values(vectors, draws[key], shifts) for key, each in goal.estimators.items()}

        offsets = {key: start.figures[key].value - each for key, each in estimates(start.vector[None], {}).items()}

        @lru_cache(1)
        def linearised(packed: bytes) -> tuple[Array, Array]:
            points = np.tile(start.point, (1 + len(axes), 1))
            points[:, axes] = np.frombuffer(packed)
            steps = np.where(points[0, axes] > 0, -DIFFERENCE_STEP, DIFFERENCE_STEP)
            points[1 + np.arange(len(axes)), axes] += steps
            vectors = space.decode(points)
            rows = goal.rows(
                vectors, {key: each + offsets[key] for key, each in estimates(vectors, luck or {}).items()}
            )
            excesses = ((rows.T + margins) / self._units).T[self._count :]
            rules = [self._region.rules.inequalities(vectors).T + tuning.RULE_MARGIN] if self._region else []
            table = np.vstack([self._loss(rows), -excesses, *(-each for each in rules), -self._danger(vectors)])
            return table[:, 0], (table[:, 1:] - table[:, :1]) / steps

        def part(order: int, rows: int | slice) -> Callable[[Array], Array]:
            return lambda x: np.array(linearised(x.tobytes())[order][rows])

        reach = np.maximum(1, np.abs(start.point) + 1)  # an unbounded variable walks out of the cube
        bounds = np.column_stack([np.maximum(space.lower, -reach), np.minimum(space.upper, reach)])[axes]
        limits = {"type": "ineq", "fun": part(0, slice(1, None)), "jac": part(1, slice(1, None))}
        options = {"maxiter": tuning.DESCENT_STEPS, "ftol": tuning.DESCENT_TOLERANCE}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that it has clipped a step to the bounds
            found = minimize(
                part(0, 0), start.point[axes], jac=part(1, 0), method="SLSQP", bounds=bounds, constraints=limits,
                options=options,
            )  # fmt: skip
        point = start.point.copy()
        point[axes] = np.nan_to_num(found.x).clip(*bounds.T)
        if self._region and not self._region.rules.allow(space.rounded(space.decode(point))[None])[0]:
            point = self._region.retreated(point[None], start.point[None], self._rng)[0]
        end = self._judged(point)
        return end if found.success or luck else min(start, end, key=self._rank)


def _shifts(luck: Mapping[Column, float], vectors: Array) -> dict[Column, Array]:
    return {column: factor * column.errors(vectors) for column, factor in luck.items()}
