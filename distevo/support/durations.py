"""This module reads and shows durations as people write them."""

import math
import re
from datetime import timedelta
from numbers import Real
from typing import Any, TypeAlias

Duration: TypeAlias = float | str | timedelta

_UNITS = {"ms": 0.001, "s": 1, "min": 60, "m": 60, "h": 3600, "d": 86400}
_TERM = rf"(\d+\.?\d*|\.\d+)\s*({'|'.join(_UNITS)})\s*"


def seconds(name: str, duration: Any) -> float:
    """Return the seconds in a positive duration such as 90, "90s", "1h30m" or a timedelta."""
    total = math.nan
    if isinstance(duration, timedelta):
        total = duration.total_seconds()
    elif isinstance(duration, Real) and not isinstance(duration, bool):
        total = float(duration)
    elif isinstance(duration, str) and len(duration) < 100:
        text = duration.strip().lower()
        text += "s" if re.fullmatch(r"[\d.]+", text) else ""
        if re.fullmatch(f"(?:{_TERM})+", text):
            total = sum(float(amount) * _UNITS[unit] for amount, unit in re.findall(_TERM, text))
    if not 0 < total < math.inf:
        raise ValueError(
            f'{name} must be a positive time, in seconds or like "90s", "20m" or "1h30m", not {duration!r}'
        )
    return total


def limit(name: str, duration: Any) -> float:
    """Read a duration as `seconds` does, but return infinity for None, which means no limit."""
    return math.inf if duration is None else seconds(name, duration)


def pause(name: str, duration: Any) -> float:
    """Read a duration as `seconds` does, but allow zero."""
    return 0.0 if duration in (0, "0", "0s", timedelta(0)) else seconds(name, duration)


def clock_text(duration: float) -> str:
    """Return a number of seconds as short text, such as "1.5s", "2m05s" or "1h30m"."""
    if duration < 59.5:
        return f"{duration:.3g}s"
    minutes, rest = divmod(round(duration), 60)
    return f"{minutes}m{rest:02}s" if minutes < 60 else f"{minutes // 60}h{minutes % 60:02}m"
