"""A problem is read and checked once, as a user states it: the space, the goal, the rules, and where to start."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from distevo.problem.conditions import Conditions
from distevo.problem.goal import Goal
from distevo.problem.layout import Point
from distevo.problem.names import Names
from distevo.problem.rules import Rules
from distevo.problem.space import Space
from distevo.support.arrays import Array
from distevo.support.checks import flag, within
from distevo.support.fingerprints import Fingerprint
from distevo.support.text import point_text


@dataclass(frozen=True, eq=False)
class Problem:
    """A problem is the question that a run answers. To amend a run is to give it another."""

    space: Space
    goal: Goal
    noisy: bool = False
    fingerprint: Fingerprint = field(default_factory=lambda: Fingerprint.of(None))  # of what the objective depends on
    # A journal holds neither of these:
    rule_functions: tuple[Callable[[Point], Any], ...] = ()
    starts: tuple[Array, ...] = ()

    @classmethod
    def read(
        cls,
        space: Any,
        *,
        objectives: Any = None,
        constraints: Any = (),
        maximize: Any = False,
        noisy: Any = False,
        x0: Any = None,
        depends_on: Any = None,
        cases: Any = None,
        fidelities: Any = None,
        costs: Any = None,
    ) -> Self:
        """Read the arguments of `minimize`. A study gives `Names` for the space, which hold its outputs and cases."""
        names = space
        if not isinstance(names, Names):
            space = space if isinstance(space, Space) else Space(space)
            names = Names(space, conditions=Conditions.read(cases, fidelities, costs))
        is_list = isinstance(constraints, Iterable) and not isinstance(constraints, str | Mapping)
        listed = list(constraints) if is_list else [] if constraints is None else [constraints]
        goal = Goal.read(names, objectives, [entry for entry in listed if not callable(entry)], maximize)
        functions = tuple(filter(callable, listed))
        with within("constraints"):
            rules = Rules(names.space, goal, functions)
        with within("x0"):
            starts = tuple(_allowed(names.space.parse(point), rules) for point in _points(names.space, x0))
        return cls(names.space, goal, flag("noisy", noisy), Fingerprint.of(depends_on), functions, starts)

    def as_sweep(self) -> Self:
        """Return the problem as that of a design of experiments, which needs no objective."""
        return replace(self, goal=replace(self.goal, is_sweep=True))

    @property
    def conditions(self) -> Conditions:
        return self.goal.conditions

    @cached_property
    def rules(self) -> Rules:
        return Rules(self.space, self.goal, self.rule_functions)

    def example(self) -> Point:
        """Return the first point of x0, or else the middle of the space, allowed or not."""
        space = self.space
        return space.present(self.starts[0] if self.starts else space.decode(np.zeros(space.dimension)))


def _points(space: Space, x0: Any) -> list[Any]:
    if x0 is None:
        return []
    if space.named:
        several = isinstance(x0, list | tuple) and all(isinstance(point, Mapping) for point in x0)
    else:
        several = np.ndim(x0) == 2
    return list(x0) if several else [x0]


def _allowed(vector: Array, rules: Rules) -> Array:
    if rules and (broken := rules.broken_by(vector) or rules.broken_by(rules.space.rounded(vector))):
        where = point_text(rules.full_space.present(vector))
        raise ValueError(f"{where} breaks {broken[0]}, and no such point is evaluated: move it, or leave it out")
    return vector
