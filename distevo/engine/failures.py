"""Noticing that evaluations do nothing but fail."""

import logging

from distevo.problem.evaluation import Evaluation
from distevo.problem.stop import Reason, Stop
from distevo.problem.trial import ENDED, State, Trial, cause
from distevo.support.text import printable

log = logging.getLogger("distevo")

FIRST_FAILURES = 20  # if this many first evaluations fail, the objective is broken
FIRST_FAILURES_IF_DECLINED = 60  # returning None or NaN is often deliberate, where a design is impossible
OUTAGE = 50  # failures in a row that deserve a warning
SLOW_SET_UP = " Allow more time, or move a Python objective's slow set-up into its __enter__, which is not timed."


class FailureWatch:
    def __init__(self) -> None:
        self._first: list[Trial] = []  # the first that were sent, not the first to return: failures are often quickest
        self._allowed = FIRST_FAILURES
        self._streak = 0
        self._has_warned = self._has_shown_formula = self._goal_misfits = False

    def sent(self, trials: list[Trial]) -> None:
        self._first += trials[: FIRST_FAILURES_IF_DECLINED - len(self._first)]

    def ended(self, trial: Trial, evaluation: Evaluation, ever_succeeded: bool) -> None:
        self._goal_misfits |= evaluation.misfits
        is_guidance = trial.state is not State.DONE and any(constraint > 0 for constraint in trial.constraints)
        if not ever_succeeded:
            self._before_any_success(trial, evaluation, is_guidance)
        self._streak = self._streak + 1 if trial.error and ever_succeeded and not is_guidance else 0
        if trial.error and self._streak == OUTAGE and not self._has_warned:
            self._has_warned = True
            why = printable(cause(trial))
            log.warning("distevo: the last %d evaluations all failed, and the run goes on. %s", OUTAGE, why)

    def reason_to_stop(self) -> Stop | None:
        """For a run that has had no success."""
        if self._goal_misfits:
            return Stop(Reason.ALL_FAILED, "Stopped early, because the goal does not fit what the objective returns.")
        first = self._first[: self._allowed]
        if sum(trial.state in ENDED for trial in first) < self._allowed:
            return None
        advice = SLOW_SET_UP if all(trial.state is State.TIMEOUT for trial in first) else ""
        return Stop(Reason.ALL_FAILED, f"Stopped early, because the first {len(first)} evaluations all failed.{advice}")

    def _before_any_success(self, trial: Trial, evaluation: Evaluation, is_guidance: bool) -> None:
        if trial in self._first and is_guidance:
            self._first.remove(trial)
        elif trial in self._first and evaluation.declined:
            self._allowed = FIRST_FAILURES_IF_DECLINED
        if evaluation.outputs is not None and not (evaluation.misfits or self._has_shown_formula):
            self._has_shown_formula = True
            why = printable(cause(trial))
            log.warning("distevo: trial %d has outputs but no value, and the run goes on: %s", trial.number, why)
