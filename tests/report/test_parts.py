import pytest

from distevo.report.page import run_page
from distevo.report.status import status_data, status_text
from distevo.results.result import summary_of
from tests.engine.test_fidelities import run
from tests.helpers import simulated


@pytest.fixture(scope="module")
def loaded():
    def beam(x):
        return {"stress": [x["load"] / x["depth"], 1.0], "sag": x["reach"] / x["depth"] ** 2}

    cases = {"near": {"load": 9, "reach": 1, "allowed": 0.3}, "far": {"load": 4, "reach": 3, "allowed": 2}}
    limits = ["max(stress) <= 3", "sag <= allowed", "mean(sag) <= 5", "far.stress[0] <= 50"]
    return simulated(
        beam, {"depth": (1, 5)}, "auto", cases=cases, evals=30, objectives={"min(sag)": "max"}, constraints=limits
    )


def test_the_status_shows_each_case_and_which_one_governs_each_limit(loaded):
    data, text = status_data(summary_of(loaded)), status_text(summary_of(loaded))
    assert list(data["governing"].values()) == ["near", "near", "near", None, "far"]
    assert data["cases"]["far"]["sag"] == 3 / loaded.x["depth"] ** 2 and data["states"]["pruned"]
    assert "<= 3 (near)" in text and "set by near" in text and "far: stress=(2 numbers" in text
    assert "<= 50 (far)" in repr(loaded)


def test_an_export_has_the_cases_of_incomplete_designs_too(loaded):
    frame = loaded.to_frame()
    assert frame[["near.sag", "far.sag"]].count().sum() == loaded.nfev
    assert set(frame[frame.state == "done"]["governs max(stress) <= 3"]) == {"near"}


@pytest.mark.slow
def test_the_report_has_a_table_of_the_cases(loaded):
    page = run_page(summary_of(loaded), "beam")
    assert "Its cases" in page and "Coarse against fine" not in page and "evaluations failed" not in page


@pytest.mark.slow
@pytest.mark.slow
def test_the_report_plots_coarse_against_fine_and_says_what_each_cost():
    result = run(evals=20)
    complete = [trial for trial in result.trials if trial.state == "done"]
    dots = result.plot("fidelities").axes[0].lines[0].get_xydata().tolist()
    assert dots == [[each.outputs["value"] for each in trial.evaluations] for trial in complete]
    account = status_data(summary_of(result))["fidelities"]
    assert account["coarse"]["cost"] == pytest.approx(0.05, rel=0.5) and account["fine"]["evaluations"] == len(complete)
    page = run_page(summary_of(result), "mesh")
    assert "Coarse against fine" in page and "Worth it: its correlation" in page
