"""Which processes are ours, and how they are ended.

A link to the parent is lost when that parent exits, so a family is known by what its members inherit:

- a *mark*, which is an odd value in a resource limit that has no effect. It survives `setsid` and `env -i`;
- a *token* in the environment, which counts where a script has reset that limit, and on systems without one;
- a scheduling *policy*. Unlike the other two it belongs to one thread, and so rules out what other threads start.

The warden imports this file on its own, so it imports nothing of distevo's.
"""

import os
import resource
import signal
import sys
import time
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from typing import NamedTuple

import psutil

TOKENS = "DISTEVO_FAMILIES"  # the variable, which lists a token for each family that a process is in
LEAST_MARK = 2**62
# RLIMIT_RTTIME, which scripts hardly ever reset, or RLIMIT_LOCKS where a desktop has capped that.
_LIMITS = (15, 10) if sys.platform == "linux" else ()
MARK_LIMIT = next((limit for limit in _LIMITS if resource.getrlimit(limit)[1] == resource.RLIM_INFINITY), None)

_GONE_OR_FOREIGN = (OSError, psutil.Error)


class Family(NamedTuple):
    token: str
    founder: int  # the process that starts the members, and is not one
    first_mark: int = 0  # 0 if there are no marks
    last_mark: int = 0
    policy: int | None = None

    def members(self) -> set[psutil.Process]:
        """Those that are alive, with their descendants. A server that others may be using is left out, with its own."""
        claimed = {pid for pid in psutil.pids() if pid != self.founder and self._claims(pid)}
        if not claimed:
            return set()
        parents = {process.pid: process.info["ppid"] for process in psutil.process_iter(["ppid"])}
        servers = {pid for pid in claimed if parents.get(pid) not in claimed and _is_shared_server(pid)}
        return _living(_with_descendants(claimed, parents) - _with_descendants(servers, parents))

    def end(self, grace: float) -> None:
        end(self.members, grace)

    def _claims(self, pid: int) -> bool:
        with suppress(*_GONE_OR_FOREIGN):
            if self.policy is not None and os.sched_getscheduler(pid) != self.policy:
                return False
            if self.first_mark and MARK_LIMIT and (mark := resource.prlimit(pid, MARK_LIMIT)[0]) >= LEAST_MARK:
                return self.first_mark <= mark <= self.last_mark
            return _has_token(pid, self.token)
        return False


def writers_in(folder: str) -> set[psutil.Process]:
    """The processes that write to a file in a folder. If that is private to us, they are ours."""
    inside, found = os.path.join(os.path.realpath(folder), ""), set()
    for pid in psutil.pids():
        with suppress(*_GONE_OR_FOREIGN):
            files = psutil.Process(pid).open_files()
            if any(file.path.startswith(inside) and getattr(file, "mode", "w") != "r" for file in files):
                found.add(pid)
    return _living(pid for pid in found if not _is_shared_server(pid))


def end(find: Callable[[], set[psutil.Process]], grace: float, patience: float = 0.2) -> None:
    """Send SIGTERM, and SIGKILL to what is left after the grace. One stuck in the kernel dies when it returns."""
    left = find()
    if grace:
        _send(left, signal.SIGTERM)
        _send(left, signal.SIGCONT)
        until = time.monotonic() + grace
        while left and time.monotonic() < until:
            time.sleep(0.005)
            left = set(filter(_is_alive, left)) or find()  # a trap may have started more
    until = time.monotonic() + patience
    while left and time.monotonic() < until:
        _send(left, signal.SIGKILL)
        time.sleep(0.002)
        left = set(filter(_is_alive, left)) | find()  # a member can fork between the look and the kill


def _is_shared_server(pid: int) -> bool:
    """A daemon with a named socket, like tmux or ssh's control master. It serves whoever connects, and not just us."""
    with suppress(*_GONE_OR_FOREIGN):
        is_silent = sys.platform != "linux" or os.readlink(f"/proc/{pid}/fd/1") == os.devnull
        return os.getsid(pid) == pid and is_silent and any(s.laddr for s in psutil.Process(pid).net_connections("unix"))
    return False


def _has_token(pid: int, token: str) -> bool:
    if sys.platform != "linux":
        return token in psutil.Process(pid).environ().get(TOKENS, "")
    with open(f"/proc/{pid}/environ", "rb", buffering=0) as environment:  # five times as quick as parsing it
        return token.encode() in environment.readall()


def _with_descendants(pids: set[int], parents: dict[int, int]) -> set[int]:
    while children := {pid for pid, parent in parents.items() if parent in pids} - pids:
        pids = pids | children
    return pids


def _living(pids: Iterable[int]) -> set[psutil.Process]:
    processes = set()
    for pid in pids:
        with suppress(*_GONE_OR_FOREIGN):
            processes.add(psutil.Process(pid))
    return set(filter(_is_alive, processes))


def _is_alive(process: psutil.Process) -> bool:
    with suppress(*_GONE_OR_FOREIGN):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def _send(processes: Collection[psutil.Process], number: int) -> None:
    for process in processes:
        with suppress(*_GONE_OR_FOREIGN):
            process.send_signal(number)  # psutil makes sure that the number has not gone to another process
