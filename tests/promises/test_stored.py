"""What release 0.2.0 stored opens whole, and resumes. Beside each run is what that release's `status` said of it."""

import json
import shutil

import pytest

import distevo
from tests.helpers import FIXTURES
from tests.simulation.test_shortlist import point_in
from tests.simulation.test_study import cli

RUNS = ["fit", "noisy", "front"]


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(FIXTURES / "stored-0.2.0", tmp_path / "stored")


@pytest.mark.parametrize("name", RUNS)
def test_its_status_is_what_the_release_gave(stored, name):
    released = json.loads((stored / f"{name}-status.json").read_text())
    now = json.loads(cli("status", stored / name, "--json").stdout)
    assert released.pop("budget").items() <= now["budget"].items()
    assert now["message"].startswith(released.pop("message"))
    assert {key: now[key] for key in released} == released


@pytest.mark.slow
@pytest.mark.parametrize("name", RUNS)
@pytest.mark.parametrize("more", [0, 12])
def test_it_resumes_with_its_folders(stored, name, more, caplog):
    before = distevo.load(stored / name)
    result = distevo.run_study(stored / f"{name}.toml", max_evals=8 + more, progress=False)
    assert [(t.x, t.values) for t in result.trials[:8]] == [(t.x, t.values) for t in before.trials]
    assert result.nfev == 8 + more and point_in(stored / name / "best") == result.x and not caplog.text


@pytest.mark.parametrize("export", ["fit-export.csv", "fit-export.json"])
def test_its_exports_are_taken_as_known(stored, export):
    options = {"known": stored / export, "run_dir": stored / "new", "max_evals": 1, "progress": False}
    trials = distevo.run_study(stored / "fit.toml", **options).trials
    assert [t.value for t in trials[:8]] == pytest.approx([t.value for t in distevo.load(stored / "fit").trials])
