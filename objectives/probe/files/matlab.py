"""This module reads the arrays of a MATLAB file as the columns of one table."""

import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from objectives.network import Array

MOST_CHANNELS = 64  # in one array
FEWEST_COLUMNS, FEWEST_GRIDS, FEWEST_MEANS = 3, 5, 20

Shape = tuple[int, ...]


def is_matlab_file(path: Path) -> bool:
    """Return whether the file has MATLAB's mark, or is a binary .mat of version 4, which has none."""
    with path.open("rb") as file:
        start = file.read(128)
    return start[124:] in (b"\0\1IM", b"\1\0MI", b"\0\2IM") or (path.suffix.lower() == ".mat" and b"\0" in start[:4])


def columns_of(path: Path) -> tuple[list[str], Array]:
    """Return the columns' names, and a row for each sample. A lone matrix has no names.

    The samples form a vector or a grid. An array with one more axis has a column for each channel, as P1, P2 and so
    on. A single number fills a column, and so does a grid's axis if its length tells which one it is.
    """
    arrays = _arrays(path)
    shapes = {part for array in arrays.values() for part in (array.shape, array.shape[:-1], array.shape[1:]) if part}
    tables = {shape: _blocks(arrays, shape) for shape in sorted(shapes) if _is_wide_enough(arrays, shape)}
    if not tables:
        cure = "Save vectors of one length, or a matrix with a row for each reading. Convert a table by table2array"
        raise ValueError(f"{path} has no {FEWEST_COLUMNS} columns of numbers. {cure}")

    # Raw samples add an axis to the grid of their means, and may outweigh those.
    grids = [grid for grid in tables if len(tables[grid]) >= FEWEST_COLUMNS and np.prod(grid) >= FEWEST_MEANS]
    raw = {name for name in arrays for g in grids if name not in tables[g] and _lies_in(g, arrays[name].shape)}
    tables = {shape: blocks for shape, blocks in tables.items() if not blocks.keys() <= raw} or tables

    # Of those that take in most of the numbers: a grid before a vector, and samples in rows before columns.
    sizes = {shape: sum(b.size for b in blocks.values() if len(b) >= b.shape[1]) for shape, blocks in tables.items()}
    leading = {shape: sum(array.shape[: len(shape)] == shape for array in arrays.values()) for shape in tables}
    shape = max(tables, key=lambda s: (2 * sizes[s] >= max(sizes.values()), len(s), sizes[s], leading[s]))
    blocks = tables[shape] | {name: np.full((np.prod(shape), 1), a) for name, a in arrays.items() if not a.shape}
    names = [f"{name}{i + 1}" if b.shape[1] > 1 else name for name, b in blocks.items() for i in range(b.shape[1])]
    return names if len(blocks) > 1 else [], np.hstack(list(blocks.values()))


def _blocks(arrays: dict[str, Array], samples: Shape) -> dict[str, Array]:
    return {name: block for name, array in arrays.items() if (block := _channels(array, samples)) is not None}


def _lies_in(inner: Shape, outer: Shape) -> bool:
    axes = iter(outer)
    return all(length in axes for length in inner)


def _is_wide_enough(arrays: dict[str, Array], samples: Shape) -> bool:
    """Return whether samples of this shape give enough columns to be the table.

    A few matrices of one size, such as means and deviations, are not yet grids.
    """
    whole = _blocks({name: array for name, array in arrays.items() if array.ndim >= len(samples)}, samples)
    return sum(block.shape[1] for block in whole.values()) >= (FEWEST_COLUMNS if len(samples) == 1 else FEWEST_GRIDS)


def _channels(array: Array, samples: Shape) -> Array | None:
    """Return an array as (samples, channels) with the samples in MATLAB's order, or None if it does not fit them."""
    if array.ndim == 1 and len(samples) > 1 and samples.count(len(array)) == 1:
        array = np.broadcast_to(array.reshape([n if n == len(array) else 1 for n in samples]), samples)
    if array.shape[:-1] != samples and array.shape[1:] == samples:
        array = np.moveaxis(array, 0, -1)
    if array.shape == samples or (array.shape[:-1] == samples and array.shape[-1] <= MOST_CHANNELS):
        return array.reshape(np.prod(samples), -1, order="F")
    return None


def _arrays(path: Path) -> dict[str, Array]:
    """Return the file's numeric arrays by name. A structure's field goes by its own name, unless another has it too."""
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
