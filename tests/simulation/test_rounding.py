"""The number that a study writes is the number that its solver reads, and that its journal holds."""

import re

import pytest
from typer.testing import CliRunner

import distevo
from distevo.cli import app

# One brick, whose mass is its density.


def echo(words, variable, **options):
    """A run whose value is the last of the words, as a solver of 20 columns reads it."""
    study = {
        "variables": {"a": variable},
        "simulation": {"command": ["echo", *words]},
        "outputs": {"read": {"pattern": r"= *(\S{1,20})"}},
        "run": {"minimize": "read", "max_evals": 25, "workers": 0, "seed": 1, "progress": False},
    }
    return distevo.run_study(study, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "variable"),
    [
        (["={{a}}"], {"low": 2e-9, "high": 8e-9}),
        (["={{a}}"], {"low": -1.2345678901234567e-100, "high": -1e-101}),
        (["={{a}}"], {"low": 1e-4, "high": 1, "log": True}),
        (["={{a:8}}"], {"low": -1 / 3, "high": 2 / 3}),
        (["={{a:.2f}}"], {"low": 1e-6, "high": 0.996, "log": True}),
        (["title-{{a:.0f}}", "={{a:.4e}}"], {"low": 1, "high": 2}),
    ],
)
def test_the_journal_holds_what_was_written(tmp_path, words, variable):
    echo(words, variable, run_dir=tmp_path, x0={"a": variable["low"]})
    trials = distevo.load(tmp_path).trials
    assert [trial.x["a"] for trial in trials] == [trial.value for trial in trials]
    assert len({trial.value for trial in trials}) == 25
    assert all(variable["low"] <= trial.value <= variable["high"] for trial in trials)


def test_the_far_end_of_a_wide_range_can_be_written():
    variable = {"low": 1.2344e-30, "high": 1, "log": True}
    assert echo(["={{a:.3e}}"], variable, x0={"a": 1.2344e-30}, max_evals=1).fun == 1.235e-30


def test_a_coarse_format_is_a_small_space(tmp_path):
    echo(["={{a:.1f}}"], {"low": 0, "high": 1}, run_dir=tmp_path, max_evals=4)
    result = echo(["={{a:.1f}}"], {"low": 0, "high": 1}, run_dir=tmp_path)
    assert sorted(trial.value for trial in result.trials) == [tenths / 10 for tenths in range(11)]
    assert "exhausted" in result.message


def test_a_format_that_cannot_write_the_range_is_refused():
    with pytest.raises(ValueError, match=r"a: the format '\.3f' can write no number from 2e-09 to 8e-09"):
        echo(["={{a:.3f}}"], {"low": 2e-9, "high": 8e-9})


@pytest.mark.parametrize("x0", ["", "x0 = { a = 2e-9 }"])
def test_check_tries_a_number_of_full_length(tmp_path, monkeypatch, x0):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    (tmp_path / "study.toml").write_text(
        "variables.a = { low = 2e-9, high = 8e-9 }\nsimulation.command = ['echo', '{{a}}']\n"
        f"outputs.y.pattern = '.+'\n[run]\nminimize = 'y'\n{x0}"
    )
    text = re.search(r"Running: echo (\S+)", CliRunner().invoke(app, ["check", str(tmp_path / "study.toml")]).output)[1]
    assert len(text) == 20 and float(text) == pytest.approx(2e-9 if x0 else 5e-9, rel=1e-6, abs=0)
