"""Finding a column by its name, in whichever way a heading lists them."""

import re
from collections.abc import Iterator

from distevo.support import checks
from distevo.support.tables.cells import uncommented
from distevo.support.tables.layout import Layout

_UNIT = re.compile(r"\s*\[.*\]$|\s+\(.*\)$|\s+/\s*\S+$")
_VALUE = re.compile(r"\([^()]*\)|\S+,\s+\S+|[^\s()]+")  # a vector, a complex number, or a plain one


def named_column(layout: Layout, name: str) -> int:
    """From 0. An exact name goes before one that differs in its case, or by a unit."""
    headers = [header for text in layout.headings for header in _headers(layout, uncommented(text))]
    for spelling in (str, _without_unit, lambda text: _without_unit(text).lower()):
        for header in headers:
            wanted = name if spelling in (str, _without_unit) else name.lower()
            columns = [column for column, text in enumerate(header) if spelling(text) == wanted]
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


def _headers(layout: Layout, text: str) -> Iterator[list[str]]:
    """The ways to read a line that give each column a name."""
    components = [len(value.strip("()").split()) for value in _VALUE.findall(layout.first.text)]
    listed = re.search(r"\(([^()]*,[^()]*)\)", text)  # CalculiX's "stresses (elem, integ.pnt.,sxx,..."
    in_brackets = [name.strip() for name in listed[1].split(",")] if listed else []
    delimited = layout.split(text)
    readings = [
        re.findall(r'"\s*([^"]*?)\s*"', text),
        delimited if layout.separator in "\t " or not all(delimited[: layout.width]) else delimited[: layout.width],
        re.split(r"\s+(?![\s(\[])", text.strip()),  # a unit stays with its name
        re.split(r"\s\s+|\t", text.strip()),
        [word.removeprefix("(").removesuffix(")" * (word.count("(") == 0)) for word in text.split()],
        in_brackets,
        ["", *in_brackets] if in_brackets else [],  # the node's number goes without saying
    ]
    for names in readings:
        if len(names) == layout.width:
            yield names
        elif len(names) == len(components) and sum(components) == layout.width:
            yield [name for name, count in zip(names, components, strict=True) for _ in range(count)]


def _without_unit(text: str) -> str:
    return _UNIT.sub("", text)
