"""Outputs and goals in the journal, and the way there from format 1."""

import shutil

import numpy as np
import pytest

import distevo
from distevo import Choice, JournalError, Outcome, Real
from tests.helpers import FIXTURES, here
from tests.journal.test_journal import execute

SPACE = {"width": Real(1, 4, step=0.5), "height": (1, 9), "grade": Choice([355, 235, 275]), "length": 2}
GOAL = {"objectives": {"mass": "min"}, "constraints": ["stress <= grade / 20", "width <= height"]}
STUDY = {
    "variables": {"gap": {"low": 0, "high": 1}, "ohms": {"choices": [47, 10, 22]}},
    "simulation": {"command": ["awk", 'BEGIN { print "loss", ({{gap}} - 0.3) ^ 2, "heat", {{ohms}} * {{gap}} }']},
    "outputs": {"loss": {"pattern": r"loss (\S+)"}, "heat": {"pattern": r"heat (\S+)"}},
    "run": {"minimize": "loss", "constraints": ["heat <= 12"], "workers": 0, "seed": 1, "progress": False},
}


def beam(x):
    width, height = x["width"], x["height"]
    if height > 8:
        return Outcome(None, [height - 8])
    return {"mass": width * height, "stress": 300 / (width * height**2), "sag": [1, np.inf, height], "odd": np.nan}


def run(folder, **changes):
    return here(beam, SPACE, **GOAL | {"max_evals": 30, "run_dir": folder} | changes)


def findings(result):
    return [repr((t.x, t.state, t.values, t.constraints, t.info, t.error, t.outputs)) for t in result.trials]


def test_outputs_and_the_goal_come_back_whole(tmp_path):
    result = run(tmp_path)
    assert findings(distevo.load(tmp_path)) == findings(result) and repr(distevo.load(tmp_path)) == repr(result)
    assert {trial.state for trial in result.trials} == {"done", "failed"}


def test_a_run_of_format_2_opens_and_resumes(tmp_path):
    folder = shutil.copytree(FIXTURES / "run-format-2", tmp_path / "run")
    stored = distevo.load(folder)
    assert stored.nfev == 30 and stored.best.values == {"mass": stored.x["width"] * stored.x["height"]}
    assert stored.best.outputs["sag"].tolist() == [1, np.inf, stored.x["height"]]
    assert findings(run(folder, max_evals=40))[:30] == findings(stored)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"objectives": {"stress": "min"}}, "its objective was mass"),
        ({"objectives": None}, "its objective was mass"),
        ({"constraints": ["stress <= grade / 21", "width <= height"]}, "had stress <= grade / 20; .* 21 is new"),
        ({"constraints": ["stress <= grade / 20"]}, "it had width <= height"),
        ({"constraints": [*GOAL["constraints"], lambda x: 0]}, "constraint functions was 0"),
    ],
)
def test_another_goal_is_refused_and_nothing_is_changed(tmp_path, change, words):
    run(tmp_path)
    before = (tmp_path / "journal.sqlite").read_bytes()
    with pytest.raises(JournalError, match=words):
        run(tmp_path, **change)
    assert (tmp_path / "journal.sqlite").read_bytes() == before


def test_a_goal_may_be_respelt_and_reordered(tmp_path):
    run(tmp_path, constraints=[*GOAL["constraints"], "mass <= 9"])
    constraints = ["mass<=9", "height>=width", "stress<=grade/20.0"]
    result = run(tmp_path, max_evals=35, objectives={"1 * mass": "min"}, constraints=constraints)
    done = [trial for trial in result.trials if trial.state == "done"]
    assert all(t.constraints[0] == (t.values["1 * mass"] - 9) / 9 for t in done) and done[0].number < 30


def test_a_goal_that_gave_no_value_may_be_mended_in_any_way(tmp_path):
    starts = [{"width": 1, "height": 9, "grade": 235}, {"width": 4, "height": 2, "grade": 235}]
    stopped = run(tmp_path, constraints=["width <= hieght", "mass <= 9"], x0=starts)
    assert stopped.nfev == 2 and "did you mean 'height'" in stopped.message
    guide, forbidden, *_ = run(tmp_path, objectives={"mass": "max"}).trials
    assert guide.constraints[1:] == (1,) and forbidden.outside == "it breaks width <= height" and forbidden.value == 8
    assert run(tmp_path, objectives={"mass": "max"}, max_evals=31).success


def test_a_function_that_forbids_a_stored_point_is_refused(tmp_path):
    run(tmp_path, constraints=[lambda x: 0])
    with pytest.raises(JournalError, match=r"its trial .* breaks the constraint function"):
        run(tmp_path, constraints=[lambda x: x["width"] - 2])


@pytest.mark.parametrize(
    "harm",
    [
        "UPDATE trials SET curves = substr(curves, 9)",
        "UPDATE trials SET outputs = '[1]'",
        "UPDATE run SET value = '{}' WHERE key = 'goal'",
    ],
)
def test_damaged_outputs_are_noticed(tmp_path, harm):
    run(tmp_path)
    execute(tmp_path, harm)
    with pytest.raises(JournalError, match="damaged"):
        distevo.load(tmp_path)


@pytest.fixture
def released(tmp_path):
    """What the first release made of STUDY."""
    return shutil.copytree(FIXTURES / "study-run-format-1", tmp_path / "run")


def meaning(result):
    return [(trial.x, trial.value, trial.constraints, trial.info) for trial in result.trials]


def test_a_study_of_format_1_is_migrated_only_by_resuming_its_own_goal(released):
    before, stored = (released / "journal.sqlite").read_bytes(), distevo.load(released)
    assert all(t.info["heat"] == pytest.approx(t.x["ohms"] * t.x["gap"], rel=1e-5) for t in stored.trials)
    with pytest.raises(ValueError, match="other constraints"):
        distevo.run_study(STUDY, run_dir=released, max_evals=20, constraints=["heat <= 11"])
    assert (released / "journal.sqlite").read_bytes() == before

    distevo.run_study(STUDY, run_dir=released, max_evals=20)
    resumed = distevo.load(released)
    assert meaning(resumed)[:12] == meaning(stored) and resumed.nfev == 20
    assert all(trial.outputs == trial.info for trial in resumed.trials)
    assert execute(released, "PRAGMA user_version") == [(5,)]


@pytest.mark.slow
@pytest.mark.parametrize(
    "statement", ["ADD COLUMN curves", "PRAGMA user_version = 2", "INTO trials VALUES (5,", "INTO run", "COMMIT"]
)
def test_a_kill_cannot_spoil_the_migration(released, killed_at, statement):
    stored = distevo.load(released)
    assert killed_at(statement, f"distevo.run_study({STUDY!r}, run_dir='run', max_evals=20)") == -9
    assert meaning(distevo.load(released)) == meaning(stored) and execute(released, "PRAGMA user_version") == [(1,)]
    assert meaning(distevo.run_study(STUDY, run_dir=released, max_evals=14))[:12] == meaning(stored)
