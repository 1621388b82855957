"""This module splits lines into cells, and tells which separator does that."""

import csv
import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence

from distevo.support.tables.cells import NUMBER
from distevo.support.tables.sheets import Line

SEPARATORS = ("\t", ";", ",", "|", " ")
FRAMED = "|...|"  # bars, of which one begins each line
GIVEN = ""  # no separator, for a sheet whose lines have their cells
LONGEST_QUOTE = 10_000  # lines
_COMMENT = re.compile(  # but not a spreadsheet's error, in any language
    r"\s*+(?=[#%!/])(?!#(\w/\w\b|NV\b|[\w/\u00a1\u00bf]+[!?]|#+[,;\t]))([#%!]|//)[#%!/ ]*"
)
_WITH_VECTORS = re.compile(r"(?!.*[,;]).*\((?:\s*(?:[-+.\d][-+.\deE]*+|-?nan|-?inf)){2,}\s*\)")  # 0.5 (1 2 3)
_RUN_TOGETHER = re.compile(r"-(?<=\d-)(?=\d*\.\d)")  # where a minus sign fills a column of fixed width
_AFTER_REAL_PART = re.compile(r"(?<=e[+-]\d\d),(?=\s)")  # of SPICE's complex numbers


def split_lines(lines: Iterable[Line], separator: str) -> Iterator[Line]:
    """Give each line its cells. Those of a comment are what follows its mark."""
    for line in lines if separator in (GIVEN, " ", FRAMED) else _with_quotes_joined(iter(lines), separator):
        comment = _COMMENT.match(line.text)
        if separator == GIVEN:
            yield line._replace(is_comment=True) if comment else line
        else:
            cells = split(line.text[comment.end() :] if comment else line.text, separator)
            yield Line(line.number, line.text, cells, bool(comment))


def split(text: str, separator: str) -> list[str]:
    """Return the cells of a line, allowing for quotes, vectors in brackets and numbers that have run together."""
    if "(" in text and _WITH_VECTORS.match(text) and not (separator == "\t" and re.search(r"[A-Za-z] +\(", text)):
        return re.findall(r"[^\s()]+(?:\(\w+\))?", text)
    if separator == FRAMED:
        text, separator = text.lstrip().removeprefix("|"), "|"
    if separator.isspace() and "," in text:
        text = _AFTER_REAL_PART.sub("", text)
    if separator == " ":
        cells = _RUN_TOGETHER.sub(" -", text).split() or [""]
        if '"' not in text:
            return cells
        text = " ".join(cells)
    if '"' not in text:
        return list(map(str.strip, text.split(separator))) if " " in text or "\t" in text else text.split(separator)
    if len(text) > csv.field_size_limit():
        csv.field_size_limit(len(text))
    try:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        cells = text.split(separator)
    return [cell if "\n" in cell else cell.strip() for cell in cells] if "\n" in text else list(map(str.strip, cells))


def likeliest_separator(texts: Sequence[str], may_be_framed: bool) -> str:
    """Return the separator that fits best: numbers count for it, and cells that it fails to split count against it."""
    numbered = [text[:10_000].lstrip(";") for text in texts if re.search(r"\d", text)]

    def fit(separator: str) -> int:
        cells = [cell for text in numbered for cell in split(text, separator)]
        unsplit = re.compile(r"\d[\s;|]+[+-]?\d+$|\d[;\t]|^[;|]$")
        return sum(1 if NUMBER.fullmatch(cell) else -4 * bool(unsplit.search(cell)) for cell in cells)

    best = max((separator for separator in SEPARATORS if separator in " " + "".join(texts)), key=fit)
    are_framed = (text.lstrip().startswith("|") for text in numbered if "|" in text)
    return FRAMED if best == "|" and may_be_framed and all(are_framed) else best


def comment_mark(text: str) -> str:
    """Return the mark that makes this line a comment, such as "#" or "//", or empty text."""
    return comment[0].strip() if (comment := _COMMENT.match(text)) else ""


def uncommented(text: str) -> str:
    """Return the text with spaces in place of a comment's mark, so that its words stay above their columns."""
    return " " * comment.end() + text[comment.end() :] if (comment := _COMMENT.match(text)) else text


def trimmed(cells: Sequence[str]) -> list[str]:
    """Return the cells without the empty ones at the end."""
    return list(cells[: next((n for n in range(len(cells), 0, -1) if cells[n - 1]), 0)])


def has_odd_quotes(text: str) -> bool:
    """Return whether a quote runs, or could run, beyond its line."""
    return '"' in text and ("\n" in text or text.count('"') % 2 == 1)


def leaves_quote_open(text: str, separator: str) -> bool:
    """Return whether the line ends inside a quoted cell."""
    mark, quoted = re.escape(separator), '"(?:[^"]|"")*+'
    return bool(re.fullmatch(rf'(?: *+(?:{quoted}"|(?!"))[^{mark}]*+{mark})*+ *{quoted}', text))


def _with_quotes_joined(lines: Iterator[Line], separator: str) -> Iterator[Line]:
    """Yield the lines, joining those that a quoted cell runs over. A quote not closed at a cell's end joins none."""
    ahead: deque[Line] = deque()
    while line := ahead.popleft() if ahead else next(lines, None):
        taken = 0
        while has_odd_quotes(line.text) and leaves_quote_open(line.text, separator) and taken < LONGEST_QUOTE:
            if taken == len(ahead) and (following := next(lines, None)):
                ahead.append(following)
            if taken == len(ahead):
                break
            _, quote, rest = ahead[taken].text.replace('""', "").partition('"')
            taken += 1
            if quote and rest.lstrip(" ")[:1] not in ("", separator):
                break
            if quote:
                line = line._replace(text="\n".join([line.text, *(ahead.popleft().text for _ in range(taken))]))
                taken = 0
        yield line
