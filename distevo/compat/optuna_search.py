"""A search follows an Optuna study here. It learns of every trial, whoever has sampled it."""

import itertools
import math
import statistics
from contextlib import suppress
from typing import Any

import numpy as np
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from distevo.compat.optuna_space import StudySpace
from distevo.engine.optimizer import Exhausted, Optimizer
from distevo.known.optuna import constraints_of
from distevo.problem import corrections
from distevo.problem.judging import evaluated
from distevo.problem.record import Change, Kind
from distevo.problem.response import Outcome, told
from distevo.problem.translation import onto_steps, reasons_outside
from distevo.problem.trial import Trial
from distevo.support.arrays import Array


class Follower(Optimizer):
    """A follower is an optimizer for one `problem`, which says what study it follows and over what space."""

    def __init__(self, problem: object, space: StudySpace, directions: list[StudyDirection], **options: Any) -> None:
        objectives = {f"v{index}": "min" for index in range(len(directions))} if len(directions) > 1 else None
        super().__init__(space.variables, objectives=objectives, **options)
        self.problem, self._signs = problem, [-1 if each is StudyDirection.MAXIMIZE else 1 for each in directions]
        own = self._history.problem.space
        self._middle = own.entries(own.decode(np.zeros(own.dimension)), unused_too=True)  # for what a trial lacks
        self._running: dict[int, Trial] = {}  # by the study's numbers
        self._finished: set[int] = set()
        self._losses: list[float] = []  # of the complete trials
        self._constraints: dict[int | str, None] = {}  # their keys, in the order in which they were first seen

    def plan(self, number: int) -> dict[str, Any]:
        """Return the point for the trial of this number."""
        with suppress(Exhausted):  # a study cannot be refused a trial, so it then gets repeats
            self._running[number] = trial = self.ask()
            return dict(trial.x)
        return {}

    def catch_up(self, space: StudySpace, trials: list[FrozenTrial]) -> None:
        """Learn what has happened in the study since the last call."""
        news = {trial.number: trial for trial in trials if trial.number not in self._finished and _is_sound(trial)}
        points = {number: space.point_of(trial) for number, trial in news.items()}
        vectors = {number: self._vector_of(self._middle | x) for number, x in points.items()}
        results = self._results_of([trial for trial in news.values() if trial.state.is_finished()])
        others = [number for number in news if number not in self._running]
        for number, result in results.items():
            if ours := self._running.pop(number, None):
                is_as_asked = space.agrees(news[number], ours.x)
                self.tell(ours, result, x=None if is_as_asked else self._middle | ours.x | points[number])

        rules = self._history.problem.rules
        reasons = reasons_outside(rules, np.array([vectors[number] for number in others])) if others else []
        outside = dict.fromkeys(itertools.compress(others, reasons))
        self._adopt({number: vectors[number] for number in others if number not in outside}, results)
        for number in (number for number in outside if number in results):
            with suppress(ValueError):  # a repeat that has another value
                self.add(self._middle | points[number], results[number])

    def _adopt(self, vectors: dict[int, Array], results: dict[int, Outcome | None]) -> None:
        """Take in trials, which are given by the study's numbers, as if the search had asked for them."""
        problem, adopted = self._history.problem, []
        for own_number, (number, vector) in enumerate(vectors.items(), len(self._history.trials)):
            ours = corrections.suggested(problem, own_number, vector)
            adopted.append(evaluated(problem.goal, ours, told(results[number]), 0, 0) if number in results else ours)
        if adopted:
            self._run.revise(Change(Kind.SUGGEST, "", adopted))
        # Those that are pending are the next to be handed out, in order.
        self._running |= {number: self.ask() for number in vectors if number not in results}

    def _results_of(self, finished: list[FrozenTrial]) -> dict[int, Outcome | None]:
        for trial in finished:
            self._finished.add(trial.number)
            if trial.state is TrialState.COMPLETE:
                self._losses.append(self._signs[0] * trial.values[0])
            self._constraints |= dict.fromkeys(constraints_of(trial))
        return {trial.number: self._result_of(trial) for trial in finished}

    def _vector_of(self, x: dict[str, Any]) -> Array:
        space = self._history.problem.space
        return onto_steps(space, space.parse(x, anywhere=True))

    def _result_of(self, trial: FrozenTrial) -> Outcome | None:
        """Return what to tell the search, or None for a failure.

        A pruned trial's last value may flatter it, so it counts as no better than the median of the complete ones.
        """
        is_pruned, own = trial.state is TrialState.PRUNED, constraints_of(trial)
        may_be_infeasible = is_pruned and self._constraints.keys() - own.keys()
        if not trial.values or may_be_infeasible:
            return None
        losses = [sign * value for sign, value in zip(self._signs, trial.values, strict=True)]
        if is_pruned and self._losses:
            losses[0] = max(losses[0], statistics.median_high(self._losses))
        outputs = {f"v{index}": loss for index, loss in enumerate(losses)}
        return Outcome(outputs if len(losses) > 1 else losses[0], [own.get(key, 0.0) for key in self._constraints])


def _is_sound(trial: FrozenTrial) -> bool:
    """Return whether a trial has parameters yet, and none that is infinite, as an enqueued one may be."""
    internal = (each.to_internal_repr(trial.params[name]) for name, each in trial.distributions.items())
    return bool(trial.params) and all(map(math.isfinite, internal))
