"""Changing the question, and resuming."""

import contextlib
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import distevo
from distevo import Choice, Integer, JournalError, Optimizer, Outcome, Real
from tests.helpers import BOX, FIXTURES, Counted, bowl, here, points, simulated
from tests.journal.test_goals import GOAL, STUDY, findings
from tests.journal.test_goals import run as run_of_format_2
from tests.report.test_report import cli

COSTS = {"oak": 2, "steel": 1, "ash": 3, "foam": 0}
SPACE = {"width": (1, 4), "ribs": Integer(1, 5), "wood": Choice(["oak", "steel", "ash"]), "grade": Choice([235, 355])}
LIGHT = {"objectives": {"mass": "min"}, "constraints": ["sag <= grade / 300"]}


def plank(x):
    if x["ribs"] == 4:
        raise RuntimeError("no mesh")
    return {"mass": x["width"] + x["ribs"] / 4 + COSTS[x["wood"]], "sag": 3 / x["width"] / x["ribs"], "bend": [0, 1]}


def run(folder, objective=plank, space=SPACE, algorithm="de", **changes):
    return here(objective, space, algorithm, **LIGHT | {"max_evals": 40, "run_dir": folder} | changes)


def paid_for(trials):
    return [(trial.x, repr(trial.outputs), trial.cpu, trial.finished) for trial in trials]


def is_in(space, x):
    try:
        Optimizer(space, "de", x0=x)
    except ValueError:
        return False
    return True


CHANGES = [
    {"width": (0.5, 8)},
    {"width": (2.5, 4)},
    {"width": 3},
    {"width": Real(0.5, 5, log=True)},
    {"width": Real(1, 4, step=0.5)},
    {"width": Integer(1, 4)},
    {"width": Choice([1, 2.5, 4])},
    {"ribs": (1, 5)},
    {"ribs": Choice([5, 2, 3])},
    {"wood": Choice(["foam", "ash", "oak", "steel"])},
    {"wood": Choice(["ash", "oak"])},
    {"wood": Choice(["ash"])},
    {"grade": 235},
    {"grade": Choice([275.0, 235.0])},
]


@pytest.mark.slow
@pytest.mark.parametrize("change", CHANGES, ids=str)
@pytest.mark.parametrize("algorithm", ["auto", "bga"])
def test_no_trial_is_lost_or_repeated_and_none_wins_from_outside(tmp_path, caplog, change, algorithm):
    objective, space = Counted(plank), SPACE | change
    before = run(tmp_path, objective)
    with pytest.raises(JournalError, match=r"different space.*amend=True or --amend"):
        run(tmp_path, objective, space)
    after = run(tmp_path, objective, space, algorithm, amend=True, max_evals=55)
    assert paid_for(after.trials[:40]) == paid_for(before.trials) and findings(distevo.load(tmp_path)) == findings(
        after
    )
    assert len(objective.calls) == after.nfev == 55 and len({repr(t.x) for t in after.trials}) == 55
    assert [trial.outside is None for trial in after.trials] == [is_in(space, trial.x) for trial in after.trials]
    assert is_in(space, after.x) and after.fun == min(trial.value for trial in after.trials if trial.feasible)
    assert f"Amended after 40 trials: {next(iter(change))!r} was" in caplog.text

    assert findings(run(tmp_path, objective, space, algorithm, max_evals=55)) == findings(after)
    back = run(tmp_path, objective, amend=True, max_evals=55)
    assert findings(back)[:40] == findings(before) and not any(trial.outside for trial in back.trials[:40])


@pytest.mark.slow
@given(st.lists(st.sampled_from(CHANGES), min_size=2, max_size=4), st.permutations(list(SPACE)))
def test_any_chain_of_amendments_keeps_every_design(tmp_path_factory, changes, order):
    folder, space = tmp_path_factory.mktemp("run"), SPACE
    trials = paid_for(run(folder, max_evals=8).trials)
    for change in changes:
        space = {name: (space | change)[name] for name in order}
        run(folder, space=space, amend=True, max_evals=len(trials) + 3)
        now = paid_for(distevo.load(folder).trials)
        assert now[: len(trials)] == trials
        trials = now


def test_another_goal_judges_the_stored_outputs_for_nothing(tmp_path):
    run(tmp_path)
    goal = {"objectives": {"1 / sag + max(bend)": "max"}, "constraints": ["mass <= 5", "width <= ribs"]}
    result = run(tmp_path, lambda x: 1 / 0, amend=True, **goal)
    allowed = [t for t in result.trials if t.state == "done" and t.outputs["mass"] <= 5 and t.x["width"] <= t.x["ribs"]]
    assert result.fun == max(1 / t.outputs["sag"] + 1 for t in allowed) == distevo.load(tmp_path).fun
    assert {t.outside for t in result.trials} == {None, "it breaks width <= ribs"} and not result.generations
    assert "its objective was mass" in cli("status", tmp_path)


def test_a_plain_number_can_be_maximised_instead(tmp_path):
    here(max_evals=20, run_dir=tmp_path)
    result = here(max_evals=20, run_dir=tmp_path, maximize=True, amend=True)
    assert result.fun == max(trial.value for trial in result.trials) == distevo.load(tmp_path).fun


def test_an_outcomes_own_constraints_still_bind(tmp_path):
    def objective(x):
        return Outcome({"mass": x["width"], "sag": 1 / x["width"]}, [2 - x["width"]])

    run(tmp_path, objective)
    assert run(tmp_path, objective, constraints=[], amend=True).fun >= 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"space": SPACE | {"depth": (0, 1)}}, "'depth' is new.*first add it as a constant"),
        ({"space": {name: SPACE[name] for name in ("width", "ribs", "grade")}}, "depend on the variable 'wood'"),
        ({"space": SPACE | {"wood": (0, 1)}}, "'wood' is now a number"),
        ({"space": SPACE | {"width": Choice(["thin", "wide"])}}, "'width' was a number"),
        ({"space": BOX, "constraints": []}, "was a dict, and is now a list"),
        ({"objectives": {"cost": "min"}}, "(?s)can judge none.*unknown name 'cost'"),
        ({"objectives": {"bend": "min"}}, "(?s)can judge none.*curve"),
        ({"constraints": ["sga <= 1"]}, "(?s)can judge none.*sga"),
        ({"space": SPACE | {"width": (0, 9)}, "algorithm": "grid", "max_evals": 3}, "coarsest grid"),
        ({"space": SPACE | {"width": (0, 9)}, "known": "absent.csv"}, "absent.csv"),
        ({"space": SPACE | {"width": (0, 9)}, "depends_on": {"mesh": 2}}, "mesh has changed"),
    ],
)
def test_what_cannot_be_carried_over_is_refused_and_changes_nothing(tmp_path, change, words):
    run(tmp_path, depends_on={"mesh": 1})
    before = (tmp_path / "journal.sqlite").read_bytes()
    with pytest.raises((OSError, ValueError), match=words):
        run(tmp_path, amend=True, **change)
    assert (tmp_path / "journal.sqlite").read_bytes() == before


def test_a_variable_comes_in_as_a_constant_and_is_then_freed(tmp_path):
    run(tmp_path)
    run(tmp_path, space=SPACE | {"depth": 2}, amend=True)
    result = run(tmp_path, space=SPACE | {"depth": (1, 3)}, amend=True, max_evals=45)
    assert {trial.x["depth"] for trial in result.trials[:40]} == {2} and not any(t.outside for t in result.trials)


def test_trials_that_lack_a_later_output_fail_for_that_goal_only(tmp_path, caplog):
    first = run(tmp_path, max_evals=10)
    run(tmp_path, lambda x: plank(x) | {"cost": x["width"]}, max_evals=20)
    result = run(tmp_path, objectives={"cost": "min"}, amend=True, max_evals=20)
    assert result.best.number >= 10 and "now failed, with their outputs kept" in caplog.text
    assert findings(run(tmp_path, amend=True, max_evals=20))[:10] == findings(first)


def test_a_pending_point_that_is_now_outside_is_not_evaluated(tmp_path):
    with Optimizer([(0, 10)], run_dir=tmp_path, x0=[[9], [1]]) as optimizer:
        optimizer.ask(), optimizer.ask()
    with Optimizer([(0, 5)], run_dir=tmp_path, amend=True) as optimizer:
        assert [optimizer.ask().number for _ in range(2)] == [1, 2]
        optimizer.tell(0, -1.0)  # it had been paid for meanwhile
        assert optimizer.result().best is None and "outside" in optimizer.result().message


@pytest.mark.slow
def test_a_search_that_had_converged_on_a_bound_moves_on(tmp_path):
    def gap(seed, folder):
        here(bowl, [(-5, 0)] * 4, "auto", max_evals=300, seed=seed, run_dir=folder)
        return here(bowl, [(-5, 5)] * 4, "auto", max_evals=315, seed=seed, run_dir=folder, amend=True).fun

    assert np.median([gap(seed, tmp_path / str(seed)) for seed in range(3)]) < 1e-3


def test_trials_outside_teach_the_search(tmp_path):
    def gaps(inherits):
        for seed in range(5):
            sweep = here(bowl, [(-5, 5)] * 5, "lhs", max_evals=60, seed=seed)
            yield here(bowl, [(0, 3)] * 5, "auto", max_evals=12, seed=seed, known=sweep if inherits else None).fun

    assert np.median(list(gaps(True))) < np.median(list(gaps(False))) / 10


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["auto", "de", "bga"])
def test_an_amended_run_ends_the_same_however_it_is_interrupted(tmp_path, algorithm):
    def amended(folder, **options):
        return simulated(
            bowl,
            [(-1, 6)] * 3,
            algorithm,
            workers=3,
            evals=90,
            reproducible=True,
            run_dir=folder,
            amend=True,
            **options,
        )

    simulated(time=4, run_dir=tmp_path / "whole")
    shutil.copytree(tmp_path / "whole", tmp_path / "broken")
    amended(tmp_path / "broken", master={"callback": lambda trial: trial.number == 60})
    assert points(amended(tmp_path / "broken")) == points(amended(tmp_path / "whole"))


@pytest.mark.slow
@pytest.mark.parametrize("statement", ["INTO trials VALUES (5,", "DELETE FROM", "INTO run", "COMMIT"])
def test_a_kill_leaves_the_old_question_whole(tmp_path, killed_at, statement):
    before = here(max_evals=50, run_dir=tmp_path / "run")
    assert killed_at(statement, 'distevo.Optimizer([(0, 1)] * 3, "de", maximize=True, run_dir="run", amend=True)') == -9
    after = here(max_evals=50, run_dir=tmp_path / "run")
    assert findings(after) == findings(before) and after.generations == before.generations


def test_runs_of_earlier_formats_can_be_amended(tmp_path):
    study = shutil.copytree(FIXTURES / "study-run-format-1", tmp_path / "study")
    result = distevo.run_study(STUDY, run_dir=study, max_evals=12, constraints=["heat <= 3"], amend=True)
    assert result.fun == min(
        t.info["loss"] for t in distevo.load(FIXTURES / "study-run-format-1").trials if t.info["heat"] <= 3
    )
    beam = shutil.copytree(FIXTURES / "run-format-2", tmp_path / "beam")
    assert run_of_format_2(beam, constraints=[*GOAL["constraints"], "mass >= 9"], amend=True).fun >= 9


def test_a_studys_best_folder_follows_its_best_trial(tmp_path):
    study = STUDY | {"simulation": STUDY["simulation"] | {"keep": "all"}}
    distevo.run_study(study, run_dir=tmp_path, max_evals=12)
    result = distevo.run_study(study, run_dir=tmp_path, max_evals=12, objectives={"loss": "max"}, amend=True)
    printed = next((tmp_path / "best").glob("*out*")).read_text()
    assert float(printed.split()[1]) == result.fun

    first = distevo.run_study(STUDY, run_dir=tmp_path / "lean", max_evals=12)
    distevo.run_study(STUDY, run_dir=tmp_path / "lean", max_evals=12, objectives={"loss": "max"}, amend=True)
    assert not (tmp_path / "lean/best").exists() and (tmp_path / f"lean/trials/{first.best.number:06}").is_dir()


def test_options_with_one_repr_keep_their_places_or_are_refused(tmp_path):
    def amended(high, options):
        space = {"a": (1, high), "shape": Choice(options)}
        return here(lambda x: x["shape"](x["a"]), space, max_evals=20, run_dir=tmp_path, amend=True)

    shapes = [lambda a: a, lambda a: a + 100]
    amended(2, shapes)
    assert all(trial.x["shape"](trial.x["a"]) == trial.value for trial in amended(3, shapes).trials)
    with pytest.raises(JournalError, match="cannot be told apart"):
        amended(3, shapes[:1])


@pytest.mark.parametrize("mishap", [OSError, KeyboardInterrupt])
@pytest.mark.parametrize("algorithm", ["de", "lhs"])
def test_a_retry_that_fails_keeps_the_outputs_that_were_paid_for(tmp_path, mishap, algorithm):
    def broken(x):
        raise mishap

    def again(objective, name, **options):
        return here(
            objective, BOX, algorithm, objectives={name: "min"}, max_evals=9, run_dir=tmp_path, amend=True, **options
        )

    before = again(lambda x: {"a": x[0]} | ({"b": x[1]} if x[0] > 0 else {}), "a")
    with contextlib.suppress(KeyboardInterrupt):
        again(broken, "b", retry_failed=True)
    assert findings(again(broken, "a")) == findings(before)


def test_a_run_of_format_3_opens_and_resumes(tmp_path):
    """It was swept, amended to fewer options and a higher bound, and then given one known result."""
    folder = shutil.copytree(FIXTURES / "run-format-3", tmp_path / "run")
    stored = distevo.load(folder)
    assert (stored.nfev, stored.best.source, stored.fun) == (20, "the pairs given", 4)
    assert {trial.x["wood"] for trial in stored.trials if trial.outside} == {"steel"}
    space = SPACE | {"width": (1, 5), "wood": Choice(["ash", "oak"])}
    assert findings(run(folder, space=space, max_evals=25))[:21] == findings(stored)
