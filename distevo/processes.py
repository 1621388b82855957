"""Owning every process that descends from ours, wherever it has been re-parented.

On Linux a family is marked by an odd value in a resource limit that has no effect. Limits pass through
fork, exec, setsid and `env -i` alike. Elsewhere the mark is an environment variable.

Run as a script, this file is the warden, which ends a family when its founder dies. That is why it
imports nothing but the standard library on Linux.
"""

import atexit
import os
import secrets
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from typing import Any

if sys.platform == "linux":
    import resource

# A limit for each kind of family, so that they can nest: RLIMIT_RTTIME, RLIMIT_LOCKS and RLIMIT_RSS.
_LIMITS = {"ray": 15, "worker": 10, "command": 5}

SCRATCH = "DISTEVO_SCRATCH"  # on a worker, this variable names a folder that its warden will delete


class Family:
    def __init__(self, kind: str, mark: int | None = None) -> None:
        self.kind = kind
        self.mark = mark or 2**62 + secrets.randbits(60)
        self._variable = f"DISTEVO_{kind.upper()}_FAMILY"
        self._limit = _LIMITS[kind]
        self._before: list[Any] = []  # a stack, since an objective may run an optimisation of its own
        self._uses_limit = sys.platform == "linux" and resource.getrlimit(self._limit)[1] == resource.RLIM_INFINITY

    def join(self) -> None:
        """Processes started from now on belong to the family."""
        if self._uses_limit:
            self._before.append(resource.getrlimit(self._limit))
            resource.setrlimit(self._limit, (self.mark, resource.RLIM_INFINITY))
        else:
            self._before.append(os.environ.get(self._variable, ""))
            os.environ[self._variable] = str(self.mark)

    def __enter__(self) -> None:
        """Processes started in this block belong to the family."""
        self.join()

    def __exit__(self, *_: object) -> None:
        if self._uses_limit:
            resource.setrlimit(self._limit, self._before.pop())
        else:
            os.environ[self._variable] = self._before.pop()

    def members(self) -> list[int]:
        """Those that are alive, apart from this process."""
        if not self._uses_limit:
            return self._members_by_environment()
        found = []
        for pid in map(int, filter(str.isdigit, os.listdir("/proc"))):
            with suppress(OSError):
                if pid != os.getpid() and resource.prlimit(pid, self._limit)[0] == self.mark:
                    with open(f"/proc/{pid}/stat", "rb") as stat:
                        if stat.read().rpartition(b")")[2].split()[:1] != [b"Z"]:
                            found.append(pid)
        return found

    def kill(self, patience: float = 0.5) -> None:
        # A member can fork between the look and the kill. One stuck in the kernel dies when it returns.
        give_up = time.monotonic() + patience
        while members := self.members():
            for pid in members:
                with suppress(OSError):
                    os.kill(pid, signal.SIGKILL)
            if time.monotonic() > give_up:
                return
            time.sleep(0.002)

    def post_warden(self, *folders: str) -> None:
        """When this process ends, however it ends, kill the family and delete the folders."""
        script = [sys.executable, "-I", __file__, self.kind, str(self.mark), *folders]
        pipe = subprocess.PIPE
        self._warden = subprocess.Popen(
            script, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, bufsize=0, start_new_session=True
        )
        self._warden.wait()  # for its fork
        atexit.register(self._end_now)
        os.register_at_fork(after_in_child=self._let_go)

    def _end_now(self) -> None:
        """At an orderly exit, wait for the warden, so that not even that outlives us."""
        if self._warden.stdin and self._warden.stdout and not self._warden.stdin.closed:
            with suppress(OSError), self._warden.stdin, self._warden.stdout:
                self._warden.stdin.write(b"!")
                self._warden.stdout.read()

    def _let_go(self) -> None:
        """A forked child must not keep the warden's pipe open in our place."""
        if self._warden.stdin:
            self._warden.stdin.close()

    def _members_by_environment(self) -> list[int]:
        import psutil

        return [
            process.pid
            for process in psutil.process_iter(["environ"])
            if (process.info["environ"] or {}).get(self._variable) == str(self.mark) and process.pid != os.getpid()
        ]


def _warden(kind: str, mark: str, *folders: str) -> None:
    if os.fork():  # Ray kills an actor's own children, and the warden has to outlive it
        return
    os.read(0, 1)
    Family(kind, int(mark)).kill(patience=30)
    for folder in folders:
        shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)


if __name__ == "__main__":
    _warden(*sys.argv[1:])
