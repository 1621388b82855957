"""Users' text and numbers, made safe and short for showing."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Any

LOG_SHOWN = 1500  # bytes


def printable(text: str, keep: str = "") -> str:
    """Spell out control characters, which a terminal would obey."""
    return "".join(c if c.isprintable() or c in keep else ascii(c)[1:-1] for c in text)


def character_name(character: str) -> str:
    """One that is invisible, or looks like another, is known only by its name."""
    if character.isascii() and character.isprintable():
        return repr(character)
    return f"U+{ord(character):04X} {unicodedata.name(character, '(a control character)')}"


def invisible_characters(text: str) -> str:
    """A sentence to follow an error's message, or nothing."""
    found = next((c for c in text if not c.isprintable() and c not in "\t\r\n"), None)
    return f". It holds the invisible character {character_name(found)}" if found else ""


def shortened(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 3] + "..."


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def value_text(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else shortened(printable(str(value)), 80)


def point_text(x: Any, most: int = 12) -> str:
    if x is None:
        return "None"
    if isinstance(x, Mapping):
        parts = [f"{printable(name)}={value_text(value)}" for name, value in x.items()]
    else:
        parts = [value_text(value) for value in x]
    text = ", ".join(parts[:most] + [f"... ({len(parts)} in all)"] * (len(parts) > most))
    return text if isinstance(x, Mapping) else f"[{text}]"


def described(item: Any) -> str:
    """The start of its repr, which is the user's code and may fail."""
    try:
        return repr(item)[:200]
    except Exception:
        return f"a {type(item).__name__}"


def lasting_repr(item: Any) -> str:
    """Without addresses, which differ from one process to the next."""
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(item))


def last_lines(title: str, log: bytes) -> str:
    """To follow an error's message. Empty if the log is."""
    lines = log[-LOG_SHOWN:].decode(errors="replace").rstrip().splitlines()[-15:]
    return "\n".join(["", f"The end of {title}:", *(f"  {line}" for line in lines)]) if lines else ""
