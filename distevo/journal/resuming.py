"""Whether a stored run is of the problem that is now being asked."""

import logging
import math
from pathlib import Path

from distevo.journal import goals, spaces
from distevo.journal.errors import ChangedGoal, JournalError
from distevo.journal.reader import Stored
from distevo.problem.evaluation import Evaluation
from distevo.problem.goal import Goal
from distevo.problem.judging import judged
from distevo.problem.outputs import split_outputs
from distevo.problem.record import Record
from distevo.problem.rules import Rules
from distevo.problem.trial import State, Trial, named_outputs, packed_vector, set_objective, vector_of, vectors_of
from distevo.support.fingerprints import Fingerprint
from distevo.support.text import printable, shortened

log = logging.getLogger("distevo")

CURE = "Restore it to resume, or choose another run_dir."


def check_space(folder: Path, stored: Stored, asked: Record) -> None:
    if difference := spaces.difference(stored.entries["space"], spaces.describe(asked.space)):
        raise JournalError(f"the run in {folder} has a different space: {difference}. {CURE}")


def adopt_goal(folder: Path, stored: Stored, goal: Goal, rules: Rules) -> list[Trial]:
    """Another goal is accepted if it changes no value that the run has. Returns the trials that were judged anew.

    So a formula may be respelt, and one that failed every trial may be mended.
    """
    earlier, trials = stored.record.goal, stored.record.trials
    if earlier.maximize != goal.maximize:
        raise JournalError(f"the run in {folder} has maximize={earlier.maximize}. {CURE}")
    had = _rules_essence(earlier), stored.entries.get("rule_functions", 0)
    if any(trial.value is not None for trial in trials) and had != (_rules_essence(goal), len(rules.functions)):
        raise _changed(folder, earlier)
    if trials and rules and not (allowed := rules.allow(vectors_of(trials, rules.full_space))).all():
        trial = trials[int(allowed.argmin())]
        cause = f"its trial {trial.number} breaks {rules.broken_by(vector_of(trial))[0]}"
        raise ChangedGoal(f"the run in {folder} has other constraints: {cause}. {CURE}")
    if stored.entries.get("goal") == goals.describe(goal):
        return []
    rejudged = []
    for trial in trials:
        set_objective(trial, goal.objective_name)
        if paid := _paid_for(trial, earlier, goal):
            evaluation = judged(goal, packed_vector(trial), paid)
            if trial.value is not None and (evaluation.value, evaluation.constraints) != (
                trial.value,
                trial.constraints,
            ):
                raise _changed(folder, earlier)
            evaluation.enter_in(trial)
            rejudged.append(trial)
    return rejudged


def check_parts(folder: Path, earlier: Record, problem: Fingerprint) -> None:
    """Refuse what would mix results that mean different things, and say what may."""
    if not (earlier.trials and problem.digests):
        return
    changes = printable(problem.changes(earlier.digests))
    if changes and problem.refuses:
        raise JournalError(f"the run in {folder} is of another problem: {changes}. {CURE}")
    if changes:
        log.warning(
            "distevo: since the run in %s last went on, %s. Its %d earlier trials are kept, and compete with "
            "the new ones: choose another run_dir if they no longer hold.",
            folder, changes, len(earlier.trials),
        )  # fmt: skip
    elif not earlier.digests:
        log.warning("distevo: the run in %s has no record of its problem, and is taken to be of this one.", folder)


def _paid_for(trial: Trial, earlier: Goal, goal: Goal) -> Evaluation | None:
    """The evaluation before it was judged, if it gave a result."""
    outputs, own, info = named_outputs(trial), trial.constraints[len(earlier.constraints) :], trial.info or None
    if outputs is not None:
        return None if any(map(math.isnan, own)) else Evaluation(State.DONE, None, own, info, outputs=outputs)
    if trial.value is None:
        return None
    if goal.is_of_a_study and not earlier.is_of_a_study:  # format 1 has a study's outputs as its info
        return Evaluation(State.DONE, info=info, outputs=split_outputs(trial.info)[0])
    return Evaluation(State.DONE, trial.value, own, info)


def _rules_essence(goal: Goal) -> set[object]:
    return {(rule.quantity.essence, rule.relation, rule.limit.essence) for rule in goal.rules}


def _changed(folder: Path, earlier: Goal) -> ChangedGoal:
    parts = "; ".join(str(part) for part in (earlier.objective, *earlier.constraints, *earlier.rules) if part)
    had = f" (it has {shortened(printable(parts), 300)})" if parts else ""
    other_data = ", data or derived values" if earlier.names and (earlier.names.data or earlier.names.derived) else ""
    return ChangedGoal(
        f"the run in {folder} optimises another output, or has other constraints{other_data}{had}. "
        "Restore them to resume, or choose another run_dir."
    )
