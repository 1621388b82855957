"""Applying a calibration turns a file of readings into a table of the flow, row for row."""

import csv
from collections import Counter
from typing import TextIO

import numpy as np

from objectives.network import Array
from objectives.probe import air, units
from objectives.probe.angles import direction
from objectives.probe.calibration import reduce
from objectives.probe.contents import Contents
from objectives.probe.files.columns import Source, columns_of, converted
from objectives.probe.files.readings import Traverse

FLOW = ("pitch", "yaw", "total", "static")
UNREADABLE = "unreadable"
HOTTEST = 2000  # kelvins. Above it is a mark for a missing value
COLDEST = 150  # kelvins. Below it, a temperature with no unit is surely in another


class FlowTable:
    """A `FlowTable` writes the flow for each reading as CSV.

    The `full` table has the speed, the uncertainties and the input's other columns too.
    """

    def __init__(self, calibration: Contents, traverse: Traverse, full: bool) -> None:
        self._calibration, self._traverse, self._is_full = calibration, traverse, full
        self._air = traverse.air() if full else {}
        self._rows, self._reasons, self._first_fault = 0, Counter[str](), ""
        self._speedless, self._names = 0, list[str]()
        if not traverse.unit and self._air.keys() & traverse.columns.given.keys():
            raise ValueError("a speed needs the unit of the pressures: add it to --columns, as in unit=Pa")

    def write(self, file: TextIO) -> None:
        table, ports = self._traverse.columns.table, columns_of(self._traverse.ports)
        width = max(table.width, len(self._traverse.columns.header))
        others = [column for column in range(width) if column not in ports] if self._is_full else []
        writer = csv.writer(file, lineterminator="\n")
        for batch in table.readings(ports, columns_of(list(self._air.values()))):
            with np.errstate(all="ignore"):
                numbers, reasons = self._results(batch.numbers)
            reasons[list(batch.faults)] = UNREADABLE
            texts = [_written(name, column) for name, column in numbers.items()]
            if self._is_full:
                texts += [
                    reasons.tolist(),
                    *([cells[column] if column < len(cells) else "" for cells in batch.cells] for column in others),
                ]
            if not self._rows:
                self._names = [*numbers, *["reason"] * self._is_full]
                writer.writerow([*self._names, *map(self._carried, others)])
            writer.writerows(zip(*texts, strict=True))
            self._rows += len(reasons)
            if "speed" in numbers:
                self._speedless += int(np.sum(np.isnan(numbers["speed"]) & (reasons == "")))
            self._reasons.update(filter(None, reasons))
            self._first_fault = self._first_fault or next(iter(batch.faults.values()), "")

    def remarks(self) -> list[str]:
        """Return what the user should know about the table. Call it after `write`."""
        remarks, outside = [], {reason: count for reason, count in self._reasons.items() if reason != UNREADABLE}
        if count := self._reasons[UNREADABLE]:
            remarks.append(f"{count} of {self._rows} rows cannot be read, and are flagged. First: {self._first_fault}.")
        if outside:
            reasons = ", ".join(f"{count} by their {reason}" for reason, count in outside.items())
            remarks.append(
                f"{sum(outside.values())} of {self._rows} readings are outside the calibrated range: {reasons}."
            )
        if outside.get("speed", 0) > self._rows / 2:
            known = self._calibration.coverage.dynamic_pressures
            levels = f"{', '.join(f'{level:.5g}' for level in known)} {self._calibration.unit}".strip()
            remarks.append(f"The calibration is for a dynamic pressure of {levels}. Are the readings in the same unit?")
        if self._air and self._traverse.unit:
            taken = (f"{role} is {self._traverse.columns.called(source)}" for role, source in self._air.items())
            remarks.append(f"For the air, {', '.join(taken)}. Pressures with no unit are in {self._traverse.unit}.")
        if self._speedless:
            remarks.append(f"{self._speedless} readings have no speed: they are supersonic, or their air is not known.")
        if self._is_full and "speed" not in self._names:
            remarks.append("For the speed, add unit= and density= to --columns, or unit=, reference= and temperature=.")
        if self._is_full and not self._calibration.margins:
            remarks.append("A calibration of format 1 holds no uncertainties. Calibrate again for those.")
        return remarks

    def _results(self, read: Array) -> tuple[dict[str, Array], Array]:
        """Return the columns of numbers by name, and why each reading is outside the calibration, if it is."""
        ports, unit = self._traverse.ports, self._traverse.unit
        pressures, conditions = np.hsplit(converted([*ports, *self._air.values()], read, unit), [len(ports)])
        ratio = units.ratio(unit, self._calibration.unit)
        reduced = reduce(self._calibration, pressures * ratio)
        flow, uncertainty = (values / [1, 1, ratio, ratio] for values in (reduced.flow, reduced.uncertainty))

        numbers = {**dict(zip(FLOW, flow.T, strict=True)), "outside": reduced.outside.astype(float)}
        if self._air and unit:
            numbers |= self._velocity(flow, dict(zip(self._air, conditions.T, strict=True)))
        if self._is_full and self._calibration.margins:
            numbers |= {f"{name}_uncertainty": column for name, column in zip(FLOW, uncertainty.T, strict=True)}
        return numbers, np.select(list(reduced.doubts.values()), list(reduced.doubts), "").astype(object)

    def _velocity(self, flow: Array, conditions: dict[str, Array]) -> dict[str, Array]:
        pascals = units.PASCALS[self._traverse.unit]
        dynamic, density = (flow[:, 2] - flow[:, 3]) * pascals, conditions.get("density")
        static, mach = None, {}
        if "reference" in conditions:
            self._check_reference(conditions["reference"], flow[:, 3])
            static = (conditions["reference"] + flow[:, 3]) * pascals
            mach = {"mach": air.mach_number(dynamic, static)}
            if density is None and "temperature" in conditions:
                density = self._density(static, conditions["temperature"], mach["mach"])
        if density is None:
            return mach
        speed = air.speed_of(dynamic, density, static)
        return {"speed": speed, **dict(zip("uvw", speed * direction(flow[:, :2]).T, strict=True)), **mach}

    def _check_reference(self, reference: Array, static: Array) -> None:
        """Refuse a barometer's column that was not asked for, if the ports beside it could be absolute already."""
        columns, source = self._traverse.columns, self._air["reference"]
        is_found = source.column is not None and "reference" not in columns.given
        if is_found and 2 * np.sum(static > reference / 4) > len(static):
            raise ValueError(
                f"{columns.table.name}: the ports could be absolute, or relative to {columns.called(source)}. "
                "Give that as reference= in --columns, or reference=0.0 if they are absolute"
            )

    def _density(self, static: Array, temperature: Array, mach: Array) -> Array:
        source = self._air["temperature"]
        if not source.unit and 2 * np.sum(temperature < COLDEST) > len(temperature):
            raise ValueError(
                "the temperature is not in kelvins. State its unit, as in temperature=20C or a header T [C]"
            )
        temperature = np.where(temperature < HOTTEST, temperature, np.nan)
        return air.density_of(static, temperature, 0.0 if self._traverse.is_static_temperature(source) else mach)

    def _carried(self, column: int) -> str:
        name = self._traverse.columns.name(Source(column)) or f"column_{column + 1}"
        return f"input_{name}" if name.lower() in self._names else name


def _written(name: str, column: Array) -> list[str]:
    form = "%.3g " if name.endswith("_uncertainty") else "%.10g "
    return (form * len(column) % tuple(column.tolist())).split()  # much quicker than one by one
