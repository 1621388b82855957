"""A stand-in for sbatch, squeue and scancel, which runs real jobs on this machine. tests/slurm has the real ones."""

import os
import signal
import subprocess
from dataclasses import dataclass
from pathlib import Path

import psutil

from distevo.pools.slurm.controller import SlurmError

DOWN = "slurm_load_jobs error: Unable to contact slurm controller (connect failure)"


@dataclass
class FakeJob:
    id: str
    options: dict
    command: list
    variables: dict
    process: subprocess.Popen | None = None
    forced_state: str | None = None
    reason: str = "None"
    preempted: str = "N/A"
    is_forgotten: bool = False
    listed_as: str | None = None  # whatever its true state is

    @property
    def folder(self):
        return Path(self.options["--chdir"])

    @property
    def trial(self):
        return int(self.folder.name.split("-")[0])

    @property
    def state(self):
        if self.process and self.process.poll() is None:
            return "COMPLETING" if self.forced_state else "RUNNING"
        return self.forced_state or (
            "PENDING" if not self.process else "FAILED" if self.process.poll() else "COMPLETED"
        )

    def start(self):
        with open(self.options["--output"], "w") as log:
            variables = self.variables | {"SLURM_JOB_CPUS_PER_NODE": "2(x2),1"}
            self.process = subprocess.Popen(
                ["sh", *self.command], cwd=self.folder, env=variables, stdout=log, stderr=log
            )
        return self

    def wait(self):
        self.process.wait(60)

    def end(self, state, last_words="", number=signal.SIGTERM):
        self.forced_state = state
        if last_words:
            with open(self.options["--output"], "a") as log:
                print(last_words, file=log)
        if self.process and self.process.poll() is None:
            for process in [psutil.Process(self.process.pid), *psutil.Process(self.process.pid).children(True)]:
                os.kill(process.pid, number)


class FakeSlurm:
    def __init__(self, programs):
        """`programs` is a folder on the PATH."""
        self._programs = programs
        self.tell_jobs("2026-01-01T10:00:00|N/A")
        self.jobs, self.calls = [], []
        self.starts_jobs = True
        self.faults = {}  # by program: its error

    def tell_jobs(self, answer):
        """What a job's own squeue prints."""
        (self._programs / "squeue").write_text(f"#!/bin/sh\necho '{answer}'\n")
        (self._programs / "squeue").chmod(0o755)

    def living(self):
        return [job for job in self.jobs if job.state in ("PENDING", "RUNNING", "COMPLETING")]

    def call(self, variables, program, *arguments):
        self.calls.append(program)
        fault = self.faults.get(program)
        answer = getattr(self, program)(variables, arguments) if not fault or "timed out" in fault else None
        if fault:
            raise SlurmError(fault)
        return answer

    def sbatch(self, variables, arguments):
        count = next(index for index, argument in enumerate(arguments) if not argument.startswith("--"))
        options = {name: value for name, _, value in (argument.partition("=") for argument in arguments[:count])}
        self.jobs.append(job := FakeJob(str(len(self.jobs) + 1), options, list(arguments[count:]), variables))
        if self.starts_jobs:
            job.start()
        return f"Submitted batch job {job.id}\n"

    def squeue(self, _, arguments):
        listed = (job for job in self.jobs if f"--name={job.options['--job-name']}" in arguments)
        rows = (
            f"{j.id}|{j.listed_as or j.state}|{j.reason}|{j.preempted}|{j.folder}\n"
            for j in listed
            if not j.is_forgotten
        )
        return "".join(rows)

    def scancel(self, _, arguments):
        for job in self.living():
            if job.id in arguments:
                job.end("CANCELLED")
        return ""
