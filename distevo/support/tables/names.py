"""This module finds which headings name the columns, and which column a name means."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from itertools import groupby

from distevo.support import checks
from distevo.support.tables.cells import UNIT, are_units
from distevo.support.tables.layout import Layout
from distevo.support.tables.sheets import Line
from distevo.support.tables.splitting import GIVEN, split, uncommented
from distevo.support.text import shortened

WIDEST_FIXED = 200  # columns of fixed width
# What may follow a name: a unit in brackets or after a slash, and a setting as in "Flux @ t=1". But x[0] is an index.
_SUFFIX = re.compile(
    rf"(?<=\S)(?: ?\(((?:[^()]|\([^()]*\))*)\)|(?: |(?!\[\d*\]))\[([^][]*)\]| / ?({UNIT.pattern}|1|-)| @ .*)$"
)
_WORD = re.compile(r'(?:"[^"]*"|\S)+(?:\s+(?:[(\[]\S*(?: [^\s(\[]*[)\]])?|@ \S+=\S+(?:, \S+=\S+)*))*')  # with suffixes
_SPACED = re.compile(r"\S+(?: \S+)*")  # up to a tab, or to two spaces
_VALUE = re.compile(r"\([^()]*\)|\S+,\s+\S+|\S+")  # a vector, a complex number, or a plain one
_PREAMBLE = re.compile(r"^\s*((variables|columns|fields)\s*[=:]|(?-i:FIELDS) |ITEM: \w+)", re.IGNORECASE)
_SETTING = re.compile(r"\s[:=](\s|$)|\w:\s|\s\([^(),]*,[^(),]*,| (and|of|the|for|about|with) ")  # is never a header
_MERE_WORDS = re.compile(r"\W*+(?:(?:[A-Za-z][a-z]{2,}+|\d++)\b\W*+)++")  # and no symbol such as x or Cd
_NUMBERED = r"(?:^|\s)(?:col(?:umn)?\s*)?\[?(\d+)\]?\s*[:=]\s*"
_LEGEND = re.compile(r'@\s*(?:s(\d+)\s+legend|legend\s+string\s+(\d+)|([xy])axis\s+label)\s+"(.*)"')


def plain(text: str) -> str:
    """Return the text without what only a typesetter would tell apart."""
    return " ".join(unicodedata.normalize("NFKC", text).split())


def is_prose(text: str) -> bool:
    """Return whether the text reads more like a title or a message, such as "Writing results", than like names."""
    return bool(_SETTING.search(text) or re.match(r"\W*[A-Za-z]{3,}(ing|ed)\b(?!  |[\t,;|])|.* [a-z]{3,}ed$", text))


def without_unit(name: str) -> str:
    """Return a name without its last suffix: a unit in brackets or after a slash, or a setting such as "@ t=1"."""
    return _SUFFIX.sub("", name)


def _shorter_forms(name: str) -> list[str]:
    return [name, once := without_unit(name), twice := without_unit(once), without_unit(twice)]


def _caseless(name: str) -> str:
    return name.lower() if len(name) > 1 else name  # t is not T


# From strict to lenient: the forms in which a heading may be asked for, and how both are spelt.
_SPELLINGS: list[tuple[Callable[[str], list[str]], Callable[[str], str]]] = [
    (lambda name: [name], str),
    (lambda name: [plain(name)], plain),
    (lambda name: _shorter_forms(plain(name)), plain),
    (lambda name: [plain(name)], lambda name: _caseless(plain(name))),
    (lambda name: _shorter_forms(plain(name)), lambda name: _caseless(plain(name))),
]


class Names:
    """`Names` looks up a table's columns by the names in one header or several."""

    def __init__(self, *headers: Sequence[str]) -> None:
        self.headers = headers
        self._columns: list[dict[str, set[int]]] = []  # by each spelling, as far as one was needed

    def matches(self, *names: str) -> list[int]:
        """Return the columns that have one of these names.

        An exact match goes before one that differs by a unit or in case. Among equal matches, the earlier name wins.
        """
        for level, (forms, spelt) in enumerate(_SPELLINGS):
            if level == len(self._columns):
                self._columns.append({})
                for column, heading in (pair for header in self.headers for pair in enumerate(header) if pair[1]):
                    for form in forms(heading):
                        self._columns[level].setdefault(spelt(form), set()).add(column)
            if found := next(filter(None, map(self._columns[level].get, map(spelt, names))), None):
                return sorted(found)
        return []

    def column(self, *names: str) -> int | None:
        found = self.matches(*names)
        if len(found) > 1:
            numbers = [str(column + 1) for column in found[:10]]
            raise ValueError(f"the columns {', '.join(numbers[:-1])} and {numbers[-1]} could each be {names[-1]!r}")
        return found[0] if found else None

    def unknown(self, name: str) -> str:
        """Return the message for a name that no column has."""
        names = {shortened(heading, 60): None for header in self.headers for heading in header if heading}
        return checks.unknown("column", name, names)

    def unit(self, column: int) -> str:
        """Return the unit that the headings state for a column, or an empty text."""
        for header in (header for header in self.headers if column < len(header)):
            heading = header[column]
            stated = [heading.strip("()[]")] * (header is not self.headers[-1] and are_units(header))
            stated += (part for m in map(_SUFFIX.search, _shorter_forms(heading)) if m for part in m.groups() if part)
            if unit := next(filter(UNIT.fullmatch, stated), "%" * bool(re.search(r"%|(?i:percent)", heading))):
                return unit
        return ""


def splittings(line: Line, separator: str) -> list[list[str]]:
    """Return the ways in which a header's line may list names, of which the first is the usual one."""
    if separator != " ":
        return [list(line.cells)]
    return [[name.strip('"') for name in pattern.findall(uncommented(line.text))] for pattern in (_WORD, _SPACED)]


def find_names(layout: Layout) -> Names:
    """Read the headings in every way that gives each column its name.

    A title may have as many words as there are columns. So mere words count only if no header is nearer to the rows.
    """
    headers = _legends(layout)
    nearest: Line | None = None
    for line in (line for line in layout.headings if not line.text.lstrip().startswith("@")):
        text = _PREAMBLE.sub("", uncommented(line.text))
        found = _lined_up(_lists(line, text, layout), layout)
        is_title = nearest and nearest.is_comment <= line.is_comment and _MERE_WORDS.fullmatch(text)
        if not (is_title or _SETTING.search(text)):
            bare = [word.removeprefix("(").removesuffix(")" * ("(" not in word)) for word in text.split()]
            found += _lined_up([_WORD.findall(text), bare], layout)
        found = found or _by_position(uncommented(line.text), layout)
        if found and not nearest and not are_units(found[0]) and "=" not in text and not is_prose(text):
            nearest = line
        headers += found
    return Names(*headers)


def _lists(line: Line, text: str, layout: Layout) -> list[list[str]]:
    """Return the lists of names that have clearer marks than a space between them."""
    listed = re.search(r"\(([^(),]*,[^()]*)\)", text)  # CalculiX's "stresses (elem, integ.pnt.,sxx,..."
    in_brackets = [name.strip() for name in listed[1].split(",")] if listed else []
    quoted = re.findall(r'"\s*([^"]*?)\s*"', text)
    is_split = layout.separator != GIVEN and (layout.separator != " " or '"' in text)
    cells = list(layout.fitted(line._replace(cells=split(text, layout.separator)) if is_split else line).cells)
    cells *= is_split or layout.separator == GIVEN
    return [
        cells[: layout.width] if layout.separator not in ("\t", " ") and all(cells[: layout.width]) else cells,
        _SPACED.findall(text),
        [name.strip() for name in text.split(",")],
        *([*first, *names] for names in (quoted, in_brackets) if names for first in ([], [""])),  # rows' numbers
        ["Time"] + [""] * (layout.width - 1) if text.strip() == "Time" else [],  # OpenFOAM's probes
    ]


def _lined_up(lists: list[list[str]], layout: Layout) -> list[list[str]]:
    """Return those that have a name for each column, or for each value where a vector fills several columns."""
    sizes = [len(value.strip("()").split()) for value in _VALUE.findall(layout.sample.text)]
    spread = [
        [name for name, size in zip(names, sizes, strict=True) for _ in range(size)]
        for names in lists
        if len(names) == len(sizes) and layout.separator.isspace()
    ]
    return [[name.rstrip(",") for name in names] for names in lists + spread if len(names) == layout.width]


def _by_position(text: str, layout: Layout) -> list[list[str]]:
    """Return the header of fixed-width columns, where each name stands above its numbers.

    There is none if a column has two names above it, or none.
    """
    row, names = layout.sample.text, list(_SPACED.finditer(text))
    if layout.separator != " " or "\t" in text + row or not 2 <= len(names) <= WIDEST_FIXED:
        return []
    above, end = [], 0
    for cell in layout.sample.cells:
        end = (start := row.find(cell, end)) + len(cell)
        above += [[name for name in names if name.start() < end and start < name.end()]]
    header: list[str] = []
    for found, columns in groupby(above):  # long names may have only one space between them
        words, count = _WORD.findall(found[0][0]) if len(found) == 1 else [], len(list(columns))
        header += [" ".join(words)] * count if words and 1 in (count, len(words)) else words * (count == len(words))
    return [header] * (len(header) == layout.width)


def _legends(layout: Layout) -> list[list[str]]:
    """Return the names of headings that number the columns, as "Column 2: drag" and Grace's "@ s0 legend" do."""

    def complete(names: Iterable[tuple[int, str]]) -> list[list[str]]:
        numbered = dict(names)
        first = min(numbered, default=0)
        is_complete = first <= 1 and sorted(numbered) == list(range(first, first + layout.width))
        return [[numbered[number].strip(" ,;\t") for number in sorted(numbered)]] if is_complete else []

    texts = [uncommented(line.text).strip() for line in reversed(layout.headings)]
    lists = [re.split(_NUMBERED, text, flags=re.IGNORECASE) for text in texts]
    numbered = [(int(n[:9]), name) for parts in lists for n, name in zip(parts[1::2], parts[2::2], strict=True)]
    legends = [legend.groups() for legend in map(_LEGEND.match, texts) if legend]
    axes = {axis: name for _, _, axis, name in legends}
    series = [(int((new or old)[:9]) + 1, name) for new, old, axis, name in legends if not axis]
    x = [(0, axes.get("x", ""))]
    listed = re.search(r'(?im)^variables\s*=((?:[\s,]*"[^"]*")+)', "\n".join(texts))  # Tecplot has one on each line
    quoted = enumerate(listed[1].split('"')[1::2] if listed else ())
    plotted = [x + series, [*x, (1, axes.get("y", ""))]] if legends else []
    return [names for pairs in (numbered, quoted, *plotted) for names in complete(pairs)]
