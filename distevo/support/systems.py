"""Windows lacks the calls by which distevo starts, limits and ends other processes."""

import os
import sys


def is_unix() -> bool:
    """Return whether this is Linux, macOS or the like."""
    return sys.platform != "win32" and hasattr(os, "fork")


def need_unix(what: str, otherwise: str) -> None:
    """Refuse on Windows, and say what would work there."""
    if not is_unix():
        raise ValueError(f"{what} Linux or macOS. On Windows, run distevo in WSL (wsl --install), or {otherwise}")
