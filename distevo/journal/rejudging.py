"""Resuming under another goal, which is accepted if it changes no value that the run has.

So a formula may be respelt, and a goal that failed every trial may be mended.
"""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from distevo.journal import goals
from distevo.journal.errors import ChangedGoal, JournalError
from distevo.journal.reader import Stored
from distevo.problem.evaluation import Evaluation
from distevo.problem.goal import Goal
from distevo.problem.judging import judged
from distevo.problem.outputs import split_outputs
from distevo.problem.rules import Rules
from distevo.problem.trial import (
    ENDED,
    State,
    Trial,
    named_outputs,
    packed_vector,
    set_objective,
    vector_of,
    vectors_of,
)
from distevo.support.text import printable, shortened


def adopt_goal(folder: Path, stored: Stored, goal: Goal, rules: Rules) -> list[Trial]:
    """Brings the stored trials under the goal, and returns those that are to be written again."""
    trials, earlier = stored.record.trials, stored.record.goal
    is_same = stored.entries.get("goal") == goals.describe(goal) and earlier.maximize == goal.maximize
    allowed = rules.allow(vectors_of(trials, rules.full_space)) if rules and trials else np.ones(len(trials), bool)
    if any(trial.value is not None for trial in trials):
        _refuse_other_terms(folder, stored, goal, rules)

    verdicts: dict[Trial, Evaluation] = {}
    for trial, is_allowed in zip(trials, allowed.tolist(), strict=True):
        if not is_allowed:
            broken = rules.broken_by(vector_of(trial))[0]
            if trial.value is not None:
                raise _refusal(folder, f"its trial {trial.number} breaks {broken}")
            if trial.state not in ENDED:
                verdicts[trial] = Evaluation(State.FAILED, error=f"not evaluated: it breaks the later rule {broken}")
        elif not is_same and (paid := _paid_for(trial, earlier, goal)):
            verdicts[trial] = verdict = judged(goal, packed_vector(trial), paid)
            is_unchanged = (verdict.value, sorted(verdict.constraints)) == (trial.value, sorted(trial.constraints))
            if trial.value is not None and not is_unchanged:
                raise _refusal(folder, "; ".join(_differences(earlier, goal)))

    for trial, verdict in verdicts.items():
        verdict.enter_in(trial)
    for trial in () if is_same else trials:
        set_objective(trial, goal.objective_name)
    return list(verdicts)


def _refuse_other_terms(folder: Path, stored: Stored, goal: Goal, rules: Rules) -> None:
    """Those that the stored values do not show."""
    earlier, functions = stored.record.goal, stored.entries.get("rule_functions", 0)
    if earlier.maximize != goal.maximize:
        cure = "Restore it to resume, or choose another run_dir."
        raise JournalError(f"the run in {folder} has maximize={earlier.maximize}. {cure}")
    if {rule.essence for rule in earlier.rules} != {rule.essence for rule in goal.rules}:
        raise _refusal(folder, "; ".join(_differences(earlier, goal)))
    if functions != len(rules.functions):
        raise _refusal(folder, f"the number of its constraint functions was {functions}")


def _paid_for(trial: Trial, earlier: Goal, goal: Goal) -> Evaluation | None:
    """The evaluation before it was judged, if it gave anything to judge."""
    outputs, own, info = named_outputs(trial), trial.constraints[len(earlier.constraints) :], trial.info or None
    if trial.value is None and (outputs is None or any(map(math.isnan, own))):
        return Evaluation(State.FAILED, None, own, info, trial.error, outputs=outputs) if own else None
    if outputs is not None:
        return Evaluation(State.DONE, None, own, info, outputs=outputs)
    if goal.is_of_a_study and not earlier.is_of_a_study:  # format 1 has a study's outputs as its info
        return Evaluation(State.DONE, info=info, outputs=split_outputs(trial.info)[0])
    return Evaluation(State.DONE, trial.value, own, info)


def _differences(earlier: Goal, goal: Goal) -> Iterator[str]:
    if goal.is_of_a_study and not earlier.is_of_a_study:
        yield "these do not give the values that it has"
        return
    if earlier.objective_name != goal.objective_name:
        yield f"its objective was {earlier.objective_name}"
    old, new = ({c.essence: c for c in (*side.constraints, *side.rules)} for side in (earlier, goal))
    yield from (f"it had {constraint}" for essence, constraint in old.items() if essence not in new)
    yield from (f"{constraint} is new" for essence, constraint in new.items() if essence not in old)
    was, now = (goals.describe(side) or {} for side in (earlier, goal))
    for table in ("derived", "data"):
        changed = (name for name, entry in was.get(table, {}).items() if now.get(table, {}).get(name) != entry)
        yield from (f"{name} in [{table}] has changed" for name in changed)


def _refusal(folder: Path, difference: str) -> ChangedGoal:
    return ChangedGoal(
        f"the run in {folder} optimises another output, or has other constraints: "
        f"{shortened(printable(difference), 400)}. Restore them to resume, or choose another run_dir."
    )
