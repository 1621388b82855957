"""Finding the sheets that have certain names, in a text file, a workbook or a data frame."""

import csv
import io
import math
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from distevo.support import checks
from distevo.support.decoding import read_text
from distevo.support.tables import workbooks
from distevo.support.tables.cells import SEPARATORS, to_number, uncommented
from distevo.support.tables.lines import LONGEST_HEADING, RESPELLINGS
from distevo.support.tables.names import Header
from distevo.support.tables.sheets import Finder, Row, Sheet, is_blank
from distevo.support.text import shortened

LARGEST_FILE = 500_000_000


class Sheets(NamedTuple):
    found: list[Sheet]
    passed_over: list[str]  # why, for each other sheet of a workbook


class _NoHeader(ValueError):
    """With the row that came nearest."""

    def __init__(self, name: str, misses: list[tuple[list[str], Header]]) -> None:
        self.misses = misses
        if not misses:
            super().__init__(f"{name} is empty")
            return
        missing, header = min(misses, key=lambda miss: (len(miss[0]), -sum(map(_is_a_name, miss[1].names))))
        hint = checks.unknown("column", missing[0], [shortened(text, 40) for text in header.names if text])
        super().__init__(f"{name} has no column for {shortened(', '.join(missing), 200)}: {hint}")


def is_frame(item: Any) -> bool:
    return hasattr(item, "columns") and hasattr(item, "itertuples")


def read_sheets(source: Any, lacking: Finder) -> Sheets:
    """Of a frame or a path."""
    if is_frame(source):
        frame = source.reset_index() if any(source.index.names) else source
        cells = frame.astype(object).where(frame.notna(), None).itertuples(index=False, name=None)
        return Sheets([_sheet("the data frame", "row", iter([(-1, list(frame)), *enumerate(cells)]), lacking)], [])
    path = Path(source)
    return _of_workbook(path, lacking) if workbooks.is_workbook(path) else Sheets([_of_text(path, lacking)], [])


def _of_workbook(path: Path, lacking: Finder) -> Sheets:
    sheets, failures = [], []
    with workbooks.opened(path, LARGEST_FILE) as tabs:
        for title, rows in tabs:
            try:
                sheets.append(_sheet(f"{path.name}, sheet {title}", "row", _filled(rows), lacking))
            except _NoHeader as failure:
                failures.append(failure)
    if not sheets:
        raise _NoHeader(path.name, [miss for failure in failures for miss in failure.misses])
    return Sheets(sheets, [str(failure).partition(": unknown")[0] for failure in failures if failure.misses])


def _of_text(path: Path, lacking: Finder) -> Sheet:
    text = read_text(path, LARGEST_FILE, fallback="cp1252")
    text = text if text.isascii() else text.translate(RESPELLINGS)
    misses = []
    for separator in SEPARATORS:
        try:
            return _sheet(
                path.name, "line", _filled(_text_rows(path.name, text, separator, lacking)), lacking, separator
            )
        except _NoHeader as failure:
            misses += failure.misses
    raise _NoHeader(path.name, misses)


def _sheet(name: str, unit: str, rows: Iterator[Row], lacking: Finder, separator: str = "") -> Sheet:
    misses = []
    for _, cells in islice(rows, LONGEST_HEADING):
        if not (missing := lacking(header := Header(cells))):
            return Sheet(name, unit, header, rows, lacking, separator)
        misses.append((missing, header))
    raise _NoHeader(name, misses)


def _filled(rows: Iterator[Row]) -> Iterator[Row]:
    return (row for row in rows if not all(map(is_blank, row[1])))


def _text_rows(name: str, text: str, separator: str, lacking: Finder) -> Iterator[Row]:
    """Lines above the header are read one by one, since a title may open a quote that it never closes."""
    lines = io.StringIO(text)
    for above, line in enumerate(lines, start=1):
        names = _split(uncommented(line.strip("\n")), separator)
        yield above, names
        if names and not lacking(Header(names)):
            break
    else:
        return
    if separator == " ":
        yield from ((number, _split(line, " ")) for number, line in enumerate(lines, above + 1))
        return
    reader, place = csv.reader(lines, delimiter=separator, skipinitialspace=True), above + 1
    limit = csv.field_size_limit(LARGEST_FILE)
    try:
        for cells in reader:
            if reader.line_num + above > place and _has_swallowed_rows(cells, names, separator):
                raise ValueError(f"{name}, line {place}: a quote opens here, and takes in the rows below. Close it")
            yield place, cells
            place = above + reader.line_num + 1
    finally:
        csv.field_size_limit(limit)


def _has_swallowed_rows(cells: list[str], names: list[str], separator: str) -> bool:
    """A note may run over several lines, and the traceback in an export may look like anything."""
    later = (line for cell, name in zip(cells, names, strict=False) if name != "error" for line in cell.split("\n")[1:])
    return any(line.count(separator) >= len(names) - 1 and re.search(r"\d", line) for line in later)


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":  # a unit stays with its name
        return [cell.strip('"') for cell in re.findall(r'(?:"[^"]*"|\S+)(?: +[(\[][^\s\d]*[)\]](?!\S))?', line)]
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _is_a_name(text: str) -> bool:
    return bool(text) and math.isnan(to_number(text))
