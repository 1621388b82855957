"""What Slurm's commands are given, and how their answers are read."""

import datetime
import os

import pytest

import distevo
from distevo.pools.slurm import controller
from distevo.pools.slurm.options import read_options
from tests.pools.slurm_bench import Bench, nap


def test_options_become_one_argument_each():
    given = {"ntasks_per_node": 4, "--exclusive": True, "hold": False, "comment": "$(reboot); it's", "time": "1h1s"}
    assert read_options(given) == ("--ntasks-per-node=4", "--exclusive", "--comment=$(reboot); it's", "--time=61")
    assert read_options({"requeue": False, "time-min": "1h"}) == ("--time-min=60", "--no-requeue")
    times = [30, "1-12:00", datetime.time(2, 30), datetime.timedelta(hours=1), "UNLIMITED"]
    assert [read_options({"time": t})[0][7:] for t in times] == ["30", "1-12:00", "02:30:00", "60", "UNLIMITED"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"slurm": "--nodes=2"}, "must be a dict"),
        ({"slurm": {"N": 2}}, "use a long name"),
        ({"slurm": {"nodes=2 --wrap": "x"}}, "no option of sbatch"),
        ({"slurm": {"wra": "x"}}, "leave out the option wra"),
        ({"slurm": {"job_name": "mine"}}, "by their name"),
        ({"slurm": {"mem_per_cpu": 1, "mem-per-cpu": 2}}, "given twice"),
        ({"slurm": {"nodes": 1.5}}, "whole number"),
        ({"slurm": {"comment": "a\nb"}}, "must be text"),
        ({"slurm": {"time": "2 weeks"}}, 'like "1h30m"'),
        ({"slurm": {"nodes": "{{n}}"}}, "placeholder"),
        ({"workers": None}, "slurm needs workers"),
        ({"run_dir": None}, "slurm needs a run_dir"),
        ({"address": "auto"}, "not both"),
        ({"resources": {"cpus": 2}}, "cpus-per-task"),
    ],
)
def test_a_bad_request_is_refused_before_anything_is_stored(options, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        distevo.minimize(nap, [(0, 1)], max_evals=1, **{"slurm": {}, "workers": 1, "run_dir": tmp_path} | options)
    assert not any(tmp_path.iterdir())


def test_without_slurms_programs_it_says_where_to_start(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(ValueError, match="sbatch is not on the PATH: start this on the cluster's login node"):
        Bench(tmp_path)


def test_jobs_inherit_the_environment_but_not_the_masters_own_allocation(fake_slurm, tmp_path, monkeypatch):
    kept = {"LICENCE": os.urandom(8).hex(), "SLURM_CONF": "/etc/x", "SBATCH_ACCOUNT": "cfd"}
    dropped = {"SLURM_NTASKS": "1", "SLURM_MEM_PER_CPU": "9", "SBATCH_WAIT": "1", "SQUEUE_PARTITION": "gpu"}
    for name, value in (kept | dropped | {"SBATCH_CLUSTERS": "other"}).items():
        monkeypatch.setenv(name, value)
    fake_slurm.starts_jobs = False
    Bench(tmp_path).send(0, 0, 0)
    variables = fake_slurm.jobs[0].variables
    assert (kept | {"SLURM_CLUSTERS": "other"}).items() <= variables.items() and not dropped.keys() & variables.keys()
    assert not any(kept["LICENCE"].encode() in path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())


def test_a_flag_that_lacks_its_value_swallows_nothing_that_matters(fake_slurm, tmp_path, monkeypatch):
    monkeypatch.setattr(fake_slurm, "sbatch", lambda _, arguments: fake_slurm.calls.append(arguments))
    controller.Controller(tmp_path, ["--comment", "--nodes=2"]).submit(tmp_path, "log", ["job.sh"])
    assert fake_slurm.calls[-1][1:4] == ("--comment", "--parsable", "--nodes=2")


def test_commands_run_without_a_shell_and_their_errors_are_kept(tmp_path, monkeypatch):
    programs = {
        "sbatch": f'printf "%s\\n" "$@" >{tmp_path}/arguments',
        "squeue": "echo 'CLUSTER: a'; echo '7|PENDING|Nodes required are DOWN, DRAINED|N/A|/a|b c/000001-0a0a0a0a'",
        "scancel": "echo 'scancel: error: Unable to contact slurm controller' >&2; exit 1",
    }
    for name, line in programs.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{line}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    slurm = controller.Controller(tmp_path, ["--comment=a b; $c"])
    for log, output in [("/100%/log", "/100%%/log"), (r"/a\b%/log", r"/a\\b%/log")]:
        slurm.submit(tmp_path, log, ["job.sh"])
        assert {"--comment=a b; $c", f"--output={output}"} <= {*(tmp_path / "arguments").read_text().splitlines()}
    (listing,) = slurm.query()
    assert listing == ("7", "PENDING", "Nodes required are DOWN, DRAINED", False, "000001-0a0a0a0a")
    with pytest.raises(controller.SlurmError) as error:
        slurm.cancel([listing])
    assert error.value.will_pass


@pytest.mark.parametrize(("site", "export"), [("NONE", "ALL"), ("PATH", "ALL"), ("PATH,A=1", "ALL,A=1")])
def test_jobs_get_the_environment_whatever_the_site_exports(fake_slurm, tmp_path, monkeypatch, site, export):
    monkeypatch.setenv("SBATCH_EXPORT", site)
    fake_slurm.starts_jobs = False
    Bench(tmp_path).send(0, 0, 0)
    assert fake_slurm.jobs[0].options["--export"] == export and "SBATCH_EXPORT" not in fake_slurm.jobs[0].variables


@pytest.mark.parametrize(
    ("allocation", "kept"),
    [
        ({}, {"SRUN_CPUS_PER_TASK", "SLURM_HINT", "SLURM_CPU_BIND"}),
        ({"SLURM_JOB_ID": "7", "SLURM_CPUS_PER_TASK": "1"}, {"SRUN_CPUS_PER_TASK", "SLURM_HINT"}),
        ({"SLURM_JOB_ID": "7", "SLURM_CPUS_PER_TASK": "4"}, {"SLURM_HINT"}),
    ],
)
def test_the_users_wishes_for_srun_reach_the_jobs(fake_slurm, tmp_path, monkeypatch, allocation, kept):
    variables = {"SRUN_CPUS_PER_TASK": "4", "SLURM_HINT": "nomultithread", "SLURM_CPU_BIND": "cores"} | allocation
    variables |= {"SRUN_EXPORT_ENV": "NONE", "SLURM_EXPORT_ENV": "NONE"}
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    fake_slurm.starts_jobs = False
    Bench(tmp_path).send(0, 0, 0)
    assert variables.keys() & fake_slurm.jobs[0].variables.keys() == kept


@pytest.mark.parametrize(
    ("lines", "will_pass"),
    [
        ("{failed}Required partition not available (inactive or drain)", True),
        ("{failed}System submissions disabled", True),
        ("{failed}Protocol authentication error", True),
        ("{failed}Unexpected message received", True),
        ("{failed}I/O error writing script/environment to file", True),
        ("{failed}Resource temporarily unavailable", True),
        (
            "sbatch: error: QOSMaxSubmitJobPerUserLimit\n{failed}Job violates accounting/QOS policy (job submit limit)",
            True,
        ),
        ("sbatch: error: QOSMaxWallDurationPerJobLimit\n{failed}Job violates accounting/QOS policy", False),
        (
            "/scratch is temporarily unavailable\n{failed}Invalid account or account/partition combination specified",
            False,
        ),
        ("sbatch: error: MaxSubmit is temporarily disabled\n{failed}Invalid account\nsbatch: Try again soon", False),
        ("sbatch: unrecognized option '--nods=2'\n/scratch is temporarily unavailable", False),
    ],
)
def test_only_slurms_own_word_says_whether_a_refusal_will_pass(lines, will_pass):
    error = controller.SlurmError(lines.format(failed="sbatch: error: Batch job submission failed: "))
    assert error.will_pass == will_pass
