"""From a line to its cells, and what those look like."""

import csv
import math
import re
from collections.abc import Sequence
from contextlib import suppress

# Fortran writes D for E, and drops the letter before an exponent of three digits.
NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eEdD][+-]?\d+)?|[+-]?\d?\.\d+[+-]\d{3}", re.ASCII)
SEPARATORS = ("\t", ";", ",", "|", " ")
_PLAIN = re.compile(r"[-+.0-9eE]*")
_SPREADSHEET_ERROR = re.compile(r"#(\w/\w\b|NV\b|[\w/\u00a1\u00bf]+[!?]|#+[,;\t])")  # in any language
_SPOILT_NUMBER = re.compile(
    rf"\(?({NUMBER.pattern}) ?([\u00b0)-]|[a-z]{{1,4}})?|[+-]?(nan(\(\w+\))?|inf(inity)?)|n/?a|err(or)?|#.+|\*\*+"
    r"|none|null|failed",
    re.IGNORECASE,
)
_FAILURE = re.compile(  # what an instrument writes in place of a value
    r"[+-]?((over|under)[ _-]?(flow|load|range)?|ovf|ovl|ol)|--+|\?+"
    r"|bad|fault|fail|invalid|missing|timeout|err(or)?\b.*",
    re.IGNORECASE,
)
_STATISTIC = re.compile(r"(mean|average|avg|median|min|max|minimum|maximum|std)\W*", re.IGNORECASE)
_TIME_STAMP = re.compile(r"\d+([-:/ T.]\d+){2,}Z?|\d+:\d+")
_WITH_VECTORS = re.compile(
    r"(?!.*[,;]).*\((?:\s*(?:[-+.\d][-+.\deE]*+|-?nan|-?inf)){2,}\s*\)"
)  # OpenFOAM's 0.5 (1 2 3)
_RUN_TOGETHER = re.compile(r"-(?<=\d-)(?=\d*\.\d)")  # where a minus sign fills a column of fixed width
_AFTER_REAL_PART = re.compile(r"(?<=e[+-]\d\d),(?=\s)")  # of SPICE's complex numbers


def split(text: str, separator: str) -> list[str]:
    if "(" in text and _WITH_VECTORS.match(text):
        return re.findall(r"[^\s()]+(?:\(\w+\))?", text)
    if separator.isspace() and "," in text:
        text = _AFTER_REAL_PART.sub("", text)
    if separator == " ":
        text = " ".join(_RUN_TOGETHER.sub(" -", text).split())
        if '"' not in text:
            return text.split()
    try:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True)) if '"' in text else None
    except csv.Error:
        cells = None
    cells = list(map(str.strip, cells or text.split(separator)))
    while cells and not cells[-1]:
        cells.pop()
    return cells


def likeliest_separator(texts: Sequence[str]) -> str:
    """Numbers count for a separator, and cells that it fails to split, against."""

    def fit(separator: str) -> int:
        cells = [cell for text in texts for cell in split(text[:10_000], separator)]
        unsplit = re.compile(r"\d[\s;|]+[+-]?\d+$|\d[;\t]")
        return sum(1 if NUMBER.fullmatch(cell) else -4 * bool(unsplit.search(cell)) for cell in cells)

    return max((separator for separator in SEPARATORS if separator == " " or separator in "".join(texts)), key=fit)


def is_remark(text: str) -> bool:
    return text.lstrip().startswith(("#", "%", "!", "//")) and not _SPREADSHEET_ERROR.match(text.lstrip())


def uncommented(text: str) -> str:
    return text.lstrip("#%!/ ") if is_remark(text) else text


def count_numbers(cells: list[str]) -> int:
    return sum(bool(NUMBER.fullmatch(cell)) for cell in cells)


def is_data(cells: list[str], fewest_numbers: int) -> bool:
    numbers = count_numbers(cells)
    return numbers >= fewest_numbers and 2 * numbers >= len(list(filter(None, cells)))


def is_numeric(cell: str) -> bool:
    """A number, an attempt at one, or a time."""
    return bool(_SPOILT_NUMBER.fullmatch(cell) or _TIME_STAMP.fullmatch(cell))


def is_total(cell: str) -> bool:
    return bool(re.fullmatch(r"(grand |sub)?(totals?|sum|summe|gesamt)\W*", cell, re.IGNORECASE))


def is_statistic(cell: str) -> bool:
    return bool(_STATISTIC.fullmatch(cell))


def is_failure(cell: str) -> bool:
    return bool(_FAILURE.fullmatch(cell) or (_SPOILT_NUMBER.fullmatch(cell) and not re.search(r"\d", cell)))


def is_gap(cell: str) -> bool:
    return bool(re.fullmatch(r"|[+-]?nan|#?n/?a", cell, re.IGNORECASE))


def is_word(cell: str) -> bool:
    return bool(re.search(r"[^\W\d]|=", cell)) and not is_numeric(cell)


def is_name(cell: str) -> bool:
    return is_word(cell) and not is_failure(cell)


def may_be_data(cells: list[str], width: int) -> bool:
    """Whether it could be a broken row, which must not pass for a title."""
    values = [cell for cell in cells if not _TIME_STAMP.fullmatch(cell)]
    starts_with_numbers = len(values) > 1 and all(map(NUMBER.fullmatch, values[:2]))
    spoilt = sum(bool(_SPOILT_NUMBER.fullmatch(cell)) for cell in cells)
    is_spoilt = spoilt > max(1, len(cells) / 2) or spoilt == width == len(cells)
    return starts_with_numbers or ((is_spoilt or is_data(cells, 3)) and len(cells) >= width - 2)


def counts_columns(cells: list[str]) -> bool:
    """A header may number its ports, or all its columns."""
    numbers = [cell for cell in cells if NUMBER.fullmatch(cell)]
    firsts = (0, 1, 101, 201, 301)  # a scanner's channels start with their slot
    counts = any(numbers == [str(first + i) for i in range(len(numbers))] for first in firsts)
    return counts and not any(map(is_failure, cells))


def to_number(cell: str) -> float:
    """NaN if it is none."""
    if not NUMBER.fullmatch(cell):
        return math.nan
    try:
        return float(cell)
    except ValueError:
        return float(re.sub(r"[dD]|(?<=\d)(?=[+-])", "e", cell.replace(",", ".")))


def to_numbers(cells: Sequence[str]) -> list[float]:
    """`to_number` of each, in a fraction of the time if all are plain."""
    if _PLAIN.fullmatch("".join(cells)):
        with suppress(ValueError):
            return list(map(float, cells))
    return list(map(to_number, cells))
