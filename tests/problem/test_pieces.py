import numpy as np
import pytest

from distevo import Optimizer, Real
from distevo.algorithms import archive
from distevo.problem.pieces import Composition, Pieces, contenders
from distevo.problem.problem import Problem
from tests.helpers import bowl, simulated

pytestmark = pytest.mark.filterwarnings("error")

SPACE = {"x": Real(0, 1), "y": Real(0, 1)}


def taken_apart(objective, results, direction="min", constraint="a <= 9", quantity=0):
    problem = Problem.read(SPACE, objectives={objective: direction}, constraints=[constraint])
    composition = Composition(problem.goal.names, problem.goal.objectives, problem.goal.constraints)
    columns = contenders([Pieces(composition, np.array([0.5, 0.25]), each) for each in results], quantity, 24)
    return columns, composition.known_part(0, problem.space)


def outputs(count=40, length=3):
    rng = np.random.default_rng(0)
    return [{"a": rng.normal(), "b": rng.normal(), "curve": rng.normal(size=length)} for _ in range(count)]


@pytest.mark.parametrize(
    ("objective", "value", "count"),
    [
        ("max(a, b)", lambda a, b, curve: max(a, b), 2),
        ("abs(a - 0.5)", lambda a, b, curve: abs(a - 0.5), 2),
        ("max(abs(curve)) / 2", lambda a, b, curve: np.abs(curve).max() / 2, 6),
        ("-min(curve)", lambda a, b, curve: -curve.min(), 3),
        ("a + 20 * max(0, b - 1)", lambda a, b, curve: a + 20 * max(0, b - 1), 2),
        ("sum(abs(curve))", lambda a, b, curve: np.abs(curve).sum(), 8),
        ("exp(max(a, b))", lambda a, b, curve: np.exp(max(a, b)), 2),
    ],
)
def test_the_greatest_of_the_pieces_is_the_objective(objective, value, count):
    columns, known = taken_apart(objective, results := outputs())
    assert columns.shape[1] == count and known is None
    assert columns.max(axis=1) == pytest.approx([value(**each) for each in results])


def test_the_least_of_what_is_maximised_has_pieces_and_the_least_of_what_is_minimised_has_none():
    results = outputs()
    assert taken_apart("min(a, b)", results, "max")[0].max(axis=1) == pytest.approx(
        [-min(r["a"], r["b"]) for r in results]
    )
    assert taken_apart("min(a, b)", results)[0] is None


def test_a_limit_is_taken_apart_in_its_own_units():
    columns, _ = taken_apart("a", results := outputs(), constraint="max(abs(curve)) <= 4", quantity=1)
    assert columns.max(axis=1) == pytest.approx([np.abs(each["curve"]).max() / 4 - 1 for each in results])


def test_a_formula_of_the_variables_is_known_and_is_left_out_of_the_pieces():
    columns, known = taken_apart("3 * x + a - y", results := outputs())
    assert columns[:, 0] == pytest.approx([each["a"] for each in results])
    assert known(np.array([[1.0, -1.0], [0.0, 1.0]])) == pytest.approx([3, 0.5])


def test_a_long_curve_gives_few_pieces_which_decide_the_first_results():
    columns, _ = taken_apart("max(curve)", results := outputs(length=10_000))
    assert columns.shape == (40, 24) and columns[:20].max(axis=1).tolist() == [max(r["curve"]) for r in results[:20]]


def test_curves_that_differ_in_length_have_no_pieces_in_common():
    assert taken_apart("max(curve)", outputs(3, length=4) + outputs(3, length=5))[0] is None


def three_bowls(x):
    point = np.array(list(x.values()))
    return {name: bowl(point + shift) for name, shift in zip("abc", np.eye(4), strict=False)}


def test_a_worst_case_is_solved_like_a_smooth_objective(monkeypatch):
    def gap(**options):
        space = dict.fromkeys("pqrs", Real(-3, 4))
        return simulated(three_bowls, space, "auto", evals=60, objectives={"max(a, b, c)": "min"}).fun - 2 / 3

    with_pieces = gap()
    monkeypatch.setattr(archive, "contenders", lambda *_: None)
    assert with_pieces < 1e-3 < gap() / 10


def test_a_band_is_met_as_well_as_the_same_band_written_as_two_limits():
    def run(*constraints):
        def wing(x):
            return {"drag": bowl(np.array(list(x.values()))), "lift": np.sin(x["p"]) + x["q"] * x["r"] / 4}

        options = {"objectives": {"drag": "min"}, "constraints": list(constraints)}
        return simulated(wing, dict.fromkeys("pqr", Real(-2, 2)), "auto", evals=80, **options)

    band, limits = run("abs(lift - 0.5) <= 1e-4"), run("0.4999 <= lift <= 0.5001")
    assert band.success and band.fun == pytest.approx(limits.fun, rel=1e-3)


def test_pieces_serve_a_front_and_survive_a_resumed_run(tmp_path):
    def run(folder, counts):
        options = {"objectives": {"max(a, b)": "min", "c + abs(s)": "min"}, "constraints": ["abs(a - b) <= 5"]}
        for count in counts:
            with Optimizer(dict.fromkeys("pqrs", Real(-3, 4)), seed=1, run_dir=folder, **options) as optimizer:
                for _ in range(count):
                    optimizer.tell(trial := optimizer.ask(), three_bowls(trial.x))
        return trial.x

    assert run(tmp_path / "whole", [45]) == run(tmp_path / "broken", [35, 10])
