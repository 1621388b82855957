"""A table's header: which line it is, and what its names and units mean."""

import re
from collections.abc import Collection

from distevo.inputs import Table

# Names are compared in lower case, without units, spaces or punctuation.
USUAL = {
    "pitch": r"pitch(angle)?|alpha|\u03b1|aoa|angleofattack",
    "yaw": r"yaw(angle)?|beta|\u03b2|sideslip",
    "total": r"p?(total|tot)(pressure)?|pt",
    "static": r"p?(static|stat)(pressure)?|ps|pinf",
    "centre": r"p?(centre|center|central|mid|middle)(port|hole|pressure)?|pc",
}
_DIRECTIONS = {"up": "upper|up|top|^pu$", "down": "down|lower|bottom|^pd$", "left": "left|^pl$", "right": "right|^pr$"}
NAMED_SIDE = r"p?(side)?((up|upper|top|down|lower|bottom)(left|right)?|left|right)(port|hole|pressure)?|p[udlr]"
NUMBERED_SIDE = r"p?side\d+"
NUMBERED = r"(p|port|hole)\d+"
_KNOWN = "|".join([*USUAL.values(), NAMED_SIDE, NUMBERED_SIDE, NUMBERED])
_UNIT = r"deg|degrees?|rad|radians?|[khm]?pa|ps[fi]|m?bar|(?:in|mm)(?:h2o|hg)|torr"
_BRACKETS = r"[(\[](?!\d+[)\]]).*?[)\]]"  # but P[1] keeps its number


def find_header(table: Table, asked: Collection[str] = ()) -> list[str]:
    """The line above the data that holds the most names that we know or were asked for. Empty if none lines up."""
    lines = (_lined_up(table, cells) for cells in table.headings)
    return max(filter(None, lines), key=lambda cells: count_names(cells, asked), default=[])


def count_names(cells: list[str], asked: Collection[str] = ()) -> int:
    return sum(plain(cell) in asked or bool(re.fullmatch(_KNOWN, plain(cell))) for cell in cells)


def stated_units(table: Table, header: list[str], column: int) -> list[str]:
    """What a column's name, or a units row, says that it is measured in. In lower case."""
    rows = [cells for cells in table.headings[:2] if len(cells) == table.width]
    cells = [cells[column].lower() for cells in (header, *rows) if column < len(cells)]
    return [found[1] for cell in cells if (found := re.search(rf"(?:^|[ _/(\[])({_UNIT})[)\]]?$", cell))]


def plain(name: str) -> str:
    return re.sub(r"[\W_]", "", re.sub(rf"{_BRACKETS}|( in)?[ _/]({_UNIT})$", "", name.strip().lower()))


def port_of(name: str) -> str:
    """One spelling for each port: "P_top" and "up" are the same, as are "Port 3" and "P3"."""
    name = plain(name)
    if re.fullmatch(USUAL["centre"], name):
        return "centre"
    if re.fullmatch(NAMED_SIDE, name):
        return "".join(side for side, pattern in _DIRECTIONS.items() if re.search(pattern, name))
    return re.sub(r"^(p|port|hole)0*(?=\d+$)", "p", name)


def side_order(name: str) -> tuple[int, str]:
    """Up, down, left and right, or by number: the order of the file's columns must not matter."""
    port = port_of(name)
    if digits := re.search(r"\d{1,9}", port):
        return int(digits[0]), port
    return next(place for place, side in enumerate(_DIRECTIONS) if port.startswith(side)), port


def _lined_up(table: Table, cells: list[str]) -> list[str]:
    """A name for each column of the data, or none."""
    if len(cells) > table.width and not table.delimited:  # spaces also split "pitch [deg]"
        cells = re.split(r" (?![(\[])", " ".join(cells))
    if len(cells) == table.width:
        return cells
    # A wider line names empty last columns, unless it has a blank above a value: then it may be shifted.
    shifted = any(value and not name for name, value in zip(cells, next(table.rows())[1], strict=False))
    return cells if len(cells) > table.width and table.delimited and not shifted else []
