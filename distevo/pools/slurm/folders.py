"""The shared files through which a master and its jobs talk. Either side may be killed at any moment.

slurm-jobs/
    job.sh                  the one batch script, which runs its arguments
    task-TOKEN              a master's pickled task. Only jobs read it: resuming executes nothing
    NUMBER-TOKEN/           a job's order, its log, its scratch folder, and the archives that it gets and sends
    reports/NUMBER-TOKEN.started, .progress and .ended, together so that one listing tells of all jobs
"""

import json
import os
import re
import secrets
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from distevo.pools.base import LONGEST_OUTPUT
from distevo.pools.workspace import Job
from distevo.problem.conditions import Part
from distevo.problem.response import Files, Response, State
from distevo.support.decoding import tail

FOLDER, SCRIPT = "slurm-jobs", "job.sh"
STARTED, PROGRESS, ENDED = ".started", ".progress", ".ended"
_UNREADABLE = (OSError, ValueError, TypeError, KeyError, AttributeError)


class Order(NamedTuple):
    """An order tells a job what to evaluate."""

    number: int  # of its trial
    vector: str  # packed, in hexadecimal
    point: dict[str, str]  # each variable's value as text, which outlasts an amendment of the space
    task: str  # the name of its file
    case: str | None = None
    fidelity: str | None = None
    seed: int = 1


class Report(NamedTuple):
    """A job reports when its evaluation starts, and again when that has ended."""

    response: Response
    started: float  # by the node's calendar clock
    cpus: int  # that the job holds
    seconds: float = 0.0
    was_signalled: bool = False  # Slurm was already ending the job
    was_preempted: bool = False


class JobFolder:
    """A job's folder holds all that it and its master tell each other."""

    def __init__(self, path: Path) -> None:
        self.path, self.name = path, path.name
        self.log, self.scratch, self._order = path / "slurm.log", path / "scratch", path / "order.json"
        self.progress, self._warm_start = self._report(PROGRESS), path / "nearest.zip"

    @classmethod
    def new(cls, parent: Path, number: int) -> Self:
        """Name a folder for one sending of a trial. A job that is taken for dead may still be writing to its own."""
        return cls(parent / f"{number:06}-{secrets.token_hex(4)}")

    def write_order(self, order: Order, warm_start: bytes | None = None) -> None:
        self.path.mkdir()
        if warm_start:
            write_whole(self._warm_start, warm_start)
        write_whole(self._order, json.dumps(order._asdict()).encode())

    def order(self) -> Order | None:
        with suppress(*_UNREADABLE):
            order = Order(**json.loads(self._order.read_bytes()))
            return order._replace(number=int(order.number), point=dict(order.point))
        return None

    def job(self, order: Order) -> Job:
        warm_start = self._warm_start.read_bytes() if self._warm_start.exists() else None
        part = Part(order.case, order.fidelity)
        return Job(0, bytes.fromhex(order.vector), order.number, part, warm_start, seed=order.seed)

    def write_report(self, stage: str, report: Report) -> None:
        response = report.response
        archives = {name: archive for name, archive in (response.files or Files())._asdict().items() if archive}
        for name, archive in archives.items():
            write_whole(self.path / f"{name}.zip", archive)
        fields = response._asdict() | {"files": list(archives), "printed": None}
        text = json.dumps(report._asdict() | {"response": fields}, default=np.ndarray.tolist)
        write_whole(self._report(stage), text.encode())

    def report(self, stage: str) -> Report | None:
        with suppress(*_UNREADABLE):
            fields = json.loads(self._report(stage).read_bytes())
            response = self._response(fields.pop("evaluation", None) or fields["response"])  # as release 0.2.0 named it
            return Report(**fields | {"response": response})
        return None

    def success(self) -> Report | None:
        report = self.report(ENDED)
        return report if report and report.response.state is State.DONE else None

    def printed(self) -> bytes:
        with suppress(OSError):
            return tail(self.log, LONGEST_OUTPUT)
        return b""

    def clear(self) -> None:
        """Remove what a job has left, as before it was requeued."""
        shutil.rmtree(self.scratch, ignore_errors=True)
        for stage in (ENDED, PROGRESS, STARTED):
            self._report(stage).unlink(missing_ok=True)

    def remove(self) -> None:
        with suppress(OSError):
            self._order.unlink(missing_ok=True)  # first, so that what may remain is never adopted
            self.clear()
        shutil.rmtree(self.path, ignore_errors=True)

    def _report(self, stage: str) -> Path:
        return reports_folder(self.path.parent) / f"{self.name}{stage}"

    def _response(self, fields: dict[str, Any]) -> Response:
        """Read a response. Its archives stay on disk, since hundreds of jobs may be collected at once."""
        files = Files(**{name: self.path / f"{name}.zip" for name in fields["files"]}) if fields["files"] else None
        outputs = fields["outputs"] and {
            name: np.array(value, float) if isinstance(value, list) else float(value)
            for name, value in fields["outputs"].items()
        }
        plain = {name: tuple(value) if isinstance(value, list) else value for name, value in fields.items()}
        plain.setdefault("values", () if plain.get("value") is None else (plain["value"],))  # from release 0.2.0
        stored = Response._make(plain.get(name, Response._field_defaults.get(name)) for name in Response._fields)
        return stored._replace(state=State(stored.state), outputs=outputs, files=files, printed=b"")


def reports_folder(parent: Path) -> Path:
    """Return the folder that holds the reports of all jobs."""
    return parent / "reports"


def job_folders(parent: Path) -> list[JobFolder]:
    """Return the folders of the jobs that have not been cleared away."""
    return [JobFolder(path) for path in sorted(parent.glob("*-*")) if re.fullmatch(r"\d{6,}-[0-9a-f]{8}", path.name)]


def write_task(parent: Path, pickled: bytes) -> str:
    """Write a pickled task, and return the name of its file. An earlier master's jobs keep their own."""
    reports_folder(parent).mkdir(parents=True, exist_ok=True)
    write_whole(parent / SCRIPT, b'#!/bin/sh\nexec "$@"\n')
    write_whole(parent / (name := f"task-{secrets.token_hex(4)}"), pickled)
    return name


def write_whole(path: Path, content: bytes) -> None:
    """Write a file so that no reader sees a part of it, on any node or after a power cut."""
    draft = path.with_name(f"{path.name}.new")
    with draft.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
