import shutil

import numpy as np
import pytest
from scipy import optimize

import distevo
from tests.helpers import ROOT


def once(path, **options):
    return distevo.run_study(path, **{"workers": 0, "max_evals": 3, "progress": False} | options).trials[0]


def example(name, tmp_path):
    return shutil.copytree(ROOT / "examples" / name, tmp_path / name, ignore=shutil.ignore_patterns("run", "*-run"))


@pytest.mark.skipif(
    not (shutil.which("xfoil") and shutil.which("xvfb-run")), reason="XFOIL or xvfb-run is not installed"
)
def test_xfoil_beats_naca_2412_and_its_silent_failure_is_caught(tmp_path):
    folder = example("airfoil", tmp_path)
    result = distevo.run_study(folder / "study.toml", max_evals=60, workers=2, reproducible=True)
    first = result.trials[0]
    assert first.feasible and first.outputs["cruise.lift"] / first.outputs["cruise.drag"] == pytest.approx(103, abs=2)
    assert result.fun > 1.2 * result.trials[0].value and result.best.outputs["thickness"].min() >= 0.12

    deck = folder / "case" / "commands.txt"
    deck.write_text(deck.read_text().replace("ITER 100", "ITER 1"))
    assert "polar.txt has no rows of numbers" in once(folder / "study.toml", run_dir=None).error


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


def by_beam_theory(heights, inset=0.0):
    """Each part's peak stress under the worst load, `inset` from its clamped end, and the sag under the tip's."""
    arms, width, load = np.array([1000.0, 750, 500, 250, 0]), 20, 2000
    moments = [force * (arms[:-1] - inset - back) for force, back in ((load, 0), (3100, 250), (4800, 500))]
    stresses = 6 * np.max(moments, axis=0) / (width * heights**2)
    return stresses, load / (3 * 210_000) * (-np.diff(arms**3) / (width * heights**3 / 12)).sum()


def lightest_by_beam_theory(inset):
    def margins(heights):
        stresses, sag = by_beam_theory(heights, inset)
        return np.append(1 - stresses / 120, 1 - sag / 7)

    return optimize.minimize(np.mean, np.full(4, 80.0), constraints={"type": "ineq", "fun": margins}, tol=1e-10).x


@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")
def test_the_lightest_beam_is_that_of_beam_theory(tmp_path):
    study = example("beam", tmp_path) / "study.toml"
    result = distevo.run_study(study, max_evals=200, workers=2, seed=1, reproducible=True)
    assert result.success and result.trials[0].feasible and result.fun < 0.73 * result.trials[0].value
    # An element of 125 mm has its first integration points this far in.
    heights = lightest_by_beam_theory(inset=62.5 * (1 - 3**-0.5))
    assert result.fun == pytest.approx(7.85e-6 * 20 * 250 * heights.sum(), rel=0.01)
    assert [result.x[f"h{part}"] for part in "1234"] == pytest.approx(heights, rel=0.02)
    assert len(list((study.parent / "study-run" / "best").glob("*/beam.dat"))) == 6


@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")
def test_the_reliable_beam_holds_its_limits_by_beam_theory(tmp_path):
    limits = ["prob(stress > 120) <= 0.001", "prob(sag > 7) <= 0.001"]
    options = {"constraints": limits, "max_evals": 100, "workers": 2, "seed": 1}
    result = distevo.run_study(example("beam", tmp_path) / "study.toml", **options)
    heights, inset = np.array([result.x[f"h{part}"] for part in "1234"]), 62.5 * (1 - 3**-0.5)
    assert result.success and result.fun < 1.04 * 7.85e-6 * 20 * 250 * lightest_by_beam_theory(inset).sum()
    built = (by_beam_theory(each, inset) for each in np.random.default_rng(0).normal(heights, 0.3, (2000, 4)))
    assert np.mean([stresses.max() > 120 or sag > 7 for stresses, sag in built]) < 0.01


@pytest.mark.skipif(not shutil.which("simpleFoam"), reason="OpenFOAM is not installed")
def test_openfoam_beats_a_straight_diffuser_and_a_stale_result_is_not_read(tmp_path):
    folder = example("diffuser", tmp_path)
    for time in ("0", "900"):
        (stale := folder / "case" / "postProcessing" / "inlet" / time).mkdir(parents=True)
        (stale / "surfaceFieldValue.dat").write_text("# Time\tareaAverage(p)\n1\t-0.49\n")
    result = distevo.run_study(folder / "study.toml", max_evals=7, workers=2, seed=1, reproducible=True)
    coarse, fine = result.trials[0].evaluations
    assert (coarse.fidelity, fine.fidelity) == ("coarse", "fine") and coarse.cpu < fine.cpu
    assert result.trials[0].value == pytest.approx(0.1076, abs=0.002) and result.trials[0].feasible
    assert result.success and 1.1 * result.trials[0].value < result.fun < 0.2
    assert all(t.x["h1"] <= t.x["h2"] <= t.x["h3"] <= t.x["exit"] for t in result.trials)


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_ngspice_gets_the_circuit_that_was_meant_and_all_its_pages_are_read(tmp_path):
    deck = "low pass\nV1 in 0 DC 0 AC 1\nR1 in out {{2*r}}\nC1 out 0 1u\n"
    deck += ".ac dec 40 1 1e4\n.print ac vdb(out) v(in)\n.end\n"
    (tmp_path / "rc.cir").write_text(deck)
    table = {"after": r"Index.*vdb"}
    study = {
        "variables": {"r": {"choices": [470, 100, 1000, 220, 330, 680, 150]}},
        "simulation": {"template": tmp_path, "command": ["ngspice", "-b", "rc.cir"]},
        "outputs": {"f": table | {"column": "frequency"}, "gain": table | {"column": "vdb(out)"}},
        "derived": {"wanted": "-10 * log10(1 + (2 * pi * f * 660e-6)^2)"},
        "run": {"minimize": "rms(gain - wanted)", "max_evals": 7, "workers": 0, "seed": 1},
    }
    result = distevo.run_study(study)
    assert result.x == {"r": 330} and result.fun < 1e-4 and len(result.best.outputs["gain"]) == 161
