"""With cases or fidelities, a table has a row for each evaluation, or a column for each part as an export has."""

from collections.abc import Iterator, Sequence

import numpy as np

from distevo.problem.conditions import Conditions, Part
from distevo.problem.goal import Goal
from distevo.problem.outputs import VALUE, Outputs
from distevo.problem.response import Response, State
from distevo.problem.space import Space
from distevo.problem.variables import Choice, distinct
from distevo.report.parts import prefix_of
from distevo.results.points import read_points
from distevo.support.tables.names import Names
from distevo.support.tables.records import Records


def parts_of_rows(
    table: Records, header: list[str], conditions: Conditions, hints: Sequence[str]
) -> tuple[list[Part | str], set[int]]:
    """Return each row's part or the reason why it has none, and the columns that told: of constants, or of names."""
    space = Space({name: Choice(distinct(values)) for name, values in conditions.values.items()})
    vectors, faults, columns = read_points(table, header, space)
    labels = Names(header).matches("case") + Names(header).matches("fidelity")
    parts: list[Part | str] = []
    for row, vector in enumerate(vectors):
        if row in faults:
            parts.append(faults[row].replace("its options", "the values that the cases and fidelities give it"))
            continue
        x, names = space.present(vector), [table.cells(column)[row].strip() for column in labels]
        try:
            parts.append(conditions.part_of({space.names[i]: x[space.names[i]] for i in columns}, [*names, *hints]))
        except ValueError as error:
            parts.append(str(error))
    return parts, {*columns.values(), *labels}


def columns_by_part(header: list[str], conditions: Conditions) -> dict[Part, dict[str, int]]:
    """Return the column of each output by part, from headings such as climb.lift or climb.coarse.lift."""
    prefixes = {prefix_of(part, conditions): part for part in reversed(conditions.parts) if prefix_of(part, conditions)}
    found: dict[Part, dict[str, int]] = {}
    for column, heading in enumerate(header):
        if prefix := max(filter(heading.startswith, prefixes), key=len, default=None):
            found.setdefault(prefixes[prefix], {})[heading.removeprefix(prefix)] = column
    return found


def results_by_column(
    table: Records, columns: dict[Part, dict[str, int]], goal: Goal
) -> Iterator[tuple[int, Part, Response]]:
    """Yield a row, a part and its response, wherever a row has all the outputs that the goal needs of that part."""
    for part, named in columns.items():
        numbers = {name: table.optional(column) for name, column in named.items()}
        for row in range(len(table.places)):
            outputs: Outputs = {name: float(each[row]) for name, each in numbers.items() if np.isfinite(each[row])}
            if outputs and goal.needed_in(part.case) <= outputs.keys():
                is_plain = outputs.keys() == {VALUE}
                yield (
                    row,
                    part,
                    Response(State.DONE, (float(outputs[VALUE]),))
                    if is_plain
                    else Response(State.DONE, outputs=outputs),
                )
