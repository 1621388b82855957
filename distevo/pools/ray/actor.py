"""What runs on a worker."""

import os
import pickle
import signal
import socket
import sys
import tempfile
import time
import traceback
from pathlib import Path
from typing import NamedTuple

import ray

from distevo import archives
from distevo.pools.base import Job, Report, Task, cpu_time
from distevo.pools.parcel import Surroundings
from distevo.processes import SCRATCH, Family

SLICE = 0.1  # a batch that has run this long hands back the jobs that it has not started


class Greeting(NamedTuple):
    node: str
    host: str
    spool: str


class Evaluator:
    def __init__(self, mark: int) -> None:
        # Ray's handler raises SystemExit, which would pass for the point's failure. A death is retried.
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        self._scratch = Path(tempfile.mkdtemp(prefix="distevo-worker-"))
        os.environ[SCRATCH] = str(self._scratch)
        family = Family("worker", mark)
        family.post_warden(str(self._scratch))
        family.join()
        # Results wait here until their batch returns, so that a kill or a crash cannot take them.
        self._spool = (self._scratch / "spool").open("wb", buffering=0)

    def greet(self) -> Greeting:
        return Greeting(ray.get_runtime_context().get_node_id(), socket.gethostname(), self._spool.name)

    def load(self, pickled: bytes, master: Surroundings, bundle: bytes | None) -> str | None:
        """Only another node gets a `bundle`. Returns the traceback if loading fails."""
        try:
            if bundle is None:
                sys.path[:0] = master.import_path
                os.environ.update(master.variables)
            else:
                archives.unpack(bundle, self._scratch)
                sys.path.insert(0, str(self._scratch / "code"))
                sys.path.extend(master.import_path)  # in case the file system is shared after all
            for place in (self._scratch / "files", Path(master.folder)):
                if place.is_dir():
                    os.chdir(place)
                    break
            self._task: Task = pickle.loads(pickled)
        except Exception:
            return traceback.format_exc()
        return None

    def evaluate(self, jobs: list[Job], time_left: float) -> list[Report]:
        """Reports on the jobs that were started, with times counted from this call."""
        task, begun = self._task, time.monotonic()
        reports: list[Report] = []
        if len(jobs) > 1:
            self._spool.seek(0)
            self._spool.truncate()
        for number, values in jobs:
            started, cpu = time.monotonic() - begun, cpu_time()
            ending = task.evaluate(values)
            finished = time.monotonic() - begun
            if finished - started > task.timeout:
                ending = task.timed_out()
            reports.append(Report(number, ending, started, finished, cpu_time() - cpu))
            if len(reports) == len(jobs) or finished > min(SLICE, time_left) or task.meets_target(ending):
                break
            self._spool.write(pickle.dumps(reports[-1]))
        return reports
