"""A goal is the objectives and constraints by which outputs are judged, and a score is its verdict for a search."""

import copy
import itertools
import math
import operator
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from distevo.problem.conditions import Conditions
from distevo.problem.constraint import Constraint, read_constraints
from distevo.problem.formulas.formula import Formula
from distevo.problem.formulas.functions import Kind
from distevo.problem.names import Names
from distevo.problem.outputs import VALUE
from distevo.problem.pieces import Pieces
from distevo.problem.response import Response
from distevo.problem.scope import REDUCE_IT, Scope
from distevo.problem.space import Space
from distevo.problem.squares import terms_of
from distevo.problem.trial import Trial, verdict_of
from distevo.problem.variation import Variation
from distevo.support import checks
from distevo.support.arrays import Array
from distevo.support.checks import within

LARGEST_VIOLATION = 1e300  # keeps every result ahead of a failure
RAREST = 1e-7  # of the chances that a constraint may allow
MOST_CONSTRAINTS, MOST_OBJECTIVES, MOST_ROBUST_INPUTS = 1000, 4, 50


class Score(NamedTuple):
    """A score is a result as a search sees it, with every objective turned so that it is to be minimised."""

    violation: float  # the sum of the constraints that are above zero
    value: float  # infinite if the evaluation gave only broken constraints
    constraints: tuple[float, ...] = ()  # NaN for one that it did not give
    further_values: tuple[float, ...] = ()  # of the objectives after the first
    residuals: Array | None = None  # of a fit: the value rises with the sum of their squares
    pieces: Pieces | None = None  # of the goal's formulas
    doubt: float = 0.0  # of a forecast, from 0 for a measurement to 1 for a guess

    @property
    def values(self) -> tuple[float, ...]:
        return self.value, *self.further_values

    @property
    def rank(self) -> tuple[float, float]:
        """Return a key that sorts by feasibility first, and then by value. The lower is the better."""
        return self[:2]

    def __reduce__(self) -> str | tuple[Any, ...]:
        return "NO_SCORE" if self is NO_SCORE else (Score, tuple(self))  # which is told by its identity


NO_SCORE = Score(math.inf, math.inf)


def better(one: Score, other: Score) -> Score:
    """Return the score that ranks better, or the first if they tie."""
    return other if other.rank < one.rank else one


class Criterion(NamedTuple):
    """A criterion is one of a goal's objectives, with its direction."""

    formula: Formula | None = None  # None takes the number that an evaluation gives
    maximize: bool = False

    @property
    def name(self) -> str:
        return self.formula.text if self.formula else VALUE

    @property
    def sign(self) -> int:
        """Return the factor that turns the user's values into ones to minimise, and back."""
        return -1 if self.maximize else 1

    def __str__(self) -> str:
        return str(self.formula or VALUE)


@dataclass(frozen=True)
class Goal:
    """A goal holds the objectives, constraints and rules of a problem, and scores results by them.

    `objective`, `maximize` and `sign` are those of the first objective, as a trial's `value` is.
    """

    objectives: tuple[Criterion, ...] = (Criterion(),)
    names: Names | None = None  # of its formulas, if it has any
    constraints: tuple[Constraint, ...] = ()  # those that need an output
    rules: tuple[Constraint, ...] = ()  # those that do not, and that no evaluated point breaks
    is_sweep: bool = False  # of a plain design, in which outputs that give no value are a result too
    conditions: Conditions = field(default_factory=Conditions)  # in which a design must be evaluated to be judged

    @classmethod
    def read(cls, names: Names, objectives: Any, constraints: Iterable[Any], maximize: Any = False) -> Self:
        """Read a goal from the arguments of `minimize`. A constraint that needs no output becomes a rule."""
        maximize = checks.flag("maximize", maximize)
        criteria = _read_objectives(objectives, maximize, names)
        with within("constraints"):
            links = [link for constraint in constraints for link in read_constraints(constraint, names)]
            if len(links) > MOST_CONSTRAINTS:
                raise ValueError(f"{len(links):,} are beyond the limit of {MOST_CONSTRAINTS:,}")
            if not criteria:
                _refuse_misspelt_variables(links, names)
        if not (criteria or links) and names.outputs is None:
            return replace(cls.plain(maximize), conditions=names.conditions)
        if names.outputs is None and len(criteria) == 1 and criteria[0].formula and not criteria[0].maximize:
            names = _admitting_gaps(names, criteria[0].formula)
        rules = tuple(link for link in links if link.is_rule)
        others = tuple(link for link in links if not link.is_rule)
        goal = cls(criteria or (Criterion(None, maximize),), names, others, rules, conditions=names.conditions)
        _check_statistics(goal, names)
        for formula in goal.formulas:
            names.check_use_of_conditionals(formula)
        return goal

    @classmethod
    def plain(cls, maximize: bool) -> Self:
        return cls((Criterion(None, maximize),))

    def over(self, space: Space) -> Self:
        """Return the goal for a space that has the same variables, and perhaps former options too."""
        if names := copy.copy(self.names):
            names.space = space
        return replace(self, names=names)

    @property
    def formulas(self) -> list[Formula]:
        """Return the formulas that judge an evaluation: the objectives, and both sides of each constraint."""
        sides = [side for constraint in self.constraints for side in (constraint.quantity, constraint.limit)]
        return [criterion.formula for criterion in self.objectives if criterion.formula] + sides

    @property
    def needed_outputs(self) -> set[str]:
        """Return the outputs that the goal's formulas name."""
        return {name for formula in self.formulas if self.names for name in self.names.outputs_in(formula)}

    @cached_property
    def statistics(self) -> list[str]:
        """Return the statistics that its formulas use. If there are any, one evaluation gives no value."""
        names = self.names
        return list({name: None for formula in self.formulas if names for name in names.statistics_in(formula)})

    def needed_in(self, case: str | None) -> set[str]:
        """Return the outputs that the evaluation of one case must give. With None, those that every case must."""
        needed = self.needed_outputs | (set() if self.objective or self.is_sweep else {VALUE})
        split = (
            name.split(".", 1) if name.partition(".")[0] in self.conditions.cases else [case, name] for name in needed
        )
        return {str(words[-1]) for words in split if words[0] == case}

    @property
    def objective(self) -> Formula | None:
        return self.objectives[0].formula

    @property
    def maximize(self) -> bool:
        return self.objectives[0].maximize

    @property
    def sign(self) -> int:
        return self.objectives[0].sign

    @cached_property
    def signs(self) -> tuple[int, ...]:
        return tuple(criterion.sign for criterion in self.objectives)

    @cached_property
    def objective_names(self) -> tuple[str, ...]:
        return tuple(criterion.name for criterion in self.objectives)

    @property
    def is_a_trade_off(self) -> bool:
        return len(self.objectives) > 1

    @property
    def is_of_a_study(self) -> bool:
        return self.names is not None and self.names.outputs is not None

    def score(self, verdict: Response) -> Score:
        """Return a verdict as a search sees it."""
        values, constraints = verdict.values, verdict.constraints
        violation = min(sum(c for c in constraints if c > 0), LARGEST_VIOLATION) if constraints else 0.0
        if not values:
            return Score(violation, math.inf, constraints) if violation else NO_SCORE
        further = tuple(map(operator.mul, self.signs[1:], values[1:])) if len(values) > 1 else ()
        return Score(violation, self.signs[0] * values[0], constraints, further)

    def rank(self, trial: Trial) -> tuple[float, float]:
        """Return a key by which trials sort from best to worst: by feasibility, and then by the first objective."""
        if trial.constraints or trial.value is None:
            return self.score(verdict_of(trial)).rank
        return 0.0, self.signs[0] * trial.value

    def losses(self, trials: Sequence[Trial]) -> Array:
        """Return a row of values for each trial, turned so that all are to be minimised. Each must have them."""
        values = np.array([verdict_of(trial).values for trial in trials], dtype=float)
        return np.asarray(values.reshape(-1, len(self.objectives)) * self.signs)

    def reaches(self, score: Score, target: float | None) -> bool:
        return target is not None and score.violation == 0 and score.value <= self.sign * target

    def check_options(self, target: float | None, has_patience: bool) -> None:
        """Refuse the budgets that go by the values of single results, where those do not tell how the run stands."""
        count, cure = len(self.objectives), "or make constraints of all objectives but one"
        if count > 1 and target is not None:
            raise ValueError(f"target is a value of one objective, and there are {count}: use another budget, {cure}")
        if self.statistics and (target is not None or has_patience):
            cause = f"target and patience go by single results, and no one result gives {self.statistics[0]}"
            raise ValueError(f"{cause}: use max_evals or a time limit")


def _check_statistics(goal: Goal, names: Names) -> None:
    if goal.statistics and not Variation(names.space):
        cure = "give a variable a scatter, or make one Uncertain"
        raise ValueError(f"{goal.statistics[0]} is taken over the inputs that vary, and none does: {cure}")
    if goal.statistics and (count := len({*names.space.free, *Variation(names.space).indices})) > MOST_ROBUST_INPUTS:
        raise ValueError(f"statistics can be modelled over {MOST_ROBUST_INPUTS} variables at most, not {count:,}")
    for constraint in (each for each in goal.constraints if each.is_limit_constant):
        statistic = names.statistics.get(names.written_out(constraint.quantity).text)
        if statistic and statistic.function == "prob":
            chances = np.atleast_1d(Scope.at(names, names.space.lowest).finite(constraint.limit))
            if not ((chances >= 0) & (chances <= 1)).all():
                raise constraint.limit.source.mistake("a chance is between 0 and 1, so 5% is written 0.05")
            if np.minimum(chances, 1 - chances).min() < 0.99 * RAREST:
                raise constraint.limit.source.mistake(f"that is too rare to model: allow {RAREST:g} at least")
    for name, (_, _, level) in names.statistics.items():
        if level and not (names.is_constant(level) and 0 < Scope.at(names, names.space.lowest).number(level) < 1):
            raise ValueError(f"the level of {name} must be a constant between 0 and 1, such as 0.99")


def _read_objectives(objectives: Any, maximize: bool, names: Names) -> tuple[Criterion, ...]:
    if objectives is None:
        return ()
    if isinstance(objectives, str):
        objectives = {objectives: "max" if maximize else "min"}
    if not (isinstance(objectives, Mapping) and objectives and all(isinstance(text, str) for text in objectives)):
        raise ValueError(f'objectives must be a dict such as {{"mass": "min"}}, not {objectives!r}')
    if len(objectives) > MOST_OBJECTIVES:
        cure = "limit the others by constraints, or add some up"
        raise ValueError(f"there can be {MOST_OBJECTIVES} objectives at most, not {len(objectives):,}: {cure}")
    are_maximised = [checks.one_of("direction", way, ("min", "max")) == "max" for way in objectives.values()]
    if maximize and not all(are_maximised):
        raise ValueError(f"maximize=True contradicts objectives={objectives!r}: leave it out")
    formulas = [_read_objective(text, names) for text in objectives]
    for one, other in itertools.combinations(formulas, 2):
        if one.essence == other.essence:
            raise ValueError(f"{other} is given twice as an objective")
    return tuple(map(Criterion, formulas, are_maximised))


def _admitting_gaps(names: Names, objective: Formula) -> Names:
    """Let the outputs of a fit have gaps, since a Python objective returns its measurements among them."""
    names = copy.copy(names)
    names.outputs_with_gaps = frozenset(names.outputs_in(objective) if terms_of(objective, names) else ())
    return names


def _refuse_misspelt_variables(constraints: list[Constraint], names: Names) -> None:
    """Refuse a name that is nearly a variable's. An objective with no formula is not expected to give outputs."""
    for constraint in constraints:
        for name, place in (constraint.quantity.plain_names | constraint.limit.plain_names).items():
            if name not in (*names.kinds, VALUE) and checks.has_slip_among(name, names.listed):
                raise place.mistake(checks.unknown("name", name, names.listed))


def _read_objective(text: str, names: Names) -> Formula:
    with within("the objective"):
        formula = names.formula(text)
        if names.kind(formula) is Kind.CURVE:
            raise formula.source.mistake(f"this is a curve: {REDUCE_IT}")
        if formula.is_condition:
            raise formula.source.mistake("this is a condition, so it belongs among the constraints")
        names.refuse_words(formula)
    return formula
