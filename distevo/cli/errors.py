"""Exit codes, and errors without tracebacks."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from distevo.text import printable

NO_RESULT, BAD_INPUT, INTERRUPTED = 1, 2, 130


@contextmanager
def explaining_errors() -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except (ValueError, OSError) as error:
        text = f"{error.filename}: {error.strerror}" if isinstance(error, OSError) and error.filename else str(error)
        print("error:", printable(text, keep="\n"), file=sys.stderr)
        raise SystemExit(BAD_INPUT) from None
