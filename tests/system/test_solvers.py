import shutil

import pytest

import distevo
from tests.helpers import ROOT


def once(path, **options):
    return distevo.run_study(path, **{"workers": 0, "max_evals": 1, "progress": False} | options).trials[0]


@pytest.mark.skipif(
    not (shutil.which("xfoil") and shutil.which("xvfb-run")), reason="XFOIL or xvfb-run is not installed"
)
def test_xfoil_beats_naca_2412_and_its_silent_failure_is_caught(tmp_path):
    folder = shutil.copytree(ROOT / "examples" / "airfoil", tmp_path / "airfoil", ignore=shutil.ignore_patterns("run"))
    result = distevo.run_study(folder / "study.toml", max_evals=30, workers=2, reproducible=True)
    assert result.trials[0].value == pytest.approx(103, abs=2) and result.trials[0].feasible
    assert result.fun > 1.2 * result.trials[0].value and result.best.info["thickness"] >= 0.12

    deck = folder / "case" / "commands.txt"
    deck.write_text(deck.read_text().replace("ITER 100", "ITER 1"))
    assert "nothing in polar.txt matches" in once(folder / "study.toml", run_dir=None).error


CUBE = """\
*NODE, NSET=ALL
1,0,0,0\n2,1,0,0\n3,1,1,0\n4,0,1,0\n5,0,0,1\n6,1,0,1\n7,1,1,1\n8,0,1,1
*ELEMENT, TYPE=C3D8, ELSET=CUBE
1,1,2,3,4,5,6,7,8
*MATERIAL, NAME=STEEL
*ELASTIC
210000,0.3
*DENSITY
{{rho}}
*SOLID SECTION, ELSET=CUBE, MATERIAL=STEEL
*BOUNDARY
1,1,3\n2,1,3\n3,1,3\n4,1,3
*STEP
*STATIC
*DLOAD
CUBE,GRAV,1,0,0,-1
*EL PRINT, ELSET=CUBE, TOTALS=ONLY
EMAS
*END STEP
"""


@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")
def test_calculix_reads_the_density_that_was_meant(tmp_path):
    (tmp_path / "cube.inp").write_text(CUBE)
    study = {
        "variables": {"rho": {"low": 2e-9, "high": 8e-9}},
        "simulation": {"template": tmp_path, "command": ["ccx", "-i", "cube"]},
        "outputs": {"mass": {"file": "cube.dat", "pattern": r"total mass for .*\s+(\S+)"}},
        "run": {"minimize": "mass", "max_evals": 12, "workers": 0, "seed": 1},
    }
    trials = distevo.run_study(study).trials
    assert [trial.value for trial in trials] == pytest.approx([trial.x["rho"] for trial in trials], rel=1e-6, abs=0)
