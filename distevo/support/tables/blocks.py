"""Which lines below a title are its table, before its separator is known. Other tables must have no say in that."""

import re

from distevo.support.tables import cells as cell
from distevo.support.tables.lines import LONGEST_HEADING, Line

NEARBY = 4  # lines below some labelled numbers, within which other rows could be the ones that are meant


def first_block(head: list[Line]) -> list[Line]:
    """The title, which is the first line, and what follows up to the end of the first rows."""
    shapes = ["", *map(_shape, head[1:]), ""]
    start = next((i for i in range(1, min(len(head), LONGEST_HEADING)) if _starts_rows(shapes, i)), None)
    if start is None:
        return head[:1]
    end = start + 1
    while "0" in shapes[end] and shapes[end][0] == shapes[start][0] and not head[end].follows_gap:
        end += 1
    if shapes[start] == "a0" and "aa" not in shapes[1:start] and any(s[:1] == "0" for s in shapes[end : end + NEARBY]):
        cure = "let `after` match the line just above the rows"
        raise ValueError(f"line {head[start].number} could be a subtitle, or the first row: {cure}")
    return head[:end]


def _shape(line: Line) -> str:
    """An "a" for each word, and a "0" for each attempt at a number."""
    parts = [] if cell.is_remark(line.text) else re.findall(r'[^\s,;|()"]+', line.text[:10_000])
    return "".join("0" if cell.is_numeric(part) else "a" for part in parts)


def _starts_rows(shapes: list[str], index: int) -> bool:
    """Labels must come first, and a lone "Step 5" is a subtitle, unless no other rows are near."""
    shape = shapes[index]
    if shape[:1] == "0":
        return 2 * shape.count("0") >= len(shape) or shape == shapes[index + 1]
    if not re.fullmatch("a+0+a*" if shape == shapes[index + 1] else "a0+", shape):
        return False
    is_last = not any("0" in below for below in shapes[index + 1 : index + 1 + NEARBY])
    return shape == shapes[index + 1] or shape.count("0") > 1 or is_last or shapes[index - 1] == "a" * len(shape)
