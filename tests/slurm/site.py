"""The test cluster's commands, and a synthetic study whose solver keeps a ledger and waits at a gate."""

import json
import os
import signal
import subprocess
from collections import Counter
from pathlib import Path

import distevo
from tests.helpers import wait_for

NODES = ["node1", "node2", "node3"]
SOLVER = """\
trap 'echo "y = -999"; exit 0' TERM  # what it has so far
echo "$DISTEVO_TRIAL $SLURM_JOB_ID $SLURMD_NODENAME" >>"$CASE/began"
until [ -e "$CASE/open" ] || [ -e "$CASE/open-$DISTEVO_TRIAL" ]; do sleep 0.2; done
echo "y = {{x}}"
echo "$DISTEVO_TRIAL" >>"$CASE/ended"
"""


def slurm(*command, **options):
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, check=True, **options).stdout.strip()


def jobs(*filters):
    return slurm("squeue", "--noheader", "--format=%i", *filters).split()


def job_field(job, name):
    return slurm("squeue", "--noheader", "--states=all", f"--jobs={job}", f"--Format={name}:")


def eventually(condition, seconds=120):
    return wait_for(condition, seconds, pause=0.25)


def signal_controller(number):
    os.kill(int(Path(os.environ["WORK"], "slurmctld.pid").read_text()), number)


def is_back_in_service(node):
    """Slurm refuses to resume a node that has returned by itself, so it is the state that counts."""
    subprocess.run(["scontrol", "update", f"nodename={node}", "state=resume"], capture_output=True, check=False)
    return "down" not in slurm("sinfo", "--noheader", f"--nodes={node}", "--format=%T")


def own_folders(node):
    first_process = Path(os.environ["WORK"], f"{node}.pid").read_text().strip()
    return list(Path("/proc", first_process, "root", "tmp").glob("distevo*"))


def fill_the_cluster(seconds, partition="urgent"):
    """It pre-empts the jobs of other partitions."""
    options = [f"--partition={partition}", "--nodes=3", "--exclusive", "--output=/dev/null"]
    return slurm("sbatch", "--parsable", *options, f"--wrap=sleep {seconds}")


class Case:
    def __init__(self, folder):
        self.folder, self.run_dir, self.masters = folder, folder / "study-run", []
        (folder / "case").mkdir(parents=True)
        (folder / "case" / "solve.sh").write_text(SOLVER)

    def write(self, command=("sh", "solve.sh"), slurm=None, timeout=None, keep=None, outputs=(), more=(), **run):
        def table(entries):
            return "\n".join(f"{key} = {_toml(value)}" for key, value in entries.items() if value is not None)

        simulation = {"template": "case", "command": command, "timeout": timeout, "keep": keep} | dict(more)
        simulation["env"] = {"CASE": str(self.folder)}
        patterns = {"y": {"pattern": r"y = (\S+)"}} | dict(outputs)
        tables = {"variables": {"x": [0, 1]}, "simulation": simulation, "outputs": patterns, "slurm": slurm}
        tables["run"] = {"minimize": "y", **run}
        text = "\n".join(f"[{name}]\n{table(entries)}" for name, entries in tables.items() if entries is not None)
        (self.folder / "study.toml").write_text(text)

    def use_mpi(self):
        slurm("mpicc", Path(__file__).with_name("ranks.c"), "-o", self.folder / "case" / "ranks")
        (self.folder / "case" / "input.txt").write_text("{{x}}")
        return {name: {"pattern": rf"{name} (\d+)", "all": True} for name in ("node", "cores", "ranks")}

    def start(self, *arguments, command="run"):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        self.masters.append(subprocess.Popen(["distevo", command, *arguments], cwd=self.folder, **pipes))
        return self.masters[-1]

    def finish(self, code=0, stop=False):
        """What the latest master has printed."""
        master = self.masters[-1]
        if stop:
            master.send_signal(signal.SIGINT)
        printed = master.communicate(timeout=240)[0]
        assert master.returncode == code, printed
        return printed

    def open(self, *numbers):
        """The gate for these trials, or for all."""
        for name in [f"open-{number}" for number in numbers] or ["open"]:
            (self.folder / name).touch()

    def began(self):
        """The trial, job and node of each attempt."""
        return [(int(trial), job, node) for trial, job, node in map(str.split, self._lines("began"))]

    def attempts(self):
        return Counter(trial for trial, _, _ in self.began())

    def ended(self):
        return sorted(map(int, self._lines("ended")))

    def trials(self, state=None):
        trials = distevo.load(self.run_dir).trials if (self.run_dir / "journal.sqlite").exists() else []
        return [trial for trial in trials if state in (None, trial.state)]

    def assert_each_was_paid_for_once(self, count):
        trials = self.trials()
        assert [(trial.state, trial.value) for trial in trials] == [("done", trial.x["x"]) for trial in trials]
        assert self.ended() == list(range(count)) == [trial.number for trial in trials]

    def _lines(self, name):
        return (self.folder / name).read_text().splitlines() if (self.folder / name).exists() else []


def _toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(entry)}" for key, entry in value.items()) + " }"
    return json.dumps(value)
