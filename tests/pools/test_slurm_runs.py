"""Whole runs under a stand-in for Slurm, whose masters are killed, stopped or refused."""

import fcntl
import shutil
from contextlib import nullcontext

import pytest

import distevo
from distevo.engine.master import Master
from distevo.journal import lock
from distevo.pools.slurm import queue
from distevo.pools.slurm.controller import SlurmError
from distevo.pools.slurm.pool import SlurmPool
from tests.helpers import note
from tests.pools.fake_slurm import DOWN

pytestmark = pytest.mark.slow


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


def test_each_case_is_a_job_that_the_next_master_adopts(runs, fake_slurm):
    options = {"space": {"b": (0, 1)}, "cases": [{"a": a} for a in (3, 1, 2)], "objectives": {"value[1]": "min"}}
    finished, waiting, cancelled = runs.leave_three_waiting(**options)
    waiting.start()
    finished.start().wait()
    cancelled.end("CANCELLED")
    (trial,) = runs(**options).trials
    assert trial.outputs["value"].tolist() == [3, 1, 2] and runs.calls() == [0, 0, 0] and len(fake_slurm.jobs) == 4


def test_progress_tells_waiting_jobs_from_running_ones(runs, fake_slurm, capsys):
    fake_slurm.starts_jobs = False
    runs(time_limit=0.5, progress=True)
    assert "0/3 busy, 3 queued" in capsys.readouterr().err


def test_a_result_that_the_journal_did_not_take_is_found_again(runs, monkeypatch):
    def full_disk(*_):
        raise OSError("No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError):
        patch.setattr("distevo.engine.run.Run.tell", full_disk)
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


def test_a_master_that_has_been_superseded_leaves_the_jobs_to_its_successor(runs, fake_slurm, tmp_path, monkeypatch):
    for name in ("flock", "fcntl"):
        monkeypatch.setattr(fcntl, name, lambda *_: None)
    monkeypatch.setattr(lock, "_is_alive", lambda *_: False, raising=False)
    fake_slurm.starts_jobs, successors = False, []

    def collect(pool, wait, real=SlurmPool.collect):
        if len(fake_slurm.jobs) == 3 and not successors:
            successors.append(distevo.Optimizer({"a": (0, 1)}, run_dir=tmp_path / "run"))
        return real(pool, wait)

    with monkeypatch.context() as patch, pytest.raises(distevo.JournalError, match="another master"):
        patch.setattr(SlurmPool, "collect", collect)
        runs(time_limit=10)
    successors[0].close()
    assert [job.start().state for job in fake_slurm.jobs] == ["RUNNING"] * 3
    assert runs().nfev == 3 and runs.calls() == [0, 1, 2] and len(fake_slurm.jobs) == 3


def test_a_drained_partition_is_waited_out(runs, fake_slurm, monkeypatch):
    def sbatch(variables, arguments, real=fake_slurm.sbatch):
        if fake_slurm.calls.count("sbatch") < 6:
            raise SlurmError(
                "sbatch: error: Batch job submission failed: Required partition not available (inactive or drain)"
            )
        return real(variables, arguments)

    monkeypatch.setattr(fake_slurm, "sbatch", sbatch)
    assert runs().nfev == 3 and runs.calls() == [0, 1, 2]


def test_a_job_can_ask_for_a_retry(fake_slurm, tmp_path):
    def objective(x):
        if not (tmp_path / "refused").exists():
            (tmp_path / "refused").touch()
            raise distevo.Retry("no licence", after=0)
        return x["a"]

    options = {"slurm": {}, "workers": 1, "max_evals": 1, "run_dir": tmp_path / "run", "progress": False}
    assert_true_to_their_points(distevo.minimize(objective, {"a": (0, 1)}, **options), 1)
    assert len(fake_slurm.jobs) == 2
