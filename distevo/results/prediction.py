"""A model of a run's trials predicts the outputs at new points."""

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from distevo.problem.space import Space
from distevo.report.table import variable_columns
from distevo.results.points import read_points, tables_of
from distevo.support import checks
from distevo.support.arrays import Array, Mask
from distevo.support.checks import within
from distevo.support.tables.records import Records
from distevo.support.tables.sheets import Sheet, bare_sheet, is_frame

if TYPE_CHECKING:
    from distevo.report.surfaces import Surfaces

MOST_CURVE_NUMBERS, LONGEST_WRITTEN = 10_000_000, 1000  # in one prediction, and in a curve that a table has


class Prediction(dict[str, Array]):
    """A prediction is a dict from each output's name to an array, which has a number for each point.

    `Result.predict` returns it. Its attributes say how far the numbers can be relied on.

    Attributes:
        errors: For each output, the root mean square of its errors in cross-validation, in its own units.
        trusted: For each output, whether its model is good enough to use.
        far: For each point, whether it is so far from the trials that the errors say nothing of it.
        standard_errors: For each output, the standard error at each point. They are small near the trials.
        curves: For each output that is a curve, an array with a row for each point. `prediction[name]` gives it too.
    """

    errors: dict[str, float]
    trusted: dict[str, bool]
    far: Mask
    standard_errors: dict[str, Array]
    curves: dict[str, Array]

    def __missing__(self, name: str) -> Array:
        return self.curves[name]


def predicted(surfaces: "Surfaces", vectors: Array) -> Prediction:
    """Predict every quantity at the vectors, or raise `ValueError` if the run can have no model."""
    if surfaces.obstacle:
        raise ValueError(f"cannot predict: {surfaces.obstacle}")
    found = {name: surfaces.predict(name, vectors) for name in surfaces.names}
    prediction, room = Prediction({name: values for name, (values, _) in found.items()}), MOST_CURVE_NUMBERS
    for name, values in surfaces.curves.items():
        if name not in found and (room := room - len(vectors) * len(next(iter(values.values())))) >= 0:
            found[name] = surfaces.predict(name, vectors)
    prediction.curves = {name: values for name, (values, _) in found.items() if name not in prediction}
    prediction.standard_errors = {name: errors for name, (_, errors) in found.items()}
    prediction.errors = {name: surfaces.surface_of(name).error for name in found}
    prediction.trusted = {name: surfaces.surface_of(name).is_trusted for name in found}
    prediction.far = surfaces.is_far(vectors)
    return prediction


def as_columns(prediction: Prediction, space: Space, vectors: Array) -> dict[str, list[Any]]:
    """Return the table that `distevo predict` writes: the variables, each output with its error, and `far`.

    The standard errors and the curves come after those.
    """
    columns = {
        f"x.{name}" if name == "far" else name: cells for name, cells in variable_columns(space, vectors).items()
    }
    later: dict[str, list[Any]] = {}
    for name, values in prediction.items():
        heading = f"output.{name}" if name in (*columns, "far") else name
        later[f"{heading}.standard_error"] = prediction.standard_errors[name].tolist()
        columns[heading], columns[f"{heading}.error"] = values.tolist(), [prediction.errors[name]] * len(values)
    for name, rows in ((name, rows) for name, rows in prediction.curves.items() if rows.shape[1] <= LONGEST_WRITTEN):
        for ending, table in (("", rows), (".standard_error", prediction.standard_errors[name])):
            later |= {f"{name}[{entry}]{ending}": cells for entry, cells in enumerate(table.T.tolist())}
    return (
        columns
        | {"far": prediction.far.tolist()}
        | {name: cells for name, cells in later.items() if name not in columns}
    )


def read_arguments(words: list[str], space: Space) -> Array:
    """Read points from a command line, which has either the paths of tables or one point as NAME=VALUE words."""
    if all("=" not in word or os.path.exists(word) for word in words):
        return np.vstack([read_vectors([], space), *(read_vectors(word, space) for word in words)])
    return read_point(words, space)


def read_point(words: list[str], space: Space) -> Array:
    """Read one point from NAME=VALUE words, and return it as a row."""
    if not words:
        raise ValueError(f"give a value for each variable, as in {space.names[0]}=1")
    if odd := [word for word in words if "=" not in word]:
        raise ValueError(f"{odd[0]!r} must read like width=9, as the rest of the point does")
    names, values = zip(*(entry for word in words for entry in entries_in(word, space)), strict=True)
    needed = (space.names[index] for index in space.free if index not in space.conditional)
    if missing := [name for name in needed if name not in names]:
        raise ValueError(f"no value is given for {', '.join(missing)}")
    return read_vectors(bare_sheet("the command line", "point", names, zip(values)), space)


def entries_in(word: str, space: Space) -> list[tuple[str, str]]:
    """Return the name and the value in a word such as width=9, or those of each entry in one such as shape=1,2,3."""
    name, _, value = word.partition("=")
    if name in space.names:
        return [(name, value)]
    if not (entries := [entry for entry in space.names if entry.startswith(f"{name}[")]):
        raise ValueError(checks.unknown("variable", name, space.declared))
    if len(values := value.strip("[]").split(",")) != len(entries):
        raise ValueError(f"{name} takes {len(entries):,} values with commas between them, not {len(values):,}")
    return list(zip(entries, map(str.strip, values), strict=True))


def read_vectors(points: Any, space: Space) -> Array:
    """Read one point, several, or a table of them. A bad one is refused, so that answers stay in step with points."""
    if isinstance(points, str | os.PathLike | Sheet) or is_frame(points):
        return np.vstack([_of_table(table, space) for table in tables_of(points, space, {})[0]])
    if not isinstance(points, Iterable):
        raise ValueError(f"points must be a list of points, a data frame or a table's file, not {points!r}")
    listed = [points] if isinstance(points, Mapping) else list(points)
    if listed and not space.named and not isinstance(listed[0], Iterable):
        listed = [listed]
    vectors = np.empty((len(listed), len(space.names)))
    for row, point in enumerate(listed):
        with within(f"point {row}"):
            vectors[row] = space.parse(point, anywhere=True)
    return vectors


def _of_table(table: Records, space: Space) -> Array:
    vectors, faults, _ = read_points(table, table.header, space)
    table.check_decimal_marks()
    mistakes = [(table.places[row], cause) for row, cause in faults.items()]
    mistakes += [(places[0], cause) for cause, places in table.left.items()]
    if mistakes:
        line, cause = min(mistakes)
        raise ValueError(f"{table.place(line)}: {cause}")
    return vectors
