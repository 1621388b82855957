"""Port pressures reduced to flow conditions, each with its uncertainty and any doubt about it."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np

from objectives.network import Array
from objectives.probe import coefficients
from objectives.probe.contents import Contents
from objectives.probe.measurements import Mask

ROWS_AT_ONCE, MOST_THREADS = 3000, 4


@dataclass(frozen=True, eq=False)
class Reduction:
    flow: Array  # rows of pitch, yaw, total and static pressure
    uncertainty: Array  # the half widths of their 95% intervals. NaN if the calibration has none
    doubts: dict[str, Mask]  # the readings that are outside the calibration, by what is outside

    @property
    def outside(self) -> Mask:
        return np.asarray(np.any(list(self.doubts.values()), axis=0))


def reduce(contents: Contents, pressures: Array) -> Reduction:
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
