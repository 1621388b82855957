"""This module finds which line is a table's header, and what its names and units mean."""

import re
from collections.abc import Collection

from objectives.probe.files.laboratory import LaboratoryTable
from objectives.probe.units import Unit, says_absolute, unit_called

# Names are compared in lower case, without units, spaces or punctuation.
USUAL = {
    "pitch": r"pitch(angle)?|alpha|\u03b1|aoa|angleofattack",
    "yaw": r"yaw(angle)?|beta|\u03b2|sideslip",
    "cone": r"cone(angle)?",
    "roll": r"roll(angle)?",
    "total": r"p?(total|tot)(pressure)?|pt",
    "static": r"p?(static|stat)(pressure)?|ps|pinf",
    "dynamic": r"p?(dynamic|dyn)(pressure)?|q(inf|ref)?",
    "speed": r"(air|wind|flow|tunnel)?(speed|velocity|vel)(mag|magnitude)?|[uv](inf|ref|mag)",
    "density": r"(air)?(density|rho)(inf)?|\u03c1",
    "temperature": r"(air|total|static)?(temp|temperature)|t(s|t|0|tot|total|stat|static|air|amb|atm|inf)?",
    "reference": r"p?(atm|atmospheric|amb|ambient|baro|barometric|barometer)(pressure)?",
    "centre": r"p?(centre|center|central|mid|middle)(port|hole|pressure)?|pc",
}
_DIRECTIONS = {"up": "upper|up|top|^pu$", "down": "down|lower|bottom|^pd$", "left": "left|^pl$", "right": "right|^pr$"}
NAMED_SIDE = r"p?(side)?((up|upper|top|down|lower|bottom)(left|right)?|left|right)(port|hole|pressure)?|p[udlr]"
NUMBERED_SIDE = r"p?side\d+"
NUMBERED = r"(p|port|hole)\d+"
STATIC_TEMPERATURE = r"static.*|t(s|stat|static|inf)"
_KNOWN = "|".join([*USUAL.values(), NAMED_SIDE, NUMBERED_SIDE, NUMBERED])
_BRACKETS = re.compile(r"[(\[](?!\d+[)\]])(.*?)[)\]]")  # but P[1] keeps its number
_BEFORE_UNIT = re.compile(r"( in)?[ _/]")


def find_header(table: LaboratoryTable, asked: Collection[str] = ()) -> list[str]:
    """Return the heading with the most names that are usual or were asked for. It is empty if none fits the columns."""
    lines = (_lined_up(table, cells) for cells in table.headings)
    return max(filter(None, lines), key=lambda cells: count_names(cells, asked), default=[])


def count_names(cells: list[str], asked: Collection[str] = ()) -> int:
    """Return how many of the cells are usual names, or are among those that were asked for."""
    return sum(plain(cell) in asked or bool(re.fullmatch(_KNOWN, plain(cell))) for cell in cells)


def stated_unit(table: LaboratoryTable, header: list[str], column: int) -> Unit | None:
    """Return the unit that a column's name or a row of units states, or None."""
    name = header[column] if column < len(header) else ""
    texts = [*in_brackets(name), _parted(name)[1], *(cell.strip("()[]") for cell in _below(table, header, column))]
    is_temperature = bool(re.search(r"^t|temp", name, re.IGNORECASE))  # P_c is not in degrees Celsius
    return next(
        (unit for text in texts if (len(text) > 1 or is_temperature or text == "°") and (unit := unit_called(text))),
        None,
    )


def in_brackets(name: str) -> list[str]:
    """Return the texts that a name has in brackets, except an index as in P[1]."""
    return _BRACKETS.findall(name)


def is_absolute(table: LaboratoryTable, header: list[str], column: int) -> bool:
    """Return whether a column's name, or a row of units, says that its pressure is absolute."""
    return any(map(says_absolute, [*header[column : column + 1], *_below(table, header, column)]))


def plain(name: str) -> str:
    """Return a name in the form in which names are compared: in lower case, without unit, spaces or punctuation."""
    return re.sub(r"[\W_]", "", _parted(_BRACKETS.sub("", name).strip())[0].lower())


def port_of(name: str) -> str:
    """Return one spelling for each port, so that "P_top" and "up" are the same, as are "Port 3" and "P3"."""
    name = plain(name)
    if re.fullmatch(USUAL["centre"], name):
        return "centre"
    if re.fullmatch(NAMED_SIDE, name):
        return "".join(side for side, pattern in _DIRECTIONS.items() if re.search(pattern, name))
    return re.sub(r"^(p|port|hole)0*(?=\d+$)", "p", name)


def side_order(name: str) -> tuple[int, str]:
    """Return a key that sorts side ports as up, down, left and right, or by number, whatever the file's order."""
    port = port_of(name)
    if digits := re.search(r"\d{1,9}", port):
        return int(digits[0]), port
    return next(place for place, side in enumerate(_DIRECTIONS) if port.startswith(side)), port


def _parted(name: str) -> tuple[str, str]:
    """Return a name and the unit that ends it, as in "Pt_inH2O" or "yaw in deg"."""
    for mark in _BEFORE_UNIT.finditer(name[:100]):
        rest = name[mark.end() :]
        if mark.start() and (len(rest) > 1 or name[0] in "tT") and unit_called(rest):
            return name[: mark.start()], rest
    return name, ""


def _below(table: LaboratoryTable, header: list[str], column: int) -> list[str]:
    """Return the column's cells in the two lines above the rows, if those are not the header."""
    rows = (cells for cells in table.headings[:2] if len(cells) == table.width or table.delimited)
    return [
        cells[column]
        for cells in rows
        if cells != header and max(column, 2) < len(cells) <= max(table.width, len(header))
    ]


def _lined_up(table: LaboratoryTable, cells: list[str]) -> list[str]:
    """Return a heading's cells with a name for each column of the data, or an empty list if they do not line up."""
    if len(cells) > table.width and not table.delimited:  # spaces also split "pitch [deg]"
        cells = re.split(r" (?![(\[])", " ".join(cells))
    elif len(cells) > table.width:  # and commas split "Ps[Abs,Torr]"
        cells = re.sub(r"([(\[][^()\[\]\n]*)\n(?=[^()\[\]\n]*[)\]])", r"\1,", "\n".join(cells)).split("\n")
    if len(cells) == table.width:
        return cells
    # A wider line names empty last columns, unless it has a blank above a value: then it may be shifted.
    return cells if len(cells) > table.width and table.delimited and not _is_shifted(table, cells) else []


def _is_shifted(table: LaboratoryTable, header: list[str]) -> bool:
    rows = next(table.readings([0])).cells
    return any(not name and any(cells[column] for cells in rows) for column, name in enumerate(header[: table.width]))
