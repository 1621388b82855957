"""Formulas that compare, and the constraints and rules that are made of them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import distevo
from distevo import Choice, Integer, Real
from distevo.problem.names import Names
from distevo.problem.problem import Problem
from distevo.problem.scope import Scope
from distevo.problem.space import Space
from tests.helpers import here

SPACE = {
    "a": Integer(-2, 2),
    "b": Integer(-2, 2),
    "metal": Choice(["steel", "brass", "zinc"]),
    "coat": Choice(["none", "zinc"]),
    "depth": Choice([None, 8]),
    "flag": Choice([False, True]),
}
EVERY = np.array(list(Space(SPACE).enumerate()))
LEAVES = ["a < b", "a >= 1", "-1 <= a < b", "a == b", "b != 0", "metal == 'brass'", '"steel" != metal', "metal == coat"]
LEAVES += [
    "depth == None",
    "depth != 8",
    "flag == True",
    "not flag",
    "not metal == 'zinc'",
    "metal in ('zinc', 'steel')",
    "a not in [0, 2]",
]
LEAVES += ["a <= (1 if metal == 'zinc' else -1 if flag else b)"]
CONDITIONS = st.recursive(
    st.sampled_from(LEAVES),
    lambda inner: st.one_of(
        st.builds(form.format, inner, inner, inner)
        for form in ("{} and {}", "{} or {}", "not ({})", "({}) and ({} or {})", "(({}) if ({}) else ({}))")
    ),
    max_leaves=6,
)


@given(CONDITIONS)
def test_a_condition_and_its_rule_hold_where_python_says(text):
    problem = Problem.read(SPACE, constraints=[text])
    space, names = problem.space, problem.goal.names
    holds = np.array([bool(eval(text, space.present(vector))) for vector in EVERY])
    assert (Scope(names, space.numbers(EVERY)).values(names.formula(text)) == holds).all()
    assert (problem.rules.allow(EVERY) == holds).all()
    stored = Problem.read(SPACE, constraints=list(map(str, problem.goal.rules)))
    assert (stored.rules.allow(EVERY) == holds).all()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("metal == 'stel'", "did you mean 'steel'"),
        ("metal == steel", "goes in quotes"),
        ("a == 'steel'", "only with a variable that is a choice"),
        ("metal < 'zinc'", "options that are not numbers"),
        ("a < 'zinc' or b < 1", "is not a number"),
        ("metal == 'zinc", "Close the quotes"),
        ("a < 1 & b < 1", "Write and"),
        ("metal = 'zinc'", "must read like"),
        ("a <= 1 if flag else 2", "goes in brackets"),
        ("a <= (1 if flag)", "expected else"),
        ("a in 3 or b < 1", "expected a list"),
        ("not " * 100 + "(a < 1)", "nested beyond"),
        ("0 < (" * 20 + "a" + ") < 1" * 20, "operations"),
    ],
)
def test_a_mistake_is_named(text, words):
    with pytest.raises(ValueError, match=words):
        Problem.read(SPACE, constraints=[text])


def test_a_list_may_be_as_long_as_a_formula_has_room_for():
    problem = Problem.read({"n": Integer(0, 999)}, constraints=[f"n in ({','.join(map(str, range(510)))})"])
    assert problem.rules.allow(np.array([[509.0], [510.0]])).tolist() == [True, False]


def test_a_condition_is_no_objective():
    with pytest.raises(ValueError, match="belongs among the constraints"):
        Problem.read(SPACE, objectives={"mass <= 3": "min"})


def test_keywords_can_still_be_names():
    space = {"in": (0, 1), "if": (0, 1), "not": (0, 1)}
    result = here(
        lambda x: {"wear and tear": x["in"], "length in (mm)": 1},
        space,
        objectives={"wear and tear": "min"},
        constraints=["in + if <= not + 1", "length in (mm) <= 2", "wear and tear <= 2"],
        max_evals=5,
    )
    assert result.success and result.fun == result.x["in"]


def test_numbers_that_differ_only_by_rounding_are_equal():
    names = Names(Space({"t": Real(0, 1, step=0.1)}))
    assert Scope.at(names, np.array([0.1])).number(names.formula("t + 0.2 == 0.3")) == 1


@pytest.mark.parametrize(
    "limit",
    [
        "stress <= (2 if grade == 'high' else 1)",
        "stress <= 1 or (grade == 'high' and stress <= 2)",
        "(grade == 'high' or stress <= 1) and not stress > 2",
    ],
)
def test_the_search_follows_a_limit_that_depends_on_a_choice(limit, tmp_path):
    space = {"t": (0.1, 2), "grade": Choice(["mild", "high"])}
    goal = {"objectives": {"t * (1.5 if grade == 'high' else 1)": "min"}, "constraints": [limit]}
    result = here(lambda x: {"stress": 1 / x["t"]}, space, "auto", **goal, max_evals=40, run_dir=tmp_path)
    assert result.x == {"t": pytest.approx(0.5, abs=0.01), "grade": "high"}
    assert str(distevo.load(tmp_path)) == str(result)


def test_a_chance_can_be_of_several_events():
    space = {"t": Real(0, 1, scatter=0.1)}
    limit = "prob(y < 0.2 or y > 5) <= 0.0228"
    result = here(lambda x: {"y": x["t"]}, space, "auto", objectives={"t": "min"}, constraints=[limit], max_evals=12)
    assert result.x["t"] == pytest.approx(0.4, abs=0.01)
