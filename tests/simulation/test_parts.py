import pytest

import distevo
from distevo.simulation import checking
from distevo.simulation.study import Study

SOLVER = """# {{kind}} at {{a}}
awk -v a={{a}} -v at={{shifted}} -v n={{cells}} 'BEGIN { print "drag =", (a - at)^2 + 1 / n }'
"""
STUDY = """
[variables]
a = [-3, 3]

[cases]
low = { at = 0, kind = "calm" }
high = { at = 1, kind = "gusty" }

[fidelities]
coarse = { cells = 10 }
fine = { cells = 100 }

[simulation]
template = "case"
command = ["sh", "solve.sh"]

[outputs]
drag = { pattern = 'drag = (\\S+)' }

[derived]
shifted = "at + 1"
doubled = "2 * drag"

[run]
minimize = "max(drag)"
constraints = ["high.doubled <= 0.34"]
costs = { coarse = 0.2 }
max_evals = 20
workers = 0
seed = 1
progress = false
"""


@pytest.fixture
def study(tmp_path):
    def write(*changes):
        (tmp_path / "case").mkdir(exist_ok=True)
        (tmp_path / "case" / "solve.sh").write_text(SOLVER)
        text = STUDY
        for old, new in changes:
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "study.toml").write_text(text)
        return tmp_path / "study.toml"

    return write


def folders(parent):
    return {path.parent.name: path.read_text().split("\n")[0] for path in parent.glob("*/solve.sh")}


@pytest.mark.slow
def test_a_study_fills_in_the_constants_and_keeps_a_folder_for_each_part_of_the_best(study, tmp_path):
    result = distevo.run_study(study())
    a = result.x["a"]
    assert a == pytest.approx(1.6, abs=0.02) and result.fun == pytest.approx((a - 1) ** 2 + 0.01, rel=1e-4)
    assert folders(tmp_path / "study-run" / "best") == {"low.fine": f"# calm at {a}", "high.fine": f"# gusty at {a}"}
    assert repr(distevo.load(tmp_path / "study-run")) == repr(result)


def test_the_best_keeps_its_folders_when_a_case_is_added(study, tmp_path):
    options = {"algorithm": "lhs", "constraints": []}
    before = distevo.run_study(study(), max_evals=6, **options)
    more = study(("[fidelities]", 'mid = { at = 0.5, kind = "mild" }\n[fidelities]'))
    after = distevo.run_study(more, max_evals=9, amend=True, **options)
    assert after.x == before.x and folders(tmp_path / "study-run" / "best").keys() == {
        "low.fine",
        "high.fine",
        "mid.fine",
    }
    assert not (tmp_path / "study-run" / "unfinished").exists()


def test_keep_all_keeps_every_part(study, tmp_path):
    result = distevo.run_study(study(("[outputs]", 'keep = "all"\n[outputs]')), max_evals=8)
    for trial in result.trials:
        made = {f"{each.case}.{each.fidelity}" for each in trial.evaluations if each.state == "done"}
        assert folders(tmp_path / "study-run" / "trials" / f"{trial.number:06}").keys() == made


def test_cases_may_come_from_a_file_beside_the_study(study, tmp_path):
    (tmp_path / "loads.csv").write_text("name,at,kind\nlow,0,calm\nhigh,1,gusty\n")
    path = study(('low = { at = 0, kind = "calm" }\nhigh = { at = 1, kind = "gusty" }', 'file = "loads.csv"'))
    assert Study(path, {}).problem.conditions.cases == Study(study(), {}).problem.conditions.cases


def test_check_tries_every_case_and_every_fidelity(study):
    loaded = Study(study(), {})
    text = "\n".join(checking.account(loaded, checking.trial_point(loaded.problem)))
    tried = [line.split()[1] for line in text.splitlines() if line.startswith("Evaluating")]
    assert tried == ["low.coarse,", "high.coarse,", "low.fine,"] and "Constraint high.doubled <= 0.34: broken" in text


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (('"max(drag)"', '"drag"'), "this is a curve"),
        (("high.doubled", "hihg.drag"), "did you mean 'high.drag'"),
        (("a = [-3, 3]", "a = [-3, 3]\ncells = 10"), r"remove it from \[variables\]"),
        (("{ cells = 10 }", "{ cell = 10 }"), "all must set the same constants"),
        (("coarse = 0.2", "rough = 0.2"), "unknown fidelity 'rough'"),
    ],
)
def test_a_mistake_is_named_before_anything_runs(study, change, words):
    with pytest.raises(ValueError, match=words):
        Study(study(change), {})


def test_fidelities_that_the_solver_never_sees_are_refused(study):
    path = study(("a = [-3, 3]", "a = [-3, 3]\ncells = 1"), ("{ cells", "{ level"))
    with pytest.raises(ValueError, match="all fidelities would be alike"):
        Study(path, {})
