"""A row of names, and the columns that other names mean."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import Any

_UNIT = re.compile(r"(?<=\S)( ?\([^()]*\)| \[[^][]*\]|\[(?!\d*\])[^][]*\])$")  # but x[0] is an index


def plain(text: Any) -> str:
    """Without what only a typesetter would tell apart."""
    return " ".join(unicodedata.normalize("NFKC", "" if text is None else str(text)).split())


def without_unit(name: str) -> str:
    return _UNIT.sub("", name)


def _caseless(name: str) -> str:
    return name.lower() if len(name) > 1 else name  # t is not T


# How to spell a heading, and the name that is looked for: from strict to lenient.
_SPELLINGS: list[tuple[Callable[[str], str], Callable[[str], str]]] = [
    (str, str),
    (without_unit, str),
    (_caseless, _caseless),
    (lambda heading: _caseless(without_unit(heading)), _caseless),
]


class Header:
    def __init__(self, cells: Iterable[Any]) -> None:
        self.names = list(map(plain, cells))
        self.guesses: dict[str, str] = {}  # the headings that `column` has taken for a name which they are not
        self._columns: list[dict[str, list[int]]] = [{} for _ in _SPELLINGS]
        for (spelt, _), columns in zip(_SPELLINGS, self._columns, strict=True):
            for column, name in enumerate(self.names):
                columns.setdefault(spelt(name), []).append(column)

    def matches(self, *names: str) -> list[int]:
        """An exact name goes before one that has a unit, or another case. Then the first name goes first."""
        for (_, spelt), columns in zip(_SPELLINGS, self._columns, strict=True):
            for name in names:
                if found := columns.get(spelt(plain(name))):
                    return found
        return []

    def column(self, *names: str) -> int | None:
        found = self.matches(*names)
        if len(found) > 1:
            numbers = " and ".join(str(column + 1) for column in found[:10])
            raise ValueError(f"the columns {numbers} could each be {names[-1]!r}: rename all but one")
        if found and (heading := self.names[found[0]]).lower() not in (plain(name).lower() for name in names):
            self.guesses[heading] = names[-1]
        return found[0] if found else None
