"""The arrays of a MATLAB file, as the columns of one table."""

import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from distevo.support.arrays import Array

MOST_CHANNELS = 64  # in one array
FEWEST_COLUMNS = 3

Shape = tuple[int, ...]


def is_matlab_file(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(128)
    return start[124:] in (b"\0\1IM", b"\1\0MI", b"\0\2IM") or (path.suffix.lower() == ".mat" and b"\0" in start[:4])


def columns_of(path: Path) -> tuple[list[str], Array]:
    """Names, and a row for each sample. A lone matrix has no names.

    Most arrays share the samples' shape: a vector, or a grid. One with a further axis has a column for each channel,
    as P1, P2 and so on. A single number fills a column.
    """
    arrays = _arrays(path)
    shapes = {part for array in arrays.values() for part in (array.shape, array.shape[:-1], array.shape[1:]) if part}

    def merit(shape: Shape) -> tuple[bool, int, int, int, Shape]:
        fitting = [found for array in arrays.values() if (found := _channels(array, shape)) is not None]
        leading = sum(array.shape[: len(shape)] == shape for array in arrays.values())
        return sum(found.shape[1] for found in fitting) >= FEWEST_COLUMNS, len(fitting), len(shape), leading, shape

    if not shapes or not merit(shape := max(shapes, key=merit))[0]:
        cure = "Save vectors of one length, or a matrix with a row for each reading. Convert a table by table2array"
        raise ValueError(f"{path} has no {FEWEST_COLUMNS} columns of numbers. {cure}")
    blocks = {name: found for name, array in arrays.items() if (found := _channels(array, shape)) is not None}
    blocks |= {name: np.full((np.prod(shape), 1), array) for name, array in arrays.items() if not array.shape}
    names = [f"{name}{i + 1}" if b.shape[1] > 1 else name for name, b in blocks.items() for i in range(b.shape[1])]
    return names if len(blocks) > 1 else [], np.hstack(list(blocks.values()))


def _channels(array: Array, samples: Shape) -> Array | None:
    """(samples, channels), with the samples in MATLAB's order."""
    if array.shape[:-1] != samples and array.shape[1:] == samples:
        array = np.moveaxis(array, 0, -1)
    if array.shape == samples or (array.shape[:-1] == samples and array.shape[-1] <= MOST_CHANNELS):
        return array.reshape(np.prod(samples), -1, order="F")
    return None


def _arrays(path: Path) -> dict[str, Array]:
    """A structure's field goes by its own name, unless another has that too."""
    from scipy.io import loadmat  # takes a moment to import

    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of variables that it passes over
            found = dict(_numeric(loadmat(file, simplify_cells=True), ()))
    except Exception as error:  # SciPy lets through whatever a damaged file causes
        cause = "it is of version 7.3" if isinstance(error, NotImplementedError) else error
        raise ValueError(f"{path} is not a MATLAB file that can be read ({cause}). Save it with -v7") from None
    uses = Counter(place[-1] for place in found)
    return {place[-1] if uses[place[-1]] == 1 else ".".join(place): array for place, array in found.items()}


def _numeric(item: Any, place: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Array]]:
    if isinstance(item, list) and item and all(isinstance(entry, dict) for entry in item):  # a structure array
        fields = {name: [entry.get(name) for entry in item] for name in item[0]}
        item = {name: np.array(values) for name, values in fields.items() if len(set(map(np.shape, values))) == 1}
    if isinstance(item, dict):
        for name, value in item.items():
            if not name.startswith("__"):
                yield from _numeric(value, (*place, name))
    elif isinstance(item, np.ndarray | int | float) and np.asarray(item).dtype.kind in "iuf" and np.size(item):
        yield place, np.asarray(item, dtype=float)
