"""An evaluation gives outputs, and a goal judges them. Every ranking of trials comes from here."""

import copy
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

from distevo.problem.constraint import Constraint, read_constraints
from distevo.problem.formulas.formula import Formula
from distevo.problem.formulas.functions import Kind
from distevo.problem.formulas.names import Names
from distevo.problem.formulas.scope import REDUCE_IT
from distevo.problem.outputs import VALUE
from distevo.problem.space import Space
from distevo.problem.trial import Trial
from distevo.support import checks
from distevo.support.checks import within

LARGEST_VIOLATION = 1e300  # keeps every result ahead of a failure
MOST_CONSTRAINTS = 1000


class Score(NamedTuple):
    """A result as a search sees it: always to be minimised."""

    violation: float  # the sum of the constraints that are above zero
    value: float  # infinite if the evaluation gave only broken constraints
    constraints: tuple[float, ...] = ()  # NaN for one that it did not give

    @property
    def rank(self) -> tuple[float, float]:
        """Feasibility first, then value. The lower is the better."""
        return self[:2]


NO_SCORE = Score(math.inf, math.inf)


@dataclass(frozen=True)
class Goal:
    maximize: bool = False
    names: Names | None = None  # of its formulas, if it has any
    objective: Formula | None = None  # None takes the number that an evaluation gives
    constraints: tuple[Constraint, ...] = ()  # those that need an output
    rules: tuple[Constraint, ...] = ()  # those that do not, and that no evaluated point breaks
    is_sweep: bool = False  # of a plain design, in which outputs that give no value are a result too

    @classmethod
    def read(cls, names: Names, objectives: Any, constraints: Iterable[Any], maximize: Any = False) -> Self:
        """From the arguments of `minimize`."""
        text, maximize = _read_objectives(objectives, checks.flag("maximize", maximize))
        with within("constraints"):
            links = [link for constraint in constraints for link in read_constraints(constraint, names)]
            if len(links) > MOST_CONSTRAINTS:
                raise ValueError(f"{len(links):,} are beyond the limit of {MOST_CONSTRAINTS:,}")
            if text is None:
                _refuse_misspelt_variables(links, names)
        if text is None and not links and names.outputs is None:
            return cls(maximize)
        rules = tuple(link for link in links if not (names.outputs_in(link.quantity) or names.outputs_in(link.limit)))
        objective = None if text is None else _read_objective(text, names)
        return cls(maximize, names, objective, tuple(link for link in links if link not in rules), rules)

    def over(self, space: Space) -> Self:
        """For trials in a space that has the same variables, and perhaps former options."""
        if names := copy.copy(self.names):
            names.space = space
        return replace(self, names=names)

    @property
    def formulas(self) -> list[Formula]:
        """Those that judge an evaluation."""
        sides = [side for constraint in self.constraints for side in (constraint.quantity, constraint.limit)]
        return [self.objective, *sides] if self.objective else sides

    @property
    def objective_name(self) -> str:
        return self.objective.text if self.objective else VALUE

    @property
    def is_of_a_study(self) -> bool:
        return self.names is not None and self.names.outputs is not None

    @property
    def sign(self) -> int:
        """Turns the user's values into ones to minimise, and back."""
        return -1 if self.maximize else 1

    def score(self, value: float | None, constraints: tuple[float, ...]) -> Score:
        violation = min(sum(c for c in constraints if c > 0), LARGEST_VIOLATION) if constraints else 0.0
        if value is None:
            return Score(violation, math.inf, constraints) if violation else NO_SCORE
        return Score(violation, -value if self.maximize else value, constraints)

    def rank(self, trial: Trial) -> tuple[float, float]:
        return self.score(trial.value, trial.constraints).rank

    def best(self, trials: Iterable[Trial]) -> Trial | None:
        """Of those that gave a value, and are not outside."""
        return min((t for t in trials if t.value is not None and not t.outside), key=self.rank, default=None)

    def reaches(self, score: Score, target: float | None) -> bool:
        return target is not None and score.violation == 0 and score.value <= self.sign * target


def _read_objectives(objectives: Any, maximize: bool) -> tuple[str | None, bool]:
    """The formula, and whether it is to be maximised."""
    if objectives is None or isinstance(objectives, str):
        return objectives, maximize
    if not (isinstance(objectives, Mapping) and objectives and all(isinstance(text, str) for text in objectives)):
        raise ValueError(f'objectives must be a dict such as {{"mass": "min"}}, not {objectives!r}')
    if len(objectives) > 1:
        raise ValueError(f"there can be one objective, not {len(objectives)}: limit the others, or add them up")
    ((text, direction),) = objectives.items()
    is_maximised = checks.one_of("direction", direction, ("min", "max")) == "max"
    if maximize and not is_maximised:
        raise ValueError(f"maximize=True contradicts objectives={objectives!r}: leave it out")
    return text, is_maximised


def _refuse_misspelt_variables(constraints: list[Constraint], names: Names) -> None:
    """With no formula for it, an objective is expected to give a number, and no outputs that these could be."""
    for constraint in constraints:
        for name, place in (constraint.quantity.names | constraint.limit.names).items():
            if name not in (*names.kinds, VALUE) and checks.has_slip_among(name, names.listed):
                raise place.mistake(checks.unknown("name", name, names.listed))


def _read_objective(text: str, names: Names) -> Formula:
    with within("the objective"):
        formula = names.formula(text)
        if names.kind(formula) is Kind.CURVE:
            raise formula.source.mistake(f"this is a curve: {REDUCE_IT}")
        if names.kind(formula) is Kind.TEXT:
            raise formula.source.mistake(f"{formula} has options that are not numbers")
    return formula
