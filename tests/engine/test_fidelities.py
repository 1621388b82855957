import pickle
from collections import Counter

import numpy as np
import pytest

import distevo
from distevo import JournalError
from distevo.pools.simulated import lognormal
from distevo.report.status import status_text
from distevo.results.result import summary_of
from tests.helpers import Counted, simulated

SPACE = dict.fromkeys("abcd", (-2, 2))
MESHES = {"coarse": {"cells": 10}, "fine": {"cells": 80}}


def truth(x, shift=0.0):
    a, b, c, d = (x[name] - shift for name in SPACE)
    return (a - 1) ** 2 + 3 * (b + a / 2) ** 2 + (c - 0.5) ** 2 + np.log1p(4 * (d - c) ** 2)


def meshed(x):
    """The coarse mesh flatters, and is a little off."""
    return truth(x) if x["cells"] == 80 else 0.9 * truth(x, 0.5 / x["cells"]) - 1


def run(objective=meshed, space=SPACE, **options):
    return simulated(objective, space, "auto", **{"workers": 4, "fidelities": MESHES, **options})


def counts(result):
    return Counter(e.fidelity for trial in result.trials for e in trial.evaluations if e.state in ("done", "failed"))


def test_the_coarse_one_explores_and_never_wins():
    result = run(evals=20, costs={"coarse": 0.05})
    assert 0 <= result.fun == truth(result.x) < 0.02 < run(truth, evals=20, fidelities=None).fun / 5
    made = counts(result)
    assert 19 < made["fine"] + 0.05 * made["coarse"] <= 20 and result.nfev == made.total()
    assert made["coarse"] > 3 * made["fine"]
    assert all(
        (trial.state == "pruned") == ([e.fidelity for e in trial.evaluations] == ["coarse"]) for trial in result.trials
    )


@pytest.mark.slow
def test_the_search_moves_on_from_the_coarse_optimum_to_the_true_one():
    def shifted(x):
        return np.log1p(10 * truth(x, 0.0 if x["cells"] == 80 else 0.08))

    at_the_coarse_optimum = shifted({"a": 1.08, "b": -0.42, "c": 0.58, "d": 0.58, "cells": 80})
    values = [run(shifted, evals=24, workers=1, costs={"coarse": 0.05}, seed=seed).fun for seed in range(5)]
    assert np.median(values) < at_the_coarse_optimum / 2


def test_costs_are_measured():
    cheap, dear = (counts(run(evals=20, true_costs={"coarse": cost})) for cost in (0.03, 0.15))
    assert 15 < cheap["fine"] + 0.03 * cheap["coarse"] < 25 and cheap["coarse"] > 2 * dear["coarse"]


@pytest.mark.parametrize("kind", ["misleading", "failing", "as dear"])
def test_a_fidelity_that_is_not_worth_it_is_given_up(kind):
    def objective(x):
        if x["cells"] == 80 or kind == "as dear":
            return meshed(x)
        return None if kind == "failing" else float(np.sin(3 * x["a"] * x["d"]) + np.cos(2 * x["b"] + x["c"]))

    cost = 0.9 if kind == "as dear" else 0.05
    result = run(objective, evals=80, true_costs={"coarse": cost})
    assert cost * counts(result)["coarse"] < 12 and result.fun < 0.05
    assert "Not worth it, and given up" in status_text(summary_of(result))


def test_a_design_whose_coarse_mesh_fails_can_still_win():
    def fragile(x):
        return None if x["cells"] == 10 and x["a"] > 0.6 else meshed(x)

    result = sorted((run(fragile, evals=40, seed=seed) for seed in range(1, 6)), key=lambda each: each.fun)[2]
    assert result.fun < 0.05 and {e.fidelity: e.state for e in result.best.evaluations}.get("coarse") != "done"


def test_where_both_meshes_fail_the_fine_one_is_seldom_tried():
    result = run(lambda x: None if x["a"] > 0.6 else meshed(x), evals=30)
    fine = [e.state for trial in result.trials for e in trial.evaluations if e.fidelity == "fine"]
    assert result.fun < 0.16 + 0.15 and fine.count("failed") < len(fine) / 2


def test_of_three_fidelities_the_one_that_foretells_scouts():
    def objective(x):
        return float(np.sin(3 * x["a"] * x["d"])) if x["cells"] == 10 else meshed(x)

    result = run(
        objective, evals=60, fidelities={"coarse": {"cells": 10}, "medium": {"cells": 30}, "fine": {"cells": 80}}
    )
    scouts = [trial.fidelity for trial in result.trials if trial.state == "pruned"]
    assert scouts[-10:] == ["medium"] * 10 and result.fun < 0.01


def test_a_limit_holds_at_the_truth_although_the_coarse_mesh_understates_it():
    def beam(x):
        return {"stress": (0.85 if x["cells"] == 10 else 1) / (3 + np.array([x[name] for name in SPACE])) ** 2}

    result = run(beam, evals=20, objectives={"a + b + c + d": "min"}, constraints=["stress <= 0.25"])
    assert result.success and result.fun == pytest.approx(-4, abs=0.05)


@pytest.mark.slow
def test_cases_and_fidelities_go_together():
    cases, goal = [{"shift": shift} for shift in (-0.2, 0.0, 0.1, 0.2)], {"max(value)": "min"}
    result = run(lambda x: meshed(x | {"a": x["a"] + x["shift"]}), evals=50, cases=cases, objectives=goal)
    assert result.fun < 0.07 + 0.03 and {(e.case, e.fidelity) for e in result.best.evaluations} >= {
        (f"case{i}", "fine") for i in range(4)
    }
    assert np.mean([len(trial.evaluations) for trial in result.trials if trial.state == "pruned"]) < 3


def test_a_reproducible_run_does_not_depend_on_timing():
    one, other = (run(evals=20, reproducible=True, clock=lognormal(seed=seed)) for seed in (1, 2))
    assert [(t.x, t.state) for t in one.trials] == [(t.x, t.state) for t in other.trials] and one.fun < 0.5


@pytest.mark.parametrize(("cells", "fidelity"), [(10, "coarse"), (80, "fine")])
@pytest.mark.parametrize("told_by", ["constant", "name"])
def test_a_run_on_one_mesh_is_amended_into_one_on_two(cells, fidelity, told_by, tmp_path):
    space, amend = (SPACE | {"cells": cells}, True) if told_by == "constant" else (SPACE, fidelity)
    before = run(lambda x: meshed(x | {"cells": cells}), space, evals=60, fidelities=None, run_dir=tmp_path)
    if told_by == "name":
        with pytest.raises(JournalError, match="nothing tells which fidelity"):
            run(evals=70, run_dir=tmp_path, amend=True)
    after = run(
        objective := Counted(meshed),
        evals=66 if cells == 80 else 9,
        costs={"coarse": 0.05},
        run_dir=tmp_path,
        amend=amend,
    )
    assert all(trial.evaluations[0].fidelity == fidelity for trial in after.trials[:60]) and not objective.repeats
    assert 0 <= after.fun < 0.05 and (cells == 10 or after.fun <= before.fun)
    assert counts(distevo.load(tmp_path)) == counts(after)


def test_coarse_results_that_are_known_give_a_fine_run_a_start():
    coarse = run(lambda x: meshed(x | {"cells": 10}), evals=60, fidelities=None)
    with pytest.raises(ValueError, match=r'give it as {"file": [.]+, "fidelity": "coarse"}'):
        run(evals=3, known=coarse)
    assert run(evals=3, known={"file": coarse, "fidelity": "coarse"}).fun < 0.05 < run(evals=3).fun


def test_an_optimizer_and_a_result_with_fidelities_can_be_pickled():
    optimizer = distevo.Optimizer(SPACE, seed=1, fidelities=MESHES, costs={"coarse": 0.05})
    for count in range(30):
        optimizer = pickle.loads(pickle.dumps(optimizer)) if count == 20 else optimizer
        asked = optimizer.ask()
        assert asked.x["cells"] == MESHES[asked.fidelity]["cells"]
        optimizer.tell(asked, meshed(asked.x))
    assert counts(pickle.loads(pickle.dumps(optimizer.result()))) == counts(optimizer.result())
