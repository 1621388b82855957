"""Noticing that evaluations do nothing but fail."""

import logging

from distevo.outcomes import RETURNED
from distevo.text import printable
from distevo.trial import ENDED, State, Trial

log = logging.getLogger("distevo")

DOOMED = 20  # if this many first evaluations fail, the objective is broken
DOOMED_IF_DECLINED = 60  # returning None or NaN is often deliberate, where a design is impossible
OUTAGE = 50  # failures in a row that deserve a warning
SLOW_SET_UP = " Allow more time, or move a Python objective's slow set-up into its __enter__, which is not timed."


class FailureWatch:
    def __init__(self) -> None:
        self._first: list[Trial] = []  # the first that were sent, not the first to return: failures are often quickest
        self._streak = 0
        self._warned = False

    def sent(self, trials: list[Trial]) -> None:
        self._first += trials[: DOOMED_IF_DECLINED - len(self._first)]

    def ended(self, trial: Trial, ever_succeeded: bool) -> None:
        self._streak = self._streak + 1 if trial.error and ever_succeeded else 0
        if trial.error and self._streak == OUTAGE and not self._warned:
            self._warned = True
            cause = printable(trial.error.partition("\n")[0])
            log.warning("distevo: the last %d evaluations all failed, and the run goes on. %s", OUTAGE, cause)

    def verdict(self) -> str | None:
        """Why a run that has had no success should stop, if it should."""
        declined = any((trial.error or "").startswith(RETURNED) for trial in self._first)
        count = DOOMED_IF_DECLINED if declined else DOOMED
        if sum(trial.state in ENDED for trial in self._first[:count]) < count:
            return None
        verdict = f"Stopped early, because the first {count} evaluations all failed."
        return verdict + (SLOW_SET_UP if all(trial.state is State.TIMEOUT for trial in self._first[:count]) else "")
