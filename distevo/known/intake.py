"""Known results become trials, and none does so twice."""

import math

import numpy as np

from distevo.known.offer import Offer
from distevo.problem.evaluation import Evaluation
from distevo.problem.membership import reasons_outside
from distevo.problem.record import Record
from distevo.problem.rules import Rules
from distevo.problem.trial import ENDED, State, Trial, vectors_of
from distevo.support.arrays import Array

LOST_BITS = 14  # of a double. A spreadsheet keeps 15 digits, and what it saves is still the same point
SAME_RESULT = 1e-12


class Intake:
    def __init__(self, record: Record, rules: Rules) -> None:
        self._record, self._rules = record, rules
        self._by_point: dict[bytes, list[Trial]] = {}
        self._indexed = 0

    def take(self, offer: Offer) -> tuple[list[Trial], str]:
        """The trials that it gave, and a sentence on them. Its evaluations have been judged."""
        self._index()
        keys, outside = _keys(offer.vectors), reasons_outside(self._rules, offer.vectors)
        succeeded = {key for key, each in zip(keys, offer.evaluations, strict=True) if each.state is State.DONE}
        first, taken = len(self._record.trials), []
        for place, key, vector, evaluation, reason in zip(
            offer.places, keys, offer.vectors, offer.evaluations, outside, strict=True
        ):
            there = self._by_point.setdefault(key, [])
            if evaluation.state is not State.DONE and key in succeeded:
                offer.leave(place, "no result, at a point that another row has one for")
            elif there and (twin := self._twin(there, evaluation)):
                whose = "an earlier row" if twin.number >= first else "a trial that the run has"
                offer.leave(
                    place,
                    f"a repeat of {whose}"
                    if _agrees(twin, evaluation)
                    else f"the point of {whose}, with another result",
                )
            else:
                waiting = next((trial for trial in there if trial.state not in ENDED), None)
                taken.append(self._entered(waiting or self._appended(key, vector), evaluation, offer.source, reason))

        failed, beyond = sum(t.state is not State.DONE for t in taken), sum(bool(t.outside) for t in taken)
        remarks = [f"{failed:,} as failed"] * bool(failed)
        remarks += [f"{beyond:,} outside the space or its rules, which cannot win"] * bool(beyond)
        return taken, offer.account(len(taken), remarks)

    def add(self, vector: Array, evaluation: Evaluation, source: str) -> tuple[Trial, bool]:
        """Its trial, and whether that is new."""
        if twin := self._twin(self.trials_at(vector), evaluation):
            if evaluation.state is State.DONE and not _agrees(twin, evaluation):
                raise ValueError(
                    f"trial {twin.number} has another result at this point. If results vary, pass noisy=True"
                )
            return twin, False
        (key,), (reason,) = _keys(vector[None]), reasons_outside(self._rules, vector[None])
        return self._entered(self._appended(key, vector), evaluation, source, reason), True

    def forget(self, trial: Trial) -> None:
        """The one that was added last."""
        self._record.trials.remove(trial)
        self._by_point, self._indexed = {}, 0

    def trials_at(self, vector: Array) -> list[Trial]:
        self._index()
        return self._by_point.get(_keys(vector[None])[0], [])

    def _twin(self, there: list[Trial], evaluation: Evaluation) -> Trial | None:
        """The trial that makes this result needless. Under noise, another value is worth having."""
        if evaluation.state is not State.DONE:
            return next(iter(there), None)
        done = [trial for trial in there if trial.state is State.DONE]
        return next((t for t in done if _agrees(t, evaluation)), None if self._record.noisy else next(iter(done), None))

    def _appended(self, key: bytes, vector: Array) -> Trial:
        record = self._record
        trial = Trial(len(record.trials), vector.tobytes(), record.space, record.goal.objective_name)
        record.trials.append(trial)
        self._by_point.setdefault(key, []).append(trial)
        self._indexed += 1
        return trial

    def _entered(self, trial: Trial, evaluation: Evaluation, source: str, outside: str | None) -> Trial:
        evaluation.enter_in(trial)
        trial.source, trial.outside = source, outside
        trial.started = trial.finished = trial.worker = None
        return trial

    def _index(self) -> None:
        fresh = self._record.trials[self._indexed :]
        for key, trial in zip(_keys(vectors_of(fresh, self._record.space)), fresh, strict=True):
            self._by_point.setdefault(key, []).append(trial)
        self._indexed += len(fresh)


def _keys(vectors: Array) -> list[bytes]:
    """Whole numbers lose nothing, however large."""
    bits = np.ascontiguousarray(vectors + 0.0).view(np.int64)
    rounded = (bits + (1 << LOST_BITS - 1)) >> LOST_BITS << LOST_BITS
    return [row.tobytes() for row in np.where(vectors == np.round(vectors), bits, rounded)]


def _agrees(trial: Trial, evaluation: Evaluation) -> bool:
    if trial.value is not None and evaluation.value is not None:
        return math.isclose(trial.value, evaluation.value, rel_tol=SAME_RESULT)
    if evaluation.state is not State.DONE or trial.state is not State.DONE:
        return evaluation.state is not State.DONE
    ours, theirs = trial.outputs, evaluation.outputs or {}
    return all(
        np.shape(ours[name]) == np.shape(theirs[name])
        and np.allclose(ours[name], theirs[name], SAME_RESULT, atol=0, equal_nan=True)
        for name in ours.keys() & theirs.keys()
    )
