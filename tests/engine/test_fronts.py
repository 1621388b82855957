"""Several objectives, with everything else that a run can do."""

import csv
import io
import json
import shutil

import numpy as np
import pytest

import distevo
from distevo import Choice, Integer, JournalError, Optimizer
from distevo.pools.simulated import lognormal
from distevo.problem import pareto
from tests.helpers import FIXTURES, Counted, here, points, simulated
from tests.simulation.test_study import SOLVER, cli, study  # noqa: F401 (a fixture)

BOX = [(-4, 5)] * 4
BOTH = {"objectives": {"near": "min", "far": "min"}}
SPACE = {"width": (1, 4), "ribs": Integer(1, 5), "wood": Choice(["oak", "ash", "foam"])}
PLANKS = {"objectives": {"mass": "min", "stiffness": "max"}, "constraints": ["stiffness >= 2", "width + ribs <= 8"]}


def distances(x):
    """From two points that are 4 apart. So the front is the line near + far = 4, and dominates 8 of the 4 x 4."""
    return {"near": np.linalg.norm(x), "far": np.linalg.norm(x - 2), "third": np.linalg.norm(x - [2, -2, 0, 0])}


def plank(x):
    if x["wood"] == "foam":
        raise RuntimeError("no mesh")
    return {"mass": x["width"] + x["ribs"] / 4 + (x["wood"] == "oak"), "stiffness": x["width"] * x["ribs"]}


def share(result):
    losses = np.array([[trial.outputs["near"], trial.outputs["far"]] for trial in result.trials if trial.outputs])
    return pareto.hypervolume(losses, np.array([4.0, 4.0])) / 8


def numbers(trials):
    return [trial.number for trial in trials]


@pytest.mark.slow
def test_auto_finds_the_front_with_workers_pending():
    assert share(simulated(distances, BOX, "auto", evals=120, **BOTH)) > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["de", "tde", "bga", distevo.DE(generational=True)])
def test_plain_algorithms_spread_along_the_front(algorithm):
    assert share(simulated(distances, BOX, algorithm, evals=1000, **BOTH)) > 0.8


@pytest.mark.slow
def test_screening_helps_them():
    plain, screened = (simulated(distances, BOX, distevo.DE(screening=n), evals=150, **BOTH) for n in (0, 30))
    assert share(screened) > share(plain) + 0.05


def test_units_and_directions_do_not_matter():
    def in_other_units(x):
        return {"near": distances(x)["near"] * 2.0**-70, "far": distances(x)["far"] * -(2.0**70)}

    plain = here(distances, BOX, "auto", max_evals=50, **BOTH)
    other = here(in_other_units, BOX, "auto", max_evals=50, objectives={"near": "min", "far": "max"})
    assert points(plain) == points(other) and numbers(plain.front) == numbers(other.front)
    assert plain.best.number == other.best.number


@pytest.mark.slow
def test_constraints_rules_failures_and_mixed_variables(algorithm):
    result = simulated(plank, SPACE, algorithm, evals=80 if algorithm == "auto" else 400, **PLANKS)
    assert all(trial.x["width"] + trial.x["ribs"] <= 8 for trial in result.trials)
    values = np.array([list(trial.values.values()) for trial in result.front])
    assert len(values) > 8 and (np.diff(values, axis=0) > 0).all() and values[0, 1] >= 2
    assert values[0, 0] < 1.5 + 0.6 and values[-1, 1] > 16 - 2  # the true ends, and slack
    assert result.best in result.front
    assert np.mean([trial.x["wood"] == "ash" for trial in result.front]) > 0.7
    for trial in filter(lambda trial: trial.feasible, result.trials):
        assert ((values[:, 0] <= trial.values["mass"]) & (values[:, 1] >= trial.values["stiffness"])).any()


def test_four_objectives_of_which_one_is_level():
    objectives = dict.fromkeys(["near", "far", "third", "level"], "min")
    result = simulated(lambda x: distances(x) | {"level": 7}, BOX, "auto", evals=100, objectives=objectives)
    assert all(min(trial.values[name] for trial in result.front) < 0.7 for name in ("near", "far", "third"))


def test_objectives_that_agree_have_a_front_of_one():
    result = here(distances, BOX, "auto", max_evals=60, objectives={"near": "min", "2 * near": "min"})
    assert result.front == [result.best] and result.fun < 0.1


@pytest.mark.slow
def test_with_nothing_feasible_the_front_is_empty(tmp_path):
    result = here(distances, BOX, "auto", max_evals=25, constraints=["near <= -1"], run_dir=tmp_path, **BOTH)
    assert (result.front, result.success) == ([], False)
    assert result.fun == min(trial.value for trial in result.trials)
    assert cli("report", tmp_path, "--out", tmp_path / "page.html").exit_code == 0
    assert json.loads(cli("status", tmp_path, "--json").output)["front"] == []


def test_the_front_of_one_objective_is_its_best():
    result = here(max_evals=10)
    assert result.front == [result.best]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"target": 1}, "target is a value of one objective"),
        ({"maximize": True}, "contradicts"),
        ({"algorithm": distevo.DE(selection="boltzmann")}, "selection compares one value"),
        ({"objectives": dict.fromkeys("abcde", "min")}, "4 objectives at most"),
        ({"objectives": {"near": "min", " near": "max"}}, "given twice"),
    ],
)
def test_what_has_no_meaning_is_refused_before_anything_is_stored(options, words, tmp_path):
    with pytest.raises(ValueError, match=words):
        here(distances, BOX, max_evals=5, run_dir=tmp_path / "run", **BOTH | options)
    assert not (tmp_path / "run" / "journal.sqlite").exists()


def test_a_second_objective_that_is_nan_fails_its_trial():
    result = here(lambda x: distances(x) | {"far": np.nan if x[0] > 0 else 1}, BOX, max_evals=20, **BOTH)
    assert all((trial.state == "failed") == (trial.x[0] > 0) for trial in result.trials)


@pytest.mark.slow
def test_resuming_ends_as_if_never_stopped(algorithm, tmp_path):
    counted, options = Counted(plank), PLANKS | {"max_evals": 90}
    here(counted, SPACE, algorithm, run_dir=tmp_path, callback=lambda trial: trial.number == 71, **options)
    resumed = here(counted, SPACE, algorithm, run_dir=tmp_path, **options)
    whole = here(plank, SPACE, algorithm, **options)
    assert points(resumed) == points(whole) and len(counted.calls) == 90
    stored = distevo.load(tmp_path)
    assert [trial.values for trial in stored.front] == [trial.values for trial in whole.front] and stored.x == whole.x


@pytest.mark.slow
def test_reproducible_whatever_the_order_of_finishing():
    options = {"evals": 60, "workers": 4, "reproducible": True} | BOTH
    one, other = (simulated(distances, BOX, "auto", clock=lognormal(seed=seed), **options) for seed in (1, 2))
    assert points(one) == points(other)


@pytest.mark.slow
def test_one_objective_is_amended_to_two_and_back(tmp_path):
    counted, one = Counted(distances), {"objectives": {"near": "min"}}
    first = here(counted, BOX, "auto", max_evals=40, run_dir=tmp_path, **one)
    with pytest.raises(JournalError, match="is now to minimise near and minimise far"):
        here(counted, BOX, "auto", max_evals=100, run_dir=tmp_path, **BOTH)
    both = here(counted, BOX, "auto", max_evals=100, run_dir=tmp_path, amend=True, **BOTH)
    assert share(both) > 0.85 and both.trials[0].values.keys() == {"near", "far"}
    back = here(counted, BOX, "auto", max_evals=100, run_dir=tmp_path, amend=True, **one)
    assert back.fun <= first.fun and back.trials[70].values.keys() == {"near"}
    assert (len(counted.calls), counted.repeats) == (100, 0)
    assert numbers(distevo.load(tmp_path).front) == [back.best.number]


@pytest.mark.parametrize("suffix", ["csv", "json"])
def test_an_export_marks_the_front_and_can_be_known(suffix, tmp_path):
    result = here(plank, SPACE, max_evals=60, run_dir=tmp_path / "run", **PLANKS)
    cli("export", tmp_path / "run", "--out", export := tmp_path / f"trials.{suffix}")
    rows = json.loads(export.read_text()) if suffix == "json" else csv.DictReader(io.StringIO(export.read_text()))
    assert [int(row["number"]) for row in rows if str(row["on_front"]) == "True"] == sorted(numbers(result.front))
    known = Optimizer(SPACE, known=export, **PLANKS).result()
    assert [trial.values for trial in known.front] == [trial.values for trial in result.front]
    assert "on_front" not in known.best.outputs


def test_a_search_starts_from_a_known_front():
    earlier = here(distances, BOX, "auto", max_evals=50, **BOTH)
    later = here(distances, BOX, "auto", max_evals=10, known=earlier, seed=2, **BOTH)
    assert sum(trial.source is None for trial in later.front) >= 5


@pytest.mark.slow
def test_progress_status_and_the_report_tell_of_the_front(tmp_path, capsys):
    result = here(distances, BOX, "auto", max_evals=40, run_dir=tmp_path, progress=True, **BOTH)
    status = json.loads(cli("status", tmp_path, "--json").output)
    losses = np.array([list(trial.values.values()) for trial in result.front])
    assert status["front"] == numbers(result.front) and status["best_trial"] == result.best.number
    assert status["hypervolume"] == pytest.approx(pareto.hypervolume(losses, np.array(status["reference"])))
    assert f"front of {len(losses)}, hypervolume {status['hypervolume']:.6g}" in capsys.readouterr().err
    assert f"{len(losses)} designs" in cli("status", tmp_path).output

    drawn = {line.get_label(): line.get_xydata() for line in result.plot("front").axes[0].lines}
    assert drawn["front"].tolist() == losses.tolist()
    assert drawn["balanced"].tolist() == [list(result.best.values.values())]
    volumes = result.plot("convergence").axes[1].lines[0].get_ydata()
    assert (np.diff(volumes) >= 0).all() and volumes[-1] == pytest.approx(status["hypervolume"])
    cli("report", tmp_path, "--out", tmp_path / "page.html")
    assert all(title in (tmp_path / "page.html").read_text() for title in ("The front", "Balanced point"))
    assert result.predict([1, 1, 1, 1])["far"] == pytest.approx(2, abs=0.3)


def test_a_sweep_has_a_front_too():
    result = here(plank, SPACE, "grid", max_evals=60, **PLANKS)
    assert {trial.x["wood"] for trial in result.front} == {"ash"} and result.plot("front")


def test_patience_ends_a_run_whose_front_stands_still():
    result = here(distances, BOX, "de", max_evals=5000, patience=100, min_gain=0.05, **BOTH)
    assert 200 < result.nfev < 2000


@pytest.mark.slow
def test_compare_ranks_by_hypervolume(tmp_path):
    comparison = distevo.compare(distances, BOX, ["lhs", "auto"], seeds=3, max_evals=40, workers=0, **BOTH)
    assert comparison.best == "auto" and comparison.values["auto"].min() > comparison.values["lhs"].max()
    assert "hypervolume" in str(comparison)
    comparison.report(tmp_path / "page.html")


def test_a_study_keeps_the_folders_of_its_front(study, tmp_path):  # noqa: F811
    def kept(folder):
        return sorted(int(path.name) for path in (tmp_path / "run" / folder).glob("*"))

    options = {"workers": 0, "max_evals": 25, "seed": 1, "progress": False}
    path = study(SOLVER, ('minimize = "drag"', 'maximize = "height"\nminimize = ["drag"]'))
    assert "Maximise height" in cli("check", path).output
    result = distevo.run_study(path, **options)
    assert list(result.best.values) == ["height", "drag"] and len(result.front) > 3
    assert kept("front") == sorted(numbers(result.front))
    assert repr(result.x["height"]) in (tmp_path / "run" / "best" / "solve.sh").read_text()

    least = distevo.run_study(study(), amend=True, **options)
    assert repr(least.x["height"]) in (tmp_path / "run" / "best" / "solve.sh").read_text()
    assert (kept("front"), kept("trials")) == ([], sorted(numbers(result.front)))


def test_a_run_of_format_4_opens_and_resumes(tmp_path):
    folder = shutil.copytree(FIXTURES / "run-format-4", tmp_path / "run")
    stored = distevo.load(folder)
    assert stored.nfev == 30 and all(trial.values == plank(trial.x) for trial in stored.front)
    resumed = here(plank, SPACE, "auto", max_evals=35, run_dir=folder, **PLANKS)
    assert [trial.values for trial in resumed.trials[:30]] == [trial.values for trial in stored.trials]


def test_the_hypervolume_does_not_fall_when_an_early_trial_ends_late(tmp_path):
    def status():
        return json.loads(cli("status", tmp_path, "--json").output)

    options = {"objectives": {"a": "min", "b": "min"}, "run_dir": tmp_path}
    with distevo.Optimizer(BOX, "de", **options) as optimizer:
        late = optimizer.ask()
        for step in range(20):
            optimizer.tell(optimizer.ask(), {"a": step**2, "b": (19 - step) ** 2})
    before = status()
    with distevo.Optimizer(BOX, "de", **options) as optimizer:
        optimizer.tell(late, {"a": 90, "b": 90})
    assert status()["hypervolume"] > before["hypervolume"] and status()["reference"] == before["reference"]
    with distevo.Optimizer(BOX, "de", **options | {"objectives": {"a": "min", "2 * b": "min"}}, amend=True):
        assert status()["reference"][1] == pytest.approx(2 * before["reference"][1], rel=0.01)
