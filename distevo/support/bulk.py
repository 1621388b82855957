"""Making objects by the hundred thousand."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def in_bulk() -> Iterator[None]:
    """Without the garbage collector, which would go through them all again and again, for a third of the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled and not gc.get_freeze_count():  # they join its oldest generation without being gone through
            gc.freeze()
            gc.unfreeze()
        if was_enabled:
            gc.enable()
