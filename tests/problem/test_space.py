import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from distevo import Choice, Integer, Real
from distevo.problem.space import Space

finite = st.floats(allow_nan=False, allow_infinity=False)


@given(finite, finite, st.floats(-3, 3))
def test_any_bounds_hold_for_any_point(a, b, position):
    low, high = sorted((a, b))
    with np.errstate(over="ignore"):
        assert low <= Space([(low, high)]).decode(np.array([position]))[0] <= high


@given(st.floats(1e-3, 1e3), st.floats(1e-3, 1e3), st.booleans())
def test_the_ends_of_the_cube_are_the_bounds_exactly(low, span, log):
    ends = Space([Real(low, low + span, log=log)]).decode(np.array([[-1], [-1 + 1e-15], [1 - 1e-15], [1]]))
    assert ends.ravel().tolist() == [low, low, low + span, low + span]


@given(st.integers(1, 10**6), st.integers(0, 10**6), st.booleans(), st.floats(-1, 1))
def test_an_integer_survives_the_round_trip(low, span, log, position):
    space = Space({"n": Integer(low, low + span, log=log)})
    values = space.decode(np.array([position]))
    assert low <= values[0] <= low + span
    assert space.decode(space.encode(values)) == values


def test_integers_and_choices_have_equal_cells():
    space = Space({"n": Integer(1, 4), "c": Choice(["a", "b", "c", "d"])})
    values = space.decode(np.linspace(-0.999, 0.999, 400)[:, None].repeat(2, axis=1))
    assert [np.unique(column, return_counts=True)[1].tolist() for column in values.T] == [[100] * 4] * 2


def test_the_middle_of_a_log_scale_is_the_geometric_mean():
    assert Space([Real(1e-4, 1, log=True)]).decode(np.zeros(1))[0] == pytest.approx(1e-2)


def test_named_points_hold_plain_values():
    space = Space({"r": (0, 1), "n": Integer(0, 9), "c": Choice(np.array([1.5, 2.5])), "t": Choice([(1, 2), None])})
    x = space.present(space.decode(np.full(4, -1.0)))
    assert x == {"r": 0.0, "n": 0, "c": 1.5, "t": (1, 2)}
    assert [type(value) for value in x.values()] == [float, int, float, tuple]


def test_true_and_one_are_different_options():
    assert [Choice([1, True, 1.0]).index(value) for value in (1, True, 1.0)] == [0, 1, 2]


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: [(0, 1), (3, 2)], r"x\[1\].*\(3.0, 2.0\) are reversed"),
        (lambda: {"a": (0, math.nan)}, "'a'.*nan"),
        (lambda: [(0, math.inf)], "bounded=False"),
        (lambda: {"a": Real(0, 1, log=True)}, "above zero"),
        (lambda: {"a": Integer(0.5, 3)}, "whole number"),
        (lambda: {"a": Choice([])}, "at least one"),
        (lambda: {"a": Choice("abc")}, "list of options"),
        (lambda: {"a": Choice(["x", "x"])}, "twice"),
        (lambda: {"a": ["x", "y"]}, "Choice"),
        (lambda: [Choice([1, 2])], "as a dict"),
        (lambda: (0, 1), r"expected \(low, high\)"),
        (list, "1 to 10,000 variables"),
        (lambda: [(0, 1)] * 10_001, "1 to 10,000 variables"),
    ],
)
def test_a_bad_space_is_explained(build, words):
    with pytest.raises(ValueError, match=words):
        Space(build())


@given(st.integers(-500, 500), st.sampled_from([1, 2, 5, 25]), st.integers(1, 40), st.integers(0, 4), st.booleans())
def test_steps_are_the_decimals_that_a_user_would_write(start, stride, count, decimals, log):
    wanted = [float(f"{start + stride * k}e-{decimals}") for k in range(count + 1)]
    step = stride / 10**decimals
    space = Space([Real(wanted[0], wanted[-1] + step / 2, log=log and start > 0, step=step)])
    assert [vector[0] for vector in space.enumerate()] == wanted and space.size == len(wanted)
    assert np.unique(space.decode(np.linspace(-1, 1, 20_000)[:, None])).tolist() == wanted
    assert space.decode(space.encode(np.array(wanted)[:, None]))[:, 0].tolist() == wanted


def test_a_given_point_must_be_on_the_steps_and_may_leave_out_constants():
    space = Space({"gap": Real(0, 1, step=0.1), "teeth": 7, "load": 2.5})
    assert repr(space.present(space.parse({"gap": 0.1 + 0.2}))) == "{'gap': 0.3, 'teeth': 7, 'load': 2.5}"
    with pytest.raises(ValueError, match=r"steps of 0\.1, which miss 0\.33: the nearest is 0\.3"):
        space.parse({"gap": 0.33})


def test_numeric_choices_lie_in_order_of_size_and_a_vector_keeps_their_listed_index():
    space = Space({"ohms": Choice([47, 10, 100, 22.5])})
    vectors = space.decode(np.array([[-0.9], [-0.2], [0.2], [0.9]]))
    assert vectors[:, 0].tolist() == [1, 3, 0, 2] and space.numbers(vectors)[:, 0].tolist() == [10, 22.5, 47, 100]
    assert (space.decode(space.encode(vectors)) == vectors).all()


@pytest.mark.parametrize("options", [[False, True], (np.True_, np.False_), ["a", "b"], [1, 2, 5]], ids=str)
def test_a_list_of_options_is_advised_to_be_a_choice(options):
    with pytest.raises(ValueError, match=r"To choose among these, write Choice\(\["):
        Space({"ribbed": options})
