"""An analysis derives figures from a run's trials, and the remarks that they warrant."""

import itertools
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from distevo.problem import pareto
from distevo.problem.budget import Reason
from distevo.problem.response import ENDED, FAILURES, State
from distevo.problem.translation import hull
from distevo.problem.trial import Evaluation, Trial, paid_evaluations, vectors_of
from distevo.problem.variables import Choice
from distevo.report.fit_analysis import FitAnalysis
from distevo.report.importance import Importance, by_forest, by_model
from distevo.report.sensitivity import Sensitivity
from distevo.report.summary import Summary
from distevo.report.surfaces import Surfaces
from distevo.support.arrays import Array, Indices
from distevo.support.text import shortened, value_text

MOST_MODELLED, MOST_MODELLED_VARIABLES = 4, 50
MOST_INDEXED, LARGE_RUN = 12, 300  # quantities, and trials
HYPERVOLUMES = 60  # that are worked out along a run
ACCOMPLISHED = (Reason.TARGET, Reason.EXHAUSTED, Reason.CONVERGED)  # more budget would not prolong such a run


class Analysis:
    """An analysis holds what the plots and remarks of a report need to know about a run.

    Its arrays run over the trials that are done, in the order in which they finished. Known results come first.
    """

    def __init__(self, summary: Summary) -> None:
        self.summary, self.record, self.space = summary, summary.record, summary.record.space
        ended = sorted((t for t in self.record.trials if t.state in ENDED), key=lambda t: t.finished or 0.0)
        needs_a_value = bool(self.record.goal.statistics)  # which only the designs that a model has judged have
        is_done = np.array(
            [t.state is State.DONE and not (needs_a_value and t.value is None) for t in ended], dtype=bool
        )
        self.done = list(itertools.compress(ended, is_done))
        self.failed = [trial for trial in ended if trial.state in FAILURES]
        self.counts = np.cumsum([len(paid_evaluations(trial)) for trial in ended], dtype=int)[is_done]  # of evaluations
        self.is_outside = np.array([bool(trial.outside) for trial in self.done], dtype=bool)
        self.times = np.array([trial.finished or 0.0 for trial in self.done])
        self.values = np.array([trial.value for trial in self.done], dtype=float)
        self.feasible = np.array([trial.feasible for trial in self.done], dtype=bool)
        self.vectors = vectors_of(self.done, self.space)
        sign = self.record.goal.sign
        self.best = sign * np.fmin.accumulate(np.where(self.feasible, sign * self.values, np.nan))

    @property
    def has_values(self) -> bool:
        """Return whether any trial has a value. In a sweep with no objective, none has."""
        return bool(np.isfinite(self.values).any())

    @property
    def values_vary(self) -> bool:
        return self.has_values and bool(np.nanmin(self.values) < np.nanmax(self.values))

    @property
    def best_word(self) -> str:
        return "balanced" if self.summary.front else "best"

    @cached_property
    def losses(self) -> Array:
        return self.record.goal.losses(self.done)

    @cached_property
    def hypervolumes(self) -> tuple[Indices, Array]:
        """Return evenly spaced rows, and the hypervolume of the trials up to each."""
        assert self.summary.front
        reference, front, volumes = self.summary.front.reference, self.losses[:0], []
        ends = np.unique(np.linspace(0, len(self.done), HYPERVOLUMES + 1).astype(np.intp))
        for start, end in itertools.pairwise(ends):
            front = np.vstack([front, self.losses[start:end][self.feasible[start:end]]])
            front = front[pareto.front_rows(front)]
            volumes.append(pareto.hypervolume(front, reference))
        return ends[1:] - 1, np.array(volumes)

    @cached_property
    def fit(self) -> FitAnalysis | None:
        return FitAnalysis.of(self.summary)

    @cached_property
    def surfaces(self) -> Surfaces:
        return Surfaces(self.summary)

    @property
    def modelled(self) -> list[str]:
        """Return the quantities whose models are worth a plot."""
        return self.varying[:MOST_MODELLED]

    @cached_property
    def sensitivities(self) -> dict[str, Sensitivity]:
        """Return the Sobol indices of the first quantities. A large run's models take longer, so it has fewer."""
        names = self.varying[:MOST_INDEXED] if len(self.done) <= LARGE_RUN else self.modelled
        return {name: Sensitivity.of(self.surfaces, self.space, name) for name in names}

    @cached_property
    def varying(self) -> list[str]:
        """Return the quantities that vary, and can have a model. Those of the goal come first."""
        surfaces, goal = self.surfaces, self.record.goal
        if surfaces.obstacle or self.space.dimension > MOST_MODELLED_VARIABLES:
            return []
        of_goal = [*map(str, goal.objectives), *(str(constraint.quantity) for constraint in goal.constraints)]
        names = sorted(surfaces.names, key=lambda name: of_goal.index(name) if name in of_goal else len(of_goal))
        return list(filter(surfaces.varies, names))

    @cached_property
    def importance(self) -> Importance | None:
        if self.record.goal.statistics or len(self.done) < 20 or not self.values_vary or np.isnan(self.values).any():
            return None
        name = str(self.record.goal.objectives[0])
        if name in self.modelled and self.sensitivities[name].trusted:
            found = by_model(self.sensitivities[name], self.space)
        else:
            space = hull(self.space, self.vectors) if self.is_outside.any() else self.space
            found = by_forest(space, self.vectors, self.values)
        return found if found.shares.any() else None

    @cached_property
    def calls(self) -> Sequence[Trial | Evaluation]:
        """Return what has kept a worker busy: each trial, or with cases and fidelities each evaluation."""
        calls: Sequence[Trial | Evaluation] = self.record.trials
        if self.record.problem.conditions:
            calls = [evaluation for trial in self.record.trials for evaluation in trial.evaluations]
        return [call for call in calls if call.worker and call.started is not None]

    def busy_share(self) -> float | None:
        elapsed, busy = self.record.elapsed, 0.0
        since: dict[str, float] = {}  # by worker, since a batch's trials are all running at once
        for call in self.calls:
            if call.state is State.RUNNING:
                since.setdefault(str(call.worker), call.started or 0.0)
            elif call.finished is not None:
                busy += call.finished - (call.started or 0.0)
        busy += sum(max(0.0, elapsed - started) for started in since.values())
        workers = len({call.worker for call in self.calls})
        return busy / workers / elapsed if busy and elapsed else None

    def remarks(self) -> list[str]:
        summary, remarks = self.summary, []
        if (failed := sum(trial.source is None for trial in self.failed)) >= 0.1 * summary.nfev > 0:
            cure = "If those were mishaps, resume with retry_failed=True or --retry-failed."
            remarks.append(f"{failed:,} of {summary.nfev:,} evaluations failed. The causes are below. {cure}")
        if (
            summary.best
            and summary.success
            and sum(t.state is State.DONE for t in self.record.trials) >= 10
            and not self.record.goal.is_sweep
        ):
            remarks += self._on_the_front() if summary.front else self._on_progress() + self._on_bounds()
        busy = self.busy_share()
        if busy is not None and busy < 0.7 and self.record.settings.workers > 1 and self.record.elapsed > 5:
            remarks.append(f"Workers were busy only {busy:.0%} of the time. The timeline shows where they idled.")
        return remarks

    def _on_progress(self) -> list[str]:
        is_partly_luck = self.record.problem.noisy or self.record.findings.roughness or self.record.goal.statistics
        if is_partly_luck or self.summary.nfev < 10:
            return []
        known, reason = self.best[np.isfinite(self.best)], self.summary.stop.reason
        fifth = max(1, int((self.counts > 0).sum()) // 5)
        recent, total = abs(known[-1] - known[-fifth - 1 :][0]), abs(known[-1] - known[0])
        if recent > 1e-3 * abs(known[-1]) and recent > 1e-6 * total and reason not in ACCOMPLISHED:
            return [self._still_improving(f"the last fifth of its results gained {recent:.3g}")]
        settled = self.counts[np.argmax(self.best == known[-1])]
        if settled < self.summary.nfev / 2:
            if not settled:
                return ["No evaluation has beaten the best result that was known."]
            return [f"The best value has not changed since evaluation {settled:,} of {self.summary.nfev:,}."]
        return []

    def _on_the_front(self) -> list[str]:
        assert self.summary.front
        front = self.record.goal.losses(self.summary.front.members)
        if len(front) == 1:
            return ["One design is the best in every objective, so no trade-off has been found."]
        earlier = slice(len(self.done) - max(1, int((self.counts > 0).sum()) // 5))
        scale = pareto.Scale.of(front)
        recent = 1 - scale.hypervolume(self.losses[earlier][self.feasible[earlier]]) / scale.hypervolume(front)
        is_estimated = self.record.problem.noisy or self.record.goal.statistics
        if is_estimated or recent < 0.01 or self.summary.nfev < 10 or self.summary.stop.reason in ACCOMPLISHED:
            return []
        return [self._still_improving(f"the last fifth of its results gave {recent:.0%} of what the front dominates")]

    def _still_improving(self, gain: str) -> str:
        if (reason := self.summary.stop.reason) is Reason.RUNNING:
            return f"The run is still improving: {gain}."
        when = "at the deadline" if reason is Reason.TIME_LIMIT else "when it stopped"
        return f"The run was still improving {when}: {gain}. More budget may pay."

    def _on_bounds(self) -> list[str]:
        assert self.summary.best
        space, remarks = self.space, []
        values = vectors_of([self.summary.best], space)[0]
        is_unused = space.unused(values)
        near = min(2e-3, 0.02 / space.dimension)  # of many variables, some are near a bound by chance
        for index, place in zip(space.free, space.encode(values), strict=True):
            variable = space.variables[index]
            if isinstance(variable, Choice) or not getattr(variable, "bounded", True) or is_unused[index]:
                continue
            if space.highest[index] - variable.low <= 1.5 * (variable.step or 0):
                continue  # it has no value that is not a bound
            highest = space.present_column(int(index), space.highest[[index]])[0]
            side, bound = ("upper", highest) if place > 0 else ("lower", variable.low)
            if values[index] == bound or abs(place) > 1 - near:
                where = "on" if values[index] == bound or abs(place) > 1 - 1e-6 else "close to"
                name = shortened(space.names[index], 80)
                remarks.append(f"The best value of {name} is {where} its {side} bound, {value_text(bound)}.")
        if len(remarks) > 6:
            remarks[5:] = [f"{len(remarks) - 5:,} more variables are on or close to a bound."]
        return remarks + ["To go further, widen a bound and resume with amend=True or --amend."] * bool(remarks)
