"""`--columns`, or the usual names in the header, say which column holds each quantity and in which unit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distevo.inputs import one_of
from objectives.network import Array
from objectives.probe import units
from objectives.probe.files import header as names
from objectives.probe.files.laboratory import LaboratoryTable
from objectives.probe.files.spec import Misread, Spec, Unnamed, blank
from objectives.probe.units import PASCALS, Unit, unit_called

QUANTITIES = dict.fromkeys(("pitch", "yaw", "cone", "roll"), "angle") | {
    quantity: quantity for quantity in ("speed", "density", "temperature")
}  # of each role. Any other is a pressure
OF_THE_AIR = ("speed", "density", "temperature", "reference")  # nothing else would show that their unit is wrong
_CONSTANT = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,2})?) ?(.*)")


@dataclass(frozen=True)
class Source:
    """A `Source` says where a quantity comes from: a column, counted from zero, or else a constant."""

    column: int | None
    unit: Unit | None = None
    constant: float = 0.0


class Columns:
    """`Columns` finds the source of each role in a table.

    What the spec leaves out is looked for in the header, among the columns that the spec has not taken.
    """

    def __init__(self, table: LaboratoryTable, spec: Spec, calibrated: Sequence[str] = ()) -> None:
        wanted = {role: text for role, text in spec.items() if role not in ("unit", "sheet", *_absent(table, spec))}
        listed = {role: text.split(":") if role == "sides" else [text] for role, text in wanted.items()}
        asked = [names.plain(name) for texts in listed.values() for name in texts if not name.strip().isdigit()]
        self.table, self.spec, self.header = table, spec, names.find_header(table, {*asked, *calibrated})
        self.given = {role: [self._source(role, text.strip()) for text in texts] for role, texts in listed.items()}

        # The ports may well be relative to the static pressure.
        taken = [source.column for role, found in self.given.items() if role != "reference" for source in found]
        for column in taken:
            if column is not None and taken.count(column) > 1:
                raise ValueError(f"--columns uses column {column + 1} twice")
        self.free = {column: name for column, name in enumerate(self.header) if column not in taken}

    def at(self, column: int) -> Source:
        return Source(column, names.stated_unit(self.table, self.header, column))

    def single(self, role: str) -> Source | None:
        if role in self.given:
            return self.given[role][0]
        columns = self.named(names.USUAL[role])
        if len(columns) > 1:
            rivals = " and ".join(repr(self.header[column]) for column in columns)
            raise ValueError(f"{self.table.name}: {rivals} could both be {role}. Choose with {blank([role])}")
        return self.at(columns[0]) if columns else None

    def sides(self) -> list[Source]:
        if "sides" in self.given:
            return self.given["sides"]
        patterns = (names.NAMED_SIDE, names.NUMBERED_SIDE, names.NUMBERED)
        kinds = [found for pattern in patterns if (found := self.named(pattern))]
        sides = sorted((side for found in kinds for side in found), key=lambda i: names.side_order(self.header[i]))
        ports = [names.port_of(self.header[side]) for side in sides]
        # P0 is often the total pressure. One of left and right alone means that the other was not recognised.
        if len(kinds) > 1 or len(set(ports)) < len(ports) or "p0" in ports or ("left" in ports) != ("right" in ports):
            listed = ", ".join(self.header[side] for side in sorted(sides))
            raise ValueError(f"{self.table.name}: cannot tell if the side ports are {listed}. Give {blank(['sides'])}")
        return list(map(self.at, sides))

    def named(self, pattern: str) -> list[int]:
        return [column for column, name in self.free.items() if re.fullmatch(pattern, names.plain(name))]

    def quantity(self, source: Source) -> str:
        """Return the quantity that the header gives a source, by its unit or else by its name, or empty text."""
        if source.unit:
            return source.unit.quantity
        return next((role for role in ("speed", "density") if self.is_called(source, names.USUAL[role])), "")

    def is_called(self, source: Source, pattern: str) -> bool:
        return bool(re.fullmatch(pattern, names.plain(self.name(source))))

    def check(self, roles: list[tuple[str, Source]]) -> None:
        """Refuse a column that has no values, or that is said to hold another quantity than its role's."""
        causes, cure = [], {}
        for role, source in roles:
            if source.column is not None and source.column >= self.table.width:
                raise ValueError(f"{self.table.name}: {self.called(source)} has no values")
            if role in OF_THE_AIR and not source.unit and names.in_brackets(self.name(source)):
                raise ValueError(f"{self.table.name}: the unit of {self.called(source)} is not known. Convert it to SI")
            held = self.quantity(source)
            if held and held != QUANTITIES.get(role, "pressure"):
                by = f"is in {source.unit.name}" if source.unit else f"is a {held}"
                causes.append(f"{self.called(source)} {by}, so it cannot be {role}")
                cure[role] = ""
                if held in ("speed", "density") and source.column is not None:
                    cure[held] = str(source.column + 1)
        if causes:
            hint = ". In place of a total pressure, give speed= and density=" * bool({"speed", "density"} & set(cure))
            raise Misread(self.table.name, "; ".join(causes) + hint, cure)

    def pressure_unit(self, pressures: Sequence[Source]) -> str:
        """Return the spec's unit of pressure, or else that of the first of these sources which states one."""
        stated = next((source.unit.name for source in pressures if source.unit), "")
        if "unit" not in self.spec:
            return stated
        unit = unit_called(self.spec["unit"])
        given = one_of("unit of pressure", unit.name if unit else self.spec["unit"], PASCALS)
        if pressures[0].unit and PASCALS[given] != PASCALS[stated]:
            raise ValueError(f"{self.table.name}: its header has the ports in {stated}, but --columns has unit={given}")
        return given

    def name(self, source: Source) -> str:
        return "" if source.column is None else "".join(self.header[source.column : source.column + 1])

    def called(self, source: Source) -> str:
        if source.column is None:
            return f"{source.constant:g} {source.unit.name if source.unit else ''}".strip()
        return f"column {source.column + 1}" + f" ({self.name(source)})" * bool(self.name(source))

    def seen(self) -> str:
        if self.header:
            return "its header is " + ", ".join(f"{i} {name}" for i, name in enumerate(self.header, start=1))
        return f"no line names its {self.table.width} columns" if self.table.headings else "it has no header"

    def _source(self, role: str, text: str) -> Source:
        table, is_port = self.table, role in ("centre", "sides")
        if text.isascii() and text.isdigit():
            if not 1 <= int(text) <= table.width:
                hint = f". For a constant, write {text}.0" * (not is_port)
                raise Unnamed(table.name, f"it has columns 1 to {table.width}, and no column {text}{hint}")
            return self.at(int(text) - 1)
        if role == "static" and text.lower() == "none":
            return Source(None)
        number = None if is_port or text in self.header else _CONSTANT.fullmatch(text)
        if number and (not number[2] or unit_called(number[2])):
            return Source(None, unit_called(number[2]) if number[2] else None, float(number[1]))
        return self.at(self._locate(text))

    def _locate(self, name: str) -> int:
        if not self.header:
            raise Unnamed(self.table.name, f"cannot find {name!r}, as {self.seen()}. Give --columns numbers instead")
        matches = [i for i, cell in enumerate(self.header) if cell == name]
        matches = matches or [i for i, cell in enumerate(self.header) if names.plain(cell) == names.plain(name)]
        if not matches:
            try:
                one_of("column", name, self.header)
            except ValueError as error:
                raise Unnamed(self.table.name, str(error)) from None
        if len(matches) > 1:
            raise ValueError(f"{self.table.name} has {len(matches)} columns called {name!r}: give a number instead")
        return matches[0]


def _absent(table: LaboratoryTable, spec: Spec) -> tuple[str, ...]:
    """Return the pair of angles that only other files have, where the spec names both pairs."""
    headings = {names.plain(cell) for cells in table.headings for cell in cells}
    pairs = [pair for pair in (("pitch", "yaw"), ("cone", "roll")) if any(role in spec for role in pair)]
    absent = [pair for pair in pairs if not any(_may_be_in(spec.get(role, ""), headings) for role in pair)]
    return absent[0] if len(pairs) == 2 and len(absent) == 1 else ()


def _may_be_in(text: str, headings: set[str]) -> bool:
    return bool(text) and (text.isdigit() or names.plain(text) in headings)


def columns_of(sources: Sequence[Source]) -> list[int]:
    """Return the columns of the sources, leaving out those that are constants."""
    return [source.column for source in sources if source.column is not None]


def converted(sources: Sequence[Source], numbers: Array, pressure_unit: str) -> Array:
    """Return a column for each source, in degrees, in SI, or in `pressure_unit`.

    `numbers` has a column for each source that is not a constant.
    """
    read, values = iter(numbers.T), []
    for source in sources:
        value = np.full(len(numbers), source.constant) if source.column is None else next(read)
        if (unit := source.unit) and unit.quantity == "pressure":
            value = value * units.ratio(unit.name, pressure_unit)
        elif unit:
            value = unit.standard(value)
        values.append(value)
    return np.column_stack(values)
