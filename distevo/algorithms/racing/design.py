"""A design in a race has the results of some parts, is waiting for others, and lacks the rest."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from distevo.algorithms.search import score_columns
from distevo.problem import pareto
from distevo.problem.conditions import Part
from distevo.problem.goal import NO_SCORE, Score
from distevo.problem.response import Response
from distevo.support.arrays import Array


@dataclass(eq=False)
class Design:
    """A `Design` is a trial as the race has heard of it."""

    number: int
    vector: Array
    point: Array
    place: Array  # its features
    results: dict[Part, Response] = field(default_factory=dict)
    readings: dict[Part, Array] = field(default_factory=dict)  # of the results that a model can use
    pending: set[Part] = field(default_factory=set)
    score: Score = NO_SCORE  # an estimate, unless it `is_final`
    is_final: bool = False  # it is complete, or has failed at the truth
    is_retired: bool = False  # it is no longer a candidate for confirming

    def lacks(self, parts: Iterable[Part]) -> list[Part]:
        return [part for part in parts if part not in self.results and part not in self.pending]

    def has_failed(self, parts: Iterable[Part]) -> bool:
        return any(part in self.results and part not in self.readings for part in parts)

    def has_read(self, parts: Iterable[Part]) -> bool:
        return all(part in self.readings for part in parts)


def ranked(designs: Iterable[Design], objectives: int) -> list[Design]:
    """Return the designs that have values, from the best to the worst."""
    scored = [design for design in designs if design.score.value < NO_SCORE.value]
    if objectives == 1 or not scored:
        return sorted(scored, key=lambda design: design.score.rank)
    return [scored[row] for row in pareto.ranking(*score_columns([design.score for design in scored], objectives))]


def leaders(designs: Sequence[Design], least: int) -> list[Design]:
    """Return the first of some ranked designs: all on their Pareto front, and at least so many."""
    feasible = [design.score.values for design in designs if not design.score.violation]
    front = pareto.front_rows(np.array(feasible)) if feasible and len(feasible[0]) > 1 else ()
    return list(designs[: max(least, len(front))])
