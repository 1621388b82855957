"""This module finds a table's separator, its width and its first row, and then the role of each line below that."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property

from distevo.support.tables import cells as cell
from distevo.support.tables.cells import NUMBER, count_numbers
from distevo.support.tables.sheets import Line, Sheet
from distevo.support.tables.splitting import GIVEN, likeliest_separator, split_lines, trimmed

HEAD_LINES, HEAD_CHARACTERS = 5000, 4_000_000  # within which a table must begin
LONGEST_HEADING = 100  # lines
SAMPLE = 200  # lines from which the separator is told
BLANK = re.compile(r'(?!""\s*$)[\s,;"()]*')  # but "" is an empty cell
RULE = re.compile(r"(?=.*[-=_]{3})[-=_+|:\s]*")
# At the top of a page: a form feed, its number, or the time of printing among other settings.
BANNER = re.compile(r"^\s*\f|(?:^|\s\s)(?:PAGE|Page)[ :]+\d+\b|^[^=]*=[^=]* \d\d:\d\d:\d\d [^=]*=")


class Role(Enum):
    """A `Role` says what a line is to the table: a row, something to pass over, or something in doubt."""

    ROW = auto()  # whole or broken
    DOUBTFUL = auto()  # it has numbers, and neither reading it nor passing over it is safe
    RULED_OFF = auto()  # a row that stands alone below a ruled line, as a total does
    OTHER_HEADER = auto()  # it has many of the header's names, but is not the same
    TEXT = auto()
    COMMENT = auto()
    REPEAT = auto()  # of a heading, or a page's banner
    RULE = auto()
    BLANK = auto()


@dataclass(frozen=True)
class Layout:
    """A `Layout` holds what the first lines of a sheet say about its table."""

    separator: str
    width: int
    numeric: tuple[int, ...]  # the columns in which most rows have a number
    sample: Line  # a row that is whole
    headings: tuple[Line, ...] = ()  # the lines above the rows, nearest first: units, names, titles
    start: int = 0  # the number of the first row's line

    def roles(self, lines: Iterable[Line]) -> Iterator[tuple[Role, Line]]:
        """Split the lines, and yield each with its role."""
        rows, follows_gap, is_grid = 0, False, False  # in a grid there is a rule above every row
        last = before_last = Role.TEXT
        held: list[tuple[Role, Line]] = []  # a row below a rule, and the blank lines below it
        for line in split_lines(lines, self.separator):
            if len(line.cells) != self.width:
                line = self.fitted(line)
            role = self._role(line, follows_gap)
            if role is last is before_last is Role.ROW and not follows_gap:  # as nearly every line is
                yield role, line
                continue
            follows_gap = role in (Role.BLANK, Role.RULE)
            if held and role is not Role.BLANK:
                yield from [(Role.ROW, held[0][1]), *held[1:]] if role is Role.ROW else held
                held = []
            is_ruled = last is Role.RULE and before_last is Role.ROW and role is Role.ROW
            is_grid |= is_ruled and rows == 1
            if held or (is_ruled and not is_grid):
                held.append((role if held else Role.RULED_OFF, line))
            else:
                yield role, line
            if role is not Role.BLANK:
                rows, before_last, last = rows + (role is Role.ROW), last, role
        yield from held

    def fitted(self, line: Line) -> Line:
        """Drop the empty cells beyond the table's width. A workbook leaves out those within it too."""
        cells = trimmed(line.cells) or [""]
        has_separators = len(line.cells) >= self.width or self.separator == GIVEN
        is_unsolved = len(cells) > 1 and set(cells[1:]) == {"N/A"}
        filling = [""] if has_separators else ["N/A"] if is_unsolved else []
        return line._replace(cells=cells + filling * (self.width - len(cells)))

    def completed(self, cells: Sequence[str]) -> Sequence[str] | None:
        """Return a row's cells, or None if a number may be missing or added, which would shift the others."""
        if len(cells) > self.width:
            return cells[: self.width] if len(cells) <= self.named and not cell.is_number(cells[self.width]) else None
        has_last_number = len(cells) > self.numeric[-1] and cell.is_number(cells[self.numeric[-1]])
        return [*cells, *[""] * (self.width - len(cells))] if has_last_number or len(cells) == self.width else None

    @cached_property
    def named(self) -> int:
        """Return the number of cells in the headings next to the rows."""
        return max((len(trimmed(line.cells)) for line in self.headings[:2]), default=0)

    @cached_property
    def has_labels(self) -> bool:
        return cell.is_word(self.sample.cells[0])

    @cached_property
    def _repeats(self) -> set[str]:
        return {line.text for line in self.headings if not BLANK.fullmatch(line.text)}

    @cached_property
    def _headings_cells(self) -> list[list[str]]:
        return [[name.lower() for name in trimmed(line.cells)] for line in self.headings]

    def _role(self, line: Line, follows_gap: bool) -> Role:
        cells, text = line.cells, line.text
        first, is_whole = cells[0] if cells else "", len(cells) == self.width
        if text in self._repeats:
            return Role.REPEAT
        key = self.numeric[0] if self.numeric and self.separator != " " else 0
        if is_whole and not line.is_comment and NUMBER.fullmatch(cells[key]) and not (key and cell.is_summary(first)):
            return Role.ROW
        if BLANK.fullmatch(text) or (self.separator != GIVEN and RULE.fullmatch(text)):
            return Role.REPEAT if "\f" in text else Role.BLANK if BLANK.fullmatch(text) else Role.RULE
        if not any(map(cell.is_number, cells)):
            names = [name.lower() for name in trimmed(cells)]
            if names in self._headings_cells and (self.width > 1 or line.is_comment):
                return Role.REPEAT
            headers = (old for old in self._headings_cells if len(old) == self.width or self.separator != " ")
            if (
                is_whole
                and self.width > 1
                and any(2 * len((set(names) - {""}) & set(old)) > self.width for old in headers)
            ):
                return Role.OTHER_HEADER
        if line.is_comment:
            return Role.COMMENT
        if (self.separator == " " or len(trimmed(cells)) == 1) and BANNER.search(text):
            return Role.REPEAT
        return Role.ROW if cell.is_number(first) or not self.numeric else self._role_of_labelled(cells, follows_gap)

    def _role_of_labelled(self, cells: Sequence[str], follows_gap: bool) -> Role:
        """Return the role of a line that does not begin with a number.

        A broken row must be refused, and must not pass for text below the table.
        """
        first, is_whole, is_delimited = cells[0], len(cells) == self.width, self.separator != " "
        has_values = is_whole and not all(cell.is_word(cells[column]) for column in self.numeric)
        if cell.is_total(first) or (cell.is_summary(first) and not self.has_labels):
            return Role.DOUBTFUL if has_values else Role.TEXT
        if not (is_whole or re.search(r"\d", "".join(cells)) or may_be_broken_row(cells, self.width)):
            return Role.TEXT
        if self.numeric[0] > 0 and not (cell.is_word(first) and cell.is_value(self.sample.cells[0])):
            is_like_a_row = is_delimited if is_whole else count_numbers(cells) >= len(self.numeric)
            return Role.ROW if has_values or (is_like_a_row and not follows_gap) else Role.TEXT
        if not cell.is_word(first):
            return Role.ROW if first else Role.DOUBTFUL
        # A name among numbered rows: "gust,99.5" is one of them, but "Elapsed 12.5" may not be.
        return Role.TEXT if not has_values else Role.ROW if is_delimited or re.search(r"\d", first) else Role.DOUBTFUL


def is_filler(line: Line) -> bool:
    """Return whether the line is blank, or is only a ruled line."""
    return bool(BLANK.fullmatch(line.text) or RULE.fullmatch(line.text))


def head_of(sheet: Sheet, first: int = -1) -> list[Line]:
    """Return the lines within which a table must begin."""
    head, size = [], 0
    for line in sheet.lines(first):
        if "\0" in line.text and sheet.is_text:
            raise ValueError(f"{sheet.name} is not a text file. If it is a spreadsheet, export it as CSV")
        head.append(line)
        if len(head) >= HEAD_LINES or (size := size + len(line.text)) > HEAD_CHARACTERS:
            break
    return head


def find_layout(head: list[Line], is_text: bool, laboratory: bool = False, titles: int = 0) -> Layout | None:
    """Find the table by its rows of numbers, or return None. The first `titles` lines are known not to be rows."""
    sample = [line.text for line in head[titles:] if not is_filler(line)]
    separator = likeliest_separator(sample[:: 1 + len(sample) // SAMPLE], not laboratory) if is_text else GIVEN
    lines = [line for line in split_lines(head, separator) if not is_filler(line)]
    fewest, may_have_labels = (3, False) if laboratory else (1, separator != " ")
    rows = [
        line
        for line in lines[titles:]
        if not line.is_comment and (is_data(line.cells, fewest) or (may_have_labels and count_numbers(line.cells)))
    ]
    if laboratory and len(rows) > 1 and counts_columns(rows[0].cells):
        titles = lines.index(rows.pop(0)) + 1
    while len(rows) > 1 and _is_a_title(rows[0], lines):
        titles = lines.index(rows.pop(0)) + 1
    if not rows:
        return None

    # The width is that of most rows, unless a header or the separators show that they leave out empty cells.
    widths = Counter(len(trimmed(line.cells)) for line in rows)
    named = max((len(trimmed(line.cells)) for line in lines[: lines.index(rows[0])][-2:]), default=0)
    has_separators = separator == GIVEN or all(len(line.cells) >= max(widths) for line in rows)
    is_sparse = (named == max(widths) and may_have_labels) or (has_separators and (named >= max(widths) or fewest == 1))
    layout = layout_of(separator, max(widths) if is_sparse else max(widths, key=lambda n: (widths[n], n)), rows)

    start = lines.index(next(line for line in rows if line.number == layout.sample.number))
    while start > titles and _could_be_a_row(layout.fitted(lines[start - 1]), lines[: start - 1], layout):
        start -= 1
    return starting_at(layout, lines, start)


def _is_a_title(line: Line, lines: list[Line]) -> bool:
    """Return whether a line that looks like a row, such as "Report, 2024", is a title.

    It is if a gap and a header follow it, and no header comes before.
    """
    index = lines.index(line)
    is_header = [
        len(each.cells) == len(line.cells) and all(map(cell.is_word, each.cells)) for each in lines[: index + 2]
    ]
    has_gap = lines[index + 1].number > line.number + 1
    return cell.is_word(line.cells[0]) and has_gap and is_header[-1] and not any(is_header[:-1])


def layout_of(separator: str, width: int, rows: list[Line]) -> Layout:
    """Return the layout of these rows, with their numeric columns and a sample row, but as yet no headings."""
    layout = Layout(separator, width, (), Line(0, "", [""] * width))
    fitted = [layout.fitted(line) for line in rows[: 1 + HEAD_LINES * 10 // width]]
    counts = Counter(i for line in fitted for i, text in enumerate(line.cells[:width]) if cell.is_number(text))
    numeric = sorted([column for column, count in counts.items() if 2 * count >= len(fitted)] or counts)
    whole = [line for line in map(layout.fitted, rows) if len(line.cells) == width] or [layout.sample]
    has_labels = 2 * sum(cell.is_word(line.cells[0]) for line in whole) > len(whole) and 0 not in numeric
    begins = cell.is_number if 0 in numeric else cell.is_value
    sample = next((line for line in whole if has_labels or begins(line.cells[0])), whole[0])
    return replace(layout, numeric=tuple(numeric), sample=sample)


def starting_at(layout: Layout, lines: list[Line], start: int) -> Layout:
    """Return the layout of a table whose first row is `lines[start]`."""
    headings = [line for line in reversed(lines[:start]) if not (is_filler(line) or is_struck_out(line))]
    return replace(layout, start=lines[start].number, headings=tuple(headings[:LONGEST_HEADING]))


def is_struck_out(line: Line, numbers: int = 3) -> bool:
    """Return whether the line is a row that was commented out, and has at least so many numbers."""
    return line.is_comment and is_data(line.cells, numbers) and not counts_columns(line.cells)


def is_data(cells: Sequence[str], fewest_numbers: int) -> bool:
    """Return whether at least `fewest_numbers` of the cells are numbers, and at least half of the filled ones."""
    numbers = count_numbers(cells)
    return numbers >= fewest_numbers and 2 * numbers >= sum(bool(text) and text != "N/A" for text in cells)


def may_be_broken_row(cells: Sequence[str], width: int) -> bool:
    """Return whether the cells have enough numbers, or attempts at them, to be a damaged row of this width."""
    values = [text for text in cells if cell.is_attempt(text) or not cell.is_value(text)]  # all but time stamps
    attempts = sum(map(cell.is_attempt, cells))
    is_spoilt = attempts > max(1, len(cells) / 2) or attempts == width == len(cells)
    return count_numbers(values[:2]) == 2 or ((is_spoilt or is_data(cells, 3)) and len(cells) >= width - 2)


def counts_columns(cells: Sequence[str]) -> bool:
    """Return whether the numbers among the cells count upwards, as in a header that numbers its ports or columns."""
    numbers = list(filter(NUMBER.fullmatch, cells))
    firsts = (0, 1, 101, 201, 301)  # a scanner's channels start with their slot
    counts = any(numbers == [str(first + i) for i in range(len(numbers))] for first in firsts)
    return counts and not any(map(cell.is_failure, cells))


def _could_be_a_row(line: Line, above: list[Line], layout: Layout) -> bool:
    """Return whether a line just above the rows is one of them, so that a broken row does not pass for a heading.

    "speed,100,200" is the header, unless there is one above it.
    """
    cells = line.cells
    if line.is_comment or not any(cells):
        return not line.is_comment
    if cell.is_number(cells[0]):
        return layout.separator != " " or len(cells) == layout.width or may_be_broken_row(cells, layout.width)
    has_no_values = all(cell.is_word(text) or text in ("", "1", "-", "%") for text in cells) and set(cells) != {"", "1"}
    if has_no_values or (cell.is_word(cells[0]) and not layout.has_labels and not count_numbers(cells)):
        return False
    if layout.separator != " " and cell.is_value(cells[0]) and count_numbers(cells):  # after a time stamp
        return True
    if any(len(trimmed(header.cells)) == layout.width and not count_numbers(header.cells) for header in above[-2:]):
        is_whole = len(cells) == layout.width and not all(map(cell.is_word, cells[1:]))
        return is_whole or count_numbers(cells) >= min(len(layout.numeric), max(2, len(layout.numeric) - 1))
    if cell.is_word(cells[0]) and cell.is_value(layout.sample.cells[0]):
        return False
    values = cells[layout.numeric[0] :]
    return bool(values) and cell.is_value(values[0]) and may_be_broken_row(values, len(layout.numeric))
