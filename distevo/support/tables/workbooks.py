"""This module decodes an Excel workbook into the cells that its user sees.

openpyxl opens it, and knows its strings and formats. We go through a sheet's XML ourselves, since openpyxl's quick mode
does not tell which rows are hidden, which cells are merged, or which values a formula gave.
"""

import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, iterparse

from distevo.support.tables.cells import COLUMN_TOTAL, RESPELLINGS, UNCALCULATED, Percentage, Typed

_ZIP, _COMPOUND_FILE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_TAG = "{http://schemas.openxmlformats.org/spreadsheetml/2006/main}"
_ROW, _VALUE, _FORMULA, _TEXT, _MERGE = (_TAG + name for name in ("row", "v", "f", "t", "mergeCell"))
_TOTAL = re.compile(  # over the cell's own column, as in C9=SUM(C2:C8), or over a column of an Excel table
    r"([A-Z]+)\d+=(SUM|SUBTOTAL|AVERAGE|MEDIAN|MIN|MAX|STDEV[.\w]*)\((\d+,)?(\1\d*:\1\d*|\w*\[[^][@]+\])\)"
)
MOST_ROWS = 2**20  # that Excel allows

Rows = list[tuple[int, list[str]]]


def is_workbook(path: Path) -> bool:
    """Return whether the file is a workbook, judging by its content, since a .xls is often text."""
    with path.open("rb") as file:
        return file.read(4) in (_ZIP, _COMPOUND_FILE)


def read(path: Path, most_bytes: int) -> list[tuple[str, Rows, set[int]]]:
    """Return the title of each visible sheet, its numbered rows, and the numbers of those that are hidden."""
    from openpyxl.reader.excel import ExcelReader  # takes a moment to import

    with _explained(path), zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > most_bytes:
        raise ValueError(f"{path} unpacks to more than the limit of {most_bytes / 1e6:g} MB")
    with _explained(path), path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions that it passes over
        book: Any = ExcelReader(file, read_only=True)
        book.read()
        parts = {sheet.name: part.target for sheet, part in book.parser.find_sheets()}
        return [(s.title, *_sheet(book, s, parts[s.title])) for s in book.wb.worksheets if s.sheet_state == "visible"]


def _sheet(book: Any, sheet: Any, part: str) -> tuple[Rows, set[int]]:
    from openpyxl.utils import column_index_from_string, range_boundaries

    rows: dict[int, list[str]] = {}
    shown, number, hidden, formulas = _cell_reader(book, sheet), 0, [], []
    for _, element in iterparse(book.archive.open(part)):
        if element.tag == _ROW:
            number, cells = min(int(float(element.get("r", number + 1))), MOST_ROWS), list[str]()
            for cell in element:
                if name := cell.get("r"):
                    cells += [""] * (column_index_from_string(name.rstrip("0123456789")) - 1 - len(cells))
                if (formula := cell.findtext(_FORMULA)) is not None:
                    formulas.append((cells, len(cells), cell.findtext(_VALUE) or cell.get("t", "").strip("n")))
                is_total = formula and _TOTAL.fullmatch(f"{name}={formula.replace('$', '')}")
                cells.append(COLUMN_TOTAL if is_total else shown(cell))
            rows[number] = cells
            hidden += [number] * (element.get("hidden") in ("1", "true"))
            element.clear()
        elif element.tag == _MERGE:  # its value counts for each of its rows
            column, top, _, bottom = (bound or 1 for bound in range_boundaries(element.attrib["ref"]))
            for cells in (rows[below] for below in range(top + 1, min(bottom, number) + 1) if below in rows):
                cells += [""] * (column - len(cells))
                cells[column - 1] = "".join(rows.get(top, [])[column - 1 : column])

    # A program that cannot calculate stores nothing for a formula, or else 0, and asks Excel to do it on opening.
    is_asked = re.search(rb'fullCalcOnLoad="(1|true)"', book.archive.read(book.parser.workbook_part_name))
    for cells, column, stored in formulas:
        if cells[column] != COLUMN_TOTAL and (not stored or (stored == "0" and is_asked)):
            cells[column] = UNCALCULATED
    filled = [number for number, cells in rows.items() if any(cells)] or [0]
    return [(number, rows.get(number, [])) for number in range(min(filled), max(filled) + 1)], set(hidden)


def _cell_reader(book: Any, sheet: Any) -> Callable[[Element], str]:
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.utils.datetime import from_excel

    def date(number: str) -> str:
        return str(from_excel(float(number), book.wb.epoch)) if 0 <= float(number) < 2.9e6 else "#VALUE!"

    @cache
    def number_format(style: str) -> Callable[[str], str]:
        sample = ReadOnlyCell(sheet, 1, 1, 0, style_id=int(style))
        is_percentage = "%" in re.sub(r'"[^"]*"|\\.', "", sample.number_format or "")
        return date if sample.is_date else Percentage if is_percentage else str

    def shown(cell: Element) -> str:
        kind, value = cell.get("t", "n"), cell.findtext(_VALUE) or ""
        if kind == "n":
            return number_format(style)(value) if value and (style := cell.get("s")) else value
        if kind == "b":
            return str(value == "1")
        if kind == "inlineStr":
            value = "".join(piece.text or "" for piece in cell.iter(_TEXT))
        text = str(book.shared_strings[int(value)]) if kind == "s" and value else value
        return Typed(" ".join(text.translate(RESPELLINGS).split()))

    return shown


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise
        cure = "Save it as .xlsx, without a password, or as CSV"
        raise ValueError(f"{path} is not a workbook that can be read ({error}). {cure}") from None
