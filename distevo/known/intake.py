"""Known results become trials, and none does so twice."""

import math
from collections.abc import Container

import numpy as np

from distevo.known.offer import Offer
from distevo.known.point_index import PointIndex
from distevo.known.replicates import repeated_rows
from distevo.problem.evaluation import Evaluation
from distevo.problem.membership import reasons_outside
from distevo.problem.record import Record
from distevo.problem.rules import Rules
from distevo.problem.trial import ENDED, State, Trial, further_values, vectors_of
from distevo.support.arrays import Array

SAME_RESULT = 1e-12


class Intake:
    def __init__(self, record: Record, rules: Rules) -> None:
        self._record, self._rules = record, rules
        self._index, self._indexed = PointIndex(len(record.space.names)), 0
        self._told: set[Trial] = set()  # that stand for a result which was given to `add`

    def take(self, offer: Offer) -> tuple[list[Trial], str]:
        """The trials that it gave, and a sentence on them. Its evaluations have been judged."""
        self._catch_up()
        keys, outside = self._index.keys(offer.vectors), reasons_outside(self._rules, offer.vectors)
        is_done = [not each.error for each in offer.evaluations]
        succeeded = set() if all(is_done) else {vector.tobytes() for vector in offer.vectors[is_done]}
        first, taken = len(self._record.trials), []
        spoken_for: dict[Trial, int] = {}  # with the place of the row that each stands for
        repeats = repeated_rows(offer, self._record) if self._record.noisy else None
        for row, (place, vector, evaluation) in enumerate(
            zip(offer.places, offer.vectors, offer.evaluations, strict=True)
        ):
            there = self._index.at(keys[row], vector)
            if evaluation.error and vector.tobytes() in succeeded:
                offer.leave(place, "no result, at a point that another row has one for")
            elif repeats and row in repeats:
                offer.leave(place, "a repeat of a trial that the run has")
            elif (
                there
                and (repeats is None or evaluation.value is None)
                and (twin := self._twin(there, evaluation, spoken_for))
            ):
                spoken_for.setdefault(twin, place)
                whose = "an earlier row" if twin.number >= first else "a trial that the run has"
                is_repeat = _agrees(twin, evaluation)
                offer.leave(
                    place, f"a repeat of {whose}" if is_repeat else f"the point of {whose}, with another result"
                )
                if not is_repeat:
                    kept = f"{offer.unit} {spoken_for[twin]}" if twin.number >= first else f"trial {twin.number}"
                    both = f"{kept} and {offer.unit} {place}"
                    offer.conflicts.append(f"Check {both}: they give one point different results, and {kept} counts.")
            else:
                waiting = next((trial for trial in there if trial.state not in ENDED), None) if there else None
                taken.append(
                    _entered(waiting or self._appended(keys[row], vector), evaluation, offer.source, outside[row])
                )
                spoken_for[taken[-1]] = place

        failed, beyond = sum(t.state is not State.DONE for t in taken), sum(bool(t.outside) for t in taken)
        remarks = [f"{failed:,} as failed"] * bool(failed)
        remarks += [f"{beyond:,} outside the space or its rules, which cannot win"] * bool(beyond)
        return taken, offer.account(len(taken), remarks)

    def add(self, vector: Array, evaluation: Evaluation, source: str) -> tuple[Trial, bool]:
        """Its trial, and whether that is new."""
        if twin := self._twin(self.trials_at(vector), evaluation, self._told):
            if evaluation.state is State.DONE and not _agrees(twin, evaluation):
                raise ValueError(f"trial {twin.number} has another result here. If results vary, pass noisy=True")
            self._told.add(twin)
            return twin, False
        (key,), (outside,) = self._index.keys(vector[None]), reasons_outside(self._rules, vector[None])
        self._told.add(trial := self._appended(key, vector))
        return _entered(trial, evaluation, source, outside), True

    def forget(self, trial: Trial) -> None:
        """The one that was added last."""
        self._record.trials.remove(trial)
        self._index, self._indexed = PointIndex(len(self._record.space.names)), 0

    def trials_at(self, vector: Array) -> list[Trial]:
        self._catch_up()
        return self._index.at(self._index.keys(vector[None])[0], vector)

    def _twin(self, there: list[Trial], evaluation: Evaluation, spoken_for: Container[Trial]) -> Trial | None:
        """Return the trial that makes this result needless.

        Under noise every replicate is worth having, even an equal one. So each trial then stands for one result only.
        """
        if evaluation.state is not State.DONE:
            return next(iter(there), None)
        done = (trial for trial in there if trial.state is State.DONE)
        if self._record.noisy:
            return next((trial for trial in done if trial not in spoken_for and _agrees(trial, evaluation)), None)
        return min(done, key=lambda trial: not _agrees(trial, evaluation), default=None)

    def _appended(self, key: float, vector: Array) -> Trial:
        record = self._record
        trial = Trial(len(record.trials), vector.tobytes(), record.space, record.goal.objective_names)
        record.trials.append(trial)
        self._index.add(key, trial)
        self._indexed += 1
        return trial

    def _catch_up(self) -> None:
        fresh = self._record.trials[self._indexed :]
        for key, trial in zip(self._index.keys(vectors_of(fresh, self._record.space)), fresh, strict=True):
            self._index.add(key, trial)
        self._indexed += len(fresh)


def _entered(trial: Trial, evaluation: Evaluation, source: str, outside: str | None) -> Trial:
    evaluation.enter_in(trial)
    trial.source, trial.outside = source, outside
    trial.started = trial.finished = trial.worker = None
    return trial


def _agrees(trial: Trial, evaluation: Evaluation) -> bool:
    """In all that the goal sees. With no objective, in every output that both have."""
    if evaluation.state is not State.DONE or trial.state is not State.DONE:
        return evaluation.state is not State.DONE
    if trial.value is not None and evaluation.value is not None:
        limits = zip(trial.constraints, evaluation.constraints, strict=False)
        is_as_feasible = all(math.isclose(*pair, rel_tol=SAME_RESULT, abs_tol=SAME_RESULT) for pair in limits)
        values = zip((trial.value, *further_values(trial)), (evaluation.value, *evaluation.further_values), strict=True)
        return is_as_feasible and all(math.isclose(*pair, rel_tol=SAME_RESULT) for pair in values)
    ours, theirs = trial.outputs, evaluation.outputs or {}
    return all(
        np.shape(ours[name]) == np.shape(theirs[name])
        and np.allclose(ours[name], theirs[name], SAME_RESULT, atol=0, equal_nan=True)
        for name in ours.keys() & theirs.keys()
    )
