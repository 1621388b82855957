"""Arrays, conditional variables and steps of integers, alone and with all that reads or stores a design."""

import csv
import io
import warnings

import numpy as np
import pandas as pd
import pytest

import distevo
from distevo import Choice, Integer, JournalError, Optimizer, Real
from distevo.problem.space import Space
from distevo.report.surfaces import Surfaces
from distevo.results.result import summary_of
from tests.helpers import Counted, here, simulated
from tests.report.test_report import cli

PANEL = {
    "kind": Choice(["plain", "ribbed"]),
    "ribs": Integer(1, 5, when="kind == 'ribbed'"),
    "web": Choice(["open", "closed"], when="ribs >= 4"),
    "shape": Real(0, 1, size=3),
}
FINITE = {name: PANEL[name] for name in ("web", "ribs", "kind")}  # 1 + 3 + 2 * 2 designs, and children first


def panel(x):
    assert ("ribs" in x) == (x["kind"] == "ribbed") and ("web" in x) == (x.get("ribs", 0) >= 4)
    shape = ((x.get("shape", 0.5) - np.array([0.2, 0.7, 0.5])) ** 2).sum()
    return shape + 0.1 * abs(x.get("ribs", 0) - 4) + 0.15 * (x.get("web") == "open")


def designs(result):
    return [{name: np.asarray(value).tolist() for name, value in trial.x.items()} for trial in result.trials]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("panel")
    rules = ["shape[0] <= shape[-1]", "ribs * shape[0] <= 3", "not (web == 'open' and ribs == 5)"]
    return here(panel, PANEL, "auto", constraints=rules, max_evals=70, run_dir=folder), folder


def test_the_search_finds_the_branch_and_keeps_to_rules_where_they_apply(run):
    x = run[0].x
    assert (x["ribs"], x["web"]) == (4, "closed") and x["shape"] == pytest.approx([0.2, 0.7, 0.5], abs=0.03)
    tried = designs(run[0])
    assert any(x["kind"] == "plain" for x in tried)
    assert all(x.get("ribs", 0) * x["shape"][0] <= 3 and (x.get("web"), x.get("ribs")) != ("open", 5) for x in tried)


@pytest.mark.parametrize("algorithm", ["auto", "de", "bga", "grid", "lhs", "sobol"])
def test_designs_that_differ_only_in_unused_variables_are_one(algorithm):
    result = here(counted := Counted(panel), FINITE, algorithm, max_evals=50)
    assert (result.nfev, counted.repeats, Space(FINITE).size) == (8, 0, 8)


def test_a_grid_is_as_fine_as_its_branches_allow():
    space = {"kind": Choice(list("abc"))} | {k + i: Real(0, 1, when=f"kind == '{k}'") for k in "abc" for i in "12"}
    assert here(lambda x: 0, space, "grid", max_evals=27).nfev == 27


def test_a_grid_does_not_refine_a_variable_that_is_never_used():
    space = {"kind": Choice(["plain"]), "h": Real(0, 1, when="kind == 'ribbed'"), "n": Integer(1, 3)}
    assert here(lambda x: 0, space, "grid", max_evals=100).nfev == 3


def test_a_model_sees_no_unused_value():
    space = Space({"t": (0, 1), "u": Real(0, 1, when="t > 0.5")})
    snapped = space.snap(np.array([[-0.5, -0.9], [-0.5, 0.9], [0.5, 0.9]]))
    assert snapped == pytest.approx(np.array([[-0.5, 0], [-0.5, 0], [0.5, 0.9]]))
    surfaces = Surfaces(summary_of(here(lambda x: x["t"], space.declared, max_evals=5)))
    assert not np.ptp(surfaces.inputs(np.array([[0.2, 0.1], [0.2, 0.9]])), axis=0).any()


def test_arrays_of_each_kind_reach_the_objective_as_arrays_and_keep_their_rules():
    space = {"r": Real(0, 1, size=4), "n": Integer(0, 9, size=2, step=3), "ply": Choice(["glass", "carbon"], size=3)}
    rules = ["diff(r) >= 0", "sum(r) == 1", "sum(ply == 'carbon') <= 1", "ply[0] != 'carbon'"]
    for x in (trial.x for trial in here(lambda x: x["r"][0], space, constraints=rules, max_evals=30).trials):
        assert (np.diff(x["r"]) >= 0).all() and x["r"].sum() == pytest.approx(1)
        assert x["n"].dtype.kind == "i" and {*x["n"]} <= {0, 3, 6, 9}
        assert (x["ply"] == "carbon").sum() <= 1 and x["ply"][0] == "glass"


def test_an_integer_goes_in_steps_from_its_low_bound():
    space = {"n": Integer(-7, 12, step=5)}
    assert sorted(trial.x["n"] for trial in here(lambda x: 0, space, max_evals=20).trials) == [-7, -2, 3, 8]
    with pytest.raises(ValueError, match=r"the nearest is 3$"):
        Optimizer(space, x0={"n": 4})


def test_a_list_of_two_whole_numbers_is_a_range_with_a_warning():
    with pytest.warns(UserWarning, match=r"Choice\(\[32, 64\]\)") as caught:
        assert Optimizer({"n": [32, 64]}, seed=1).ask().x["n"] % 1
    assert [each.filename for each in caught] == [__file__]
    with warnings.catch_warnings(action="error"):
        Space({"a": (32, 64), "b": [0.0, 1]}), Space([[32, 64]])


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: {"a": Real(0, 1, size=0)}, "size must be"),
        (lambda: {"a": Real(0, 1, size=9000), "b": Real(0, 1, size=9000)}, "18,000"),
        (lambda: [Real(0, 1, size=2)], "give the space as a dict"),
        (lambda: {"a": Real(0, 1, size=2), "a[1]": (0, 1)}, "also an entry"),
        (lambda: {"a": Integer(0, 5, step=6)}, "step must be"),
        (lambda: {"a": Real(0, 1, when=True)}, "condition in quotes"),
        (lambda: PANEL | {"a": Real(0, 1, when="knd == 'plain'")}, "did you mean 'kind'"),
        (lambda: PANEL | {"a": Real(0, 1, when="kind == plain")}, "goes in quotes"),
        (lambda: PANEL | {"a": Real(0, 1, when="kind == 'ribed'")}, "did you mean 'ribbed'"),
        (lambda: PANEL | {"a": Real(0, 1, when="shape > 0.5")}, "this is a curve"),
        (lambda: PANEL | {"a": Real(0, 1, when="shape[3] > 0.5")}, "no index 3"),
        (lambda: PANEL | {"a": Real(0, 1, when="shape[0]")}, "expected a condition"),
        (lambda: {"a": Real(0, 1, when="b > 0"), "b": Real(0, 1, when="a > 0")}, "in a circle"),
    ],
)
def test_a_mistake_in_a_space_is_named(make, words):
    with pytest.raises(ValueError, match=words):
        Space(make())


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"objectives": {"mass + ribs": "min"}}, "ribs if kind == 'ribbed' else 0"),
        ({"constraints": ["ribs + shape[0] == 2"]}, "conditional variable ribs"),
        ({"x0": {"kind": "ribbed", "shape": [0, 0, 0]}}, "no value is given for ribs$"),
        ({"x0": {"kind": "plain", "shape": [0, 0]}}, "a list of 3"),
        ({"x0": {"kind": "ribed", "shape": [0, 0, 0]}}, "'ribed' is not one of"),
    ],
)
def test_a_mistake_in_its_use_is_named(options, words):
    with pytest.raises(ValueError, match=words):
        Optimizer(PANEL, **options)


def test_a_run_resumes_as_if_it_had_not_stopped(tmp_path):
    here(panel, PANEL, max_evals=20, run_dir=tmp_path)
    resumed = here(panel, PANEL, max_evals=40, run_dir=tmp_path)
    assert designs(resumed) == designs(distevo.load(tmp_path)) == designs(here(panel, PANEL, max_evals=40))


def test_a_branch_can_be_added_by_amending_but_no_value_is_made_up(tmp_path):
    plain = {"kind": Choice(["plain"]), "shape": PANEL["shape"]}
    first = here(panel, plain, max_evals=10, run_dir=tmp_path)
    with pytest.raises(JournalError, match="'ribs' is new"):
        here(panel, PANEL, max_evals=30, run_dir=tmp_path)
    amended = here(panel, PANEL, max_evals=30, run_dir=tmp_path, amend=True)
    assert designs(amended)[:10] == designs(first) and any("ribs" in x for x in designs(amended))
    with pytest.raises(JournalError, match="'ribs' is now used in trials that have no value"):
        here(panel, PANEL | {"ribs": Integer(1, 5)}, max_evals=40, run_dir=tmp_path, amend=True)
    wider = PANEL | {"ribs": Integer(1, 9, when="kind == 'ribbed'")}
    assert designs(here(panel, wider, max_evals=30, run_dir=tmp_path, amend=True)) == designs(amended)


def test_an_export_has_a_column_for_each_entry_and_leaves_unused_cells_empty(run):
    rows = list(csv.DictReader(io.StringIO(cli("export", run[1]))))
    for row, x in zip(rows, designs(run[0]), strict=True):
        assert [float(row[f"shape[{i}]"]) for i in range(3)] == x["shape"]
        assert (row["ribs"], row["web"]) == (str(x.get("ribs", "")), x.get("web", ""))


@pytest.mark.parametrize("form", ["run", "csv", "json", "pairs", "frame"])
def test_it_is_known_in_every_form(run, form, tmp_path):
    pairs = [(trial.x, trial.value) for trial in run[0].trials]
    known = {"run": run[1], "pairs": pairs, "frame": pd.DataFrame([x | {"value": y} for x, y in pairs])}.get(form)
    if known is None:
        (known := tmp_path / f"old.{form}").write_text(cli("export", run[1], "--format", form))
    assert designs(Optimizer(PANEL, known=known).result()) == designs(run[0])


def test_a_table_may_hold_anything_where_a_variable_is_unused(tmp_path, caplog):
    (table := tmp_path / "old.csv").write_text(
        "kind,ribs,value\nplain,-,1\nplain,2,1\nribbed,,2\nribbed,2,3\nribbed,4,3\n"
    )
    assert designs(Optimizer(FINITE, known=table).result()) == [{"kind": "plain"}, {"ribs": 2, "kind": "ribbed"}]
    assert "ribs is empty" in caplog.text and "web is not given" in caplog.text


def test_predictions_ignore_unused_values_also_from_an_export(run, tmp_path):
    (table := tmp_path / "old.csv").write_text(cli("export", run[1]))
    plain = {"kind": "plain", "shape[0]": 0.2, "shape[1]": 0.7, "shape[2]": 0.5}
    for result in (run[0], distevo.load(table)):
        assert len(result.trials) == 70 and np.ptp(result.predict([plain, plain | {"ribs": 1}])["value"]) == 0
    assert run[0].predict(run[0].x)["value"] == pytest.approx([run[0].fun], abs=0.01)
    assert "plain,,,0.2,0.7,0.5," in cli("predict", run[1], "kind=plain", "shape=0.2,0.7,0.5")


@pytest.mark.slow
def test_the_report_says_where_a_rule_does_not_apply(tmp_path):
    rules = ["ribs <= 4", "kind == 'plain' or shape[0] < 0.5"]
    here(lambda x: x.get("ribs", 0) + x["shape"][1], PANEL, "lhs", constraints=rules, max_evals=30, run_dir=tmp_path)
    assert "shape=[0." in cli("status", tmp_path)
    cli("report", tmp_path, "--out", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "ribs &lt;= 4 does not apply" in page and "&lt; 0.5 holds" in page and "shape[2]" in page


def test_an_unused_variable_has_no_scatter():
    space = {"kind": PANEL["kind"], "w": (1, 5), "h": Real(1, 3, scatter=0.3, when="kind == 'ribbed'")}
    goal = {"objectives": {"mass": "min"}, "constraints": ["mass >= 2"]}
    result = here(lambda x: {"mass": x["w"] + 2 * x.get("h", 0) ** 2}, space, "lhs", **goal, max_evals=20)
    check = result.robustness({"kind": "plain", "w": 2.2})
    assert check.nfev <= 2 and check.outputs["mass"].stdev < 1e-6


def test_a_told_design_may_be_of_another_branch():
    optimizer = Optimizer(PANEL, x0={"kind": "ribbed", "ribs": 5, "web": "open", "shape": [0, 0, 1]})
    optimizer.tell(trial := optimizer.ask(), 1.0, x={"kind": "plain", "shape[1]": 0.5})
    assert list(trial.x) == ["kind", "shape"] and trial.x["shape"].tolist() == [0, 0.5, 1]


def test_they_work_with_cases_fronts_and_several_workers():
    cases, objectives = {"hot": {"k": 2}, "cold": {"k": 1}}, {"max(y)": "min", "ribs if kind == 'ribbed' else 0": "min"}
    result = simulated(lambda x: {"y": x["k"] * panel(x)}, PANEL, "auto", cases=cases, objectives=objectives, evals=50)
    assert {"plain", "ribbed"} == {trial.x["kind"] for trial in result.front}


STUDY = """
[variables]
kind = { choices = ["plain", "ribbed"] }
ribs = { type = "integer", low = 2, high = 8, step = 2, when = "kind == 'ribbed'" }
shape = { low = 0, high = 1, size = 3 }
[simulation]
command = ["echo", "{{kind}} {{ribs}} {{'R' if kind == 'ribbed' else 'P'}} y = {{shape[-1]:.2f}} ; {{shape:.2f}}"]
[outputs]
y = { pattern = 'y = (\\S+)' }
[run]
minimize = "y"
constraints = ["diff(shape) >= 0", "kind == 'plain' or ribs != 6"]
max_evals = 8
"""


def test_a_study_writes_entries_as_they_are_stored(tmp_path):
    (study := tmp_path / "study.toml").write_text(STUDY)
    result = distevo.run_study(study, workers=0, seed=1, progress=False, keep="all", run_dir=tmp_path / "run")
    logs = sorted((tmp_path / "run").glob("trials/*/*stdout*"))
    for log, x in zip(logs, designs(result), strict=True):
        kind, ribs, letter, _, _, last, _, *shape = log.read_text().split()
        assert (kind, int(ribs), letter) == (x["kind"], x.get("ribs", 4), x["kind"][0].upper())
        assert list(map(float, shape)) == x["shape"] and last == shape[-1] and ribs != "6"
    assert "y = " in cli("check", study)
    (tmp_path / "study.toml").write_text(STUDY.replace("{{shape:.2f}}", "{{shape[0]}}"))
    with pytest.raises(ValueError, match=r"has \{\{shape\[1\]\}\}"):
        distevo.run_study(study)
