import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from distevo import Choice, Integer
from distevo.problem.judging import judged, judged_together
from distevo.problem.problem import Problem
from distevo.problem.response import returned

SPACE = {"a": (-1, 1), "n": Integer(0, 3), "grade": Choice([3, 1])}
FORMULAS = ["y", "log(y) * grade", "a + 1", "c[n]", "sum(c[:n])", "max(c) / y", "c", "mean(c * a)", "y/c", "value", "2"]
NUMBERS = st.sampled_from([0.0, -1.5, 2.0, 7.25, np.nan, np.inf])
OUTPUTS = st.fixed_dictionaries(
    {}, optional={"y": NUMBERS, "y/c": NUMBERS, "c": st.lists(NUMBERS, max_size=3) | NUMBERS}
)


@pytest.mark.slow
@pytest.mark.parametrize("formula", FORMULAS)
@given(st.sampled_from(FORMULAS), st.lists(OUTPUTS | NUMBERS, min_size=1, max_size=12))
def test_many_are_judged_as_each_would_be(formula, limit, results):
    problem = Problem.read(SPACE, objectives={formula: "min"}, constraints=[f"{limit} <= y + 9"])
    space, goal = problem.space, problem.goal
    vectors = space.decode(np.random.default_rng(0).uniform(-1, 1, (3 * len(results), 3)))
    responses = list(map(returned, 3 * results))
    singly = [judged(goal, vector.tobytes(), each) for vector, each in zip(vectors, responses, strict=True)]
    for one, other in zip(singly, judged_together(goal, vectors, responses), strict=True):
        assert (one.state, one.error, repr(one.outputs)) == (other.state, other.error, repr(other.outputs))
        assert [*one.values, *one.constraints] == pytest.approx([*other.values, *other.constraints], nan_ok=True)
