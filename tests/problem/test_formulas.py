import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from distevo import Choice, Integer
from distevo.problem.constraint import read_constraints
from distevo.problem.formulas.functions import Kind
from distevo.problem.names import Names
from distevo.problem.scope import Scope
from distevo.problem.space import Space

SPACE = Space(
    {"w": (0, 9), "n": Integer(0, 9), "wall-thickness": (0, 9), "r": Choice([47, 10, 22]), "c": Choice(["a"])}
)
X = {"w": 2.0, "n": 3, "wall-thickness": 0.5, "r": 22}
OUTPUTS = {"p": np.array([1.0, -4, 2, 3]), "t": np.array([0.0, 1, 2, 4]), "lift/drag": 8.0, "peak stress": 5.0}
KINDS = {name: Kind.REAL if isinstance(value, float) else Kind.CURVE for name, value in OUTPUTS.items()}
NAMES = Names(SPACE, KINDS, {"m": np.array([1.0, 1.0])}, {"twice": "2 * half", "half": "w / 2"})
SCOPE = Scope.at(NAMES, SPACE.parse(X), OUTPUTS)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + w * n", 7),
        ("-w^2", -4),
        ("2^n**2", 512),
        ("w**-1", 0.5),
        ("7 // w + 7 % n", 4),
        ("1.5D+1 \u2212 r", -7),
        ("twice + half", 3),
        ("2 * wall-thickness - w", -1),
        ("lift/drag", 8),
        ("`lift/drag` - peak stress", 3),
        ("max(abs(p))", 4),
        ("min(p, w, 0)[1]", -4),
        ("p[-1] + p[n - 1]", 5),
        ("mean(p[-2:]) + sum(p[::2])", 5.5),
        ("rms(p - t)", math.sqrt(27 / 4)),
        ("interp(3, t, p)", 2.5),
        ("interp(3, t[::-1], p[::-1])", 2.5),
        ("trapezoid(p, t)", 2.5),
        ("len(diff(p))", 3),
        ("degrees(atan2(w, w)) + cos(pi)", 44),
    ],
)
def test_values(text, value):
    assert SCOPE.number(NAMES.formula(text)) == pytest.approx(value, rel=1e-15)


def grown(parts):
    joined = st.tuples(parts, st.sampled_from(["+", "-", "*"]), parts).map(" ".join)
    return joined | parts.map("({})".format) | parts.map("-{}".format) | parts.map("abs({})**2".format)


@given(st.recursive(st.sampled_from(["w", "n", "1.5", "7"]), grown, max_leaves=8))
def test_arithmetic_means_what_it_does_in_python(text):
    assert SCOPE.number(NAMES.formula(text)) == pytest.approx(eval(text, {"w": 2.0, "n": 3.0}), rel=1e-12)


@given(st.text("wnpt()[]:,+-*/^.1e `", max_size=12))
def test_any_text_has_a_value_or_a_message(text):
    try:
        assert math.isfinite(SCOPE.number(NAMES.formula(text)))
    except ValueError as error:
        assert text.strip()[:1] in str(error)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("2 * hlaf", r"column 5: unknown name 'hlaf': did you mean 'half'.*\n  2 \* hlaf\n      \^\^\^\^$"),
        ("sqr(w)", "did you mean 'sqrt'"),
        ("2 w", "column 3: expected an operator"),
        ("(w + 1", r"expected \), but it ends"),
        ("w\u200b + 1", "U\\+200B ZERO WIDTH SPACE"),
        ("max(w)", "needs a curve"),
        ("w[0]", "needs a curve"),
        ("c + 1", "options that are not numbers"),
        ("interp(1, t)", "takes 3 arguments"),
        ("__import__('os')", "unknown function"),
        ("w.__class__", "cannot hold"),
        ("(" * 50 + "w" + ")" * 50, "limit of 40 levels"),
        ("w + " * 600 + "w", "limit of 2,000"),
    ],
)
def test_a_mistake_is_shown_before_any_value_is_known(text, words):
    with pytest.raises(ValueError, match=words):
        NAMES.formula(text)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("sqrt(1 - w)", "is nan, where w = 2"),
        ("9^9^9^9", "is inf"),
        ("p[4]", "no index 4 in a curve of 4"),
        ("p[half / 2]", "whole number"),
        ("rms(p - m)", "2 and 4 numbers"),
        ("mean(p[9:])", "empty"),
        ("interp(1, p, t)", "only rise"),
    ],
)
def test_a_formula_with_no_value_says_why(text, words):
    with pytest.raises(ValueError, match=words):
        SCOPE.number(NAMES.formula(text))


def test_derived_values_cannot_go_in_a_circle():
    with pytest.raises(ValueError, match="a needs b needs a"):
        Names(SPACE, {}, {}, {"a": "b + 1", "b": "a"})


@pytest.mark.parametrize(
    ("text", "readings"),
    [
        ("peak stress <= 355 / 1.5", ["peak stress 5 <= 236.667"]),
        ("-2 <= p <= 4", ["p -4 < -2", "p 3 <= 4"]),
        ("w < 2", ["w 2 >= 2"]),
        ("w + 1e-9 <= 2", ["w + 1e-9 2.000000001 > 2"]),
        ("w <= n", ["w 2 <= n 3"]),
    ],
)
def test_a_constraint_reads_as_what_holds(text, readings):
    assert [constraint.reading(SCOPE) for constraint in read_constraints(text, NAMES)] == readings
