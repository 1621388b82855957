"""The examples of each release's manual, frozen as they were printed, still run."""

import os
import runpy
import shutil

import pytest
from typer.testing import CliRunner

import distevo
from distevo.cli import app
from tests.helpers import FIXTURES


@pytest.mark.parametrize("example", sorted(FIXTURES.glob("manual-*/*.py")), ids=lambda p: f"{p.parent.name}-{p.stem}")
def test_an_example_runs(example, tmp_path, monkeypatch, capsys, caplog):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(example), run_name="__main__")
    accounts = ("distevo: Amended after", "distevo: Took")  # of what the examples ask for
    assert capsys.readouterr().out and [text for text in caplog.messages if not text.startswith(accounts)] == []


def test_the_study_and_its_commands_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    shutil.copy(FIXTURES / "manual-0.1.0" / "study.toml", tmp_path)
    (tmp_path / "case").mkdir()
    solver = """echo drag = {{height}}; echo '{"parts": [{"mass": {{teeth}}}]}' > results.json"""
    (tmp_path / "case" / "solve.sh").write_text(solver)
    for command in (
        "check study.toml",
        "run study.toml --max-evals 5 --workers 0",
        "status run --json",
        "report run --out report.html",
        "export run --out trials.csv",
    ):
        assert CliRunner().invoke(app, command.split()).exit_code == 0, command
    best = distevo.load("run").best
    assert best.info == {"drag": best.x["height"], "mass": best.x["teeth"]}
    columns = "number,state,value,feasible,height,teeth,scheme,constraint[0],info.drag,info.mass,started,finished,cpu"
    assert (tmp_path / "trials.csv").read_text().startswith(f"{columns},worker,error,")


def test_the_study_with_formulas_and_its_commands_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    shutil.copy(FIXTURES / "manual-0.2.0" / "study.toml", tmp_path)
    (tmp_path / "solver").write_text('#!/bin/sh\nsh "$1"\n')
    (tmp_path / "solver").chmod(0o755)
    (tmp_path / "case").mkdir()
    deck = r"echo drag = {{height}}; printf 'node,von Mises\n1,{{inner}}\n2,{{teeth}}\n' > stresses.csv"
    (tmp_path / "case" / "deck.in").write_text(deck)
    for command in (
        "check study.toml",
        "run study.toml --algorithm lhs --max-evals 12 --workers 0",
        "run study.toml --max-evals 16 --patience 9 --workers 0 --amend --retry-failed",
        "export run --out trials.csv",
        "run study.toml --max-evals 1 --workers 0 --known trials.csv --run-dir other",
        "predict run height=4 wall=1 teeth=3 scheme=upwind",
    ):
        assert CliRunner().invoke(app, command.split()).exit_code == 0, command
    result = distevo.load("other")
    assert len(result.trials) == 17 and result.fun == result.x["height"]
