"""These functions make users' text and numbers safe and short for showing."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

LOG_SHOWN = 1500  # bytes


def printable(text: str, keep: str = "") -> str:
    """Spell out control characters, which a terminal would obey."""
    return "".join(c if c.isprintable() or c in keep else ascii(c)[1:-1] for c in text)


def character_name(character: str) -> str:
    """Return a plain character in quotes, or the Unicode name of one that may be invisible or look like another."""
    if character.isascii() and character.isprintable():
        return repr(character)
    return f"U+{ord(character):04X} {unicodedata.name(character, '(a control character)')}"


def invisible_characters(text: str) -> str:
    """Return a sentence for an error's message that names the text's first invisible character, or empty text."""
    found = next((c for c in text if not c.isprintable() and c not in "\t\r\n"), None)
    return f". It holds the invisible character {character_name(found)}" if found else ""


def shortened(text: str, most: int) -> str:
    """Return the text cut to `most` characters, ending in "..." if it was longer."""
    return text if len(text) <= most else text[: most - 3] + "..."


def counted(count: int, noun: str) -> str:
    """Return a count with its noun in the singular or plural, such as "1 row" or "1,200 rows"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def trials_text(numbers: Iterable[int], most: int = 30) -> str:
    """Name trials by their numbers, as in "trial 7" or "trials 2, 5 and 9"."""
    words = list(map(str, sorted(set(numbers))))
    if len(words) > most:
        words[most:] = [f"{len(words) - most:,} more"]
    return f"trials {', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else f"trial {''.join(words)}"


def value_text(value: Any) -> str:
    """Return a float to six digits, or any other value as short, printable text."""
    if isinstance(value, np.ndarray) and value.ndim == 1:
        return point_text(value.tolist())
    return f"{value:.6g}" if isinstance(value, float) else shortened(printable(str(value)), 80)


def point_text(x: Any, most: int = 12) -> str:
    """Return a point on one line, with no more than `most` of its values."""
    if x is None:
        return "None"
    if isinstance(x, Mapping):
        parts = [f"{printable(name)}={value_text(value)}" for name, value in x.items()]
    else:
        parts = [value_text(value) for value in x]
    text = ", ".join(parts[:most] + [f"... ({len(parts)} in all)"] * (len(parts) > most))
    return text if isinstance(x, Mapping) else f"[{text}]"


def described(item: Any) -> str:
    """Return the start of an item's repr, or name its type if that fails: a repr is the user's code."""
    try:
        return repr(item)[:200]
    except Exception:
        return f"a {type(item).__name__}"


def lasting_repr(item: Any) -> str:
    """Return an item's repr without memory addresses, which differ from one process to the next."""
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(item))


def last_lines(title: str, log: bytes) -> str:
    """Return the end of a log, to follow an error's message. It is empty if the log is."""
    lines = log[-LOG_SHOWN:].decode(errors="replace").rstrip().splitlines()[-15:]
    return "\n".join(["", f"The end of {title}:", *(f"  {line}" for line in lines)]) if lines else ""


def with_error(value: float, error: float, most: int = 8) -> str:
    """Return text such as "9.52 ± 0.03". A value with no error has the `most` digits."""
    if not 0 < error < math.inf:
        return f"{value:.{most}g}"
    digits = 2 + math.floor(math.log10(max(abs(value), error))) - math.floor(math.log10(error))
    return f"{value:.{min(most, max(digits, 3))}g} ± {error:.2g}"


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Return a table as lines of text, with its columns under each other."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("   ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
