"""Whole programs, each with a Ray of its own: what they contact, print and leave behind."""

import os
import re
import select
import shutil
import signal
import socket
import subprocess
import sys

import psutil
import pytest

import distevo
from tests.helpers import ROOT, alive, wait_for

HANGS_AFTER_FIVE = """
    import os, subprocess, sys, time, distevo

    def objective(x):
        if len(os.listdir("calls")) >= 5 and not os.path.exists("resumed"):
            sleeper = subprocess.Popen(["sleep", "600"], start_new_session=True)
            open(f"pids/{{sleeper.pid}}", "w").close()
            time.sleep(600)
        open(f"calls/{{x[0]}}-{{time.time()}}", "w").close()
        return x[0]

    result = distevo.minimize(objective, [(0, 1)], "de", max_evals=12, workers={workers}, run_dir="run")
    print(result.nfev, result.success)
"""


def started_in(folder):
    """Processes of a script, wherever they have been re-parented."""
    return [p.pid for p in psutil.process_iter(["cwd"]) if p.info["cwd"] == str(folder) and alive(p.pid)]


def test_a_local_run_stays_on_loopback_and_is_quiet_and_tidy(script, tmp_path):
    if not shutil.which("strace"):
        pytest.skip("strace is not installed")
    code = """
        import os, ray, distevo
        objective = lambda x: os._exit(1) if x[0] == 0 else x[0]
        print(distevo.minimize(objective, [(0, 1)], "de", x0=[0], max_evals=5, retries=0, progress=False).nfev)
    """
    tracing = ["strace", "-f", "--seccomp-bpf", "-qq", "-o", "trace", "-e", "trace=connect,bind,sendto,sendmmsg"]
    fresh_home = {"HOME": str(tmp_path)}  # where Ray has yet to make its token
    out, err = script(code, *tracing, env=os.environ | fresh_home).communicate(timeout=180)
    # strace itself complains if a process is killed while it is stopped.
    assert (out, re.sub(r"strace: ptrace\(.*\n", "", err)) == ("5\n", "")
    calls = re.findall(r'(\w+)\(.*?port=htons\((\d+)\).*?"([\d.:a-f]+)"', (tmp_path / "trace").read_text())
    # Binding port 0 on every interface is how Ray finds a free port. It does not listen there.
    outside = {call for call in calls if not re.fullmatch(r"(::ffff:)?127\.[\d.]+|::1", call[2])}
    assert len(calls) > 10 and not {call for call in outside if call[:2] != ("bind", "0")}
    assert not started_in(tmp_path)


@pytest.mark.parametrize(
    ("workers", "number"),
    [(2, signal.SIGINT), (2, signal.SIGKILL), (0, signal.SIGTERM), (0, signal.SIGKILL)],
    ids=lambda value: getattr(value, "name", value),
)
def test_a_signal_loses_nothing_and_leaves_nothing(script, tmp_path, workers, number):
    for name in ("calls", "pids"):
        (tmp_path / name).mkdir()
    master = script(HANGS_AFTER_FIVE.format(workers=workers), start_new_session=True)
    wait_for(lambda: len(os.listdir(tmp_path / "pids")) == max(1, workers))
    assert distevo.load(tmp_path / "run").message.startswith("The run is still going")
    paid = len(os.listdir(tmp_path / "calls"))

    (os.killpg if number == signal.SIGINT else os.kill)(master.pid, number)  # Ctrl-C reaches the whole group
    out, err = master.communicate(timeout=60)
    if number != signal.SIGKILL:
        assert out == f"{paid} True\n" and "To resume, run the same command again" in err and "Traceback" not in err
    wait_for(lambda: not started_in(tmp_path), seconds=10)
    assert distevo.load(tmp_path / "run").nfev == paid

    (tmp_path / "resumed").touch()
    assert script(HANGS_AFTER_FIVE.format(workers=0)).communicate(timeout=60)[0] == "12 True\n"
    assert len(os.listdir(tmp_path / "calls")) == 12


def test_a_users_cluster_is_used_as_nodes_come_and_go_and_is_left_up(script, tmp_path):
    (tmp_path / "case").mkdir()
    (tmp_path / "case" / "offset").write_text("40")
    (tmp_path / "model.py").write_text(
        "import os, time\n"
        "def f(x):\n"
        "    time.sleep(0.1)\n"
        "    assert 'distevo-worker' in __file__ and 'distevo-worker' in os.getcwd()  # copies, not the master's\n"
        "    return int(open('case/offset').read()) + x[0]\n"
    )
    code = """
        import logging, os, threading, time
        os.environ |= {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0", "RAY_USAGE_STATS_ENABLED": "0"}
        import ray, ray.cluster_utils, distevo, model
        from distevo.pools.ray import pool

        ray._private.node.Node.start_api_server = lambda *_, **__: None
        cluster = ray.cluster_utils.Cluster(initialize_head=True, head_node_args={"num_cpus": 0})
        ray.init(address=cluster.address, log_to_driver=False)
        first, counts = cluster.add_node(num_cpus=1), []
        pool.RESTART_TIME = 0.5
        # The second node joins only when the master says that it has no worker left.
        logging.getLogger("distevo").addFilter(lambda say: "no worker" in say.msg and cluster.add_node(num_cpus=2))

        def callback(trial):
            counts.append(trial.worker)
            if len(counts) == 3:
                threading.Thread(target=cluster.remove_node, args=[first]).start()
            return len(set(counts)) == 2

        result = distevo.minimize(model.f, [(0, 1)], "de", time_limit=90, files=["case"], callback=callback)
        states = {trial.state for trial in result.trials} - {"cancelled"}
        print(result.message, int(result.fun), states, ray.is_initialized())
        ray.shutdown()
        cluster.shutdown()
    """
    out, err = script(code).communicate(timeout=180)
    assert out.splitlines()[-1:] == ["The callback stopped the run. 40 {'done'} True"], err


def test_a_ray_that_a_thread_started_serves_later_calls(script):
    code = """
        import threading, time, distevo
        run = lambda: print(distevo.minimize(sum, [(0, 1)], "de", max_evals=2, workers=1, progress=False).success)
        (thread := threading.Thread(target=run)).start()
        thread.join()
        time.sleep(0.5)
        run()
    """
    assert script(code).communicate(timeout=90) == ("True\nTrue\n", "")


def test_the_end_of_a_private_ray_spares_its_master_and_what_else_that_starts(script, tmp_path):
    code = """
        import os, subprocess, threading, time, distevo

        def start():
            nowhere = subprocess.DEVNULL
            print(subprocess.Popen(["sleep", "60"], stdout=nowhere, stderr=nowhere).pid, flush=True)

        for seconds in (1, 2, 3):  # while Ray starts
            threading.Timer(seconds, start).start()
        distevo.minimize(sum, [(0, 1)], "de", max_evals=1, workers=1, progress=False)
        if not (forked := os.fork()):
            os.closerange(0, 3)
            time.sleep(60)
            os._exit(0)
        print(forked)
    """
    master = script(code)
    others = list(map(int, master.communicate(timeout=90)[0].split()))
    survivors = list(filter(alive, others))
    for pid in survivors:
        os.kill(pid, signal.SIGKILL)
    assert master.returncode == 0 and survivors == others and len(others) == 4


def test_extra_workers_move_to_a_node_that_joins_and_clear_up_there(script, tmp_path):
    code = """
        import os, time
        os.environ |= {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0", "RAY_USAGE_STATS_ENABLED": "0"}
        import ray, ray.cluster_utils, distevo

        ray._private.node.Node.start_api_server = lambda *_, **__: None
        cluster = ray.cluster_utils.Cluster(initialize_head=True, head_node_args={"num_cpus": 1})
        ray.init(address=cluster.address, log_to_driver=False)
        head, top, seen = ray.get_runtime_context().get_node_id(), os.getcwd(), set()

        class Objective:
            def __enter__(self):
                self.is_away = ray.get_runtime_context().get_node_id() != head

            def __call__(self, x):
                print("is away:", self.is_away)
                self.calls = getattr(self, "calls", 0) + 1
                time.sleep(600 if self.is_away and self.calls > 1 else 0.1)
                return int(self.is_away)

            def __exit__(self, *_):
                if self.is_away:
                    open(f"{top}/left-{os.getpid()}", "w").close()

        def callback(trial):
            if len(cluster.list_all_nodes()) == 1:
                cluster.add_node(num_cpus=2)
            seen.update([trial.worker] * int(trial.value))
            return len(seen) == 2

        options = {"workers": 3, "time_limit": 40, "callback": callback, "run_dir": "run"}
        result = distevo.minimize(Objective(), [(0, 1)], "de", **options)
        print(result.message, {trial.state for trial in result.trials} - {"cancelled"})
        ray.shutdown()
        cluster.shutdown()
    """
    out, err = script(code).communicate(timeout=180)
    assert out.splitlines()[-1:] == ["The callback stopped the run. {'done'}"], err
    assert len(list(tmp_path.glob("left-*"))) == 2
    assert "is away: True\n" in {path.read_text() for path in (tmp_path / "run" / "logs").iterdir()}


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="this system has no affinity")
def test_a_private_ray_keeps_to_its_cpus_and_to_itself(script, tmp_path):
    code = """
        import os, pathlib, ray, distevo
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
        distevo.minimize(sum, [(0, 1)], "de", max_evals=2, progress=False)
        logs = pathlib.Path(ray._private.worker.global_worker.node.get_logs_dir_path())
        print(ray.cluster_resources()["CPU"], any(folder.stat().st_mode & 0o077 == 0 for folder in logs.parents))
    """
    (tmp_path / "ray").mkdir()
    with socket.create_server(("127.0.0.1", 0)) as other_cluster:  # no raylet of this user's belongs to it
        (tmp_path / "ray" / "ray_current_cluster").write_text(f"127.0.0.1:{other_cluster.getsockname()[1]}")
        out, err = script(code, env=os.environ | {"RAY_TMPDIR": str(tmp_path)}).communicate(timeout=90)
        assert out == "1.0 True\n" and not select.select([other_cluster], [], [], 0)[0], err


def test_a_notebook_gets_a_live_line_at_once_and_nothing_of_rays(tmp_path):
    from jupyter_client.manager import start_new_kernel

    cell = "import time, distevo\ndistevo.minimize(lambda x: time.sleep(0.2) or x[0], [(0, 1)], max_evals=6, workers=1)"
    kernel, client = start_new_kernel(cwd=tmp_path, stderr=subprocess.DEVNULL)
    messages = []
    try:
        client.execute_interactive(cell, output_hook=messages.append, timeout=90)
    finally:
        client.stop_channels()
        kernel.shutdown_kernel()
    shown = [(m["msg_type"], m["content"]) for m in messages if m["msg_type"] not in ("status", "execute_input")]
    first, *updates, last = (content.get("data", {}).get("text/plain", content) for _, content in shown)
    assert [kind for kind, _ in shown] == ["display_data", *["update_display_data"] * len(updates), "execute_result"]
    assert first == "starting the workers" and len(set(updates)) > 3 and "6 evaluations" in updates[-1]
    assert "success: True" in last


def test_workers_on_a_users_own_ray_are_as_nice_as_the_master_and_no_nicer(script):
    code = """
        import os
        os.environ |= {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0", "RAY_USAGE_STATS_ENABLED": "0"}
        import ray, distevo

        ray._private.node.Node.start_api_server = lambda *_, **__: None
        ray.init(address="local", num_cpus=1, log_to_driver=False)
        first = os.nice(0)
        for step in (0, 3):
            os.nice(step)
            print(distevo.minimize(lambda x: os.nice(0) - first, [(0, 1)], max_evals=1).fun)
        try:
            distevo.minimize(sum, [(0, 1)], time_limit=1, resources={"gpus": 1})
        except ValueError as error:
            print(str(error)[:25])
    """
    out, err = script(code).communicate(timeout=180)
    assert out.splitlines() == ["0.0", "3.0", "no node has the resources"], err


def test_the_probe_examples_help_is_plain_and_leads_on_to_apply():
    command = [sys.executable, ROOT / "examples" / "probe_calibration.py", "--help"]
    shown = " ".join(subprocess.check_output(command, text=True).split())
    assert "sides=A:B:C:D" in shown and "objectives.probe apply" in shown
