from collections import Counter
from itertools import pairwise

import numpy as np
import pandas
import pytest

import distevo
from distevo import Choice, Integer, JournalError, Outcome
from distevo.pools.simulated import lognormal
from distevo.problem.conditions import Conditions
from tests.helpers import Counted, here, simulated

SPACE = {"a": (-2, 2), "b": (-2, 2), "c": (-2, 2)}
CASES = {"left": {"at": -0.5, "rise": 0}, "right": {"at": 0.7, "rise": 0}}
CASES |= {f"mild{index}": {"at": 0.1 * index, "rise": -3} for index in range(3)}
WORST = {"cases": CASES, "objectives": {"max(height)": "min"}}
LEAST = 0.36  # half-way between left and right


def hill(x):
    return {"height": (x["a"] - x["at"]) ** 2 + (x["b"] - 1) ** 2 + 2 * (x["c"] + x["b"] / 2) ** 2 + x["rise"]}


def raced(objective=hill, space=SPACE, algorithm="auto", **options):
    return simulated(objective, space, algorithm, **{"workers": 4, **WORST, **options})


def calls(result):
    return [(trial.number, each.case, each.state) for trial in result.trials for each in trial.evaluations]


def done_cases(trial):
    return {each.case for each in trial.evaluations if each.state == "done"}


def test_cases_race_and_only_a_complete_design_wins():
    result = raced(objective := Counted(hill), evals=150)
    assert result.nfev == len(objective.calls) == 150 and not objective.repeats
    assert result.fun == pytest.approx(LEAST, abs=0.01) and result.x.keys() == SPACE.keys()
    assert result.fun == max(hill(result.x | constants)["height"] for constants in CASES.values())
    assert all((done_cases(trial) == CASES.keys()) == (trial.state == "done") for trial in result.trials)
    pruned = [trial for trial in result.trials if trial.state == "pruned"]
    assert len(pruned) > 40 and not any(trial.value or trial.error or trial.feasible for trial in pruned)
    telling = Counter(case for trial in pruned for case in done_cases(trial))
    assert telling["left"] + telling["right"] > 3 * sum(telling[f"mild{index}"] for index in range(3))


@pytest.mark.slow
@pytest.mark.slow
def test_by_the_deadline_a_race_has_a_better_complete_design_than_whole_designs_give():
    def whole(x):
        return {"height": [hill(x | constants)["height"] for constants in CASES.values()]}

    gaps = [
        (raced(time=25, seed=seed).fun, raced(whole, time=5, seed=seed, cases=None).fun) for seed in range(5)
    ]  # fmt: skip
    ours, theirs = np.median(gaps, axis=0) - LEAST
    assert ours < theirs / 5


@pytest.mark.slow
def test_a_likely_winners_cases_run_side_by_side():
    best = raced(time=30, workers=8).best
    spans = sorted((each.started, each.finished) for each in best.evaluations)
    assert any(later[0] < earlier[1] for earlier, later in pairwise(spans))


def test_an_output_is_a_curve_over_the_cases_and_each_case_has_its_own_name():
    def wing(x):
        return {"lift": x["a"] * x["alpha"], "shape": [x["alpha"], 0.0]}

    cases = {"cruise": {"alpha": 2, "weight": 0.25}, "climb": {"alpha": 6, "weight": 0.75}}
    goal = {"objectives": {"sum(weight * lift) + shape[2]": "min"}, "constraints": ["climb.lift >= climb.alpha / 2"]}
    result = here(wing, {"a": (0, 2)}, cases=cases, x0={"a": 1}, max_evals=2, **goal)
    (trial,) = result.trials
    assert (trial.value, trial.constraints) == (0.5 + 4.5 + 6, (-1.0,))
    assert trial.outputs["shape"].tolist() == [2, 0, 6, 0] and trial.outputs["cruise.lift"] == 2
    assert [(each.case, each.fidelity, each.outputs["lift"]) for each in trial.evaluations] == [
        ("cruise", None, 2),
        ("climb", None, 6),
    ]


@pytest.mark.parametrize("form", ["list", "frame", "file"])
def test_cases_may_be_rows(form, tmp_path):
    rows = [
        {"case": "low", "load": 1, "kind": "point", "at": 0.5},
        {"case": "high", "load": 3, "kind": "even", "at": 1.0},
    ]
    (tmp_path / "loads.csv").write_text("case;load (kN);kind;at\nlow;1;point;0,5\nhigh;3;even;1,0\n")
    cases, seen = {"list": rows, "frame": pandas.DataFrame(rows), "file": tmp_path / "loads.csv"}[form], []
    result = here(lambda x: seen.append(x) or 1.0, {"a": 1}, "grid", cases=cases)
    assert repr(seen) == repr(
        [{"a": 1, "load": 1, "kind": "point", "at": 0.5}, {"a": 1, "load": 3, "kind": "even", "at": 1.0}]
    )
    assert [each.case for each in result.trials[0].evaluations] == ["low", "high"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cases": []}, "1 to 100, and there are none"),
        ({"cases": [{"k": k} for k in range(101)]}, "1 to 100, and there are more"),
        ({"cases": {"x": {"k": 1}, "y": {"j": 1}}}, "all must set the same constants"),
        ({"cases": {"../x": {"k": 1}}}, "is no name"),
        ({"cases": {"x": 2}}, "must have constants by name"),
        ({"cases": [2, 6]}, "a list of dicts"),
        ({"cases": {"x": {"a": 1}}}, "'a' is a variable, and also a constant"),
        ({"objectives": None}, "Say what to make of it"),
        ({"space": [(0, 1)]}, "give the space as a dict"),
        ({"fidelities": {"left": {"n": 1}}}, "name of a case too"),
        ({"fidelities": {"fine": {"at": 1}}}, "set by the cases too"),
        ({"fidelities": {str(n): {"n": n} for n in range(6)}}, "1 to 5"),
        ({"costs": {"coarse": 0.1}}, "expected fidelities"),
        ({"fidelities": {"coarse": {"n": 1}, "fine": {"n": 2}}, "costs": {"corse": 0.1}}, "did you mean 'coarse'"),
        ({"fidelities": {"coarse": {"n": 1}, "fine": {"n": 2}}, "costs": {"coarse": 20}}, "from 0.001 to 1"),
    ],
)
def test_a_mistake_is_named(options, words):
    with pytest.raises(ValueError, match=words):
        raced(evals=5, **options)


@pytest.mark.parametrize(
    "text",
    [
        "Exported: 2026-10-02\n\ncase,k\nlow,1\nhigh,2.5\n",
        "Loads\nCase;k;\nlow;1;\nhigh;2,5;\n",
        "Loads\nname k\nlow 1\nhigh 2.5\n",
    ],
)
def test_an_untidy_table_of_cases_is_read(text, tmp_path):
    (tmp_path / "cases.csv").write_text(text)
    assert Conditions.read(tmp_path / "cases.csv").cases == {"low": {"k": 1}, "high": {"k": 2.5}}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("k,j\n1,2\n3,\n", "line 3.*empty"),
        ("k\n1\nhigh\n", "'high' is not a number"),
        ("case;k\nlow;1 000\nhigh;2 000\n", "'1 000' is not a number"),
        ("case,k\nlow,1\nhigh,2\nTotal,3\n", "line 4.*a total"),
        ("1,2\n3,4\n", "no line with a name for each column"),
    ],
)
def test_a_table_of_cases_with_a_bad_cell_is_refused(text, words, tmp_path):
    (tmp_path / "cases.csv").write_text(text)
    with pytest.raises(ValueError, match=words):
        raced(evals=5, cases=tmp_path / "cases.csv")


def test_a_curve_for_an_objective_stops_the_run_early():
    result = raced(evals=100, objectives={"height": "min"})
    assert result.nfev < 30 and "curve of 5 numbers" in result.message


@pytest.mark.parametrize(("algorithm", "noisy"), [("de", False), ("bga", False), ("lhs", False), ("auto", True)])
def test_a_search_that_does_not_race_gives_every_design_all_its_true_parts(algorithm, noisy):
    meshes = {"coarse": {"n": 1}, "fine": {"n": 2}}
    result = raced(algorithm=algorithm, noisy=noisy, evals=60, fidelities=meshes)
    assert len(result.trials) == 12 and all(done_cases(trial) == CASES.keys() for trial in result.trials)
    assert {each.fidelity for trial in result.trials for each in trial.evaluations} == {"fine"}


@pytest.mark.parametrize("algorithm", ["grid", "lhs"])
def test_a_sweep_spreads_its_designs_over_what_the_budget_pays_for(algorithm):
    result = raced(space={"a": (0, 1), "b": 1, "c": 0}, algorithm=algorithm, evals=50)
    assert sorted(min(9, int(10 * trial.x["a"])) for trial in result.trials) == list(range(10))


def test_a_case_that_fails_is_named_and_only_that_is_retried(tmp_path):
    def fragile(x):
        return 1 / 0 if x["at"] == 0.7 and x["a"] > 0 else hill(x)

    before = raced(fragile, algorithm="lhs", evals=30, run_dir=tmp_path)
    failed = [trial for trial in before.trials if trial.error]
    assert len(failed) == 3 and all(t.error.startswith("right: ZeroDiv") and len(done_cases(t)) == 4 for t in failed)
    after = raced(objective := Counted(hill), algorithm="lhs", evals=30, run_dir=tmp_path, retry_failed=True)
    assert len(objective.calls) == 3 and after.nfev == 30 and all(trial.state == "done" for trial in after.trials)


@pytest.mark.slow
def test_a_race_keeps_out_of_where_a_mild_case_fails():
    result = raced(lambda x: None if x["at"] == 0.2 and x["b"] > 0.6 else hill(x), evals=250)
    assert result.x["b"] <= 0.6 and result.fun < LEAST + 0.16 + 0.15


def test_a_case_that_always_fails_stops_the_run():
    result = raced(lambda x: 1 / 0 if x["at"] == 0.2 else hill(x), evals=2000)
    assert result.nfev < 500 and "all failed" in result.message and "mild2: ZeroDiv" in result.message


@pytest.mark.parametrize("kind", ["ragged", "long", "own limits", "one case's own"])
@pytest.mark.slow
def test_outputs_of_any_shape_race(kind):
    def objective(x):
        height = hill(x)["height"]
        if kind == "own limits":
            return Outcome({"height": height}, [x["b"] - 0.5 + x["rise"]])
        if kind == "one case's own":
            return {"height": height} | ({"depth": x["b"]} if x["at"] == 0.7 else {})
        return {"height": np.linspace(height - 1, height, 2000 if kind == "long" else 5 + int(3 * abs(x["a"])))}

    result = raced(objective, evals=200, constraints=["right.depth <= 0.5"] * (kind == "one case's own"))
    assert result.success and result.fun < LEAST + 0.25 * ("own" in kind) + 0.05
    assert len(result.trials) > 70


@pytest.mark.slow
def test_cases_race_among_choices_and_rules():
    space = SPACE | {"b": Integer(-3, 3), "kind": Choice(["plain", "best", "poor"])}
    result = raced(
        lambda x: {"height": hill(x)["height"] + (x["kind"] != "best")}, space, evals=250, constraints=["c >= a"]
    )
    assert all(trial.x["c"] >= trial.x["a"] for trial in result.trials)
    assert result.x["kind"] == "best" and result.fun < 1.1


def test_a_small_space_ends_with_every_design_complete():
    result = raced(space={"a": Integer(0, 2), "b": Integer(0, 2), "c": 0}, evals=500, reproducible=True)
    assert result.nfev == 45 and "exhausted" in result.message


@pytest.mark.slow
def test_a_front_has_only_complete_designs():
    result = raced(evals=200, objectives={"max(height)": "min", "b": "min"})
    assert len(result.front) > 5 and all(done_cases(member) == CASES.keys() for member in result.front)
    assert result.front[0].value < LEAST + 0.2 and any(trial.state == "pruned" for trial in result.trials)


def test_a_fit_of_several_experiments_races():
    times = np.linspace(0, 2, 9)

    def experiment(x):
        return Outcome(residuals=x["dose"] * (x["a"] * np.exp(-x["b"] * times) - 1.5 * np.exp(-0.7 * times)) + x["c"])

    result = raced(
        experiment, evals=150, cases=[{"dose": d} for d in (1, 2, 4)], objectives={"sum(residuals^2)": "min"}
    )
    assert result.x == pytest.approx({"a": 1.5, "b": 0.7, "c": 0}, abs=0.01) and len(result.trials) > 60


@pytest.mark.slow
def test_a_reproducible_race_does_not_depend_on_timing_or_on_being_stopped(tmp_path):
    options = {"evals": 80, "reproducible": True}
    straight = calls(raced(**options))
    assert calls(raced(**options, clock=lognormal(seed=5))) == straight != calls(raced(evals=80))
    assert raced(**options, time=9, run_dir=tmp_path).nfev < 60
    assert calls(raced(**options, run_dir=tmp_path)) == straight


def test_a_race_resumes_and_its_journal_holds_every_case(tmp_path):
    objective = Counted(hill)
    first = raced(objective, evals=60, run_dir=tmp_path)
    loaded = distevo.load(tmp_path)
    assert calls(loaded) == calls(first) and repr(loaded) == repr(first)
    assert [(t.state, t.cpu, t.started) for t in loaded.trials] == [(t.state, t.cpu, t.started) for t in first.trials]
    assert raced(objective, evals=160, run_dir=tmp_path).fun < LEAST + 0.02
    assert len(objective.calls) == 160 and not objective.repeats


def test_a_new_case_is_evaluated_first_for_the_best_designs(tmp_path):
    before, more = raced(evals=100, run_dir=tmp_path), CASES | {"new": {"at": 0.15, "rise": -1}}
    with pytest.raises(JournalError, match=r"the case 'new' is new.*amend"):
        raced(evals=110, run_dir=tmp_path, cases=more)
    for algorithm, evals in (("auto", 104), ("de", 108)):
        after = raced(
            objective := Counted(hill), SPACE, algorithm, evals=evals, run_dir=tmp_path, cases=more, amend=True
        )
        assert len(objective.calls) == 4 and after.best.number < len(before.trials) and after.fun <= before.fun + 1e-3


def test_a_sweep_gives_a_new_case_to_every_design(tmp_path):
    raced(algorithm="sobol", evals=20, run_dir=tmp_path)
    more = CASES | {"new": {"at": 0.15, "rise": -1}}
    result = raced(algorithm="sobol", evals=24, run_dir=tmp_path, cases=more, amend=True)
    assert [trial.state for trial in result.trials] == ["done"] * 4


def test_dropping_renaming_and_restoring_a_case_cost_nothing(tmp_path):
    before = raced(evals=60, run_dir=tmp_path)
    fewer = {"port": CASES["left"], "mild0": CASES["mild0"]}
    after = raced(evals=60, run_dir=tmp_path, cases=fewer, amend=True)
    assert after.nfev == 60 and after.fun == after.best.outputs["port.height"] <= before.best.outputs["left.height"]
    moved = raced(evals=60, run_dir=tmp_path, cases=CASES | {"right": {"at": 9, "rise": 0}}, amend=True)
    assert moved.best is None and "no design is complete" in moved.message
    assert calls(raced(evals=60, run_dir=tmp_path, amend=True)) == calls(before)


def test_a_constant_of_the_space_becomes_a_case(tmp_path):
    raced(space=SPACE | CASES["right"], evals=10, run_dir=tmp_path, cases=None, objectives={"height": "min"})
    result = raced(objective := Counted(hill), evals=14, run_dir=tmp_path, amend=True)
    assert all("right" in done_cases(trial) for trial in result.trials[:10])
    assert not any("'at': 0.7" in call for call in objective.calls) and result.nfev == 14


def test_ask_gives_one_evaluation_and_pending_ones_outlast_the_optimizer(tmp_path):
    with distevo.Optimizer(SPACE, seed=1, run_dir=tmp_path, **WORST) as optimizer:
        first, second, _ = (optimizer.ask() for _ in range(3))
        assert (first.number, first.case, second.case, second.x["at"]) == (0, "left", "right", 0.7)
        with pytest.raises(ValueError, match="5 evaluations pending"):
            optimizer.tell(0, 1.0)
        optimizer.tell(second, hill(second.x))
        assert second.state == "done" and second.outputs == hill(second.x)
        with pytest.raises(ValueError, match="already been told"):
            optimizer.tell(second, hill(second.x))
    with distevo.Optimizer(SPACE, seed=1, run_dir=tmp_path, max_evals=120, **WORST) as optimizer:
        for count in range(119):
            asked = optimizer.ask()
            assert count or asked.x == first.x
            optimizer.tell(asked, hill(asked.x))
        assert optimizer.result().nfev == 120 and optimizer.result().fun < LEAST + 0.02
        for constants in CASES.values():
            added = optimizer.add(x := {"a": 0.1, "b": 1, "c": -0.5} | constants, hill(x))
        assert optimizer.result().best.number == added.number and optimizer.result().nfev == 120


def test_patience_and_the_callback_go_by_complete_designs():
    seen = []
    result = raced(patience=distevo.problem.budget.Patience(60, least_gain=0.01), master={"callback": seen.append})
    assert "no gain" in result.message and 60 < result.nfev < 400
    assert sorted(trial.number for trial in seen) == [trial.number for trial in result.trials if trial.state == "done"]
