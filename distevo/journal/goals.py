"""A goal as JSON, and outputs as columns."""

import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from distevo.problem.formulas.functions import Kind
from distevo.problem.formulas.names import Names
from distevo.problem.goal import Goal
from distevo.problem.outputs import Outputs
from distevo.problem.space import Space


def describe(goal: Goal) -> dict[str, Any] | None:
    """None for the goal of a plain number."""
    if goal.names is None:
        return None
    outputs = goal.names.outputs
    return {
        "objectives": list(goal.objective_names) if goal.objective else [],
        **({"directions": [_direction(each.maximize) for each in goal.objectives]} if goal.is_a_trade_off else {}),
        "constraints": list(map(str, goal.constraints)),
        "rules": list(map(str, goal.rules)),
        "derived": {name: formula.text for name, formula in goal.names.derived.items()},
        "data": {name: np.ma.masked_invalid(value).tolist() for name, value in goal.names.data.items()},
        "outputs": None if outputs is None else {name: kind.name.lower() for name, kind in outputs.items()},
    }


def rebuild(description: dict[str, Any] | None, space: Space, maximize: bool) -> Goal:
    if description is None:
        return Goal.plain(maximize)
    outputs = description["outputs"]
    kinds = None if outputs is None else {name: Kind[str(kind).upper()] for name, kind in dict(outputs).items()}
    data: Outputs = {
        name: np.array(value, dtype=float) if isinstance(value, list) else float(value)
        for name, value in dict(description["data"]).items()
    }
    names = Names(space, kinds, data, dict(description["derived"]))
    objectives = dict(
        zip(description["objectives"], description.get("directions", [_direction(maximize)]), strict=False)
    )
    constraints = description["constraints"] + description["rules"]
    return Goal.read(names, objectives or None, constraints, maximize and not objectives)


def differences(earlier: Goal, goal: Goal) -> Iterator[str]:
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
    before, now = (describe(side) or {} for side in (earlier, goal))
    for table in ("derived", "data"):
        changed = (name for name, entry in before.get(table, {}).items() if now.get(table, {}).get(name) != entry)
        yield from (f"{name} in [{table}] has changed" for name in changed)


def _direction(maximize: bool) -> str:
    return "max" if maximize else "min"


def _aims(goal: Goal) -> str:
    return " and ".join(f"{_direction(each.maximize)}imise {each.name}" for each in goal.objectives)


def output_columns(outputs: Outputs | None) -> tuple[str | None, bytes | None]:
    """JSON of the numbers and of the curves' lengths, and the curves one after another."""
    if outputs is None:
        return None, None
    if all(type(value) is float and math.isfinite(value) for value in outputs.values()):
        return json.dumps(outputs), None
    entries = {
        name: {"length": len(value)} if isinstance(value, np.ndarray) else value if math.isfinite(value) else str(value)
        for name, value in outputs.items()
    }
    curves = b"".join(value.astype("<f8").tobytes() for value in outputs.values() if isinstance(value, np.ndarray))
    return json.dumps(entries), curves or None


def column_outputs(entries: str | None, curves: bytes | None) -> Outputs | None:
    if entries is None:
        return None
    outputs: Outputs = dict(json.loads(entries))
    if curves is None and all(type(entry) is float for entry in outputs.values()):
        return outputs
    numbers, used = np.frombuffer(curves or b"", "<f8"), 0
    for name, entry in outputs.items():
        if isinstance(entry, dict):
            outputs[name] = numbers[used : (used := used + entry["length"])]
        else:
            outputs[name] = float(entry)
    if used != len(numbers):
        raise ValueError("a trial's curves do not have the stated lengths")
    return outputs
