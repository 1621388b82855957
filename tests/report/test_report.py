import csv
import io
import json
import re
import threading
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from typer.testing import CliRunner

import distevo
from distevo import Choice, Integer, Optimizer, Outcome, Real
from distevo.cli import app, viewing
from distevo.comparison.comparison import Comparison
from distevo.comparison.runs import Run
from distevo.problem.conditions import WHOLE
from distevo.problem.response import State
from distevo.problem.trial import running
from distevo.report.analysis import Analysis
from distevo.report.outliers import unexplained
from distevo.report.page import _note as note
from distevo.report.page import run_page
from distevo.report.plots import PLOTS
from distevo.report.status import failures
from distevo.results.result import summary_of
from tests.helpers import BOX, bowl, here, simulated

MARKUP = "<script>document.title='sprung'</script><img src=x onerror=\"document.title='sprung'\">$\\frac{$\x1b[2J"
FORMULA = "=HYPERLINK(A1)"


def cli(*words):
    done = CliRunner().invoke(app, list(map(str, words)))
    assert done.exit_code == 0, done.exception or done.output
    return done.stdout


def analysis(result):
    return Analysis(summary_of(result))


def design(x):
    if x["teeth"] == 2:
        raise ValueError(f"residual {x['rate']:.3f} {MARKUP}")
    return Outcome(x["rate"] + (x["teeth"] - 6) ** 2 + 5 * x[MARKUP], [0.2 - x[MARKUP]], {FORMULA: MARKUP})


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    space = {
        "rate": Real(0.01, 1, log=True),
        "teeth": Integer(2, 9),
        "value": Choice([FORMULA, MARKUP]),
        MARKUP: (0, 1),
    }
    simulated(design, space, time=30, timeout=3, run_dir=folder / "hostile")
    here(lambda x: 1 / 0, max_evals=50, run_dir=folder / "failed")
    here(lambda x: 50 * x[417] + x.mean(), [(0, 1)] * 600, max_evals=400, run_dir=folder / "wide")
    here(lambda x: 1.7e308 * x[0], [(-1, 1)], max_evals=60, run_dir=folder / "huge")
    Optimizer(BOX, run_dir=folder / "empty").close()
    return folder


def test_status_groups_failures_by_cause(runs):
    text, data = cli("status", runs / "hostile"), json.loads(cli("status", runs / "hostile", "--json"))
    assert "30s of 30s" in text and "teeth=6" in text and "\x1b" not in text and "\\x1b[2J" in text
    assert sorted(failure["cause"].split(":")[0] for failure in data["failures"]) == ["ValueError", "timeout"]
    assert sum(failure["count"] for failure in data["failures"]) == data["nfev"] - data["states"]["done"] > 5
    assert data["x"] == distevo.load(runs / "hostile").x and not data["running"]
    assert json.loads(cli("status", runs / "failed", "--json"))["fun"] is None


def test_watch_follows_a_run_until_it_stops(tmp_path, monkeypatch):
    optimizer = Optimizer(BOX, run_dir=tmp_path)
    steps = [lambda: optimizer.tell(optimizer.ask(), 1.0), optimizer.close]
    monkeypatch.setattr(viewing.time, "sleep", lambda seconds: steps.pop(0)())
    lines = [json.loads(line) for line in cli("status", tmp_path, "--watch", "--json").splitlines()]
    assert [(line["running"], line["nfev"]) for line in lines] == [(True, 0), (True, 1), (False, 1)]


def test_exports_keep_numbers_exact_and_text_as_text(runs, tmp_path):
    result = distevo.load(runs / "hostile")
    rows = list(csv.DictReader(io.StringIO(cli("export", runs / "hostile"))))
    assert [float(row["rate"]) for row in rows] == [trial.x["rate"] for trial in result.trials]
    assert "'" + FORMULA in {row["x.value"] for row in rows} and float(rows[result.best.number]["value"]) == result.fun
    cli("export", runs / "hostile", "--out", tmp_path / "trials.json")
    assert [row["x"] for row in json.loads((tmp_path / "trials.json").read_text())] == [t.x for t in result.trials]
    frame = result.to_frame()
    assert frame.loc[result.best.number, ["value", "teeth", "feasible"]].tolist() == [result.fun, 6, True]


def test_a_result_prints_short_and_safe(runs):
    assert len(repr(distevo.load(runs / "wide"))) < 500
    hostile = distevo.load(runs / "hostile")
    assert "\x1b" not in repr(hostile) and "<script>" not in hostile._repr_html_()


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("name", "pictures"), [("hostile", 8), ("failed", 0), ("wide", 4), ("huge", 5), ("empty", 0)])
def test_any_run_has_a_page_that_needs_no_network(runs, name, pictures):
    cli("report", runs / name, "--out", runs / f"{name}.html")
    page = (runs / f"{name}.html").read_text()
    assert (
        len(re.findall(r'<img alt="[\w ]+" width="\d+" height="\d+" src="data:', page))
        == page.count("<img")
        == pictures
    )
    assert "<script>" not in page and "http:" not in page and "https:" not in page


@pytest.mark.slow
def test_the_same_plots_come_from_python(runs):
    result = distevo.load(runs / "hostile")
    assert all(result.plot(kind).axes for kind in PLOTS.keys() - {"front", "fit", "fidelities", "progress"})
    with pytest.raises(ValueError, match="nothing to show"):
        distevo.load(runs / "wide").plot("constraints")


def test_the_variable_that_matters_is_found_among_600(runs):
    assert analysis(distevo.load(runs / "wide")).importance.shares.argmax() == 417


def test_importance_is_not_misled_by_the_crowd_at_the_optimum():
    result = simulated(lambda x: 5 * (x[0] - 0.3) ** 2 + x[1] / 10, [(0, 1)] * 3, "auto", evals=150)
    assert analysis(result).importance.shares[0] > 0.8


@pytest.mark.slow
def test_remarks_are_made_only_where_they_are_warranted():
    assert "still improving at the deadline" in analysis(simulated(space=BOX * 3, time=60)).remarks()[0]
    settled = here(lambda x: 1 + x["a"] + x["b"] ** 2, {"a": (2, 3), "b": (-1, 2)}, "auto", max_evals=150)
    remarks = " ".join(analysis(settled).remarks())
    assert "a is on its lower bound, 2." in remarks and "improving" not in remarks and " b " not in remarks


@pytest.mark.slow
def test_readers_work_while_a_run_writes(tmp_path):
    here(max_evals=1, run_dir=tmp_path)
    writer = threading.Thread(target=here, args=[bowl], kwargs={"max_evals": 3000, "run_dir": tmp_path})
    writer.start()
    counts = [1]
    while writer.is_alive():
        counts.append(distevo.load(tmp_path).nfev)
    assert counts == sorted(counts) and distevo.load(tmp_path).nfev == 3000


def test_a_penalty_flattens_no_picture_of_a_maximised_run():
    result = here(lambda x: -1e6 if x[0] < -4 else 10 - bowl(x), max_evals=600, maximize=True)
    axes = result.plot("convergence").axes[0]
    assert -100 < axes.get_ylim()[0] < result.fun < axes.get_ylim()[1] and "left off" in axes.get_ylabel()


def test_a_best_value_of_zero_has_a_place_among_the_decades():
    result = here(lambda x: bowl(x) ** 2, [Integer(-5, 4)] * 3, max_evals=60, x0=[1, 1, 1])
    axes = result.plot("variables").axes[0]
    assert axes.get_yscale() != "linear" and axes.get_ylim()[0] < result.fun == 0


def test_a_constraints_picture_counts_exactly_and_leaves_penalties_off():
    constraints = iter([1e9] + [-1] * 299)
    axes = here(lambda x: Outcome(bowl(x), [next(constraints)]), max_evals=300).plot("constraints").axes[0]
    assert (
        axes.get_title() == "constraint 0: met by 299 of 300"
        and -2 < axes.get_ylim()[0] < -1 < 0 < axes.get_ylim()[1] < 1
    )


def test_evaluations_that_are_still_running_count_as_busy():
    result = simulated(time=2)
    trials = [running(t, WHOLE, t.started, t.worker) if t.state is State.CANCELLED else t for t in result.trials]
    assert analysis(distevo.Result.of(replace(summary_of(result).record, trials=trials))).busy_share() == pytest.approx(
        1
    )


def test_brief_evaluations_are_not_erased_by_their_edges():
    bars = simulated(workers=1, evals=500).plot("timeline").axes[0].collections
    assert sum(len(each.get_paths()) for each in bars if not len(each.get_edgecolor())) > 400


def test_more_budget_is_advised_only_where_it_could_be_used(tmp_path):
    def remarks(result):
        return " ".join(analysis(result).remarks())

    def falling(**options):
        values = iter(range(100, 0, -1))
        return remarks(here(lambda x: next(values), max_evals=20, **options))

    assert "the last fifth of its results gained 4. More budget" in falling()
    assert "improving" not in falling(space=[Integer(1, 15)]) + falling(noisy=True) + falling(target=85)
    with closing(Optimizer(BOX, "de", run_dir=tmp_path)) as optimizer:
        for value in range(20):
            optimizer.tell(optimizer.ask(), -value)
        assert "is still improving: the last fifth of its results gained 4." in remarks(distevo.load(tmp_path))


def test_a_bound_is_not_remarked_on_when_chance_or_necessity_put_the_value_there(runs):
    assert "bound" not in " ".join(analysis(distevo.load(runs / "wide")).remarks())
    result = here(lambda x: float(x[1] != 0.0005), [Integer(0, 1), (0, 1)], x0=[1, 0.0005], max_evals=10)
    assert analysis(result).remarks()[1:-1] == ["The best value of x[1] is close to its lower bound, 0."]


def test_the_form_of_a_number_splits_no_cause(tmp_path):
    errors = iter(["at [ 1.5 -2. ]", "at [-1.25  3.  ]", "at [1e-05 2.5e+07]", "exit 1", "exit 2"])

    def objective(x):
        raise ValueError(next(errors))

    here(objective, max_evals=5, run_dir=tmp_path)
    assert [cause["count"] for cause in json.loads(cli("status", tmp_path, "--json"))["failures"]] == [3, 1, 1]


def test_status_shows_the_target_and_the_best_points_constraints(tmp_path):
    here(lambda x: Outcome(1, [-2, 3]), target=0.5, max_evals=1, run_dir=tmp_path)
    assert {"Target       0.5", "Constraints  [-2, 3]"} < set(cli("status", tmp_path).splitlines())


@pytest.mark.parametrize("sign", [1, -1])
def test_a_comparisons_curve_ends_at_the_tables_median_though_a_run_found_nothing(sign):
    runs = [Run(sign * value, 9, False, 9, [1, 9], [sign * 50, sign * value]) for value in (1, 2, 4)]
    comparison = Comparison({"de": [*runs, Run(float("nan"), 9, False, 9, [], [])]}, "evaluations", sign < 0)
    assert comparison.plot().axes[0].lines[0].get_ydata()[-1] == comparison.medians["de"] == sign * 3
    assert "1 found none" in comparison.plot("histograms").axes[0].get_xlabel()


def test_a_watched_report_is_written_until_the_run_stops(tmp_path, monkeypatch):
    optimizer, page, seen = Optimizer(BOX, run_dir=tmp_path), tmp_path / "page.html", []
    steps = [lambda: optimizer.tell(optimizer.ask(), 1.0), optimizer.close]
    monkeypatch.setattr(viewing.time, "sleep", lambda seconds: (seen.append(page.read_text()), steps.pop(0)()))
    cli("report", tmp_path, "--watch", "--out", page)
    seen.append(page.read_text())
    assert [("refresh" in text, "1 done" in text) for text in seen] == [(True, False), (True, True), (False, True)]


@pytest.mark.slow
def test_pictures_with_nothing_to_show_are_left_out():
    def titles(result):
        return re.findall(r'<img alt="([^"]+)"', run_page(summary_of(result), "run"))

    assert titles(here(lambda x: 1.0, max_evals=30)) == []
    sweep = here(lambda x: {"y": bowl(x)}, algorithm="lhs", max_evals=30)
    assert titles(sweep) == ["The run as a model", "What each variable does"]


@pytest.mark.parametrize("outlier", [30, -1e4, 1e300])
def test_one_outlier_does_not_flatten_a_limits_picture(outlier):
    stresses = iter([*range(1, 40), 100 * outlier])
    result = here(lambda x: {"value": bowl(x), "stress": next(stresses)}, constraints=["stress <= 20"], max_evals=40)
    low, high = result.plot("constraints").axes[0].get_ylim()
    assert -9 < low < 1 and 39 < high < 50


def test_one_fault_is_one_cause_whatever_its_figures_but_codes_and_names_differ():
    errors = [f"diverged at iteration {n}" for n in (3, 17, 250, "1,204")] + ["output f1: none", "output f2: none"]
    errors += [f"the command exited with status {code}" for code in (1, 1, 139)]
    optimizer = Optimizer(BOX)
    for error in errors:
        optimizer.tell(optimizer.ask(), RuntimeError(error))
    assert list(map(len, failures(summary_of(optimizer.result())))) == [4, 2, 1, 1, 1]


TIMES = np.linspace(0, 3, 12)
MEASURED, SIGMA = 2 * np.exp(-TIMES), 0.1 + TIMES / 10


@pytest.mark.parametrize("by_formula", [False, True])
@pytest.mark.parametrize("has_curve", [False, True])
def test_a_weighted_fit_is_drawn_on_its_data_or_says_why_not(by_formula, has_curve):
    def objective(x):
        residuals = (MEASURED - (curve := x[0] * np.exp(-x[1] * TIMES))) / SIGMA
        outputs = {"twice": 2 * residuals} | ({"curve": curve} if has_curve else {})
        return outputs | {"misfit": residuals} if by_formula else Outcome(outputs, residuals=residuals)

    goal = {"objectives": {"sum(misfit**2)": "min"}} if by_formula else {}
    run = analysis(here(objective, [(1, 3), (0.1, 2)], max_evals=8, **goal))
    (curve,) = run.fit.curves
    assert curve.measured == pytest.approx(MEASURED) if has_curve else curve.measured is None
    assert ("return its curve as an output" in note("fit", run)) != has_curve


@pytest.mark.parametrize(
    ("goal", "nonsense", "words"),
    [
        ({"objectives": {"f": "min"}}, {"f": -90}, "its f is -90"),
        ({"objectives": {"-f": "max", "g": "min"}}, {"g": -90}, "its g is -90"),
        ({"objectives": {"f": "min"}, "constraints": ["g <= 0.1"]}, {"g": 0}, "it meets g <= 0.1"),
    ],
)
def test_a_best_result_that_its_neighbours_cannot_explain_is_pointed_out(goal, nonsense, words):
    def objective(x, slip):
        return {"f": bowl(x), "g": x[0] + 4 + 1e-2 * x[1]} | (slip if list(x) == [1, 1] else {})

    for slip in (nonsense, {}):
        result = here(partial(objective, slip=slip), [(-5, 4)] * 2, "grid", max_evals=361, **goal)
        assert [words in str(each) for each in unexplained(summary_of(result))] == [True] * bool(slip)
