"""A text file of any size, line by line."""

import itertools
import re
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from distevo.support.decoding import marked_encoding

LONGEST_LINE = 1_000_000  # characters. The rest of a line is left out
LONGEST_HEADING = 100  # lines
RESPELLINGS = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\ufeff": None})
_EMPTY = re.compile(r'(?!""\s*$)[\s,;"()\x1a]*|(?=.*[-=_]{3})[-=_+|:\s]*')  # or ruled. But "" is an empty cell
_BLANK_ROW = re.compile(r'(?=.*[,;\t])[\s,;"]*')
_NUMBER_FIRST = re.compile(r"\s*[+-]?\.?\d")


class Line(NamedTuple):
    number: int
    text: str
    follows_gap: bool = False


def lines_of(path: Path, skipped: int = 0, blank_rows: bool = False) -> Iterator[Line]:
    """Those that are not empty, and without the headings that a printer's pages repeat.

    `blank_rows` keeps the lines that have separators and nothing else.
    """
    heading: deque[str] = deque(maxlen=LONGEST_HEADING)  # the latest lines that were no rows
    held: list[Line] | None = None  # at the top of a page
    follows_gap = follows_row = False
    for number, text in enumerate(itertools.islice(_decoded(path), skipped, None), start=skipped + 1):
        if held is None and "\f" in text:
            held = []
        is_row = _NUMBER_FIRST.match(text)
        if not is_row and _EMPTY.fullmatch(text):
            if blank_rows and _BLANK_ROW.fullmatch(text):
                yield Line(number, text.strip("\r\n"), follows_gap)
            follows_gap = True
            continue
        line = Line(number, text.strip("\r\n\f\x1a"), follows_gap)
        if held is not None and not is_row and line.text in heading and len(held) < LONGEST_HEADING:
            held.append(line)
            continue
        if not is_row:
            if follows_row:
                heading.clear()
            heading.extend(above.text for above in (*(held or ()), line))
            yield from held or ()
        yield line
        held, follows_gap, follows_row = None, False, bool(is_row)


def last_matching(pattern: re.Pattern[str], path: Path) -> int | None:
    """The number of a line."""
    return next(iter(deque((line.number for line in lines_of(path) if pattern.search(line.text)), maxlen=1)), None)


def lines_from(path: Path, first: int) -> Iterator[Line]:
    """Some lines above the first are read too, since later pages may repeat them."""
    return (line for line in lines_of(path, max(0, first - LONGEST_HEADING)) if line.number >= first)


def _decoded(path: Path) -> Iterator[str]:
    with path.open("rb") as raw:
        encoding = marked_encoding(raw.read(400)) or "utf-8"
    errors = "surrogateescape" if encoding.startswith("utf-8") else "replace"
    with path.open(encoding=encoding, errors=errors, newline="") as file:
        previous = ""
        while text := file.readline(LONGEST_LINE):
            is_continued = len(previous) == LONGEST_LINE and previous[-1] not in "\r\n"
            if not (is_continued or (text == "\r\n" and previous.endswith("\r"))):
                yield text if text.isascii() else _respelt(text)
            previous = text


def _respelt(text: str) -> str:
    """A legacy code page can only garble titles and units: numbers are the same in all of them."""
    if re.search("[\udc80-\udcff]", text):
        text = text.encode(errors="surrogateescape").decode("cp1252", errors="replace")
    return text.translate(RESPELLINGS)
