"""Evaluations from another problem are given the cases and fidelities of this one, by their constants.

So a case may be renamed, and a constant of the space may become that of a fidelity. What fits none becomes a former
case or fidelity, which judges nothing.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace

from distevo.problem.conditions import Conditions, Constants, Part, agree
from distevo.problem.problem import Problem
from distevo.problem.trial import Trial, part_of, relabelled, with_evaluations


class Relabelling:
    """A relabelling carries evaluations over to the `new` conditions."""

    def __init__(self, earlier: Problem, new: Conditions, names: Sequence[str], cure: str) -> None:
        """The user's `names` decide where the constants do not. The `cure` says how to give one."""
        self._earlier, self._new = earlier, new
        self._cases = _Group("case", new.cases, names, cure)
        self._fidelities = _Group("fidelity", new.fidelities, names, cure)
        self._parts: dict[Part, Part] = {}

    @property
    def conditions(self) -> Conditions:
        """Return the new conditions, with the former ones that the trials so far have needed."""
        return replace(self._new, former_cases=self._cases.former, former_fidelities=self._fidelities.former)

    def trial(self, trial: Trial) -> Trial:
        """Return the trial with its evaluations relabelled. It is then to be judged anew."""
        return with_evaluations(
            trial, [relabelled(each, self.part(part_of(each), trial)) for each in trial.evaluations]
        )

    def part(self, part: Part, trial: Trial) -> Part:
        if part not in self._parts:
            space, old = self._earlier.space, self._earlier.conditions
            constants = old.constants(part)
            for name in (name for name in self._new.values if name in space.names):
                constants[name] = trial.x[name]  # the same in all, or the translation of the space has refused
            of_case, of_fidelity = old.constants(Part(case=part.case)), old.constants(Part(fidelity=part.fidelity))
            self._parts[part] = Part(
                self._cases.name(part.case, of_case, constants),
                self._fidelities.name(part.fidelity, of_fidelity, constants),
            )
        return self._parts[part]


class _Group:
    """A group holds either the cases or the fidelities."""

    def __init__(self, kind: str, present: Mapping[str, Constants], names: Sequence[str], cure: str) -> None:
        self._kind, self._present, self._names, self._cure = kind, present, names, cure
        self.former: dict[str, Constants] = {}
        self._taken: dict[str | None, str] = {}  # by the old name

    def name(self, old: str | None, own: Constants, constants: Constants) -> str | None:
        """Return the name for results of the one called `old`, which set its `own` among all their `constants`."""
        if not self._present:
            if old is not None:
                raise ValueError(f"its results are of a {self._kind}, such as {old!r}, and there is none now: keep one")
            return None
        if old not in self._taken:
            self._taken[old] = self._match(old, constants) or self._retire(old, own, constants)
        return self._taken[old]

    def _match(self, old: str | None, constants: Constants) -> str | None:
        fitting = [name for name, each in self._present.items() if agree(each, constants)]
        if old in fitting:
            return old
        # A former one yields to its successor, if constants that they differed in have been dropped.
        fitting = [name for name in fitting if name not in self._taken.values()]
        named = [name for name in fitting if name in self._names]
        is_told = bool(constants.keys() & next(iter(self._present.values())).keys())
        if len(named or fitting) == 1 and (named or is_told or len(self._present) == 1):
            return (named or fitting)[0]
        if fitting and (old is None or is_told):
            whose = "its results" if old is None else f"the results of {old!r}"
            cure = self._cure.format(kind=self._kind, name=fitting[0])
            raise ValueError(f"nothing tells which {self._kind} {whose} belong to, of {', '.join(fitting)}: {cure}")
        return None

    def _retire(self, old: str | None, own: Constants, constants: Constants) -> str:
        stem = (old or self._kind).partition(" (")[0]
        labels = (f"{stem} (former{f' {count}' * (count > 1)})" for count in itertools.count(1))
        label = next(label for label in labels if label not in self.former)
        self.former[label] = own or {
            key: constants[key] for key in next(iter(self._present.values())) if key in constants
        }
        return label
