"""Making objects by the hundred thousand is much quicker without the garbage collector."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

MANY = 100_000  # objects


@contextmanager
def in_bulk() -> Iterator[None]:
    """Pause the garbage collector, which would otherwise go through all the new objects again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        # Many join its oldest generation without being gone through. So does any young garbage, which then lingers.
        if was_enabled and gc.get_count()[0] > MANY and not gc.get_freeze_count():
            gc.freeze()
            gc.unfreeze()
        if was_enabled:
            gc.enable()
