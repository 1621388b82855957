"""A finished calibration reduces port pressures to flow conditions, each with its uncertainty and any doubt."""

import json
import os
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from distevo.inputs import read_text, whole_number
from objectives.network import Array
from objectives.probe import coefficients
from objectives.probe.contents import FORMAT, VERSION, Contents, from_json, to_json
from objectives.probe.measurements import Mask

LARGEST_FILE = 100_000_000
ROWS_AT_ONCE, MOST_THREADS = 3000, 4


@dataclass(frozen=True, eq=False)
class Reduction:
    """A `Reduction` holds the flow conditions of some readings, their uncertainties, and which of them are in doubt."""

    flow: Array  # rows of pitch, yaw, total and static pressure
    uncertainty: Array  # the half widths of their 95% intervals. NaN if the calibration has none
    doubts: dict[str, Mask]  # the readings that are outside the calibration, by what is outside

    @property
    def outside(self) -> Mask:
        return np.asarray(np.any(list(self.doubts.values()), axis=0))


@dataclass(frozen=True, eq=False)
class Calibration:
    """A `Calibration` turns rows of port pressures into flow conditions.

    Each row has the centre port first, and is in the unit that the probe was calibrated in.

    >>> pitch, yaw, total, static = Calibration.load("calibration.json").predict(pressures).T
    """

    _contents: Contents

    def predict(self, pressures: ArrayLike) -> Array:
        """Return rows of pitch, yaw, total and static pressure. Warn if a reading is `outside` the calibrated range."""
        reduced, shape = self._reduce(pressures)
        if (outside := reduced.outside).any():
            message = f"{outside.sum()} of {outside.size} readings are outside the calibrated range: see outside()"
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        return reduced.flow.reshape(*shape, 4)

    def outside(self, pressures: ArrayLike) -> Mask:
        """Mark the readings whose angle or speed is beyond those calibrated, or that are unlike any the probe gave."""
        reduced, shape = self._reduce(pressures)
        return reduced.outside.reshape(shape)

    def uncertainty(self, pressures: ArrayLike) -> Array:
        """Return the half widths of 95% intervals about `predict`. They do not hold for a reading that is `outside`."""
        if self._contents.margins is None:
            raise ValueError("this calibration holds no uncertainties, as it is of format 1. Calibrate again")
        reduced, shape = self._reduce(pressures)
        return reduced.uncertainty.reshape(*shape, 4)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the calibration as JSON. An existing file is replaced only once the new one is whole."""
        draft = Path(f"{os.fspath(path)}.new")
        draft.write_text(json.dumps(to_json(self._contents), allow_nan=False), encoding="utf-8")
        draft.replace(path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a calibration that `save` wrote. Raise a `ValueError` if it is damaged, or of a newer format."""
        return cls(read_contents(path))

    def _reduce(self, pressures: ArrayLike) -> tuple[Reduction, tuple[int, ...]]:
        """Return the readings' reduction, and their shape without the ports, which is () for a single reading."""
        given, ports = np.asarray(pressures, dtype=float), self._contents.coverage.patterns.shape[1]
        if given.ndim not in (1, 2) or given.shape[-1] != ports:
            raise ValueError(f"pressures must be rows of {ports} ports, the centre first, not of shape {given.shape}")
        return reduce(self._contents, np.atleast_2d(given)), given.shape[:-1]


def read_contents(path: str | os.PathLike[str]) -> Contents:
    """Return what a calibration's file holds. Refuse a file that is damaged, or of a newer format."""
    text = read_text(Path(path), LARGEST_FILE)
    try:
        stored = json.loads(text)
        if not isinstance(stored, dict) or stored.get("format") != FORMAT:
            raise ValueError("it lacks a calibration's mark")
        if whole_number("its version", stored["version"], 1) <= VERSION:
            return from_json(stored)
    except (ValueError, TypeError, LookupError, OverflowError, RecursionError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise ValueError(f"{path} is damaged or is not a calibration: {cause}") from None
    raise ValueError(f"{path} has format version {stored['version']}, newer than {VERSION}: upgrade distevo")


def reduce(contents: Contents, pressures: Array) -> Reduction:
    """Return the flow conditions for rows of port pressures, which are worked out in pieces on a few threads."""
    pieces = np.array_split(pressures, 1 + len(pressures) // ROWS_AT_ONCE)
    with ThreadPoolExecutor(min(os.cpu_count() or 1, MOST_THREADS)) as threads:
        parts = list(threads.map(partial(_reduce, contents), pieces))
    doubts = {name: np.concatenate([part.doubts[name] for part in parts]) for name in parts[0].doubts}
    return Reduction(np.vstack([part.flow for part in parts]), np.vstack([part.uncertainty for part in parts]), doubts)


def _reduce(contents: Contents, pressures: Array) -> Reduction:
    kind, coverage = contents.coefficients, contents.coverage
    with np.errstate(all="ignore"):  # a reading with no flow gives NaN, and is flagged
        speed = coefficients.speed(pressures, contents.spreads)
        flow = coefficients.flow(kind, pressures, contents.model.predict(coefficients.inputs(kind, pressures), speed))
        dynamic = flow[:, 2] - flow[:, 3]
        nearest, distance = coverage.nearest(coefficients.inputs("spread", pressures))

        uncertainty = np.full(flow.shape, np.nan)
        if contents.margins:
            uncertainty = contents.margins.at(nearest, distance, dynamic, coverage.dynamic_pressures)
            uncertainty[:, 2:] *= np.abs(coefficients.scales(kind, pressures)[1])[:, None]
            uncertainty[np.isnan(flow)] = np.nan
        doubts = {
            "speed": ~coverage.has_speed(dynamic),
            "pattern": ~coverage.has_pattern(nearest, distance),
            "angle": ~coverage.has_angles(flow[:, :2]),
        }
    return Reduction(flow, uncertainty, doubts)
