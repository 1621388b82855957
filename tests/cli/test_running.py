import re

import pytest
from typer.testing import CliRunner

import distevo
from distevo.cli import app


def cli(*words):
    return CliRunner().invoke(app, list(map(str, words)))


@pytest.mark.parametrize("problem", ["./mine:f", ":f"])
def test_a_malformed_python_problem_is_bad_input(problem):
    ran = cli("run", problem)
    assert ran.exit_code == 2 and "module:name" in ran.output


def test_init_check_and_exit_codes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    assert [cli("init").exit_code, cli("init").exit_code] == [0, 2]
    checked = cli("check", "study.toml")
    assert checked.exit_code == 0 and "Read drag = 1.6625" in checked.output
    assert re.search(r"\(2\.7500000\d{9} - 2\)|\(2\.7499999\d{9} - 2\)", checked.output)
    assert cli("run", "study.toml", "--workers", 0, "--max-evals", 3).exit_code == 0
    (tmp_path / "case" / "solve.sh").write_text("exit 1 # {{height}} {{teeth}}")
    assert cli("check").exit_code == cli("run", "--workers", 0, "--run-dir", "other").exit_code == 1
    assert cli("run", "absent.toml").exit_code == 2


@pytest.mark.parametrize(
    "problem", ["objectives.functions:himmelblau", "objectives.network:xor", "objectives.mixer:Mixer", "mine:f"]
)
def test_run_takes_a_python_problem(tmp_path, monkeypatch, problem):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "mine.py").write_text("space = {'a': (0, 1)}\nf = lambda x: x['a']")
    assert cli("run", problem, "--workers", 0, "--max-evals", 2, "--seed", 1, "--run-dir", "run").exit_code in (0, 1)
    assert [trial.state for trial in distevo.load("run").trials] == ["done"] * 2
