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
    "BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL", "OUT_OF_MEMORY", "PREEMPTED", "TIMEOUT",
}  # fmt: skip
ELSEWHERE = "REVOKED"  # in a federation, a sibling cluster has started it. Ours says so even after its end
ACTIVE_STATES = {
    "COMPLETING",
    "CONFIGURING",
    "REQUEUED",
    "REQUEUE_FED",
    "RESIZING",
    "RUNNING",
    "SIGNALING",
    "STAGE_OUT",
}
_COLUMNS = "JobID:|,State:|,Reason:|,PreemptTime:|,WorkDir:"  # with no width, none is cut short
_ROW = re.compile(r"^(\d+)\|(\w+)\|([^|\n]*)\|([^|\n]*)\|.*/([^/\n]+?) *$", re.MULTILINE)
# Slurm's own words for a controller that is busy, absent or closed for now, and ours for a command that did not run.
_PASSING = re.compile(
    r"unable to contact|timed out|zero bytes|connection (refused|reset)|communication.*fail|standby|try again"
    r"|temporarily (unable|unavailable|unusable|disabled)|inactive or drain|submissions disabled|authentication error"
    r"|authentication credential|unexpected message|I/O error writing",
    re.IGNORECASE,
)
_FULL_QUEUE = re.compile(r"(Max|Grp)Submit")  # it has as many of the user's jobs as it takes
# What would filter our queries or change our jobs, and the size of an allocation.
_NOT_PASSED_ON = re.compile(
    r"(SQUEUE|SCANCEL|DISTEVO)_.*|SBATCH_(WAIT|ARRAY_INX|ERROR|INPUT)|SRUN_(DEBUG|EXPORT_ENV)"
    r"|SLURM_(EXPORT_ENV|TIME_FORMAT|N(TASKS|PROCS|NODES).*|(MEM|CPUS)_PER_.*|JOB.*)"
)
# Inside an allocation, all other variables of Slurm's may describe that, and not the user's wishes.
_OF_AN_ALLOCATION = re.compile(r"SLURM_(?!CONF|(CLUSTERS|JWT|MPI_TYPE|HINT|EXACT|OVERLAP|KILL_BAD_EXIT)$).*")


class SlurmError(Exception):
    """A command of Slurm's has failed. The message is what it wrote to standard error."""

    @property
    def will_pass(self) -> bool:
        """Tell whether the trouble is temporary. Only Slurm's last word counts, as a site's banner may say anything."""
        lines = self.args[0].splitlines()
        verdicts = [line for line in lines if "submission failed:" in line]
        verdict = (verdicts or [line for line in lines if re.match(r"s(batch|queue|cancel)\b", line)] or lines)[-1]
        is_a_limit = "accounting/QOS policy" in verdict or not verdicts
        return bool(_PASSING.search(verdict) or (is_a_limit and _FULL_QUEUE.search(self.args[0])))

    def __str__(self) -> str:
        return " ".join(self.args[0].split())


class Listing(NamedTuple):
    """A listing is one job's row in the output of squeue."""

    id: str
    state: str
    reason: str
    is_preempted: bool  # one that ends within its grace time still counts as COMPLETED
    folder: str  # the name of its own

    @property
    def has_ended(self) -> bool:
        return self.state in FINAL_STATES

    @property
    def is_elsewhere(self) -> bool:
        return self.state == ELSEWHERE

    @property
    def is_idle(self) -> bool:
        """Tell whether it waits, is held or is suspended. A state that a later Slurm brings counts as that too."""
        return not (self.has_ended or self.is_elsewhere or self.state in ACTIVE_STATES)

    @property
    def failed_to_launch(self) -> bool:
        """Tell whether its launch failed, after which Slurm holds a job for good."""
        return self.reason.replace("_", " ").endswith("requeued held")


class Controller:
    """A controller calls Slurm for one run.

    The run's jobs share a name, and are told apart by their folders. So none is lost for want of its id.
    """

    def __init__(self, folder: Path, options: Sequence[str]) -> None:
        for program in ("sbatch", "squeue", "scancel"):
            if not which(program):
                raise ValueError(f"Slurm's {program} is not on the PATH: start this on the cluster's login node")
        self.job_name = job_name(folder)
        self._variables = _jobs_environment()
        # A site may set this to NONE, and an objective would then run with defaults. The user's own option comes later.
        assignments = [entry for entry in self._variables.pop("SBATCH_EXPORT", "").split(",") if "=" in entry]
        self._options = [",".join(["--export=ALL", *assignments]), *options]
        clusters = [option.partition("=")[2] for option in options if re.match("--clusters?=", option)]
        if cluster := next(iter(clusters), self._variables.pop("SBATCH_CLUSTERS", None)):
            self._variables["SLURM_CLUSTERS"] = cluster  # which all three programs read

    def submit(self, folder: Path, log: Path, command: Sequence[str]) -> None:
        """Submit a job. After an error it may exist all the same, as the next query will show."""
        # In a file's name, % starts a pattern, unless there is a backslash.
        output = str(log).replace("\\", "\\\\") if "\\" in str(log) else str(log).replace("%", "%%")
        own = [f"--job-name={self.job_name}", f"--chdir={folder}", f"--output={output}", "--open-mode=truncate"]
        # A flag that should have had a value takes the next argument for it, which must not be one that matters.
        options = (word for option in self._options for word in ([option] if "=" in option else [option, "--parsable"]))
        self._call("sbatch", *options, *own, *command)

    def query(self) -> list[Listing]:
        """Return the run's jobs that Slurm remembers. By default it forgets one five minutes after its end."""
        whose = ["--me", f"--name={self.job_name}"]
        table = self._call(
            "squeue", *whose, "--all", "--federation", "--states=all", "--noheader", f"--Format={_COLUMNS}"
        )
        return [
            Listing(number, state, reason, preempted not in ("N/A", "None", ""), folder)
            for number, state, reason, preempted, folder in _ROW.findall(table)
        ]

    def cancel(self, listings: Iterable[Listing]) -> None:
        """Cancel jobs. Those that wait go first, or they would start in the others' place."""
        ids = [listing.id for listing in sorted(listings, key=lambda listing: not listing.is_idle)]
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
            raise SlurmError(ended.stderr.strip() or f"{command[0]} exited with status {ended.returncode}")
        return ended.stdout


def _jobs_environment() -> dict[str, str]:
    """Return the master's own, without the allocation that it may be in."""
    variables = {name: value for name, value in os.environ.items() if not _NOT_PASSED_ON.fullmatch(name)}
    if "SLURM_JOB_ID" not in os.environ:
        return variables
    if variables.get("SRUN_CPUS_PER_TASK") == os.environ.get("SLURM_CPUS_PER_TASK"):  # as batch scripts copy it
        variables.pop("SRUN_CPUS_PER_TASK", None)
    return {name: value for name, value in variables.items() if not _OF_AN_ALLOCATION.fullmatch(name)}


def is_being_preempted() -> bool:
    """Return whether this job is in its grace time. Slurm then signals only its steps, and not its script."""
    command = ["squeue", "--noheader", f"--jobs={os.environ.get('SLURM_JOB_ID')}", "--Format=StartTime:|,PreemptTime:"]
    with suppress(subprocess.SubprocessError, OSError, ValueError):
        answer = subprocess.run(command, capture_output=True, text=True, timeout=JOBS_PATIENCE, check=True)
        started, preempted = answer.stdout.strip().split("|")
        return preempted[:1].isdigit() and preempted >= started  # and not before it was requeued
    return False


def job_name(folder: Path) -> str:
    """Return the name of a run's jobs. A copy of the run gets another, and so leaves the original's jobs alone."""
    return f"distevo-{hashlib.sha256(os.fsencode(folder.resolve())).hexdigest()[:8]}"
