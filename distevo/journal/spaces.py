"""A space as JSON."""

import ast
import json
import math
from dataclasses import asdict
from typing import Any

from distevo.problem.space import Space
from distevo.problem.variables import Choice, Integer, Real, Variable
from distevo.support.text import lasting_repr


def describe(space: Space) -> dict[str, Any]:
    variables = [{"name": name, **_describe(v)} for name, v in zip(space.names, space.variables, strict=True)]
    return {"named": space.named, "variables": variables}


def rebuild(description: dict[str, Any]) -> Space:
    variables = {entry["name"]: _rebuild(entry) for entry in description["variables"]}
    return Space(variables if description["named"] else list(variables.values()))


def difference(stored: dict[str, Any], given: dict[str, Any]) -> str | None:
    """The first way in which two described spaces differ."""
    if stored["named"] != given["named"]:
        return "it was a dict, and is now a list" if stored["named"] else "it was a list, and is now a dict"
    old, new = ({entry["name"]: entry for entry in side["variables"]} for side in (stored, given))
    if not stored["named"] and len(old) != len(new):
        return f"it had {len(old)} variables, and now has {len(new)}"
    for name in old | new:
        if name not in old or name not in new:
            return f"the variable {name!r} is {'missing' if name in old else 'new'}"
        if json.dumps(old[name]) != json.dumps(new[name]):
            return f"{name!r} was {_shown(old[name])}, and is now {_shown(new[name])}"
    return None if list(old) == list(new) else f"its variables were in the order {', '.join(old)}"


class Label(str):
    """Stands for an option that was an arbitrary object, of which only the repr is stored."""

    __repr__ = str.__str__


def _shown(entry: dict[str, Any]) -> str:
    is_constant = "low" in entry and entry["low"] == entry["high"]
    return repr(entry["low"] if is_constant else _rebuild(entry)).replace(", step=None", "")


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
