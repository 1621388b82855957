"""This module defines what every search has in common, and what it knows of the run that it serves."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from distevo import tuning
from distevo.algorithms.allowed.sampling import SampledRegion
from distevo.problem import pareto
from distevo.problem.goal import NO_SCORE, Score
from distevo.problem.pieces import Composition
from distevo.problem.record import Checkpoint, Generation, Roughness
from distevo.problem.space import Space
from distevo.support.arrays import Array

UNBRED = np.empty(0)  # in place of a point that will be filled in


@dataclass
class Outlook:
    """An `Outlook` holds the master's latest estimates of the run's workers, budget and time to think."""

    workers: int = 1
    horizon: float | None = None  # the evaluations that the search can expect in all
    effort: float = 1.0  # the share of a surrogate's usual thinking that the workers can wait for
    inherited: int = 0  # the run's evaluations that came before this search, and are not in its horizon
    seconds_left: float = np.inf  # until the time or the CPU time runs out
    thrift: float = 1.0  # the trials that are had for the cost of a whole one, where some are pruned

    @property
    def has_time_to_model(self) -> bool:
        return self.effort >= tuning.LEAST_MODELLING_EFFORT


@dataclass(frozen=True)
class Context:
    """A `Context` holds all that a search knows of the problem and the run."""

    space: Space
    seed: int
    noisy: bool
    outlook: Outlook
    is_new: Callable[[Array], bool]  # whether a point of the cube is allowed, and has yet to be proposed
    region: SampledRegion | None = None  # that the rules allow, if there are any
    objectives: int = 1
    starts: Sequence[Array] = ()  # the user's own points
    is_fit: bool = False  # known to be, before any result has shown residuals
    composition: Composition | None = None  # of the goal's formulas, if it has any

    def rng(self, purpose: str, *position: int) -> Generator:
        """Return a random stream that no other purpose or position shares, so skipping one never shifts another."""
        return np.random.default_rng([self.seed, int.from_bytes(purpose.encode()), *position])

    def allowed_design(self, points: Array, *position: int) -> Array:
        return self.region.filled(points, self.rng("allowed", *position)) if self.region else points


@dataclass(slots=True, eq=False)
class Child:
    """A `Child` is a point on its way to be evaluated. Whoever asked for it may replace the point."""

    point: Array
    tag: int = 0  # in DE, the member that it competes with
    F: float | None = None
    CR: float | None = None


class Result(NamedTuple):
    """A `Result` is a point of the cube with its score."""

    point: Array
    score: Score

    def revised(self, scores: Mapping[bytes, Score]) -> "Result":
        score = scores.get(self.point.tobytes())
        return self if score is None else Result(self.point, score)


class Search(ABC):
    """A `Search` is asked for children and told their scores. Any number may be pending, and they return in any order.

    A run is resumed by asking and telling it all again, with the stored points in place of the proposed ones. So that
    this is quick, a search skips its thinking meanwhile, and must reach the same state all the same. What it can learn
    only by thinking, it gives as a checkpoint, from which the replay takes up thinking again.
    """

    def __init__(self, context: Context) -> None:
        self.context = context
        self.pending: dict[Child, None] = {}  # a set that keeps its order
        self.generations: list[Generation] = []
        self.roughness: Roughness | None = None  # of the objective, once that has held the search back
        self.asked = 0
        self._thinking = True
        self._awaited: Checkpoint | None = None

    @property
    def ready(self) -> bool:
        """Return whether the search can be asked now. It cannot while it would rather wait for pending results."""
        return True

    def think_ahead(self) -> None:  # noqa: B027 (a search that thinks little need not)
        """Think for the next ask now, at the price of not knowing the results that come before it."""

    def checkpoint(self) -> Checkpoint | None:
        """Return what thinking had taught the search just before the ask whose number is under the key "asks"."""
        return None

    @contextmanager
    def replaying(self, checkpoint: Checkpoint | None) -> Iterator[None]:
        self._thinking, self._awaited = False, checkpoint
        yield
        self._thinking, self._awaited = True, None

    def ask(self) -> Child:
        if self._awaited and self._awaited.get("asks") == self.asked:
            self._restore(self._awaited)
            self._thinking = True
        child = self._propose()
        self.pending[child] = None
        self.asked += 1
        return child

    def tell(self, child: Child, score: Score) -> None:
        del self.pending[child]
        self._absorb(child, score)

    @abstractmethod
    def inherit(self, points: Array, scores: Sequence[Score]) -> None:
        """Take in results that the search did not ask for. They replace its first sample, as far as they go."""

    @abstractmethod
    def observe(self, points: Array, scores: Sequence[Score]) -> None:
        """Take in results from where the search may not go. A model can learn from them, but no population may."""

    def revise(self, scores: Mapping[bytes, Score]) -> None:
        """Replace the scores of earlier results, which were estimates. Each is given under the bytes of its point."""
        raise NotImplementedError

    def _restore(self, checkpoint: Checkpoint) -> None:  # noqa: B027 (the checkpoint is then another search's)
        pass

    @abstractmethod
    def _propose(self) -> Child: ...

    @abstractmethod
    def _absorb(self, child: Child, score: Score) -> None: ...

    def _measure(self, members: Array, best: Score, violations: int) -> None:
        """Record a generation's statistics. Lengths are halved to give them in ranges, since the cube is 2 wide."""
        spread = members - members.mean(axis=0)
        # Each member is paired with one other: a sample of the difference vectors, at a cost linear in size.
        differences = members - np.roll(members, len(members) // 3 + 1, axis=0)
        self.generations.append(
            Generation(
                evals=self.context.outlook.inherited + self.asked - len(self.pending),
                best=best.value if best.violation == 0 else None,
                diversity=_mean_length(spread) / 2,
                difference=_mean_length(differences) / 2,
                violations=violations,
            )
        )


def points_of(children: Iterable[Child], dimension: int) -> Array:
    """Return the children's points as rows."""
    return np.reshape([child.point for child in children], (-1, dimension))


def merits(violations: Array, values: Array) -> Array:
    """Return a number for each result, lower for the better, that ranks every infeasible one behind the feasible."""
    feasible = violations == 0
    if feasible.all():
        return values
    worst = values[feasible].max() if feasible.any() else 0.0
    return np.where(feasible, values, worst + np.maximum(violations, np.spacing(abs(worst))))


def score_columns(scores: Sequence[Score], objectives: int) -> tuple[Array, Array]:
    """Return the scores' violations and losses as arrays.

    A score without values is infinitely bad in each objective.
    """
    losses = [score.values if len(score.values) == objectives else (np.inf,) * objectives for score in scores]
    return np.array([score.violation for score in scores]), np.array(losses)


def spread_best(points: Array, scores: Sequence[Score], count: int, noisy: bool) -> list[int]:
    """Return the rows of up to `count` of the best results, from best to worst, of which no two are close.

    An earlier search has left a crowd at its optimum. A population of those would have converged before it began.
    """
    violations, losses = score_columns(scores, objectives=1 + max(len(score.further_values) for score in scores))
    rows = pareto.ranking(violations, losses) if losses.shape[1] > 1 else np.lexsort((losses[:, 0], violations))
    rows = rows[np.isfinite(violations[rows])]
    if noisy:  # repeats are worth having, and the model sorts out the luck
        return list(rows[:count])
    cells = np.floor(points[rows] / tuning.INHERITED_SPACING)
    rows = rows[np.sort(np.unique(cells, axis=0, return_index=True)[1])][: 4 * count]  # quickly, and nearly right
    chosen: list[int] = []
    while len(rows) and len(chosen) < count:
        chosen.append(rows[0])
        rows = rows[np.abs(points[rows] - points[rows[0]]).max(axis=1) >= tuning.INHERITED_SPACING]
    return chosen


def latest_failures(scores: Sequence[Score]) -> list[int]:
    """Return the rows of the latest failures, as many as an archive keeps."""
    return [row for row, score in enumerate(scores) if score is NO_SCORE][-tuning.FAILURES_KEPT :]


def _mean_length(vectors: Array) -> float:
    return float(np.sqrt(np.einsum("ij,ij->i", vectors, vectors)).sum()) / len(vectors)
