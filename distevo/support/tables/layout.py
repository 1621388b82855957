"""What the first lines say about a table: its separator, its width, and where its headings end."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from distevo.support.tables import cells as cell
from distevo.support.tables.cells import NUMBER
from distevo.support.tables.lines import LONGEST_HEADING, Line

HEAD_LINES, HEAD_CHARACTERS = 5000, 4_000_000  # within which a table must begin
SAMPLE = 200  # lines from which the separator is told


@dataclass(frozen=True)
class Layout:
    separator: str
    width: int
    first: Line  # of its rows
    headings: list[str]  # the lines above that, nearest first: units, names, titles
    numeric: list[int]  # the columns in which most rows have a number

    def split(self, text: str) -> list[str]:
        return cell.split(cell.uncommented(text), self.separator)

    def is_prose(self, cells: list[str]) -> bool:
        """Whether it has words where rows have numbers: in the first such column, or in most."""
        if len(cells) == self.width and all(NUMBER.fullmatch(cells[column]) for column in self.numeric[:2]):
            return False
        words = [cell.is_word(cells[column]) for column in self.numeric if column < len(cells)]
        return (words[0] or 2 * sum(words) > len(words)) if words else any(map(cell.is_word, cells))


def head_of(lines: Iterable[Line]) -> list[Line]:
    head, size = [], 0
    for line in lines:
        head.append(line)
        if len(head) >= HEAD_LINES or (size := size + len(line.text)) > HEAD_CHARACTERS:
            break
    return head


def first_block(head: list[Line]) -> list[Line]:
    """A title, and the lines up to the end of the first rows below it. Those of other tables must have no say."""
    words = [[] if cell.is_remark(line.text) else re.findall(r'[^\s,;|()"]+', line.text) for line in head]
    words[0] = []

    def is_row(index: int) -> bool:
        """One that starts with a label needs two numbers, or a neighbour like it: "Step 5" is a title."""
        own = words[index]
        if not own or not (cell.is_data(own, 1) or cell.may_be_data(own, len(own))):
            return False
        is_paired = any(len(o) == len(own) and cell.is_data(o, 1) for o in words[index - 1 : index + 2 : 2])
        return not cell.is_word(own[0]) or cell.is_data(own[1:], 2) or is_paired

    start = next(filter(is_row, range(1, min(len(head), LONGEST_HEADING))), None)
    if start is None:
        return head[:1]
    ends = (i for i in range(start + 1, len(head)) if head[i].follows_gap or not is_row(i))
    return head[: next(ends, len(head))]


def find_layout(head: list[Line], fewest_numbers: int, titles: int = 0) -> Layout | None:
    """So many first lines are known to be `titles`."""
    body = head[titles:]
    separator = cell.likeliest_separator([line.text for line in body[:: 1 + len(body) // SAMPLE]])
    rows = [cell.split(cell.uncommented(line.text), separator) for line in head]
    remarks = {index for index, line in enumerate(head) if index < titles or cell.is_remark(line.text)}
    data = [index for index, cells in enumerate(rows) if index not in remarks and cell.is_data(cells, fewest_numbers)]
    if not data:
        return None
    if fewest_numbers > 2 and len(data) > 1 and cell.counts_columns(rows[data[0]]):
        remarks.add(data.pop(0))
    widths = Counter(len(rows[index]) for index in data)
    width = max(widths, key=lambda w: (widths[w], w))
    whole = [index for index in data if len(rows[index]) == width]
    numbers = Counter(column for i in whole for column, text in enumerate(rows[i]) if NUMBER.fullmatch(text))
    numeric = sorted(column for column, count in numbers.items() if 2 * count >= len(whole)) or sorted(numbers)

    # It starts at its first whole row, or at broken rows just before that, which must not pass for titles.
    draft = Layout(separator, width, head[0], [], numeric)
    start = next((index for index in whole if not draft.is_prose(rows[index])), whole[0])
    while start and start - 1 not in remarks and _is_broken_row(rows[start - 1], draft, fewest_numbers):
        start -= 1
    above = reversed(range(start))  # among them, samples that were commented out
    headings = [i for i in above if cell.counts_columns(rows[i]) or not cell.is_data(rows[i], 3) or i not in remarks]
    return Layout(separator, width, head[start], [head[i].text for i in headings[:LONGEST_HEADING]], numeric)


def _is_broken_row(cells: list[str], layout: Layout, fewest_numbers: int) -> bool:
    is_cut_short = fewest_numbers < 3 and layout.separator != " " and cell.is_data(cells, 1)
    if fewest_numbers < 3 and layout.is_prose(cells):
        return False
    return is_cut_short or cell.may_be_data(cells, layout.width)
