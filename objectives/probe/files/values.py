"""The numbers of some sources, in degrees, in SI, and in one unit of pressure."""

from collections.abc import Sequence

import numpy as np

from objectives.network import Array
from objectives.probe import units
from objectives.probe.files.columns import Source


def columns_of(sources: Sequence[Source]) -> list[int]:
    return [source.column for source in sources if source.column is not None]


def converted(sources: Sequence[Source], numbers: Array, pressure_unit: str) -> Array:
    """A column for each source. `numbers` has one for each that is not a constant."""
    read, values = iter(numbers.T), []
    for source in sources:
        value = np.full(len(numbers), source.constant) if source.column is None else next(read)
        if (unit := source.unit) and unit.quantity == "pressure":
            value = value * units.ratio(unit.name, pressure_unit)
        elif unit:
            value = unit.standard(value)
        values.append(value)
    return np.column_stack(values)
