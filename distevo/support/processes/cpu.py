"""This module finds how many CPUs this process may use, and how much CPU time it and its descendants have used."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

MEMBERSHIPS, CONTROL_GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
LOOKING_SHARE = 0.03  # the most of the time that goes on looking through the table of processes


class CpuMeter:
    """A `CpuMeter` measures the CPU time of this process and its descendants.

    It counts those that are still running too, such as the workers of joblib or a solver that is kept open.
    """

    def __init__(self) -> None:
        # What was running before is not the objective's, unless it is a pool that the objective may give work to.
        pools = sys.modules["multiprocessing"].active_children() if "multiprocessing" in sys.modules else []
        self._foreign = {process.pid for process in _descendants()} - {process.pid for process in pools}
        self._next_look = self._running = 0.0

    def reset(self) -> None:
        """Leave out of the count what descendants have used so far."""
        self._running = self._look()

    def start(self) -> None:
        self._own, self._waited_for = time.process_time(), _waited_for()

    def stop(self) -> float:
        """Return the CPU time since `start`. That of running descendants may go to a later call, if calls are quick."""
        own, others = time.process_time() - self._own, _waited_for() - self._waited_for
        if others or time.monotonic() >= self._next_look:  # the time of one that has ended must not count twice
            before, self._running = self._running, self._look()
            others += self._running - before
        return own + max(0.0, others)

    def _look(self) -> float:
        started, running = time.monotonic(), 0.0
        for process in _descendants():
            if process.pid not in self._foreign:
                with suppress(psutil.Error):
                    running += sum(process.cpu_times()[:4])  # with the children that it has waited for
        self._next_look = started + max(0.01, (time.monotonic() - started) / LOOKING_SHARE)  # ticks last 0.01 s
        return running


def _waited_for() -> float:
    times = os.times()
    return times.children_user + times.children_system


def _descendants() -> list[psutil.Process]:
    try:
        if hasattr(os, "waitid"):  # far quicker than the table, and reaps nothing
            os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
    except ChildProcessError:
        return []
    return psutil.Process().children(recursive=True)


def usable_cpus() -> int:
    """Return the fewest CPUs that affinity, a control group's quota and a Slurm job allow, and at least one."""
    allowed: list[float] = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    with suppress(KeyError, ValueError):
        allowed.append(int(os.environ["SLURM_CPUS_ON_NODE"]))
    with suppress(OSError):
        allowed += _quotas()
    return max(1, int(min(allowed)))


def _quotas() -> Iterator[float]:
    """Yield the quotas, in CPUs, of this process's control groups and of those above them, in version 1 or 2."""
    for line in MEMBERSHIPS.read_text().splitlines():
        _, controllers, name = line.split(":", 2)
        if controllers and "cpu" not in controllers.split(","):
            continue
        top = CONTROL_GROUPS / "cpu" if controllers else CONTROL_GROUPS
        files = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
        group = Path(name.lstrip("/"))
        for folder in (group, *group.parents):
            with suppress(OSError, ValueError):  # no limit reads "max"
                quota, period = map(int, " ".join((top / folder / file).read_text() for file in files).split())
                if quota > 0:
                    yield quota / period
