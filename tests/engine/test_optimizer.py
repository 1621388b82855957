import pickle

import numpy as np
import pytest

import distevo
from distevo import Integer, Optimizer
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
