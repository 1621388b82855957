"""A plain design as a run's points."""

import itertools
from collections.abc import Iterator
from typing import NoReturn

import numpy as np

from distevo.algorithms import designs
from distevo.algorithms.allowed.sampling import SampledRegion
from distevo.algorithms.settings import Design
from distevo.engine.proposer import Proposer
from distevo.problem.record import Checkpoint, Record
from distevo.problem.trial import is_charged, vectors_of
from distevo.support.arrays import Array

REPEATS_PASSED = 100  # in a row, beyond the run's own trials, before a new point is looked for by other means


class SweepProposer(Proposer):
    def __init__(self, design: Design, record: Record, region: SampledRegion | None, starts: int) -> None:
        """`starts` counts the user's own points that are yet to be evaluated."""
        super().__init__(record.space, region, repeats=False)
        self._design, self._seed = design, record.seed
        self._is_complete, self._has_rules = False, region is not None
        self._plan: Checkpoint | None = None
        own = sum(map(is_charged, record.trials))
        self._points = self._planned(record, region, left=record.budget.evals - own - starts)

    def __getstate__(self) -> NoReturn:
        raise TypeError("a sweep cannot be pickled or copied: give it a run_dir, and the same call resumes it")

    @property
    def is_exhausted(self) -> bool:
        return self._is_complete or super().is_exhausted

    def exhaustion(self) -> str:
        if self._design is not Design.GRID:
            return super().exhaustion()
        return f"The grid of {self._shape} is complete{', but for the points that the rules forbid' * self._has_rules}."

    def checkpoint(self) -> Checkpoint | None:
        return self._plan

    def propose(self, number: int, given: Array | None = None) -> Array | None:
        if given is not None or self._starts:
            given = self._starts.popleft() if given is None else given
            self._novelty.note(given[None])
            return given
        is_grid = self._design is Design.GRID
        for vector in itertools.islice(self._points, None if is_grid else number + REPEATS_PASSED):
            if self._novelty.claim(vector, self._space.encode(vector), is_given=False):
                return vector
        self._is_complete = is_grid
        return None if is_grid else self._novelty.claim_near(vector, np.random.default_rng([self._seed, number]))

    def _planned(self, record: Record, region: SampledRegion | None, left: float) -> Iterator[Array]:
        space, most = self._space, record.budget.evals
        if self._design is Design.SOBOL:
            return designs.sobol_sequence(space, region, np.random.default_rng(self._seed))
        if self._design is Design.GRID:
            taken = vectors_of([trial for trial in record.trials if not trial.outside], space)
            levels = designs.grid_levels(space, most, left, taken)
            self._shape = " x ".join(f"{len(levels[index]):,}" for index in space.free)
            return designs.grid_points(space, region, levels)
        # It goes on while the budget is the same. A larger one gets another hypercube, of the points that it adds.
        stored = record.checkpoint or {}
        is_stored = stored.get("max_evals") == most and all(type(stored.get(key)) is int for key in ("size", "after"))
        self._plan = (
            stored if is_stored else {"max_evals": most, "size": max(0, int(left)), "after": len(record.trials)}
        )
        rng = np.random.default_rng([self._seed, self._plan["after"]])
        return designs.latin_hypercube(space, region, self._plan["size"], rng)
