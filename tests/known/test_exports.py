"""Our own exports, and synthetic tables in the forms of other optimisers'."""

import io
import json
import re
import zipfile

import openpyxl
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import distevo
from distevo import Choice, Integer, Optimizer, Outcome, Real
from distevo.report.table import write_csv
from distevo.results.result import summary_of
from tests.report.test_report import cli

AWKWARD = ["mean", "Total", "-O", "'-O", "=A1", "value", "state", "error", "source", "x.value", "x.a", "a", "A", " a"]
AWKWARD += [
    "a [mm]",
    "output.a",
    "info.a",
    "constraint[0]",
    "params_a",
    "#",
    '"a"',
    "a,b\nc",
    "1",
    "None",
    "",
    "\u2212",
]
TEXTS = st.sampled_from([*AWKWARD, "-", "\u2212"]) | st.text(max_size=4)
NUMBERS = st.floats(-1e300, 1e300) | st.sampled_from([998.0, 1.002])
OPTIONS = TEXTS | st.sampled_from([1, 2.0, True, None, 0.5, "2.0", "True", (1, 2), [1, 2], "[1, 2]", -1, "-1"])
VARIABLES = st.sampled_from([Real(-1, 1), Real(1e-9, 1e9, log=True), Real(0, 1, step=0.1), Integer(-5, 2**40), 3])
SPACES = st.dictionaries(TEXTS, VARIABLES | st.lists(OPTIONS, min_size=1, max_size=5, unique_by=repr).map(Choice))
RESULTS = st.builds(Outcome, st.dictionaries(TEXTS, NUMBERS, min_size=1), st.lists(NUMBERS, max_size=2))
NOTES = st.dictionaries(TEXTS, TEXTS, max_size=2)


def meaning(trials):
    return [(repr(t.x), t.state, t.outputs, t.constraints) for t in trials]


@pytest.mark.slow
@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(SPACES, st.lists(st.tuples(RESULTS | TEXTS.map(RuntimeError), NOTES), min_size=1, max_size=4))
def test_an_export_comes_back_whole(tmp_path_factory, space, results):
    space = space | {"free": Real(0, 1)}
    optimizer = Optimizer(space, "sobol", seed=0)
    for result, notes in results:
        is_outcome = isinstance(result, Outcome)
        optimizer.tell(optimizer.ask(), Outcome(result.value, result.constraints, notes) if is_outcome else result)
    result, path = optimizer.result(), tmp_path_factory.getbasetemp() / "export.csv"
    with path.open("w", newline="", encoding="utf-8") as file:
        write_csv(summary_of(result), file)
    for known in (path, result.to_frame()):
        assert meaning(Optimizer(space, "sobol", known=known).result().trials) == meaning(result.trials)


@pytest.fixture
def taken(tmp_path):
    def trials(text, space=None, name="old.csv", columns=None, **goal):
        if text:
            (tmp_path / name).write_text(text)
        known = {"file": tmp_path / name, "columns": columns} if columns else tmp_path / name
        return Optimizer(space or {"a": (0, 9)}, "de", known=known, **goal).result()

    return trials


def endings(result):
    return [(trial.x["a"], trial.value) for trial in result.trials]


LOSS = {"objectives": {"loss": "min"}}
OPTUNA = "number,value,params_a,user_attrs_a,state\n0,5,1,7,COMPLETE\n1,0,2,7,PRUNED\n2,,3,7,WAITING\n3,0,4,7,FAIL\n"
AX = "trial_index,arm_name,trial_status,loss,a\n0,0_0,COMPLETED,5,1\n1,1_0,FAILED,0,4\n"
AX += "".join(f"2,2_0,{state},0,2\n" for state in ("ABANDONED", "EARLY_STOPPED", "CANDIDATE", "STAGED", "SOMETHING"))
TUNE = "loss,done,training_iteration,trial_id,config/a\n5,False,9,f00,1\n0,True,3,f01,2\nnan,False,9,f02,4\n"
DAKOTA = "%eval_id interface    a   obj_fn\n1   NO_ID   1   5\n2   NO_ID   4   NaN\n"


@pytest.mark.parametrize(
    ("text", "goal"),
    [
        (OPTUNA, {}),
        (OPTUNA.replace("value", "value_loss").replace(",FAIL", ",TrialState.FAIL"), LOSS),
        (OPTUNA.replace("value", "values_0"), LOSS | {"columns": {"values_0": "loss"}}),
        (AX, LOSS),
        (",value,params,state\n,,a,\n0,5,1,COMPLETE\n1,0,2,PRUNED\n2,0,4,FAIL\n", {}),
        ("a,value,value_value,state,status\n1,5,0,TX,DONE\n4,0,0,TX,Update Failed\n", {}),
        ("a,value,note\n1,5,\n4,timed-out,7\n", {}),
        (TUNE, LOSS),
        (TUNE.replace("False,9", "True,9").replace("True,3", "False,9"), LOSS),
        (DAKOTA, {}),
        (DAKOTA.replace("obj_fn", "response_fn_1"), {}),
        ("Breite [mm];a;Verlust;Lauf\n1;7;5;fertig\n4;7;;fertig\n", {"columns": {"Breite": "a", "Verlust": "value"}}),
        ("a,value,how\n1,5,ok\n2,0,aborted\n4,0,not converged\n", {"columns": {"how": "state"}}),
    ],
)
def test_only_a_row_that_ran_to_its_end_has_a_value(taken, text, goal):
    assert endings(taken(text, **goal)) == [(1, 5), (4, None)]


def test_few_iterations_are_no_pruning_where_they_were_planned(taken):
    assert taken("loss,training_iteration,config/a,config/epochs\n5,9,1,9\n4,3,2,3\n0,3,3,9\n", **LOSS).fun == 4


@pytest.mark.parametrize(
    "text",
    [
        'value,params_a,system_attrs_constraints\n5,1,"(-1.0, 0.0)"\n0,2,"(-1.0, 2e-05)"',
        "%eval_id interface a obj_fn nln_ineq_con_1\n1 NO_ID 1 5 -1\n2 NO_ID 2 0 0.5\n",
    ],
)
def test_a_row_that_broke_its_optimisers_constraint_does_not_win(taken, text):
    assert taken(text).fun == 5


def test_the_same_rows_come_from_json_and_from_a_frame_of_two_levels(taken, tmp_path):
    records = [{"loss": 5, "config": {"a": 1}, "note": "\u00e4"}, {"loss": None, "config": {"a": 4}}]
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        for text in (json.dumps(records, indent=1, ensure_ascii=False), "\n".join(map(json.dumps, records))):
            (tmp_path / "old.json").write_text(text, encoding, newline="\r\n")
            assert endings(taken(None, name="old.json", **LOSS)) == [(1, 5), (4, None)]
    frame = pandas.DataFrame({("value", ""): [5.0], ("params", "a"): [1]})
    assert endings(Optimizer({"a": (0, 9)}, known=frame).result()) == [(1, 5)]


@pytest.mark.parametrize(
    ("columns", "words"),
    [({"P1": "a", "P22": "value"}, "unknown column 'P22': did you mean 'P2'"), (["P1"], "columns must map")],
)
def test_a_mistake_in_the_columns_is_named(taken, columns, words):
    with pytest.raises(ValueError, match=words):
        taken("P1,P2\n1,2\n", columns=columns)


def test_a_study_and_the_command_can_name_columns(tmp_path):
    cli("init", tmp_path)
    (tmp_path / "old.csv").write_text("P1,teeth,P3\n2,5,0.5\n")
    study = tmp_path / "study.toml"
    study.write_text(study.read_text() + 'known = { file = "old.csv", columns = { P1 = "height", P3 = "drag" } }\n')
    assert distevo.run_study(study, max_evals=1, workers=0).trials[0].outputs == {"drag": 0.5}
    (tmp_path / "more.csv").write_text("h,teeth,drag\n3,5,0.25\n")
    flags = ("--known", tmp_path / "more.csv", "--known-column", "h=height")
    assert "drag = 0.25" in cli("run", study, "--max-evals", 1, "--workers", 0, *flags)


def test_two_results_for_one_point_are_named_by_both_lines(taken, caplog):
    taken("a,value\n1,5\n2,6\n# meshed anew\n1,5\n1,7\n")
    assert re.findall(r"Check (.*?):", caplog.text) == ["line 2 and line 6"]


@pytest.mark.parametrize(
    ("row", "is_inside"),
    [
        ("0.333,0.333,0.333", True),
        ("0.67,0.17,0.17", True),
        ("0.0333,0.333,0.634", True),
        ("0,0.333,0.666", True),
        ("0.330,0.330,0.330", False),
        ("0.5,0.333,0.163", False),
        ("0.3,0.3,0.3", False),
        ("1,1,0", False),
    ],
)
def test_an_equality_holds_within_the_printed_digits(taken, tmp_path, row, is_inside):
    problem = {"space": dict.fromkeys("abc", (0, 1)), "constraints": ["a + b + c == 1"], "run_dir": tmp_path / "run"}
    with Optimizer(**problem, known=pandas.read_csv(io.StringIO(f"a,b,c,value\n{row},1"), dtype=str)):
        pass
    (trial,) = taken(f"a,b,c,value\n{row},1\n", **problem).trials
    assert trial.feasible == is_inside == (sum(trial.x.values()) == pytest.approx(1, abs=1e-12))
    assert list(trial.x.values()) == pytest.approx(list(map(float, row.split(","))), abs=0.005)


def test_identifiers_are_no_outputs(taken):
    header = "Nr.,Los,a,loss,Mach number,time,job_id,Date,Run\n"
    rows = "".join(f"{7 * n},{n},{n},1,2,3,{n * n},2024010{n},{9 - n}\n" for n in (1, 2, 3))
    assert list(taken(header + rows, **LOSS).trials[0].outputs) == ["loss", "Mach number", "time"]


def test_a_workbook_is_read_as_it_is_shown(taken, tmp_path, caplog):
    book = openpyxl.Workbook()
    for row in (["a\n[%]", "b", "value"], [0.07, 0.5, 3], [0.08, 0.5, -9], [0.09, 0.5, 4], [6, 0.5]):
        book.active.append(row)
    for name in ("A2", "A3", "A4", "B2"):
        book.active[name].number_format = "0%"
    book.active.row_dimensions[3].hidden = True
    book.active.merge_cells("C4:C5")
    book.save(tmp_path / "old.xlsx")
    result = taken(None, {"a": (0, 9), "b": (0, 1)}, "old.xlsx")
    assert endings(result) == [(7, 3), (9, 4), (6, 4)] and result.x["b"] == 0.5
    assert "it is hidden (row 3)" in caplog.text


@pytest.mark.parametrize(("stored", "asks", "value"), [("", 1, None), ("0", 1, None), ("0", 0, 0), ("2", 1, 2)])
def test_a_formula_counts_only_if_it_was_calculated(taken, tmp_path, stored, asks, value):
    book = openpyxl.Workbook()
    book.active.append(["a", "value"])
    book.active.append([1, "=A2*2"])
    book.save(saved := io.BytesIO())
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(tmp_path / "old.xlsx", "w") as new:
        for name in old.namelist():
            xml = re.sub("<v ?/>|<v></v>", f"<v>{stored}</v>", old.read(name).decode())
            new.writestr(name, xml.replace('fullCalcOnLoad="1"', f'fullCalcOnLoad="{asks}"'))
    if value is None:
        with pytest.raises(ValueError, match="row 2: column 2 holds a formula that was never calculated"):
            taken(None, name="old.xlsx")
    else:
        assert taken(None, name="old.xlsx").fun == value


def test_a_first_row_of_ones_is_no_row_of_units(taken):
    assert endings(taken("a,value,note\n1,1,\n2,3,4\n")) == [(1, 1), (2, 3)]


def test_sheets_in_different_units_are_refused(taken, tmp_path):
    with pandas.ExcelWriter(tmp_path / "old.xlsx") as book:
        for unit in ("kg", "g"):
            pandas.DataFrame({"a": [1], f"value [{unit}]": [3]}).to_excel(book, sheet_name=unit)
    with pytest.raises(ValueError, match="sheet g: value is in g, but an earlier sheet has it in kg"):
        taken(None, name="old.xlsx")
