"""What the first lines say about a table: its separator, its width, and where its headings end."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import Enum, auto

from distevo.support.tables import cells as cell
from distevo.support.tables.cells import NUMBER
from distevo.support.tables.lines import LONGEST_HEADING, Line

HEAD_LINES, HEAD_CHARACTERS = 5000, 4_000_000  # within which a table must begin
SAMPLE = 200  # lines from which the separator is told
NO_LINE = Line(0, "")
_UNITLESS = ("", "1", "-", "%")


class Role(Enum):
    ROW = auto()  # whole or broken
    TEXT = auto()
    DOUBTFUL = auto()  # it has numbers, and neither reading it nor passing over it is safe


@dataclass(frozen=True)
class Layout:
    separator: str
    laboratory: bool
    width: int = 0
    numeric: tuple[int, ...] = ()  # the columns in which most rows have a number
    first: Line = NO_LINE  # of its rows
    headings: tuple[str, ...] = ()  # the lines above that, nearest first: units, names, titles
    above: Line = NO_LINE  # the last line before the rows

    def split(self, text: str) -> list[str]:
        text = cell.uncommented(text)
        is_framed = self.separator == "|" and not self.laboratory
        return cell.split(text.lstrip().removeprefix("|") if is_framed else text, self.separator)

    def padded(self, text: str, cells: list[str]) -> list[str]:
        """With the empty cells that its last separators stand for."""
        is_short = len(cells) < self.width <= text.count(self.separator) + 1 and self.separator in ",;\t"
        return cells + [""] * (self.width - len(cells)) if is_short else cells

    def role(self, cells: list[str], follows_gap: bool) -> Role:
        """Of a line below the first row. A row that is broken must be refused, and must not pass for a footer."""
        first, is_whole = cells[0] if cells else "", len(cells) == self.width
        if NUMBER.fullmatch(first):
            return Role.ROW
        if cells and not (is_whole or re.search(r"\d", "".join(cells)) or cell.may_be_data(cells, self.width)):
            return Role.TEXT
        has_values = is_whole and not all(cell.is_word(cells[column]) for column in self.numeric)
        if cell.is_total(first):
            return Role.DOUBTFUL if has_values else Role.TEXT

        is_delimited, rows_have_labels = self.separator != " ", self.numeric[0] > 0
        if rows_have_labels:
            is_like_a_row = is_delimited if is_whole else cell.count_numbers(cells) >= len(self.numeric)
            return Role.ROW if has_values or (is_like_a_row and not follows_gap) else Role.TEXT
        if not cell.is_word(first):
            return Role.ROW if first or self.laboratory else Role.DOUBTFUL
        if not has_values:
            return Role.TEXT
        # A name among numbered rows: "gust,99.5" is one of them, but "Elapsed 12.5" may not be.
        is_a_label = (is_delimited or re.search(r"\d", first)) and not cell.is_statistic(first)
        return Role.ROW if is_a_label else Role.DOUBTFUL


def head_of(lines: Iterable[Line]) -> list[Line]:
    head, size = [], 0
    for line in lines:
        head.append(line)
        if len(head) >= HEAD_LINES or (size := size + len(line.text)) > HEAD_CHARACTERS:
            break
    return head


def find_layout(head: list[Line], laboratory: bool, titles: int = 0, separator: str = "") -> Layout | None:
    """So many first lines are known to be `titles`."""
    sample = [line.text for line in head[titles :: 1 + len(head) // SAMPLE]]
    layout = Layout(separator or cell.likeliest_separator(sample), laboratory)
    rows = [layout.split(line.text) for line in head]
    remarks = {index for index, line in enumerate(head) if index < titles or cell.is_remark(line.text)}
    data = [index for index, cells in enumerate(rows) if index not in remarks and _is_data(cells, layout)]
    if not data:
        return None
    if laboratory and len(data) > 1 and cell.counts_columns(rows[data[0]]):
        remarks.add(data.pop(0))

    named = max(map(len, rows[: data[0]][-2:]), default=0)
    layout = _with_columns(layout, [(head[index].text, rows[index]) for index in data], named)
    rows = [layout.padded(line.text, cells) for line, cells in zip(head, rows, strict=True)]
    start = _start(rows, [index for index in data if len(rows[index]) == layout.width], remarks, layout)
    headings = [head[i].text for i in reversed(range(start)) if not (i in remarks and _is_a_sample(rows[i]))]
    above = head[start - 1] if start else NO_LINE
    return replace(layout, first=head[start], headings=tuple(headings[:LONGEST_HEADING]), above=above)


def _is_a_sample(cells: list[str]) -> bool:
    """Of a remark: whether it is a row that was commented out."""
    return cell.is_data(cells, 3) and not cell.counts_columns(cells)


def _is_data(cells: list[str], layout: Layout) -> bool:
    if layout.laboratory:
        return cell.is_data(cells, 3)
    return cell.is_data(cells, 1) or (layout.separator != " " and cell.count_numbers(cells) > 0)


def _with_columns(layout: Layout, data: list[tuple[str, list[str]]], named: int) -> Layout:
    """The width is that of most rows, unless all have the separators for the longest. A laboratory must name it."""
    widths = Counter(len(cells) for _, cells in data)
    layout = replace(layout, width=max(widths))
    if (layout.laboratory and named < layout.width) or any(len(layout.padded(*row)) < layout.width for row in data):
        layout = replace(layout, width=max(widths, key=lambda width: (widths[width], width)))
    whole = [cells for text, cells in data if len(layout.padded(text, cells)) == layout.width]
    counts = Counter(column for cells in whole for column, text in enumerate(cells) if NUMBER.fullmatch(text))
    numeric = [column for column, count in counts.items() if 2 * count >= len(whole)] or counts
    return replace(layout, numeric=tuple(sorted(numeric)))


def _start(rows: list[list[str]], whole: list[int], remarks: set[int], layout: Layout) -> int:
    """The first whole row, or the broken rows just before it, which must not pass for titles."""
    start = next((index for index in whole if layout.numeric[0] or NUMBER.fullmatch(rows[index][0])), whole[0])
    if layout.laboratory:
        return _first_reading(rows, start, remarks, layout.width)
    while start and start - 1 not in remarks and _could_be_a_row(rows[start - 1], rows[: start - 1], layout):
        start -= 1
    return start


def _first_reading(rows: list[list[str]], whole: int, remarks: set[int], width: int) -> int:
    """An instrument that is still starting writes blanks or words, which must not pass for headings."""
    header = next((i for i, cells in enumerate(rows[:whole]) if sum(map(cell.is_name, cells)) > width / 2), whole)
    start = whole
    for index in reversed(range(whole)):
        cells = rows[index]
        if index in remarks and header < index and len(cells) != width:
            continue
        has_failed = not cells or cell.may_be_data(cells, width) or _has_failed(cells, rows[whole], header < index)
        if index in remarks or not has_failed:
            break
        start = index
    return start


def _has_failed(cells: list[str], good: list[str], is_below_header: bool) -> bool:
    """Whether it is a reading like the `good` one, but without its values."""
    first, *rest = cells
    is_blank = len(cells) == len(good) and not any(map(cell.is_name, rest))
    if not first or cell.is_failure(first):
        return (is_blank and "-" not in rest) or (is_below_header and bool(first))  # a dash stands for no unit
    if cell.is_name(first):  # a label
        is_cut_short = cell.count_numbers(rest) == len(rest) > 0
        return (is_blank or is_cut_short) and is_below_header and cell.is_name(good[0])
    is_alike = cell.is_numeric(first) and bool(NUMBER.fullmatch(first)) == bool(NUMBER.fullmatch(good[0]))
    return is_alike and (is_blank or is_below_header)


def _could_be_a_row(cells: list[str], above: list[list[str]], layout: Layout) -> bool:
    """A line such as "speed,100,200" is the header, unless there is one above it."""
    if not cells:
        return True
    if NUMBER.fullmatch(cells[0]):
        return layout.separator != " " or len(cells) == layout.width or cell.may_be_data(cells, layout.width)
    if all(cell.is_word(text) or text in _UNITLESS for text in cells):
        return False
    if any(len(header) == layout.width and not cell.count_numbers(header) for header in above[-2:]):
        is_whole = len(cells) == layout.width and not all(map(cell.is_word, cells[1:]))
        return is_whole or cell.count_numbers(cells) >= len(layout.numeric)
    values = cells[layout.numeric[0] :]
    return bool(values) and cell.is_numeric(values[0]) and cell.may_be_data(values, len(layout.numeric))
