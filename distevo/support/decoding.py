"""This module reads users' text files, in whichever encoding their editor chose."""

import codecs
import re
from pathlib import Path

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def marked_encoding(data: bytes) -> str | None:
    """Return the encoding that a byte-order mark shows, or the zero bytes of unmarked UTF-16. Otherwise return None."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:400]
    for zeros, letters, encoding in ((start[1::2], start[::2], "utf-16-le"), (start[::2], start[1::2], "utf-16-be")):
        if len(zeros) > 3 and zeros.count(0) > 0.8 * len(zeros) and letters.count(0) == 0:
            return encoding
    return None


def read_text(path: Path, most_bytes: int, fallback: str | None = None) -> str:
    """Return a file's text with Unix line ends. Raise a `ValueError` if it is over `most_bytes`, or is not text.

    It may be in UTF-8, UTF-16 or UTF-32. `fallback` is the encoding to assume for any other.
    """
    with path.open("rb") as file:
        data = file.read(most_bytes + 1)
    if len(data) > most_bytes:
        raise ValueError(f"{path} is larger than the limit of {most_bytes / 1e6:g} MB")
    marked = marked_encoding(data)
    try:
        text = data.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        if marked or not fallback:
            line = data[: error.start].count(b"\n") + 1
            raise ValueError(f"{path}, line {line}: this is not {marked or 'UTF-8'} text. Save it as UTF-8") from None
        text = data.decode(fallback, errors="replace")
    text = text.rstrip("\x1a")  # the end-of-file mark of DOS
    if "\0" in text:
        raise ValueError(f"{path} is not a text file. If it is a spreadsheet, export it as CSV")
    return text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def tail(path: Path, most: int) -> bytes:
    """Return the last `most` bytes of a file, or no bytes if there is no such file."""
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - most))
        return file.read(most)


def below_titles(text: str) -> str:
    """Return the text from the first line on that begins as JSON's objects and lists do."""
    start = re.search(r'^[ \t]*(\{\s*["}]|\[\s*([-\d\[\]{"]|true|false|null|NaN))', text, re.MULTILINE)
    return text[start.start() :] if start else text
