"""Carrying a stored run over to the problem that is now being asked.

Without `amend`, that must change no value that the run has. So a formula may be respelt, a goal that failed every
trial may be mended, and a sweep may be given an objective. A noisy run stays noisy.
"""

import logging
from pathlib import Path

from distevo.journal import goals, spaces
from distevo.journal.errors import ChangedProblem
from distevo.journal.reader import Stored
from distevo.problem import rejudging
from distevo.problem.evaluation import Evaluation
from distevo.problem.judging import judged_together
from distevo.problem.membership import reasons_outside
from distevo.problem.record import Record
from distevo.problem.rules import Rules
from distevo.problem.translation import Translation, translated
from distevo.problem.trial import ENDED, State, Trial, cause, restate, vectors_of
from distevo.support.text import counted, printable, shortened

log = logging.getLogger("distevo")

RESTORE_IT = "Restore it to resume, or choose another run_dir."
AMEND_IT = "To carry its trials over, pass amend=True or --amend. If it is another problem's, choose another run_dir."


class Amendment:
    """Construction refuses what cannot be done, and changes nothing."""

    def __init__(self, folder: Path, stored: Stored, asked: Record, rules: Rules, amend: bool | None) -> None:
        """`amend` is None where the user has no way to ask for it."""
        self._cure = RESTORE_IT if amend is None else AMEND_IT
        self._amend = amend
        self._folder, self._earlier, self._trials = folder, stored.record, stored.record.trials
        self._space_changes = spaces.differences(stored.entries["space"], spaces.describe(asked.space))
        if self._space_changes and not amend:
            raise self._refusal("has a different space", self._space_changes)
        self._vectors, former = self._translation(asked)
        self._space = asked.space.with_former(former)
        self._goal = asked.goal.over(self._space)

        self._goal_changes = list(goals.differences(self._earlier.goal, self._goal))
        if (functions := stored.entries.get("rule_functions", 0)) != len(rules.functions):
            self._goal_changes.append(f"the number of its constraint functions was {functions}")
        self._has_other_terms = functions != len(rules.functions) or _terms(self._earlier) != _terms(asked)
        self._outside = reasons_outside(rules, self._vectors)
        is_same = stored.entries.get("goal") == goals.describe(self._goal) and not self._space_changes
        self._verdicts: dict[Trial, Evaluation] = {}
        misfit = None
        if not (is_same and self._earlier.goal.is_sweep == self._goal.is_sweep):
            paid = [rejudging.paid_for(trial, self._earlier.goal, self._goal) for trial in self._trials]
            verdicts = judged_together(self._goal, self._vectors, paid)
            self._verdicts, misfit = dict(zip(self._trials, verdicts, strict=True)), rejudging.misfit(paid, verdicts)
        self._revalued = [t for t, verdict in self._verdicts.items() if not rejudging.is_unchanged(t, verdict)]
        self._moved = [
            t for t, reason in zip(self._trials, self._outside, strict=True) if bool(t.outside) != bool(reason)
        ]
        if not amend:
            self._refuse_other_values()
        if misfit and any(trial.state is State.DONE for trial in self._trials):
            raise self._impossibility(f"the goal can judge none of its stored outputs: {self._explained(misfit)}")

    def enter_in(self, record: Record) -> list[Trial]:
        """Give the new record the stored run. Returns the trials that are to be written again."""
        earlier, trials = self._earlier, self._trials
        lost = [trial for trial, verdict in self._verdicts.items() if trial.state is State.DONE and verdict.error]
        for trial, verdict in self._verdicts.items():
            verdict.enter_in(trial)
        for trial, vector, reason in zip(trials, self._vectors, self._outside, strict=True):
            restate(trial, vector.tobytes(), self._space, self._goal.objective_names)
            trial.outside = reason
            if reason and trial.state not in ENDED:
                trial.state = State.CANCELLED

        record.space, record.goal, record.trials = self._space, self._goal, trials
        record.elapsed, record.history = earlier.elapsed, list(earlier.history)
        record.retries_since = earlier.retries_since
        self._settle_noise(record)
        record.shortlist = [] if self._goal.is_a_trade_off else list(earlier.shortlist)
        is_amended = bool(trials and (self._space_changes or self._has_other_terms or self._revalued or self._moved))
        if is_amended:
            record.history.append(self._account(lost))
        else:  # they hold for one space and goal only
            record.generations, record.checkpoint = earlier.generations, earlier.checkpoint
            record.roughness, record.reference = earlier.roughness, earlier.reference
        record.inherited = len(trials) if is_amended or earlier.goal.is_sweep else earlier.inherited
        return trials if self._verdicts or is_amended else []

    def _settle_noise(self, record: Record) -> None:
        """Noise decides which trial is the best, so forgetting to declare it again must not change the answer."""
        if record.noisy == self._earlier.noisy or not any(trial.state is State.DONE for trial in self._trials):
            return
        if record.noisy or self._amend or self._goal.is_a_trade_off:
            way = "are smoothed" if record.noisy else "are taken as they were measured"
            record.history.append(
                f"After {counted(len(self._trials), 'trial')}, noisy became {record.noisy}: all values {way}."
            )
        else:
            record.noisy = True
            cure = " To take its values as exact, pass amend=True or --amend." * (self._amend is not None)
            log.warning("distevo: the run in %s has noisy=True, and goes on with it.%s", self._folder, cure)

    def _explained(self, misfit: str) -> str:
        """A name that no trial has may be a new output, and no slip. A study's is for certain, being declared."""
        stored = {name for trial in self._trials for name in trial.outputs}
        if not (lacking := sorted(self._goal.needed_outputs - stored)):
            return misfit
        new = f"{lacking[0]} is a new output, which its trials would have to be evaluated again for"
        cure = "leave it out of the goal, or choose another run_dir"
        return f"{new}: {cure}" if self._goal.is_of_a_study else f"{misfit}\nIf {new}, {cure}"

    def _translation(self, asked: Record) -> Translation:
        try:
            return translated(vectors_of(self._trials, self._earlier.space), self._earlier.space, asked.space)
        except ValueError as error:
            raise self._impossibility(str(error)) from None

    def _refuse_other_values(self) -> None:
        if not any(trial.value is not None for trial in self._trials):
            return
        how = "optimises another output, or has other constraints"
        if self._has_other_terms or any(trial.value is not None for trial in self._revalued):
            raise self._refusal(how, self._goal_changes or ["these do not give the values that it has"])
        for trial in self._moved:
            if trial.value is not None and (reason := self._outside[trial.number]):
                raise self._refusal(how, [f"its trial {trial.number} {reason.removeprefix('it ')}"])

    def _account(self, lost: list[Trial]) -> str:
        changes = _listed(self._space_changes + self._goal_changes) or "its constraint functions allow other points"
        trials = self._trials
        outside = sum(bool(trial.outside) for trial in trials)
        text = f"Amended after {counted(len(trials), 'trial')}: {changes}. All are kept and judged anew: "
        text += f"{sum(trial.feasible for trial in trials):,} feasible"
        text += f", {outside:,} outside the space or its rules" * bool(outside)
        if lost:
            text += f", {len(lost):,} now failed, with their outputs kept ({shortened(printable(cause(lost[0])), 150)})"
        return f"{text}."

    def _refusal(self, how: str, changes: list[str]) -> ChangedProblem:
        return ChangedProblem(f"the run in {self._folder} {how}: {_listed(changes)}. {self._cure}")

    def _impossibility(self, reason: str) -> ChangedProblem:
        reason = shortened(printable(reason, keep="\n"), 800)
        return ChangedProblem(f"the run in {self._folder} cannot be carried over, and is left as it was: {reason}")


def _terms(record: Record) -> tuple[object, ...]:
    """Those of a goal that stored values do not show."""
    return record.goal.signs, {rule.essence for rule in record.goal.rules}


def _listed(changes: list[str]) -> str:
    return shortened(printable("; ".join(changes)), 600)
