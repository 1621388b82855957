"""These functions match regular expressions in a file of any size, by reading it a window at a time."""

import re
from collections import deque
from collections.abc import Iterator
from pathlib import Path

from distevo.support.decoding import marked_encoding

WINDOW, LONGEST_MATCH = 2**20, 2**16


def last_match(pattern: re.Pattern[str], path: Path) -> re.Match[str] | None:
    """Return the last match in a file, or None. The file is read from its end, so a long log costs little."""
    for text, start in windows_backwards(path):
        if last := deque(pattern.finditer(text, start), maxlen=1):
            return last[0]
    return None


def every_match(pattern: re.Pattern[str], path: Path) -> Iterator[re.Match[str]]:
    """Yield each match in a file, from its start, in bounded memory."""
    text, position = "", 0
    with path.open(encoding=_encoding(path), errors="replace") as file:
        while True:
            more = file.read(WINDOW)
            text += more.replace("\ufeff", "")
            settled = len(text) - LONGEST_MATCH if more else len(text) + 1  # a later match may yet grow
            for match in pattern.finditer(text, position):
                if match.start() >= settled:
                    break
                yield match
                position = match.end()
            if not more:
                return
            position = max(position, settled)
            dropped = max(0, position - LONGEST_MATCH)  # the rest is for ^ and for looking behind
            text, position = text[dropped:], position - dropped


def windows_backwards(path: Path) -> Iterator[tuple[str, int]]:
    """Yield overlapping stretches of a file from its end to its start, each with where its whole lines begin."""
    size, encoding = path.stat().st_size, _encoding(path)
    with path.open("rb") as file:
        for start in range((size - 1) // WINDOW * WINDOW, -1, -WINDOW):
            file.seek(start)
            text = file.read(WINDOW + 2 * LONGEST_MATCH).decode(encoding, errors="replace")
            text = text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
            if file.tell() < size and (cut := text.rfind("\n", -LONGEST_MATCH // 4)) > 0:
                text = text[:cut]
            yield text, max(1, text.find("\n", 0, LONGEST_MATCH // 4) + 1) if start else 0


def _encoding(path: Path) -> str:
    """Return a file's encoding with its byte order named, since a window may not begin with the byte order mark."""
    with path.open("rb") as file:
        head = file.read(400)
    encoding = marked_encoding(head) or "utf-8"
    return encoding + ("-le" if head.startswith(b"\xff") else "-be") if encoding in ("utf-16", "utf-32") else encoding
