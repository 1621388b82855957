import csv
from pathlib import Path

import pytest

import distevo
from tests.simulation.test_study import cli

LAB = """
[variables]
temperature = [20, 100]
catalyst = { choices = ["Pd", "Pt"] }

[run]
maximize = "yield"
constraints = ["impurity <= 5"]
seed = 1
"""


@pytest.fixture(autouse=True)
def lab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("lab.toml").write_text(LAB)


def ask(count=6, out="batch.csv"):
    ran = cli("ask", "lab.toml", "-n", count, "--out", out)
    assert ran.exit_code == 0, ran.output
    with open(out) as file:
        return list(csv.DictReader(file))


def measured(row):
    used = round(float(row["temperature"]))
    return row | {"temperature": used, "yield": 70 - (used - 65) ** 2 / 100, "impurity": 1}


def tell(rows, *flags, **dialect):
    with open("batch.csv", "w", newline="") as file:
        writer = csv.DictWriter(file, rows[0], **dialect)
        writer.writeheader(), writer.writerows(rows)
    return cli("tell", "lab.toml", "batch.csv", *flags)


def trials():
    return distevo.load("lab-run").trials


def test_rounded_settings_answer_the_trials_that_were_asked_for():
    for batch in range(3):
        rows = ask()
        assert [int(row["number"]) for row in rows] == list(range(6 * batch, 6 * batch + 6))
        assert list(rows[0]) == ["number", "temperature", "catalyst", "impurity", "yield"]
        assert "Took 6 results." in tell(list(map(measured, rows))[::-1]).output
    assert len(trials()) == 18 and all(t.x["temperature"].is_integer() and t.state == "done" for t in trials())
    assert distevo.load("lab-run").fun > 69.5


def test_a_sheet_may_be_told_as_it_fills_up():
    rows = ask(5)
    rows[0], rows[1]["yield"], rows[2]["yield"], rows[3]["yield"] = measured(rows[0]), "Failed: spilt", "abandoned", 50
    said = tell(rows).output
    assert all(words in said for words in ("Took 2 results", "Abandoned trial 2", "Left trial 3", "trials 3 and 4"))
    assert [trial.state for trial in trials()] == ["done", "failed", "abandoned", "running", "running"]
    assert [row["number"] for row in ask(3, "next.csv")] == ["3", "4", "5"]
    rows[3] = measured(rows[3])
    assert "Took 1 result." in tell(rows).output and trials()[1].error == "Failed: spilt"


def test_a_slip_is_pointed_out_and_replaced_only_when_that_is_asked_for():
    rows = list(map(measured, ask(8)))
    right, rows[3]["yield"] = rows[3]["yield"], 530
    assert "Check trial 3: its yield is 530" in tell(rows).output
    rows[3]["yield"] = right
    refused = tell(rows)
    assert refused.exit_code == 2 and "line 5" in refused.output and "--replace" in refused.output
    assert "Replaced the result of trial 3." in tell(rows, "--replace").output and trials()[3].value == right


def test_a_row_with_no_number_is_an_experiment_of_ones_own_and_other_columns_are_kept():
    rows = [measured(row) | {"pH": "7,5", "remark": "fine"} for row in ask(2)]
    rows = [row | {"yield": str(row["yield"]).replace(".", ",")} for row in rows]
    rows.append(rows[0] | {"number": "", "temperature": 64, "yield": 71})
    for _ in range(2):
        assert tell(rows, delimiter=";").exit_code == 0
    assert [(t.source, t.outputs["pH"]) for t in trials()] == [(None, 7.5), (None, 7.5), ("batch.csv", 7.5)]


@pytest.mark.parametrize("noisy", [False, True])
def test_a_row_of_ones_own_can_come_first_and_be_corrected(noisy):
    Path("lab.toml").write_text(LAB + f"noisy = {str(noisy).lower()}")
    own = {"number": "", "temperature": 50, "catalyst": "Pd", "impurity": 1, "yield": 700}
    assert "Added trial 0 of your own" in tell([own]).output and tell([own]).exit_code == 0
    assert noisy or "--replace" in tell([own | {"yield": 70}]).output
    assert tell([own | {"yield": 70}], "--replace").exit_code == 0 and [trial.value for trial in trials()] == [70]


def test_an_old_sheet_does_not_answer_a_rerun():
    tell(rows := list(map(measured, ask(2))))
    cli("rerun", "lab-run", 1)
    assert [row["number"] for row in ask(1)] == ["1"] and "from before the rerun" in tell(rows).output
    assert "Took 1 result" in tell([rows[1] | {"yield": 12}]).output and trials()[1].value == 12


def test_settings_far_from_those_asked_for_are_remarked_on():
    rows = list(map(measured, ask(2)))
    rows[0]["temperature"], rows[1]["catalyst"] = 120, {"Pd": "Pt", "Pt": "Pd"}[rows[1]["catalyst"]]
    said = tell(rows).output
    assert "Trial 0 cannot win, since temperature is above 100" in said and "Check trial 1: it was asked for at" in said
    assert len(ask(2)) == 2


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"number": 17}, "line 3: trial 17 has not been asked for"),
        ({"number": 0}, "trial 0 has another row too"),
        ({"number": 1.5}, "'1.5' is not the number of a trial"),
        ({"yield": "53 or so"}, "yield is '53 or so'"),
        ({"yield": "inf"}, "yield is 'inf'"),
        ({"temperature": ""}, "temperature is empty"),
        ({"catalyst": "Ni"}, "catalyst is none of its options"),
    ],
)
def test_a_doubtful_row_refuses_the_whole_batch(change, words):
    rows = list(map(measured, ask(3)))
    rows[1] |= change
    ran = tell(rows)
    assert ran.exit_code == 2 and words in ran.output and {trial.state for trial in trials()} == {"running"}


def test_ask_never_overwrites_results_that_have_not_been_told():
    rows = ask(2)
    assert ask(2) == rows
    Path("batch.csv").write_text(filled := Path("batch.csv").read_text().replace(",,\n", ",1,50\n", 1))
    ran = cli("ask", "lab.toml", "--out", "batch.csv")
    assert ran.exit_code == 2 and "has not been told" in ran.output and Path("batch.csv").read_text() == filled


def test_with_cases_a_row_is_one_evaluation():
    text = LAB.replace('"yield"', '"min(yield)"').replace("impurity <=", "wet.impurity <=")
    Path("lab.toml").write_text(text + "[cases]\ndry = { water = 0 }\nwet = { water = 9 }\n")
    for _ in range(4):
        rows = ask(4)
        assert list(rows[0]) == ["number", "case", "temperature", "catalyst", "water", "impurity", "yield"]
        assert (
            "Took 4 results"
            in tell([measured(row) | {"impurity": "1" * (row["case"] == "wet")} for row in rows]).output
        )
    assert distevo.load("lab-run").success and distevo.load("lab-run").nfev == 16

    rows = [measured(row) | {"temperature": 77} for row in rows if row["number"] == rows[0]["number"]]
    assert "but its constants are of" in tell([rows[0] | {"water": 9 - int(rows[0]["water"])}]).output


def test_the_settings_of_all_cases_are_corrected_together():
    text = LAB.replace('"yield"', '"min(yield)"').replace("seed", "algorithm = 'sobol'\nseed")
    Path("lab.toml").write_text(text + "[cases]\ndry = { water = 0 }\nwet = { water = 9 }\n")
    tell(rows := list(map(measured, ask(2))))
    assert "must share them" in tell([rows[0] | {"temperature": 78}, rows[1]], "--replace").output
    assert tell([row | {"temperature": 78} for row in rows], "--replace").exit_code == 0
    assert (trials()[0].x["temperature"], trials()[0].state) == (78, "done")


def test_python_and_the_commands_share_a_folder_and_a_changed_goal_needs_amend():
    tell(list(map(measured, ask(2))))
    space, goal = {"temperature": (20, 100), "catalyst": distevo.Choice(["Pd", "Pt"])}, {"yield": "max"}
    with distevo.Optimizer(space, objectives=goal, constraints=["impurity <= 5"], run_dir="lab-run") as optimizer:
        assert optimizer.ask().number == 2
    Path("lab.toml").write_text(LAB.replace("<= 5", "<= 0.5"))
    assert "--amend" in cli("ask", "lab.toml").output and cli("ask", "lab.toml", "--amend").stdout.count("\n2,") == 1


@pytest.mark.parametrize(
    ("text", "command", "words"),
    [
        (LAB, "run", "use `distevo ask`"),
        (LAB + "[simulation]\ncommand = ['true']", "ask", "use `distevo run`"),
        (LAB + "[outputs]\nyeild = '%'\nimpurity = '%'", "ask", "unknown output 'yield'"),
        (LAB.replace('"yield"', '"temperature"').replace("impurity <= 5", "temperature <= 50"), "ask", "nothing is to"),
    ],
)
def test_a_mistaken_study_names_its_cure(text, command, words):
    Path("lab.toml").write_text(text)
    assert words in cli(command, "lab.toml").output and not Path("lab-run").exists()
