"""Joining the user's Ray, or starting a private one. Every use of Ray's private names is in this file."""

import atexit
import logging
import os
import re
import signal
import socket
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any
from unittest import mock

import psutil

from distevo.support.environment import environment
from distevo.support.processes import reaper
from distevo.support.processes.cpu import usable_cpus

# Under `uv run`, Ray would upload the working folder and build an environment. It reads this on import.
os.environ.setdefault("RAY_ENABLE_UV_RUN_RUNTIME_ENV", "0")
# In a notebook, its import would also ask for ipywidgets, for displays that we never show.
logging.getLogger("ray.widgets.util").setLevel(logging.WARNING)

with warnings.catch_warnings():  # in a notebook, tqdm misses widgets that we have no use for
    warnings.filterwarnings("ignore", "IProgress not found")
    import ray
from ray.exceptions import AuthenticationError  # noqa: E402

log = logging.getLogger("distevo")

_QUIET: dict[str, Any] = {"logging_level": logging.CRITICAL, "log_to_driver": False}
_LONGEST_TEMP_PATH = 43  # Ray puts sockets below it
# Ray adds 15 to its workers' niceness, and then any other busy program starves them. A user may still ask for that.
_PRIORITY = {"RAY_worker_niceness": os.environ.get("RAY_worker_niceness", "0")}  # noqa: SIM112 (Ray's spelling)
_own_address: str | None = None  # set while the connection is ours; "local" for a private Ray


def connect(address: str | None) -> None:
    """Connect to Ray. The connection stays up for later runs, until the process ends."""
    global _own_address
    if ray.is_initialized():
        if _own_address is None or address in (None, _own_address):
            return
        ray.shutdown()
    wanted = address or os.environ.get("RAY_ADDRESS")
    # Ray's listener prints every worker's death. Those that matter are reported as failed trials.
    with _sigterm_kept(), _replaced("ray._private.worker.listen_error_messages", _nothing), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if wanted and wanted != "local":
            _join(wanted)
        elif wanted or not (wanted := _join_own_cluster()):
            _on_a_lasting_thread(_start_private)
    _own_address = wanted or "local"


def actor_environment() -> dict[str, Any]:
    """Return the `runtime_env` for an actor. A private Ray needs none, and can then use processes that are waiting."""
    return {} if _own_address == "local" else {"env_vars": _PRIORITY}


def may_grow() -> bool:
    """Return whether an autoscaler may add nodes. Only the head can tell that none will, from its monitor."""
    if _own_address == "local":
        return False
    own = f"--gcs-address={ray.get_runtime_context().gcs_address}"
    for process in psutil.process_iter(["cmdline"]):
        words = process.info["cmdline"] or []
        if own in words and any(re.search(r"autoscaler/(_private|v2)/monitor\.py$", word) for word in words):
            return any(word.startswith("--autoscaling-config") for word in words)
    return True


def _join(address: str) -> None:
    if address.startswith("ray://"):
        raise ValueError(f"address={address!r} is for Ray Client: run on a node of the cluster, or use `ray submit`")
    # Ray itself would keep trying for many minutes.
    if address != "auto" and not _answers(address):
        raise ConnectionError(f"no Ray cluster answers at address={address!r}: give its head as host:port")
    ray.init(address=address, **_QUIET)


def _join_own_cluster() -> str | None:
    """Join the Ray that this user has started here, if any, and return its address. Another user's is left alone."""
    temp = os.environ.get("RAY_TMPDIR") or (sys.platform == "linux" and os.environ.get("TMPDIR")) or "/tmp"
    note = Path(temp, "ray", "ray_current_cluster")
    try:
        address, is_own = note.read_text().strip(), note.stat().st_uid == os.getuid()
    except (OSError, ValueError):
        return None
    # The note outlives its cluster, whose port may have gone to someone else's.
    if not (is_own and _runs_own_node(address) and _answers(address)):
        return None
    try:
        ray.init(address=address, **_QUIET)
    except AuthenticationError:
        log.warning("distevo: the Ray at %s does not accept this user's token, so a private one is started.", address)
        ray.shutdown()
        return None
    return address


def _runs_own_node(address: str) -> bool:
    flag = re.compile(f"--gcs-address=.*:{re.escape(address.rpartition(':')[2])}")
    for process in psutil.process_iter(["name"]):
        with suppress(psutil.Error):
            is_own_raylet = process.info["name"] == "raylet" and process.uids().real == os.getuid()
            if is_own_raylet and any(map(flag.fullmatch, process.cmdline())):
                return True
    return False


def _answers(address: str) -> bool:
    host, _, port = address.rpartition(":")
    try:
        socket.create_connection((host.strip("[]"), int(port)), timeout=3).close()
    except (OSError, ValueError, OverflowError):
        return False
    return True


def _on_a_lasting_thread(start: Callable[[], None]) -> None:
    """Start Ray on a thread that never ends. On Linux, its processes die with the thread that started them."""
    if threading.current_thread() is threading.main_thread():
        start()
        return
    started: Future[None] = Future()

    def start_and_stay() -> None:
        try:
            start()
        except Exception as error:
            started.set_exception(error)
        else:
            started.set_result(None)
            threading.Event().wait()

    threading.Thread(target=start_and_stay, name="distevo-ray", daemon=True).start()
    started.result()


def _start_private() -> None:
    roomy = len(os.fsencode(tempfile.gettempdir())) <= _LONGEST_TEMP_PATH - len("/distevo-12345678/ray")
    # Ray opens the folder that it is given to everyone, so that goes inside one that stays private.
    folder = tempfile.mkdtemp(prefix="distevo-", dir=None if roomy else "/tmp")
    reaper.watch(None, folder=folder)  # after a SIGKILL, Ray's agents would linger
    atexit.register(ray.shutdown)  # in order, before the reaper ends what is left

    home = str(Path(__file__).parents[3])  # so that workers find distevo even where it is not installed
    variables = {
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # stay on loopback, on Linux too
        "RAY_USAGE_STATS_ENABLED": "0",
        **_PRIORITY,
    }
    if not home.endswith("-packages"):
        variables["PYTHONPATH"] = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), home]))
    _make_token_quietly()
    with (
        environment(variables),
        _replaced("ray._private.ray_constants.ENABLE_RAY_CLUSTER", False),  # the first variable, as read on import
        # This server asks cloud metadata addresses where it is, and has no switch.
        _replaced("ray._private.node.Node.start_api_server", _nothing),
    ):
        ray.init(address="local", include_dashboard=False, num_cpus=usable_cpus(), _temp_dir=f"{folder}/ray", **_QUIET)


def _make_token_quietly() -> None:
    """Make Ray's token now. The first time, its C++ announces that straight to the file descriptor."""
    with suppress(Exception), open(os.devnull, "w") as nowhere:  # if this fails, `ray.init` tries again
        from ray._private.authentication.authentication_token_setup import ensure_token_if_auth_enabled

        stderr = os.dup(2)
        try:
            os.dup2(nowhere.fileno(), 2)
            ensure_token_if_auth_enabled()
        finally:
            os.dup2(stderr, 2)
            os.close(stderr)


def _nothing(*_: object, **__: object) -> None:
    pass


@contextmanager
def _replaced(name: str, value: object) -> Iterator[None]:
    """Replace one of Ray's names for a while. A Ray that no longer has the name is left as it is."""
    with ExitStack() as stack:
        with suppress(AttributeError, ImportError):
            stack.enter_context(mock.patch(name, value))
        yield


@contextmanager
def _sigterm_kept() -> Iterator[None]:
    """Restore the handler of SIGTERM, which `ray.init` takes over."""
    handler = signal.getsignal(signal.SIGTERM)
    try:
        yield
    finally:
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler or signal.SIG_DFL)
