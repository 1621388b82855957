"""This module decodes a text file, a workbook, JSON or a data frame into sheets of numbered lines."""

import json
import re
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from distevo.support.arrays import Array
from distevo.support.decoding import below_titles, marked_encoding, read_text
from distevo.support.tables import workbooks
from distevo.support.tables.cells import RESPELLINGS, Floats, Typed

LARGEST_FILE = 500_000_000  # bytes, of one that is read whole
LONGEST_LINE = 1_000_000  # characters, in a file of any size. The rest of a line is left out
_FORTRAN_PAGE = re.compile(r"1 .*  PAGE +\d+\s*$")
_CARRIAGE_CONTROL = re.compile(r"^[01+-](?= |$)")


class Line(NamedTuple):
    """A `Line` is one numbered line of a sheet. That of a text file has no cells until it is split."""

    number: int
    text: str
    cells: Sequence[str] = ()
    is_comment: bool = False
    is_hidden: bool = False


@dataclass(frozen=True)
class Sheet:
    """A `Sheet` is a source of lines that can be read again and again, from any number on."""

    name: str  # for messages
    lines: Callable[[int], Iterator[Line]]
    unit: str = "row"
    title: str = ""  # in a workbook
    columns: Sequence[Sequence[str]] = ()  # of a bare sheet, whose one line is its header

    @property
    def is_text(self) -> bool:
        return self.unit == "line"


def sheets_in(path: Path, name: str, longest_line: int = LONGEST_LINE) -> list[Sheet]:
    """Return the visible sheets of a workbook, or a text file as one sheet."""
    if not workbooks.is_workbook(path):
        return [Sheet(name, partial(_text_lines, path, longest_line), "line")]
    return [
        Sheet(f"{name}, sheet {title}", partial(lines_of_cells, rows, hidden), title=title)
        for title, rows, hidden in workbooks.read(path, LARGEST_FILE)
    ]


def lines_of_cells(rows: workbooks.Rows, hidden: Container[int], first: int) -> Iterator[Line]:
    """Yield a line for each row that already has its cells, from the number `first` on."""
    return (Line(number, "\t".join(cells), cells, False, number in hidden) for number, cells in rows if number >= first)


def is_frame(item: Any) -> bool:
    """Return whether the item behaves like a pandas data frame, without importing pandas."""
    return hasattr(item, "columns") and hasattr(item, "itertuples")


def frame_sheet(frame: Any) -> Sheet:
    """Return a data frame as a sheet. A named index becomes columns, and the levels of a name are joined by "_"."""
    frame = frame.reset_index() if any(frame.index.names) else frame
    names = ["_".join(filter(None, map(str, name))) if isinstance(name, tuple) else name for name in frame]
    columns = (frame.iloc[:, index] for index in range(len(names)))
    values = (c.to_numpy() if c.dtype == float else c.astype(object).where(c.notna(), None).tolist() for c in columns)
    return bare_sheet("the data frame", "row", names, values)


def json_records(path: Path) -> list[dict[str, Any]]:
    """Return the objects of a list, or those of a file that has one on each line."""
    text = below_titles(read_text(path, LARGEST_FILE, fallback="cp1252")).strip()
    try:
        records = list(map(json.loads, filter(str.strip, text.split("\n")))) if text[:1] == "{" else json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not valid JSON with an object for each row: {error}") from None
    if not (isinstance(records, list) and all(isinstance(record, dict) for record in records)):
        raise ValueError(f"{path} must hold a list with an object for each row")
    return records


def json_sheet(name: str, records: list[dict[str, Any]]) -> Sheet:
    """Return a sheet with a row for each object. A key of a nested object gives a column such as `config/width`."""

    def flat(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
        for key, value in record.items():
            yield from flat(value, f"{prefix}{key}/") if isinstance(value, dict) else [(prefix + key, value)]

    rows = [dict(flat(record)) for record in records]
    names = list({key: None for row in rows for key in row})
    return bare_sheet(name, "item", names, ([row.get(key) for row in rows] for key in names))


def bare_sheet(name: str, unit: str, names: Iterable[Any], columns: Iterable[Sequence[Any] | Array]) -> Sheet:
    """Make a sheet of columns whose rows count from 0."""

    def cells(values: Iterable[Any]) -> list[str]:
        return [Typed(value) if isinstance(value, str) else "" if value is None else str(value) for value in values]

    header = partial(lines_of_cells, [(-1, cells(names))], ())
    return Sheet(name, header, unit, columns=[Floats(c) if isinstance(c, np.ndarray) else cells(c) for c in columns])


def _text_lines(path: Path, longest: int, first: int) -> Iterator[Line]:
    """Yield a text file's lines from the number `first` on, each cut to `longest` characters.

    A Fortran listing steers the printer by its first column, where 1 starts a page. That becomes a form feed.
    """
    with path.open("rb") as raw:
        encoding = marked_encoding(raw.read(400)) or "utf-8"
    errors = "surrogateescape" if encoding.startswith("utf-8") else "replace"
    number, end, is_listing = 0, "\n", False
    with path.open(encoding=encoding, errors=errors, newline="") as file:
        for text in iter(partial(file.readline, longest), ""):
            is_new, end = end == "\n" or (end == "\r" and text != "\r\n"), text[-1]
            number += is_new
            if "PAGE" in text and _FORTRAN_PAGE.match(text):
                is_listing, text = True, "\f" + text[1:]
            if is_new and number >= first:
                text += "..." * (len(text) == longest and end not in "\r\n")  # a part of a number must not be read
                text = (text if text.isascii() else _respelt(text)).rstrip("\r\n\x1a")
                yield Line(number, _CARRIAGE_CONTROL.sub(" ", text) if is_listing else text)


def _respelt(text: str) -> str:
    """Return the text with plain signs, spaces and digits, and with bytes that are not UTF-8 read as Windows-1252.

    A wrong code page can only garble titles and units, since numbers are the same in all of them.
    """
    if re.search("[\udc80-\udcff]", text):
        text = text.encode(errors="surrogateescape").decode("cp1252", errors="replace")
    return text.translate(RESPELLINGS)
