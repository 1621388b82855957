"""Reading a number from what a solver wrote, in bounded memory."""

import json
import math
import re
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from distevo.support.decoding import marked_encoding, read_text

STDOUT, STDERR = "distevo-stdout.log", "distevo-stderr.log"
WINDOW, LONGEST_MATCH = 2**20, 2**16
LARGEST_JSON = 64_000_000
# Fortran writes D for E, and drops the letter before an exponent of three digits.
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eEdDqQ]([+-]?\d+)|([+-]\d{3}))?", re.ASCII)


@dataclass(frozen=True)
class Output(ABC):
    """A way to read a number from a file of an attempt's folder."""

    file: str

    def read(self, folder: Path) -> float:
        place = "standard output" if self.file == STDOUT else self.file
        if not (folder / self.file).is_file():
            raise ValueError(f"{place} was not written")
        return self._read(folder / self.file, place)

    @abstractmethod
    def _read(self, path: Path, place: str) -> float:
        """`place` is the file, as a message names it."""


@dataclass(frozen=True)
class PatternOutput(Output):
    """The last match of a regular expression."""

    pattern: str

    def __post_init__(self) -> None:
        try:
            groups = re.compile(self.pattern).groups
        except re.error as error:
            raise ValueError(f"the pattern is not a regular expression: {error}") from None
        if groups > 1:
            raise ValueError("the pattern must have one group, round the number. Write others as (?:...)")

    def _read(self, path: Path, place: str) -> float:
        pattern = re.compile(self.pattern, re.MULTILINE)
        for text, start in _windows_backwards(path):
            if last := deque(pattern.finditer(text, start), maxlen=1):
                return _matched_number(last[0])
        raise ValueError(f"nothing in {place} matches '{self.pattern}'")


@dataclass(frozen=True)
class JsonOutput(Output):
    """The value at a dotted key."""

    key: str

    def _read(self, path: Path, place: str) -> float:
        return to_number(str(_json_value(path, self.key, place)))


# By the key that selects it in a study's [outputs]. Each is made from the file, and that key's text.
READERS: dict[str, Callable[[str, str], Output]] = {"pattern": PatternOutput, "key": JsonOutput}


def to_number(text: str) -> float:
    match = _NUMBER.fullmatch(text.strip().replace("\u2212", "-"))
    number = float(f"{match[1]}e{match[2] or match[3] or 0}") if match else math.nan
    if not math.isfinite(number):
        hint = ", as Fortran writes when a value overflows its field" if "**" in text else ""
        raise ValueError(f"it reads {text[:60]!r}, which is not a finite number{hint}")
    return number


def tail(path: Path, most: int) -> bytes:
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - most))
        return file.read(most)


def _matched_number(match: re.Match[str]) -> float:
    group = match.re.groups  # 0, the whole match, if the pattern has none
    text = match[group] or ""
    number = to_number(text)
    whole = _NUMBER.match(match.string, match.start(group) + len(text) - len(text.lstrip()))
    if whole and whole[2] and whole.start(2) >= match.end(group):
        raise ValueError(f"the pattern takes only {text!r} of {whole[0]!r}: write (\\S+) for the number")
    return number


def _windows_backwards(path: Path) -> Iterator[tuple[str, int]]:
    """Overlapping stretches from the end of the file to its start, each with where its whole lines begin."""
    size = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(400)
        encoding = marked_encoding(head) or "utf-8"
        if encoding in ("utf-16", "utf-32"):
            encoding += "-le" if head.startswith(b"\xff") else "-be"
        for start in range((size - 1) // WINDOW * WINDOW, -1, -WINDOW):
            file.seek(start)
            text = file.read(WINDOW + 2 * LONGEST_MATCH).decode(encoding, errors="replace")
            text = text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
            if file.tell() < size and (cut := text.rfind("\n", -LONGEST_MATCH // 4)) > 0:
                text = text[:cut]
            yield text, max(1, text.find("\n", 0, LONGEST_MATCH // 4) + 1) if start else 0


def _json_value(path: Path, key: str, place: str) -> Any:
    """From the whole file, or else from the last of its lines that is a JSON object with that key."""
    try:
        documents = iter([json.loads(read_text(path, LARGEST_JSON, fallback="cp1252"))])
    except (ValueError, RecursionError):
        documents = _json_lines_backwards(path, key, place)
    failure = f"{place} is not JSON"
    for value in documents:
        try:
            for step in [key] if isinstance(value, dict) and key in value else key.split("."):
                value = value[int(step) if isinstance(value, list) else step]
        except (LookupError, TypeError, ValueError):
            failure = f"{place} has no key {key!r}"
        else:
            return value
    raise ValueError(failure)


def _json_lines_backwards(path: Path, key: str, place: str) -> Iterator[Any]:
    for text, start in _windows_backwards(path):
        for line in reversed(text[start:].split("\n")):
            if line.lstrip().startswith("{"):
                try:
                    yield json.loads(line)
                except (ValueError, RecursionError):
                    if f'"{key.split(".")[0]}' in line:  # an earlier line would pass for the last result
                        raise ValueError(f"{place} has a line that is not JSON: {line[:200]!r}") from None
