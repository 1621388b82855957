"""Slurm's controller, as sbatch, squeue and scancel show it. No shell is involved."""

import hashlib
import os
import re
import subprocess
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from shutil import which
from typing import NamedTuple

PATIENCE = 120.0  # for one command. Slurm's own time-outs are normally shorter
JOBS_PATIENCE = 10.0  # a job does not hold its nodes for a controller that is down
FINAL_STATES = {
    "BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL", "OUT_OF_MEMORY", "PREEMPTED", "REVOKED",
    "TIMEOUT",
}  # fmt: skip
_COLUMNS = "JobID:|,State:|,Reason:|,PreemptTime:|,WorkDir:"  # with no width, none is cut short
_ROW = re.compile(r"^(\d+)\|(\w+)\|([^|\n]*)\|([^|\n]*)\|.*/([^/\n]+?) *$", re.MULTILINE)
# A busy or absent controller, or a queue that has as many of the user's jobs as it takes.
_PASSING = re.compile(
    r"unable to contact|timed out|zero bytes|connection (refused|reset)|communication.*fail|temporarily|standby"
    r"|MaxSubmit|GrpSubmit",
    re.IGNORECASE,
)
# What would filter our queries or change our jobs, and the allocation that the master itself may be in.
_NOT_PASSED_ON = re.compile(
    r"(SQUEUE|SCANCEL|SRUN|DISTEVO)_.*|SBATCH_(WAIT|ARRAY_INX|ERROR|INPUT)|SLURM_(?!CONF|CLUSTERS$|JWT$|MPI_TYPE$).*"
)


class SlurmError(Exception):
    @property
    def will_pass(self) -> bool:
        return bool(_PASSING.search(str(self)))


class Listing(NamedTuple):
    id: str
    state: str
    reason: str
    is_preempted: bool  # one that ends within its grace time still counts as COMPLETED
    folder: str  # the name of its own

    @property
    def has_ended(self) -> bool:
        return self.state in FINAL_STATES

    @property
    def failed_to_launch(self) -> bool:
        """Slurm then holds the job, for good."""
        return self.reason.replace("_", " ").endswith("requeued held")


class Controller:
    """A run's jobs share a name, and are told apart by their folders. So none is lost for want of its id."""

    def __init__(self, folder: Path, options: Sequence[str]) -> None:
        for program in ("sbatch", "squeue", "scancel"):
            if not which(program):
                raise ValueError(f"Slurm's {program} is not on the PATH: start this on the cluster's login node")
        self.job_name = job_name(folder)
        self._options = options
        self._variables = {name: value for name, value in os.environ.items() if not _NOT_PASSED_ON.fullmatch(name)}
        clusters = [option.partition("=")[2] for option in options if re.match("--clusters?=", option)]
        if cluster := next(iter(clusters), self._variables.pop("SBATCH_CLUSTERS", None)):
            self._variables["SLURM_CLUSTERS"] = cluster  # which all three programs read

    def submit(self, folder: Path, log: Path, command: Sequence[str]) -> None:
        """After an error the job may exist all the same, as the next query will show."""
        # In a file's name, % starts a pattern, unless there is a backslash.
        output = str(log).replace("\\", "\\\\") if "\\" in str(log) else str(log).replace("%", "%%")
        own = [f"--job-name={self.job_name}", f"--chdir={folder}", f"--output={output}", "--open-mode=truncate"]
        # A flag that should have had a value takes the next argument for it, which must not be one that matters.
        options = (word for option in self._options for word in ([option] if "=" in option else [option, "--parsable"]))
        self._call("sbatch", *options, *own, *command)

    def query(self) -> list[Listing]:
        """All the run's jobs that Slurm remembers. By default it forgets one five minutes after its end."""
        whose = ["--me", f"--name={self.job_name}"]
        table = self._call("squeue", *whose, "--all", "--states=all", "--noheader", f"--Format={_COLUMNS}")
        return [
            Listing(number, state, reason, preempted not in ("N/A", "None", ""), folder)
            for number, state, reason, preempted, folder in _ROW.findall(table)
        ]

    def cancel(self, listings: Iterable[Listing]) -> None:
        """Those that wait go first, or they would start in the others' place."""
        ids = [listing.id for listing in sorted(listings, key=lambda listing: listing.state != "PENDING")]
        if ids:
            self._call("scancel", "--quiet", *ids)

    def _call(self, *command: str) -> str:
        try:
            ended = subprocess.run(
                command, env=self._variables, stdin=subprocess.DEVNULL, capture_output=True, text=True,
                errors="replace", timeout=PATIENCE, start_new_session=True,  # out of the reach of Ctrl-C
            )  # fmt: skip
        except (subprocess.TimeoutExpired, OSError) as error:
            raise SlurmError(f"{command[0]} is temporarily unusable: {error}") from None
        if ended.returncode:
            raise SlurmError(" ".join(ended.stderr.split()) or f"{command[0]} exited with status {ended.returncode}")
        return ended.stdout


def is_being_preempted() -> bool:
    """From inside a job. At the start of a grace time Slurm signals only the job's steps, and not its script."""
    command = ["squeue", "--noheader", f"--jobs={os.environ.get('SLURM_JOB_ID')}", "--Format=StartTime:|,PreemptTime:"]
    with suppress(subprocess.SubprocessError, OSError, ValueError):
        answer = subprocess.run(command, capture_output=True, text=True, timeout=JOBS_PATIENCE, check=True)
        started, preempted = answer.stdout.strip().split("|")
        return preempted[:1].isdigit() and preempted >= started  # and not before it was requeued
    return False


def job_name(folder: Path) -> str:
    """A copy of the run gets another, and so leaves the original's jobs alone."""
    return f"distevo-{hashlib.sha256(os.fsencode(folder.resolve())).hexdigest()[:8]}"
