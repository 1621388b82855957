"""The examples of each release's manual, frozen as they were printed, still run."""

import runpy
import shutil

import pytest
from typer.testing import CliRunner

import distevo
from distevo.cli import app
from tests.helpers import FIXTURES


@pytest.mark.parametrize("example", sorted(FIXTURES.glob("manual-*/*.py")), ids=lambda path: path.stem)
def test_an_example_runs(example, tmp_path, monkeypatch, capsys, caplog):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(example), run_name="__main__")
    assert capsys.readouterr().out and not caplog.text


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
