"""What an objective prints, logs and warns on a worker, also from compiled code and child processes."""

import ctypes
import logging
import os
import sys
import threading
import warnings
from contextlib import suppress
from pathlib import Path

from distevo.pools.base import LONGEST_OUTPUT

CUT = b"[earlier output was dropped]\n"


class Transcript:
    """A transcript takes over standard output and error. It is a file, since the GIL could block a pipe's reader."""

    def __init__(self, path: Path) -> None:
        self._file = os.open(path, os.O_RDWR | os.O_CREAT | os.O_APPEND, 0o600)
        self._lock = threading.Lock()
        self._libc = ctypes.CDLL(None)
        for descriptor in (1, 2):
            os.dup2(self._file, descriptor)
        # By the line, so that a crash leaves its last words.
        sys.stdout, sys.stderr = (
            os.fdopen(descriptor, "w", 1, "utf-8", "backslashreplace", closefd=False) for descriptor in (1, 2)
        )
        if logging.lastResort:  # it has the records that the objective's own handlers do not take
            logging.lastResort.setLevel(logging.NOTSET)
            logging.lastResort.setFormatter(logging.Formatter(logging.BASIC_FORMAT))

    def take(self) -> bytes:
        """Return what has been written since the last call."""
        with suppress(Exception):  # the objective may have closed or replaced them
            sys.stdout.flush()
            sys.stderr.flush()
        self._libc.fflush(None)
        with self._lock:
            if text := read_end(self._file):
                os.ftruncate(self._file, 0)
                with warnings.catch_warnings():
                    pass  # Python now forgets which warnings it has shown, so each trial gets its own
        return text

    def trim(self) -> None:
        """Cut the file short, so that a flood cannot fill the disk."""
        with self._lock:
            if os.fstat(self._file).st_size > 16 * LONGEST_OUTPUT:
                text = read_end(self._file)
                os.ftruncate(self._file, 0)
                os.write(self._file, text)


def read_end(file: int) -> bytes:
    """Return as much of a file's end as is kept."""
    size = os.lseek(file, 0, os.SEEK_END)
    if size <= LONGEST_OUTPUT:
        return os.pread(file, size, 0) if size else b""
    return CUT + os.pread(file, LONGEST_OUTPUT, size - LONGEST_OUTPUT)
