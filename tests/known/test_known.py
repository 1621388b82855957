"""Results that are brought in, in every form."""

import logging

import numpy as np
import pytest

import distevo
from distevo import Choice, Integer, Optimizer, Outcome, Real
from tests.helpers import BOX, FIXTURES, Counted, bowl, here, points, simulated
from tests.journal.test_goals import STUDY
from tests.report.test_report import FORMULA, MARKUP, cli

SPACE = {
    "value": Real(0.1, 10, log=True),
    "teeth": Integer(2, 9),
    "kind": Choice([FORMULA, "a,b\nc", None, True, (1, 2), 0.5, "0.5x", MARKUP]),
    "fixed": 3,
}
GOAL = {"objectives": {"mass + max(sag)": "min"}, "constraints": ["error <= 6"]}


def gear(x):
    if x["teeth"] == 9:
        raise RuntimeError('no mesh\n"at all"')
    if x["teeth"] == 8:
        return Outcome(None, [1.0])
    return Outcome({"mass": x["value"], "error": x["teeth"], "sag": [0, 1 / x["teeth"]]}, [0.5 - x["value"]], {"n": 1})


def meaning(trials):
    return [(t.x, t.state, t.value and pytest.approx(t.value), t.feasible, t.error) for t in trials]


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    folder = tmp_path_factory.mktemp("earlier")
    result = here(gear, SPACE, "lhs", max_evals=40, run_dir=folder / "run", **GOAL)
    for name in ("trials.csv", "trials.json"):
        cli("export", folder / "run", "--out", folder / name)
    files = {name: folder / name for name in ("run", "trials.csv", "trials.json", "run/journal.sqlite")}
    return result, files | {"result": result, "frame": result.to_frame()}


FORMS = ["run", "run/journal.sqlite", "trials.csv", "trials.json", "result", "frame"]


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_a_run_comes_in_whole_and_only_once(earlier, tmp_path, caplog, form):
    result, forms = earlier
    objective = Counted(gear)
    for budget in (5, 9):
        later = here(objective, SPACE, "auto", known=forms[form], max_evals=budget, run_dir=tmp_path, **GOAL)
    assert meaning(later.trials[:40]) == meaning(result.trials) and len(later.trials) == 49
    assert later.nfev == len(objective.calls) == distevo.load(tmp_path).nfev == 9 and later.fun <= result.fun
    assert [bool(trial.source) for trial in distevo.load(tmp_path).trials] == [True] * 40 + [False] * 9
    assert "Took 40 of 40 rows" in caplog.text and "Left 40: a repeat of a trial that the run has" in caplog.text


@pytest.mark.parametrize("form", FORMS)
def test_the_old_goals_limits_stay_behind_and_the_objectives_own_come_along(earlier, form):
    result, forms = earlier
    trials = Optimizer(SPACE, objectives={"error": "max"}, known=forms[form]).result().trials
    assert [t.feasible for t in trials] == [t.state == "done" and t.x["value"] >= 0.5 for t in result.trials]


def test_several_sources_and_the_runs_own_folder(earlier, tmp_path):
    _, forms = earlier
    here(gear, SPACE, max_evals=3, run_dir=tmp_path, **GOAL)
    assert len(here(gear, SPACE, max_evals=3, run_dir=tmp_path, known=[tmp_path, *forms.values()], **GOAL).trials) == 43


def test_a_run_in_another_space(earlier, caplog):
    result, _ = earlier
    space = {"teeth": Integer(2, 5), "kind": Choice([None, (1, 2)]), "value": (0, 10)}
    trials = Optimizer(space, known=result, **GOAL).result().trials
    assert len(trials) == 10 and "Left 30: kind is none of its options" in caplog.text
    assert [bool(trial.outside) for trial in trials] == [trial.x["teeth"] > 5 for trial in trials]
    for form in ("result", "trials.csv"):
        with pytest.raises(ValueError, match="depend on the variable 'teeth'"):
            Optimizer({"value": (0, 10), "kind": SPACE["kind"]}, known=earlier[1][form], objectives={"mass": "min"})


@pytest.mark.parametrize("name", ["run", "trials.csv", "trials.json"])
def test_a_study_takes_what_the_first_release_stored(tmp_path, name):
    source = FIXTURES / "study-run-format-1"
    if name != "run":
        cli("export", source, "--out", source := tmp_path / name)
    result = distevo.run_study(STUDY, known=source, max_evals=1, constraints=["heat <= 3"])
    assert [t.feasible for t in result.trials] == [t.x["ohms"] * t.x["gap"] <= 3 for t in result.trials]
    assert len(result.trials) == 13


def test_a_study_file_finds_its_table_beside_it(tmp_path):
    cli("init", tmp_path)
    (tmp_path / "old.csv").write_text("height,teeth,drag\n2,5,0.5\n")
    study = tmp_path / "study.toml"
    study.write_text(study.read_text() + 'known = "old.csv"\n')
    assert "known from old.csv" in cli("run", study, "--max-evals", 2, "--workers", 0)
    (tmp_path / "more.csv").write_text("height,teeth,drag\n3,5,0.25\n")
    assert "drag = 0.25" in cli("run", study, "--max-evals", 2, "--workers", 0, "--known", tmp_path / "more.csv")


def test_pairs_and_add_agree(tmp_path):
    pairs = [
        ([0, 0, 0], 3.0),
        ([1, 1, 9], -1.0),
        ([2, 2, 2], None),
        ([1, 0, 0], Outcome(2, [1])),
        ([3, 3, 3], OSError()),
    ]
    with Optimizer(BOX, run_dir=tmp_path) as optimizer:
        numbers = [optimizer.add(*pair).number for pair in pairs * 2]
    for result in (distevo.load(tmp_path), Optimizer(BOX, known=iter(pairs)).result()):
        assert [t.state for t in result.trials] == ["done", "done", "failed", "done", "failed"]
        assert (result.fun, result.nfev, result.trials[1].outside) == (3, 0, "x[2] is above 4")
    assert numbers == [0, 1, 2, 3, 4] * 2


def test_add_refuses_what_it_cannot_keep():
    optimizer = Optimizer({"a": (0, 1), "b": Choice(["x"])}, objectives={"mass": "min"})
    optimizer.add({"a": 0}, {"mass": 1})
    for x, result, words in [
        ({"a": 0}, {"mass": 2}, "another result"),
        ({"a": 1}, {"masss": 2}, "not added"),
        ({"a": 1, "b": "y"}, {"mass": 2}, "not one of"),
        ({"a": np.nan}, {"mass": 2}, "finite"),
    ]:
        with pytest.raises(ValueError, match=words):
            optimizer.add(x, result)
    assert len(optimizer.result().trials) == 1


@pytest.mark.parametrize(
    ("known", "words"),
    [
        (3, "expected a run's folder"),
        ({"a": 1}, "expected"),
        ([[1, 2, 3]], "item 0.*pair"),
        ([([0] * 3, "a")], "item 0"),
    ],
)
def test_other_forms_are_refused(known, words):
    with pytest.raises(ValueError, match=f"known: {words}"):
        Optimizer(BOX, known=known)


def test_under_noise_other_values_at_a_point_are_kept():
    pairs = [([0, 0, 0], value) for value in (1.0, 2.0, 1.0)]
    assert [len(Optimizer(BOX, known=pairs, noisy=noisy).result().trials) for noisy in (False, True)] == [1, 3]


def test_a_known_point_is_never_paid_for(tmp_path, algorithm):
    space, objective = {"a": Integer(0, 3), "b": Integer(0, 3)}, Counted(lambda x: x["a"] - x["b"])
    with Optimizer(space, run_dir=tmp_path, x0={"a": 0, "b": 0}) as optimizer:
        optimizer.ask()
    known = [({"a": a, "b": b}, a - b) for a in range(3) for b in range(4)]
    result = here(objective, space, algorithm, known=known, x0={"a": 1, "b": 1}, max_evals=99, run_dir=tmp_path)
    assert sorted(objective.calls) == [repr({"a": 3, "b": b}) for b in range(4)] and "all its 16" in result.message


def test_with_enough_known_the_first_sample_is_skipped(algorithm):
    rng = np.random.default_rng(0)
    known = [(x, bowl(x)) for x in rng.uniform(-5, 4, (2000, 3))]
    fresh, informed = (here(algorithm=algorithm, max_evals=10, known=k).trials[-10:] for k in (None, known))
    assert np.median([t.value for t in informed]) < np.median([t.value for t in fresh]) / 5


def test_results_added_one_by_one_guide_the_search_and_its_resumption(tmp_path):
    def driven(folder, breaks):
        optimizer, rng = Optimizer(BOX, seed=1, run_dir=folder), np.random.default_rng(0)
        for step in range(6):
            for x in rng.uniform(-5, 4, (300 if step == 0 else 2, 3)):
                optimizer.add(x, bowl(x))
            if breaks:
                optimizer.close()
                optimizer = Optimizer(BOX, run_dir=folder)
            optimizer.tell(trial := optimizer.ask(), bowl(trial.x))
        return optimizer.result()

    whole = driven(tmp_path / "whole", False)
    assert whole.fun < 1e-4 and points(driven(tmp_path / "broken", True)) == points(whole)


def test_known_results_do_not_hide_a_broken_objective():
    result = simulated(lambda x: 1 / 0, evals=500, known=[([0, 0, 0], 3.0)])
    assert result.nfev < 40 and "Stopped early" in result.message


def test_a_known_result_without_the_objectives_constraints_is_called_out(caplog):
    with caplog.at_level(logging.WARNING):
        here(lambda x: Outcome(bowl(x), [x[0]]), known=[([1, 1, 1], 0.0)], max_evals=5)
    assert caplog.text.count("has fewer constraints") == 1


def test_an_export_may_be_annotated_and_a_row_struck_out():
    result = here(lambda x: Outcome(x[0], [-x[0]]), algorithm="lhs", max_evals=10)
    frame = result.to_frame().assign(checked=1)
    assert Optimizer(BOX, known=frame).result().fun == result.fun > 0
    frame.loc[result.best.number, "state"] = "failed"
    assert Optimizer(BOX, known=frame).result().fun > result.fun


@pytest.mark.slow
def test_what_a_spreadsheet_has_rounded_is_still_a_repeat(tmp_path):
    result = here(space=BOX * 3, algorithm="lhs", max_evals=3000)
    result.to_frame().to_csv(tmp_path / "saved.csv", float_format="%.15g")
    assert len(Optimizer(BOX * 3, "de", known=[result, tmp_path / "saved.csv"]).result().trials) == 3000


def test_an_export_gives_a_sweep_its_outputs_or_its_failures(earlier):
    outputs = Optimizer(SPACE, "sobol", known=earlier[1]["trials.csv"]).result().trials[earlier[0].best.number].outputs
    assert {"mass", "error"} <= outputs.keys() and "value" not in outputs
    failed = here(lambda x: 1 / 0, algorithm="lhs", max_evals=5).to_frame()
    assert len(Optimizer(BOX, objectives={"mass": "min"}, known=failed).result().trials) == 5


def test_add_answers_a_trial_that_was_waiting(tmp_path):
    with Optimizer(BOX, run_dir=tmp_path) as optimizer:
        x = optimizer.ask().x
    with Optimizer(BOX, run_dir=tmp_path) as optimizer:
        assert (optimizer.add(x, 1.0).number, optimizer.ask().number) == (0, 1)
