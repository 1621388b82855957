import pytest

from distevo.report.table import WRITERS
from distevo.results.result import summary_of
from tests.engine.test_cases import CASES, SPACE, done_cases, hill, raced
from tests.engine.test_fidelities import run
from tests.helpers import Counted, here

LOADS = {"light": {"load": 1}, "heavy": {"load": 2.5}}
MESHES = {"coarse": {"cells": 10}, "fine": {"cells": 80}}


def sagging(known, **options):
    objective = Counted(lambda x: {"sag": x["load"] / x["depth"]})
    options = {"cases": LOADS, "objectives": {"max(sag)": "min"}, "max_evals": 1} | options
    return here(objective, {"depth": (1, 5)}, "auto", known=known, **options), objective.calls


@pytest.mark.parametrize(
    "text",
    [
        "depth,load,sag\n2,1,0.5\n2,2.5,1.25\n5,1,0.2\n3,7,9\n",
        "case,depth,sag\nlight,2,0.5\nheavy,2,1.25\nlight,5,0.2\nother,3,9\n",
        "depth,light.sag,heavy.sag\n2,0.5,1.25\n5,0.2,\n3,,\n",
    ],
)
def test_a_table_gives_cases_and_the_run_adds_what_the_best_design_lacks(text, tmp_path, caplog):
    (table := tmp_path / "old.csv").write_text(text)
    result, calls = sagging(table, run_dir=tmp_path / "run")
    assert calls == [repr({"depth": 5.0, "load": 2.5})] and (result.fun, result.nfev) == (0.5, 1)
    assert [(trial.value, trial.source) for trial in result.trials] == [(1.25, "old.csv"), (0.5, None)]
    assert "for 2 designs, 1 complete" in caplog.text and "Left 1:" in caplog.text
    again, _ = sagging(table, run_dir=tmp_path / "run")
    assert [len(trial.evaluations) for trial in again.trials] == [2, 2]


def test_rows_that_do_not_tell_their_fidelity_are_refused_unless_it_is_named(tmp_path):
    (table := tmp_path / "old.csv").write_text("depth,load,sag\n2,1,0.01\n2,2.5,0.02\n")
    with pytest.raises(ValueError, match="nothing tells its fidelity: give its name, or cells"):
        sagging(table, fidelities=MESHES)
    assert sagging({"file": table, "fidelity": "fine"}, fidelities=MESHES)[0].fun == 0.02
    assert sagging({"file": table, "fidelity": "coarse"}, fidelities=MESHES)[0].best is None


def test_pairs_have_the_constants_in_their_points():
    pairs = [({"depth": 2} | constants, {"sag": 0.1}) for constants in LOADS.values()]
    assert sagging(pairs)[0].fun == 0.1
    with pytest.raises(ValueError, match="item 0: its constants are those of no case"):
        sagging([({"depth": 2, "load": 9}, {"sag": 1})])


@pytest.mark.parametrize("form", ["result", "csv", "json"])
@pytest.mark.parametrize("kind", ["cases", "fidelities"])
def test_a_run_in_parts_is_known_from_its_result_or_its_export(form, kind, tmp_path):
    go = {"cases": raced, "fidelities": run}[kind]
    known = earlier = go(evals=40 if kind == "cases" else 8)
    if form != "result":
        with (known := tmp_path / f"trials.{form}").open("w") as file:
            WRITERS[form](summary_of(earlier), file)
    later = go(known=known, evals=1)
    assert later.fun <= earlier.fun and any(trial.value == earlier.fun and trial.source for trial in later.trials)
    taken = sum(each.source is not None for trial in later.trials for each in trial.evaluations)
    assert taken == earlier.nfev


def test_a_run_with_other_cases_gives_those_that_are_alike():
    earlier = raced(algorithm="lhs", evals=15)
    cases = {"port": CASES["left"], "new": {"at": 0.3, "rise": 1}}
    later = raced(objective := Counted(hill), SPACE, "lhs", evals=3, known=earlier, cases=cases)
    assert [done_cases(trial) for trial in later.trials] == [{"port", "new"}] * 3 and len(objective.calls) == 3
