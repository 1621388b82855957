"""A design can be evaluated in several cases, and at several fidelities. One case at one fidelity is a part of it."""

import copy
import math
import os
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from distevo.support import checks
from distevo.support.checks import within
from distevo.support.text import described, lasting_repr

Constants: TypeAlias = Mapping[str, Any]

MOST_CASES, MOST_FIDELITIES, MOST_CONSTANTS = 100, 5, 100
CHEAPEST = 1e-3  # the least that a coarse evaluation counts for
_NAME = re.compile(r"\w[\w -]{0,39}(?<! )")


class Part(NamedTuple):
    """A part says what one evaluation covers. A problem that has no cases, or no fidelities, has None for that."""

    case: str | None = None
    fidelity: str | None = None

    def __str__(self) -> str:
        return ".".join(filter(None, self))


WHOLE = Part()


@dataclass(frozen=True, eq=False)
class Conditions:
    """The conditions are a problem's cases and fidelities, each with the constants that it adds to `x`.

    The last fidelity is the truth. Former ones were amended away, and are kept so that their results can return.
    """

    cases: Mapping[str, Constants] = field(default_factory=dict)
    fidelities: Mapping[str, Constants] = field(default_factory=dict)
    costs: Mapping[str, float] = field(default_factory=dict)  # that the user has given, over the truth's
    former_cases: Mapping[str, Constants] = field(default_factory=dict)
    former_fidelities: Mapping[str, Constants] = field(default_factory=dict)

    @classmethod
    def read(cls, cases: Any = None, fidelities: Any = None, costs: Any = None) -> Self:
        """Read the arguments of `minimize`."""
        with within("cases"):
            cases = {} if cases is None else _checked(_named(cases), MOST_CASES)
        with within("fidelities"):
            if not isinstance(fidelities, Mapping | None):
                example = '{"coarse": {"cells": 20}, "fine": {"cells": 80}}'
                raise ValueError(f"expected a dict such as {example}, not {described(fidelities)}")
            fidelities = {} if fidelities is None else _checked(fidelities.items(), MOST_FIDELITIES)
            for name in sorted(cases.keys() & fidelities.keys()):
                raise ValueError(f"{name!r} is the name of a case too: give it another")
            for name in sorted(_constants_of(cases) & _constants_of(fidelities)):
                raise ValueError(f"the constant {name!r} is set by the cases too")
        with within("costs"):
            return cls(cases, fidelities, _read_costs(costs, list(fidelities)))

    def __bool__(self) -> bool:
        return bool(self.cases or self.fidelities)

    @cached_property
    def levels(self) -> list[str | None]:
        """Return the fidelities from the coarsest to the truth. A problem that has none has the one level None."""
        return [*self.fidelities] or [None]

    @property
    def truth(self) -> str | None:
        return self.levels[-1]

    @cached_property
    def true_parts(self) -> list[Part]:
        """Return the parts that make a design complete."""
        return self.parts_at(self.truth)

    @cached_property
    def parts(self) -> list[Part]:
        return [part for level in self.levels for part in self.parts_at(level)]

    def designs_for(self, evals: float) -> float:
        """Return how many complete designs so many evaluations pay for, and at least one."""
        return max(1, evals // len(self.true_parts)) if evals < math.inf else evals

    def parts_at(self, fidelity: str | None) -> list[Part]:
        return [Part(case, fidelity) for case in self.cases] or [Part(None, fidelity)]

    def constants(self, part: Part) -> dict[str, Any]:
        """Return a copy of the constants of a part, which may be a former one."""
        cases, fidelities = {**self.former_cases, **self.cases}, {**self.former_fidelities, **self.fidelities}
        return copy.deepcopy({**cases.get(part.case or "", {}), **fidelities.get(part.fidelity or "", {})})

    def split(self, x: Any, hints: Iterable[str | None] = ()) -> tuple[Any, Part]:
        """Return a point without its constants, and the part that they belong to."""
        if not (self and isinstance(x, Mapping)):
            return x, WHOLE
        given = {name: value for name, value in x.items() if name in self.values}
        return {name: value for name, value in x.items() if name not in given}, self.part_of(given, hints)

    def part_of(self, constants: Constants, hints: Iterable[str | None] = ()) -> Part:
        """Return the one part that these constants fit. Where several do, a name among the `hints` decides."""
        names = set(hints)

        def among(kind: str, group: Mapping[str, Constants]) -> str | None:
            fitting = [name for name, own in group.items() if agree(own, constants)]
            fitting = [name for name in fitting if name in names] or fitting
            if group and not fitting:
                raise ValueError(f"its constants are those of no {kind}")
            if fitting[1:]:
                raise ValueError(f"nothing tells its {kind}: give its name, or {', '.join(group[fitting[0]])}")
            return fitting[0] if fitting else None

        return Part(among("case", self.cases), among("fidelity", self.fidelities))

    @cached_property
    def values(self) -> dict[str, list[Any]]:
        """Return each constant's values, in the order of the cases or of the fidelities."""
        groups = [list(group.values()) for group in (self.cases, self.fidelities) if group]
        return {name: [constants[name] for constants in group] for group in groups for name in group[0]}


def agree(one: Constants, other: Constants) -> bool:
    """Return whether the constants that both have are the same. Of an object, a journal keeps only the repr."""
    pairs = ((one[name], other[name]) for name in one.keys() & other.keys())
    return all(
        math.isclose(a, b, rel_tol=1e-12)
        if isinstance(a, Real) and isinstance(b, Real)
        else lasting_repr(a) == lasting_repr(b)
        for a, b in pairs
    )


def _named(cases: Any) -> Iterable[tuple[Any, Any]]:
    """Return pairs of a case's name and its constants. A row is named by its entry "case" or "name", or its place."""
    if isinstance(cases, Mapping):
        return cases.items()
    if isinstance(cases, str | os.PathLike) or hasattr(cases, "columns"):
        cases = _rows_of(cases)
    if not isinstance(cases, Sequence) or not all(isinstance(row, Mapping) for row in cases[: MOST_CASES + 1]):
        forms = 'a dict such as {"cruise": {"alpha": 2}}, a list of dicts, a data frame or a table\'s file'
        raise ValueError(f"expected {forms}, not {described(cases)}")
    rows = [dict(row) for row in cases[: MOST_CASES + 1]]
    keys = {str(key).lower(): key for row in rows for key in row}
    label = keys.get("case", keys.get("name"))
    return [(row.pop(label, f"case{place}"), row) for place, row in enumerate(rows)]


def _rows_of(source: Any) -> list[dict[str, Any]]:
    from distevo.support.tables.rows import read_rows  # which is slow to import

    return read_rows(source if hasattr(source, "columns") else Path(source).expanduser(), MOST_CASES + 1)


def _checked(entries: Iterable[tuple[Any, Any]], most: int) -> dict[str, Constants]:
    """Return the constants by name, if all entries set the same ones."""
    found: dict[str, Constants] = {}
    for given, constants in islice(entries, most + 1):
        if not _NAME.fullmatch(name := unicodedata.normalize("NFC", str(given))):
            raise ValueError(f"{described(given)} is no name: use up to 40 letters, digits, spaces, - and _")
        if name.lower() in map(str.lower, found):
            raise ValueError(f"the name {name!r} is given twice")
        if not (isinstance(constants, Mapping) and constants and all(isinstance(key, str) for key in constants)):
            raise ValueError(f'{name} must have constants by name, as in {{"alpha": 2}}, not {described(constants)}')
        if len(constants) > MOST_CONSTANTS:
            raise ValueError(f"{name} has {len(constants):,} constants, beyond the limit of {MOST_CONSTANTS}")
        first = next(iter(found), name)
        for key in sorted(_constants_of(found) ^ set(constants)) if found else ():
            has, lacks = (name, first) if key in constants else (first, name)
            raise ValueError(f"{has} sets {key!r}, and {lacks} does not: all must set the same constants")
        found[name] = {key: each.item() if isinstance(each, np.generic) else each for key, each in constants.items()}
    if not 1 <= len(found) <= most:
        raise ValueError(f"there must be 1 to {most}, and there are {'more' if found else 'none'}")
    return found


def _constants_of(group: Mapping[str, Constants]) -> set[str]:
    return set(next(iter(group.values()), ()))


def _read_costs(costs: Any, fidelities: list[str]) -> dict[str, float]:
    if costs is None:
        return {}
    if not (isinstance(costs, Mapping) and fidelities):
        raise ValueError(f'expected fidelities, and their costs as in {{"coarse": 0.05}}, not {described(costs)}')
    given = {checks.one_of("fidelity", name, fidelities): cost for name, cost in costs.items()}
    if given.pop(fidelities[-1], 1) != 1:
        raise ValueError(f"each is a share of the cost of {fidelities[-1]}, so that of {fidelities[-1]} itself is 1")
    return {name: checks.number(f"the share of {name}", cost, CHEAPEST, 1) for name, cost in given.items()}
