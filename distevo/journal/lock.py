"""One master to a folder.

These locks belong to an open file, so the system drops them when the master dies. The usual kind belongs to a
process, which loses it on closing any descriptor of the file, as when a callback copies the run's folder.

Shared file systems differ in which locks reach other nodes: `flock` does not on GPFS, and none does on BeeGFS. So a
master takes both kinds, and also keeps renewing a lease. If all that fails, the journal refuses the earlier master.
"""

import io
import json
import os
import socket
import struct
import sys
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from distevo.journal.errors import JournalError
from distevo.support.text import printable

try:
    import fcntl
except ImportError:  # on Windows, where the lease must do alone
    HAS_LOCKS = False
else:
    HAS_LOCKS = True

FILE, LEASE_FILE = "master.lock", "master.lease"
RENEWAL, LEASE = 1.0, 10.0  # seconds between renewals, and without one before a master on another host is given up
PATIENCE = 0.3  # outlasts a reader's look in `is_held`
# The bytes that SQLite locks while it has a database, and its log's index, open: offset and length.
IN_USE = {"": (2**30 + 2, 510), "-shm": (128, 1)}

_holders: weakref.WeakSet[io.FileIO] = weakref.WeakSet()
_leased: set[int] = set()  # the inodes of this process's leases


class Lease(NamedTuple):
    """A lease says who holds a folder. It is rewritten in place, so that its file keeps its lock."""

    host: str
    process: int
    born: float  # in seconds after its host's boot. With the id, this tells it from a later process
    inode: int  # of the file, which a copy of the folder does not share
    renewals: int = 0

    @property
    def is_of_this_host(self) -> bool:
        return self.host == socket.gethostname()

    @property
    def has_living_process(self) -> bool:
        """Tell whether a process of this host still holds it. Ours may have let it go, or become another program."""
        if self.process == os.getpid():
            return self.inode in _leased
        with suppress(psutil.Error):
            process = psutil.Process(self.process)
            return abs(_born(process) - self.born) < RENEWAL and process.status() != psutil.STATUS_ZOMBIE
        return False


@contextmanager
def held(folder: Path) -> Iterator[None]:
    """Hold the folder, or raise `JournalError` if another master does."""
    path = folder / LEASE_FILE
    with _open(folder / FILE, "a") as lock:
        _insist(lambda: _flock(lock, is_shared=False), folder)
        with _open(path, "a") as file:
            _insist(lambda: _lock_range(file, is_shared=False), folder)
            if (other := _read_lease(path)) and _is_alive(other, path):
                raise _in_use(folder, other)
            with _renewing(path, file):
                yield


def is_held(folder: Path) -> bool:
    """Return whether a master is running in this folder."""
    with suppress(OSError), io.FileIO(folder / FILE) as look:
        if not _flock(look, is_shared=True):
            return True
        if lease := _read_lease(folder / LEASE_FILE):
            is_fresh = time.time() - (folder / LEASE_FILE).stat().st_mtime < LEASE
            return lease.has_living_process if lease.is_of_this_host else is_fresh
    return False


def keep_in_use(journal: Path) -> list[io.FileIO]:
    """Double SQLite's own locks, which are easily lost. Without them, the next reader would delete the log."""
    holders = []
    for suffix, (offset, length) in IN_USE.items() if sys.platform == "linux" else ():
        holders.append(_open(Path(f"{journal}{suffix}"), "r"))
        _lock_range(holders[-1], is_shared=True, offset=offset, length=length)
    return holders


def _insist(take: Callable[[], bool], folder: Path) -> None:
    give_up = time.monotonic() + PATIENCE
    while not take():
        if time.monotonic() > give_up:
            raise _in_use(folder, _read_lease(folder / LEASE_FILE))
        time.sleep(0.01)


def _in_use(folder: Path, lease: Lease | None) -> JournalError:
    which = f", process {lease.process} on {printable(lease.host)}" if lease else ""
    return JournalError(
        f"{folder} is in use by another running master{which}: stop that one, or choose another run_dir"
    )


def _is_alive(lease: Lease, path: Path) -> bool:
    """Return whether a lease's master lives. Another host's is watched for a renewal, since clocks may differ."""
    if lease.is_of_this_host:
        return lease.has_living_process
    give_up = time.monotonic() + LEASE
    while time.monotonic() < give_up:
        time.sleep(RENEWAL / 4)
        if _read_lease(path) not in (lease, None):
            return True
    return False


@contextmanager
def _renewing(path: Path, file: io.FileIO) -> Iterator[None]:
    """Keep the lease fresh from a thread, since the master may be busy for any length of time."""
    own = Lease(socket.gethostname(), os.getpid(), _born(psutil.Process()), path.stat().st_ino)
    released = threading.Event()

    def is_still_ours() -> bool:
        found = _read_lease(path)
        return os.getpid() == own.process and (found is None or found._replace(renewals=0) == own)

    def renew() -> None:
        renewals = 0
        while not released.wait(RENEWAL) and is_still_ours():
            _write_lease(path, own._replace(renewals=(renewals := renewals + 1)))

    _write_lease(path, own)
    _leased.add(own.inode)
    renewer = threading.Thread(target=renew, name="distevo-lease", daemon=True)
    renewer.start()
    try:
        yield
    finally:
        released.set()
        _leased.discard(own.inode)
        if renewer is not threading.current_thread():  # where the garbage collector may close a forgotten run
            renewer.join()
        if is_still_ours():
            with suppress(OSError):
                file.truncate(0)  # wherever its folder has been moved
                path.unlink()


def _read_lease(path: Path) -> Lease | None:
    with suppress(OSError, ValueError, TypeError):
        host, process, born, inode, renewals = json.loads(path.read_bytes())
        if inode == path.stat().st_ino:
            return Lease(str(host), int(process), float(born), inode, renewals)
    return None


def _write_lease(path: Path, lease: Lease) -> None:
    """Write and close the file, which shows it to other nodes. A full disk is for the journal to report."""
    with suppress(OSError), path.open("r+b") as file:
        file.write(json.dumps(lease).ljust(512).encode())


def _born(process: psutil.Process) -> float:
    return process.create_time() - psutil.boot_time()


def _open(path: Path, mode: str) -> io.FileIO:
    _holders.add(holder := io.FileIO(path, mode))
    return holder


def _flock(file: io.FileIO, is_shared: bool) -> bool:
    if not HAS_LOCKS:
        return True
    return _is_not_refused(lambda: fcntl.flock(file, (fcntl.LOCK_SH if is_shared else fcntl.LOCK_EX) | fcntl.LOCK_NB))


def _lock_range(file: io.FileIO, is_shared: bool, offset: int = 0, length: int = 0) -> bool:
    if sys.platform != "linux" or not HAS_LOCKS:  # Linux alone has ranges that belong to an open file
        return True
    region = struct.pack("hhqqi0q", fcntl.F_RDLCK if is_shared else fcntl.F_WRLCK, os.SEEK_SET, offset, length, 0)
    return _is_not_refused(lambda: fcntl.fcntl(file, fcntl.F_OFD_SETLK, region))


def _is_not_refused(take: Callable[[], object]) -> bool:
    """Return whether a lock could be taken. A file system that has no such lock refuses nobody."""
    try:
        take()
    except OSError as error:
        return not isinstance(error, BlockingIOError | PermissionError)
    return True


def _let_go() -> None:
    """Close the locks in a forked child, which would otherwise keep them after its parent's death."""
    for holder in list(_holders):
        holder.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_let_go)
