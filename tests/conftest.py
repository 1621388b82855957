import os
import signal
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(params=["auto", "de", "tde", "mde", "bga"])
def algorithm(request):
    return request.param


@pytest.fixture
def measured_probes():
    folder = Path(os.environ.get("PROBE_DATA", Path(__file__).parents[2] / "shared" / "data" / "probe"))
    if not folder.is_dir():
        pytest.skip("the measured probe files are not part of the project: set PROBE_DATA to their folder")
    return folder


@pytest.fixture
def fake_slurm(monkeypatch, tmp_path_factory):
    """The pool then asks a hundred times as often as it would."""
    from distevo.pools.slurm import controller, pool, queue
    from tests.pools.fake_slurm import FakeSlurm

    fake = FakeSlurm(programs := tmp_path_factory.mktemp("slurm"))
    monkeypatch.setenv("PATH", str(programs), prepend=os.pathsep)
    monkeypatch.setattr(controller, "which", lambda program: program)
    monkeypatch.setattr(controller.Controller, "_call", lambda self, *command: fake.call(self._variables, *command))
    for module, name in [
        (queue, "QUERY_INTERVAL"),
        (queue, "QUICK_QUERY"),
        (pool, "LOOK_INTERVAL"),
        (pool, "FILE_LAG"),
    ]:
        monkeypatch.setattr(module, name, getattr(module, name) / 100)
    yield fake
    for job in fake.living():
        job.end("CANCELLED", number=signal.SIGKILL)


@pytest.fixture
def killed_at(script):
    """Runs a line of Python as a process that is killed as SQLite starts a statement. Gives its exit code."""

    def run(statement, line):
        return script(f"""
            import os, sqlite3, distevo
            def connect(*arguments, real=sqlite3.connect, **options):
                database = real(*arguments, **options)
                database.set_trace_callback(lambda text: {statement!r} in text and os.kill(os.getpid(), 9))
                return database
            sqlite3.connect = connect
            {line}
        """).wait()

    return run


@pytest.fixture
def script(tmp_path):
    """Starts Python code as a process of its own, in the test's folder."""
    started = []

    def start(code, *wrapper, **options):
        (tmp_path / "script.py").write_text(textwrap.dedent(code))
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(subprocess.Popen([*wrapper, sys.executable, "script.py"], cwd=tmp_path, **pipes | options))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()
