import pickle
from types import SimpleNamespace

import numpy as np
import pytest

import distevo
from distevo import Integer, Optimizer
from distevo.engine.run import Run
from tests.helpers import BOX, bowl, points


@pytest.mark.slow
def test_ask_and_tell_in_any_order(algorithm):
    optimizer, rng = Optimizer(BOX, algorithm, seed=1), np.random.default_rng(0)
    pending = [optimizer.ask() for _ in range(120)]
    for _ in range(400):
        trial = pending.pop(rng.integers(len(pending)))
        optimizer.tell(trial, bowl(trial.x))
        pending.append(optimizer.ask())
    result = optimizer.result()
    assert result.nfev == 400 and len(set(points(result))) == 520 and result.fun < 1


def test_ask_and_tell_refuses_mistakes():
    optimizer = Optimizer({"n": Integer(1, 2)})
    first, second = optimizer.ask(), optimizer.ask()
    optimizer.tell(first, RuntimeError("diverged"))
    with pytest.raises(TypeError, match="'2', not a number"):
        optimizer.tell(second, "2")
    optimizer.tell(second.number, 2.0)
    assert (first.state, second.value) == ("failed", 2) and first.error.startswith("RuntimeError: diverged")
    with pytest.raises(ValueError, match="already been told"):
        optimizer.tell(first, 1.0)
    with pytest.raises(ValueError, match="not a trial of this optimizer"):
        optimizer.tell(Optimizer(BOX).ask(), 1.0)
    with pytest.raises(distevo.Exhausted):
        optimizer.ask()


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"objectives": "f"},
        {"objectives": "f", "noisy": True, "constraints": ["g <= 1", "x[0] + x[1] <= 3"]},
        {"objectives": "rms(r)", "constraints": ["x[0] + x[2] == 1"]},
        {"objectives": {"f": "min", "g": "min"}},
        {"objectives": "f", "algorithm": distevo.TDE(screening=5)},
        {"objectives": "f", "algorithm": "bga"},
        {"objectives": "f", "algorithm": "mde", "known": [([0, 0, 0], None)]},
    ],
    ids=range(7),
)
def test_a_pickled_optimizer_goes_on_as_the_original_does(options):
    def step(optimizer):
        x = (trial := optimizer.ask()).x
        optimizer.tell(trial, None if x[1] < -3 else {"f": bowl(x), "g": x[0], "r": np.sin(x)})
        return optimizer

    original, copy = (Optimizer(BOX, seed=1, **options) for _ in range(2))
    for _ in range(60):
        original, copy = step(original), pickle.loads(pickle.dumps(step(copy)))
    assert points(copy.result()) == points(original.result())


@pytest.mark.slow
def test_so_does_one_that_is_listing_the_last_points_of_its_space():
    optimizer = Optimizer([Integer(1, 12)] * 2, "de", seed=1)
    for _ in range(144):
        optimizer.tell(optimizer.ask(), 1.0)
        optimizer = pickle.loads(pickle.dumps(optimizer))
    assert len(set(points(optimizer.result()))) == 144


def test_one_that_cannot_be_pickled_says_why(tmp_path):
    for optimizer in (Optimizer(BOX, run_dir=tmp_path), Optimizer(BOX, "sobol")):
        with optimizer, pytest.raises(TypeError, match="the same call resumes it"):
            pickle.dumps(optimizer)


def test_pending_trials_are_still_pending_after_reopening(tmp_path):
    with Optimizer(BOX, run_dir=tmp_path) as optimizer:
        asked = [optimizer.ask() for _ in range(3)]
        optimizer.tell(1, 5.0)
        assert optimizer.pending == [asked[0], asked[2]]
    with Optimizer(BOX, run_dir=tmp_path) as optimizer:
        first, last = optimizer.pending
        optimizer.tell(last, 4.0)
        assert (first.number, first.state, last.value) == (0, "running", 4.0)
    assert [trial.state for trial in distevo.load(tmp_path).trials] == ["running", "done", "done"]


@pytest.mark.parametrize("algorithm", ["auto", "de", "grid"])
def test_an_abandoned_trial_is_not_counted_blamed_or_asked_for_again(algorithm, tmp_path):
    space, options = {"n": distevo.Integer(1, 4)}, {"algorithm": algorithm, "run_dir": tmp_path}
    with Optimizer(space, **options) as optimizer:
        optimizer.abandon(given_up := optimizer.ask())
        with pytest.raises(ValueError, match="only a pending one"):
            optimizer.abandon(given_up)
    with Optimizer(space, retry_failed=True, **options) as optimizer:
        assert given_up.state == "abandoned" and not optimizer.pending and optimizer.result().nfev == 0
        assert {optimizer.ask().x["n"] for _ in range(3)} == {1, 2, 3, 4} - {given_up.x["n"]}
        optimizer.tell(given_up.number, 1.0, replace=True)
        assert optimizer.result().fun == 1


def test_a_slip_is_replaced_and_stays_on_record(tmp_path):
    with Optimizer(BOX, maximize=True, run_dir=tmp_path) as optimizer:
        slip, other = optimizer.ask(), optimizer.ask()
        optimizer.tell(slip, 530), optimizer.tell(other, 60)
        with pytest.raises(ValueError, match="pass replace=True"):
            optimizer.tell(slip, 53.0)
        optimizer.tell(slip, 53.0, replace=True)
    result = distevo.load(tmp_path)
    assert (result.fun, result.nfev) == (60, 2)
    assert [each.outputs["value"] for each in result.trials[0].evaluations] == [530, 53]


def test_the_settings_that_were_really_used_are_the_trials(algorithm):
    optimizer = Optimizer({"a": (0, 9), "b": (0, 9)}, algorithm, seed=1)
    for _ in range(4):
        for trial in [optimizer.ask() for _ in range(3)]:
            used = {"a": round(trial.x["a"], 1)}
            optimizer.tell(trial, (used["a"] - 3) ** 2, x=used)
            assert trial.x["a"] == used["a"] and trial.state == "done"
    optimizer.tell(beyond := optimizer.ask(), -1.0, x={"a": 9.5})
    assert beyond.outside == "a is above 9" and optimizer.result().fun >= 0 and optimizer.ask().number == 13


def test_the_cases_of_a_design_share_its_settings_and_are_replaced_one_by_one():
    cases = {"low": {"load": 1}, "high": {"load": 2}}
    optimizer = Optimizer({"a": (0, 9)}, "lhs", cases=cases, objectives={"max(value)": "min"}, max_evals=8)
    low, high = optimizer.ask(), optimizer.ask()
    optimizer.tell(low, 10, x=low.x | {"a": 4})
    with pytest.raises(ValueError, match="must share them"):
        optimizer.tell(0, 2, x={"a": 5})
    optimizer.tell(high, 2)
    optimizer.tell(0, 1, replace=True, x={"load": 1})
    assert (optimizer.result().x, optimizer.result().fun, high.x) == ({"a": 4}, 2, {"a": 4, "load": 2})


@pytest.mark.parametrize("plan", ["grid", "lhs", "sobol", "auto"])
def test_a_point_that_was_told_at_other_settings_is_not_asked_for_again(plan, tmp_path):
    def asked(shift):
        for _ in range(6):
            with Optimizer({"a": (0, 9)}, plan, x0={"a": 0}, max_evals=6, seed=1, run_dir=tmp_path / str(shift)) as lab:
                yield (trial := lab.ask()).x["a"]
                lab.tell(trial, 1.0, x={"a": trial.x["a"] * (1 - shift) + shift})

    moved = list(asked(0.01))
    assert len(set(moved)) == 6 and (plan == "auto" or moved == list(asked(0)))


def test_an_evaluation_begins_after_the_search_has_thought(monkeypatch):
    def slow_ask(run, real=Run.ask):
        now[0] += 5
        return real(run)

    now = [0.0]
    monkeypatch.setattr("distevo.engine.optimizer.time", SimpleNamespace(monotonic=lambda: now[0]))
    monkeypatch.setattr(Run, "ask", slow_ask)
    assert Optimizer(BOX).ask().started == 5
