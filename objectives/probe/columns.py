"""Which column of a table holds what: from a `--columns` specification, or from usual header names."""

import re
from dataclasses import dataclass

from distevo import checks
from objectives.probe.table import Table

# Names are compared in lower case, without units, spaces or punctuation.
USUAL = {
    "pitch": r"pitch(angle)?|alpha|\u03b1|aoa|angleofattack",
    "yaw": r"yaw(angle)?|beta|\u03b2|sideslip",
    "total": r"p?(total|tot)(pressure)?|pt",
    "static": r"p?(static|stat)(pressure)?|ps|pinf",
    "centre": r"p?(centre|center|central|mid|middle)(port|hole|pressure)?|pc",
}
SIDE = r"p?(side)?(up|upper|top|down|lower|bottom|left|right)(port|hole|pressure)?|p?side\d+|p[udlr]"
NUMBERED = r"(p|port|hole)\d+"
ROLES = (*USUAL, "sides")
EXAMPLE = "--columns pitch=1,yaw=2,total=3,centre=4,sides=5:6:7:8"


@dataclass(frozen=True)
class Columns:
    """Indices from zero, by role. `ports` has the centre first."""

    single: dict[str, int]
    ports: list[int]
    port_names: list[str]  # empty if the table has no header


def find_columns(table: Table, spec: str | None, needed: tuple[str, ...]) -> Columns:
    """`needed` are the roles besides the ports. What `spec` leaves out is looked for in the header."""
    header = _header(table, spec)
    given = {role: [_locate(table, header, name) for name in names] for role, names in _parse(spec).items()}
    taken = [column for columns in given.values() for column in columns]
    for column in taken:
        if taken.count(column) > 1:
            raise ValueError(f"--columns uses column {column + 1} twice")

    def named(pattern: str) -> list[int]:
        return [i for i, name in enumerate(header) if re.fullmatch(pattern, _plain(name)) and i not in taken]

    wanted = (*needed, "centre", "static") if needed else ("centre",)
    found = {role: given.get(role) or named(USUAL[role]) for role in wanted}
    sides = given.get("sides") or sorted(named(SIDE) or named(NUMBERED), key=lambda i: _side_order(_plain(header[i])))
    for role, columns in found.items():
        if len(columns) > 1:
            rivals = " and ".join(repr(header[column]) for column in columns)
            raise ValueError(f"{table.path}: {rivals} could both be {role}. Choose with --columns {role}=NUMBER")
    missing = [role for role in wanted if not found[role] and role != "static"] + ["sides"] * (not sides)
    if missing:
        seen = f"its header is {', '.join(header)}" if header else "it has no header"
        # P1 is the centre in some laboratories, and P5 in others.
        raise ValueError(f"{table.path}: cannot tell the columns for {', '.join(missing)}, as {seen}. Give {EXAMPLE}")
    if len(sides) < 2:
        raise ValueError(f"{table.path}: a probe needs at least 2 side ports, as in {EXAMPLE}")
    for column in (*sides, *(column for columns in found.values() for column in columns)):
        if column >= table.width:
            raise ValueError(f"{table.path}: column {column + 1}, {header[column]!r}, has no values")
    ports = found.pop("centre") + sides
    names = [_plain(header[port]) for port in ports] if max(ports) < len(header) else []
    return Columns({role: columns[0] for role, columns in found.items() if columns}, ports, names)


def _parse(spec: str | None) -> dict[str, list[str]]:
    given: dict[str, list[str]] = {}
    for part in filter(str.strip, (spec or "").split(",")):
        role, equals, names = (text.strip() for text in part.partition("="))
        role = checks.one_of("column role", role.lower().replace("center", "centre"), ROLES)
        if not equals or not names or role in given:
            raise ValueError(f"--columns must give {role} once, with a number or a name, as in {EXAMPLE}")
        given[role] = [name.strip() for name in names.split(":")] if role == "sides" else [names]
    return given


def _header(table: Table, spec: str | None) -> list[str]:
    """The line above the data that holds the most names that we know."""
    asked = {_plain(name) for names in _parse(spec).values() for name in names if not name.isdigit()}
    known = "|".join([*USUAL.values(), SIDE, NUMBERED])

    def matches(cells: list[str]) -> int:
        return sum(_plain(cell) in asked or bool(re.fullmatch(known, _plain(cell))) for cell in cells)

    # Where spaces split the columns, they also split "pitch [deg]".
    lines = [
        [cell for cell in cells if not re.fullmatch(r"[(\[].*[)\]]", cell)] if len(cells) > table.width else cells
        for cells in table.headings
    ]
    # A line that is not as wide as the data cannot be lined up with it. A wider one names empty last columns.
    fitting = [cells for cells in lines if len(cells) == table.width or (len(cells) > table.width and table.delimited)]
    return max(fitting, key=matches, default=[])


def _locate(table: Table, header: list[str], name: str) -> int:
    if name.isascii() and name.isdigit():
        if not 1 <= int(name) <= table.width:
            raise ValueError(f"{table.path} has columns 1 to {table.width}, and no column {name}")
        return int(name) - 1
    matches = [i for i, cell in enumerate(header) if cell == name]
    matches = matches or [i for i, cell in enumerate(header) if _plain(cell) == _plain(name)]
    if not matches:
        raise ValueError(f"{table.path}: {checks.unknown('column', name, header)}. Name the columns with --columns")
    if len(matches) > 1:
        raise ValueError(f"{table.path} has {len(matches)} columns called {name!r}: give a number instead")
    return matches[0]


def _side_order(name: str) -> int:
    """Up, down, left and right, or by number: the order of the file's columns must not matter."""
    if digits := re.search(r"\d{1,9}", name):
        return int(digits[0])
    sides = ("up|top|^pu$", "down|lower|bottom|^pd$", "left|^pl$", "")
    return next(index for index, pattern in enumerate(sides) if re.search(pattern, name))


def _plain(name: str) -> str:
    bare = re.sub(r"[(\[].*?[)\]]|[ _/](deg|degrees?|pa|kpa|hpa|psf|psi|mbar|bar)$", "", name.strip().lower())
    return re.sub(r"[\W_]", "", bare)
