"""Finding a column by its name, in whichever way a heading lists them."""

import re

from distevo.support import checks
from distevo.support.tables.cells import uncommented
from distevo.support.tables.layout import Layout

_UNIT = re.compile(r"\s*(\[.*\]|\(.*\))$|\s+/\s*\S+$")
_PREAMBLE = re.compile(r"^\s*(VARIABLES\s*=|ITEM: \w+)", re.IGNORECASE)  # of Tecplot and LAMMPS
_VALUE = re.compile(r"\([^()]*\)|\S+,\s+\S+|\S+")  # a vector, a complex number, or a plain one


def named_column(layout: Layout, name: str) -> int:
    """From 0. An exact name goes before one that has a unit, or another case. But t is not T."""
    headers = [header for text in layout.headings for header in _headers(layout, _PREAMBLE.sub("", uncommented(text)))]
    for spelling in (str, _without_unit, _without_unit_or_case):
        wanted = name.lower() if spelling is _without_unit_or_case and len(name) > 1 else name
        columns = sorted(
            {column for header in headers for column, text in enumerate(header) if spelling(text) == wanted}
        )
        if len(columns) > 1:
            numbers = ", ".join(str(column + 1) for column in columns[:10])
            raise ValueError(f"the columns {numbers} are all called {name!r}: give the number of one")
        if columns:
            return columns[0]
    if not headers:
        raise ValueError(f"no line above the rows names its {layout.width} columns: give a number for {name!r}")
    raise ValueError(
        checks.unknown("column", name, dict.fromkeys(text for header in headers for text in header if text))
    )


def _headers(layout: Layout, text: str) -> list[list[str]]:
    """Every way to read a line that gives each column a name. A title may have as many words by chance."""
    components = [len(value.strip("()").split()) for value in _VALUE.findall(layout.first.text)]
    listed = re.search(r"\(([^()]*,[^()]*)\)", text)  # CalculiX's "stresses (elem, integ.pnt.,sxx,..."
    in_brackets = [name.strip() for name in listed[1].split(",")] if listed else []
    quoted, delimited = re.findall(r'"\s*([^"]*?)\s*"', text), layout.padded(text, layout.split(text))
    readings = [
        quoted,
        delimited[: layout.width] if layout.separator not in "\t " and all(delimited[: layout.width]) else delimited,
        re.split(r",?\s+(?![\s(\[])", text.strip()),  # a unit stays with its name
        re.split(r"\s\s+|\t", text.strip()),
        [word.removeprefix("(").removesuffix(")" * ("(" not in word)) for word in text.replace(", ", " ").split()],
        in_brackets,
        *(["", *names] for names in (in_brackets, quoted) if names),  # CalculiX and R do not name a row's number
        ["Time"] + [""] * (layout.width - 1) if text.strip() == "Time" else [],  # OpenFOAM's probes
        [name.strip() for name in text.split(",")],
    ]
    readings += [
        [name for name, count in zip(names, components, strict=True) for _ in range(count)]
        for names in readings
        if len(names) == len(components)
    ]
    return [[name.rstrip(",") for name in names] for names in readings if len(names) == layout.width]


def _without_unit(text: str) -> str:
    return _UNIT.sub("", text)


def _without_unit_or_case(text: str) -> str:
    name = _without_unit(text)
    return name.lower() if len(name) > 1 else name
