"""With `workers=0` the master evaluates on its own thread, so another thread has to take commands meanwhile."""

import threading
from collections.abc import Callable
from contextlib import suppress

INTERVAL = 0.5  # seconds between looks


class Deputy:
    """A deputy attends to commands, on a thread of its own, while the master's thread is busy with an evaluation.

    That is inside `with deputy:`. At any other time the master holds the lock, so the two never work at once.
    """

    def __init__(self, attend: Callable[[], None]) -> None:
        self._attend, self._lock, self._is_dismissed = attend, threading.Lock(), threading.Event()
        self._lock.acquire()
        threading.Thread(target=self._stand_by, name="distevo-deputy", daemon=True).start()

    def __enter__(self) -> None:
        self._lock.release()

    def __exit__(self, *_: object) -> None:
        self._lock.acquire()

    def close(self) -> None:
        self._is_dismissed.set()

    def _stand_by(self) -> None:
        while not self._is_dismissed.wait(INTERVAL):
            if self._lock.acquire(blocking=False):
                try:
                    with suppress(OSError):  # of the journal, which the master will meet too
                        self._attend()
                finally:
                    self._lock.release()
