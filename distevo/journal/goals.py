"""A goal as JSON, and outputs as columns."""

import json
import math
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
        "objectives": [goal.objective.text] if goal.objective else [],
        "constraints": list(map(str, goal.constraints)),
        "rules": list(map(str, goal.rules)),
        "derived": {name: formula.text for name, formula in goal.names.derived.items()},
        "data": {name: np.asarray(value).tolist() for name, value in goal.names.data.items()},
        "outputs": None if outputs is None else {name: kind.name.lower() for name, kind in outputs.items()},
    }


def rebuild(description: dict[str, Any] | None, space: Space, maximize: bool) -> Goal:
    if description is None:
        return Goal(maximize)
    outputs = description["outputs"]
    kinds = None if outputs is None else {name: Kind[str(kind).upper()] for name, kind in dict(outputs).items()}
    data: Outputs = {
        name: np.array(value, dtype=float) if isinstance(value, list) else float(value)
        for name, value in dict(description["data"]).items()
    }
    names = Names(space, kinds, data, dict(description["derived"]))
    objective = next(iter(description["objectives"]), None)
    return Goal.read(names, objective, description["constraints"] + description["rules"], maximize)


def output_columns(outputs: Outputs | None) -> tuple[str | None, bytes | None]:
    """JSON of the numbers and of the curves' lengths, and the curves one after another."""
    if outputs is None:
        return None, None
    entries = {
        name: {"length": len(value)} if isinstance(value, np.ndarray) else value if math.isfinite(value) else str(value)
        for name, value in outputs.items()
    }
    curves = b"".join(value.astype("<f8").tobytes() for value in outputs.values() if isinstance(value, np.ndarray))
    return json.dumps(entries), curves or None


def column_outputs(entries: str | None, curves: bytes | None) -> Outputs | None:
    if entries is None:
        return None
    outputs: Outputs = {}
    numbers, used = np.frombuffer(curves or b"", "<f8"), 0
    for name, entry in dict(json.loads(entries)).items():
        if isinstance(entry, dict):
            outputs[name] = numbers[used : (used := used + entry["length"])]
        else:
            outputs[name] = float(entry)
    if used != len(numbers):
        raise ValueError("a trial's curves do not have the stated lengths")
    return outputs
