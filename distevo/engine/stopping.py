"""What a master counts in order to know when to stop: evaluations, CPU time, gains, and failures."""

import logging
from collections.abc import Sequence

from distevo.problem.budget import ENDLESS, GainWatch, Patience, Reason, Stop
from distevo.problem.costs import Costs
from distevo.problem.goal import NO_SCORE, Goal
from distevo.problem.response import ENDED, FAILURES, State
from distevo.problem.trial import Evaluation, Trial, cause, verdict_of
from distevo.support.text import printable

log = logging.getLogger("distevo")

FIRST_FAILURES = 20  # if this many first evaluations fail, the objective is broken
FIRST_FAILURES_IF_DECLINED = 60  # returning None or NaN is often deliberate, where a design is impossible
SLOW_SET_UP = " Allow more time, or move a Python objective's slow set-up into its __enter__, which is not timed."


class Tally:
    """A tally counts what a run has spent. Results that were known cost nothing, but they can be gains."""

    def __init__(self, goal: Goal, patience: Patience, costs: Costs) -> None:
        self._goal, self._costs = goal, costs
        self._noted = 0.0  # what had been spent when the latest trial ended
        self.nfev = self.failures = 0
        self.has_succeeded = False
        self.cpu = 0.0
        self.has_valueless = False  # a trial that is done, in a sweep with no objective
        self.gains = None if patience == ENDLESS else GainWatch(patience, len(goal.objectives))

    @property
    def spent(self) -> float:
        return self._costs.spent

    def pay(self, evaluation: Evaluation) -> None:
        """Count an evaluation that this run has made."""
        self._costs.note(evaluation)
        self.nfev += 1
        self.cpu += evaluation.cpu

    def add(self, trial: Trial, is_inherited: bool) -> None:
        """Count a trial that has ended."""
        if trial.source is None:
            self.failures += trial.state in FAILURES
            self.has_succeeded |= trial.state is State.DONE
        if trial.value is None:
            self.has_valueless |= trial.state is State.DONE
        if self.gains:
            score = NO_SCORE if trial.outside else self._goal.score(verdict_of(trial))
            cost, self._noted = max(0.0, self.spent - self._noted), self.spent
            self.gains.note(score, trial.started or 0.0, trial.finished or 0.0, not is_inherited, cost)


class FailureWatch:
    """A failure watch notices when the first evaluations do nothing but fail."""

    def __init__(self) -> None:
        # The states of the first trials that were sent, not of the first to return: failures are often quickest.
        self._first: dict[int, State] = {}
        self._allowed = FIRST_FAILURES
        self._has_shown_formula = self._goal_misfits = False

    def sent(self, numbers: Sequence[int]) -> None:
        for number in numbers[: FIRST_FAILURES_IF_DECLINED - len(self._first)]:
            self._first[number] = State.RUNNING

    def ended(self, trial: Trial, ever_succeeded: bool) -> None:
        if trial.state is State.DONE:
            return
        if trial.state is State.PRUNED:
            self._first.pop(trial.number, None)
            return
        verdict = verdict_of(trial)
        self._goal_misfits |= verdict.misfits
        is_guidance = any(constraint > 0 for constraint in verdict.constraints)
        if not ever_succeeded:
            self._before_any_success(trial, is_guidance)

    def reason_to_stop(self) -> Stop | None:
        """Return why a run that has had no success should give up, if it should."""
        if self._goal_misfits:
            return Stop(Reason.ALL_FAILED, "Stopped early, because the goal does not fit what the objective returns.")
        first = list(self._first.values())[: self._allowed]
        if sum(state in ENDED for state in first) < self._allowed:
            return None
        advice = SLOW_SET_UP if all(state is State.TIMEOUT for state in first) else ""
        return Stop(Reason.ALL_FAILED, f"Stopped early, because the first {len(first)} evaluations all failed.{advice}")

    def _before_any_success(self, trial: Trial, is_guidance: bool) -> None:
        verdict = verdict_of(trial)
        if is_guidance:
            self._first.pop(trial.number, None)
        elif trial.number in self._first:
            self._first[trial.number] = trial.state
            self._allowed = FIRST_FAILURES_IF_DECLINED if verdict.declined else self._allowed
        if verdict.outputs is not None and not (verdict.misfits or self._has_shown_formula):
            self._has_shown_formula = True
            why = printable(cause(trial))
            log.warning("distevo: trial %d has outputs but no value, and the run goes on: %s", trial.number, why)
