"""Which output to optimise, and the limits on the others."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, Self

from distevo.problem.trial import Trial
from distevo.simulation.outputs import to_number
from distevo.support import checks


@dataclass(frozen=True)
class Limit:
    output: str
    at_most: bool
    bound: float

    @classmethod
    def read(cls, text: Any, outputs: Collection[str]) -> Self:
        match = re.fullmatch(r"\s*(.+?)\s*(<=|>=)\s*(\S+)\s*", text) if isinstance(text, str) else None
        if not match:
            raise ValueError(f'a constraint must read like "stress <= 250" or "gap >= 0.1", not {text!r}')
        try:
            return cls(checks.one_of("output", match[1], outputs), match[2] == "<=", to_number(match[3]))
        except ValueError as error:
            raise ValueError(f"constraint {text!r}: {error}") from None

    def excess(self, outputs: Mapping[str, float]) -> float:
        """Relative to the bound, so that limits in different units weigh alike."""
        return (outputs[self.output] - self.bound) / (abs(self.bound) or 1) * (1 if self.at_most else -1)

    def __str__(self) -> str:
        return f"{self.output} {'<=' if self.at_most else '>='} {self.bound:g}"


@dataclass(frozen=True)
class OutputGoal:
    output: str
    maximize: bool
    limits: tuple[Limit, ...] = ()

    def judge(self, outputs: Mapping[str, float]) -> tuple[float, tuple[float, ...]]:
        """The value and the constraints of a trial with these outputs."""
        return outputs[self.output], tuple(limit.excess(outputs) for limit in self.limits)

    def explains(self, trial: Trial) -> bool:
        """Whether a stored trial was judged by this goal."""
        try:
            return self.judge(trial.info) == (trial.value, trial.constraints)
        except (KeyError, TypeError):
            return False
