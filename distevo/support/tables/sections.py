"""This module finds one table among many in a solver's log: the last below a title, with all its pages."""

import math
import re
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from operator import itemgetter
from pathlib import Path

from distevo.support.tables import cells as cell
from distevo.support.tables.layout import (
    BANNER,
    BLANK,
    HEAD_LINES,
    LONGEST_HEADING,
    Layout,
    Role,
    find_layout,
    head_of,
    is_filler,
    is_struck_out,
)
from distevo.support.tables.names import is_prose, splittings
from distevo.support.tables.sheets import Line
from distevo.support.tables.splitting import comment_mark, trimmed
from distevo.support.tables.table import SolverTable
from distevo.support.text import invisible_characters

NEARBY = 4  # lines below some labelled numbers, within which other rows could be the ones that are meant
LONGEST_TITLE = 5  # words. More are a sentence
_WARNING = re.compile(r"\W*warning", re.IGNORECASE)
_NOTHING = re.compile(r"\W*(none|empty|nothing.*|no( [a-z]+){1,5}|all values .* zero)\W*", re.IGNORECASE)
_LISTED = re.compile(r"[\s|]*([^\W\d][^\s=:,;|]*+( [^\s\d=:,;|]++)?(?>\s*[\t,;|]\s*|\s\s+|$)){2,}")  # names
_STEP = re.compile(r"\b(time|\w*step|\w*case|increment|mode|load|frequency|cycle)\b", re.IGNORECASE)
_SPACED_OUT = re.compile(r"\W*([A-Z] ){2}[A-Z]\b")
_NEARER = "let `after` match the line just above the rows"


class Section(SolverTable):
    """A `Section` is the table below the last line that matches a pattern, with its rows on earlier pages."""

    _cure = "The table is broken there"

    def __init__(self, path: Path, after: str) -> None:
        self._after = re.compile(after)
        super().__init__(path)

    def _find_layout(self) -> Layout:
        titles = (line.number for line in self._sheet.lines(0) if _is_title(line, self._after))
        if (first := next(titles, None)) is None:
            pattern = self._after.pattern
            raise ValueError(f"nothing in {self.name} matches '{pattern}'{invisible_characters(pattern)}")
        *earlier, last = deque([first], maxlen=2) + deque(titles, maxlen=2)
        self._title, layout = last, self._layout_below(last)
        if earlier and self._first_page(layout, earlier[0]) != last:  # which spares most logs a second reading
            self._title = self._first_page(layout, first)
        return layout if self._title == last else self._layout_below(self._title)

    def _layout_below(self, title: int) -> Layout:
        head = head_of(self._sheet, title)
        layout = find_layout(self._first_block(head), self._sheet.is_text, titles=1)
        if layout is None:
            raise ValueError(f"{self.place(title)}: no rows of numbers follow the last '{self._after.pattern}'")
        if line := _next_section([line for line in head if line.number < layout.start], layout):
            cause = f"the section is empty, or else {line.text.strip()[:60]!r} on line {line.number} is its subtitle"
            raise self._mistake(title, f"{cause}. If so, {_NEARER}")
        return layout

    def _first_block(self, head: list[Line]) -> list[Line]:
        """Return the lines up to the end of the first rows, since other tables must have no say in the layout."""
        lines = [line for line in head if not is_filler(line)]
        shapes = ["", *map(_shape, lines[1:]), ""]
        start = next((i for i in range(1, min(len(lines), LONGEST_HEADING)) if _starts_rows(shapes, i)), 0)
        end = start + 1
        while start and "0" in shapes[end] and shapes[end][0] == shapes[start][0]:
            if lines[end].number > lines[end - 1].number + 1:
                break
            end += 1
        rows_follow = any(shape[:1] == "0" for shape in shapes[end : end + NEARBY])
        if shapes[start] == "a0" and "aa" not in shapes[1:start] and rows_follow:
            raise ValueError(f"{self.place(lines[start].number)} could be a subtitle, or the first row: {_NEARER}")
        return lines[:end]

    def _first_page(self, layout: Layout, title: int) -> int:
        """Return the title of the table that has the layout's rows, going through the tables from a title on."""
        titles = (pages.title.number for pages, _, row in self._tables(layout, title) if row.number >= layout.start)
        return next(titles, 0) or self._title

    def _body(self) -> Iterator[tuple[Role, Line]]:
        _, rows = next(groupby(self._tables(self._layout, self._title), itemgetter(0)), (None, ()))
        for pages, role, row in rows:
            if pages.doubt:
                raise self._mistake(pages.doubt.number, "the table could end here, or go on")
            yield role, row

    def _tables(self, layout: Layout, title: int) -> Iterator[tuple["_Pages", Role, Line]]:
        """Yield each row from a title on, with its table. What is above the title may be a page's heading."""
        pages, between = None, deque[Line](maxlen=LONGEST_HEADING)
        for role, line in layout.roles(self._sheet.lines(title - LONGEST_HEADING)):
            if pages and not between and role is Role.ROW and line.cells[0][:1].isdigit():  # as nearly every line is
                pages.add(line)
                yield pages, role, line
                continue
            is_whole, label = len(line.cells) == layout.width, "".join(line.cells[:1])
            is_row = role is Role.ROW or (role is Role.DOUBTFUL and pages and not _has_gap(between))
            fits = is_whole or (pages and is_row and pages.is_broken_row(between, line))
            if _WARNING.match(line.text) or (role is Role.BLANK and between and BLANK.fullmatch(between[-1].text)):
                continue
            if not (fits and (is_row or role is Role.RULED_OFF)) and line.number != layout.start:
                between.append(line._replace(cells=line.cells[: layout.width + 1]))
                if line.number > layout.start and line.number > (pages.last_line if pages else 0) + HEAD_LINES:
                    return
                continue
            is_summary = cell.is_word(label) if role is Role.RULED_OFF else cell.is_summary(label)
            if line.number < title or (is_summary and role is not Role.ROW and line.number != layout.start):
                pages = None
            else:
                if pages is None or (between and not pages.go_on(between, line)):
                    pages = _Pages(between, layout, self._after)
                pages.add(line)
                yield pages, role, line
            between.clear()


class _Pages:
    """`_Pages` follows a table as it is read. Its first column tells a next page from a table that is printed anew."""

    def __init__(self, above: Sequence[Line], layout: Layout, after: re.Pattern[str]) -> None:
        self.title = next((line for line in reversed(above) if _is_title(line, after)), Line(0, ""))
        self.doubt: Line | None = None  # a line that may have been its end
        self._layout, self._after, self._heading = layout, after, set(map(_words, above))
        self._first, self._keys, self.last_line = "", deque[float](maxlen=2), 0
        self._is_sorted, self._is_constant = True, True

    def add(self, row: Line) -> None:
        self._first, self.last_line = self._first or row.cells[0], row.number
        self._keys.append(cell.to_number(row.cells[0]))
        self._is_constant &= row.cells[0] == self._first
        self._is_sorted &= self._keys[-1] >= self._keys[0]

    def go_on(self, between: Sequence[Line], row: Line) -> bool:
        """Return whether a whole row belongs to the table, though these lines part them."""
        news, title = list(self._news(between)), self.title
        has_banner = any(BANNER.search(line.text) for line in between)
        has_title = any(_is_title(line, self._after) for line in between)
        if not news and not has_title:
            if has_banner or not _has_gap(between) or cell.is_value(row.cells[0]):
                return True
            has_numbers = all(cell.is_number(row.cells[column]) for column in self._layout.numeric)
            return self._doubts(row, has_numbers and self._layout.width > 2)  # but "Elapsed 12.5" is no row

        key, last = cell.to_number(row.cells[0]), self._keys[-1]
        rises = self._is_sorted and not self._is_constant and key >= last
        starts_again = row.cells[0] == self._first and (len(self._keys) == 1 or not self._is_constant)
        if starts_again or any(_share_words(title.text, line.text) for line in news):
            return False
        if not news:
            return has_banner or self._counts_on(row) or (rises and key.is_integer() and last.is_integer())
        has_header = any(_is_header(line, self._layout) and not is_prose(line.text) for line in news)
        if not has_title and all(line.is_comment for line in news):
            # Where the title is a comment, another of its kind may be the next table's.
            is_alike = any(comment_mark(line.text) == comment_mark(title.text) for line in news)
            if is_alike and (has_header or not _is_header(title, self._layout)):
                return self._doubts(news[0], not _has_gap(between))
            return not (self._is_sorted and key < last) or self._doubts(news[0], True)

        shown = "".join("t" if line in news else " " if BLANK.fullmatch(line.text) else "h" for line in between)
        is_set_apart = re.fullmatch(r".* t+ +", shown)  # by gaps above and below it, as a title is
        return not (has_header or is_set_apart) and self._go_on_past_text(news, row, has_banner, rises)

    def _go_on_past_text(self, news: list[Line], row: Line, has_banner: bool, rises: bool) -> bool:
        """Return whether the table goes on below some text.

        A solver's message only interrupts a table. A title ends it, and so does a heading with the next step's number.
        """
        steps = {re.sub(r"\d+", "", text) for text in self._heading if _STEP.search(text)}
        titles = [line for line in news if _is_brief(line.text) and _style(line.text) == _style(self.title.text)]
        if any(re.sub(r"\d+", "", _words(line)) in steps for line in news):
            return False
        if titles and not _is_header(self.title, self._layout):
            return self._doubts(titles[0], self._counts_on(row) and titles[0].number == self.last_line + 1)
        is_second = len(self._keys) == 1 and cell.to_number(row.cells[0]) == self._keys[0] + 1
        if self._counts_on(row) or is_second:
            is_odd = has_banner or any(re.match(r"[\s|]*[-+.]?\d", line.text) for line in news)
            return not is_odd or self._doubts(news[0], True)
        return self._doubts(news[0], rises and (has_banner or row.number == self.last_line + len(news) + 1))

    def _doubts(self, line: Line, is_unsure: bool) -> bool:
        self.doubt = self.doubt or (line if is_unsure else None)
        return is_unsure

    def is_broken_row(self, between: Sequence[Line], row: Line) -> bool:
        """Return whether a line of another width is a broken row, and not the start of something else."""
        news = self._news(between)
        is_near = (
            all(line.is_comment for line in news) if self._counts_on(row) else not (_has_gap(between) or any(news))
        )
        return is_near and _words(row) not in self._heading

    def _news(self, between: Sequence[Line]) -> Iterator[Line]:
        """Yield the lines that neither repeat the heading nor are a mere aside."""
        lines = (line for line in between if not (is_filler(line) or is_struck_out(line, self._layout.width)))
        return (n for n in lines if not (BANNER.search(n.text) or _words(n) in self._heading))

    def _counts_on(self, row: Line) -> bool:
        before, last = self._keys[0], self._keys[-1]
        return last > before and math.isclose(cell.to_number(row.cells[0]) - last, last - before, rel_tol=1e-6)


def _next_section(heading: list[Line], layout: Layout) -> Line | None:
    """Return the line between a title and the rows that shows them to be another section's, if there is one."""
    title, has_header = heading[0].text, False
    lines = {line.number: line for line in layout.headings}
    headers = [line for line in layout.headings if _is_header(line, layout)]
    own = next((line.number for line in headers if not cell.are_units(line.cells)), 0)  # the nearest
    for above, line in pairwise(heading):
        is_header = above.number > heading[0].number and lines.get(above.number) in headers
        has_header |= is_header or (bool(_LISTED.fullmatch(above.text)) and bool(re.search(r"\w\w", above.text)))
        line = lines.get(line.number, line)
        if is_filler(line) or (line in headers and (line.number >= own or _LISTED.fullmatch(line.text))):
            continue
        is_apart = is_filler(above) or all(_style(title)[1:3])
        is_alike = (is_apart or len(title.split()) == len(line.text.split())) and _share_words(title, line.text)
        follows_header = has_header and BLANK.fullmatch(above.text) and not cell.are_units(line.cells)
        could_be_title = _is_brief(line.text)
        if is_alike or _NOTHING.fullmatch(line.text) or (follows_header and (could_be_title or line.number < own)):
            return line
        if is_apart and could_be_title and _style(line.text) == _style(title):
            return line
    return None


def _is_title(line: Line, after: re.Pattern[str]) -> bool:
    return bool(after.search(line.text)) and not is_filler(line)


def _has_gap(lines: Sequence[Line]) -> bool:
    return any(BLANK.fullmatch(line.text) for line in lines)


def _is_header(line: Line, layout: Layout) -> bool:
    lists = map(trimmed, splittings(line, layout.separator))
    fits = any(len(names) == layout.width and not cell.count_numbers(names) for names in lists)
    return fits and not _SPACED_OUT.match(line.text)


def _share_words(one: str, other: str) -> bool:
    ours, theirs = (set(re.findall(r"[a-z]{2,}", re.sub(r"\(.*\)", "", text.lower()))) for text in (one, other))
    return 2 * len(ours & theirs) >= max(len(ours), len(theirs), 1)


def _style(title: str) -> tuple[int, str, str, bool, bool, bool]:
    """Return a title's indent, the marks round it, and whether it is in capitals, capitalised, or spaced out."""
    parts = re.fullmatch(r"(\s*)(\W?)\W*(.*?)\s*?([^\w\s)]?)\s*", title[:1000], re.DOTALL)
    assert parts
    indent, opening, text, closing = parts.groups()
    is_spaced = bool(_SPACED_OUT.match(text))
    margin = 0 if is_spaced or opening else min(len(indent), 10)  # a centred title may begin anywhere
    return margin, opening, closing, text.isupper(), text[:1].isupper(), is_spaced


def _is_brief(text: str) -> bool:
    """Return whether the text could be a title, and is no sentence or setting. Spaced-out letters are no words."""
    return len(re.findall(r"\w\w+", text)) <= LONGEST_TITLE and not re.search(r"\w\s*[=:]\s*[-\w(]", text)


def _words(line: Line) -> str:
    """Return a line's text up to any time of day, which differs from page to page."""
    return re.sub(r"\d\d:\d\d:\d\d.*", "", " ".join(line.text.split()))


def _shape(line: Line) -> str:
    """Return an "a" for each word, and a "0" for each attempt at a number."""
    is_remark = comment_mark(line.text) or BANNER.search(line.text)
    parts = [] if is_remark else re.findall(r'[^\s,;|()"]+', line.text[:10_000])
    return "".join("0" if cell.is_value(part) else "a" for part in parts)


def _starts_rows(shapes: list[str], index: int) -> bool:
    """Return whether the rows begin at this line.

    Labels must come first, and a lone "Step 5" is a subtitle, unless no other rows are near.
    """
    shape = shapes[index]
    if shape[:1] == "0":
        return 2 * shape.count("0") >= len(shape) or shape == shapes[index + 1]
    if not re.fullmatch("a+0+a*" if shape == shapes[index + 1] else "a0+", shape):
        return False
    is_last = not any("0" in below for below in shapes[index + 1 : index + 1 + NEARBY])
    return shape == shapes[index + 1] or shape.count("0") > 1 or is_last or shapes[index - 1] == "a" * len(shape)
