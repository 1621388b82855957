"""Where luck has a say, best/ is the folder of the trial that is reported."""

import os
import re

import pytest

import distevo
from distevo import tuning

STUDY = """
[simulation]
template = "case"
command = ["sh", "solve.sh"]
keep = "{keep}"
[run]
minimize = "drag"
{settings}
[variables]
a = {{ low = -3, high = 3 }}
b = {{ low = -3, high = 3 }}
[outputs]
drag = {{ pattern = 'drag = (\\S+)' }}
"""
SOLVER = """# at {{a}} {{b}}
awk -v a={{a}} -v b={{b}} 'BEGIN { printf "drag = %.17g\\n", (a - 1)^2 + (b - 1)^2 + sin(1e9 * a + 3e9 * b) / 10 }'
"""


@pytest.fixture
def run(tmp_path):
    def run(settings, evals, keep="best", **options):
        (tmp_path / "case").mkdir(exist_ok=True)
        (tmp_path / "case" / "solve.sh").write_text(SOLVER)
        (tmp_path / "study.toml").write_text(STUDY.format(settings=settings, keep=keep))
        options |= {"run_dir": tmp_path / "run", "workers": 0, "seed": 1, "progress": False}
        return distevo.run_study(tmp_path / "study.toml", max_evals=evals, **options)

    return run


def point_in(folder):
    a, b = re.match(r"# at (\S+) (\S+)", (folder / "solve.sh").read_text()).groups()
    return {"a": float(a), "b": float(b)}


def shown(tmp_path):
    return point_in(tmp_path / "run" / "best")


@pytest.mark.slow
@pytest.mark.parametrize(("settings", "keep"), [("", "best"), ("noisy = true", "best"), ("noisy = true", "all")])
def test_best_is_the_reported_trial_also_after_resuming(run, tmp_path, settings, keep):
    was_not_the_luckiest = []
    for evals in (70, 85, 100):
        result = run(settings, evals, keep)
        assert shown(tmp_path) == result.x == distevo.load(tmp_path / "run").x
        was_not_the_luckiest.append(result.best.value > min(trial.value for trial in result.trials))
    assert any(was_not_the_luckiest)
    assert keep == "all" or len(os.listdir(tmp_path / "run" / "shortlist")) <= tuning.SHORTLIST


@pytest.mark.slow
def test_best_follows_a_change_of_question(run, tmp_path):
    run("noisy = true", 50)
    result = run('noisy = true\nconstraints = ["a <= 0.9"]', 60, amend=True)
    assert shown(tmp_path) == result.x and result.x["a"] <= 0.9


def test_no_folder_is_kept_if_none_is_wanted(run, tmp_path):
    run("noisy = true", 25, "none")
    assert not any((tmp_path / "run" / name).exists() for name in ("best", "shortlist"))


@pytest.mark.slow
@pytest.mark.parametrize("keep", ["best", "all"])
def test_a_study_with_a_shortlist_that_becomes_a_trade_off_mislabels_no_folder(run, tmp_path, keep):
    before = run("noisy = true", 60, keep)
    assert before.best.value > min(trial.value for trial in before.trials)
    study = tmp_path / "study.toml"
    study.write_text(study.read_text().replace('minimize = "drag"\nnoisy = true', 'minimize = ["drag", "a"]'))
    result = distevo.run_study(study, max_evals=61, amend=True, run_dir=tmp_path / "run", workers=0, progress=False)
    folders = list((tmp_path / "run").glob("*/[0-9]*"))
    assert all(point_in(folder) == result.trials[int(folder.name)].x for folder in folders)
    assert len(folders) >= 5 and not (tmp_path / "run" / "shortlist").exists()
