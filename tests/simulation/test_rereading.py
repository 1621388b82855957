import os
from pathlib import Path

import pytest

import distevo
from distevo.pools import workspace
from distevo.simulation import rereading
from tests.simulation.test_study import cli, edit

STUDY = """
[variables]
a = [1, 9]

[simulation]
template = "case"
command = ["sh", "solve.sh"]
keep = "all"

[outputs]
drag = { pattern = 'drag = (\\S+)' }

[run]
minimize = "drag"
algorithm = "grid"
max_evals = 5
workers = 0
run_dir = "run"
"""
SOLVER = """
echo {{a}} >> LEDGER
echo first drag = 100; echo drag = {{a}}; echo final = {{10 - a}}
echo lift = {{2 * a}} > forces.txt
"""
LIFT = "[outputs]", "[outputs]\nlift = { pattern = 'lift = (\\S+)', file = 'forces.txt' }"
LIMIT = "[run]", '[run]\nconstraints = ["lift >= 9"]'
FINAL = "'drag =", "'final ="


@pytest.fixture
def study(tmp_path, monkeypatch):
    """Runs the study with some changes, and gives a function that does so again."""

    def run(*changes, solver="", flags=("--amend", "--reread")):
        for change in changes:
            edit(Path("study.toml"), *change)
        if not Path("run").exists():
            Path("case/solve.sh").write_text(SOLVER.replace("LEDGER", str(tmp_path / "ledger")) + solver)
            flags = ()
        return cli("run", "study.toml", *flags)

    monkeypatch.chdir(tmp_path)
    Path("case").mkdir(), Path("study.toml").write_text(STUDY)
    return run


def calls():
    return len(Path("ledger").read_text().split())


def by_a():
    return {trial.x["a"]: trial for trial in distevo.load("run").trials}


def test_a_forgotten_output_costs_no_evaluation(study, caplog):
    study()
    assert "add --reread" in study(LIFT, LIMIT, flags=["--amend"]).output
    assert study().exit_code == 0 and "Read 5 folders." in caplog.text and "compete" not in caplog.text
    result = distevo.load("run")
    assert (result.x, result.best.outputs, calls()) == ({"a": 5}, {"drag": 5, "lift": 10}, 5)
    assert Path("run/best/forces.txt").read_text() == "lift = 10.0\n"


def test_trials_with_no_folder_are_named_and_can_be_paid_for_again(study, caplog):
    study(('keep = "all"', ""))
    numbers = sorted(trial.number for a, trial in by_a().items() if a > 1)
    study(LIFT, LIMIT)
    assert "There was no folder of trials {}, {}, {} and {}.".format(*numbers) in caplog.text and calls() == 5
    assert study(flags=["--retry-failed"]).exit_code == 0 and (calls(), distevo.load("run").x) == (9, {"a": 5})


def test_a_corrected_pattern_changes_the_winner_and_old_values_do_not_compete(study):
    study()
    os.rename(Path("run/trials", f"{by_a()[3].number:06}"), "elsewhere")
    assert study(FINAL).exit_code == 0 and (distevo.load("run").x, calls()) == ({"a": 9}, 5)
    assert (by_a()[3].state, by_a()[3].outputs) == ("rejected", {"drag": 3}) and "earlier way" in by_a()[3].error


def test_a_corrected_value_is_judged_by_fail_if_and_a_known_result_is_left_alone(study):
    Path("old.csv").write_text("a,drag\n2,8\n")
    study(("[run]", '[run]\nknown = "old.csv"'))
    study(FINAL, ("keep", 'fail_if = "drag > 8.5"\nkeep'))
    assert by_a()[1].error.startswith("fail_if") and by_a()[2].value == 8


def test_a_respelt_pattern_takes_nothing_from_trials_with_no_folder(study):
    study(('keep = "all"', ""))
    study(("(\\S+)", "([0-9.]+)"))
    assert [trial.value for _, trial in sorted(by_a().items())] == [1, 3, 5, 7, 9]


def test_only_trials_that_failed_in_the_reading_come_back(study):
    study(("'drag =", "'drug ="), ('keep = "all"', 'forbid = "FATAL"'), solver="""
        case {{a}} in 1.0) exit 3;; 3.0) echo FATAL;; esac
    """)  # fmt: skip
    study(("'drug =", "'drag ="))
    assert [trial.value for _, trial in sorted(by_a().items())] == [None, None, 5, 7, 9] and calls() == 5


def test_a_rejection_stands_and_its_undoing_finds_the_new_outputs(study):
    study()
    cli("reject", "run", number := by_a()[5].number)
    study(LIFT, LIMIT)
    assert distevo.load("run").x == {"a": 7}
    cli("reject", "run", number, "--undo")
    assert distevo.load("run").x == {"a": 5} and Path("run/best/forces.txt").read_text() == "lift = 10.0\n"


def test_each_case_is_read_from_its_own_folder(study):
    cases = "[run]", "[cases]\nlow = { k = 1 }\nhigh = { k = 3 }\n[run]"
    study(cases, ('"drag"', '"max(drag)"'), ("= 5", "= 10"), solver="echo lift = {{k * a}} > forces.txt")
    assert study(LIFT, ("[run]", '[run]\nconstraints = ["high.lift >= 9"]')).exit_code == 0
    assert (list(distevo.load("run").best.outputs["lift"]), calls()) == ([3, 9], 10)


@pytest.mark.parametrize(
    ("first", "then", "words"),
    [
        ([], [LIFT, ("'lift =", "'lfit =")], "no kept folder gives the output lift"),
        ([], [("'drag =", "'darg =")], "no kept folder gives the output drag"),
        ([('"all"', '"none"')], [LIFT], "no folder has been kept"),
        ([], [LIFT, ("a = [1, 9]", "a = [1, 9]\nb = [0, 1]"), ('"drag"', '"drag + b"')], "the variable 'b' is new"),
        ([], [LIFT, ("forces.txt", "old.txt")], "no old.txt that the solver wrote"),
        ([], [("[outputs]", "[outputs]\nall = { pattern = 'drag = (\\S+)', all = true }")], "only the end of its log"),
        ([], [("[outputs]", "[outputs]\nbig = { column = 1, file = '*.big' }")], "too large to keep"),
    ],
)
def test_a_refused_rereading_changes_nothing(study, first, then, words, monkeypatch):
    monkeypatch.setattr(rereading, "LOG_KEPT", 20)
    monkeypatch.setattr(workspace, "LARGEST_RETURN", 2000)
    Path("case/old.txt").write_text("lift = 99\n")
    study(*first, solver="echo 1 > 1.big; seq 1000 > 2.big")
    journal = Path("run/journal.sqlite").read_bytes()
    ran = study(*then)
    assert ran.exit_code == 2 and words in ran.output and Path("run/journal.sqlite").read_bytes() == journal


@pytest.mark.parametrize(
    ("signs", "failure", "state"),
    [
        ("exit_codes = [75]", "exit 75", "done"),
        ("exit_codes = 75", "exit 1", "failed"),
        ("pattern = 'no licen[cs]e'", "echo no license >&2; exit 1", "done"),
        ("pattern = 'no licen[cs]e', file = 'log'", "echo no licence > log; echo drag = x", "done"),
        ("pattern = 'no licen[cs]e'", "echo no licence, but it came later", "done"),
    ],
)
def test_retry_on_sends_a_design_again_only_after_its_signs(study, signs, failure, state, tmp_path):
    solver = f"if mkdir {tmp_path}/once; then {failure}; fi"
    study(("keep", f"retry_on = {{ {signs}, after = 0 }}\nkeep"), ("= 5", "= 2"), solver=solver)
    result = distevo.load("run")
    assert (result.trials[0].state, result.nfev, calls()) == (
        state,
        2,
        2 + (state == "done" and "later" not in failure),
    )


@pytest.mark.parametrize(
    ("signs", "words"),
    [
        ("after = '5m'", "give exit_codes or a pattern"),
        ("exit_codes = [0]", "means success"),
        ("pattern = '('", "not a"),
    ],
)
def test_mistakes_in_retry_on_are_named(study, signs, words):
    assert words in study(("keep", f"retry_on = {{ {signs} }}\nkeep")).output
