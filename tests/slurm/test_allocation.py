"""Ray inside one allocation, by the script that is shipped."""

import os
import shutil

import psutil
import pytest

import distevo
from tests.helpers import ROOT
from tests.slurm.site import (
    NODES,
    Case,
    eventually,
    fill_the_cluster,
    is_back_in_service,
    job_field,
    jobs,
    own_folders,
    slurm,
)

TWO_TO_A_NODE = {"cpus": 2}


def submit(case, *options):
    script = ROOT / "examples" / "clusters" / "slurm.sh"
    log = f"--output={os.environ['WORK']}/job-%j.log"
    return slurm("sbatch", "--parsable", "--nodes=3", log, *options, script, "study.toml", cwd=case.folder)


def end_of(job, seconds=180):
    """Its state and its log."""
    eventually(lambda: job not in jobs(), seconds)
    with open(f"{os.environ['WORK']}/job-{job}.log") as log:
        return job_field(job, "State"), log.read()


def assert_completes(job, seconds=180):
    state, log = end_of(job, seconds)
    assert state == "COMPLETED", log
    return log


def advance(case, done):
    """Let trials through until so many are done, and wait for all six workers to be at the gate again."""
    case.open(*range(done))
    eventually(lambda: not jobs() or (len(case.trials("done")) == done and len(waiting()) == 6))
    assert jobs()


def waiting():
    processes = psutil.process_iter(["cmdline", "ppid"])
    shells = {p.pid: p.info["ppid"] for p in processes if (p.info["cmdline"] or [])[1:] == ["solve.sh"]}
    return [pid for pid, parent in shells.items() if parent not in shells]


def test_a_study_ends_through_a_cancelled_job_a_requeue_and_a_killed_master(case):
    case.write(resources=TWO_TO_A_NODE, max_evals=24)
    job = submit(case)
    advance(case, 4)
    slurm("scancel", job)
    assert end_of(job)[0] == "CANCELLED"

    job = submit(case)
    advance(case, 8)
    slurm("scontrol", "requeue", job)
    eventually(lambda: job_field(job, "State") == "PENDING")
    advance(case, 12)

    (master,) = (p for p in psutil.process_iter(["name"]) if p.info["name"] == "distevo")
    master.kill()
    assert end_of(job)[0] == "FAILED"

    case.open()
    assert "workers: 6" in assert_completes(submit(case))
    case.assert_each_was_paid_for_once(24)
    assert {node for _, _, node in case.began()} == set(NODES)


def test_a_study_that_is_longer_than_the_time_limit_carries_on_by_itself(case):
    case.write(resources=TWO_TO_A_NODE, max_evals=12)
    job = submit(case, "--time=2", "--signal=B:USR1@45")
    for restarts, done in enumerate([2, 4], start=1):
        advance(case, done)
        eventually(lambda n=restarts: (job_field(job, "RestartCnt"), job_field(job, "State")) == (str(n), "PENDING"))
    case.open()
    assert_completes(job)
    case.assert_each_was_paid_for_once(12)


def test_a_job_that_gets_nowhere_is_not_queued_for_ever(case):
    case.write(resources=TWO_TO_A_NODE, max_evals=12)
    job = submit(case, "--nodes=1")
    for attempts in (2, 4):
        eventually(lambda attempts=attempts: len(case.began()) == attempts)
        slurm("scancel", "--batch", "--signal=USR1", job)
    state, log = end_of(job)
    assert state == "FAILED" and "Raise --time" in log


@pytest.mark.parametrize(
    ("partition", "launcher"),
    [("work", []), ("spare", []), ("spare", ["srun"])],
    ids=["requeued", "with a grace time", "with a grace time and srun"],
)
def test_a_pre_empted_study_carries_on_by_itself(case, partition, launcher):
    case.write([*launcher, "sh", "solve.sh"], resources=TWO_TO_A_NODE, max_evals=12)
    job = submit(case, f"--partition={partition}")
    advance(case, 3)
    fill_the_cluster(2)
    eventually(lambda: job_field(job, "State") == "PENDING")
    case.open()
    assert_completes(job)
    case.assert_each_was_paid_for_once(12)


def test_a_failed_node_does_not_end_the_study(case):
    case.write(resources=TWO_TO_A_NODE, max_evals=12)
    job = submit(case)
    advance(case, 2)
    slurm("scontrol", "update", "nodename=node3", "state=down", "reason=test")
    eventually(lambda: is_back_in_service("node3"))
    eventually(lambda: len(waiting()) == 4)
    case.open()
    assert_completes(job)
    case.assert_each_was_paid_for_once(12)
    assert job_field(job, "RestartCnt") == "0"
    for folder in own_folders("node3"):  # Slurm has killed what would have removed it
        shutil.rmtree(folder)


def test_two_jobs_share_a_node(shared):
    cases = [Case(shared / name) for name in "ab"]
    options = ["--nodes=1", "--nodelist=node1", "--exclusive=user", "--cpus-per-task=2", "--mem=3G"]
    for case in cases:
        case.write(max_evals=6)
    both = [submit(case, *options) for case in cases]
    eventually(lambda: all(len(case.began()) == 2 for case in cases))
    for case, job in zip(cases, both, strict=True):  # the first one's end must leave the second alone
        case.open()
        assert "workers: 2" in assert_completes(job)
        case.assert_each_was_paid_for_once(6)
        assert set(case.attempts().values()) == {1}


@pytest.mark.parametrize("launcher", [["mpirun", "-np", "2"], ["srun", "--mpi=pmix", "-n", "2"]], ids=lambda c: c[0])
def test_mpi_ranks_run_on_their_workers_node_and_are_not_pinned(case, launcher):
    case.write([*launcher, "./ranks"], outputs=case.use_mpi(), resources=TWO_TO_A_NODE, max_evals=40)
    assert_completes(submit(case))
    trials = distevo.load(case.run_dir).trials
    for trial in trials:
        assert trial.value == pytest.approx(trial.x["x"]), trial.error
        assert list(trial.outputs["node"]) == [int(trial.worker[4])] * 2 and list(trial.outputs["ranks"]) == [2]
        assert set(trial.outputs["cores"]) == {len(os.sched_getaffinity(0))}
    assert len({trial.worker[:5] for trial in trials}) == 3


def test_an_allocation_that_was_given_no_environment_says_so(case, monkeypatch):
    monkeypatch.setenv("SBATCH_EXPORT", "NONE")
    case.write(max_evals=1)
    state, log = end_of(submit(case))
    assert state == "FAILED" and "sbatch --export=ALL" in log
