import io
import math
import pickle

import numpy as np
import pytest

from distevo import Choice, Integer, Outcome, Result
from tests.helpers import FIXTURES, bowl, here


def wing(x):
    yield {"lift": 0.0}
    yield Outcome({"lift": x["shape"](x["a"]), "drag": x["a"] + x["n"], "polar": [1.0, math.nan]}, info={"cells": 4})


RUNS = {
    "plain": lambda: here(max_evals=70),
    "noisy": lambda: here(lambda x: Outcome(bowl(x), [x[0]]), max_evals=40, noisy=True),
    "fit": lambda: here(lambda x: Outcome(residuals=x - 1) if x[0] < 2 else None, max_evals=20),
    "sweep": lambda: here(lambda x: {"y": bowl(x)}, algorithm="lhs", max_evals=5),
    "front": lambda: here(
        wing, {"a": (0, 1), "n": Integer(1, 3), "shape": Choice([math.sin, math.cos])}, max_evals=30,
        objectives={"lift": "max", "drag": "min"}, constraints=["drag <= 3", lambda x: x["a"] - 0.9],
    ),
}  # fmt: skip


def meaning(result):
    trials = [
        (t.x, t.state, t.values, t.constraints, t.outputs, t.info, t.error, t.finished, t.evaluations[0].progress)
        for t in result.trials
    ]
    return repr([result, result.x, result.generations, trials, result.front]), result.to_frame().to_csv()


class Strict(pickle.Unpickler):
    def find_class(self, module, name):
        assert (module, name) == ("distevo", "Result") or module == "math"
        return super().find_class(module, name)


@pytest.mark.parametrize("name", RUNS)
def test_a_pickle_names_nothing_of_ours_but_the_public_class_and_loses_nothing(name):
    result = RUNS[name]()
    assert meaning(Strict(io.BytesIO(pickle.dumps(result))).load()) == meaning(result)


def test_one_that_was_pickled_with_format_5_loads():
    result = pickle.loads((FIXTURES / "result-format-5.pickle").read_bytes())
    assert (result.nfev, result.fun, result.x) == (3, 1.0, {"a": 1.0, "kind": (1, 2)})
    assert [e.state for e in result.trials[1].evaluations] == ["failed", "done"]
    assert np.array_equal(result.best.outputs["curve"], [1, 2]) and result.best.evaluations[0].progress[1] == {"y": 9}


def test_one_from_a_later_release_says_what_to_do():
    with pytest.raises(ValueError, match="another release"):
        Result.__new__(Result).__setstate__(here(max_evals=1).__getstate__() | {"format": 99})
