import os

import pytest


@pytest.mark.parametrize(
    ("memberships", "files", "cpus"),
    [
        ("0::/user/job", {"user/job/cpu.max": "50000 100000"}, 1),
        ("0::/user/job", {"user/job/cpu.max": "max 100000", "user/cpu.max": "350000 100000"}, 3),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("2:cpu,cpuacct:/docker/1", {"cpu/cpu.cfs_quota_us": "400000", "cpu/cpu.cfs_period_us": "100000"}, 4),
        ("2:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_a_quota_limits_the_cpus_and_leaves_at_least_one(tmp_path, monkeypatch, memberships, files, cpus):
    from distevo.support.processes import cpu

    for name, text in {"memberships": memberships, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(cpu, "MEMBERSHIPS", tmp_path / "memberships")
    monkeypatch.setattr(cpu, "CONTROL_GROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.delenv("SLURM_CPUS_ON_NODE", raising=False)
    assert cpu.usable_cpus() == cpus
