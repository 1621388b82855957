"""Marking makes the processes that are started from here members of a family."""

import itertools
import os
import secrets
import sys
import threading
from contextlib import suppress
from functools import cache

from distevo.support.processes.family import LEAST_MARK, MARK_LIMIT, TOKENS, Family

if MARK_LIMIT:
    import resource

MARK_BITS = 28  # each founder has this many bits to count with, above a random start


class _Founder:
    """A `_Founder` holds the range of marks and the spare scheduling policy that one process gives to its families."""

    def __init__(self) -> None:
        self.first_mark = LEAST_MARK + (secrets.randbits(62 - MARK_BITS) << MARK_BITS)
        self.last_mark = self.first_mark + 2**MARK_BITS - 2  # one more could be the value for "unlimited"
        self.marks = itertools.count(self.first_mark + 1)
        self.policy = _spare_policy()


@cache
def _founder(pid: int) -> _Founder:
    return _Founder()


class Marker:
    """A `Marker` puts the processes that its thread starts in a `with` block, and their descendants, in `family`.

    Blocks may nest. Each has a mark of its own, so a family leaves out what earlier blocks left running. As the limit
    belongs to the whole process, only the main thread sets it: elsewhere a family is those who are given `variables`.
    """

    def __init__(self) -> None:
        self._founder = _founder(os.getpid())
        self._token = secrets.token_hex(12)
        self.variables = {TOKENS: f"{os.environ.get(TOKENS, '')} {self._token}".strip()}
        self._policy = self._founder.policy if threading.current_thread() is threading.main_thread() else None
        self._mark = next(self._founder.marks)
        if self._policy is not None and MARK_LIMIT:
            self._usual_limit, self._usual_policy = resource.getrlimit(MARK_LIMIT), os.sched_getscheduler(0)
            self._priority = os.sched_param(0)

    @property
    def knows_its_thread(self) -> bool:
        return self._policy is not None

    @property
    def family(self) -> Family:
        """Return the family of the latest block or, before the first, that of all the blocks to come."""
        if self._policy is None:
            return self.heirs
        return Family(self._token, os.getpid(), self._mark, self._founder.last_mark, self._policy)

    @property
    def heirs(self) -> Family:
        """Return the family of the processes that have `variables`, whatever their limits and policy.

        It is exact where only one process was given them.
        """
        return Family(self._token, os.getpid())

    def __enter__(self) -> None:
        if self._policy is not None and MARK_LIMIT:
            self._mark = next(self._founder.marks)
            resource.setrlimit(MARK_LIMIT, (self._mark, resource.RLIM_INFINITY))
            os.sched_setscheduler(0, self._policy, self._priority)

    def __exit__(self, *_: object) -> None:
        if self._policy is not None and MARK_LIMIT:
            os.sched_setscheduler(0, self._usual_policy, self._priority)
            resource.setrlimit(MARK_LIMIT, self._usual_limit)


def mark_everything() -> Family:
    """Mark all that this process starts from now on, on any thread, and return that family.

    Use it only in a process that is wholly ours.
    """
    founder, token = _founder(os.getpid()), secrets.token_hex(12)
    os.environ[TOKENS] = token
    if not MARK_LIMIT:
        return Family(token, os.getpid())
    resource.setrlimit(MARK_LIMIT, (founder.first_mark, resource.RLIM_INFINITY))
    return Family(token, os.getpid(), founder.first_mark, founder.last_mark)


def _spare_policy() -> int | None:
    """Return the ordinary policy that this process does not use, or None. The two get equal shares of the CPU."""
    if sys.platform == "linux" and MARK_LIMIT:
        with suppress(OSError, KeyError, AttributeError):
            usual, own = os.sched_getscheduler(os.getpid()), os.sched_getscheduler(0)
            spare = {os.SCHED_OTHER: os.SCHED_BATCH, os.SCHED_BATCH: os.SCHED_OTHER}[usual]
            os.sched_setscheduler(0, spare, os.sched_param(0))  # some sandboxes refuse
            os.sched_setscheduler(0, own, os.sched_param(0))
            return spare
    return None
