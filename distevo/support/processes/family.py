"""This module finds the processes that are ours, and ends them.

A link to the parent is lost when that parent exits, so a family is known by what its members inherit:

- a *mark*, which is an odd value in a resource limit that has no effect. It survives `setsid` and `env -i`;
- a *token* in the environment, which counts where a script has reset that limit, and on systems without one;
- a scheduling *policy*. Unlike the other two it belongs to one thread, and so rules out what other threads start;
- a solver's process *group*, which is all that macOS shows of another program.

The reaper imports this file on its own, so it imports nothing of distevo's.
"""

import os
import sys
import time
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import psutil

TOKENS = "DISTEVO_FAMILIES"  # the variable, which lists a token for each family that a process is in
LEAST_MARK = 2**62
MARK_LIMIT = None
with suppress(ImportError):  # on Windows
    import resource

    # RLIMIT_RTTIME, which scripts hardly ever reset, or RLIMIT_LOCKS where a desktop has capped that.
    _LIMITS = (15, 10) if sys.platform == "linux" and hasattr(resource, "prlimit") else ()
    MARK_LIMIT = next((limit for limit in _LIMITS if resource.getrlimit(limit)[1] == resource.RLIM_INFINITY), None)

_GONE_OR_FOREIGN = (OSError, psutil.Error)


class Family(NamedTuple):
    """A `Family` describes a group of processes by the token, the marks and the policy that they inherit."""

    token: str
    founder: int  # the process that starts the members, and is not one
    first_mark: int = 0  # 0 if there are no marks
    last_mark: int = 0
    policy: int | None = None
    group: tuple[int, float] | None = None  # the id of its leader, and when that was started

    def led_by(self, pid: int) -> "Family":
        """Return the family that also has the process group of a child, which must not have been waited for."""
        with suppress(*_GONE_OR_FOREIGN):
            return self._replace(group=(pid, psutil.Process(pid).create_time()))
        return self._replace(group=(pid, 0.0))  # macOS does not show one that has ended

    def claims(self, heir: "_Heir") -> bool:
        if self.group and os.getpgid(heir.pid) == self.group[0] and not _is_reused(*self.group):
            return True
        if heir.pid == self.founder or self.policy not in (None, heir.policy):
            return False
        if self.first_mark and heir.mark >= LEAST_MARK:
            return self.first_mark <= heir.mark <= self.last_mark
        return self.token.encode() in heir.environment


class _Heir:
    """An `_Heir` reads what a process has inherited.

    It raises an error if the process is gone, or is another user's.
    """

    def __init__(self, pid: int) -> None:
        self.pid = pid
        self.mark = resource.prlimit(pid, MARK_LIMIT)[0] if MARK_LIMIT else 0
        self.policy = os.sched_getscheduler(pid) if MARK_LIMIT else None

    @cached_property
    def environment(self) -> bytes:
        with suppress(*_GONE_OR_FOREIGN):
            if MARK_LIMIT:
                return _read(self.pid, "environ")
            return psutil.Process(self.pid).environ().get(TOKENS, "").encode()
        return b""


def members(families: Collection[Family]) -> set[psutil.Process]:
    """Return the families' living members and their descendants.

    A server that others may be using is left out, and so are its descendants.
    """
    pids, claimed = psutil.pids() if families else [], set()
    for pid in pids:
        with suppress(*_GONE_OR_FOREIGN):
            heir = _Heir(pid)
            if any(family.claims(heir) for family in families):
                claimed.add(pid)
    parents = {pid: _parent(pid) for pid in pids} if claimed else {}
    ours = claimed | {family.founder for family in families}
    servers = {pid for pid in claimed if parents[pid] not in ours and _is_shared_server(pid)}
    return _living(_with_descendants(claimed, parents) - _with_descendants(servers, parents))


def ray_processes(folder: str) -> set[psutil.Process]:
    """Return the actors and services of the private Ray in a folder.

    An open log is not enough to tell them, since Ray's master and all that it forks write logs there too.
    """
    inside, found = os.path.join(os.path.realpath(folder), ""), set()
    for pid in psutil.pids():
        with suppress(*_GONE_OR_FOREIGN):
            process = psutil.Process(pid)
            command = " ".join(process.cmdline())
            if command.startswith("ray::") or f"={folder}/" in command:  # an actor, or one of Ray's services
                files = (file for file in process.open_files() if getattr(file, "mode", "w") != "r")
                found |= {pid for file in files if file.path.startswith(inside)}
    return _living(found)


def end(find: Callable[[], set[psutil.Process]], grace: float, patience: float = 0.2) -> None:
    """Send SIGTERM, and SIGKILL to what is left after the grace. One stuck in the kernel dies when it returns."""
    until = time.monotonic() + grace
    left = find()
    if grace:
        _send(left, psutil.Process.terminate)
        _send(left, psutil.Process.resume)
        while left and time.monotonic() < until:
            time.sleep(0.005)
            left = set(filter(_is_alive, left)) or find()  # a trap may have started more
    until = time.monotonic() + patience
    while left:
        _send(left, psutil.Process.kill)
        if time.monotonic() > until:
            return
        time.sleep(0.002)
        left = set(filter(_is_alive, left)) | find()  # a member can fork between the look and the kill


def _is_reused(pid: int, started: float) -> bool:
    """Return whether an id has gone to a later process."""
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).create_time() != started
    return False


def _is_shared_server(pid: int) -> bool:
    """Return whether it is a daemon with a named socket, like tmux or ssh's control master, which others may use."""
    with suppress(*_GONE_OR_FOREIGN, AttributeError):  # Windows has no sessions
        is_silent = sys.platform != "linux" or os.readlink(f"/proc/{pid}/fd/1") == os.devnull
        return os.getsid(pid) == pid and is_silent and any(s.laddr for s in psutil.Process(pid).net_connections("unix"))
    return False


def _parent(pid: int) -> int:
    with suppress(*_GONE_OR_FOREIGN, IndexError):
        return int(_read(pid, "stat").rpartition(b")")[2].split()[1]) if MARK_LIMIT else psutil.Process(pid).ppid()
    return 0


def _read(pid: int, name: str) -> bytes:
    """Read a process's file in /proc. This is several times as quick as psutil, which matters at a deadline."""
    with open(f"/proc/{pid}/{name}", "rb", buffering=0) as file:
        return file.readall()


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


def _send(processes: Collection[psutil.Process], send: Callable[[psutil.Process], None]) -> None:
    """Signal the processes, lower ids first: a shell whose child has ended may exit before it can trap the signal."""
    for process in sorted(processes, key=lambda process: process.pid):
        with suppress(*_GONE_OR_FOREIGN):
            send(process)  # psutil makes sure that the number has not gone to another process
