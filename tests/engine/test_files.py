"""`trial_dir`, `keep` and `nearest_dir`, for Python objectives."""

import json
import tempfile

import numpy as np
import pytest

import distevo
from distevo.engine import neighbours
from distevo.pools import workspace
from distevo.pools.simulated import lognormal
from tests.helpers import bowl, here, simulated


def saving(x):
    (distevo.trial_dir() / "model.txt").write_text(str(distevo.trial_number()))
    return None if distevo.trial_number() == 2 else bowl(x)


def restarting(x):
    """Says in its info whose files it has found."""
    nearest = distevo.nearest_dir()
    (distevo.trial_dir() / "state").write_text(json.dumps([distevo.trial_number(), x.get("load"), x.get("cells")]))
    found = nearest and json.loads((nearest / "state").read_text())
    return distevo.Outcome((x["a"] - 1) ** 2 + x["b"] ** 2, info={"found": found})


PLANE = {"a": (-2, 2), "b": (-2, 2)}


def kept(run_dir):
    return {str(path.parent.relative_to(run_dir)): int(path.read_text()) for path in run_dir.rglob("model.txt")}


def origins(result):
    return [[each.started_from for each in trial.evaluations] for trial in result.trials]


@pytest.mark.parametrize(("keep", "filed"), [("none", []), ("best", []), ("failed", [2]), ("all", range(6))])
def test_keep_says_whose_folders_stay(keep, filed, tmp_path):
    result = here(saving, max_evals=6, keep=keep, run_dir=tmp_path)
    best = {} if keep == "none" else {"best": result.best.number}
    assert kept(tmp_path) == best | {f"trials/{number:06}": number for number in filed}


def test_best_follows_the_winner_through_a_resume_and_an_amendment(tmp_path):
    here(saving, max_evals=6, run_dir=tmp_path, keep="all")
    later = here(saving, max_evals=40, run_dir=tmp_path, keep="all")
    assert kept(tmp_path)["best"] == later.best.number > 5
    worst = here(saving, max_evals=40, run_dir=tmp_path, maximize=True, amend=True)
    assert kept(tmp_path)["best"] == worst.best.number != later.best.number


def test_a_front_keeps_each_members_folder(tmp_path):
    result = here(saving, max_evals=12, run_dir=tmp_path, objectives={"value": "min", "x[0]": "min"})
    assert {n for place, n in kept(tmp_path).items() if "front" in place} == {trial.number for trial in result.front}


def test_a_users_own_folder_called_best_is_never_lost(tmp_path, caplog):
    (tmp_path / "best").mkdir()
    (tmp_path / "best" / "mine").touch()
    here(max_evals=3, run_dir=tmp_path)
    assert (tmp_path / "best" / "mine").exists()
    here(saving, max_evals=30, run_dir=tmp_path)
    (mine,) = tmp_path.rglob("mine")
    assert str(mine.parent) in caplog.text and "best" in kept(tmp_path)


def test_outside_an_objective_there_is_no_folder():
    assert distevo.nearest_dir() is None
    with pytest.raises(RuntimeError, match="only inside an objective"):
        distevo.trial_dir()
    with pytest.raises(ValueError, match="unknown keep"):
        here(keep="winner", max_evals=1)


def test_each_design_starts_from_the_nearest_finished_one_and_nothing_is_left(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    result = here(restarting, PLANE | {"b": (-200, 200)}, max_evals=15)
    places = np.array([[trial.x["a"], trial.x["b"] / 100] for trial in result.trials])
    nearest = [int(np.linalg.norm(places[:number] - places[number], axis=1).argmin()) for number in range(1, 15)]
    assert origins(result) == [[None], *([number] for number in nearest)]
    assert [trial.info["found"][0] for trial in result.trials[1:]] == nearest and not list(tmp_path.iterdir())


def test_nothing_is_kept_for_an_objective_that_never_asks_for_its_neighbour(tmp_path):
    assert origins(here(saving, max_evals=4, run_dir=tmp_path)) == [[None]] * 4
    assert not (tmp_path / neighbours.FOLDER).exists()


def test_a_neighbour_is_of_the_same_case_and_fidelity():
    parts = {"cases": [{"load": 1}, {"load": 2}], "fidelities": {"coarse": {"cells": 1}, "fine": {"cells": 9}}}

    def checked(x):
        outcome = restarting(x)
        assert not outcome.info["found"] or outcome.info["found"][1:] == [x["load"], x["cells"]]
        return outcome

    result = simulated(checked, PLANE, "auto", evals=12, workers=2, objectives={"max(value)": "min"}, **parts)
    evaluations = [each for trial in result.trials for each in trial.evaluations]
    assert not any(each.error for each in evaluations)
    assert len({(each.case, each.fidelity) for each in evaluations if each.started_from is not None}) == 4


@pytest.mark.parametrize("failure", [None, {"value": np.nan}, ZeroDivisionError()])
def test_a_failure_after_a_warm_start_is_tried_once_from_cold(failure, tmp_path):
    def fragile(x):
        outcome, number = restarting(x), distevo.trial_number()
        if number == 3 or (number == 2 and distevo.nearest_dir()):
            if isinstance(failure, Exception):
                raise failure
            return failure
        return outcome

    here(fragile, PLANE, max_evals=6, run_dir=tmp_path)
    result = distevo.load(tmp_path)
    assert [trial.state for trial in result.trials] == ["done"] * 3 + ["failed"] + ["done"] * 2 and result.nfev == 6
    assert [[origin is not None for origin in each] for each in origins(result)[2:5]] == [[1, 0], [1, 0], [1]]
    assert [3] not in origins(result)


def test_warm_starts_outlast_a_resume_within_their_limits(tmp_path, monkeypatch):
    monkeypatch.setattr(neighbours, "MOST_BYTES", 500)
    here(restarting, PLANE, max_evals=10, run_dir=tmp_path)
    archives = sorted((tmp_path / neighbours.FOLDER).iterdir())
    assert archives[-1].name == "000009.zip" and 250 < sum(path.stat().st_size for path in archives) <= 500
    (origin,) = origins(here(restarting, PLANE, max_evals=11, run_dir=tmp_path))[10]
    assert f"{origin:06}.zip" in [path.name for path in archives]


def test_files_that_are_too_large_to_start_from_cost_no_result(monkeypatch, caplog):
    monkeypatch.setattr(workspace, "LARGEST_RETURN", 5)
    result = here(restarting, PLANE, max_evals=3)
    assert origins(result) == [[None]] * 3 and result.success and "beyond a warm start's limit" in caplog.text


def test_a_trial_that_is_sent_again_from_cold_forgets_its_warm_start(tmp_path):
    first = simulated(restarting, PLANE, time=3, run_dir=tmp_path)
    number = next(t.number for t in first.trials if t.state == "cancelled" and origins(first)[t.number] != [None])
    for path in (tmp_path / neighbours.FOLDER).iterdir():
        path.unlink()
    simulated(restarting, PLANE, time=9, run_dir=tmp_path)
    (evaluation,) = distevo.load(tmp_path).trials[number].evaluations
    assert (evaluation.state, evaluation.started_from) == ("done", None)


@pytest.mark.parametrize("parts", [{}, {"fidelities": {"coarse": {"cells": 1}, "fine": {"cells": 9}}}])
def test_a_reproducible_run_starts_each_design_from_the_same_one(parts):
    options = {"evals": 8 if parts else 30, "workers": 3, "reproducible": True} | parts
    one, other = (origins(simulated(restarting, PLANE, "auto", clock=lognormal(seed=s), **options)) for s in (1, 2))
    assert one == other and one[-1][0] is not None


@pytest.mark.slow
@pytest.mark.parametrize("pool", ["another node", "slurm"])
def test_files_reach_workers_elsewhere(pool, tmp_path, monkeypatch, request):
    if pool == "slurm":
        request.getfixturevalue("fake_slurm")
    else:
        from distevo.pools.ray.pool import Worker

        meet = Worker.meet
        monkeypatch.setattr(Worker, "meet", lambda worker, greeting, _: meet(worker, greeting, pool))
    result = here(restarting, PLANE, max_evals=2, workers=1, run_dir=tmp_path, slurm={} if pool == "slurm" else None)
    assert result.trials[1].info["found"][0] == 0 and (tmp_path / "best" / "state").exists()
