"""This module finds the columns of new readings: the ports in a calibration's order, and what is known of the air."""

import os
from collections.abc import Sequence
from dataclasses import dataclass

from objectives.probe.contents import Contents
from objectives.probe.files import header as names
from objectives.probe.files.columns import Columns, Source, columns_of
from objectives.probe.files.laboratory import LaboratoryTable
from objectives.probe.files.spec import Spec, Unnamed, blank, parse, read_tables

LARGEST_FILE = 2_000_000_000


@dataclass(frozen=True, eq=False)
class Traverse:
    """A `Traverse` is a table of new readings, with its ports in the order that a calibration expects."""

    columns: Columns
    ports: list[Source]
    unit: str  # of the ports. Empty if neither the file, the spec nor the calibration says

    def air(self) -> dict[str, Source]:
        """Return the sources of density, temperature and reference, as far as there are any.

        A usual name counts only with its unit, since t may be a time.
        """
        columns, found = self.columns, {}
        for role in ("density", "temperature", "reference"):
            named = [source for source in map(columns.at, columns.named(names.USUAL[role])) if source.unit]
            if sources := columns.given.get(role) or named * (len(named) == 1):
                found[role] = sources[0]
        columns.check(list(found.items()))
        if all(names.is_absolute(columns.table, columns.header, port) for port in columns_of(self.ports)):
            found["reference"] = Source(None)
        return found

    def is_static_temperature(self, temperature: Source) -> bool:
        return self.columns.is_called(temperature, names.STATIC_TEMPERATURE)


def open_traverse(path: str | os.PathLike[str], columns: str | None, calibration: Contents) -> Traverse:
    """Return the readings in a file, with their ports found by `columns` or by name. Only one sheet may hold any."""
    spec = parse(columns)
    found, _ = read_tables(path, spec, LARGEST_FILE, lambda table: _traverse(table, spec, calibration))
    if len(found) > 1:
        sheets = ", ".join(traverse.columns.table.sheet for traverse in found)
        raise ValueError(f"{path} has readings on the sheets {sheets}. Choose one with --columns sheet=NAME")
    return found[0]


def _traverse(table: LaboratoryTable, spec: Spec, calibration: Contents) -> Traverse:
    """Find a table's ports. Those that the spec leaves out go by their calibrated names, or else by the usual ones.

    A file with no header and no other columns holds them in order.
    """
    calibrated, count = calibration.port_names, calibration.coverage.patterns.shape[1]
    columns = Columns(table, spec, calibrated)
    is_named = columns.header or any(names.count_names(cells, calibrated) > 1 for cells in table.headings)
    is_given = any(source.column is not None for sources in columns.given.values() for source in sources)
    if not is_given and not is_named and table.width == count:
        ports = list(map(columns.at, range(count)))
    else:
        ports = _ports(columns, calibrated)
    if len(ports) != count:
        raise ValueError(f"{table.name} has {len(ports)} ports, and the calibration is for {count}")
    columns.check([("a port", port) for port in ports])
    return Traverse(columns, ports, columns.pressure_unit(ports) or calibration.unit)


def _ports(columns: Columns, calibrated: Sequence[str]) -> list[Source]:
    if calibrated:
        centre = columns.given.get("centre") or _called(columns, calibrated[:1])
        sides = columns.given.get("sides") or _called(columns, calibrated[1:])
    else:
        centre, sides = list(filter(None, [columns.single("centre")])), columns.sides()
        if "sides" not in columns.given and columns_of(sides) != sorted(columns_of(sides)):
            raise ValueError(
                f"{columns.table.name}: the calibration does not name its ports, so their order is unclear. "
                f"Give them in the order that they were calibrated in, as in {blank(['sides'])}"
            )
    if missing := ["centre"] * (not centre) + ["sides"] * (not sides):
        cause = f"cannot tell the columns for {', '.join(missing)}, as {columns.seen()}"
        raise Unnamed(columns.table.name, f"{cause}. Give {blank(missing)}, with their numbers")
    return centre + sides


def _called(columns: Columns, ports: Sequence[str]) -> list[Source]:
    """Return the columns of the ports with these names, however they are spelt. Without a header there are none."""
    found = []
    for port in ports if columns.header else ():
        matches = [column for column, name in columns.free.items() if names.port_of(name) == names.port_of(port)]
        if len(matches) != 1:
            raise Unnamed(
                columns.table.name,
                f"it has {len(matches) or 'no'} columns for the calibrated port {port!r}, as {columns.seen()}. "
                f"Give the ports in the order that they were calibrated in, as in {blank(['centre', 'sides'])}",
            )
        found.append(columns.at(matches[0]))
    return found
