"""Where the inputs vary, a run evaluates samples of them for a model: to find a robust design, or to check one."""

import math
from abc import abstractmethod
from collections import deque
from collections.abc import Container, Hashable, Iterator, Sequence
from contextlib import suppress

import numpy as np

from distevo import tuning
from distevo.algorithms.allowed.sampling import SampledRegion
from distevo.algorithms.robust import Round
from distevo.algorithms.search import Outlook
from distevo.engine.proposers import Key, Proposal, Proposer
from distevo.operators.sampling import latin
from distevo.problem.record import Checkpoint, Record
from distevo.problem.response import ENDED, FAILURES, State
from distevo.problem.translation import reasons_outside
from distevo.problem.trial import (
    SAMPLE,
    Trial,
    by_part,
    is_disallowed,
    is_sample,
    open_parts,
    paid_evaluations,
    vector_of,
    vectors_of,
)
from distevo.problem.variation import Variation
from distevo.support.arrays import Array
from distevo.surrogate.numerics import NUMERICAL_ERRORS, one_thread
from distevo.uncertainty.assessment import Assessment
from distevo.uncertainty.estimators import Sample
from distevo.uncertainty.measurements import Measurements, TooFewResults
from distevo.uncertainty.model import Lesson, Model
from distevo.uncertainty.modelled_goal import ModelledGoal


class SamplingProposer(Proposer):
    """This proposes a few samples at a time, from a model of the run's trials as they then stand."""

    def __init__(self, record: Record, region: SampledRegion | None, outlook: Outlook, reproducible: bool) -> None:
        super().__init__(record, region, repeats=record.problem.noisy)
        self._problem, self._trials, self._seed = record.problem, record.trials, record.settings.seed
        self._region, self._outlook, self._variation = region, outlook, Variation(record.space)
        self._all_cases = frozenset(part.case for part in self._true_parts)
        self._lag = 2 * outlook.workers - 1 if reproducible else None  # of the latest trials, whose results go unheard
        self._allows = record.problem.rules.allow_as_built
        self._queue: deque[Sample] = deque()

    def replay(self, record: Record, retried: Container[int]) -> None:
        self.introduce(record.trials)
        self._queue_starts(record)

    def propose(self, number: int, given: Array | None = None) -> Array | None:
        return proposal.vector if (proposal := self.ask(number)) else None

    def ready(self) -> bool:
        return self._lag is None or all(trial.state in ENDED or is_disallowed(trial) for trial in self._due())

    def has_heard(self, key: Key) -> bool:
        return self._lag is None or key[0] < len(self._due())

    @abstractmethod
    def _round(self, rng: np.random.Generator) -> Iterator[Sample]:
        """Yield the samples that the model asks for."""

    def _next_sample(self, number: int) -> Sample | None:
        """Return the next sample of the round, or of a new one. Until there can be a model, they are spread out."""
        if not self._queue:
            with suppress(TooFewResults, *NUMERICAL_ERRORS), one_thread(strict=False):
                self._queue.extend(self._round(np.random.default_rng([self._seed, number])))
                return self._queue.popleft() if self._queue else None
            return self._spread_out(number)
        return self._queue.popleft()

    @abstractmethod
    def _spread_out(self, number: int) -> Sample: ...

    def _proposal(self, number: int, sample: Sample, is_nominal: bool) -> Proposal:
        parts = [part for part in self._true_parts if part.case in sample.cases]
        written = self._problem.space.rounded(sample.vector)
        return Proposal(
            number, written if self._allows(written[None])[0] else sample.vector, parts, None if is_nominal else SAMPLE
        )

    def _due(self) -> Sequence[Trial]:
        return self._trials[: None if self._lag is None else max(0, len(self._trials) + 1 - self._lag)]

    def _complete(self) -> list[Trial]:
        return [trial for trial in self._due() if trial.state is State.DONE]

    def _unanswered(self) -> list[Sample]:
        """Return what is pending, and the latest failures. Neither is worth asking for again."""
        due = self._due()
        trials = [trial for trial in due if trial.state is State.RUNNING or trial.state in FAILURES]
        trials = [*trials, *self._trials[len(due) :]][-tuning.MOST_UNANSWERED :]
        return [Sample(vector_of(trial), frozenset(part.case for part in by_part(trial))) for trial in trials]

    def _built(self, design: Array, scores: Array) -> Sample:
        """Return the design as it is built at these scores, or as near to them as the rules allow."""
        vectors = self._variation.built(design[None], np.outer([1, 0.5, -0.5, 0.1, 0], scores))[0]
        return Sample(vectors[self._allows(vectors).argmax()], self._all_cases)


class RobustProposer(SamplingProposer):
    """This searches under a goal with statistics. It evaluates its best nominal design now and then, and at the end."""

    def __init__(self, record: Record, region: SampledRegion | None, outlook: Outlook, reproducible: bool) -> None:
        super().__init__(record, region, outlook, reproducible)
        nominal = [trial for trial in self._complete() if not trial.outside]
        self._chosen = list(self._space.encode(vectors_of(nominal[-tuning.ROBUST_CANDIDATES :], self._space)))
        self._lessons: dict[Hashable, Lesson] = {}
        self._latest_nominal, self._latest_design = 0, np.full(self._space.dimension, np.inf)  # its number, and point

    @property
    def is_exhausted(self) -> bool:
        return False

    def ask(self, number: int) -> Proposal | None:
        if self._starts:
            sample = Sample(self._starts.popleft(), self._all_cases)
        else:
            if self._queue and self._must_conclude(len(self._queue[0].cases)):
                self._queue.clear()
            sample = self._next_sample(number) or self._spread_out(number)
        is_nominal = sample.cases == self._all_cases and self._claim(sample.vector)
        return self._proposal(number, sample, is_nominal)

    def _claim(self, vector: Array) -> bool:
        """Take a vector as a nominal design, if it is a new one."""
        is_design = not reasons_outside(self._problem.rules, vector[None])[0]
        is_design &= np.array_equal(self._space.rounded(vector), vector)
        return is_design and self._novelty.claim(vector, self._space.encode(vector), is_given=False)

    def _evals_left(self) -> float:
        asked = sum(len(paid_evaluations(trial)) + len(open_parts(trial)) for trial in self._trials)
        return (self._outlook.horizon or math.inf) + self._outlook.inherited - asked

    def _must_conclude(self, next_cost: int) -> bool:
        """Return whether a nominal design could not be afforded after that. A deadline is less sure than a count."""
        left, cases, outlook = self._evals_left(), len(self._all_cases), self._outlook
        if outlook.seconds_left < math.inf and len(self._trials) - self._latest_nominal >= max(3, outlook.workers // 2):
            next_cost += tuning.LAST_ROUNDS_OF_SAMPLES * (outlook.workers + cases)
        return cases <= left < cases + next_cost

    @property
    def _first_count(self) -> int:
        inputs = self._space.dimension + len(self._variation.constants)
        affordable = tuning.FIRST_SHARE * (self._outlook.horizon or math.inf) / len(self._all_cases)
        return int(max(inputs + 2, min(affordable, tuning.FIRST_SAMPLES[0] * inputs + tuning.FIRST_SAMPLES[1])))

    @property
    def _is_too_early(self) -> bool:
        begun = sum(trial.state in (State.DONE, State.RUNNING) for trial in self._due())
        return begun < self._first_count and not self._must_conclude(len(self._all_cases))

    def _spread_out(self, number: int) -> Sample:
        space, variation, count = self._space, self._variation, self._first_count
        rng = np.random.default_rng([self._seed, number // count, count])
        point, scores = np.split(latin(count, space.dimension + len(variation), rng)[number % count], [space.dimension])
        point = (
            self._region.filled(point[None], np.random.default_rng([self._seed, number]))[0] if self._region else point
        )
        is_varied = np.isin(variation.indices, variation.constants) | (space.size < math.inf)
        is_varied &= not self._must_conclude(len(self._all_cases))
        return self._built(space.rounded(space.decode(point)), tuning.FEATURE_REACH * scores * is_varied)

    def _round(self, rng: np.random.Generator) -> Iterator[Sample]:
        problem, space, due, count = self._problem, self._space, self._due(), len(self._problem.goal.objectives)
        if self._is_too_early:
            return
        focus = space.decode(self._chosen[-1] if self._chosen else np.zeros(space.dimension))
        goal = ModelledGoal(problem.goal, Model(Measurements(problem, due, focus), self._lessons))
        failed = vectors_of([trial for trial in due if trial.state in FAILURES][-tuning.MOST_MEASUREMENTS :], space)
        chosen = np.reshape(self._chosen, (-1, space.dimension))
        search = Round(goal, space, self._region, chosen, failed, self._weights(count), rng)
        best, pending = search.best(self._chosen[-1] if self._chosen and count == 1 else None), self._unanswered()
        self._chosen.append(best.point)

        samples = list(search.samples(best, pending, self._allows))
        if challenger := search.challenger(best):
            samples += list(search.samples(challenger, pending + samples, self._allows))[:1]
        cases, is_late = samples[0].cases if samples else self._all_cases, self._is_past(tuning.EXTREMES_SHARE)
        if count == 1 and (is_late or not samples):
            extremes = goal.model.measured.extremes(best.vector, [each.vector for each in pending + samples])
            samples += [Sample(vector, cases) for vector in extremes[self._allows(extremes)][:1]]

        is_last, has_moved = self._must_conclude(len(cases)), self._has_moved(best.point)
        if is_last or (has_moved and (not samples or self._is_time_for_a_design(count))):
            design = search.cautious(best).vector
            if self._novelty.unseen([design]) or problem.noisy:
                self._latest_nominal, self._latest_design = len(self._trials), best.point
                yield Sample(design, self._all_cases)
        yield from samples
        for _ in range(len(samples), len(due) // tuning.TRIALS_PER_SAMPLE):  # so that a long run thinks less often
            yield self._built(best.vector, 2 * rng.normal(size=len(self._variation)))

    def _is_past(self, share: float) -> bool:
        """Return whether this share of the budget is spent, or else thrice the first samples."""
        total = (self._outlook.horizon or math.inf) + self._outlook.inherited
        return self._evals_left() <= (1 - share) * total < math.inf or len(self._trials) >= 3 * self._first_count

    def _has_moved(self, point: Array) -> bool:
        return bool(np.abs(point - self._latest_design).max() > tuning.SAME_NOMINAL)

    def _is_time_for_a_design(self, objectives: int) -> bool:
        count = len(self._trials)
        if objectives > 1:
            return self._is_past(tuning.FIRST_SHARE)
        gap = max(tuning.NOMINAL_GAP * count, tuning.LEAST_NOMINAL_GAP * len(self._all_cases))
        return count - self._latest_nominal >= gap + self._first_count * (not self._latest_nominal)

    def _weights(self, objectives: int) -> Array:
        """Return the next of a sequence of weights that fills a front ever more finely, from its ends."""
        turn = len(self._chosen) % tuning.WEIGHTS_CYCLE
        if turn < objectives or objectives == 1:
            return np.asarray(np.eye(objectives)[turn % objectives] + 1e-3)
        cuts = np.sort((turn * np.sqrt([5, 2, 3])[: objectives - 1] / [2, 1, 1][: objectives - 1] + 0.5) % 1)
        return np.diff(cuts, prepend=0, append=1) + 1e-3


class CheckingProposer(SamplingProposer):
    """This samples round one design, until its spreads and chances are known well enough."""

    def __init__(self, record: Record, region: SampledRegion | None, outlook: Outlook, design: Array) -> None:
        super().__init__(record, region, outlook, reproducible=False)
        self._design, self._checkpoint = design, record.findings.checkpoint
        self._has_news, self._is_sure = True, False

    @property
    def is_exhausted(self) -> bool:
        return self._is_sure

    def exhaustion(self) -> str:
        return "The design's spreads and chances are known well enough."

    def checkpoint(self) -> Checkpoint | None:
        return self._checkpoint  # of the run's own search

    def tell(self, trial: Trial) -> None:
        self._has_news, self._is_sure = True, False

    def ready(self) -> bool:
        return self._has_news or bool(self._queue)

    def ask(self, number: int) -> Proposal | None:
        if (sample := self._next_sample(number)) is None:
            self._is_sure = True
        return sample and self._proposal(number, sample, is_nominal=False)

    def _round(self, rng: np.random.Generator) -> Iterator[Sample]:
        assessment = Assessment(self._problem, self._trials, self._design)
        self._has_news = False
        return assessment.samples(self._unanswered(), self._allows)

    def _spread_out(self, number: int) -> Sample:
        count = self._variation.fewest_samples + tuning.FEWEST_MODELLED
        self._has_news = sum(is_sample(trial) and trial.state is State.RUNNING for trial in self._trials) + 1 < count
        scores = latin(count, len(self._variation), np.random.default_rng([self._seed, number // count]))
        return self._built(self._design, tuning.FEATURE_REACH * scores[number % count])
