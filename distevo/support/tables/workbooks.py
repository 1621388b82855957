"""The cells of an Excel workbook."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

_ZIP, _COMPOUND_FILE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_CURE = "Save it as .xlsx, without a password, or as CSV"

Rows = Iterator[tuple[int, tuple[Any, ...]]]


def is_workbook(path: Path) -> bool:
    """By its content, since a .xls is often text."""
    with path.open("rb") as file:
        return file.read(4) in (_ZIP, _COMPOUND_FILE)


@contextmanager
def opened(path: Path, most_bytes: int) -> Iterator[list[tuple[str, Rows]]]:
    """The title and the numbered rows of each sheet that is not hidden. A formula gives the value that was saved."""
    import openpyxl  # takes a moment to import

    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions that it passes over
        with _explained(path):
            size = sum(member.file_size for member in zipfile.ZipFile(file).infolist())
        if size > most_bytes:
            raise ValueError(f"{path} unpacks to more than the limit of {most_bytes / 1e6:g} MB")
        with _explained(path):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        with closing(book):
            yield [(sheet.title, _rows(sheet, path)) for sheet in book.worksheets if sheet.sheet_state == "visible"]


def _rows(sheet: Any, path: Path) -> Rows:
    with _explained(path):
        sheet.reset_dimensions()  # which some programs state wrongly
        yield from ((number, cells) for number, cells in enumerate(sheet.iter_rows(values_only=True), 1) if cells)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise
        raise ValueError(f"{path} is not a workbook that can be read ({error}). {_CURE}") from None
