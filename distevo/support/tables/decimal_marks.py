"""Whether the points or commas in a table's numbers can be trusted to mark decimals."""

import re
from collections.abc import Sequence

_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_HUNDREDS = re.compile(r"[+-]?\d{3}")


class DecimalMarks:
    def __init__(self) -> None:
        self._first: dict[str, tuple[int, str]] = {}  # the line and the cell in which each was met
        self._may_group = {",": True, ".": True}  # whether every use of it could be a thousands separator
        self._has_hundreds = False

    def add(self, line: int, text: str) -> None:
        if mark := "," if "," in text else "." if "." in text else "":
            self._first.setdefault(mark, (line, text))
            self._may_group[mark] = self._may_group[mark] and bool(_GROUPED.fullmatch(text))
        elif not self._has_hundreds:
            self._has_hundreds = bool(_HUNDREDS.fullmatch(text))

    def add_all(self, lines: Sequence[int], texts: Sequence[str]) -> None:
        """As `add` for each, in a fraction of the time."""
        joined = "\n".join(texts)
        for mark in filter(joined.__contains__, ",."):
            self._first.setdefault(
                mark, next((line, text) for line, text in zip(lines, texts, strict=True) if mark in text)
            )
            self._may_group[mark] &= all(_GROUPED.fullmatch(text.strip()) for text in texts if mark in text)
        if self._may_group["."] and not self._has_hundreds:
            self._has_hundreds = any(_HUNDREDS.fullmatch(text.strip()) for text in texts)

    def agrees_with(self, other: "DecimalMarks") -> bool:
        """Whether it has met the other's marks too."""
        return other._first.keys() <= self._first.keys()  # noqa: SLF001

    def doubt(self, point_may_group: bool) -> tuple[int, str] | None:
        """A line, and what is wrong with it. A point is only in doubt beside whole hundreds, as in 998 and 1.002."""
        if len(self._first) == 2:
            (first, one), (second, other) = sorted(self._first.values())
            cure = "Use one decimal mark, and no thousands separator"
            return second, f"{other!r} has another decimal mark than {one!r} on line {first}. {cure}"
        for mark, (line, text) in self._first.items():
            if self._may_group[mark] and (mark == "," or (point_may_group and self._has_hundreds)):
                cure = "Save the file with no thousands separator, and with two or four decimals"
                return line, f"the {mark!r} in {text!r} could mark decimals or thousands. {cure}"
        return None
