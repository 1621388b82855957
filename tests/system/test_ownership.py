"""What is ours ends, and is warned first. What may be someone else's is left alone."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time

import pytest

import distevo
from tests.helpers import alive, here, wait_for

EVERYWHERE = pytest.mark.parametrize("workers", [0, 1], ids=["in this process", "on an actor"])
RESETS_EVERY_LIMIT = "for limit in m x R v t; do ulimit -$limit unlimited; done"


def number_in(path):
    return int(wait_for(lambda: path.exists() and path.read_text().strip()))


def solve(script, **options):
    """One evaluation of a study whose solver is a Bash script."""
    study = {
        "variables": {"a": {"low": 0, "high": 1}},
        "simulation": {"command": ["bash", "-c", script, "{{a}}"]},
        "outputs": {"y": {"pattern": r"y (\S+)"}},
        "run": {"minimize": "y", "max_evals": 1, "progress": False},
    }
    return distevo.run_study(study, **options).trials[0]


@pytest.fixture
def tmux():
    if not shutil.which("tmux"):
        pytest.skip("tmux is not installed")
    with tempfile.TemporaryDirectory() as folder:  # a socket's path must be short
        yield (command := ["tmux", "-f", os.devnull, "-S", f"{folder}/socket"])
        subprocess.run([*command, "kill-server"], capture_output=True)


def test_what_another_thread_starts_outlives_the_deadline():
    evaluating, theirs, ours = threading.Event(), [], []

    def objective(x):
        evaluating.set()
        thread.join()  # its child now hangs from the main thread, like the objective's own
        ours.append(subprocess.Popen(["sleep", "60"]))
        time.sleep(60)

    thread = threading.Thread(target=lambda: evaluating.wait() and theirs.append(subprocess.Popen(["sleep", "60"])))
    thread.start()
    here(objective, time_limit=0.5)
    survived = theirs[0].poll() is None
    theirs[0].kill()
    assert survived and ours[0].poll() is not None


def test_a_timeout_here_spares_what_earlier_evaluations_left_running():
    started = []

    def objective(x):
        started.append(subprocess.Popen(["sleep", "60"]))
        return 1.0 if len(started) == 1 else time.sleep(60)

    here(objective, max_evals=2, eval_timeout=0.3)
    running = [process.poll() is None for process in started]
    started[0].kill()
    assert running == [True, False]


def test_a_programs_normal_end_kills_nothing(script, tmux):
    code = f"""
        import subprocess
        from distevo.compat import differential_evolution

        def func(x):
            if not started:
                subprocess.run({tmux} + ["new-session", "-d", "sleep 60"], check=True)
                started.append(subprocess.Popen(["sleep", "60"], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL))
            return x[0]

        started = []
        differential_evolution(func, [(0, 1)], maxiter=0, polish=False)
        print(started[0].pid)
    """
    pid = int(script(code).communicate(timeout=60)[0])
    assert subprocess.run([*tmux, "has-session"]).returncode == 0 and alive(pid)
    os.kill(pid, signal.SIGKILL)


@EVERYWHERE
def test_a_server_that_others_use_outlives_the_evaluation_that_started_it(tmp_path, tmux, workers):
    def objective(x):
        subprocess.run([*tmux, "new-session", "-d", "sleep 60"], check=True)
        subprocess.run(f"echo $$ > {tmp_path}/solver; exec sleep 60", shell=True)

    def open_a_pane():
        number_in(tmp_path / "solver")
        subprocess.run([*tmux, "new-window", f"echo $$ > {tmp_path}/pane; exec sleep 60"])

    threading.Thread(target=open_a_pane).start()
    here(objective, time_limit=1, workers=workers)
    assert alive(number_in(tmp_path / "pane")) and not alive(number_in(tmp_path / "solver"))


@EVERYWHERE
@pytest.mark.parametrize(
    "hiding", [RESETS_EVERY_LIMIT + "; (setsid", "ulimit -m unlimited -x unlimited; (env -i setsid"]
)
def test_resetting_limits_does_not_hide_a_solver(tmp_path, workers, hiding):
    def script(name):
        return f"{hiding} sh -c 'echo $$ > {tmp_path}/{name}; exec sleep 60' &); sleep 60"

    assert solve(script("study"), eval_timeout=0.5, workers=workers).state == "timeout"
    here(lambda x: subprocess.call(["bash", "-c", script("python")]), max_evals=1, eval_timeout=0.5, workers=workers)
    assert not alive(number_in(tmp_path / "study")) and not alive(number_in(tmp_path / "python"))


def test_a_solver_with_a_socket_is_no_shared_server_while_its_objective_waits_for_it():
    code = "import socket, time; (server := socket.socket(socket.AF_UNIX)).bind(''); server.listen(); time.sleep(60)"
    solvers = []

    def objective(x):
        solvers.append(
            subprocess.Popen([sys.executable, "-c", code], start_new_session=True, stdout=subprocess.DEVNULL)
        )
        solvers[0].wait()

    here(objective, max_evals=1, eval_timeout=0.5)
    assert solvers[0].poll() is not None


@pytest.mark.skipif(not shutil.which("chrt"), reason="chrt is not installed")
def test_a_scheduling_policy_of_its_own_does_not_hide_a_studys_solver(tmp_path):
    solve(f"exec chrt --idle 0 sh -c 'sleep 60 & echo $! > {tmp_path}/pid; wait'", eval_timeout=0.5, workers=0)
    assert not alive(number_in(tmp_path / "pid"))


@EVERYWHERE
@pytest.mark.parametrize("limit", ["eval_timeout", "time_limit"])
def test_a_solver_gets_to_run_its_trap(tmp_path, workers, limit):
    def script(name):
        return f"trap 'sleep 0.1; echo cleared >> {tmp_path}/{name}; exit' TERM; sleep 60 & wait"

    options = {limit: 0.5, "workers": workers}
    solve(script("study"), **options)
    here(lambda x: subprocess.call(["sh", "-c", script("python")]), max_evals=1, **options)
    assert [(tmp_path / name).read_text() for name in ("study", "python")] == ["cleared\n"] * 2


def test_a_solver_under_os_system_gets_to_run_its_trap_on_an_actor(tmp_path):
    script = f"trap 'sleep 0.1; touch {tmp_path}/cleared; exit' TERM; sleep 60 & wait"
    assert here(lambda x: os.system(script), time_limit=0.5, workers=1).trials[0].state == "cancelled"
    assert (tmp_path / "cleared").exists()


@EVERYWHERE
@pytest.mark.parametrize(("options", "clears"), [({}, False), ({"grace": "20s"}, True)], ids=["default", "long"])
def test_the_grace_is_short_unless_it_is_set(tmp_path, workers, options, clears):
    script = f"echo $$ > {tmp_path}/pid; trap 'sleep 1.5; touch {tmp_path}/cleared; exit' TERM; sleep 60 & wait"
    assert solve(script, time_limit=0.5, workers=workers, **options).state == "cancelled"
    assert not alive(number_in(tmp_path / "pid")) and (tmp_path / "cleared").exists() == clears


def test_without_a_grace_no_trap_runs(tmp_path):
    solve(f"trap 'touch {tmp_path}/cleared' TERM; sleep 60 & wait", eval_timeout=0.3, workers=0, grace=0)
    assert not (tmp_path / "cleared").exists()


def test_a_solver_is_warned_even_when_its_master_is_killed(script, tmp_path):
    code = """
        import subprocess, distevo
        solver = "trap 'touch cleared; exit' TERM; echo $$ > pid; sleep 60 & wait"
        distevo.minimize(lambda x: subprocess.call(solver, shell=True), [(0, 1)], "de", max_evals=1, workers=0)
    """
    master = script(code, env=os.environ | {"PYTHONSAFEPATH": "1"})
    pid = number_in(tmp_path / "pid")
    master.kill()
    wait_for(lambda: not alive(pid))
    assert (tmp_path / "cleared").exists()


def test_studies_on_two_threads_leave_each_others_solvers_alone():
    states = []
    patient = threading.Thread(target=lambda: states.append(solve("sleep 1; echo y 1", workers=0).state))
    threading.Timer(0.2, patient.start).start()
    states.append(solve("sleep 60", time_limit=0.6, workers=0).state)
    patient.join()
    assert states == ["cancelled", "done"]


@pytest.mark.skipif(sys.platform != "linux", reason="the marks are Linux's")
def test_a_run_leaves_this_process_as_it_found_it():
    def state():
        with open("/proc/self/limits") as limits:
            return limits.read(), os.sched_getscheduler(0), dict(os.environ)

    before = state()
    here(lambda x: time.sleep(60 * (x[0] > 0)) or 1, max_evals=4, eval_timeout=0.02)
    assert state() == before
