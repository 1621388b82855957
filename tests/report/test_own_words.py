import json

import pytest

from distevo import Outcome
from tests.helpers import here
from tests.simulation.test_study import cli


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    def beam(x):
        return Outcome({"mass": 2 * x["width"], "stress": 107.7, "sag": [1, -3], "error": 0}, [-1], {"cells": 5})

    folder = tmp_path_factory.mktemp("run")
    goal = {"objectives": {"mass": "min"}, "constraints": ["stress <= 120", "max(abs(sag)) <= 9 * width"]}
    return folder, here(beam, {"width": (1, 4)}, x0={"width": 1}, max_evals=25, run_dir=folder, **goal)


@pytest.mark.slow
def test_status_the_page_and_the_result(run, tmp_path):
    folder, result = run
    status = cli("status", folder).output
    assert "mass = 2 (trial 0)" in status and "stress 107.7 <= 120" in status and "[-1]" in status
    assert "stress 107.7 <= 120" in repr(result)
    cli("report", folder, "--out", tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert "stress 107.7 &lt;= 120" in page and "constraint 0" not in page and "constraint 2" in page


def test_axes(run):
    _, result = run
    assert result.plot().axes[0].get_ylabel() == "mass"
    stress, sag, own = result.plot("constraints").axes
    assert stress.get_ylabel() == "stress" and stress.lines[0].get_ydata()[0] == 120
    assert sag.get_ylabel() == "max(abs(sag)) less 9 * width" and own.get_title().startswith("constraint 2")


def test_exports_keep_the_released_columns_and_add_to_them(run):
    folder, result = run
    released = "number state value feasible width constraint[0] constraint[1] constraint[2] info.cells"
    added = "started finished cpu worker error mass stress output.error max(abs(sag)) formula_constraints"
    assert list(result.to_frame()) == f"{released} {added}".split()
    assert result.to_frame().iloc[0, -5:-1].tolist() == [2, 107.7, 0, 3]
    trial = json.loads(cli("export", folder, "--format", "json").output)[0]
    assert trial["outputs"]["sag"] == [1, -3] and trial["values"] == {"mass": 2} and len(trial["constraints"]) == 3
    assert json.loads(cli("status", folder, "--json").output)["constraints"][0] == "stress 107.7 <= 120"
