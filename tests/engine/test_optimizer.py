import numpy as np
import pytest

import distevo
from distevo import Integer, Optimizer
from tests.helpers import BOX, bowl, points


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
