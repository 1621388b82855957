import math
import os
import pickle
import runpy
import time
from collections import Counter

import numpy as np
import pytest

import distevo
from distevo import Outcome
from distevo.pools.simulated import lognormal
from distevo.report.status import status_data, status_text
from distevo.results.result import summary_of
from tests.helpers import ROOT, alive, here, note, simulated

SPACE, EPOCHS = dict.fromkeys("abc", (-2, 2)), 20


def end(x):
    return (x["a"] - 1) ** 2 + 2 * (x["b"] + x["a"] / 2) ** 2 + abs(x["c"])


def train(x):
    for epoch in range(1, EPOCHS + 1):
        yield end(x) + (2 + np.sin(5 * x["c"])) * (EPOCHS - epoch) / EPOCHS / epoch


def run(objective=train, **options):
    return simulated(objective, SPACE, "auto", **{"workers": 4, "evals": 15} | options)


def states(result):
    return Counter(trial.state for trial in result.trials)


def steps(trial):
    return len(trial.evaluations[-1].progress)


def story(result):
    return [(trial.x, trial.state, trial.value, steps(trial)) for trial in result.trials]


def test_hopeless_trials_are_pruned_keep_their_curves_and_count_by_their_steps():
    seen = []
    result = run(master={"callback": seen.append})
    pruned = [trial for trial in result.trials if trial.state == "pruned"]
    assert len(pruned) > 10 and result.best.state == "done" and result.fun == end(result.x)
    for trial in pruned:
        assert trial.value is trial.error is None and not trial.feasible and trial.evaluations[0].state == "pruned"
        assert [each["value"] for each in trial.evaluations[0].progress.values()] == [*train(trial.x)][: steps(trial)]
    assert 14 < sum(map(steps, result.trials)) / EPOCHS <= 15 < result.nfev == len(result.trials)
    assert {trial.state for trial in seen} == {"done"}
    assert f"{result.nfev}, which count as 1" in status_text(summary_of(result))
    assert status_data(summary_of(result))["states"]["pruned"] == len(pruned)


@pytest.mark.slow
def test_pruning_gives_a_better_answer_in_the_same_time():
    def unprunable(x):
        yield from [None] * (EPOCHS - 1)
        yield end(x)

    options = {"evals": math.inf, "time": 5 * EPOCHS}
    pruned, whole = ([run(each, seed=seed, **options).fun for seed in range(7)] for each in (train, unprunable))
    assert np.median(pruned) < np.median(whole) / 1.5


def test_nothing_is_pruned_when_no_other_trial_could_finish():
    result = run(evals=math.inf, time=6 * EPOCHS, clock=lambda: 1.0)
    assert 4 * EPOCHS < max(trial.finished for trial in result.trials if trial.state == "pruned") <= 5 * EPOCHS + 1


def test_steps_that_foretell_nothing_are_not_pruned_on():
    def deceptive(x):
        yield from [10 + 5 * np.sin(40 * x["a"] * x["b"])] * (EPOCHS - 1)
        yield float(np.random.default_rng(int(1e6 * abs(x["c"]))).uniform())

    def telling(x):
        yield from [[*deceptive(x)][-1]] * EPOCHS

    made = [sum(run(each, evals=10, seed=seed).nfev for seed in range(3)) for each in (deceptive, telling)]
    assert made[0] < 40 and made[1] > 90


def test_a_curve_that_starts_worse_the_better_it_ends_is_understood():
    def slow_starter(x):
        for epoch in range(1, EPOCHS + 1):
            yield end(x) * (2 * epoch / EPOCHS - 1) + 30 * (1 - epoch / EPOCHS)

    results = [run(slow_starter, evals=20, seed=seed) for seed in range(3)]
    assert np.median([each.fun for each in results]) < 0.3 and all(states(each)["pruned"] for each in results)


@pytest.mark.parametrize("form", ["formula", "curve", "outcome"])
def test_a_trial_that_will_break_its_limit_is_pruned_although_its_value_is_best(form):
    def limited(x):
        for epoch in range(1, EPOCHS + 1):
            loss, size = end(x) + 1 / epoch - 1 / EPOCHS, x["a"] * (1 + 1 / epoch - 1 / EPOCHS)
            outputs = {"loss": loss, "size": [size - 1, size] if form == "curve" else size}
            yield Outcome(outputs, constraints=[size] if form == "outcome" else ())

    result = run(limited, evals=25, objectives={"loss": "min"}, constraints=["size <= 0"] * (form != "outcome"))
    assert result.success and result.fun < 1.3
    assert sum(trial.state == "pruned" and end(trial.x) < result.fun for trial in result.trials) >= 2


def test_with_two_objectives_only_the_dominated_are_pruned():
    def two(x):
        for epoch in range(1, EPOCHS + 1):
            yield {"gain": -end(x) - 1 / epoch + 1 / EPOCHS}

    results, beaten = [run(two, evals=30, objectives={"gain": "max", "a": "min"}, seed=seed) for seed in range(3)], []
    for result in results:
        pruned = (trial.x for trial in result.trials if trial.state == "pruned")
        beaten += [any(end(t.x) <= end(x) and t.x["a"] <= x["a"] for t in result.front) for x in pruned]
    assert len(beaten) > 8 and np.mean(beaten) > 0.9 and all(len(result.front) > 4 for result in results)


def test_a_goal_with_kinks_is_pruned_and_a_fit_is_not():
    def kinked(x):
        for loss in train(x):
            yield {"one": loss, "other": x["a"] - 0.5}

    def fitted(x):
        for epoch in range(1, EPOCHS + 1):
            yield Outcome(residuals=np.array([x["a"] - 1, x["b"], x["c"], 1 / epoch]))

    result = run(kinked, evals=25, objectives={"max(one, other)": "min"})
    assert states(result)["pruned"] > 5 and result.fun < 0.4
    assert states(result := run(fitted, evals=25)) == {"done": 25} and result.fun < 0.01


def test_a_pruned_run_can_be_amended_into_one_with_fidelities(tmp_path):
    first, meshes = run(run_dir=tmp_path), {"coarse": {"cells": 1}, "fine": {"cells": 9}}
    later = run(end, run_dir=tmp_path, evals=25, fidelities=meshes, amend="fine")
    assert later.fun < first.fun and not any(trial.error for trial in later.trials)


def test_a_loss_that_has_come_to_nan_is_stopped():
    def diverging(x):
        for epoch, loss in enumerate(train(x)):
            yield loss if distevo.trial_number() != 10 else math.nan if epoch else -9

    trial = run(diverging, evals=12, workers=1).trials[10]
    assert trial.state == "pruned" and steps(trial) == 2


def test_the_users_own_points_run_to_their_end():
    x0 = [{"a": -a, "b": 0.0, "c": 0.0} for a in np.linspace(0, 2, 9)]
    assert states(run(x0=x0, evals=9, workers=1)) == {"done": 9}


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"algorithm": "de"}, 'only the algorithm "auto" prunes'),
        ({"algorithm": "lhs"}, 'only the algorithm "auto" prunes'),
        ({"noisy": True}, "a noisy run"),
        ({"cases": [{"load": 1}], "objectives": {"max(value)": "min"}}, "with cases or fidelities"),
        ({"prune": False}, None),
    ],
)
def test_where_nothing_is_pruned_asking_for_it_says_why(options, reason, caplog):
    result = here(train, SPACE, **{"algorithm": "auto", "max_evals": 12, "prune": True} | options)
    assert states(result) == {"done": 12} and all(steps(trial) == EPOCHS for trial in result.trials)
    assert f"prune has no effect here: {reason}" in caplog.text if reason else not caplog.text


def test_a_reproducible_run_prunes_alike_whatever_the_timing_and_across_a_resume(tmp_path):
    first = run(reproducible=True, clock=lognormal(seed=1))
    assert states(first)["pruned"] > 3 and story(first) == story(run(reproducible=True, clock=lambda: 1.0))
    stop = {"callback": lambda trial: trial.number > 8}
    assert run(reproducible=True, run_dir=tmp_path, master=stop).nfev < first.nfev
    assert story(run(reproducible=True, run_dir=tmp_path, clock=lognormal(seed=2))) == story(first)


def test_a_resumed_run_prunes_at_once_and_never_repeats_a_pruned_trial(tmp_path):
    first = run(run_dir=tmp_path, workers=1)
    assert story(distevo.load(tmp_path)) == story(first) == story(run(run_dir=tmp_path, workers=1))
    for evals, options in [(20, {}), (25, {"objectives": {"2 * value": "min"}, "amend": True, "retry_failed": True})]:
        later = run(run_dir=tmp_path, workers=1, evals=evals, **options)
        new = later.trials[len(first.trials) :]
        assert list(map(steps, later.trials[: len(first.trials)])) == list(map(steps, first.trials))
        assert len(new) > 5 and end(later.x) <= end(first.x)
        first = later
    assert simulated(train, SPACE, "de", evals=28, run_dir=tmp_path, amend=True).nfev == first.nfev + 3
    assert run(known=tmp_path, evals=1).fun <= end(first.x)


@pytest.mark.slow
def test_the_example_tunes_a_network_and_keeps_the_winner(tmp_path):
    example = runpy.run_path(str(ROOT / "examples" / "probe_network.py"))
    example["main"](trainings=6, workers=0, run_dir=tmp_path)
    network, result = pickle.loads((tmp_path / "best" / "network.pickle").read_bytes()), distevo.load(tmp_path)
    assert network.learning_rate_init == result.x["rate"] and steps(result.best) == example["EPOCHS"]


def test_update_prunes_in_ask_and_tell():
    optimizer, pruned = distevo.Optimizer(SPACE, seed=1), []
    for _ in range(15):
        optimizer = pickle.loads(pickle.dumps(optimizer))
        trial = optimizer.ask()
        if all(optimizer.update(trial, loss) for loss in train(trial.x)):
            optimizer.tell(trial, end(trial.x))
        else:
            pruned.append(trial)
    assert len(pruned) > 3 and {trial.state for trial in pruned} == {"pruned"}
    assert not optimizer.update(pruned[0].number, 0.0) and steps(optimizer.result().best) == EPOCHS
    with pytest.raises(ValueError, match="already been told, and is pruned"):
        optimizer.tell(pruned[0], 0.0)
    with pytest.raises(ValueError, match="already been told, and is done"):
        optimizer.update(optimizer.result().best, 0.0)
    with pytest.raises(TypeError, match="not a number"):
        optimizer.update(optimizer.ask(), "0.5")


@pytest.mark.parametrize("workers", [0, pytest.param(2, marks=pytest.mark.slow)])
def test_a_pruned_generator_clears_up_and_leaves_no_process_or_folder(workers, tmp_path):
    def training(x):
        child, folder = os.posix_spawnp("sleep", ["sleep", "60"], os.environ), distevo.trial_dir()
        (folder / "model").write_text(repr(x))
        try:
            for loss in train(x):
                time.sleep(0.025 * bool(workers))
                yield loss
            os.kill(child, 9)
        finally:
            note(tmp_path / "diary", f"{child} {folder}")

    result = here(training, SPACE, "auto", max_evals=10, workers=workers, run_dir=tmp_path / "run")
    left = [line.split() for line in (tmp_path / "diary").read_text().splitlines()]
    assert any(trial.state == "pruned" and steps(trial) < EPOCHS for trial in result.trials)
    assert len(left) == result.nfev and not any(alive(int(child)) or os.path.exists(path) for child, path in left)
    assert [path.parent.name for path in tmp_path.rglob("model")] == ["best"]


def test_status_and_report_show_the_running_curves_beside_the_best(tmp_path):
    with distevo.Optimizer(SPACE, run_dir=tmp_path) as optimizer:
        best, running = optimizer.ask(), optimizer.ask()
        for loss in (8, 6, 4, 2, 1):
            optimizer.update(best, loss)
        for loss in (9, 7):
            optimizer.update(running, loss)
        optimizer.tell(best, 1)
        result = distevo.load(tmp_path)
    assert "trial 1: value at step 1, 2 is 9, 7. The best had 8, 6" in status_text(summary_of(result))
    (shown,) = status_data(summary_of(result))["progress"]
    assert (shown["trial"], shown["values"], shown["best"]["values"]) == (1, [9, 7], [8, 6, 4, 2, 1])
    lines = {line.get_label(): line.get_ydata().tolist() for line in result.plot("progress").axes[0].lines}
    assert (lines["running"], lines["best"]) == ([9, 7], [8, 6, 4, 2, 1])
