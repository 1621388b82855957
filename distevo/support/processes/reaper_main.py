"""This is the reaper's program. Each line of its input lists its duties, and it does them when the input ends."""

import json
import os
import resource
import shutil
import signal
import sys


def main() -> None:
    """Detach from the parent and wait for the input to end. Then end the listed processes, and delete the folders."""
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a scheduler sends it to everyone, and we must be the last to go
    if os.fork():  # Ray kills an actor's own children
        os._exit(0)
    # From beside this file: importing the package would cost each reaper NumPy's time and memory.
    sys.path.insert(0, os.path.dirname(__file__))
    from family import MARK_LIMIT, Family, end, members, ray_processes  # type: ignore[import-not-found]

    if MARK_LIMIT:  # our founder may itself be in a family
        resource.setrlimit(MARK_LIMIT, (resource.RLIM_INFINITY, resource.RLIM_INFINITY))

    duties = []
    while (line := sys.stdin.readline()).endswith("]\n"):
        duties = json.loads(line)

    families = [Family(*family) for family, _, _ in duties if family]
    folders = [folder for family, _, folder in duties if not family]

    def targets() -> object:
        return members(families).union(*map(ray_processes, folders))

    end(targets, max((grace for _, grace, _ in duties), default=0), patience=30)
    for _, _, folder in duties:
        if folder:
            shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)


if __name__ == "__main__":
    main()
