"""A budget says what a run may spend and how long it may go without a gain. A stop says why the run ended."""

import math
from dataclasses import dataclass
from enum import StrEnum, auto
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np

from distevo.problem import pareto
from distevo.problem.goal import NO_SCORE, Score
from distevo.support import checks
from distevo.support.durations import clock_text, limit, seconds
from distevo.support.text import counted

ARGUMENTS = ("time_limit", "cpu_limit", "max_evals", "target")  # the names that users, journals and reports know


class Reason(StrEnum):
    """A reason says why a run stopped, or that it has not."""

    TARGET = auto()
    MAX_EVALS = auto()
    TIME_LIMIT = auto()
    CPU_LIMIT = auto()
    EXHAUSTED = auto()  # every point of the space was evaluated
    NO_GAIN = auto()
    CONVERGED = auto()  # by SciPy's rule
    CALLBACK = auto()
    INTERRUPTED = auto()
    ALL_FAILED = auto()
    NO_WORKERS = auto()
    OUTAGE = auto()
    OTHER = auto()
    # Of a run that has not ended:
    RUNNING = auto()
    UNFINISHED = auto()


class Stop(NamedTuple):
    """A stop says why a run ended, both as a code and as a sentence."""

    reason: Reason  # for programs
    message: str  # for people


@dataclass(frozen=True)
class Patience:
    """Patience is how many evaluations or seconds a run may go without a gain of more than `least_gain`."""

    evals: float = math.inf
    time: float = math.inf
    least_gain: float = 0.0

    @classmethod
    def read(cls, patience: Any, min_gain: Any) -> Self:
        """Read the arguments of `minimize`. A bare number counts evaluations, also as text from a command line."""
        least_gain = checks.number("min_gain", min_gain, 0)
        if patience is None:
            if least_gain:
                raise ValueError("min_gain says what counts as a gain for patience: give that too")
            return cls()
        if isinstance(patience, str) and patience.strip().isdecimal() and len(patience) < 100:
            patience = int(patience)
        if isinstance(patience, Real):
            return cls(evals=checks.whole_number("patience, in evaluations,", patience, 1), least_gain=least_gain)
        return cls(time=seconds("patience", patience), least_gain=least_gain)

    def as_arguments(self) -> dict[str, Any]:
        """Return the arguments that `read` takes, or none if the patience is endless."""
        if min(self.evals, self.time) == math.inf:
            return {}
        return {
            "patience": self.evals if self.time == math.inf else f"{np.format_float_positional(self.time, trim='-')}s",
            "min_gain": self.least_gain,
        }

    @property
    def limit_text(self) -> str:
        span = clock_text(self.time) if self.time < math.inf else counted(int(self.evals), "evaluation")
        return f"no gain of more than {self.least_gain:g} in {span}" if self.least_gain else f"no gain in {span}"


ENDLESS = Patience()


class GainWatch:
    """A gain watch counts the evaluations and the time since the best result, or the front, last improved."""

    def __init__(self, patience: Patience, objectives: int = 1) -> None:
        self._patience = patience
        self._to_beat = NO_SCORE
        self._front = pareto.GrowingFront(objectives)  # of the gains, if there are several objectives
        self._evals = 0.0  # since the last gain
        self._since: float | None = None

    def note(self, score: Score, started: float, finished: float, is_own: bool, evals: float = 1) -> None:
        """Take account of a result that took `evals`. One that is not the search's own restarts the wait."""
        is_gain = self._is_gain(score)
        self._evals += evals
        if is_gain:
            self._to_beat = score
        if is_gain and score.further_values and not score.violation:
            self._front.add(np.array(score.values))
        if not is_own:
            self._evals, self._since = 0, None
        elif is_gain:
            self._evals, self._since = 0, max(self._since or 0.0, finished)
        elif self._since is None:
            self._since = started

    def _is_gain(self, score: Score) -> bool:
        """Return whether a score is a gain. With several objectives, the least gain is a share of each one's range."""
        least, least_gain = self._to_beat, self._patience.least_gain
        if score.further_values and not score.violation and self._front:
            ranges = 2 * np.ptp(self._front.losses / 2, axis=0)
            return not self._front.covers(score.values + least_gain * ranges)
        return score.rank < (least.violation, least.value - least_gain)

    def spent(self, elapsed: float) -> Stop | None:
        """Return a stop if the patience has run out. That takes at least one result since the last gain."""
        patience = self._patience
        if self._to_beat is NO_SCORE or not self._evals or self._since is None:
            return None
        if self._evals < patience.evals and elapsed - self._since < patience.time:
            return None
        return Stop(Reason.NO_GAIN, f"There was {patience.limit_text}.")


@dataclass(frozen=True)
class Budget:
    """A budget holds the limits at which a run stops. A limit that was not set is infinite."""

    time: float = math.inf
    cpu: float = math.inf
    evals: float = math.inf
    target: float | None = None
    patience: Patience = ENDLESS

    @classmethod
    def read(
        cls, time_limit: Any, cpu_limit: Any, max_evals: Any, target: Any, patience: Any = None, min_gain: Any = 0
    ) -> Self:
        if all(given is None for given in (time_limit, cpu_limit, max_evals, target, patience)):
            raise ValueError(
                'no budget: give at least one of time_limit (such as "20m"), cpu_limit, max_evals, target or patience'
            )
        return cls(
            limit("time_limit", time_limit),
            limit("cpu_limit", cpu_limit),
            math.inf if max_evals is None else checks.whole_number("max_evals", max_evals, 1),
            None if target is None else checks.number("target", target),
            Patience.read(patience, min_gain),
        )

    def share_spent(self, elapsed: float, cpu: float, evals: float) -> float:
        return min(1.0, max(elapsed / self.time, cpu / self.cpu, evals / self.evals))

    def spent(self, elapsed: float, cpu: float, evals: float) -> Stop | None:
        if evals >= self.evals:
            return Stop(Reason.MAX_EVALS, f"The budget of {self.evals:,} evaluations was spent.")
        if elapsed >= self.time:
            return Stop(Reason.TIME_LIMIT, f"The time limit of {clock_text(self.time)} was reached.")
        if cpu >= self.cpu:
            return Stop(Reason.CPU_LIMIT, f"The CPU limit of {clock_text(self.cpu)} was reached.")
        return None

    def as_arguments(self) -> dict[str, Any]:
        limits = (None if most == math.inf else most for most in (self.time, self.cpu, self.evals))
        return dict(zip(ARGUMENTS, (*limits, self.target), strict=True)) | self.patience.as_arguments()
