"""Where a run's points come from: a search, or a sweep. No point is a repeat or breaks a rule, and x0 goes first."""

import itertools
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Container, Iterator, Sequence
from typing import NamedTuple, NoReturn, TypeAlias

import numpy as np

from distevo import tuning
from distevo.algorithms import designs
from distevo.algorithms.allowed.sampling import SampledRegion
from distevo.algorithms.creation import create_search
from distevo.algorithms.search import Child, Context, Outlook
from distevo.algorithms.settings import BGA, DE, Design
from distevo.engine.novelty import Novelty
from distevo.engine.replication import Replication
from distevo.problem.conditions import Part
from distevo.problem.fit import Fit
from distevo.problem.goal import NO_SCORE, Score
from distevo.problem.pieces import Composition, Pieces
from distevo.problem.record import Checkpoint, Generation, Kind, Record, Roughness
from distevo.problem.response import ENDED, SET_ASIDE, State
from distevo.problem.translation import hull
from distevo.problem.trial import SAMPLE, Trial, is_charged, is_sample, named_outputs, vector_of, vectors_of, verdict_of
from distevo.problem.variation import Variation
from distevo.support.arrays import Array
from distevo.support.bulk import in_bulk

Key: TypeAlias = tuple[int, Part]  # of an evaluation: its trial's number, and its part

REPEATS_PASSED = 100  # in a row, beyond the run's own trials, before a sweep looks for a new point by other means


class Proposal(NamedTuple):
    """A proposal names parts of a design to evaluate. The design is a new one if no trial has its number."""

    number: int
    vector: Array
    parts: Sequence[Part]
    outside: str | None = None  # as its trial is to have it


class Proposer(ABC):
    """A proposer gives the vectors of new trials. As it stands here, it takes no notice of their results."""

    def __init__(self, record: Record, region: SampledRegion | None, repeats: bool) -> None:
        self._space = region.space if region else record.space
        self._novelty = Novelty(self._space, region, repeats)
        self._inherited = record.inherited
        self._starts: deque[Array] = deque()
        self._true_parts = record.problem.conditions.true_parts

    def ask(self, number: int) -> Proposal | None:
        """Return what to evaluate next, or None if nothing is left. A new trial would have this number."""
        vector = self.propose(number)
        return None if vector is None else Proposal(number, vector, self._true_parts)

    @abstractmethod
    def propose(self, number: int, given: Array | None = None) -> Array | None:
        """Return the vector of a new trial, or None if no new point is left. A `given` one replaces its own."""

    def is_inherited(self, trial: Trial) -> bool:
        """Return whether a trial was known, was a sample or came before the latest restart, so is no search's own."""
        return trial.number < self._inherited or trial.source is not None or is_sample(trial)

    @in_bulk()
    def replay(self, record: Record, retried: Container[int]) -> None:
        """Go through the stored trials as if this had proposed them, whichever algorithm did."""
        for is_inherited, group in itertools.groupby(record.trials, self.is_inherited):
            trials = list(group)
            if is_inherited:
                self.introduce(trials)
            for trial in trials:
                if not is_inherited:
                    self.propose(trial.number, given=vector_of(trial))
                if trial.state in ENDED and trial.state not in SET_ASIDE and trial.number not in retried:
                    self.tell(trial)
        self._queue_starts(record)

    def _queue_starts(self, record: Record) -> None:
        """Queue the points of x0 that are new. One that was asked for and told at other settings is not."""
        self._novelty.note(record.moved_from)
        self._starts.extend(self._novelty.unseen([self._space.rounded(vector) for vector in record.problem.starts]))

    def introduce(self, inherited: Sequence[Trial]) -> None:
        """Learn where inherited trials lie, before any of their results is told."""
        self._novelty.note(vectors_of([trial for trial in inherited if not trial.outside], self._space))
        self._starts = deque(self._novelty.unseen(list(self._starts)))

    def hear(self, trial: Trial, part: Part) -> None:
        """Learn from one evaluation that has ended."""
        return

    def pruning_step(self, trial: Trial, heard: int) -> int | None:
        """Return after how many of its steps a running trial is to stop, or None. So many were `heard` before."""
        return None

    def has_heard(self, key: Key) -> bool:
        """Return whether it has taken in an evaluation that has ended. In a reproducible run that needs no timing."""
        return True

    def tell(self, trial: Trial) -> None:
        """Learn from a trial that has ended, whoever proposed it."""
        return

    @property
    def is_exhausted(self) -> bool:
        return self._novelty.is_exhausted

    def exhaustion(self) -> str:
        """Return a sentence on why no point is left."""
        return self._novelty.exhaustion()

    def ready(self) -> bool:
        """Return whether the next point can be had without results that are still pending."""
        return True

    def think_ahead(self) -> None:
        """Prepare the next point, while no worker is waiting for it."""
        return

    def hopefuls(self) -> Container[int]:
        """Return the numbers of the pruned trials that it may yet complete."""
        return ()

    def flush(self) -> None:
        """Take in the results that have been held back, since no more points will be asked for."""
        return

    def checkpoint(self) -> Checkpoint | None:
        return None

    @property
    def roughness(self) -> Roughness | None:
        return None

    def new_generations(self) -> list[Generation]:
        """Return the generations that have closed since the last call."""
        return []


class SearchProposer(Proposer):
    """This stands between a search, which knows points of a cube and scores, and a run, which knows trials.

    It also gives the search the results that it did not ask for, and can fix the order of all the others.
    """

    def __init__(
        self,
        record: Record,
        region: SampledRegion | None,
        settings: DE | BGA | None,
        outlook: Outlook,
        repeats: bool,
        reproducible: bool,
        counts: Callable[[Trial], bool],
    ) -> None:
        repeats = repeats or record.problem.noisy
        super().__init__(record, region, repeats)
        self._goal, self._fit, self._counts = record.goal, Fit(record.goal), counts
        goal = record.goal
        self._composition = Composition(goal.names, goal.objectives, goal.constraints) if goal.names else None
        self._context = Context(
            self._space, record.settings.seed, repeats, outlook, self._novelty.is_new, region,
            objectives=len(record.goal.objectives),
            starts=[self._space.encode(self._space.rounded(vector)) for vector in record.problem.starts],
            is_fit=bool(self._fit.terms), composition=self._composition,
        )  # fmt: skip
        self._search = create_search(settings, self._context)
        self._children: dict[int, tuple[int, Child]] = {}  # by trial number, in order. Each with the count of its ask
        self._unasked: dict[int, tuple[Array, Score]] = {}  # handed over together, so that a replay does the same
        self._reported = 0  # of the search's generations

        # Ask n is then bred from exactly the results of the asks up to n - lag.
        self._lag = tuning.LAG_PER_WORKER * (outlook.workers - 1) + 1 if reproducible else None
        self._held: dict[int, Score] = {}
        self._replication = Replication(record, outlook, self._lag) if record.problem.noisy else None

    def replay(self, record: Record, retried: Container[int]) -> None:
        with self._search.replaying(record.findings.checkpoint):
            super().replay(record, retried)
        # The record has the generations as they were, which a replay in order only approximates.
        stored_until = record.generations[-1].evals if record.generations else -1
        self._reported = sum(generation.evals <= stored_until for generation in self._search.generations)

    def propose(self, number: int, given: Array | None = None) -> Array | None:
        if self._lag:
            self._catch_up()
        if self._unasked:
            vectors, scores = zip(*(self._unasked.pop(other) for other in sorted(self._unasked)), strict=True)
            self._search.inherit(self._space.encode(np.array(vectors)), scores)
        space, asked = self._space, self._search.asked
        child = self._search.ask()
        if given is None and self._starts:
            given = self._starts.popleft()
        if given is None and self._replication:
            given = self._replication.next_vector(number, asked)
        vector = space.rounded(space.decode(child.point)) if given is None else given
        point = space.encode(vector)
        if not self._novelty.claim(vector, point, is_given=given is not None):
            if (other := self._novelty.claim_near(vector, self._context.rng("repeat", number))) is None:
                return None
            vector, point = other, space.encode(other)
        child.point = point
        self._children[number] = asked, child
        return vector

    def introduce(self, inherited: Sequence[Trial]) -> None:
        super().introduce(inherited)
        if outside := [trial for trial in inherited if trial.outside and trial.value is not None]:
            self._observe(vectors_of(outside, self._space), list(map(self._score, outside)))

    def tell(self, trial: Trial) -> None:
        number, score = trial.number, self._score(trial) if self._counts(trial) else NO_SCORE
        # A trial that only a later goal fails says nothing of where the objective fails.
        has_results = named_outputs(trial) or trial.state is State.PRUNED
        if trial.outside or (score is NO_SCORE and self.is_inherited(trial) and has_results):
            return
        self._report(number, vector_of(trial), score)

    def _report(self, number: int, vector: Array, score: Score) -> None:
        if number not in self._children:
            self._unasked[number] = vector, score
        elif self._lag:
            self._held[number] = score
        else:
            self._hand_over(number, score)

    def has_heard(self, key: Key) -> bool:
        return not (self._lag and key[0] in self._children)

    def ready(self) -> bool:
        return self._catch_up() if self._lag else self._search.ready

    def think_ahead(self) -> None:
        self._search.think_ahead()

    def flush(self) -> None:
        for number in sorted(self._held):
            self._hand_over(number, self._held.pop(number))

    def checkpoint(self) -> Checkpoint | None:
        return self._search.checkpoint()

    @property
    def roughness(self) -> Roughness | None:
        return self._search.roughness

    def new_generations(self) -> list[Generation]:
        if not (fresh := self._search.generations[self._reported :]):
            return []
        self._reported, sign = self._reported + len(fresh), self._goal.sign
        return [each._replace(best=None if each.best is None else sign * each.best) for each in fresh]

    def _score(self, trial: Trial) -> Score:
        score = self._goal.score(verdict := verdict_of(trial))
        if score is NO_SCORE or not verdict.outputs:
            return score
        pieces = Pieces(self._composition, vector_of(trial), verdict.outputs) if self._composition else None
        return score._replace(residuals=self._fit.residuals(trial), pieces=pieces)

    def _observe(self, vectors: Array, scores: Sequence[Score]) -> None:
        """Show the search results from outside. Its cube has no place for another constant, or a former option."""
        space = self._space
        rows = np.flatnonzero((vectors <= space.highest)[:, list(space.choices)].all(axis=1))
        with np.errstate(all="ignore"):
            points = space.encode(vectors[rows])
            nearest = space.decode(np.nan_to_num(points).clip(space.lower, space.upper))
        is_fixed = ~np.isin(np.arange(len(space.names)), space.free)
        has_place = np.isclose(vectors[rows], nearest, rtol=1e-9, atol=0)[:, is_fixed].all(axis=1)
        has_place &= (np.abs(points) < tuning.FARTHEST_OBSERVED).all(axis=1)
        if has_place.any():
            self._search.observe(points[has_place], [scores[row] for row in rows[has_place]])

    def _hand_over(self, number: int, score: Score) -> None:
        self._search.tell(self._children.pop(number)[1], score)

    def _catch_up(self) -> bool:
        while self._children:
            oldest, (asked, _) = next(iter(self._children.items()))
            if asked > self._search.asked - (self._lag or 0) and self._search.ready:
                break
            if oldest not in self._held:
                return False
            self._hand_over(oldest, self._held.pop(oldest))
        return True


class SweepProposer(Proposer):
    """This gives the points of a design of experiments: a grid, a Latin hypercube or a Sobol sequence."""

    def __init__(self, record: Record, region: SampledRegion | None, design: Design, starts: int) -> None:
        """`starts` counts the user's own points that are yet to be evaluated."""
        super().__init__(record, region, repeats=False)
        self._design, self._seed = design, record.settings.seed
        self._uncertain = {} if design is Design.GRID else Variation(record.space).uncertain
        self._told_apart_in = self._space
        if self._uncertain:  # whose draws differ even where the designs do not
            ends = Variation(record.space).drawn(
                np.array([record.space.lowest] * 2), np.outer([-1, 1], [1] * len(self._uncertain))
            )
            self._told_apart_in = hull(record.space, ends)
            self._novelty = Novelty(self._told_apart_in, region, repeats=False)
        self._is_complete, self._has_rules = False, region is not None
        self._plan: Checkpoint | None = None
        self._most = record.problem.conditions.designs_for(record.settings.budget.evals)
        suggested = record.changed_by(Kind.SUGGEST)  # which must not make a grid that is under way coarser
        own = sum(is_charged(trial) and trial.number not in suggested for trial in record.trials)
        self._points = self._planned(record, region, left=self._most - own - starts)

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

    def ask(self, number: int) -> Proposal | None:
        proposal = super().ask(number)
        is_drawn = proposal and any(proposal.vector[i] != each.median for i, each in self._uncertain.items())
        return proposal._replace(outside=SAMPLE) if proposal and is_drawn else proposal

    def introduce(self, inherited: Sequence[Trial]) -> None:
        super().introduce(inherited)
        self._novelty.note(vectors_of(list(filter(is_sample, inherited)) if self._uncertain else [], self._space))

    def propose(self, number: int, given: Array | None = None) -> Array | None:
        if given is not None or self._starts:
            given = self._starts.popleft() if given is None else given
            self._novelty.note(given[None])
            return given
        is_grid = self._design is Design.GRID
        for vector in itertools.islice(self._points, None if is_grid else number + REPEATS_PASSED):
            if self._novelty.claim(vector, self._told_apart_in.encode(vector), is_given=False):
                return vector
        self._is_complete = is_grid
        return None if is_grid else self._novelty.claim_near(vector, np.random.default_rng([self._seed, number]))

    def _planned(self, record: Record, region: SampledRegion | None, left: float) -> Iterator[Array]:
        space, most = self._space, self._most
        if self._design is Design.SOBOL:
            return designs.sobol_sequence(space, region, np.random.default_rng(self._seed))
        if self._design is Design.GRID:
            taken = vectors_of([trial for trial in record.trials if not trial.outside], space)
            levels = designs.grid_levels(space, most, left, np.vstack([taken, record.moved_from]))
            self._shape = " x ".join(f"{len(levels[index]):,}" for index in space.free)
            return designs.grid_points(space, region, levels)
        # It goes on while the budget is the same. A larger one gets another hypercube, of the points that it adds.
        stored = record.findings.checkpoint or {}
        is_stored = stored.get("max_evals") == most and all(type(stored.get(key)) is int for key in ("size", "after"))
        self._plan = (
            stored if is_stored else {"max_evals": most, "size": max(0, int(left)), "after": len(record.trials)}
        )
        rng = np.random.default_rng([self._seed, self._plan["after"]])
        return designs.latin_hypercube(space, region, self._plan["size"], rng)
