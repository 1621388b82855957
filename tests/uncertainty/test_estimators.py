"""Statistics on a model, against their exact values. A formula of the variables alone needs no model."""

import numpy as np
import pytest
from scipy import stats

from distevo import Real, Uncertain
from distevo.results.result import summary_of
from distevo.uncertainty.measurements import Measurements
from distevo.uncertainty.model import Model
from distevo.uncertainty.modelled_goal import estimators_of
from distevo.uncertainty.verdicts import shown_figure
from tests.uncertainty.helpers import run

NORMAL = stats.norm()
SPACE = {name: Real(-1, 1, scatter=1) for name in "abcdefghijkl"} | {"u": Uncertain(stats.uniform(0, 1))}


@pytest.fixture(scope="module")
def figure():
    record = summary_of(run(lambda x: 0.0, SPACE, "lhs", 4, objectives={"expected(value)": "min"})).stored
    design = np.append(np.zeros(12), 0.5)

    def figure(text):
        record.goal.names.formula(text)
        (estimator,) = estimators_of(Model(Measurements(record.problem, record.trials, design)), text)
        return shown_figure(estimator, estimator.figure(design))

    return figure


@pytest.mark.parametrize(
    ("text", "exact"),
    [
        ("expected(exp(a) + u)", np.exp(0.5) + 0.5),
        ("stdev(3 * a - 4 * b)", 5),
        ("quantile(a + b, 0.999)", NORMAL.ppf(0.999) * np.sqrt(2)),
        ("quantile(u, 0.05)", 0.05),
        ("prob(a > 0.5)", NORMAL.sf(0.5)),
        ("prob(a <= -4.5)", NORMAL.sf(4.5)),
        ("prob(a + b + c + d + e + f + g + h + i + j + k + l > 12)", NORMAL.sf(np.sqrt(12))),
        ("prob(abs(a) > 3)", 2 * NORMAL.sf(3)),
        ("prob(max(a, b, c) > 3)", 1 - NORMAL.cdf(3) ** 3),
        ("prob(a**2 + b**2 > 12)", np.exp(-6)),
        ("prob(-1 < a <= 2)", NORMAL.cdf(2) - NORMAL.cdf(-1)),
        ("prob(u > 0.98)", 0.02),
    ],
)
def test_a_statistic_is_right_within_its_error(figure, text, exact):
    value, error = figure(text)
    assert value == pytest.approx(exact, rel=0.06) and abs(value - exact) <= 4 * error + 0.005 * exact


def test_what_cannot_happen_has_no_chance(figure):
    assert figure("prob(u > 1.2)").value < 1e-7 and figure("prob(u > -0.2)").value > 1 - 1e-7


def test_an_entry_of_a_long_curve_counts_although_it_has_never_been_the_greatest():
    def hot_spots(x):
        places = np.linspace(0, 1, 200)
        return {"heat": 10 * np.exp(-200 * (places - 0.2) ** 2) + (9.5 + x["a"]) * np.exp(-200 * (places - 0.8) ** 2)}

    result = run(hot_spots, {"a": Real(-1, 0.4, scatter=0.3)}, "lhs", 12, constraints=["heat <= 10.2"])
    risk = result.robustness({"a": 0}, max_evals=0).limits["heat <= 10.2"]
    assert risk.chance == pytest.approx(NORMAL.sf(0.7 / 0.3), rel=0.1)
