"""An objective's life on a worker: its set-up, its surroundings, what it prints and uses, and its end."""

import atexit
import contextlib
import ctypes
import logging
import os
import subprocess
import sys
import time
import warnings

import pytest

import distevo
from tests.helpers import BOX, bowl, here, note, wait_for

pytestmark = pytest.mark.slow

EVERYWHERE = pytest.mark.parametrize("workers", [0, 1], ids=["in this process", "on an actor"])


@pytest.fixture
def licensed(tmp_path):
    """A class of objectives that note what happens to them."""

    class Licensed:
        def __init__(self, evaluate=lambda x: 1.0, entering=0.0, leaving=0.0):
            self.evaluate, self.entering, self.leaving = evaluate, entering, leaving

        def __enter__(self):
            time.sleep(self.entering)
            note(tmp_path / "events", "enter")
            self.licence = "held"

        def __call__(self, x):
            assert self.licence == "held"
            return self.evaluate(x)

        def __exit__(self, *_):
            time.sleep(self.leaving)
            note(tmp_path / "events", "exit")

        @staticmethod
        def events():
            return (tmp_path / "events").read_text().split()

    return Licensed


@EVERYWHERE
def test_a_set_up_is_made_once_and_on_no_clock(licensed, workers):
    result = here(licensed(entering=1), max_evals=5, eval_timeout=0.5, time_limit=0.9, workers=workers)
    assert [trial.state for trial in result.trials] == ["done"] * 5 and licensed.events() == ["enter", "exit"]


@EVERYWHERE
def test_a_worker_that_is_busy_at_the_deadline_still_leaves(licensed, workers):
    assert here(licensed(lambda x: time.sleep(60)), time_limit=0.3, workers=workers).trials[0].state == "cancelled"
    assert licensed.events() == ["enter", "exit"]


def test_a_worker_that_times_out_leaves_before_its_successor_enters(licensed):
    objective = licensed(lambda x: 1.0 if distevo.trial_number() else time.sleep(60), leaving=1)
    result = here(objective, max_evals=2, eval_timeout=0.3, workers=1)
    assert [trial.state for trial in result.trials] == ["timeout", "done"]
    assert licensed.events() == ["enter", "exit"] * 2


def test_a_slow_exit_does_not_hold_up_the_deadline_and_still_ends(licensed):
    here(licensed(lambda x: time.sleep(60), leaving=2), time_limit=0.3, workers=1)
    assert licensed.events() == ["enter"]
    wait_for(lambda: licensed.events() == ["enter", "exit"])


@EVERYWHERE
def test_a_run_that_raises_still_leaves(licensed, workers):
    with pytest.raises(ZeroDivisionError):
        here(licensed(), max_evals=5, callback=lambda trial: 1 / 0, workers=workers)
    assert licensed.events() == ["enter", "exit"]


def test_a_finished_run_takes_no_licence(licensed, tmp_path):
    for _ in range(2):
        here(licensed(), max_evals=2, run_dir=tmp_path / "run")
    assert licensed.events() == ["enter", "exit"]


@pytest.mark.parametrize("simulated_workers", [1, 4])
def test_a_comparison_enters_once_for_all_its_runs(licensed, simulated_workers):
    options = {"seeds": 2, "max_evals": 3, "workers": 0, "simulated_workers": simulated_workers}
    distevo.compare(licensed(), BOX, ["de", "bga"], **options)
    assert licensed.events() == ["enter", "exit"]


def test_entering_may_give_the_function():
    @contextlib.contextmanager
    def opened():
        yield lambda x: 7

    assert here(opened(), max_evals=1).fun == here(contextlib.nullcontext(lambda x: 7), max_evals=1).fun == 7
    with pytest.raises(ValueError, match="entering it gave None"):
        here(contextlib.nullcontext(), max_evals=1)


def test_trouble_in_entering_or_leaving_is_shown(licensed, caplog):
    with pytest.raises(RuntimeError, match=r"(?s)or set it up.*must be non-negative"):
        here(licensed(entering=-1), max_evals=1, workers=1)
    assert here(licensed(leaving=-1), max_evals=1, workers=1).success
    assert "failed to clear up" in caplog.text and "must be non-negative" in caplog.text


def test_a_failure_to_leave_here_does_not_cost_the_result(licensed, caplog):
    assert here(licensed(leaving=-1), max_evals=1).success and "must be non-negative" in caplog.text


def test_atexit_runs_on_a_worker_while_its_solver_is_still_there(tmp_path):
    def objective(x):
        solver = subprocess.Popen(["sleep", "60"])
        atexit.register(lambda: note(tmp_path / "at exit", solver.poll()))
        return 1.0

    here(objective, max_evals=1, workers=1)
    assert (tmp_path / "at exit").read_text() == "None\n"


@EVERYWHERE
def test_an_objective_knows_its_trials_number(workers):
    result = here(lambda x: distevo.trial_number(), max_evals=200, time_limit=60, workers=workers)
    assert [trial.value for trial in result.trials] == list(range(200)) and distevo.trial_number() is None


@pytest.mark.parametrize("error", [MemoryError(), OSError(24, "Too many open files")], ids=repr)
def test_a_worker_that_has_run_out_is_replaced(error):
    leaked = []

    def objective(x):
        leaked.append(x)
        if len(leaked) > 7:
            raise RuntimeError("the mesher failed") from error
        return 1.0

    assert {trial.state for trial in here(objective, max_evals=10, workers=1).trials} == {"done"}


def test_a_point_that_is_too_large_for_a_fresh_worker_is_not_tried_again(tmp_path):
    def objective(x):
        note(tmp_path / "calls", os.getpid())
        return len(bytes(2**60 * (x[0] > 0)))

    result = here(objective, [(0, 1)], x0=[[1], [0]], max_evals=2, workers=1)
    assert result.trials[0].error.startswith("MemoryError") and result.success
    assert len(set(calls := (tmp_path / "calls").read_text().split())) == len(calls) == 2


def test_what_is_printed_logged_and_warned_is_kept_by_trial(tmp_path, caplog):
    def objective(x):
        number = distevo.trial_number()
        if number < 2:
            print("printed", number)
            logging.getLogger("mesher").info("logged %d", number)
            warnings.warn("coarse", stacklevel=1)
            os.system("echo from a child >&2")
            ctypes.CDLL(None).puts(b"from C")
        return 1 / number

    caplog.set_level(logging.INFO, "mesher")
    failed, done, _ = here(objective, max_evals=3, workers=1, run_dir=tmp_path).trials
    assert sorted(os.listdir(tmp_path / "logs")) == ["000000.log", "000001.log"]
    for number in (0, 1):
        text = (tmp_path / "logs" / f"00000{number}.log").read_text()
        assert text.startswith(f"printed {number}\nINFO:mesher:logged {number}\n") and "UserWarning: coarse" in text
        assert text.endswith("from a child\nfrom C\n")
    assert failed.error.startswith("ZeroDivisionError") and failed.error.endswith("  from C") and not done.error


def test_a_crash_and_a_timeout_have_their_last_lines(tmp_path):
    def objective(x):
        print("meshing")
        time.sleep(60) if distevo.trial_number() else os._exit(1)

    trials = here(objective, max_evals=2, workers=1, retries=0, eval_timeout=0.5, run_dir=tmp_path).trials
    assert [trial.state for trial in trials] == ["failed", "timeout"]
    assert all(trial.error.endswith("The end of its output:\n  meshing") for trial in trials)
    assert [path.read_text() for path in (tmp_path / "logs").iterdir()] == ["meshing\n"] * 2


def test_logs_are_bounded_on_the_worker_for_each_trial_and_in_all(tmp_path, monkeypatch, caplog):
    def objective(x):
        print("residual\n" * 1_000_000)
        wait_for(lambda: 2e5 < os.fstat(1).st_size < 1e6)
        print("the end")
        return 1.0

    monkeypatch.setattr("distevo.engine.folders.MOST_LOG_BYTES", 500_000)
    assert here(objective, max_evals=4, workers=1, run_dir=tmp_path).nfev == 4
    texts = [path.read_text() for path in (tmp_path / "logs").iterdir()]
    assert len(texts) == 2 and caplog.text.count("logs are not kept") == 1
    assert all(len(text) < 300_000 and "dropped" in text[:40] and text.endswith("the end\n") for text in texts)


@EVERYWHERE
def test_cpu_time_includes_a_pool_that_stays_open(workers, caplog):
    def spin():
        until = time.process_time() + 0.3
        while time.process_time() < until:
            pass

    def objective(x):
        from joblib import Parallel, delayed

        return len(Parallel(n_jobs=2)(delayed(spin)() for _ in range(2)))

    assert 0.55 < here(objective, max_evals=2, workers=workers).trials[1].cpu < 1 and not caplog.text


def test_cpu_time_leaves_out_what_was_running_before():
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as other:
        result = here(lambda x: time.sleep(0.5) or 1, max_evals=1)
        other.kill()
    assert result.trials[0].cpu < 0.1


@pytest.mark.skipif((os.cpu_count() or 1) < 2, reason="it needs two CPUs")
@pytest.mark.parametrize(("exported", "threads"), [("1", 2), ("3", 3)])
def test_the_single_thread_of_ray_submit_gives_way_to_resources(monkeypatch, exported, threads):
    monkeypatch.setenv("OMP_NUM_THREADS", exported)
    result = here(lambda x: int(os.environ["OMP_NUM_THREADS"]), max_evals=1, workers=1, resources={"cpus": 2})
    assert result.fun == threads


@pytest.mark.parametrize(("exported", "policy"), [(None, "none"), ("core", "core")])
def test_mpi_ranks_are_not_pinned_unless_the_user_asks(monkeypatch, exported, policy):
    name = "OMPI_MCA_hwloc_base_binding_policy"
    monkeypatch.setenv(name, exported) if exported else monkeypatch.delenv(name, raising=False)
    result = here(lambda x: distevo.Outcome(0, info={"policy": os.environ[name]}), max_evals=1, workers=1)
    assert result.best.info == {"policy": policy}


def test_a_worker_keeps_its_own_accelerators(monkeypatch):
    here(bowl, max_evals=1, workers=1)
    from ray._private.accelerators import get_all_accelerator_managers

    names = {manager.get_visible_accelerator_ids_env_var() for manager in get_all_accelerator_managers()} - {None}
    names |= {"ONEAPI_DEVICE_SELECTOR", "TPU_VISIBLE_CHIPS", "TPU_HOST_BOUNDS"}
    for name in names:
        monkeypatch.setenv(name, "the master's")

    def objective(x):
        return distevo.Outcome(0, info={name: 1 for name in names if os.environ.get(name) == "the master's"})

    assert here(objective, max_evals=1, workers=1).best.info == {}


@EVERYWHERE
def test_a_set_up_may_take_longer_than_the_time_limit(licensed, monkeypatch, workers):
    monkeypatch.setattr("distevo.engine.master.STARTUP", 0.1)
    assert here(licensed(entering=0.8), time_limit=0.5, max_evals=1, workers=workers).success


@pytest.mark.parametrize("is_stuck", [False, True], ids=["slow to unwind", "in compiled code"])
def test_a_worker_that_times_out_leaves_unless_it_is_stuck(licensed, caplog, is_stuck):
    def evaluate(x):
        try:
            sum(range(10**12)) if is_stuck else time.sleep(60)
        finally:
            time.sleep(1)

    assert here(licensed(evaluate), max_evals=1, eval_timeout=0.2, workers=1).trials[0].state == "timeout"
    assert licensed.events() == ["enter"] + ["exit"] * (not is_stuck) and "cleared up" not in caplog.text


def test_cpu_time_leaves_out_the_set_up():
    @contextlib.contextmanager
    def opened():
        code = "import time\nwhile time.process_time() < 0.3: pass\nprint(flush=True); input()"
        with subprocess.Popen([sys.executable, "-c", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as solver:
            solver.stdout.readline()
            yield lambda x: time.sleep(0.2) or 1
            solver.kill()

    assert sum(trial.cpu for trial in here(opened(), max_evals=3).trials) < 0.1
