"""This module finds the columns that a calibration needs, and guesses at those that the header does not name."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from objectives.probe.files import header as names
from objectives.probe.files.columns import Columns, Source, columns_of
from objectives.probe.files.spec import Unnamed, blank


@dataclass(frozen=True, eq=False)
class Roles:
    """`Roles` says which of a table's columns hold the tunnel's conditions, and which the ports."""

    columns: Columns
    conditions: dict[str, Source]  # the tunnel's, by role
    ports: list[Source]  # the centre first

    @property
    def port_names(self) -> tuple[str, ...]:
        """Return the ports' names, or none unless the header gives each port a name of its own."""
        header = self.columns.header
        labels = tuple(names.plain(header[port]) for port in columns_of(self.ports)) if header else ()
        return labels if len(set(map(names.port_of, labels)) - {""}) == len(self.ports) else ()

    def number(self, role: str) -> str:
        """Return the number of a role's column as `--columns` would give it, or empty text for a constant."""
        column = self.conditions[role].column
        return "" if column is None else str(column + 1)

    @property
    def barometer(self) -> str:
        """Return the number of a column that is named as a barometer's, or empty text."""
        return "".join(str(column + 1) for column in self.columns.named(names.USUAL["reference"])[:1])

    def __str__(self) -> str:
        return ", ".join(f"{role} is {self.columns.called(source)}" for role, source in self.conditions.items())


def find_roles(columns: Columns) -> Roles:
    """Return the columns of the angles, pressures and ports, or raise `Unnamed` with advice on any missing."""
    angles = _either(columns, ("pitch", "yaw"), ("cone", "roll"))
    head = _head(columns)
    wanted = [*angles, *head, "static", "centre", *(["reference"] if "reference" in columns.given else [])]
    found = {role: source for role in wanted if (source := columns.single(role))}
    sides = columns.sides()
    columns.check([*found.items(), *(("sides", side) for side in sides)])

    # A three-hole probe is turned about one axis, so its file may have only one angle.
    if len(sides) == 2 and found.keys() & {"pitch", "yaw"}:
        found = {"pitch": Source(None), "yaw": Source(None)} | found
    if missing := [role for role in wanted if role not in (*found, "static")] + ["sides"] * (not sides):
        cause = f"cannot tell the columns for {', '.join(missing)}, as {columns.seen()}"
        others = {
            "pitch": "cone= and roll= can stand for the angles",
            "total": "dynamic=, or speed= and density=, can stand for total",
        }
        advice = [f"Give {blank(missing)}, with their numbers", *(others[role] for role in missing if role in others)]
        raise Unnamed(columns.table.name, f"{cause}. {'; '.join(advice)}", _guess(columns, missing, found, sides))
    if len(sides) < 2:
        raise ValueError(f"{columns.table.name}: a probe needs at least 2 side ports, as in {blank(['sides'])}")
    return Roles(columns, found, [found.pop("centre"), *sides])


def _head(columns: Columns) -> tuple[str, ...]:
    """Return the roles that give the total pressure. If both total and dynamic are given, they give the static too."""
    if "dynamic" in columns.given:
        return ("total", "dynamic") if "total" in columns.given else ("dynamic",)
    head = _either(columns, ("total",), ("speed", "density"))
    is_known = head[0] in columns.given or ("total" in head and columns.named(names.USUAL["total"]))
    return ("dynamic",) if not is_known and columns.named(names.USUAL["dynamic"]) else head


def _either(columns: Columns, usual: tuple[str, ...], other: tuple[str, ...]) -> tuple[str, ...]:
    """Of two ways to give a quantity, return the one that the spec uses, or else the one that the header does."""
    has_usual, has_other = (any(role in columns.given for role in roles) for roles in (usual, other))
    if has_usual and has_other and other[0] in columns.given:
        raise ValueError(f"--columns takes {' and '.join(usual)}, or {' and '.join(other)}, but not both")
    if has_usual or other[0] in columns.given:
        return usual if has_usual else other
    is_named = any(columns.named(names.USUAL[role]) for role in usual)
    return other if not is_named and (has_other or columns.named(names.USUAL[other[0]])) else usual


def _guess(columns: Columns, missing: list[str], found: dict[str, Source], sides: list[Source]) -> dict[str, int]:
    """Guess the missing columns by their values. A guess is only ever advice, and pitch cannot be told from yaw."""
    table, ports = columns.table, columns_of(sides)
    free = [
        column
        for column in columns.free
        if column < table.width and column not in columns_of([*found.values(), *sides])
    ]
    with suppress(ValueError):  # a bad row will be named once the columns are known
        if "pitch" in missing:
            angles = [
                i
                for i in free
                if columns.quantity(columns.at(i)) == "angle" or names.plain(columns.header[i]) in ("theta", "phi")
            ]
            if len(angles) == 2:
                cone, roll = np.array(angles)[np.ptp(table.numbers(angles), axis=0).argsort()]
                return {"cone": cone + 1, "roll": roll + 1} if np.ptp(table.numbers([roll])) > 150 else {}
        elif "centre" in missing and ports:
            off_axis = table.numbers(columns_of([found[role] for role in ("pitch", "yaw", "cone") if role in found]))
            return {"centre": ports[table.numbers(ports)[np.abs(off_axis).sum(axis=1).argmin()].argmax()] + 1}
    return {}
