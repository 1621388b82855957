"""Carrying a stored run over to the problem that is now being asked.

Without `amend`, that must change no value that the run has. So a formula may be respelt, a goal that failed every
trial may be mended, and a sweep may be given an objective. A noisy run stays noisy.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from distevo.journal import problems
from distevo.journal.errors import ChangedProblem, JournalError
from distevo.journal.reader import Stored
from distevo.problem.conditions import Conditions
from distevo.problem.goal import Goal
from distevo.problem.judging import is_unchanged, judged_together, misfit, paid_for
from distevo.problem.problem import Problem
from distevo.problem.record import Event, Findings, Kind, Record
from distevo.problem.relabelling import Relabelling
from distevo.problem.response import ENDED, Response, State
from distevo.problem.translation import Translation, reasons_outside, translated
from distevo.problem.trial import Trial, cancelled, cause, is_disallowed, is_sample, vectors_of, verdict_of
from distevo.support import checks
from distevo.support.text import counted, printable, shortened

log = logging.getLogger("distevo")

# None where the user has no way to ask for it. A text names the case or the fidelity of results that had none.
Amend: TypeAlias = bool | str | None
# This gives a record's trials with their outputs read again, and sentences on that. It may refuse, by a ValueError.
Reread: TypeAlias = Callable[[Record], tuple[Sequence[Trial], str]]

RESTORE_IT = "Restore it to resume, or choose another run_dir."
AMEND_IT = "To carry its trials over, pass amend=True or --amend. If it is another problem's, choose another run_dir."
OUTPUT_PART = "the output "  # how a study's fingerprint names the way in which an output is read
NO_CURE = "Restore it to resume, or choose another run_dir: no amendment can make the old results hold."


def read_amend(amend: Any, problem: Problem) -> Amend:
    """Read the `amend` of `minimize`. It may name both a case and a fidelity, as in "cruise.fine"."""
    if isinstance(amend, str) and problem.conditions:
        for name in amend.split("."):
            checks.one_of("case or fidelity", name, [*problem.conditions.cases, *problem.conditions.fidelities])
        return amend
    return None if amend is None else checks.flag("amend", amend)


class Amendment:
    """An amendment compares a stored run with a problem. Making one refuses what cannot be done, and stores nothing."""

    def __init__(
        self, folder: Path, stored: Stored, asked: Problem, amend: Amend, reread: Reread | None = None
    ) -> None:
        self._cure = RESTORE_IT if amend is None else AMEND_IT
        self._amend = amend
        self._folder, self._earlier, self._trials = folder, stored.record, stored.record.trials
        spaces = stored.entries["space"], problems.describe_space(asked.space)
        self._space_changes = problems.space_differences(*spaces, is_nominal=not self._earlier.goal.statistics)
        if self._space_changes and not amend:
            raise self._refusal("has a different space", self._space_changes)
        self._part_changes = list(problems.condition_differences(self._earlier.problem.conditions, asked.conditions))
        if self._part_changes and self._trials and not amend:
            raise self._refusal("has other cases or fidelities", self._part_changes)
        self._vectors, former = self._translation(asked)
        self._trials, self._rereading = self._reread(reread) if reread else (self._trials, "")
        self._trials, conditions = self._relabelled(asked)
        space = asked.space.with_former(former)
        self._goal = goal = replace(asked.goal.over(space), conditions=conditions)
        self._problem = replace(asked, space=space, goal=goal)

        self._goal_changes = list(problems.goal_differences(self._earlier.goal, goal))
        if (functions := stored.entries.get("rule_functions", 0)) != len(asked.rule_functions):
            self._goal_changes.append(f"the number of its constraint functions was {functions}")
        self._goal_changes += ["its outputs were read again"] * bool(self._rereading)
        self._has_other_terms = functions != len(asked.rule_functions) or _terms(self._earlier.goal) != _terms(goal)
        reasons = zip(self._trials, reasons_outside(asked.rules, self._vectors), strict=True)
        self._outside = [trial.outside if is_sample(trial) else reason for trial, reason in reasons]
        is_same = stored.entries.get("goal") == problems.describe_goal(goal) and not (
            self._space_changes or self._part_changes or self._rereading
        )
        self._verdicts: dict[Trial, Response] = {}
        unfit = None
        if not (is_same and self._earlier.goal.is_sweep == goal.is_sweep):
            paid = [paid_for(trial, self._earlier.goal, goal) for trial in self._trials]
            verdicts = judged_together(goal, self._vectors, paid)
            self._verdicts, unfit = dict(zip(self._trials, verdicts, strict=True)), misfit(paid, verdicts)
        self._revalued = [trial for trial, verdict in self._verdicts.items() if not is_unchanged(trial, verdict)]
        self._moved = [
            t for t, reason in zip(self._trials, self._outside, strict=True) if bool(t.outside) != bool(reason)
        ]
        if not amend:
            self._refuse_other_values()
        if unfit and any(trial.state is State.DONE for trial in self._trials):
            raise self._impossibility(f"the goal can judge none of its stored outputs: {self._explained(unfit)}")
        self._check_fingerprint()

    def carried_over(self) -> tuple[Record, bool]:
        """Return the stored run as one of the new problem, and whether its trials have to be written again."""
        earlier, count = self._earlier, len(self._trials)
        trials = list(map(self._restated, self._trials, map(np.ndarray.tobytes, self._vectors), self._outside))
        noisy, remark = self._noise()
        fingerprint = self._problem.fingerprint if self._problem.fingerprint.digests else earlier.problem.fingerprint
        events = [Event(Kind.AMEND, count, earlier.elapsed, remark)] * bool(remark)
        has_changes = self._space_changes or self._part_changes or self._has_other_terms or self._rereading
        is_amended = bool(trials and (has_changes or self._revalued or self._moved))
        if is_amended:
            events.append(Event(Kind.AMEND, count, earlier.elapsed, self._account(trials), restarts=True))
        elif earlier.goal.is_sweep and not self._goal.is_sweep:
            events.append(Event(Kind.AMEND, count, earlier.elapsed, restarts=True))
        record = replace(
            earlier,
            problem=replace(self._problem, noisy=noisy, fingerprint=fingerprint),
            trials=trials,
            events=[*earlier.events, *events],
            generations=() if is_amended else earlier.generations,
            findings=Findings() if is_amended else earlier.findings,
            shortlist=earlier.shortlist if noisy or self._goal.statistics or not self._goal.is_a_trade_off else (),
        )
        return record, bool(self._verdicts or is_amended)

    def _restated(self, old: Trial, vector: bytes, outside: str | None) -> Trial:
        verdict, space = self._verdicts.get(old) or verdict_of(old), self._problem.space
        if old.state not in ENDED and (verdict.state in ENDED or (outside and not is_sample(old))):  # no longer wanted
            old = cancelled(old)
            verdict = verdict if verdict.state in ENDED else verdict_of(old)
        return Trial(old.number, vector, space, self._goal.objective_names, verdict, tuple(old.evaluations), outside)

    def _noise(self) -> tuple[bool, str]:
        """Return whether the run is noisy from now on, and a sentence if that is a change.

        Noise decides which trial is the best, so forgetting to declare it again must not change the answer.
        """
        noisy = self._problem.noisy
        if noisy == self._earlier.problem.noisy or not any(trial.state is State.DONE for trial in self._trials):
            return noisy, ""
        if noisy or self._amend:
            way = "are smoothed" if noisy else "are taken as they were measured"
            return noisy, f"After {counted(len(self._trials), 'trial')}, noisy became {noisy}: all values {way}."
        cure = " To take its values as exact, pass amend=True or --amend." * (self._amend is not None)
        log.warning("distevo: the run in %s has noisy=True, and goes on with it.%s", self._folder, cure)
        return True, ""

    def _check_fingerprint(self) -> None:
        """Refuse what would mix results of different objectives, and warn of what may."""
        folder, fingerprint, stored = self._folder, self._problem.fingerprint, self._earlier.problem.fingerprint.digests
        if not (self._trials and fingerprint.digests):
            return
        if self._rereading:
            stored = {name: each for name, each in stored.items() if not name.startswith(OUTPUT_PART)}
            stored |= {name: each for name, each in fingerprint.digests.items() if name.startswith(OUTPUT_PART)}
        changes = printable(fingerprint.changes(stored))
        if changes and fingerprint.refuses:
            raise JournalError(f"the run in {folder} is of another problem: {changes}. {NO_CURE}")
        if changes:
            log.warning(
                "distevo: since the run in %s last went on, %s. Its %d earlier trials are kept, and compete with "
                "the new ones: choose another run_dir if they no longer hold.",
                folder, changes, len(self._trials),
            )  # fmt: skip
        elif not stored:
            log.warning("distevo: the run in %s has no record of its problem, and is taken to be of this one.", folder)

    def _explained(self, error: str) -> str:
        """Explain why the goal fails. A name that no trial has may be a new output, and in a study it must be."""
        stored = {name for trial in self._trials for name in (*trial.outputs, *trial.evaluations[0].outputs)}
        if not (lacking := sorted(self._goal.needed_outputs - stored)):
            return error
        new = f"{lacking[0]} is a new output, which its trials would have to be evaluated again for"
        cure = "leave it out of the goal, or choose another run_dir"
        return (
            f"{new}: add --reread if their folders were kept, {cure}"
            if self._goal.is_of_a_study
            else f"{error}\nIf {new}, {cure}"
        )

    def _translation(self, asked: Problem) -> Translation:
        try:
            return translated(vectors_of(self._trials, self._earlier.space), self._earlier.space, asked.space)
        except ValueError as error:
            raise self._impossibility(str(error)) from None

    def _reread(self, reread: Reread) -> tuple[Sequence[Trial], str]:
        try:
            return reread(self._earlier)
        except ValueError as error:
            raise self._impossibility(str(error)) from None

    def _relabelled(self, asked: Problem) -> tuple[Sequence[Trial], Conditions]:
        earlier = self._earlier.problem
        if not (self._trials and (earlier.conditions or asked.conditions)):
            return self._trials, asked.conditions
        names = self._amend.split(".") if isinstance(self._amend, str) else []
        relabelling = Relabelling(
            earlier, asked.conditions, names, cure='name it, as in amend="{name}" or --amend-as {name}'
        )
        try:
            return list(map(relabelling.trial, self._trials)), relabelling.conditions
        except ValueError as error:
            raise self._impossibility(str(error)) from None

    def _refuse_other_values(self) -> None:
        has_statistics = self._earlier.goal.statistics and any(trial.state is State.DONE for trial in self._trials)
        if not (has_statistics or any(trial.value is not None for trial in self._trials)):
            return
        how = "optimises another output, or has other constraints"
        if self._has_other_terms or any(trial.value is not None for trial in self._revalued):
            raise self._refusal(how, self._goal_changes or ["these do not give the values that it has"])
        for trial in self._moved:
            if trial.value is not None and (reason := self._outside[trial.number]):
                raise self._refusal(how, [f"its trial {trial.number} {reason.removeprefix('it ')}"])

    def _account(self, trials: list[Trial]) -> str:
        changes = _listed(self._space_changes + self._part_changes + self._goal_changes)
        changes = changes or "its constraint functions allow other points"
        lost = [new for old, new in zip(self._trials, trials, strict=True) if old.state is State.DONE and new.error]
        outside, feasible = sum(map(is_disallowed, trials)), sum(trial.feasible for trial in trials)
        text = f"Amended after {counted(len(trials), 'trial')}: {changes}. All are kept"
        text += " for the model of the outputs" if self._goal.statistics else f" and judged anew: {feasible:,} feasible"
        pruned = sum(trial.state is State.PRUNED for trial in trials)
        text += f", {pruned:,} incomplete" * bool(pruned)
        text += f", {outside:,} outside the space or its rules" * bool(outside)
        if lost:
            text += f", {len(lost):,} now failed, with their outputs kept ({shortened(printable(cause(lost[0])), 150)})"
        return f"{text}. {self._rereading}".rstrip()

    def _refusal(self, how: str, changes: list[str]) -> ChangedProblem:
        return ChangedProblem(f"the run in {self._folder} {how}: {_listed(changes)}. {self._cure}")

    def _impossibility(self, reason: str) -> ChangedProblem:
        reason = shortened(printable(reason, keep="\n"), 800)
        return ChangedProblem(f"the run in {self._folder} cannot be carried over, and is left as it was: {reason}")


def _terms(goal: Goal) -> tuple[object, ...]:
    """Return the parts of a goal that stored values do not show."""
    modelled = [goal.objective_names, {each.essence for each in goal.constraints}] * bool(goal.statistics)
    return goal.signs, {rule.essence for rule in goal.rules}, *modelled


def _listed(changes: list[str]) -> str:
    return shortened(printable("; ".join(changes)), 600)
