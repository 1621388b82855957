"""This module reads a calibration's measurements from the files of a wind tunnel."""

import os
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from objectives.network import Array
from objectives.probe import air, coefficients, units
from objectives.probe.angles import pitch_and_yaw, unwrapped
from objectives.probe.files import physics
from objectives.probe.files.columns import Columns, columns_of, converted
from objectives.probe.files.header import port_of
from objectives.probe.files.laboratory import LaboratoryTable
from objectives.probe.files.roles import Roles, find_roles
from objectives.probe.files.spec import Spec, advising, parse, read_tables
from objectives.probe.measurements import Measurements

LARGEST_FILE = 50_000_000
SAME_ANGLE = 2.0  # degrees
SAME_PATTERN = 0.3  # the RMS difference of "spread" coefficients that another speed could make

Path = str | os.PathLike[str]


@dataclass(frozen=True, eq=False)
class Part:
    """A `Part` holds the measurements of one table, how its columns were taken, and any remarks on it."""

    measurements: Measurements
    roles: Roles
    remarks: list[str]


def read_measurements(path: Path | Iterable[Path], columns: str | None = None) -> Measurements:
    """Read the measurements in one file, or in several of the same probe. `columns` is the text of `--columns`.

    Without a static pressure, all other pressures are taken to be relative to it.
    """
    parts, remarks = read_parts([path] if isinstance(path, str | os.PathLike) else path, columns)
    for remark in remarks:
        warnings.warn(remark, stacklevel=2)
    return joined(parts)


def read_parts(paths: Iterable[Path], columns: str | None) -> tuple[list[Part], list[str]]:
    """Return a part for each table in the files, and remarks on what is unusual in them."""
    spec, parts, remarks = parse(columns), [], []
    for path in paths:
        found, passed_over = read_tables(
            path, spec, LARGEST_FILE, lambda table: advising(partial(_part, table), spec, lambda part: not part.remarks)
        )
        parts += found
        remarks += [f"{name} is passed over, as it lacks the columns" for name in passed_over]
    if not parts:
        raise ValueError("no file of measurements was given")
    return parts, remarks + [remark for part in parts for remark in part.remarks]


def joined(parts: list[Part]) -> Measurements:
    """Return the parts' measurements together, in the first unit that is stated. Refuse those of different probes."""
    first, *others = (part.measurements for part in parts)
    unit = next((part.measurements.unit for part in parts if part.measurements.unit), "")
    pressures, flows = [first.pressures], [first.flow]
    for other in others:
        _check_same_probe(first, other)
        ratio = units.ratio(other.unit, unit)
        pressures.append(other.pressures * ratio)
        flows.append(other.flow * [1, 1, ratio, ratio])
    source = f"{first.source} and {len(others)} more" if others else first.source
    return Measurements(np.vstack(pressures), np.vstack(flows), source, first.port_names, unit)


def _part(table: LaboratoryTable, spec: Spec) -> Part:
    roles = find_roles(columns := Columns(table, spec))
    sources = [*roles.conditions.values(), *roles.ports]
    physics.check_values(roles, columns_of(sources), numbers := table.numbers(columns_of(sources)))

    stated = [
        *roles.ports,
        *(source for role, source in roles.conditions.items() if role in ("total", "static", "dynamic")),
    ]
    unit = columns.pressure_unit(stated) or ("Pa" if "speed" in roles.conditions else "")
    conditions, pressures = np.hsplit(converted(sources, numbers, unit), [len(roles.conditions)])
    values = dict(zip(roles.conditions, conditions.T, strict=True))
    total, static = _total_and_static(values, pressures.mean(axis=1), unit)

    is_conical = "cone" in values
    angles = np.column_stack(
        [values["cone"], values["roll"]] if is_conical else [unwrapped(values["pitch"]), unwrapped(values["yaw"])]
    )
    remarks = physics.Tunnel(roles, angles, total, static, pressures).check()
    flow = np.column_stack([pitch_and_yaw(angles) if is_conical else angles, total, static])
    source = table.path.name + f", sheet {table.sheet}" * bool(table.sheet)
    return Part(Measurements(pressures, flow, source, roles.port_names, unit), roles, remarks)


def _total_and_static(values: dict[str, Array], ports: Array, unit: str) -> tuple[Array, Array]:
    """Return the total and the static pressure, relative to the same pressure as the ports are."""
    reference = values.get("reference")

    def relative(pressure: Array) -> Array:
        if reference is None:
            return pressure
        return min(pressure, pressure - reference, key=lambda either: abs(np.median(either - ports)))

    static = relative(values["static"]) if "static" in values else np.zeros(len(ports))
    if "total" in values and "dynamic" in values:
        return (total := relative(values["total"])), total - values["dynamic"]
    if "dynamic" in values:
        return static + values["dynamic"], static
    if "total" in values:
        return relative(values["total"]), static
    pascals = units.PASCALS[unit]
    absolute = None if reference is None else (reference + static) * pascals
    with np.errstate(all="ignore"):
        dynamic = np.nan_to_num(air.dynamic_of(values["speed"], values["density"], absolute), posinf=0)
    return static + dynamic / pascals, static


def _check_same_probe(first: Measurements, other: Measurements) -> None:
    both = f"{first.source} and {other.source}"
    ours, theirs = (list(map(port_of, part.port_names)) for part in (first, other))
    if first.pressures.shape[1] != other.pressures.shape[1] or (sorted(ours) == sorted(theirs) and ours != theirs):
        raise ValueError(f"{both} do not have the same ports in the same order. Give --columns by name")
    distance, nearest = KDTree(first.flow[:, :2]).query(other.flow[:, :2])
    patterns = coefficients.inputs("spread", first.pressures)[nearest] - coefficients.inputs("spread", other.pressures)
    differences = np.sqrt(np.mean(patterns**2, axis=1))[distance < SAME_ANGLE]
    if len(differences) and np.median(differences) > SAME_PATTERN:
        raise ValueError(
            f"{both} disagree at the same angles. They must be of one probe, with its ports and angles in one order"
        )
