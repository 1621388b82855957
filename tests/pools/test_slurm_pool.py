"""How jobs end and come back, with real jobs under a stand-in for Slurm."""

import importlib
import math
import os
import signal
import time
from contextlib import closing

import numpy as np
import pytest

import distevo
from distevo.pools.slurm import queue
from distevo.pools.slurm.folders import ENDED, STARTED, JobFolder
from distevo.pools.workspace import Job
from tests.helpers import note, wait_for
from tests.pools.fake_slurm import DOWN
from tests.pools.slurm_bench import Bench, nap

pytestmark = pytest.mark.slow


@pytest.fixture
def bench(fake_slurm, tmp_path):
    with closing((bench := Bench(tmp_path)).pool):
        yield bench
        fake_slurm.faults.clear()


def under_way(job):
    wait_for(lambda: JobFolder(job.folder).report(STARTED))
    return job


def test_all_that_an_objective_gives_and_prints_comes_back(fake_slurm, tmp_path):
    def beam(x):
        print("solving", distevo.trial_number())
        outputs = {"mass": x["n"] / 3, "sag": [0.1, math.inf, math.nan], "none": []}
        return distevo.Outcome(outputs, constraints=[-1.5], info={"kind": [x["kind"]]})

    space = {"n": distevo.Integer(1, 9), "kind": distevo.Choice(["a", "b"])}
    options = {"objectives": {"mass": "min"}, "max_evals": 2, "workers": 2, "progress": False}
    for trial in distevo.minimize(beam, space, slurm={}, run_dir=tmp_path, **options).trials:
        assert (trial.value, trial.constraints, trial.info) == (trial.x["n"] / 3, (-1.5,), {"kind": [trial.x["kind"]]})
        np.testing.assert_equal(trial.outputs["sag"], [0.1, math.inf, math.nan])
        assert (tmp_path / "logs" / f"{trial.number:06}.log").read_text() == f"solving {trial.number}\n"
        assert trial.cpu == pytest.approx(5 * (trial.finished - trial.started), abs=1e-6)
    assert not (tmp_path / "slurm-jobs").exists()


TIME_LIMIT = "slurmstepd: error: *** JOB 1 ON n1 CANCELLED AT 2026-01-01T10:00:00 DUE TO TIME LIMIT ***"


@pytest.mark.parametrize(
    ("state", "last_words", "cause", "outcome"),
    [
        ("PREEMPTED", "", "the job was pre-empted", "crash"),
        ("NODE_FAIL", "", "a node of the job failed", "crash"),
        ("CANCELLED", "", "the job was cancelled", "crash"),
        ("TIMEOUT", "", "timeout: the job reached its time limit", "timeout"),
        ("OUT_OF_MEMORY", "", "the job ran out of memory", "failed"),
        ("FAILED", "slurmstepd: error: Exceeded job memory limit", "the job ran out of memory", "failed"),
        ("forgotten", TIME_LIMIT, "timeout: the job reached its time limit", "timeout"),
        ("forgotten", "", "the job died without a result", "crash"),
    ],
)
def test_slurms_reason_is_the_cause(bench, fake_slurm, state, last_words, cause, outcome):
    bench.send(0, 100, 0)
    job = under_way(fake_slurm.jobs[0])
    job.end(state, last_words, signal.SIGKILL)
    job.is_forgotten = state == "forgotten"
    completion = bench.completion()
    assert completion.response.error.startswith(cause) and last_words in completion.response.error
    assert ("crash" if completion.crashed else completion.response.state) == outcome


def test_a_failure_within_the_grace_time_of_a_pre_emption_is_a_crash(bench, fake_slurm):
    bench.send(0, 0, 1)
    fake_slurm.jobs[0].preempted = "2026-01-01T10:00:00"
    completion = bench.completion()
    assert completion.crashed and "pre-empted" in completion.response.error


def test_what_an_objective_returns_after_sigterm_is_not_a_result(fake_slurm, tmp_path):
    def stops_early(x):
        os.kill(os.getpid(), signal.SIGTERM)
        return 1.0

    (bench := Bench(tmp_path, stops_early)).send(0, 0, 0)
    assert bench.completion().crashed


@pytest.mark.parametrize(("preempted", "is_kept"), [("10:05:00", False), ("09:00:00", True)], ids=["now", "earlier"])
def test_a_job_asks_whether_its_result_came_after_a_pre_emption(fake_slurm, tmp_path, preempted, is_kept):
    fake_slurm.tell_jobs(f"2026-01-01T10:00:00|2026-01-01T{preempted}")
    (bench := Bench(tmp_path)).send(0, 0, 0)
    fake_slurm.jobs[0].wait()
    fake_slurm.jobs[0].is_forgotten = True
    completion = bench.completion()
    assert completion.response.values == (0,) if is_kept else completion.response.error.startswith("the job was pre-")
    assert completion.crashed != is_kept


def test_jobs_import_a_module_as_it_was_when_the_master_started(fake_slurm, tmp_path, monkeypatch):
    source = "import pathlib\ndef f(x): return {} + int(pathlib.Path(__file__).with_name('data').read_text())"
    (tmp_path / "edited_model.py").write_text(source.format(1))
    (tmp_path / "data").write_text("10")
    monkeypatch.syspath_prepend(tmp_path)
    bench = Bench(tmp_path, importlib.import_module("edited_model").f)
    (tmp_path / "edited_model.py").write_text(source.format(1000))
    bench.send(0, 0, 0)
    assert bench.completion().response.values == (11,)


def test_a_segfault_is_in_the_error(fake_slurm, tmp_path):
    (bench := Bench(tmp_path, lambda x: os.kill(os.getpid(), signal.SIGSEGV))).send(0, 0, 0)
    assert "Segmentation fault" in bench.completion().response.error


def test_a_job_that_dies_is_a_crash_and_one_that_is_held_after_a_failed_launch_too(bench, fake_slurm):
    bench.send(0, 0, 2)
    assert bench.completion().crashed
    fake_slurm.starts_jobs = False
    bench.send(1, 0, 0)
    fake_slurm.jobs[1].reason = "launch failed requeued held"
    assert bench.completion().crashed and not fake_slurm.living()


def test_the_timeout_leaves_out_the_queue_and_ends_code_that_takes_no_signal(fake_slurm, tmp_path):
    def deaf(x):
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGALRM])
        signal.setitimer(signal.ITIMER_REAL, 0)
        return nap(x)

    fake_slurm.starts_jobs = False
    bench = Bench(tmp_path, deaf, timeout=0.3)
    bench.send(0, 0, 0)
    bench.send(1, 100, 0)
    bench.idle(0.6)
    assert bench.pool.queued == 2
    for job, state in zip(fake_slurm.jobs, ["done", "timeout"], strict=True):
        job.start()
        completion = bench.completion()
        assert (completion.response.state, completion.crashed) == (state, False)


def test_a_requeued_job_starts_afresh_unless_it_had_succeeded(fake_slurm, tmp_path):
    def second_time_lucky(x):
        note(tmp_path / "calls", "call")
        return 1 / (len((tmp_path / "calls").read_text().split()) - 1)

    (bench := Bench(tmp_path, second_time_lucky)).send(0, 0, 0)
    for _ in range(2):
        fake_slurm.jobs[0].wait()
        fake_slurm.jobs[0].start()
    fake_slurm.jobs[0].wait()
    assert bench.completion().response.values == (1,) and (tmp_path / "calls").read_text() == "call\n" * 2


def test_a_report_that_is_late_to_show_is_waited_for(bench, fake_slurm, monkeypatch):
    monkeypatch.setattr("distevo.pools.slurm.pool.FILE_LAG", 60)
    bench.send(0, 0, 0)
    (job := fake_slurm.jobs[0]).wait()
    report = job.folder.parent / "reports" / f"{job.folder.name}{ENDED}"
    hidden = report.rename(job.folder / "hidden")
    bench.idle(0.7)
    hidden.rename(report)
    assert bench.completion().response.values == (0,)


def test_200_jobs_cost_one_query_at_a_time(fake_slurm, tmp_path, monkeypatch):
    monkeypatch.setattr(queue, "QUERY_INTERVAL", 1000)
    monkeypatch.setattr(queue, "QUICK_QUERY", 1000)
    fake_slurm.starts_jobs = False
    bench = Bench(tmp_path, workers=200)
    for number in range(200):
        bench.send(number, 0, 0)
    bench.idle(0.2)
    assert [call for call in fake_slurm.calls if call != "sbatch"] == ["squeue"]
    monkeypatch.setattr(queue, "QUICK_QUERY", 0.1)
    assert len(bench.pool.stop()) == 200 and not fake_slurm.living() and fake_slurm.calls.count("scancel") == 1


def test_a_success_comes_back_while_the_controller_is_down_and_a_failure_after(bench, fake_slurm, caplog):
    bench.send(0, 0, 0)
    bench.send(1, 0, 1)
    fake_slurm.faults = dict.fromkeys(["sbatch", "squeue", "scancel"], DOWN)
    assert bench.completion().number == 0
    fake_slurm.jobs[1].wait()
    bench.idle(0.4)
    fake_slurm.faults.clear()
    assert bench.completion().response.error.startswith("ZeroDivisionError")
    assert caplog.text.count("does not answer") == 1


def test_after_sbatch_fails_the_job_is_sent_again_only_if_slurm_does_not_have_it(bench, fake_slurm):
    fake_slurm.faults["sbatch"] = "Socket timed out on send/recv operation"
    bench.send(0, 0, 0)
    assert bench.completion().response.values == (0,) and len(fake_slurm.jobs) == 1
    fake_slurm.faults["sbatch"] = "QOSMaxSubmitJobPerUserLimit"
    bench.send(1, 0, 0)
    assert bench.completion().response is None


def test_a_reason_to_wait_that_may_never_pass_is_told_once(bench, fake_slurm, caplog):
    fake_slurm.starts_jobs = False
    for number, reason in enumerate(["Priority", "PartitionTimeLimit", "PartitionTimeLimit"]):
        bench.send(number, 0, 0)
        fake_slurm.jobs[number].reason = reason
    wait_for(lambda: bench.pool.collect(0.01) or caplog.messages)
    assert caplog.messages == ["distevo: a job waits in Slurm's queue, for the reason PartitionTimeLimit."]


def test_a_stop_keeps_what_has_ended_and_lets_it_clear_up(fake_slurm, tmp_path):
    class Licensed:
        def __enter__(self):
            return nap

        def __exit__(self, *_):
            time.sleep(0.5)
            note(tmp_path / "returned", "licence")

    bench = Bench(tmp_path, Licensed())
    for number, x in enumerate([(0, 0), (0, 1), (100, 0)]):
        bench.pool.submit([Job(number, np.array(x, float).tobytes(), number)], math.inf)
    while len(fake_slurm.jobs) < 3:
        bench.pool.collect(0)
    under_way(fake_slurm.jobs[2])
    fake_slurm.jobs[1].wait()
    wait_for(JobFolder(fake_slurm.jobs[0].folder).success)
    assert [completion.response.state for completion in bench.pool.stop()] == ["done", "failed", "cancelled"]
    assert not fake_slurm.living() and (tmp_path / "returned").read_text() == "licence\n" * 3


@pytest.mark.parametrize("state", ["RESV_DEL_HOLD", "REQUEUE_HOLD", "SPECIAL_EXIT", "SUSPENDED"])
def test_a_job_that_is_held_in_any_state_is_named_once(bench, fake_slurm, caplog, state):
    fake_slurm.starts_jobs = False
    bench.send(0, 0, 0)
    fake_slurm.jobs[0].listed_as = state
    bench.idle(0.5)
    assert caplog.text.count(f"a job is held in the state {state}") == 1
    fake_slurm.jobs[0].start().listed_as = None
    assert bench.completion().response.values == (0,)


def test_a_job_that_a_sibling_cluster_runs_is_waited_for_and_cancelled_at_a_stop(bench, fake_slurm):
    fake_slurm.starts_jobs = False
    for number, x in enumerate([(0, 0), (0, 1), (50, 0)]):
        bench.send(number, *x)
        fake_slurm.jobs[-1].listed_as = "REVOKED"
    bench.idle(0.5)
    for job, state in zip(fake_slurm.jobs, ["done", "failed"], strict=False):
        job.start()
        completion = bench.completion()
        assert (completion.response.state, completion.crashed) == (state, False)
    assert bench.pool.stop()[0].response.is_cancelled and fake_slurm.jobs[2].state == "CANCELLED"


def test_a_sibling_clusters_own_word_on_a_job_counts(bench, fake_slurm, monkeypatch):
    def squeue(*arguments, real=fake_slurm.squeue):
        rows = real(*arguments)
        return rows + rows.replace("TIMEOUT", "REVOKED")

    monkeypatch.setattr(fake_slurm, "squeue", squeue)
    fake_slurm.starts_jobs = False
    bench.send(0, 0, 0)
    fake_slurm.jobs[0].end("TIMEOUT")
    assert bench.completion().response.state == "timeout"
