"""A kept folder is that of the trial that it names, or is absent with a warning, wherever the master is stopped."""

import errno
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import distevo
from distevo.support import zipping
from tests.helpers import FIXTURES
from tests.simulation.test_shortlist import point_in

GOALS = {
    "one": {"minimize": "drag"},
    "front": {"minimize": ["drag", "a"]},
    "noisy": {"minimize": "drag", "noisy": True},
}
SOLVER = """# at {{a}} {{b}}
[ -e "$CASE/broken" ] && exit 1
awk -v a={{a}} -v b={{b}} 'BEGIN { print "drag =", (a - 1)^2 + (b - 1)^2; print "lift =", a }'
"""
STARTS = [{"a": a, "b": b} for a, b in [(-2.0, 3.0), (-1.0, 2.0), (-2.5, 1.0), (0.0, 1.0)]]


@pytest.fixture
def run(tmp_path):
    (tmp_path / "case").mkdir()
    (tmp_path / "case" / "solve.sh").write_text(SOLVER)

    def run(keep="best", outputs=("drag",), run_dir="run", **options):
        simulation = {"template": str(tmp_path / "case"), "command": ["sh", "solve.sh"], "keep": keep}
        study = {
            "variables": {"a": [-3, 3], "b": [-3, 3]},
            "simulation": simulation | {"env": {"CASE": str(tmp_path)}},
            "outputs": {name: {"pattern": rf"{name} = (\S+)"} for name in outputs},
            "run": {"minimize": "drag", "max_evals": 4, "x0": STARTS, "workers": 0, "progress": False} | options,
        }
        return distevo.run_study(study, run_dir=tmp_path / run_dir)

    return run


def assert_rightly_named(run_dir, result):
    for folder in run_dir.glob("[!.]*/[0-9]*/"):
        assert point_in(folder) == result.trials[int(folder.name)].x, folder
    if (run_dir / "best").exists():
        assert point_in(run_dir / "best") == result.x


def killed_before(step, action):
    """Run the action in a child that dies before its so-manieth step in the run's folders. Return whether it did."""
    if child := os.fork():
        return os.waitpid(child, 0)[1] != 0
    steps = iter(range(step))

    def fatal(real):
        return lambda *given, **more: os._exit(9) if next(steps, None) is None else real(*given, **more)

    try:
        zipping.unpack, Path.rename = fatal(zipping.unpack), fatal(Path.rename)
        action()
    finally:
        os._exit(0)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize(("goal", "keep"), [("one", "best"), ("one", "all"), ("front", "best"), ("noisy", "best")])
def test_a_kill_at_any_step_mislabels_no_folder(run, tmp_path, caplog, goal, keep):
    step = warned = 0
    while killed_before(step, lambda name=str(step): run(keep, run_dir=name, **GOALS[goal])):
        caplog.clear()
        run_dir = tmp_path / str(step)
        options = {"run_dir": str(step), "max_evals": distevo.load(run_dir).nfev}
        result = run(keep, **GOALS[goal] | options)
        assert_rightly_named(run_dir, result)
        wanted = [run_dir / "best", *(run_dir / "front" / f"{t.number:06}" for t in result.front if goal == "front")]
        assert ("there is no" in caplog.text) != all(map(Path.exists, wanted))
        warned += "there is no" in caplog.text
        assert_rightly_named(run_dir, run(keep, **options, minimize="drag + 9 * a", amend=True))
        step += 1
    assert 0 < warned < step


def test_a_full_disk_leaves_the_former_best_under_its_own_number(run, tmp_path, monkeypatch, caplog):
    def unpack(archive, folder):
        folder.mkdir()
        raise OSError(errno.ENOSPC, "No space left on device")

    run(max_evals=3)
    with monkeypatch.context() as patch, pytest.raises(distevo.JournalError, match="No space"):
        patch.setattr(zipping, "unpack", unpack)
        run()
    assert distevo.load(tmp_path / "run").best.number == 3 and not (tmp_path / "run" / "best").exists()
    assert run().best.number == 3 and "the folder of trial 3 was not kept" in caplog.text
    assert point_in(tmp_path / "run" / "trials" / "000001") == STARTS[1]
    assert run(constraints=["a <= -0.5"], x0=[], amend=True).x == point_in(tmp_path / "run" / "best") == STARTS[1]


def test_a_folder_that_the_last_release_was_replacing_is_not_believed(tmp_path, caplog):
    stored = shutil.copytree(FIXTURES / "stored-0.2.0", tmp_path / "stored")
    (stored / "fit" / "best.new").mkdir()
    distevo.run_study(stored / "fit.toml", progress=False)
    assert not (stored / "fit" / "best").exists() and "cannot be told whose" in caplog.text
    assert len(list(stored.glob("fit/trials/unknown-*/solve.sh"))) == 1


def test_a_retry_that_fails_leaves_the_folder_of_the_attempt_that_worked(run, tmp_path):
    run("all", max_evals=2)
    goal = {"outputs": ("drag", "lift"), "constraints": ["lift <= 5"], "max_evals": 3}
    run("all", outputs=("drag", "lift"), max_evals=3)
    run("all", **goal, amend=True)
    (tmp_path / "broken").touch()
    result = run("all", **goal, retry_failed=True)
    assert "exited with status 1" in result.trials[0].error and result.trials[0].outputs == {"drag": 13}
    assert "drag = 13" in (tmp_path / "run" / "trials" / "000000" / "distevo-stdout.log").read_text()


def test_a_retry_that_works_leaves_no_folder_of_the_attempt_that_failed(run, tmp_path):
    (tmp_path / "broken").touch()
    run("failed")
    (tmp_path / "broken").unlink()
    assert run("failed", retry_failed=True).best.number == 3 and not list(tmp_path.glob("run/trials/*"))


def test_an_output_that_was_declared_later_is_not_called_a_slip(run):
    run()
    with pytest.raises(ValueError, match="lift is a new output") as refusal:
        run(outputs=("drag", "lift"), constraints=["lift <= 5"], amend=True)
    assert "unknown" not in str(refusal.value)
    run(outputs=("drag", "lift"), max_evals=5)
    result = run(outputs=("drag", "lift"), constraints=["lift <= 5"], amend=True)
    assert result.trials[0].error.startswith("there is no stored lift: that output was declared after")


@pytest.mark.slow
def test_under_a_noisy_limit_the_winner_is_feasible_and_has_its_folder(run, tmp_path):
    noise = "awk -v a={{a}} 'BEGIN { print \"lift =\", a + sin(1e9 * a + 3e9 * {{b}}) / 2 }'\n"
    (tmp_path / "case" / "solve.sh").write_text(SOLVER + noise)
    goal = {"outputs": ("drag", "lift"), "constraints": ["lift <= 0"], "noisy": True, "max_evals": 80, "x0": []}
    results = [run(**goal, seed=seed, run_dir=str(seed)) for seed in range(5)]
    assert [point_in(tmp_path / str(seed) / "best") for seed in range(5)] == [result.x for result in results]
    assert all(result.x["a"] <= 0 for result in results) and np.median([result.fun for result in results]) < 2


def test_the_folders_of_trials_that_a_restored_journal_lacks_are_replaced(run, tmp_path):
    run("all", max_evals=2)
    backup = (tmp_path / "run" / "journal.sqlite").read_bytes()
    run("all")
    (tmp_path / "run" / "journal.sqlite").write_bytes(backup)
    assert_rightly_named(tmp_path / "run", run("all", x0=[{"a": 1.0, "b": 1.0}]))
