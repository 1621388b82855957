import io
import sys

from distevo.engine import progress
from tests.helpers import here, simulated


def test_progress_is_occasional_plain_lines_in_a_log(tmp_path, capsys):
    simulated(time=3600, clock=lambda: 100.0, master={"progress": progress.Progress(None, tmp_path / "log")})
    text = capsys.readouterr().err
    assert 10 < len(text.splitlines()) < 25 and "\x1b" not in text and "\r" not in text
    assert "8/8 busy | 0 failed" in text and "100% 1h00m | 288 evaluations" in (tmp_path / "log").read_text()


def test_progress_is_one_live_line_on_a_terminal(monkeypatch):
    terminal = type("Terminal", (io.StringIO,), {"isatty": lambda self: True})()
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setenv("TERM", "xterm")
    here(max_evals=30, progress=None)
    assert "30 evaluations" in terminal.getvalue() and terminal.getvalue().count("\n") == 1
