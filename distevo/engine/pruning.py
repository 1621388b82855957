"""An evaluation that reports progress is stopped once it can no longer win, and the search is told a forecast."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from distevo import tuning
from distevo.algorithms.allowed.sampling import SampledRegion
from distevo.algorithms.forecast import Curve, Forecast, Forecaster
from distevo.algorithms.search import Outlook, score_columns
from distevo.engine.proposers import SearchProposer
from distevo.problem import pareto
from distevo.problem.goal import NO_SCORE, Goal, Score
from distevo.problem.record import Record
from distevo.problem.response import Response, State
from distevo.problem.steps import interim
from distevo.problem.trial import Step, Trial, packed_vector, steps_of, vector_of, verdict_of
from distevo.support.arrays import Array


class _Complete(NamedTuple):
    """This is a trial that went to its end, as a forecaster needs it."""

    curve: Curve
    score: Score
    seconds: float


class _Experience:
    """This is what had been learnt at one moment. Its forecaster is made only if it is needed."""

    def __init__(self, goal: Goal, complete: Sequence[_Complete] = ()) -> None:
        self._goal, self._complete = goal, complete

    def with_trial(self, trial: Trial, score: Score) -> "_Experience":
        """Add a complete trial. Only the best and the latest are remembered, of those with as many constraints."""
        kept = [each for each in self._complete if len(each.score.constraints) == len(score.constraints)]
        if len(kept) > tuning.MOST_CURVES:
            violations, losses = score_columns([each.score for each in kept], len(score.values))
            order = pareto.ranking(violations, losses) if score.further_values else np.lexsort((*losses.T, violations))
            rows = {*order[: tuning.MOST_CURVES // 3].tolist(), *range(len(kept) - tuning.MOST_CURVES // 2, len(kept))}
            kept = [kept[row] for row in sorted(rows)]
        curve = self._curve(trial, _steps(trial), len(score.constraints))
        return _Experience(self._goal, [*kept, _Complete(curve, score, _steps(trial)[-1].seconds)])

    def is_hopeless(self, trial: Trial, steps: Sequence[Step], seconds_left: float) -> bool:
        """Return whether to stop a trial. Nothing is gained by that if no other could finish in the time left."""
        if not self.forecaster or seconds_left < min(each.seconds for each in self._complete):
            return False
        return self._has_diverged(steps) or self.forecaster.is_hopeless(self._curve(trial, steps))

    def estimate(self, trial: Trial) -> Score:
        """Return the score that a pruned trial is expected to have had, with the doubt of it."""
        goal, steps = self._goal, _steps(trial)
        if not self._complete or self._has_diverged(steps):
            return NO_SCORE
        curve = self._curve(trial, steps)
        forecast = (self.forecaster and self.forecaster.forecast(curve)) or Forecast(curve.at(curve.length)[0], 1, 0)
        if np.isnan(forecast.expected).any():
            return NO_SCORE
        losses, constraints = np.split(forecast.expected, [len(goal.objectives)])
        verdict = Response(State.DONE, tuple((losses * goal.signs).tolist()), tuple(constraints.tolist()))
        return goal.score(verdict)._replace(doubt=forecast.doubt)

    @cached_property
    def forecaster(self) -> Forecaster | None:
        if len(self._complete) < tuning.FEWEST_CURVES:
            return None
        ends = np.array([each.score.values + each.score.constraints for each in self._complete])
        return Forecaster([each.curve for each in self._complete], ends.clip(-1e100, 1e100), len(self._goal.objectives))

    def _has_diverged(self, steps: Sequence[Step]) -> bool:
        """Return whether an output that the goal needs was a number at first, and has come to NaN or infinity."""
        first, last = steps[0].outputs, steps[-1].outputs
        needed = self._goal.needed_in(None)
        return any(math.isfinite(first.get(n, math.nan)) and not math.isfinite(last.get(n, 0.0)) for n in needed)

    def _curve(self, trial: Trial, steps: Sequence[Step], constraints: int | None = None) -> Curve:
        goal, count = self._goal, len(self._complete[-1].score.constraints) if constraints is None else constraints
        rows = interim(goal, vector_of(trial), steps, count - len(goal.constraints))
        rows[:, : len(goal.signs)] *= goal.signs
        return Curve([step.number for step in steps], rows)


class PruningProposer(SearchProposer):
    """This is the proposer of "auto". Until an evaluation reports progress, it adds nothing to its base.

    In a reproducible run a trial is judged by what was known when it was asked for, so timing has no say.
    """

    def __init__(
        self,
        record: Record,
        region: SampledRegion | None,
        outlook: Outlook,
        repeats: bool,
        reproducible: bool,
        counts: Callable[[Trial], bool],
    ) -> None:
        super().__init__(record, region, None, outlook, repeats, reproducible, counts)
        self._experience, requested = _Experience(record.goal), record.requested
        self._judges: dict[int, _Experience] = {}  # by trial, where that is not the latest
        self._told: dict[int, Trial] = {}  # that have progress, until the search has them
        self._own_points = {self._space.rounded(vector).tobytes() for vector in record.problem.starts}
        self._own_points |= {packed_vector(trial) for trial in record.trials if trial.number in requested}
        self._first_horizon, self._results, self._saved = outlook.horizon, 0, 0.0
        self._pruned: deque[Trial] = deque(maxlen=tuning.REVISED_FORECASTS)
        self._learnt, self._next_revision = 0, 0.0  # in complete curves
        outlook.thrift = 1.0

    def propose(self, number: int, given: Array | None = None) -> Array | None:
        vector = super().propose(number, given)
        if self._lag:
            self._judges[number] = self._experience
        return vector

    def pruning_step(self, trial: Trial, heard: int) -> int | None:
        steps, judge = _steps(trial), self._judges.get(trial.number, self._experience)
        if packed_vector(trial) in self._own_points:
            return None
        counts = [count for count in range(heard + 1, len(steps) + 1) if count in tuning.JUDGED_STEPS]
        counts, seconds_left = counts if self._lag else counts[-1:], self._context.outlook.seconds_left
        return next((count for count in counts if judge.is_hopeless(trial, steps[:count], seconds_left)), None)

    def introduce(self, inherited: Sequence[Trial]) -> None:
        super().introduce(inherited)
        for trial in (trial for trial in inherited if not trial.outside):
            self._learn(trial)

    def tell(self, trial: Trial) -> None:
        if not _steps(trial) or trial.outside:
            super().tell(trial)
        elif trial.number in self._children:
            self._told[trial.number] = trial
            super().tell(trial)
        elif trial.state is not State.PRUNED:
            super().tell(trial)
        elif (score := self._experience.estimate(trial)) is not NO_SCORE:
            self._report(trial.number, vector_of(trial), score)

    def _hand_over(self, number: int, score: Score) -> None:
        self._judges.pop(number, None)
        self._results += 1
        if (trial := self._told.pop(number, None)) and trial.state is State.PRUNED:
            score = self._experience.estimate(trial)
            self._pruned.append(trial)
            self._note_saving(trial)
        super()._hand_over(number, score)
        if trial and trial.value is not None:
            self._learn(trial)
            self._revise_if_due()

    def _revise_if_due(self) -> None:
        """Forecast the pruned trials anew, now that more is known. The first forecasts rest on very little."""
        if self._pruned and self._learnt >= self._next_revision:
            self._next_revision = self._learnt * tuning.REVISION_GROWTH
            encode, estimate = self._space.encode, self._experience.estimate
            self._search.revise({encode(vector_of(trial)).tobytes(): estimate(trial) for trial in self._pruned})

    def _learn(self, trial: Trial) -> None:
        """Learn from a complete curve, unless it is of a fit, which only its residuals may have shown."""
        if trial.value is not None and _steps(trial) and self._fit.residuals(trial) is None:
            self._learnt += 1
            self._experience = self._experience.with_trial(trial, self._goal.score(verdict_of(trial)))

    def _note_saving(self, trial: Trial) -> None:
        """Tell the search that its budget buys more trials than it had thought."""
        if forecaster := self._experience.forecaster:
            self._saved += max(0.0, 1 - _steps(trial)[-1].number / forecaster.usual_length)
            outlook = self._context.outlook
            outlook.thrift = self._results / (self._results - self._saved)
            outlook.horizon = self._first_horizon * outlook.thrift if self._first_horizon else outlook.horizon


def _steps(trial: Trial) -> tuple[Step, ...]:
    return steps_of(trial.evaluations[-1])
