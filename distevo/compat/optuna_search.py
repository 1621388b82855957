"""A search follows an Optuna study here. It learns of every trial, whoever has sampled it."""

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
from distevo.problem.space import Space
from distevo.problem.translation import onto_steps, reasons_outside
from distevo.problem.trial import Trial


class Follower(Optimizer):
    """A follower is an optimizer for one `problem`, which says what study it follows and over what space."""

    def __init__(self, problem: object, space: StudySpace, directions: list[StudyDirection], **options: Any) -> None:
        objectives = {f"v{index}": "min" for index in range(len(directions))} if directions[1:] else None
        super().__init__(space.variables, objectives=objectives, **options)
        self.problem, self._signs = problem, [-1 if each is StudyDirection.MAXIMIZE else 1 for each in directions]
        plain = Space({name: variable.entry() for name, variable in space.variables.items()})
        self._middle = plain.present(plain.decode(np.zeros(plain.dimension)))  # for the values that a trial lacks
        self._running: dict[int, Trial] = {}  # by the study's numbers
        self._finished: set[int] = set()
        self._losses: list[float] = []  # of the complete trials

    def plan(self, number: int) -> dict[str, Any]:
        """Return the point for the trial of this number."""
        with suppress(Exhausted):  # a study cannot be refused a trial, so it then gets repeats
            self._running[number] = trial = self.ask()
            return dict(trial.x)
        return {}

    def catch_up(self, space: StudySpace, trials: list[FrozenTrial]) -> None:
        news = [trial for trial in trials if trial.number not in self._finished and trial.params]
        finished = [trial for trial in news if trial.state.is_finished()]
        self._finished.update(trial.number for trial in finished)
        self._losses += [self._signs[0] * each.values[0] for each in finished if each.state is TrialState.COMPLETE]
        others = [trial for trial in news if trial.number not in self._running]
        for trial in finished:
            if ours := self._running.pop(trial.number, None):
                x = None if space.agrees(trial, ours.x) else self._middle | ours.x | space.point_of(trial)
                self.tell(ours, self._result_of(trial), x=x)
        if others:
            self._adopt(others, [self._middle | space.point_of(trial) for trial in others])

    def _adopt(self, others: list[FrozenTrial], points: list[dict[str, Any]]) -> None:
        """Take in trials as if the search had asked for them. Those that it could not have are merely known."""
        problem, first = self._history.problem, len(self._history.trials)
        vectors = onto_steps(problem.space, np.array([problem.space.parse(x, anywhere=True) for x in points]))
        rows = list(zip(others, points, vectors, reasons_outside(problem.rules, vectors), strict=True))
        inside, adopted = [(theirs, vector) for theirs, _, vector, outside in rows if not outside], []
        for number, (theirs, vector) in enumerate(inside, first):
            ours, response = corrections.suggested(problem, number, vector), told(self._result_of(theirs))
            adopted.append(evaluated(problem.goal, ours, response, 0, 0) if theirs.state.is_finished() else ours)
        if adopted:
            self._run.revise(Change(Kind.SUGGEST, "", adopted))
        self._running |= {theirs.number: self.ask() for theirs, _ in inside if not theirs.state.is_finished()}
        for theirs, x, _, outside in rows:
            if outside and theirs.state.is_finished():
                with suppress(ValueError):  # a repeat that has another value
                    self.add(x, self._result_of(theirs))

    def _result_of(self, trial: FrozenTrial) -> Outcome | None:
        """A pruned trial's last value may flatter it, so it counts as no better than the complete ones' median."""
        if not trial.values:
            return None
        losses = [sign * value for sign, value in zip(self._signs, trial.values, strict=True)]
        if trial.state is TrialState.PRUNED and self._losses:
            losses[0] = max(losses[0], statistics.median_high(self._losses))
        outputs = {f"v{index}": loss for index, loss in enumerate(losses)}
        return Outcome(outputs if losses[1:] else losses[0], constraints_of(trial))
