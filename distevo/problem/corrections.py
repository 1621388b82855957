"""These functions correct a trial after the fact. None of them drops an evaluation, so nothing paid for is lost."""

import copy
from collections.abc import Iterable, Sequence

from distevo.problem.conditions import Part
from distevo.problem.goal import Goal
from distevo.problem.joining import outputs_of
from distevo.problem.judging import evaluated, judged, paid_for
from distevo.problem.problem import Problem
from distevo.problem.record import Change, Kind
from distevo.problem.response import CANCELLED, ENDED, RUNNING, Response, State, storable
from distevo.problem.translation import reasons_outside
from distevo.problem.trial import (
    Evaluation,
    Trial,
    by_part,
    earlier_result,
    is_sample,
    open_parts,
    packed_vector,
    response_of,
    unsent,
    verdict_of,
    with_evaluation,
    with_verdict,
)
from distevo.support.arrays import Array
from distevo.support.text import trials_text


def suggested(problem: Problem, number: int, vector: Array) -> Trial:
    """Return a new trial at a design that the search did not choose."""
    design = number, vector.tobytes(), problem.space, problem.goal.objective_names
    return Trial(*design, RUNNING, unsent(problem.conditions.true_parts))


def rejected(trial: Trial, why: str) -> Trial:
    """Return the trial as one whose result is not believed. It still shows its outputs."""
    verdict = verdict_of(trial)
    outputs = outputs_of(verdict) or None
    return with_verdict(trial, Response(State.REJECTED, outputs=outputs, info=verdict.info, error=storable(why)))


def restored(goal: Goal, trial: Trial) -> Trial:
    """Return a rejected trial as the present goal judges its evaluations."""
    unjudged = with_verdict(trial, response_of(trial.evaluations[-1]))
    return with_verdict(trial, judged(goal, packed_vector(trial), paid_for(unjudged, Goal(), goal)))


def reopened(trial: Trial, parts: Iterable[Part]) -> Trial:
    """Return the trial with these parts to be evaluated again. Until then it has no result."""
    for part in parts:
        trial = with_evaluation(trial, Evaluation(CANCELLED, part=part), CANCELLED)
    return with_verdict(trial, CANCELLED)


def reverted(goal: Goal, trial: Trial) -> Trial:
    """Return the trial with the results that it had, where a rerun has failed or is still to be made."""
    for earlier in filter(None, [earlier_result(trial, part) for part in by_part(trial)]):
        trial = with_evaluation(trial, copy.copy(earlier), RUNNING)
    return restored(goal, trial)


def abandoned(trial: Trial) -> Trial:
    """Return a pending trial as one that will never be evaluated."""
    verdict = Response(State.ABANDONED)
    for part in open_parts(trial):
        trial = with_evaluation(trial, Evaluation(verdict, part=part), verdict)
    return with_verdict(trial, verdict)


def retold(problem: Problem, trial: Trial, part: Part, response: Response, vector: Array | None, now: float) -> Trial:
    """Return the trial with a part's result, in place of any that it had. The `vector` is the design that was made.

    Replacing a result may correct the settings of all the parts, but a new result must agree with those before it.
    """
    if vector is not None and vector.tobytes() != packed_vector(trial):
        has_others = any(other != part and each.state in ENDED for other, each in by_part(trial).items())
        if has_others and part in open_parts(trial):
            raise ValueError(f"trial {trial.number} has results at other settings, and its cases must share them")
        outside = trial.outside if is_sample(trial) else reasons_outside(problem.rules, vector[None])[0]
        design = trial.number, vector.tobytes(), problem.space, problem.goal.objective_names
        trial = Trial(*design, verdict_of(trial), tuple(trial.evaluations), outside)
    earlier = by_part(trial)[part]
    if earlier.state in ENDED:
        trial = reopened(trial, [part])
    return evaluated(problem.goal, with_verdict(trial, RUNNING), response, earlier.started, now, part=part)


def telling(trials: Sequence[Trial], replaced: Sequence[int] = ()) -> Change:
    """Return the change that stores retold and abandoned trials. Those that are `replaced` had another result."""
    given_up = [trial.number for trial in trials if trial.state is State.ABANDONED]
    sentences = [f"Replaced the result of {trials_text(replaced)}."] * bool(replaced)
    sentences += [f"Abandoned {trials_text(given_up)}."] * bool(given_up)
    restarts = bool(sentences) or any(trial.outside for trial in trials)
    return Change(Kind.TELL, " ".join(sentences), trials, restarts)
