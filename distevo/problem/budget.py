"""What a run may spend."""

import math
from dataclasses import dataclass
from typing import Any, Self

from distevo.problem.patience import Patience
from distevo.problem.stop import Reason, Stop
from distevo.support import checks
from distevo.support.durations import clock_text, limit

ARGUMENTS = ("time_limit", "cpu_limit", "max_evals", "target")  # the names that users, journals and reports know
ENDLESS = Patience()


@dataclass(frozen=True)
class Budget:
    """A limit that was not set is infinite."""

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

    def share_spent(self, elapsed: float, cpu: float, evals: int) -> float:
        return min(1.0, max(elapsed / self.time, cpu / self.cpu, evals / self.evals))

    def spent(self, elapsed: float, cpu: float, evals: int) -> Stop | None:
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
