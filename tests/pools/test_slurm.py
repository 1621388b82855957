"""The Slurm pool's logic, with real jobs under a stand-in for Slurm."""

import datetime
import importlib
import math
import os
import shutil
import signal
import time
from contextlib import closing, nullcontext

import numpy as np
import pytest

import distevo
from distevo.engine.master import Master
from distevo.pools.opening import open_pool
from distevo.pools.request import WorkerRequest
from distevo.pools.slurm import controller, queue
from distevo.pools.slurm.folders import ENDED, STARTED, JobFolder
from distevo.pools.slurm.options import read_options
from distevo.pools.slurm.pool import SlurmPool
from distevo.pools.task import Task
from distevo.problem.goal import Goal
from distevo.problem.space import Space
from tests.helpers import note, wait_for
from tests.pools.fake_slurm import DOWN


def nap(x):
    """For x[0] seconds. Then it fails if x[1] is 1, and dies if that is 2."""
    time.sleep(x[0])
    if x[1] == 2:
        os.kill(os.getpid(), signal.SIGKILL)
    return 1 / 0 if x[1] else float(x[0])


class Bench:
    """A pool, driven by hand."""

    def __init__(self, folder, objective=nap, timeout=math.inf, workers=4):
        task = Task(objective, Space([(0, 100), (0, 2)]), Goal(), timeout)
        self.pool = open_pool(task, WorkerRequest.read(workers, None, None, (), {}), folder)

    def send(self, number, *x):
        self.pool.submit([(number, np.array(x, float).tobytes())], math.inf)
        assert self.pool.collect(0) == []

    def completion(self):
        (completion,) = wait_for(lambda: self.pool.collect(0.01))
        return completion

    def idle(self, seconds):
        until = time.monotonic() + seconds
        while time.monotonic() < until:
            assert self.pool.collect(0.01) == []


@pytest.fixture
def bench(fake_slurm, tmp_path):
    with closing((bench := Bench(tmp_path)).pool):
        yield bench
        fake_slurm.faults.clear()


def under_way(job):
    wait_for(lambda: JobFolder(job.folder).report(STARTED))
    return job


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
    assert completion.evaluation.error.startswith(cause) and last_words in completion.evaluation.error
    assert ("crash" if completion.crashed else completion.evaluation.state) == outcome


def test_a_failure_within_the_grace_time_of_a_pre_emption_is_a_crash(bench, fake_slurm):
    bench.send(0, 0, 1)
    fake_slurm.jobs[0].preempted = "2026-01-01T10:00:00"
    completion = bench.completion()
    assert completion.crashed and "pre-empted" in completion.evaluation.error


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
    assert completion.evaluation.value == 0 if is_kept else completion.evaluation.error.startswith("the job was pre-")
    assert completion.crashed != is_kept


def test_jobs_import_a_module_as_it_was_when_the_master_started(fake_slurm, tmp_path, monkeypatch):
    source = "import pathlib\ndef f(x): return {} + int(pathlib.Path(__file__).with_name('data').read_text())"
    (tmp_path / "edited_model.py").write_text(source.format(1))
    (tmp_path / "data").write_text("10")
    monkeypatch.syspath_prepend(tmp_path)
    bench = Bench(tmp_path, importlib.import_module("edited_model").f)
    (tmp_path / "edited_model.py").write_text(source.format(1000))
    bench.send(0, 0, 0)
    assert bench.completion().evaluation.value == 11


def test_a_segfault_is_in_the_error(fake_slurm, tmp_path):
    (bench := Bench(tmp_path, lambda x: os.kill(os.getpid(), signal.SIGSEGV))).send(0, 0, 0)
    assert "Segmentation fault" in bench.completion().evaluation.error


def test_a_flag_that_lacks_its_value_swallows_nothing_that_matters(fake_slurm, tmp_path, monkeypatch):
    monkeypatch.setattr(fake_slurm, "sbatch", lambda _, arguments: fake_slurm.calls.append(arguments))
    controller.Controller(tmp_path, ["--comment", "--nodes=2"]).submit(tmp_path, "log", ["job.sh"])
    assert fake_slurm.calls[-1][:3] == ("--comment", "--parsable", "--nodes=2")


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
        assert (completion.evaluation.state, completion.crashed) == (state, False)


def test_a_requeued_job_starts_afresh_unless_it_had_succeeded(fake_slurm, tmp_path):
    def second_time_lucky(x):
        note(tmp_path / "calls", "call")
        return 1 / (len((tmp_path / "calls").read_text().split()) - 1)

    (bench := Bench(tmp_path, second_time_lucky)).send(0, 0, 0)
    for _ in range(2):
        fake_slurm.jobs[0].wait()
        fake_slurm.jobs[0].start()
    fake_slurm.jobs[0].wait()
    assert bench.completion().evaluation.value == 1 and (tmp_path / "calls").read_text() == "call\n" * 2


def test_a_report_that_is_late_to_show_is_waited_for(bench, fake_slurm, monkeypatch):
    monkeypatch.setattr("distevo.pools.slurm.pool.FILE_LAG", 60)
    bench.send(0, 0, 0)
    (job := fake_slurm.jobs[0]).wait()
    report = job.folder.parent / "reports" / f"{job.folder.name}{ENDED}"
    hidden = report.rename(job.folder / "hidden")
    bench.idle(0.7)
    hidden.rename(report)
    assert bench.completion().evaluation.value == 0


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
    assert bench.completion().evaluation.error.startswith("ZeroDivisionError")
    assert caplog.text.count("does not answer") == 1


def test_after_sbatch_fails_the_job_is_sent_again_only_if_slurm_does_not_have_it(bench, fake_slurm):
    fake_slurm.faults["sbatch"] = "Socket timed out on send/recv operation"
    bench.send(0, 0, 0)
    assert bench.completion().evaluation.value == 0 and len(fake_slurm.jobs) == 1
    fake_slurm.faults["sbatch"] = "QOSMaxSubmitJobPerUserLimit"
    bench.send(1, 0, 0)
    assert bench.completion().evaluation is None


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
        bench.pool.submit([(number, np.array(x, float).tobytes())], math.inf)
    while len(fake_slurm.jobs) < 3:
        bench.pool.collect(0)
    under_way(fake_slurm.jobs[2])
    fake_slurm.jobs[1].wait()
    wait_for(JobFolder(fake_slurm.jobs[0].folder).success)
    assert [completion.evaluation.state for completion in bench.pool.stop()] == ["done", "failed", "cancelled"]
    assert not fake_slurm.living() and (tmp_path / "returned").read_text() == "licence\n" * 3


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


class Killed(BaseException):
    pass


@pytest.fixture
def runs(fake_slurm, tmp_path, monkeypatch):
    """Makes a run. It is killed as soon as `until` holds: it neither stops nor closes its pool."""

    def objective(x):
        note(tmp_path / "calls", distevo.trial_number())
        return x["a"]

    def run(until=None, space=None, **options):
        def collect(pool, wait, real=SlurmPool.collect):
            if until():
                raise Killed
            return real(pool, wait)

        options = {"slurm": {}, "workers": 3, "max_evals": 3, "run_dir": tmp_path / "run", "progress": False} | options
        with monkeypatch.context() as patch, pytest.raises(Killed) if until else nullcontext():
            if until:
                patch.setattr(SlurmPool, "collect", collect)
                patch.setattr(SlurmPool, "stop", lambda _: [])
                patch.setattr(SlurmPool, "close", lambda _: None)
            return distevo.minimize(objective, space or {"a": (0, 1)}, **options)

    def leave_three_waiting(**options):
        fake_slurm.starts_jobs = False
        run(until=lambda: len(fake_slurm.jobs) == 3, **options)
        fake_slurm.starts_jobs = True
        return list(fake_slurm.jobs)

    run.leave_three_waiting = leave_three_waiting
    run.calls = lambda: sorted(map(int, (tmp_path / "calls").read_text().split()))
    return run


def assert_true_to_their_points(result, count):
    assert [(trial.state, trial.value) for trial in result.trials] == [("done", t.x["a"]) for t in result.trials]
    assert result.nfev == count and all(0 <= t.started <= t.finished <= result.elapsed for t in result.trials)


def test_resuming_collects_adopts_and_resends_as_each_job_needs(runs, fake_slurm):
    finished, waiting, cancelled = runs.leave_three_waiting()
    finished.start().wait()
    cancelled.end("CANCELLED")
    finished.is_forgotten = cancelled.is_forgotten = True
    result = runs(workers=1, max_evals=4, callback=lambda trial: trial.number == 0 and waiting.start())
    assert_true_to_their_points(result, 4)
    assert runs.calls() == [0, 1, 2, 3] and [job.trial for job in fake_slurm.jobs[3:]] == [2, 3]


def test_progress_tells_waiting_jobs_from_running_ones(runs, fake_slurm, capsys):
    fake_slurm.starts_jobs = False
    runs(time_limit=0.5, progress=True)
    assert "0/3 busy, 3 queued" in capsys.readouterr().err


def test_a_result_that_the_journal_did_not_take_is_found_again(runs, monkeypatch):
    def full_disk(*_):
        raise OSError("No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError):
        patch.setattr("distevo.engine.run_state.RunState.tell", full_disk)
        runs(max_evals=1)
    assert_true_to_their_points(runs(max_evals=1), 1)
    assert runs.calls() == [0]


def test_the_journal_has_a_trial_before_slurm_has_its_job(runs, fake_slurm, tmp_path, monkeypatch):
    stored, sbatch = [], fake_slurm.sbatch
    monkeypatch.setattr(fake_slurm, "sbatch", lambda *a: stored.append(distevo.load(tmp_path / "run")) or sbatch(*a))
    runs.leave_three_waiting()
    assert [len(result.trials) for result in stored] == [3, 3, 3]


def test_jobs_are_adopted_through_an_amendment_even_if_it_puts_them_outside(runs):
    for job in runs.leave_three_waiting(x0=[{"a": 0.1}, {"a": 0.9}, {"a": 0.3}], space={"b": 2, "a": (0, 1)}):
        job.start()
    result = runs(space={"a": (0, 0.5), "b": (1, 3)}, amend=True)
    assert_true_to_their_points(result, 3)
    assert runs.calls() == [0, 1, 2] and [bool(trial.outside) for trial in result.trials] == [False, True, False]


def test_the_jobs_of_a_replaced_journal_are_cancelled_and_not_believed(runs, fake_slurm, tmp_path):
    runs(until=lambda: True, run_dir=tmp_path / "other", seed=1)
    old = runs.leave_three_waiting(seed=2)
    old[0].start().wait()
    shutil.copy(tmp_path / "other" / "journal.sqlite", tmp_path / "run")
    assert_true_to_their_points(runs(), 3)
    assert [job.state for job in old] == ["COMPLETED", "CANCELLED", "CANCELLED"]


def test_a_copy_of_a_run_leaves_the_originals_jobs_alone(runs, tmp_path):
    jobs = runs.leave_three_waiting()
    shutil.copytree(tmp_path / "run", tmp_path / "copy")
    assert_true_to_their_points(runs(run_dir=tmp_path / "copy"), 3)
    assert {job.state for job in jobs} == {"PENDING"}


def test_resuming_without_slurm_says_how_to_end_the_jobs(runs, caplog):
    jobs = runs.leave_three_waiting()
    assert runs(workers=0).nfev == 3
    assert f"scancel --me --name={jobs[0].options['--job-name']}" in caplog.text


def test_jobs_that_a_stop_could_not_cancel_are_adopted_later(runs, fake_slurm, monkeypatch, caplog):
    def go_down(master, wait, real=Master._collect):
        real(master, wait)
        if len(fake_slurm.jobs) == 3:
            fake_slurm.faults["squeue"] = DOWN
            master.interrupt("Interrupted")

    fake_slurm.starts_jobs = False
    with monkeypatch.context() as patch:
        patch.setattr(queue, "TIME_TO_END", 0.1)
        patch.setattr(Master, "_collect", go_down)
        assert runs().interrupted and "scancel --me --name=distevo-" in caplog.text
    fake_slurm.faults.clear()
    for job in fake_slurm.jobs:
        job.start()
    assert_true_to_their_points(runs(), 3)
    assert runs.calls() == [0, 1, 2]


def test_refused_options_end_a_run_only_when_it_has_no_job_to_lose(runs, fake_slurm, tmp_path):
    refusal = {"sbatch": "sbatch: error: invalid partition specified: x"}
    fake_slurm.faults = dict(refusal)
    with pytest.raises(ValueError, match=r"Slurm refuses the job.*invalid partition"):
        runs()
    assert not (tmp_path / "run" / "slurm-jobs").exists()

    fake_slurm.faults.clear()
    for job in runs.leave_three_waiting():
        job.start()
    fake_slurm.faults = refusal
    with pytest.raises(ValueError, match="invalid partition"):
        runs(workers=4, max_evals=9)
    assert distevo.load(tmp_path / "run").nfev == 3


def test_an_objective_that_no_job_can_set_up_is_an_error_and_fails_no_trial(fake_slurm, tmp_path):
    class Unlicensed:
        def __enter__(self):
            raise OSError("no licence server")

        def __exit__(self, *_):
            pass

    with pytest.raises(ValueError, match=r"(?s)no job can start.*no licence server"):
        distevo.minimize(Unlicensed(), [(0, 1)], slurm={}, workers=2, max_evals=3, run_dir=tmp_path, retries=0)
    assert distevo.load(tmp_path).nfev == 0 and not fake_slurm.living()
