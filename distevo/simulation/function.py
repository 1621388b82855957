"""A study's simulation can be called from Python as a plain function, with no search round it."""

import os
import tempfile
from collections.abc import Callable, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from distevo.problem.joining import joined
from distevo.problem.response import Response, State
from distevo.problem.scope import Scope
from distevo.simulation.solver import Reading
from distevo.simulation.study import Study


def simulator(study: str | os.PathLike[str] | Mapping[str, Any]) -> Callable[[Mapping[str, Any]], dict[str, Any]]:
    """Return a function that runs a study's solver on one point, and gives its outputs and derived values.

    It runs every case at the finest fidelity, in this process and in a temporary folder, and stores nothing. The point
    may leave out the constants, and may lie beyond the bounds. If the solver fails, the function raises an error that
    ends with its log.

    Examples:
        >>> simulate = simulator("study.toml")
        >>> simulate({"width": 9, "height": 40})["stress"]
    """
    loaded = Study(study, {})
    solver, names = loaded.solver, loaded.names

    def simulate(x: Mapping[str, Any]) -> dict[str, Any]:
        vector, responses = names.space.parse(x, anywhere=True), {}
        for part in names.conditions.true_parts:
            point = names.space.present(vector) | names.conditions.constants(part)
            with (
                tempfile.TemporaryDirectory(prefix="distevo-") as folder,
                closing(solver.attempt(point, Path(folder))) as news,
            ):
                outputs = {each.name: each.value for each in news if isinstance(each, Reading)}
            responses[part.case] = Response(State.DONE, outputs=outputs)
        outputs = joined(responses).outputs or {}
        return outputs | Scope.at(names, vector, outputs).derived_values()

    return simulate
