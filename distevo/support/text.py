"""Users' text and numbers, made safe and short for showing."""

from collections.abc import Mapping
from typing import Any

LOG_SHOWN = 1500  # bytes


def printable(text: str, keep: str = "") -> str:
    """Spell out control characters, which a terminal would obey."""
    return "".join(c if c.isprintable() or c in keep else ascii(c)[1:-1] for c in text)


def shortened(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 3] + "..."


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


def last_lines(title: str, log: bytes) -> str:
    """To follow an error's message. Empty if the log is."""
    lines = log[-LOG_SHOWN:].decode(errors="replace").rstrip().splitlines()[-15:]
    return "\n".join(["", f"The end of {title}:", *(f"  {line}" for line in lines)]) if lines else ""
