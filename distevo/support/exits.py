"""Commands end with these exit codes, and report errors without tracebacks."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from distevo.support.text import printable

NO_RESULT, BAD_INPUT, INTERRUPTED = 1, 2, 130


@contextmanager
def explaining_errors() -> Iterator[None]:
    """In a command, turn a `ValueError` or `OSError` into one line on standard error, and the exit code 2."""
    try:
        yield
    except BrokenPipeError:
        raise
    except (ValueError, OSError) as error:
        text = f"{error.filename}: {error.strerror}" if isinstance(error, OSError) and error.filename else str(error)
        print("error:", printable(text, keep="\n"), file=sys.stderr)
        raise SystemExit(BAD_INPUT) from None
