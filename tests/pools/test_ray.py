"""Runs on real actors. They share the private Ray that the first of them starts."""

import ctypes
import functools
import importlib.util
import inspect
import os
import pkgutil
import re
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

import distevo
from distevo import DE, Outcome
from tests.helpers import BOX, alive, bowl, note, points, wait_for

pytestmark = pytest.mark.slow


def run(objective, space=BOX, algorithm="de", **options):
    return distevo.minimize(objective, space, algorithm, **{"workers": 2, "seed": 1, "progress": False} | options)


def test_37_evaluations_on_8_workers_are_37_calls(tmp_path):
    def objective(x):
        note(tmp_path / "calls", os.getpid())
        x[:] = 0  # Ray's own arrays are read-only
        time.sleep(0.2)
        return 1.0

    result = run(objective, workers=8, max_evals=37)
    callers = (tmp_path / "calls").read_text().split()
    assert len(callers) == result.nfev == 37 and len(set(callers)) > 2 and str(os.getpid()) not in callers
    wait_for(lambda: not any(alive(int(pid)) for pid in callers))


def test_the_cases_of_one_design_go_to_several_workers(tmp_path):
    def slow(x):
        note(tmp_path / "calls", sorted(x.items()))
        time.sleep(0.03)
        return (x["a"] - x["at"]) ** 2

    cases = [{"at": at} for at in (0.1, 0.5, 0.7)]
    result = run(slow, {"a": (0, 1)}, "auto", cases=cases, objectives={"max(value)": "min"}, max_evals=45)
    calls = (tmp_path / "calls").read_text().splitlines()
    assert len(calls) == len(set(calls)) == result.nfev == 45
    assert result.fun == max((result.x["a"] - case["at"]) ** 2 for case in cases)
    assert any(len({each.worker for each in trial.evaluations}) == 2 for trial in result.trials)


def test_a_second_call_uses_the_same_ray():
    import ray

    nodes = []
    for _ in range(2):
        assert run(lambda x: x[0], workers=1, max_evals=2).success
        nodes.append(ray.get_runtime_context().get_node_id())
    assert nodes[0] == nodes[1]


def test_uninstalled_modules_and_the_working_folder_reach_actors(tmp_path, monkeypatch):
    (tmp_path / "own_late.py").write_text("OFFSET = 40")
    (tmp_path / "own_model.py").write_text(
        "def f(x):\n  import own_late\n  return own_late.OFFSET + int(open('n').read())"
    )
    (tmp_path / "n").write_text("2")
    (tmp_path / "hidden").mkdir()
    (tmp_path / "hidden" / "loose.py").write_text("def g(x):\n  return 100")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    spec = importlib.util.spec_from_file_location("loose", tmp_path / "hidden" / "loose.py")
    monkeypatch.setitem(sys.modules, "loose", loose := importlib.util.module_from_spec(spec))
    spec.loader.exec_module(loose)
    f, g = importlib.import_module("own_model").f, loose.g
    assert run(lambda x: f(x) + g(x), workers=1, max_evals=1).fun == 142


def test_variables_set_after_rays_start_reach_actors(monkeypatch):
    run(bowl, workers=1, max_evals=1)
    monkeypatch.setenv("LICENCE_SEATS", "7")
    assert run(lambda x: int(os.environ["LICENCE_SEATS"]), workers=1, max_evals=1).fun == 7


def test_the_objective_reaches_each_worker_once(tmp_path):
    class Heavy:
        def __call__(self, x):
            return 1.0

        def __getstate__(self):
            return "state"

        def __setstate__(self, state):
            note(tmp_path / "loads", os.getpid())

    run(Heavy(), max_evals=50)
    loads = (tmp_path / "loads").read_text().split()
    assert 1 <= len(loads) == len(set(loads)) <= 2


def test_what_cannot_be_pickled_is_named():
    solver = {"guard": threading.Lock()}
    with pytest.raises(ValueError, match=r"objective -> solver -> guard \(a lock\) cannot be pickled"):
        run(lambda x: len(solver), max_evals=1)


def test_what_cannot_be_loaded_is_an_error_and_not_a_wait():
    class Homesick:
        __call__ = len

        def __reduce__(self):
            return importlib.import_module, ("only_on_the_master",)

    with pytest.raises(RuntimeError, match=r"(?s)cannot load the objective.*only_on_the_master"):
        run(Homesick(), workers=1, max_evals=1)


@pytest.mark.parametrize(("resources", "words"), [({"gpus": 64}, "gpus=64"), ({"cpus": 4096}, "cpus=4096")])
def test_resources_that_no_node_has_are_refused(resources, words):
    with pytest.raises(ValueError, match=f"no node has .*{words}.*ask for less"):
        run(bowl, max_evals=1, resources=resources)


def test_a_crash_is_retried_a_bounded_number_of_times(tmp_path):
    def objective(x):
        note(tmp_path / f"{x[0]:g}", "attempt")
        if x[0] == 0:
            ctypes.string_at(0)
        if x[0] == 1 and len((tmp_path / "1").read_text().split()) == 1:
            os._exit(3)
        return 1.0

    result = run(objective, [(0, 5)], x0=[[0], [1]], max_evals=5, retries=1)
    assert [trial.state for trial in result.trials] == ["failed"] + ["done"] * 4
    assert "worker died" in result.trials[0].error
    assert [len((tmp_path / name).read_text().split()) for name in "01"] == [2, 2]


@pytest.mark.parametrize(
    ("options", "state"),
    [
        ({"eval_timeout": 1.5, "max_evals": 1}, "timeout"),
        ({"time_limit": 1.5}, "cancelled"),
        ({"max_evals": 1, "retries": 0}, "failed"),
        ({"time_limit": 1.5, "workers": 0}, "cancelled"),
    ],
    ids=["timeout", "deadline", "crash", "in this process"],
)
def test_no_descendant_survives(tmp_path, options, state):
    def objective(x):
        escape = f"env -i setsid sh -c 'echo $$ >> {tmp_path}/pids; exec sleep 600' &"
        subprocess.run(f"({escape}) ; ({escape})", shell=True, check=True)
        wait_for(lambda: (tmp_path / "pids").exists() and len((tmp_path / "pids").read_text().split()) == 2)
        os._exit(1) if state == "failed" else time.sleep(600)

    assert [trial.state for trial in run(objective, **{"workers": 1} | options).trials] == [state]
    pids = list(map(int, (tmp_path / "pids").read_text().split()))
    assert len(pids) == 2 and not any(map(alive, pids))


@pytest.mark.parametrize("mishap", ["timeout", "crash", "deadline"])
def test_a_mishap_in_a_batch_loses_and_repeats_nothing(tmp_path, mishap):
    calls = [0]

    def objective(x):
        calls[0] += 1
        if calls[0] == 907:
            os._exit(1) if mishap == "crash" else time.sleep(600)
        note(tmp_path / "finished", x.tobytes().hex())
        return bowl(x)

    budget = {"time_limit": 3} if mishap == "deadline" else {"max_evals": 2400, "eval_timeout": 1, "retries": 0}
    result = run(objective, BOX * 5, **budget)
    done = [trial._vector.hex() for trial in result.trials if trial.state == "done"]
    assert sorted(done) == sorted((tmp_path / "finished").read_text().split())
    assert mishap == "deadline" or len(done) == result.nfev - 2 == 2398


def test_a_workers_sigterm_is_no_failure_of_the_point(tmp_path):
    def objective(x):
        if not (tmp_path / "signalled").exists():
            (tmp_path / "signalled").touch()
            os.kill(os.getpid(), signal.SIGTERM)
            time.sleep(600)
        return 1.0

    assert run(objective, workers=1, max_evals=1).success


def test_a_cached_function_reaches_the_workers():
    @functools.cache
    def fibonacci(n):
        return n if n < 2 else fibonacci(n - 1) + fibonacci(n - 2)

    assert run(lambda x: fibonacci(60), workers=1, max_evals=1).fun == 1548008755920


def test_cheap_evaluations_travel_in_batches(monkeypatch):
    from distevo.pools.ray.pool import RayPool

    sizes, submit = [], RayPool.submit
    monkeypatch.setattr(RayPool, "submit", lambda self, jobs, end: sizes.append(len(jobs)) or submit(self, jobs, end))
    assert run(bowl, max_evals=3001).nfev == 3001
    assert sizes[0] == 1 and max(sizes) > 8


def test_a_reproducible_run_is_the_same_twice():
    def uneven(x):
        time.sleep(np.random.default_rng().uniform(0, 0.02))
        return Outcome(bowl(x), [x[0]], {"mesh": np.arange(2)})

    first, second = (run(uneven, algorithm=DE(population=6), max_evals=80, reproducible=True) for _ in range(2))
    assert points(first) == points(second)
    assert first.best.info == {"mesh": [0, 1]} and first.best.constraints == (first.x[0],)


def test_cpu_time_includes_child_processes_and_not_sleep():
    spin = [sys.executable, "-c", "import time\nwhile time.process_time() < 0.3: pass"]
    result = run(
        lambda x: subprocess.call(spin) if x[0] else time.sleep(0.3) or 0, [(0, 1)], x0=[[0], [1]], max_evals=2
    )
    assert result.trials[0].cpu < 0.15 < 0.28 < result.trials[1].cpu


def test_the_private_names_of_ray_that_we_replace_still_exist():
    from distevo.pools.ray import connection

    names = re.findall(r'_replaced\("([\w.]+)"', inspect.getsource(connection))
    assert len(names) == 3 and all(pkgutil.resolve_name(name) is not None for name in names)
    with connection._replaced("ray._private.gone_in_a_later_version", 1):
        assert not hasattr(connection.ray._private, "gone_in_a_later_version")


def test_workers_and_their_solvers_have_the_masters_priority():
    result = run(lambda x: int(subprocess.check_output(["nice"])), max_evals=4)
    assert {trial.value for trial in result.trials} == {os.nice(0)}
