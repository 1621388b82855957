"""A solver's files are read here in bounded memory: for numbers and curves, and for required or forbidden phrases."""

import itertools
import json
import math
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from distevo.pools.workspace import STDERR, STDOUT
from distevo.problem.formulas.functions import Kind
from distevo.problem.outputs import MOST_NUMBERS, Value
from distevo.simulation import scanning, wildcards
from distevo.simulation.wildcards import Stamp
from distevo.support.arrays import Array
from distevo.support.decoding import below_titles, read_text
from distevo.support.tables import cells
from distevo.support.tables.sections import Section
from distevo.support.tables.table import SolverTable, Table
from distevo.support.text import invisible_characters, shortened

Tables: TypeAlias = dict[tuple[Path, str | None], Table]  # that have been found, by file and title, for other columns

LARGEST_JSON = 64_000_000
NEARBY = 50  # characters round a match, within which its number and its neighbours lie
# A dash after a word is no sign. A comma may split cells, unless the number stands alone after a label.
_PRINTED = re.compile(rf"(?!(?<=\w)[+-]\d++(?!\.\d))(?:{cells.NUMBER.pattern.replace('[.,]', '[.]')})")
_WITH_COMMA = re.compile(r"(?<=[ \t=:])[+-]?(?:\d{1,3}(?:,\d{3})+(?:\.\d+)?|\d+,\d+(?:[eE][+-]?\d+)?)(?!\S)")
_JSON_LINE, _NO_SUCH_KEY = re.compile(r"^\{.*\}", re.MULTILINE), (LookupError, TypeError, ValueError)


@dataclass(frozen=True)
class Output(ABC):
    """An output says where in a file to find one number or curve, and reads it from there."""

    file: str  # which may have wildcards

    @property
    @abstractmethod
    def kind(self) -> Kind: ...

    def read(self, path: Path, folder: Path, tables: Tables | None = None) -> Value:
        """Read the value. Errors name the file relative to the folder, so that they are alike for all trials."""
        try:
            return self._read(path, {} if tables is None else tables)
        except (ValueError, OSError) as error:
            raise ValueError(str(error).replace(str(path), place_of(path, folder))) from None

    def history(self, path: Path) -> Array:
        """Return each value that a number has had, as far as its file tells. NaN stands for one that is unreadable."""
        return np.empty(0)

    @abstractmethod
    def extent(self, path: Path) -> str:
        """Describe how much was found in the file, for `distevo check`."""

    @abstractmethod
    def _read(self, path: Path, tables: Tables) -> Value: ...


@dataclass(frozen=True)
class PatternOutput(Output):
    """This output is the number in the last match of a regular expression, or a curve of all the matches."""

    pattern: str
    all: bool = False

    def __post_init__(self) -> None:
        if compiled("the pattern", self.pattern).groups > 1:
            raise ValueError("the pattern must have one group, round the number. Write others as (?:...)")

    @property
    def kind(self) -> Kind:
        return Kind.CURVE if self.all else Kind.REAL

    def history(self, path: Path) -> Array:
        return _curve(
            _or_nan(match[match.re.groups]) for match in scanning.every_match(compiled("", self.pattern), path)
        )

    def extent(self, path: Path) -> str:
        count = sum(1 for _ in scanning.every_match(compiled("", self.pattern), path))
        return "1 match" if count == 1 else f"{'' if self.all else 'the last of '}{count:,} matches"

    def _read(self, path: Path, tables: Tables) -> Value:
        pattern = compiled("", self.pattern)
        if self.all and len(curve := _curve(map(_matched_number, scanning.every_match(pattern, path)))):
            return curve
        if not self.all and (match := scanning.last_match(pattern, path)):
            return _matched_number(match)
        raise ValueError(f"nothing in {path} matches '{self.pattern}'{invisible_characters(self.pattern)}")


@dataclass(frozen=True)
class JsonOutput(Output):
    """This output is the number, or the list of numbers, at a dotted key of a JSON file."""

    key: str
    is_from_solver: bool = True

    @property
    def kind(self) -> Kind:
        return Kind.UNKNOWN

    def history(self, path: Path) -> Array:
        found = []
        for line in scanning.every_match(_JSON_LINE, path):
            with suppress(*_NO_SUCH_KEY, RecursionError):
                found.append(_or_nan(_at_key(json.loads(line[0]), self.key)))
        return _curve(found)

    def extent(self, path: Path) -> str:
        return f"the key {self.key}"

    def _read(self, path: Path, tables: Tables) -> Value:
        value = _json_value(path, self.key)
        if not (isinstance(value, list) and value):
            return to_number(str(value))
        gaps = () if self.is_from_solver else ("None", "nan")
        return _curve(math.nan if text in gaps else to_number(text) for text in map(str, value))


@dataclass(frozen=True)
class ColumnOutput(Output):
    """This output is a column of a table, chosen by its name or by its number from 1."""

    column: int | str
    after: str | None = None
    is_from_solver: bool = True

    def __post_init__(self) -> None:
        if self.after is not None:
            compiled("after", self.after)

    @property
    def kind(self) -> Kind:
        return Kind.CURVE

    def extent(self, path: Path) -> str:
        table = self._table(path)
        lines = np.fromiter((line for line, _ in table.rows()), int)
        if len(lines) == 1:
            return f"1 row, on line {lines[0]:,}"
        return f"{len(lines):,} rows, on lines {lines[0]:,} to {lines[-1]:,}"

    def _read(self, path: Path, tables: Tables) -> Value:
        table = tables[path, self.after] = tables.get((path, self.after)) or self._table(path)
        column = table.column(self.column) if isinstance(self.column, str) else self.column - 1
        if column >= table.width:
            raise ValueError(f"the table in {path} has {table.width} columns, so there is no column {self.column}")
        if self.is_from_solver and isinstance(table, SolverTable):
            return table.curve(column, MOST_NUMBERS)
        return table.numbers([column], MOST_NUMBERS, gaps=True)[:, 0]

    def _table(self, path: Path) -> Table:
        if self.after is not None:
            return Section(path, self.after)
        return SolverTable(path) if self.is_from_solver else Table(path)


def place_of(path: Path, folder: Path) -> str:
    """Return a file's name for a message: relative to the trial's folder, or "standard output" for that log."""
    name = str(path.relative_to(folder) if path.is_relative_to(folder) else path)
    return {STDOUT: "standard output", STDERR: "standard error"}.get(name, name)


def to_number(text: str) -> float:
    """Read a finite number as a solver prints it, Fortran's forms included, or raise `ValueError`."""
    plain = re.sub(r"(?<=[\d.])(?=[+-]\d{3}$)", "e", text.strip().translate(cells.RESPELLINGS))
    number = math.nan if "," in text else cells.to_number(plain)
    if not math.isfinite(number):
        hint = ", as Fortran writes when a value overflows its field" if "**" in text else ""
        raise ValueError(f"it reads {text[:60]!r}, which is not a finite number{hint}")
    return number


def _or_nan(printed: object) -> float:
    with suppress(ValueError):
        return to_number(str(printed))
    return math.nan


def compiled(subject: str, pattern: str) -> re.Pattern[str]:
    """Compile a pattern in which ^ and $ match at each line. An error calls it by the name in `subject`."""
    try:
        return re.compile(pattern, re.MULTILINE)
    except (re.error, OverflowError, RecursionError) as error:
        raise ValueError(f"{subject} is not a regular expression: {error}") from None


def _curve(numbers: Iterable[float]) -> Array:
    curve = np.fromiter(itertools.islice(numbers, MOST_NUMBERS + 1), float)
    if len(curve) > MOST_NUMBERS:
        raise ValueError(f"it is beyond a curve's limit of {MOST_NUMBERS:,} numbers")
    return curve


def _matched_number(match: re.Match[str]) -> float:
    """Return the number in a match. Refuse a part of a printed number, unless the pattern spells out the rest."""
    group, pattern = match.re.groups, match.re.pattern  # 0, the whole match, if the pattern has none
    number = to_number(text := match[group] or "")
    end = match.start(group) + len(text.rstrip())
    counts_characters = re.search(r"\.\{\d+\}", pattern)
    spells_out_start = counts_characters or re.search(r"[\d-]\(", pattern)
    start = max(0, match.start(group) - (0 if spells_out_start else NEARBY))
    around, end = match.string[start : end + NEARBY].translate({0x2212: "-"}), end - start
    forms = [_PRINTED] if "," in pattern else [_WITH_COMMA, _PRINTED]
    printed = next((n for form in forms for n in form.finditer(around) if n.start() < end <= n.end()), None)
    if printed is None or (counts_characters and not re.match(r"[eEdD][+-]?\d", around[end:])):
        return number
    if not text.strip().endswith(printed[0]) and ("," in printed[0] or cells.to_number(printed[0]) != number):
        raise ValueError(f"the pattern takes only {text!r} of {printed[0]!r}: write (\\S+) for the number")
    if (scale := cells.SCALE.match(around, printed.end())) and scale[0] not in pattern.partition(")")[2]:
        cure = "If that is a unit, put it in the pattern after the group. If it is a scale, print plain numbers"
        raise ValueError(f"the pattern takes only {text!r} of {printed[0] + scale[0]!r}. {cure}")
    return number


def _json_value(path: Path, key: str) -> Any:
    """Return the key's value in the whole file below any titles, or else in the last line of JSON that has it."""
    try:
        documents = iter([json.loads(below_titles(read_text(path, LARGEST_JSON, fallback="cp1252")))])
    except (ValueError, RecursionError):
        documents = _json_lines_backwards(path, key)
    failure = f"{path} is not JSON"
    for value in documents:
        try:
            return _at_key(value, key)
        except _NO_SUCH_KEY:
            failure = f"{path} has no key {key!r}{invisible_characters(key)}"
    raise ValueError(failure)


def _at_key(value: Any, key: str) -> Any:
    for step in [key] if isinstance(value, dict) and key in value else key.split("."):
        value = value[int(step) if isinstance(value, list) else step]
    return value


def _json_lines_backwards(path: Path, key: str) -> Iterator[Any]:
    """Yield the lines of JSON, last first. A broken line, or part of a longer document, must not pass for a result."""
    for text, start in scanning.windows_backwards(path):
        lines = ["", *filter(None, map(str.strip, text[start:].split("\n"))), ""]
        for index in (index for index in reversed(range(len(lines))) if lines[index].startswith("{")):
            above, line, below = lines[index - 1 : index + 2]
            has_key = f'"{key.split(".")[0]}' in line
            if re.search(r'(\[|"\s*:|[]}]\s*,|^,)$', above) or below.startswith(("]", "}", ",")):
                if has_key:
                    raise ValueError(f"{path} has JSON that is cut short or broken, round the line {line[:200]!r}")
                continue
            try:
                yield json.loads(line)
            except (ValueError, RecursionError):
                if has_key:
                    raise ValueError(f"{path} has a line that is not JSON: {line[:200]!r}") from None


@dataclass(frozen=True)
class Phrase:
    """A phrase is a pattern that a log must have (`require`) or must not (`forbid`) for the outputs to count.

    With no file, it is looked for in standard output and standard error.
    """

    pattern: str
    file: str | None  # which may have wildcards, and then stands for every match that the solver wrote
    is_required: bool

    def __post_init__(self) -> None:
        if compiled("the pattern", self.pattern).search(""):
            raise ValueError(f"the pattern '{self.pattern}' matches an empty text, and so every log")

    def check(self, folder: Path, stale: dict[int, Stamp]) -> None:
        """Raise `ValueError` if the attempt in this folder is not to count."""
        logs = wildcards.written(folder, self.file, stale) if self.file else [folder / STDOUT, folder / STDERR]
        if self.file and not logs:  # or a misspelt name would forbid nothing
            raise ValueError(f"{'require' if self.is_required else 'forbid'}: {wildcards.not_written(self.file)}")
        pattern = compiled("", self.pattern)
        matches = {path: scanning.last_match(pattern, path) if path.is_file() else None for path in logs}
        for path, match in matches.items():
            place = place_of(path, folder)
            if match and not self.is_required:
                raise ValueError(f"{place} has '{self.pattern}', which is forbidden\n{_line_of(match)}")
            if self.is_required and not (match if self.file else any(matches.values())):
                lack = f"{place if self.file else 'the log'} lacks '{self.pattern}', which is required"
                raise ValueError(lack + invisible_characters(self.pattern))

    def line_in(self, folder: Path) -> str | None:
        """Return the last line of the attempt's logs that has the pattern, if any has."""
        logs = wildcards.matches(folder, self.file) if self.file else [folder / STDERR, folder / STDOUT]
        matches = (scanning.last_match(compiled("", self.pattern), path) for path in logs if path.is_file())
        return next(map(_line_of, filter(None, matches)), None)

    def __str__(self) -> str:
        return f"{self.file or 'The log'} {'has' if self.is_required else 'is free of'} '{self.pattern}'"


@dataclass(frozen=True)
class RetryOn:
    """These signs show that an attempt has failed through no fault of its design. Any one of them will do."""

    exit_codes: Sequence[int]
    phrase: Phrase | None
    after: float  # seconds

    def reason(self, folder: Path, exit_code: int | None) -> str | None:
        """Return the sign that a failed attempt shows, or None."""
        if self.phrase and (line := self.phrase.line_in(folder)):
            return line.strip()
        return f"the solver exited with status {exit_code}" if exit_code in self.exit_codes else None


def _line_of(match: re.Match[str]) -> str:
    start = match.string.rfind("\n", 0, match.start()) + 1
    return shortened(match.string[start:].partition("\n")[0], 300)
