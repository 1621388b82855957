"""These tests run on the login node that run.sh makes."""

import os
import subprocess
import tempfile
from pathlib import Path

import psutil
import pytest

from tests.helpers import wait_for
from tests.slurm.site import NODES, Case, jobs, own_folders, slurm

DAEMONS = {"munged", "slurmctld", "slurmscriptd", "slurmd", "unshare"}


@pytest.fixture
def shared():
    """A folder that all nodes see. Its name would trip up a shell, and Slurm's patterns for files."""
    return Path(tempfile.mkdtemp(prefix="it's $HOME; %j ", dir=os.environ["WORK"]))


@pytest.fixture
def case(shared):
    case = Case(shared)
    yield case
    for master in case.masters:
        master.kill()
        master.wait()


@pytest.fixture(autouse=True)
def nothing_is_left():
    """After every test: no job, no process on any host, and no folder of ours on a compute node."""
    before = set(psutil.pids())

    def strangers():
        processes = psutil.process_iter(["name", "status", "cmdline"])
        new = (p.info for p in processes if p.pid not in before and p.info["status"] != psutil.STATUS_ZOMBIE)
        return [info["cmdline"] for info in new if info["name"] not in DAEMONS]

    def folders():
        return [folder for node in NODES for folder in own_folders(node)]

    yield
    try:
        assert jobs() == []
        wait_for(lambda: not strangers(), seconds=5, otherwise=strangers)
        assert {str(folder): os.listdir(folder) for folder in folders()} == {}
    finally:
        slurm("scancel", "--me")
        wait_for(lambda: not jobs())
        subprocess.run(["rm", "-rf", *folders()], check=True)
