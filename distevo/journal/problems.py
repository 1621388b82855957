"""A problem as JSON, and the ways in which two problems differ, in a user's words."""

import ast
import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace
from typing import Any, TypeAlias

import numpy as np

from distevo.problem.conditions import Conditions, Constants, agree
from distevo.problem.distributions import Distribution
from distevo.problem.formulas.functions import Kind
from distevo.problem.goal import Goal
from distevo.problem.names import Names
from distevo.problem.outputs import Outputs
from distevo.problem.problem import Problem
from distevo.problem.space import Space
from distevo.problem.variables import Choice, Integer, Real, Uncertain, Variable
from distevo.support.fingerprints import Fingerprint
from distevo.support.text import lasting_repr, point_text, shortened

Objects: TypeAlias = Mapping[tuple[str, int], Any]  # options of which JSON has only the repr, by variable and index

_VARIATION = ("scatter", "distribution")
_GROUPS = ("cases", "fidelities", "former_cases", "former_fidelities")


def describe(problem: Problem) -> dict[str, Any]:
    """Return the entries of the table `run` that state the problem."""
    space = problem.space
    former = {space.names[i]: choice.options[int(space.highest[i]) + 1 :] for i, choice in space.choices.items()}
    return {
        "space": describe_space(space),
        "former_options": {name: list(map(_describe_option, options)) for name, options in former.items() if options},
        "goal": describe_goal(problem.goal),
        "conditions": describe_conditions(problem.conditions),
        "maximize": problem.goal.maximize,
        "sweep": problem.goal.is_sweep,
        "noisy": problem.noisy,
        "rule_functions": len(problem.rule_functions),
        "depends_on": problem.fingerprint.digests,
    }


def rebuild(entries: Mapping[str, Any], objects: Objects) -> Problem:
    """Return the problem that these entries state. Earlier formats lack some of them."""
    variables = {entry["name"]: _rebuild(entry, objects) for entry in entries["space"]["variables"]}
    space = Space(variables if entries["space"]["named"] else list(variables.values()))
    former = entries.get("former_options", {})
    space = space.with_former({space.names.index(name): list(map(_rebuild_option, former[name])) for name in former})
    conditions = _rebuild_conditions(entries.get("conditions") or {})
    goal = _rebuild_goal(entries.get("goal"), space, bool(entries["maximize"]), conditions)
    fingerprint = Fingerprint(dict(entries.get("depends_on", {})), refuses=False)
    return Problem(space, replace(goal, is_sweep=bool(entries.get("sweep"))), entries["noisy"], fingerprint)


def objects_of(space: Space) -> Objects:
    """Return the options that `rebuild` could not restore from their description."""
    return {
        (name, index): option
        for name, variable in space.declared.items()
        for index, option in enumerate(variable.options if isinstance(variable, Choice) else ())
        if isinstance(_describe_option(option), dict) and not isinstance(option, Label)
    }


def describe_space(space: Space) -> dict[str, Any]:
    """Return a space as JSON."""
    variables = [{"name": name, **_describe(v)} for name, v in space.declared.items()]
    return {"named": space.named, "variables": variables}


def space_differences(stored: dict[str, Any], given: dict[str, Any], is_nominal: bool) -> list[str]:
    """Return a phrase for each change between two described spaces. To a goal that `is_nominal`, scatter is none."""

    def essence(entry: dict[str, Any]) -> str:
        return json.dumps({key: each for key, each in entry.items() if not (is_nominal and key in _VARIATION)})

    if stored["named"] != given["named"]:
        return ["it was a dict, and is now a list" if stored["named"] else "it was a list, and is now a dict"]
    old, new = ({entry["name"]: entry for entry in side["variables"]} for side in (stored, given))
    if not stored["named"] and len(old) != len(new):
        return [f"it had {len(old)} variables, and now has {len(new)}"]
    found = []
    for name in old | new:
        if name not in old or name not in new:
            found.append(f"the variable {name!r} is {'missing' if name in old else 'new'}")
        elif essence(old[name]) != essence(new[name]):
            found.append(f"{name!r} was {_shown(old[name])}, and is now {_shown(new[name])}")
    return found or [f"its variables were in the order {', '.join(old)}"] * (list(old) != list(new))


class Label(str):
    """A label stands for an option that was an arbitrary object, of which only the repr is stored."""

    __repr__ = str.__str__


def _shown(entry: dict[str, Any]) -> str:
    size, when = f"{entry.get('size')} entries, each ", f" when {entry.get('when')}"
    return size * ("size" in entry) + _range_shown(entry) + when * ("when" in entry)


def _range_shown(entry: dict[str, Any]) -> str:
    if entry["type"] == "choice":
        return shortened(f"one of {list(map(_rebuild_option, entry['options']))}", 200)
    if "distribution" in entry:
        return f"uncertain, as {entry['distribution'][0]}"
    low, high = (repr(entry[end]).removesuffix(".0") for end in ("low", "high"))
    traits = {
        "whole": entry["type"] == "integer",
        "logarithmic": entry["log"],
        "unbounded": not entry.get("bounded", True),
        f"in steps of {entry.get('step')}": "step" in entry,
        f"with a scatter of {entry.get('scatter')}": "scatter" in entry,
    }
    remarks = ", ".join(trait for trait, holds in traits.items() if holds)
    return (f"fixed at {low}" if low == high else f"{low} to {high}") + f" ({remarks})" * bool(remarks)


def _describe(variable: Variable) -> dict[str, Any]:
    if isinstance(variable, Choice):
        fields = vars(variable) | {"options": [_describe_option(option) for option in variable.options]}
    else:
        fields = asdict(variable) | ({"step": None} if isinstance(variable, Integer) and variable.step == 1 else {})
    kind = "choice" if isinstance(variable, Choice) else "real" if isinstance(variable, Real) else "integer"
    return {"type": kind, **{name: value for name, value in fields.items() if value is not None}}


def _describe_option(option: Any) -> Any:
    if type(option) in (str, int, bool, type(None)) or (type(option) is float and math.isfinite(option)):
        return option
    return {"repr": lasting_repr(option)}


def _rebuild(entry: dict[str, Any], objects: Objects) -> Variable:
    shared = {key: entry.get(key) for key in ("size", "when")}
    if entry["type"] == "choice":
        options = (objects.get((entry["name"], i), _rebuild_option(each)) for i, each in enumerate(entry["options"]))
        return Choice(options, **shared)
    if entry["type"] == "integer":
        return Integer(entry["low"], entry["high"], entry["log"], entry.get("step", 1), **shared)
    if "distribution" in entry:
        label, quantiles = entry["distribution"]
        return Uncertain(Distribution(str(label), tuple(map(float, quantiles))).checked())
    return Real(
        entry["low"], entry["high"], entry["log"], entry["bounded"], entry.get("step"), entry.get("scatter"), **shared
    )


def _rebuild_option(stored: Any) -> Any:
    if not isinstance(stored, dict):
        return stored
    try:
        return ast.literal_eval(stored["repr"][:10_000])  # reads a tuple or a list, and runs nothing
    except (ValueError, SyntaxError, RecursionError, MemoryError):
        return Label(stored["repr"])


def describe_conditions(conditions: Conditions) -> dict[str, Any] | None:
    """Return the cases and fidelities as JSON, or None if there are none."""

    def described(group: Mapping[str, Constants]) -> list[Any]:
        return [[name, {key: _describe_option(value) for key, value in each.items()}] for name, each in group.items()]

    groups = {kind: described(getattr(conditions, kind)) for kind in _GROUPS}
    return groups | {"costs": dict(conditions.costs)} if conditions else None


def condition_differences(earlier: Conditions, now: Conditions) -> Iterator[str]:
    """Yield a phrase for each change to the cases and the fidelities. Their costs may change freely."""
    for kind, old, new in (("case", earlier.cases, now.cases), ("fidelity", earlier.fidelities, now.fidelities)):
        for name in {**old, **new}:
            if name not in old or name not in new:
                yield f"the {kind} {name!r} is {'missing' if name in old else 'new'}"
            elif old[name].keys() != new[name].keys() or not agree(old[name], new[name]):
                yield f"the {kind} {name!r} had {point_text(dict(old[name]))}"
        if old.keys() == new.keys() and list(old) != list(new):
            yield f"the order was {', '.join(old)}"


def _rebuild_conditions(description: Mapping[str, Any]) -> Conditions:
    groups = {
        kind: {str(name): {key: _rebuild_option(value) for key, value in dict(each).items()} for name, each in listed}
        for kind, listed in ((kind, dict(description).get(kind, ())) for kind in _GROUPS)
    }
    present = Conditions.read(groups["cases"] or None, groups["fidelities"] or None, description.get("costs") or None)
    return replace(present, former_cases=groups["former_cases"], former_fidelities=groups["former_fidelities"])


def describe_goal(goal: Goal) -> dict[str, Any] | None:
    """Return a goal as JSON, or None if it is that of a plain number."""
    if goal.names is None:
        return None
    outputs, data, derived = goal.names.declared
    return {
        "objectives": list(goal.objective_names) if goal.objective else [],
        **({"directions": [_direction(each.maximize) for each in goal.objectives]} if goal.is_a_trade_off else {}),
        "constraints": list(map(str, goal.constraints)),
        "rules": list(map(str, goal.rules)),
        "derived": {name: formula.text for name, formula in goal.names.derived.items() if name in derived},
        "data": {name: np.ma.masked_invalid(value).tolist() for name, value in data.items()},
        "outputs": None if outputs is None else {name: kind.name.lower() for name, kind in outputs.items()},
    }


def _rebuild_goal(description: dict[str, Any] | None, space: Space, maximize: bool, conditions: Conditions) -> Goal:
    if description is None:
        return replace(Goal.plain(maximize), conditions=conditions)
    outputs = description["outputs"]
    kinds = None if outputs is None else {name: Kind[str(kind).upper()] for name, kind in dict(outputs).items()}
    data: Outputs = {
        name: np.array(value, dtype=float) if isinstance(value, list) else float(value)
        for name, value in dict(description["data"]).items()
    }
    names = Names(space, kinds, data, dict(description["derived"]), conditions)
    objectives = dict(
        zip(description["objectives"], description.get("directions", [_direction(maximize)]), strict=False)
    )
    constraints = description["constraints"] + description["rules"]
    return Goal.read(names, objectives or None, constraints, maximize and not objectives)


def goal_differences(earlier: Goal, goal: Goal) -> Iterator[str]:
    """Yield a phrase for each change to the goal."""
    is_trade_off = earlier.is_a_trade_off or goal.is_a_trade_off
    if is_trade_off and _aims(earlier) != _aims(goal):
        yield f"it was to {_aims(earlier)}, and is now to {_aims(goal)}"
    elif earlier.maximize != goal.maximize:
        yield f"it had maximize={earlier.maximize}"
    if goal.is_of_a_study and not earlier.is_of_a_study:  # format 1 has no goal
        return
    if earlier.objective_names != goal.objective_names and not is_trade_off:
        was = "it had no objective" if earlier.is_sweep and not earlier.objective else ""
        yield f"{was or f'its objective was {earlier.objectives[0].name}'}, and it is now {goal.objectives[0].name}"
    old, new = ({c.essence: c for c in (*side.constraints, *side.rules)} for side in (earlier, goal))
    yield from (f"it had {constraint}" for essence, constraint in old.items() if essence not in new)
    yield from (f"{constraint} is new" for essence, constraint in new.items() if essence not in old)
    before, now = (describe_goal(side) or {} for side in (earlier, goal))
    for table in ("derived", "data"):
        changed = (name for name, entry in before.get(table, {}).items() if now.get(table, {}).get(name) != entry)
        yield from (f"{name} in [{table}] has changed" for name in changed)


def _direction(maximize: bool) -> str:
    return "max" if maximize else "min"


def _aims(goal: Goal) -> str:
    return " and ".join(f"{_direction(each.maximize)}imise {each.name}" for each in goal.objectives)
