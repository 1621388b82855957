"""Which column of a table holds what: from a `--columns` specification, or from usual header names."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from distevo.inputs import Table, one_of
from objectives.probe import header as names

ROLES = (*names.USUAL, "sides")
ANGLES = ("pitch", "yaw")
EXAMPLE = {"pitch": "1", "yaw": "2", "total": "3", "centre": "4", "sides": "5:6:7:8"}


@dataclass(frozen=True)
class Columns:
    """Indices from zero, by role. `ports` has the centre first."""

    single: dict[str, int]
    ports: list[int]
    port_names: list[str]  # empty unless the header gives each port a name of its own


def flow_columns(table: Table, spec: str | None) -> Columns:
    """The columns of a calibration's data. What `spec` leaves out is looked for in the header."""
    finder = _Finder(table, spec)
    single = {role: column for role in names.USUAL if (column := finder.single(role)) is not None}
    sides = finder.sides()
    # A three-hole probe is turned about one axis, so its file may have only one angle.
    optional = ("static", *ANGLES) if len(sides) == 2 and single.keys() & ANGLES else ("static",)
    finder.require([role for role in names.USUAL if role not in (*single, *optional)] + ["sides"] * (not sides))
    if len(sides) < 2:
        raise ValueError(f"{table.path}: a probe needs at least 2 side ports, as in {_example(['sides'])}")
    ports = [single.pop("centre"), *sides]
    finder.check(ports + list(single.values()), angles=[single[role] for role in ANGLES if role in single])
    labels = [names.plain(finder.header[port]) for port in ports] if finder.header else []
    return Columns(single, ports, labels if len(set(map(names.port_of, labels)) - {""}) == len(ports) else [])


def port_columns(table: Table, spec: str | None, calibrated: Sequence[str]) -> list[int]:
    """The ports of new readings. What `spec` leaves out goes by the `calibrated` names, if there are any."""
    finder = _Finder(table, spec, calibrated)
    if calibrated:
        centre = finder.given.get("centre") or finder.ports(calibrated[:1])
        sides = finder.given.get("sides") or finder.ports(calibrated[1:])
    else:
        centre, sides = [] if (column := finder.single("centre")) is None else [column], finder.sides()
        if "sides" not in finder.given and sides != sorted(sides):
            raise ValueError(
                f"{table.path}: the calibration does not name its ports, so their order is unclear. "
                f"Give them in the order that they were calibrated in, as in {_example(['sides'])}"
            )
    finder.require(["centre"] * (not centre) + ["sides"] * (not sides))
    finder.check(centre + sides, angles=[])
    return centre + sides


class _Finder:
    """Looks in the header, among the columns that the specification has not taken."""

    def __init__(self, table: Table, spec: str | None, calibrated: Sequence[str] = ()) -> None:
        wanted = _parse(spec)
        asked = [names.plain(name) for listed in wanted.values() for name in listed if not name.isdigit()]
        self.table, self.header = table, names.find_header(table, {*asked, *calibrated})
        self.given = {role: [self._locate(name) for name in listed] for role, listed in wanted.items()}
        taken = [column for columns in self.given.values() for column in columns]
        for column in taken:
            if taken.count(column) > 1:
                raise ValueError(f"--columns uses column {column + 1} twice")
        self.free = {column: name for column, name in enumerate(self.header) if column not in taken}

    def single(self, role: str) -> int | None:
        columns = self.given.get(role) or self._named(names.USUAL[role])
        if len(columns) > 1:
            rivals = " and ".join(repr(self.header[column]) for column in columns)
            raise ValueError(f"{self.table.path}: {rivals} could both be {role}. Choose with --columns {role}=NUMBER")
        return columns[0] if columns else None

    def sides(self) -> list[int]:
        if "sides" in self.given:
            return self.given["sides"]
        kinds = [
            found for kind in (names.NAMED_SIDE, names.NUMBERED_SIDE, names.NUMBERED) if (found := self._named(kind))
        ]
        sides = sorted(
            (side for found in kinds for side in found), key=lambda side: names.side_order(self.header[side])
        )
        ports = [names.port_of(self.header[side]) for side in sides]
        # P0 is often the total pressure. One of left and right alone means that the other was not recognised.
        if len(kinds) > 1 or len(set(ports)) < len(ports) or "p0" in ports or ("left" in ports) != ("right" in ports):
            listed = ", ".join(self.header[side] for side in sorted(sides))
            raise ValueError(
                f"{self.table.path}: cannot tell if the side ports are {listed}. Give {_example(['sides'])}"
            )
        return sides

    def ports(self, calibrated: Sequence[str]) -> list[int]:
        """The columns of ports with these names, however they are spelt. None, if there is no header."""
        ports: list[int] = []
        for port in calibrated if self.header else ():
            columns = [column for column, name in self.free.items() if names.port_of(name) == names.port_of(port)]
            if len(columns) != 1:
                raise ValueError(
                    f"{self.table.path} has {len(columns) or 'no'} columns for the calibrated port {port!r}. "
                    f"Give the ports in the order that they were calibrated in, as in {_example(['centre', 'sides'])}"
                )
            ports += columns
        return ports

    def require(self, missing: list[str]) -> None:
        if missing:  # P1 is the centre in some laboratories, and P5 in others, so neither is guessed
            raise ValueError(
                f"{self.table.path}: cannot tell the columns for {', '.join(missing)}, as {self._seen()}. "
                f"Give {_example(missing)}, with the numbers of your columns"
            )

    def check(self, columns: list[int], angles: list[int]) -> None:
        """That the columns hold values, and that any units which the file states go together."""
        path, pressure_units = self.table.path, set()
        for column in columns:
            if column >= self.table.width:
                raise ValueError(f"{path}: column {column + 1}, {self.header[column]!r}, has no values")
            units = names.stated_units(self.table, self.header, column)
            if column not in angles:
                pressure_units |= {unit.replace("mbar", "hpa") for unit in units}
            elif any(unit.startswith("rad") for unit in units):
                raise ValueError(f"{path}: column {column + 1} is in radians. Convert the angles to degrees")
        if len(pressure_units) > 1:
            raise ValueError(f"{path}: the pressures are in {' and '.join(sorted(pressure_units))}. Use one unit")

    def _named(self, pattern: str) -> list[int]:
        return [column for column, name in self.free.items() if re.fullmatch(pattern, names.plain(name))]

    def _seen(self) -> str:
        if self.header:
            return f"its header is {', '.join(self.header)}"
        return f"no line names its {self.table.width} columns" if self.table.headings else "it has no header"

    def _locate(self, name: str) -> int:
        path, width = self.table.path, self.table.width
        if name.isascii() and name.isdigit():
            if not 1 <= int(name) <= width:
                raise ValueError(f"{path} has columns 1 to {width}, and no column {name}")
            return int(name) - 1
        if not self.header:
            raise ValueError(f"{path}: cannot find {name!r}, as {self._seen()}. Give --columns numbers instead")
        matches = [i for i, cell in enumerate(self.header) if cell == name]
        matches = matches or [i for i, cell in enumerate(self.header) if names.plain(cell) == names.plain(name)]
        if not matches:
            try:
                one_of("column", name, self.header)
            except ValueError as error:
                raise ValueError(f"{path}: {error}") from None
        if len(matches) > 1:
            raise ValueError(f"{path} has {len(matches)} columns called {name!r}: give a number instead")
        return matches[0]


def _parse(spec: str | None) -> dict[str, list[str]]:
    given: dict[str, list[str]] = {}
    for part in filter(str.strip, (spec or "").split(",")):
        role, equals, listed = (text.strip() for text in part.partition("="))
        role = one_of("column role", role.lower().replace("center", "centre"), ROLES)
        if not equals or not listed or role in given:
            raise ValueError(
                f"--columns must give {role} once, with a number or a name, as in {_example(list(EXAMPLE))}"
            )
        given[role] = [name.strip() for name in listed.split(":")] if role == "sides" else [listed]
    return given


def _example(roles: list[str]) -> str:
    return "--columns " + ",".join(f"{role}={EXAMPLE[role]}" for role in roles)
