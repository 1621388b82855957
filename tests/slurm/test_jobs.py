"""One job for each evaluation."""

import signal
import time
from functools import partial

import psutil
import pytest

from tests.pools.test_contract import *  # noqa: F403 (the contract, on the real Slurm)
from tests.pools.test_contract import pool_opener
from tests.slurm.site import (
    NODES,
    eventually,
    fill_the_cluster,
    is_back_in_service,
    job_field,
    jobs,
    signal_controller,
    slurm,
)


@pytest.fixture
def open_pool(shared):
    yield from pool_opener("slurm", shared)


@pytest.fixture
def diary(shared):
    """Each node has a /tmp of its own."""
    return shared / "diary"


def test_a_study_ends_through_a_cancelled_job_a_requeue_and_a_killed_master(case):
    case.write(["srun", "--ntasks=1", "sh", "solve.sh"], slurm={"cpus-per-task": 2}, workers=8, max_evals=20)
    master = case.start()
    eventually(lambda: len(case.began()) == 6)
    (cancelled, first, _), (requeued, second, _), *_ = case.began()
    slurm("scancel", first)
    slurm("scontrol", "requeue", second)
    eventually(lambda: len(case.began()) == 8 and len(jobs()) == 8)

    master.kill()
    early = [trial for trial, _, _ in case.began()[2:5]]
    case.open(*early)
    eventually(lambda: len(jobs()) == 5)
    survivors = set(jobs())
    case.start()
    eventually(lambda: sorted(trial.number for trial in case.trials("done")) == sorted(early))
    assert survivors <= set(jobs())
    case.open()

    assert "taking over 8 Slurm jobs" in case.finish()
    case.assert_each_was_paid_for_once(20)
    assert {trial for trial, count in case.attempts().items() if count > 1} == {cancelled, requeued}
    assert {node for _, _, node in case.began()} == set(NODES)
    assert (case.run_dir / "best" / "solve.sh").exists() and not (case.run_dir / "slurm-jobs").exists()


def test_an_mpi_solver_spans_nodes_in_a_check_and_in_a_run(case):
    options = {"nodes": 2, "ntasks_per_node": 2, "time": "5m"}
    case.write(["srun", "--mpi=pmix", "./ranks"], options, outputs=case.use_mpi(), workers=3, max_evals=6)
    case.start(command="check")
    assert "Read ranks = 1 number, 4" in case.finish()
    case.start()
    case.finish()
    for trial in case.trials():
        assert trial.value == pytest.approx(trial.x["x"]) and len(set(trial.outputs["node"])) == 2
        assert trial.cpu == pytest.approx(4 * (trial.finished - trial.started))


@pytest.mark.parametrize("partition", ["work", "spare"], ids=["requeued", "cancelled after a grace time"])
def test_pre_empted_jobs_are_sent_again(case, partition):
    case.write(["srun", "sh", "solve.sh"], slurm={"partition": partition}, workers=3, max_evals=3)
    case.start()
    eventually(lambda: len(case.began()) == 3)
    fill_the_cluster(2)
    eventually(lambda: len(case.began()) == 6)
    case.open()
    case.finish()
    case.assert_each_was_paid_for_once(3)
    assert set(case.attempts().values()) == {2}


def test_the_job_of_a_failed_node_is_a_crash(case):
    case.write(slurm={"no-requeue": True}, workers=1, max_evals=1, retries=1)
    case.start()
    for attempt in range(2):
        node = eventually(lambda attempt=attempt: case.began()[attempt:])[0][2]
        slurm("scontrol", "update", f"nodename={node}", "state=down", "reason=test")
        eventually(partial(is_back_in_service, node))
    case.finish(code=1)
    assert case.trials()[0].error.startswith("a node of the job failed")


def test_a_controller_that_stalls_and_then_dies_loses_nothing(case):
    case.write(slurm={}, workers=4, max_evals=12)
    case.start()
    eventually(lambda: len(case.began()) == 4)
    signal_controller(signal.SIGSTOP)
    case.open(0, 1)
    eventually(lambda: len(case.trials("done")) >= 1)
    time.sleep(6)  # an sbatch times out, and the controller takes its job afterwards
    signal_controller(signal.SIGCONT)
    eventually(lambda: len(case.began()) == 6)
    signal_controller(signal.SIGTERM)
    case.open()
    eventually(lambda: len(case.trials("done")) == 6)
    time.sleep(6)
    slurm("slurmctld")
    assert "will be asked again" in case.finish()
    case.assert_each_was_paid_for_once(12)
    assert set(case.attempts().values()) == {1}


def test_slurms_reasons_of_memory_and_time_are_in_the_errors(case):
    hog = "[ $DISTEVO_TRIAL = 0 ] && python -c \"import time; x = b'x' * 600_000_000; time.sleep(60)\"; echo slow; "
    case.write(["sh", "-c", hog + ". ./solve.sh"], {"mem": "400M", "time": 1}, keep="all", workers=2, max_evals=2)
    case.start()
    case.finish(code=1)
    memory, clock = case.trials()
    assert memory.state == "failed" and memory.error.startswith("the job ran out of memory")
    assert clock.state == "timeout" and "time limit in Slurm" in clock.error
    assert (case.run_dir / "trials" / "000001" / "distevo-stdout.log").read_text().startswith("slow")
    assert case.attempts()[1] == 1


def test_the_timeout_counts_from_a_jobs_start(case):
    blocker = fill_the_cluster(10)
    eventually(lambda: job_field(blocker, "State") == "RUNNING")
    case.write(["srun", "sh", "solve.sh"], slurm={}, timeout="4s", workers=2, max_evals=2)
    case.open(0)
    case.start()
    case.finish()
    assert [trial.state for trial in case.trials()] == ["done", "timeout"] and case.trials()[0].started > 4


ITERATING = """# {{x}}
echo $DISTEVO_TRIAL $SLURM_JOB_ID $SLURMD_NODENAME >>"$CASE/began"
cat first.txt; echo from $DISTEVO_TRIAL >last.txt
for i in 1 2 3 4 5 6 7 8 9; do
    echo y = $((10 * DISTEVO_TRIAL * DISTEVO_TRIAL + 9 - i))
    if [ $i = 6 -a $DISTEVO_TRIAL = 3 ]; then
        until [ -e "$CASE/open" ]; do sleep 0.2; done
        echo y = 1e9; exec sleep 600
    fi
done
"""


@pytest.mark.parametrize("is_pruned", [True, False], ids=["pruned", "diverged with no master"])
def test_a_job_starts_warm_and_is_stopped_early_with_nothing_left(case, is_pruned):
    (case.folder / "case" / "solve.sh").write_text(ITERATING)
    (case.folder / "case" / "first.txt").write_text("cold")
    more = {"prune": is_pruned, "fail_if": "y > 1e6", "warm_start": {'"last.txt"': "first.txt"}}
    case.write(slurm={}, keep="all", more=more, workers=1, max_evals=4)
    master = case.start()
    if not is_pruned:
        eventually(lambda: len(case.began()) == 4)
        master.kill()
        case.open()
        eventually(lambda: jobs() == [])
        case.start()
    case.finish()
    last = case.trials()[3]
    assert [(each.error or each.state)[:7] for each in last.evaluations] == (
        ["pruned"] if is_pruned else ["fail_if"] * 2
    )
    assert "from 0" in (case.run_dir / "trials" / "000001" / "distevo-stdout.log").read_text()
    assert jobs() == [] and not (case.run_dir / "slurm-jobs").exists()


@pytest.mark.parametrize("by_deadline", [True, False], ids=["deadline", "Ctrl-C"])
def test_none_of_40_jobs_outlives_a_stop(case, by_deadline):
    case.write(slurm={"cpus-per-task": 2}, workers=40, time_limit="15s" if by_deadline else "1h")
    case.open(0)
    case.start()
    eventually(lambda: len(case.trials("done")) == 1 and len(jobs()) == 40)
    case.finish(code=0 if by_deadline else 130, stop=not by_deadline)
    assert jobs() == [] and len(case.trials("cancelled")) == 40


def test_200_queued_jobs_keep_the_master_under_300_mb_and_cost_one_query(case, capsys):
    case.write(slurm={"cpus-per-task": 4}, workers=200, max_evals=1000)
    case.open(*range(30))
    master = psutil.Process(case.start().pid)
    eventually(lambda: len(case.trials("done")) == 30 and len(jobs()) == 200)

    slurm("sdiag", "--reset")
    time.sleep(45)
    (queries,) = (line for line in slurm("sdiag").splitlines() if "REQUEST_JOB_INFO " in line)
    with open(f"/proc/{master.pid}/status") as status:
        peak = next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024
    with capsys.disabled():
        print(f"the master's peak: {peak / 1e6:.0f} MB", end=" ")
    assert peak < 300e6 and master.children() == []
    assert queries.split("count:")[1].split()[0] in ("1", "2")
    case.finish(code=130, stop=True)


def test_options_that_slurm_refuses_and_a_folder_that_is_not_shared_are_named(case, tmp_path):
    case.write(slurm={"partition": "nowhere"}, workers=2, max_evals=4)
    case.start()
    assert "invalid partition specified: nowhere" in case.finish(code=2)

    case.write(slurm={}, workers=4, max_evals=4)
    case.start("--run-dir", tmp_path)
    assert f"the nodes must share {tmp_path}" in case.finish(code=2)

    case.open()
    case.start()
    case.finish()
    case.assert_each_was_paid_for_once(4)


def test_jobs_get_the_users_environment_where_the_site_exports_none(case, monkeypatch):
    for name, value in {"SBATCH_EXPORT": "NONE", "MESH": "7", "SRUN_CPUS_PER_TASK": "2"}.items():
        monkeypatch.setenv(name, value)
    solver = ["srun", "--ntasks=1", "sh", "-c", "echo y = ${MESH:-1}$SLURM_CPUS_PER_TASK; . ./solve.sh >/dev/null"]
    case.write(solver, slurm={"cpus-per-task": 4}, workers=1, max_evals=1)
    case.open()
    case.start()
    case.finish()
    assert case.trials()[0].value == 72


def test_a_drained_partition_and_a_held_job_are_named_and_waited_for(case):
    case.write(slurm={}, workers=1, max_evals=1, time_limit="3m", progress=False)
    slurm("scontrol", "update", "partitionname=work", "state=drain")
    try:
        master = case.start()
        assert "inactive or drain" in master.stdout.readline()
    finally:
        slurm("scontrol", "update", "partitionname=work", "state=up")
    ((_, job, _),) = eventually(case.began)
    slurm("scontrol", "requeuehold", "state=specialexit", job)
    assert any("SPECIAL_EXIT" in line for line in master.stdout)
    case.open()
    slurm("scontrol", "release", job)
    case.finish()
    case.assert_each_was_paid_for_once(1)
