"""A space as JSON."""

import ast
import json
import math
from dataclasses import asdict
from typing import Any

from distevo.problem.space import Space
from distevo.problem.variables import Choice, Integer, Real, Variable
from distevo.support.text import lasting_repr, shortened


def describe(space: Space) -> dict[str, Any]:
    variables = [{"name": name, **_describe(v)} for name, v in zip(space.names, space.variables, strict=True)]
    return {"named": space.named, "variables": variables}


def describe_former(space: Space) -> dict[str, list[Any]]:
    """The options that trials hold, and that are no longer on offer."""
    former = {space.names[i]: choice.options[int(space.highest[i]) + 1 :] for i, choice in space.choices.items()}
    return {name: list(map(_describe_option, options)) for name, options in former.items() if options}


def rebuild(description: dict[str, Any], former: dict[str, list[Any]]) -> Space:
    variables = {entry["name"]: _rebuild(entry) for entry in description["variables"]}
    space = Space(variables if description["named"] else list(variables.values()))
    return space.with_former({space.names.index(name): list(map(_rebuild_option, former[name])) for name in former})


def differences(stored: dict[str, Any], given: dict[str, Any]) -> list[str]:
    """Between two described spaces."""
    if stored["named"] != given["named"]:
        return ["it was a dict, and is now a list" if stored["named"] else "it was a list, and is now a dict"]
    old, new = ({entry["name"]: entry for entry in side["variables"]} for side in (stored, given))
    if not stored["named"] and len(old) != len(new):
        return [f"it had {len(old)} variables, and now has {len(new)}"]
    found = []
    for name in old | new:
        if name not in old or name not in new:
            found.append(f"the variable {name!r} is {'missing' if name in old else 'new'}")
        elif json.dumps(old[name]) != json.dumps(new[name]):
            found.append(f"{name!r} was {_shown(old[name])}, and is now {_shown(new[name])}")
    return found or [f"its variables were in the order {', '.join(old)}"] * (list(old) != list(new))


class Label(str):
    """Stands for an option that was an arbitrary object, of which only the repr is stored."""

    __repr__ = str.__str__


def _shown(entry: dict[str, Any]) -> str:
    if entry["type"] == "choice":
        return shortened(f"one of {list(map(_rebuild_option, entry['options']))}", 200)
    low, high = (repr(entry[end]).removesuffix(".0") for end in ("low", "high"))
    traits = {
        "whole": entry["type"] == "integer",
        "logarithmic": entry["log"],
        "unbounded": not entry.get("bounded", True),
        f"in steps of {entry.get('step')}": "step" in entry,
    }
    remarks = ", ".join(trait for trait, holds in traits.items() if holds)
    return (f"fixed at {low}" if low == high else f"{low} to {high}") + f" ({remarks})" * bool(remarks)


def _describe(variable: Variable) -> dict[str, Any]:
    if isinstance(variable, Choice):
        return {"type": "choice", "options": [_describe_option(option) for option in variable.options]}
    fields = {name: value for name, value in asdict(variable).items() if value is not None}
    return {"type": "real" if isinstance(variable, Real) else "integer", **fields}


def _describe_option(option: Any) -> Any:
    if type(option) in (str, int, bool, type(None)) or (type(option) is float and math.isfinite(option)):
        return option
    return {"repr": lasting_repr(option)}


def _rebuild(entry: dict[str, Any]) -> Variable:
    if entry["type"] == "choice":
        return Choice(map(_rebuild_option, entry["options"]))
    if entry["type"] == "integer":
        return Integer(entry["low"], entry["high"], entry["log"])
    return Real(entry["low"], entry["high"], entry["log"], entry["bounded"], entry.get("step"))


def _rebuild_option(stored: Any) -> Any:
    if not isinstance(stored, dict):
        return stored
    try:
        return ast.literal_eval(stored["repr"][:10_000])  # reads a tuple or a list, and runs nothing
    except (ValueError, SyntaxError, RecursionError, MemoryError):
        return Label(stored["repr"])
