"""Known results become trials, and none does so twice."""

import bisect
import itertools
import math
import sys
from collections import Counter
from collections.abc import Container, Sequence
from dataclasses import dataclass, field

import numpy as np

from distevo.problem.conditions import Part
from distevo.problem.joining import outputs_of
from distevo.problem.judging import judged_by_parts
from distevo.problem.outputs import Outputs
from distevo.problem.problem import Problem
from distevo.problem.response import ENDED, RUNNING, Response, State
from distevo.problem.space import Space
from distevo.problem.translation import reasons_outside
from distevo.problem.trial import (
    Evaluation,
    Trial,
    by_part,
    packed_vector,
    vector_of,
    vectors_of,
    verdict_of,
    with_evaluation,
)
from distevo.support.arrays import Array
from distevo.support.text import counted, printable

NOT_ENDED, WAS_SET_ASIDE = "it had not ended", "it was rejected or abandoned"
REASONS_NAMED, PLACES_NAMED = 12, 3
SAME_RESULT = 1e-12
MOST_STEPS = 64  # between doubles that are the same
BUCKET = 2.0**18  # steps: far more than the rounding of the sum
TELLING_STRETCH = 10  # results that do not come in the same order by chance
DIGITS = 10  # that any spreadsheet keeps


@dataclass
class KnownResults:
    """These are the rows that one source gives, with the reasons for leaving any of them out."""

    source: str  # as a message names it
    unit: str  # what its places count: "line", "trial"
    places: Sequence[int]
    vectors: Array
    responses: Sequence[Response]
    left: dict[str, list[int]] = field(default_factory=dict)  # by reason, the places of rows that are not above
    notes: list[str] = field(default_factory=list)  # sentences on how it was read
    conflicts: list[str] = field(default_factory=list)  # sentences on rows that give one point different results
    verdicts: Sequence[Response] = ()  # on the responses, once the goal has judged them
    parts: Sequence[Part] = ()  # of each response, if the problem has cases or fidelities

    def leave(self, place: int, reason: str) -> None:
        self.left.setdefault(reason, []).append(place)

    def leave_twin(self, place: int, trial: int, earlier_place: int | None, agrees: bool) -> None:
        """Leave a row whose point a trial has already, which may have come from an earlier row."""
        whose = "a trial that the run has" if earlier_place is None else "an earlier row"
        self.leave(place, f"a repeat of {whose}" if agrees else f"the point of {whose}, with another result")
        if not agrees:
            kept = f"trial {trial}" if earlier_place is None else f"{self.unit} {earlier_place}"
            both = f"{kept} and {self.unit} {place}"
            self.conflicts.append(f"Check {both}: they give one point different results, and {kept} counts.")

    def account(self, taken: int, remarks: Sequence[str]) -> str:
        total = taken + sum(map(len, self.left.values()))
        text = f"Took {taken:,} of {counted(total, 'row')} from {self.source}"
        text += f" ({', '.join(remarks)})." if remarks else "."
        return printable(" ".join(filter(None, [text, self.reasons(), *self.conflicts[:REASONS_NAMED], *self.notes])))

    def reasons(self) -> str:
        sentences = []
        for reason, places in itertools.islice(self.left.items(), REASONS_NAMED):
            named = ", ".join(map(str, places[:PLACES_NAMED])) + ", ..." * (len(places) > PLACES_NAMED)
            sentences.append(f"Left {len(places):,}: {reason} ({self.unit}{'s' * (len(places) > 1)} {named}).")
        if others := sum(map(len, list(self.left.values())[REASONS_NAMED:])):
            sentences.append(f"Left {others:,} for other reasons.")
        return " ".join(sentences)


class Importer:
    """An importer makes trials of results that a run did not pay for. It stores none of them: its caller does."""

    def __init__(self, problem: Problem, trials: Sequence[Trial]) -> None:
        """Keep the run's own list of trials, which may grow."""
        self._problem, self._trials, self._index = problem, trials, PointIndex(problem.space, trials)
        self._told: set[Trial] = set()  # that stand for a result which was given to `add`

    def take(self, results: KnownResults) -> tuple[list[Trial], str]:
        """Return the trials that known results give, and a sentence on them. Some may answer pending trials."""
        if self._problem.conditions:
            return self._take_parts(results)
        problem, trials = self._problem, list(self._trials)
        index, first, taken = PointIndex(problem.space, trials), len(trials), []
        keys, outside = index.keys(results.vectors), reasons_outside(problem.rules, results.vectors)
        is_done = [not each.error for each in results.verdicts]
        succeeded = set() if all(is_done) else {vector.tobytes() for vector in results.vectors[is_done]}
        spoken_for: dict[Trial, int] = {}  # with the place of the row that each stands for
        withdrawn = _withdrawn_rows(results, problem.space, trials)
        repeats = _repeated_rows(results, trials, withdrawn) if problem.noisy else None
        for row, (place, vector, verdict) in enumerate(
            zip(results.places, results.vectors, results.verdicts, strict=True)
        ):
            there = index.at(vector, keys[row])
            may_have_twin = there and (repeats is None or not verdict.values)
            if row in withdrawn:
                results.leave(place, "a result that has been rejected, or is to be run again")
            elif verdict.error and vector.tobytes() in succeeded:
                results.leave(place, "no result, at a point that another row has one for")
            elif repeats and row in repeats:
                results.leave(place, "a repeat of a trial that the run has")
            elif may_have_twin and (twin := self._twin(there, verdict, spoken_for)):
                spoken_for.setdefault(twin, place)
                results.leave_twin(
                    place, twin.number, spoken_for[twin] if twin.number >= first else None, _agrees(twin, verdict)
                )
            else:
                evaluation = Evaluation(results.responses[row], source=results.source)
                if there and (waiting := next((trial for trial in there if trial.state not in ENDED), None)):
                    trials[waiting.number] = trial = with_evaluation(waiting, evaluation, verdict)
                else:
                    trials.append(trial := self._trial(len(trials), vector, evaluation, verdict, outside[row]))
                    index.note(keys[row])
                taken.append(trial)
                spoken_for[trial] = place

        failed, beyond = sum(t.state is not State.DONE for t in taken), sum(bool(t.outside) for t in taken)
        remarks = [f"{failed:,} as failed"] * bool(failed)
        remarks += [f"{beyond:,} outside the space or its rules, which cannot win"] * bool(beyond)
        return taken, results.account(len(taken), remarks)

    def _take_parts(self, results: KnownResults) -> tuple[list[Trial], str]:
        """Gather results by their point. Under noise, a second one of the same part begins another trial."""
        problem, trials, count = self._problem, list(self._trials), 0
        index, changed = PointIndex(problem.space, trials), dict[int, None]()
        keys, outside = index.keys(results.vectors), reasons_outside(problem.rules, results.vectors)
        for row, (place, response, part) in enumerate(
            zip(results.places, results.responses, results.parts, strict=True)
        ):
            there, evaluation = (
                index.at(results.vectors[row], keys[row]),
                Evaluation(response, source=results.source, part=part),
            )
            enough = {State.DONE} if response.state is State.DONE else ENDED
            twins = {t: own for t in there if (own := by_part(t).get(part)) and own.state in enough}
            agrees = response.state is not State.DONE or any(
                _are_same(own.outputs, outputs_of(response)) for own in twins.values()
            )
            if twins and (agrees or not problem.noisy):
                results.leave_twin(place, next(iter(twins)).number, None, agrees)
                continue
            if trial := next((trial for trial in there if trial not in twins), None):
                trials[trial.number] = trial = with_evaluation(trial, evaluation, verdict_of(trial))
            else:
                trials.append(
                    trial := self._trial(len(trials), results.vectors[row], evaluation, RUNNING, outside[row])
                )
                index.note(keys[row])
            changed[trial.number], count = None, count + 1
        taken = [judged_by_parts(problem.goal, trials[number]) for number in sorted(changed)]
        complete = sum(trial.state is State.DONE for trial in taken)
        return taken, results.account(
            count, [f"for {counted(len(taken), 'design')}, {complete:,} complete"] * bool(taken)
        )

    def add(self, vector: Array, response: Response, verdict: Response) -> Trial:
        """Return the trial of one result. That is a new one, unless the run has this result already."""
        trial = self._twin(self.trials_at(vector), verdict, self._told)
        if trial is None:
            (outside,) = reasons_outside(self._problem.rules, vector[None])
            trial = self._trial(len(self._trials), vector, Evaluation(response, source="add"), verdict, outside)
        elif verdict.state is State.DONE and not _agrees(trial, verdict):
            raise ValueError(f"trial {trial.number} has another result here. If results vary, pass noisy=True")
        self._told.add(trial)
        return trial

    def trials_at(self, vector: Array) -> list[Trial]:
        """Return the run's trials at this point."""
        return self._index.at(vector, self._index.keys(vector[None])[0])

    def _twin(self, there: list[Trial], verdict: Response, spoken_for: Container[Trial]) -> Trial | None:
        """Return the trial that makes this result needless.

        Under noise every replicate is worth having, even an equal one. So each trial then stands for one result only.
        """
        if verdict.state is not State.DONE:
            return next(iter(there), None)
        done = (trial for trial in there if trial.state is State.DONE)
        if self._problem.noisy:
            return next((trial for trial in done if trial not in spoken_for and _agrees(trial, verdict)), None)
        return min(done, key=lambda trial: not _agrees(trial, verdict), default=None)

    def _trial(
        self, number: int, vector: Array, evaluation: Evaluation, verdict: Response, outside: str | None
    ) -> Trial:
        space, objectives = self._problem.space, self._problem.goal.objective_names
        return Trial(number, vector.tobytes(), space, objectives, verdict, (evaluation,), outside)


def _agrees(trial: Trial, verdict: Response) -> bool:
    """Return whether two results agree in all that the goal sees, or with no objective in every output of both."""
    if verdict.state is not State.DONE or trial.state is not State.DONE:
        return verdict.state is not State.DONE
    if (own := verdict_of(trial).values) and verdict.values:
        limits, values = (
            zip(trial.constraints, verdict.constraints, strict=False),
            zip(own, verdict.values, strict=True),
        )
        is_as_feasible = all(math.isclose(*pair, rel_tol=SAME_RESULT, abs_tol=SAME_RESULT) for pair in limits)
        return is_as_feasible and all(math.isclose(*pair, rel_tol=SAME_RESULT) for pair in values)
    return _are_same(trial.outputs, verdict.outputs or {})


def _are_same(ours: Outputs, theirs: Outputs) -> bool:
    return all(
        np.shape(ours[name]) == np.shape(theirs[name])
        and np.allclose(ours[name], theirs[name], SAME_RESULT, atol=0, equal_nan=True)
        for name in ours.keys() & theirs.keys()
    )


class PointIndex:
    """A point index finds the trials of a growing list by their points, to within what a spreadsheet loses.

    A double's bits, read as an integer, go up by one with each step to the next double. So points that are the same to
    15 digits have nearly the same weighted sum of those. That sum is their key, and picks a bucket or the next one.
    """

    def __init__(self, space: Space, trials: Sequence[Trial]) -> None:
        weights = np.random.default_rng(0).uniform(1, 2, len(space.names))
        self._space, self._trials, self._weights = space, trials, weights / weights.sum() / BUCKET
        self._buckets: dict[int, list[int]] = {}
        self._noted = 0

    def keys(self, vectors: Array) -> list[float]:
        return list((_bits(vectors) @ self._weights).tolist())

    def note(self, key: float) -> None:
        """Enter the next trial of the list, whose key this is."""
        self._buckets.setdefault(round(key), []).append(self._noted)
        self._noted += 1

    def at(self, vector: Array, key: float) -> list[Trial]:
        if self._noted < len(self._trials):
            for other in self.keys(vectors_of(self._trials[self._noted :], self._space)):
                self.note(other)
        below = int(key // 1)
        if not (numbers := self._buckets.get(below, []) + self._buckets.get(below + 1, [])):
            return []
        near = (self._trials[number] for number in numbers)
        return [t for t in near if packed_vector(t) == vector.tobytes() or _is_same(vector_of(t), vector)]


def _bits(vectors: Array) -> Array:
    return np.ascontiguousarray(vectors + 0.0).view(np.int64)


def _is_same(one: Array, other: Array) -> bool:
    """Return whether two vectors are the same but for their last digits. Whole numbers lose none, however large."""
    are_whole = (one == one.round()) & (other == other.round())
    return bool((np.abs(_bits(one) - _bits(other)) <= np.where(are_whole, 0, MOST_STEPS)).all())


def _withdrawn_rows(results: KnownResults, space: Space, trials: Sequence[Trial]) -> set[int]:
    """Return the rows whose results the run has had, and that its user no longer believes."""
    doubted = [t for t in trials if t.state is State.REJECTED or (t.state not in ENDED and len(t.evaluations) > 1)]
    index = PointIndex(space, doubted)
    return {
        row
        for row, key in enumerate(index.keys(results.vectors) if doubted else ())
        for trial in index.at(results.vectors[row], key)
        for each in trial.evaluations
        if each.state is results.responses[row].state and _are_same(each.outputs, outputs_of(results.responses[row]))
    }


def _repeated_rows(results: KnownResults, trials: Sequence[Trial], withdrawn: set[int]) -> set[int] | None:
    """Return the rows that a noisy run has, or None if no results are equal by chance, so that each can be looked up.

    Two runs of a pass-or-fail test agree in most of their results, but not in their order. So the repeated rows
    are the stretches from the start of the known results that the run has in the same order, or all that a source gave.
    """
    letters: dict[tuple[str, ...], str] = {}

    def letter(vector: Array, value: float) -> str:
        result = tuple(f"{number:.{DIGITS}g}" for number in (*vector.tolist(), value))
        return letters.setdefault(result, chr(len(letters) % sys.maxunicode))

    rows = {row: each.values[0] for row, each in enumerate(results.verdicts) if each.values and row not in withdrawn}
    theirs = "".join(letter(results.vectors[row], value) for row, value in rows.items())
    done = [trial for trial in trials if trial.state is State.DONE and trial.value is not None]
    ours = "".join(letter(vector_of(trial), trial.value or 0.0) for trial in done)
    if len(set(theirs)) == len(theirs) and len(set(ours)) == len(ours):
        return None

    if Counter(theirs) == Counter(each for each, t in zip(ours, done, strict=True) if t.source == results.source):
        return set(rows)
    matched = 0
    while rest := theirs[matched:]:
        stretch = _longest_start(rest, ours)
        if stretch < min(TELLING_STRETCH, len(rest)):
            break
        ours, matched = ours.replace(rest[:stretch], "", 1), matched + stretch
    return set(list(rows)[:matched])


def _longest_start(text: str, within: str) -> int:
    """Return the length of the longest start of the text that occurs within the other."""
    return bisect.bisect(range(1, len(text) + 1), False, key=lambda length: text[:length] not in within)
