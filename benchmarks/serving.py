"""Peers have an environment and a time limit of their own: a process that does one job for each line that it reads.

It runs under the Python that the variable PEER_PYTHON names; `make bench` sets one up.
"""

import json
import os
import select
import subprocess
import sys
import tempfile
import warnings
from contextlib import redirect_stdout
from functools import cache

from benchmarks.pages import DOCS

ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OPENBLAS", "OMP", "RAYON")}


def serve(function):
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        with redirect_stdout(sys.stderr):
            answer = function(*json.loads(line))
        print(json.dumps(answer), flush=True)


def answer(module, job, time_limit=60, python=None):
    """From the function that `module` serves. None if it crashes or hangs."""
    server = _server(module, python)
    print(json.dumps(job), file=server.stdin, flush=True)
    if select.select([server.stdout], [], [], time_limit)[0] and (line := server.stdout.readline()):
        return json.loads(line)
    server.kill()
    server.wait()
    _server.cache_clear()
    return None


@cache
def _server(module, python):
    command = [python or os.environ.get("PEER_PYTHON", sys.executable), "-m", module]
    environment = os.environ | {"PYTHONPATH": str(DOCS.parent)} | ONE_THREAD
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    return subprocess.Popen(command, env=environment, cwd=tempfile.gettempdir(), text=True, **pipes)
